"""Mean spending on every line of a grouping file, in one pass over each survey."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cedist.arrays import Floats
from cedist.ce.grouping import Grouping, Item
from cedist.ce.lines import PooledLine, latest, pool_lines
from cedist.ce.names import INTERVIEW
from cedist.ce.prices import Prices
from cedist.ce.scope import complete_years, surveys_in, year_ranges
from cedist.ce.spending import Baskets, record_files
from cedist.errors import CedistError
from cedist.estimators.groups import Groups, check_cube_size
from cedist.estimators.request import Options, Request
from cedist.inference.cube import Cube, quotient
from cedist.sample.block import Block, Cell, Group
from cedist.sample.periods import quarters_covered, years_covered
from cedist.sample.selection import Selection
from cedist.store.survey import EXPENDITURES

EVERYONE = "all"
UNITS_CODE, UNITS_TITLE = "CONSUNIT", "Number of consumer units (in thousands)"


@dataclass(frozen=True)
class Spending:
    """The cube's terms are the number of units and then the lines, for all units and each group."""

    cube: Cube
    requests: list[Request]
    # For each of one group's terms: its code, title, level, and why it is empty or partial.
    lines: dict[str, list[Any]]


def spending_table(selection: Selection, options: Options) -> Spending:
    if options.get("unweighted"):
        raise CedistError("A spending table is weighted. For unweighted means use spending().")
    requests, groupings = _requests(selection, options)
    lines = pool_lines(groupings)
    has_gifts = all(
        "GIFT" in file.columns
        for request in requests.values()
        for file in record_files(selection.store.layout, request.sample.scope)
    )
    reasons = [_why_empty(line, set(requests), has_gifts) for line in lines]
    sums = {
        survey: _survey_sums(request, groupings, lines, reasons)
        for survey, request in requests.items()
    }
    first = next(iter(requests.values()))
    cube = _cube(first, sums, lines, reasons, list(groupings))
    remarks = [why or _partial(line, groupings) for line, why in zip(lines, reasons, strict=True)]
    if partial_lines := sum(bool(text) for text in remarks) - sum(map(bool, reasons)):
        first.sample.note(
            f"{partial_lines} lines are not in every year's grouping file. Each counts as 0 in "
            "the years that lack it, and has a note that names them."
        )
    if empty := sum(map(bool, reasons)):
        first.sample.note(f"{empty:,} lines are left empty. Each has a note with the reason.")
    shown = [latest(line) for line in lines]
    described: dict[str, list[Any]] = {
        "code": [UNITS_CODE, *(line.code for line in shown)],
        "title": [UNITS_TITLE, *(line.title for line in shown)],
        "level": [1, *(line.level for line in shown)],
        "note": ["", *remarks],
    }
    return Spending(cube, list(requests.values()), described)


def _requests(
    selection: Selection, options: Options
) -> tuple[dict[str, Request], dict[int, Grouping]]:
    """A request for each survey that the table can use, Interview first."""
    layout, files = selection.store.layout, selection.groupings
    if files is None:
        raise CedistError("A table needs BLS's grouping file: give --grouping FILE or FOLDER.")
    present = [selection.survey] if selection.survey else surveys_in(layout)[::-1]
    with_records = {one.survey for one in layout.sources if one.table == EXPENDITURES}
    present = [survey for survey in present if survey in with_records] or present
    if not present:
        raise CedistError("A table needs BLS's family and expenditure files, under their names.")
    if files.is_one_file:
        needed = files.only().surveys
        if not needed & set(present):
            raise CedistError(
                f"{files.only().label} has only {min(needed).title()} lines, and the data chosen "
                f"is the {present[0].title()}. Use that survey's grouping file."
            )
        present = [survey for survey in present if survey in needed]
    years = selection.years
    if not years and INTERVIEW in present:
        shared = set.intersection(*(set(complete_years(layout, survey)) for survey in present))
        if not shared:
            raise CedistError(
                "A table is of calendar years, and the store has no complete one in "
                f"{' and '.join(map(str.title, present))}. Give --years to see what is missing."
            )
        years = tuple(sorted(shared))
    chosen = replace(selection, years=years, integrated=len(present) > 1)
    requests = {survey: Request(replace(chosen, survey=survey), options) for survey in present}
    covered = years_covered(requests[present[0]].sample)
    if not covered:
        raise CedistError("No year of the store meets the condition, so the domain is empty.")
    return requests, files.for_years(covered, present[0] if len(present) == 1 else None)


