"""The months that the files hold. In the Interview each has a third of a quarter's weight."""

import calendar
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from cedist.ce import names
from cedist.ce.calendar import FIFTH_QUARTER, months_in_year
from cedist.ce.month_rows import REFERENCE
from cedist.errors import CedistError, listing
from cedist.expressions.nodes import leaves
from cedist.rules import Period
from cedist.sample.block import Block, Group, factorize, group_order
from cedist.sample.periods import QUARTER, quarters_in_domain, quarters_in_scope, whole
from cedist.sample.sample import Sample
from cedist.sample.scope import HOUSEHOLDS, MONTHS
from cedist.store.survey import UNITS

_MONTH = ["QINTRVYR", "QINTRVMO"]


def periods_present(sample: Sample) -> list[Period]:
    """Each month or quarter present, with the ninths of a quarter that it covers."""
    if sample.scope.rows == MONTHS:
        return _reference_months(sample)
    used = {leaf.name for one in sample.partition.variables() for leaf in leaves(one.node)}
    if sample.scope.rows == HOUSEHOLDS and (times := used & {*QUARTER, *_MONTH}):
        raise CedistError(
            f"A household spans several quarters, so it has no total by {listing(sorted(times))}. "
            "Take totals over interviews, or one span at a time with --years."
        )
    sample = replace(sample, scope=sample.scope.of_units())
    quarters = quarters_in_scope(sample)
    months = _months_present(sample, QUARTER * bool(quarters))
    periods = [one for q in quarters for one in _in_quarter(months, q) or [q]] or months
    if not periods and sample.design.weight == names.FULL_WEIGHT:
        sample.note(
            "Totals take this file as one quarter, since it has no BLS name. If it stacks "
            "several, give it YEAR and QUARTER columns, or totals are that many times too big."
        )
    by_calendar = sample.scope.calendar_years and sample.scope.survey == names.INTERVIEW

    def ninths(period: Period) -> float:
        """Each month in scope of each month counts one."""
        if "QINTRVMO" not in period:
            return 9.0
        quarter, month = np.array([period.get("QUARTER", 0), period["QINTRVMO"]])
        return float(months_in_year(quarter, month)) if by_calendar else 3.0

    pairs = zip(_with_shared_variables(periods), map(ninths, periods), strict=True)
    periods = [period | {"ninths": count} for period, count in pairs]
    _note_missing_months(sample, periods)
    return periods


def _reference_months(sample: Sample) -> list[Period]:
    """Each month of interviews gives each of its reference months a ninth."""
    kinds = sample.store.layout.tables[UNITS].columns
    shared = (
        n for n in (*QUARTER, *_MONTH) if all(n in p.source.columns for p in sample.scope.parts)
    )
    columns = [*(name for name in shared if kinds[name] == "number"), *REFERENCE]
    periods = _with_shared_variables(_seen(sample, columns))
    if periods and periods[0].keys() >= set(QUARTER):
        # An interview that is dated outside its file's quarter does not stand for that month.
        proper = [one for one in periods if not _is_stray(one)]
        periods = [one for one in periods if not (_is_stray(one) and _in_quarter(proper, one))]
    return [one | {"ninths": 1.0} for one in _each_once(periods, ["QINTRVMO", *REFERENCE])]


def _months_present(sample: Sample, keys: list[str]) -> list[Period]:
    """The Interview's months, in the quarters whose QINTRVMO can be trusted to tell them."""
    kinds = sample.store.layout.tables[UNITS].columns
    in_scope = {name for part in sample.scope.parts for name in part.source.columns}
    columns = [*keys, *(name for name in _MONTH if name in in_scope and kinds[name] == "number")]
    is_ce = bool(keys) or (sample.design.weight == names.FULL_WEIGHT and columns == _MONTH)
    if "QINTRVMO" not in columns or not is_ce:
        return []
    months = _seen(sample, columns)
    if not keys:
        is_sound = all(one.get("QINTRVMO") in range(1, 13) and "QINTRVYR" in one for one in months)
        return months if is_sound else []
    months = [one for one in months if one.keys() >= set(keys)]
    strays = list(filter(_is_stray, months))
    return _each_once([one for one in months if not _in_quarter(strays, one)], [*keys, "QINTRVMO"])


def _seen(sample: Sample, columns: list[str]) -> list[Period]:
    """The combinations that rows have, in order. A variable that is blank is left out."""
    seen = whole(sample).reduce(partial(_distinct_rows, columns), "Finding the months")
    return [
        {name: value for name, value in zip(columns, row, strict=True) if value is not None}
        for row in sorted(seen, key=group_order)
    ]


def _distinct_rows(columns: list[str], block: Block) -> dict[Group, int]:
    return dict.fromkeys(factorize([block.rows.column(name) for name in columns])[1], 0)


def _each_once(periods: list[Period], keys: list[str]) -> list[Period]:
    """Those that repeat do so because QINTRVYR is spelled two ways, so it cannot tell periods."""
    distinct = {tuple(one[key] for key in keys): one for one in periods}
    if len(distinct) == len(periods):
        return periods
    return [{n: value for n, value in one.items() if n != "QINTRVYR"} for one in distinct.values()]


def _is_stray(month: Period) -> bool:
    return month.get("QINTRVMO") not in _months_of(month["QUARTER"])


def _with_shared_variables(periods: list[Period]) -> list[Period]:
    """A variable that some period lacks cannot tell them apart."""
    shared = [name for name in next(iter(periods), ()) if all(name in one for one in periods)]
    return [{name: one[name] for name in shared} for one in periods]


def _in_quarter(months: list[Period], quarter: Period) -> list[Period]:
    return [one for one in months if all(one[key] == quarter[key] for key in QUARTER)]


def _months_of(quarter: float) -> range:
    first = 3 * int((quarter - 1) % 4) + 1
    return range(first, first + 3)


def _note_missing_months(sample: Sample, periods: list[Period]) -> None:
    if not periods or "QINTRVMO" not in periods[0]:
        return
    has_quarters, by_quarter = "YEAR" in periods[0], defaultdict(set)
    for one in periods:
        quarter = one.get("QUARTER", (one["QINTRVMO"] + 2) // 3)
        by_quarter[one["YEAR" if has_quarters else "QINTRVYR"], quarter].add(one["QINTRVMO"])
    missing, wanted = [], quarters_in_domain(sample)
    for (y, q), present in sorted(by_quarter.items()):
        months: Iterable[int] = _months_of(q)
        if sample.scope.calendar_years and q == 1:  # January's interviews cover the year before
            months = (2, 3)
        if (y, q) in wanted or not has_quarters:
            named = f"{y + (q == FIFTH_QUARTER):.0f}"
            missing += [f"{calendar.month_name[m]} {named}" for m in months if m not in present]
    if missing:
        sample.note(
            f"The files have no interviews of {listing(missing, 12)}. Totals are averaged over "
            "the months that are present."
        )
