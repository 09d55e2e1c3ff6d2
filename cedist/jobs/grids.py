"""The step that runs a simulation grid."""

from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from cedist.jobs.keys import Place, Role, resolve
from cedist.jobs.steps import Reporting, Storing
from cedist.report.result import Result
from cedist.store.container import MANIFEST
from cedist.store.folder import Folder
from cedist.store.lock import writer_lock
from cedist.store.resumable import OtherSpecificationError
from cedist.store.transaction import UNFINISHED

_PANEL_PATHS = ("data", "grouping")


class Simulate(Reporting, Storing):
    # A grid file, or the same keys as a table.
    grid: str | dict[str, Any] = Field({})
    store: Annotated[Place | None, Role.STORE] = None

    @field_validator("grid")
    @classmethod
    def _check_grid(cls, grid: str | dict[str, Any], info: ValidationInfo) -> str | dict[str, Any]:
        assert isinstance(info.context, Folder)
        if isinstance(grid, str):
            grid = resolve(grid, info.context)
        elif isinstance(panel := grid.get("panel"), dict):
            paths = [key for key in _PANEL_PATHS if isinstance(panel.get(key), str)]
            grid = grid | {"panel": panel | {k: resolve(panel[k], info.context) for k in paths}}
        _panel_paths(grid)  # reads and checks the grid
        return grid

    def paths(self, *roles: Role) -> list[tuple[str, str]]:
        found = super().paths(*roles)
        if Role.INPUT in roles:
            found += [("grid", self.grid)] if isinstance(self.grid, str) else []
            found += _panel_paths(self.grid)
        return found

    def seeds(self) -> list[int]:
        from cedist.simulation.grid import read_grid

        return read_grid(self.grid).values("seed")

    def run(self) -> Result:
        """The store's finished cells are kept, unless they belong to another grid or other data."""
        from cedist.simulating import simulate

        try:
            result = simulate(self.grid, self.store)
        except OtherSpecificationError:
            assert self.store is not None
            _discard(Folder(self.store))
            result = simulate(self.grid, self.store)
        return self.report(result)


def _panel_paths(grid: str | dict[str, Any]) -> list[tuple[str, str]]:
    from cedist.simulation.grid import read_grid

    panel = read_grid(grid).study.panel
    paths = {key: getattr(panel, key, None) for key in _PANEL_PATHS}
    return [
        (f"grid.panel.{key}", resolve(path, Folder.at(".")))
        for key, path in paths.items()
        if isinstance(path, str)
    ]


def _discard(store: Folder) -> None:
    """Leave it as an unfinished write, which the next writer clears."""
    with writer_lock(store):
        store.write(UNFINISHED, b"This simulation is being replaced.\n")
        store.remove(MANIFEST)
