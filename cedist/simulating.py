"""Simulate adaptive matrix sampling."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cedist.simulation.grid import Grid, Panel, read_grid
from cedist.store.folder import Folder, PathLike, TemporaryFolder

if TYPE_CHECKING:
    from cedist.results.simulation import Simulation
    from cedist.survey import Survey


def simulate(
    grid: PathLike | Mapping[str, Any] | None = None, store: PathLike | None = None
) -> "Simulation":
    """Run a grid of studies: a TOML file, or a mapping with the same keys.

    With no grid it is the study of Gonzalez and Eltinge's poster, on a synthetic population.
    With a `store`, work is saved as it finishes, and the same call resumes or reads it.
    """
    from cedist.results.simulation import Simulation
    from cedist.simulation.running import run_grid

    checked = read_grid(grid)
    temporary = TemporaryFolder()
    folder = Folder.at(temporary.path if store is None else store)
    if checked.study.panel is None:
        return Simulation(checked, run_grid(checked, None, folder))
    return Simulation(checked, run_grid(checked, _panel(checked, checked.study.panel), folder))


def check_grid(grid: PathLike | Mapping[str, Any] | None = None) -> None:
    """Raise a CedistError if the grid is faulty. Reads no data and runs nothing."""
    read_grid(grid)


def _panel(grid: Grid, panel: Panel) -> Any:
    from cedist.simulation.panel import read_panel

    survey = _selected(panel)
    return read_panel(survey._selection, panel, grid.covariate_terms())


def _selected(panel: Panel) -> "Survey":
    from cedist import opening
    from cedist.survey import Survey

    survey = panel.data if isinstance(panel.data, Survey) else opening.open(panel.data)
    survey = survey if panel.survey is None else survey.survey(panel.survey)
    survey = survey if panel.grouping is None else survey.grouping(panel.grouping)
    return survey if panel.where is None else survey.where(panel.where)