def _surveys(line: PooledLine) -> set[str]:
    return {survey for one in line.values() for survey in one.surveys}


def _why_empty(line: PooledLine, surveys: set[str], has_gifts: bool) -> str:
    if lacking := _surveys(line) - surveys:
        return f"needs the {lacking.pop().title()}"
    return "needs the column GIFT" if latest(line).is_gift and not has_gifts else ""


def _partial(line: PooledLine, groupings: dict[int, Grouping]) -> str:
    lacking = groupings.keys() - line.keys()
    return f"not in {year_ranges(lacking)}" if lacking else ""


@dataclass(frozen=True)
class _Sums:
    """Each is [group, implicate, ...], and the first group is everyone."""

    keys: list[Group]
    spent: Floats  # [..., replicate, line]
    weight: Floats  # [..., replicate, 1]
    reporting: Floats  # [..., line]
    units_by_year: Floats  # [..., year]
    quarters: Floats

    def of(self, keys: list[Group], name: str) -> Floats:
        """For these groups. One that this survey lacks has sums of zero."""
        values: Floats = getattr(self, name)
        place = {key: index for index, key in enumerate(self.keys)}
        padded = np.concatenate([values, np.zeros_like(values[:1])])
        return padded[[place.get(key, -1) for key in keys]]


def _survey_sums(
    request: Request, groupings: dict[int, Grouping], lines: list[PooledLine], reasons: list[str]
) -> _Sums:
    sample, survey = request.sample, request.sample.scope.survey
    assert survey is not None

    def items(year: int, line: PooledLine, reason: str) -> tuple[Item, ...]:
        wanted = line[year].items if year in line and not reason else ()
        return tuple(item for item in wanted if item.survey == survey)

    by_year = tuple((y, tuple(map(partial(items, y), lines, reasons))) for y in groupings)
    integrated = any(grouping.is_integrated for grouping in groupings.values())
    baskets = Baskets(by_year, survey, bool(sample.scope.calendar_years), integrated)
    baskets.require_columns(record_files(sample.store.layout, sample.scope))
    summarise = partial(_summarise, baskets, request.selection.prices)
    groups = Groups(sample, sample.reduce(summarise, f"Summing the {survey.title()}"))
    parts = [groups.stack(partial(_with_implicate_axis, index)) for index in range(4)]
    keys, covered = groups.keys, quarters_covered(sample)
    quarters = [covered(key) for key in keys]
    if sample.partition.by:
        keys = [(EVERYONE,) * len(sample.partition.by), *keys]
        parts = [np.concatenate([part.sum(axis=0, keepdims=True), part]) for part in parts]
        quarters.insert(
            0, quarters_covered(replace(sample, partition=replace(sample.partition, by=())))(())
        )
    spent, weight, reporting, units = parts
    return _Sums(keys, spent, weight, reporting, units, np.array(quarters, dtype=float))


def _with_implicate_axis(index: int, summary: tuple[Floats, ...]) -> Floats:
    return summary[index][None]


