"""The quarters or years that a request covers, and the warnings that pooling them calls for.

Each quarter's weights sum to the population, so a total divides by the quarters that it covers.
A group or a domain that is defined by YEAR or QUARTER covers only its own.
"""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from cedist.arrays import Array
from cedist.ce import names
from cedist.ce.scope import year_ranges
from cedist.errors import listing
from cedist.expressions.evaluate import Evaluator, is_true
from cedist.expressions.nodes import Call, Node, Variable, leaves
from cedist.sample.block import Group, plain_value
from cedist.sample.leaves import AnnualPair, ItemSpending, PriceFactor
from cedist.sample.sample import Sample


def quarters_covered(sample: Sample) -> Callable[[Group], int]:
    """A function that gives the divisor of a group's weighted totals."""
    periods, by = _periods_in_domain(sample), sample.partition.by
    if not periods:
        if sample.design.weight == names.FULL_WEIGHT:
            sample.note(
                "Totals take this file as one quarter, since it has no BLS name. If it stacks "
                "several, give it YEAR and QUARTER columns, or totals are that many times too big."
            )
        return lambda group: 1
    parts = [*_conditions(sample), *(variable.node for variable in by)]
    if any(_time_names(sample, node) and not _is_time(sample, node) for node in parts):
        sample.note(
            "A condition or group mixes time with other variables, so totals are still averaged "
            "over every period. Put YEAR or QUARTER in a condition or group of its own."
        )
    timed = [index for index, variable in enumerate(by) if _is_time(sample, variable.node)]
    columns = [_evaluate(by[index].node, periods).tolist() for index in timed]
    counts = Counter(tuple(plain_value(one[i]) for one in columns) for i in range(len(periods)))
    quarters = 4 if sample.scope.calendar_years else 1
    return lambda group: quarters * counts[tuple(group[index] for index in timed)]


def years_covered(sample: Sample) -> list[int]:
    return sorted({year for year, _ in _periods_in_domain(sample)})


def note_pooling(sample: Sample, variables: list[Variable]) -> None:
    years = years_covered(sample)
    for redesign in names.REDESIGN_YEARS:
        before, after = [y for y in years if y < redesign], [y for y in years if y >= redesign]
        if before and after:
            sample.note(
                f"BLS redesigned the sample in {redesign}, between {year_ranges(before)} and "
                f"{year_ranges(after)}. Replicates do not match across it, so standard errors "
                "that span it are approximate."
            )
    for name in _columns_read(variables):
        _note_absence(sample, name, years)
        if caution := sample.store.layout.cautions.get(name):
            sample.note(caution)


def _columns_read(variables: list[Variable]) -> Iterator[str]:
    for leaf in dict.fromkeys(one for variable in variables for one in leaves(variable.node)):
        if isinstance(leaf, AnnualPair):
            yield from (leaf.previous, leaf.current)
        elif not isinstance(leaf, PriceFactor | ItemSpending):
            yield leaf.name


def _note_absence(sample: Sample, name: str, years: list[int]) -> None:
    parts = [part for part in sample.scope.parts if part.year is None or part.year in years]
    lacking = [part for part in parts if name not in part.source.columns]
    if not lacking:
        return
    some = {part.year for part in parts if name in part.source.columns}
    places = [
        str(part.year) if part.year and part.year not in some else part.source.label
        for part in lacking
    ]
    sample.note(f"{name} is absent in {listing(dict.fromkeys(places), 20)}, and is blank there.")


def _conditions(sample: Sample) -> list[Node]:
    """The parts of the domain that are joined by `and`."""
    pending, parts = [sample.partition.domain.node] if sample.partition.domain else [], []
    while pending:
        node = pending.pop()
        if isinstance(node, Call) and node.function == "and":
            pending += node.arguments
        else:
            parts.append(node)
    return parts


def _periods_in_domain(sample: Sample) -> list[tuple[int, int | None]]:
    periods = sample.scope.periods()
    for node in _conditions(sample):
        if periods and _is_time(sample, node):
            kept = is_true(_evaluate(node, periods))
            periods = [period for period, keep in zip(periods, kept, strict=True) if keep]
    return periods


def _time_names(sample: Sample, node: Node) -> list[str]:
    time = ("YEAR",) if sample.scope.calendar_years else ("YEAR", "QUARTER")
    return [leaf.name for leaf in leaves(node) if leaf.name in time]


def _is_time(sample: Sample, node: Node) -> bool:
    return 0 < len(_time_names(sample, node)) == len(leaves(node))


def _evaluate(node: Node, periods: list[tuple[int, int | None]]) -> Array:
    table = np.array(periods, dtype=float)
    values, _ = Evaluator(lambda leaf: table[:, [int(leaf.name == "QUARTER")]])(node)
    return values[:, 0]
