"""The options that commands and job steps share, applied through the public interface."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from cedist.errors import CedistError
from cedist.report.result import Result
from cedist.report.sheet import Sheet
from cedist.results.estimate import Estimate
from cedist.results.hypotheses import test_sheet
from cedist.survey import Survey

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def select(
    data: Survey,
    *,
    assign: Sequence[tuple[str, str]] = (),
    where: Sequence[str] = (),
    years: str | None = None,
    survey: str | None = None,
    prices: str | None = None,
    base_year: int | None = None,
    grouping: str | None = None,
) -> Survey:
    """Assignments come before conditions, which can use them. So their ntile ranks all units."""
    if (prices is None) != (base_year is None):
        raise CedistError("--prices and --base-year go together: give both.")
    if prices is not None and base_year is not None:
        data = data.prices(prices, base_year)
    data = data if survey is None else data.survey(survey)
    data = data if years is None else data.years(years)
    data = data if grouping is None else data.grouping(grouping)
    for name, expression in assign:
        data = data.assign(**{name: expression})
    for condition in where:
        data = data.where(condition)
    return data


def follow_up(
    estimate: Estimate,
    *,
    test: Sequence[str] = (),
    derive: Mapping[str, str] | None = None,
    compare: str | None = None,
) -> Result:
    """The estimate, with a further table for each of these that is asked for."""
    sheets, notes = estimate._sheets(), list(estimate.notes)
    if test or "coefficients" in sheets:
        sheets["tests"] = test_sheet(estimate._cube, test, estimate._about.level)
    further = {
        "derived": estimate.derive(**derive) if derive else None,
        "differences": None if compare is None else estimate.compare(base=compare),
    }
    for name, result in further.items():
        if result is not None:
            sheets[name] = replace(result._sheets()["estimates"], heading=result._about.heading)
            notes += result.notes
    if len(sheets) == 1:
        return estimate
    return _FollowedUp(estimate, list(dict.fromkeys(notes)), sheets)


class _FollowedUp(Result):
    def __init__(self, estimate: Estimate, notes: list[str], sheets: dict[str, Sheet]) -> None:
        super().__init__(estimate.title, notes, **sheets)
        self._estimate = estimate

    def _figure(self) -> "Figure":
        return self._estimate._figure()