def _summarise(
    baskets: Baskets, prices: Prices | None, block: Block
) -> dict[Cell, tuple[Floats, ...]]:
    rates, counts = block.rows.spending(baskets)
    check_cube_size(len(block.cells) * rates.shape[1] * block.weights.shape[1])
    if prices:
        rates = rates.multiply(prices.factors(block.rows.year)[:, None]).tocsr()
    reported = (counts > 0).astype(float)
    in_year = block.rows.year[:, None] == [year for year, _ in baskets.by_year]
    summaries = {}
    for cell, units in block.cells.items():
        weights = block.weights[units]
        summaries[cell] = (
            (rates[units].T @ weights).T,
            weights.sum(axis=0)[:, None],
            reported[units].T @ weights[:, 0],
            in_year[units].sum(axis=0),
        )
    return dict(summaries)


def _cube(
    request: Request,
    sums: dict[str, _Sums],
    lines: list[PooledLine],
    reasons: list[str],
    years: list[int],
) -> Cube:
    sample, main = request.sample, next(iter(sums.values()))
    everyone = main.keys[:1] if sample.partition.by else []
    cells = {Cell(key, None): None for one in sums.values() for key in one.keys[len(everyone) :]}
    groups = Groups(sample, cells)
    keys = groups.keys = everyone + groups.keys
    uses = {survey: np.array([survey in _surveys(line) for line in lines]) for survey in sums}
    means: Any = 0.0
    point: Any = 0.0
    reporting: Any = np.nan
    n: Any = 0.0
    for survey, one in sums.items():  # the surveys are added within each replicate
        spent, weight = one.of(keys, "spent"), one.of(keys, "weight")
        means = means + np.where(uses[survey], quotient(spent, weight), 0.0)
        pooled = quotient(spent[:, :, 0].sum(axis=1), weight[:, :, 0].sum(axis=1))
        point = point + np.where(uses[survey], pooled, 0.0)
        alone = np.array([_surveys(line) == {survey} for line in lines])
        reporting = np.where(alone, quotient(one.of(keys, "reporting"), weight[:, :, 0]), reporting)
        n = n + uses[survey] * one.of(keys, "units_by_year").sum(axis=-1, keepdims=True)
    units_by_year = main.of(keys, "units_by_year")
    in_some_year = units_by_year.sum(axis=1) @ [[y in line for line in lines] for y in years] > 0
    absent = ~in_some_year & (units_by_year.sum(axis=(1, 2)) > 0)[:, None]
    empty = np.array([bool(reason) for reason in reasons]) | absent
    is_item = [latest(line).code.isdigit() for line in lines]
    total = np.where([bool(reason) for reason in reasons], np.nan, point)[:, is_item].sum(axis=1)
    point = np.where(empty, np.nan, point)
    thousands = quotient(
        main.of(keys, "weight"), 1000 * main.of(keys, "quarters")[:, None, None, None]
    )

    def with_units(first: Floats | float, rest: Floats) -> Floats:
        return np.concatenate([np.broadcast_to(first, (*rest.shape[:-1], 1)), rest], axis=-1)

    names = [UNITS_CODE, *_distinct_codes(lines)]
    counts = with_units(units_by_year.sum(axis=-1, keepdims=True), n)
    return groups.cube(
        {"term": names},
        with_units(thousands, np.where(empty[:, None, None], np.nan, means)),
        [sample.is_imputed()] * len(names),
        counts,
        0 * counts,
        point=with_units(thousands[:, :, 0].mean(axis=1), point) if sample.is_imputed() else None,
        extras={
            "share": with_units(np.nan, 100 * quotient(point, total[:, None])[:, None]),
            "percent_reporting": with_units(
                np.nan, np.where(empty[:, None], np.nan, 100 * reporting)
            ),
        },
    )


def _distinct_codes(lines: list[PooledLine]) -> list[str]:
    """Names for tests. A code that repeats is CODE, then CODE_2."""
    seen: dict[str, int] = {}
    names = []
    for code in (latest(line).code for line in lines):
        seen[code] = seen.get(code, 0) + 1
        name = f"UCC{code}" if code.isdigit() else code
        names.append(name if seen[code] == 1 else f"{name}_{seen[code]}")
    return names
