"""The months, quarters or years that a request covers.

A whole quarter's weights sum to the population, so a total divides by the quarters that it covers.
A group or a domain that is defined by time alone covers only its own periods.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cedist.arrays import Array
from cedist.expressions.evaluate import Evaluator, is_true
from cedist.expressions.nodes import Call, Leaf, Node, leaves
from cedist.rules import Period
from cedist.sample.block import Group, plain_value
from cedist.sample.partition import Partition
from cedist.sample.sample import Sample

QUARTER = ["YEAR", "QUARTER"]


def quarters_covered(sample: Sample) -> Callable[[Group], float]:
    """A function that gives the divisor of a group's weighted totals. That of () is everyone's."""
    return _covered(sample, sample.rules.periods(sample))


def share_of_quarters(sample: Sample) -> Callable[[Group], float]:
    """A function that gives the share of the quarters in scope that a group covers."""
    periods = [one | {"ninths": 9.0} for one in quarters_in_scope(sample)]
    covered = _covered(replace(sample, notes=[]), periods)
    return lambda group: covered(group) / max(len(periods), 1) or 1.0


def quarters_in_scope(sample: Sample) -> list[Period]:
    return [dict(zip(QUARTER, pair, strict=True)) for pair in sample.scope.periods()]


def _covered(sample: Sample, present: list[Period]) -> Callable[[Group], float]:
    by = sample.partition.by
    if not present:
        return lambda group: 1
    periods = _in_domain(sample, present)
    parts = [*_conditions(sample), *(variable.node for variable in by)]
    if any(_time_names(node, present) and not _is_time(node, present) for node in parts):
        sample.note(
            "A condition or group mixes time with other variables, so totals are still averaged "
            "over every period. Put YEAR or QUARTER in a condition or group of its own."
        )
    timed = [index for index, variable in enumerate(by) if _is_time(variable.node, present)]
    columns = [_evaluate(by[index].node, periods).tolist() for index in timed]
    ninths: dict[Group, float] = defaultdict(float)  # whole numbers, so that a year is exactly 4
    for row, period in enumerate(periods):
        ninths[tuple(plain_value(column[row]) for column in columns)] += period["ninths"]
    ninths[()] = sum(period["ninths"] for period in periods)
    return lambda group: ninths[tuple(group[index] for index in timed if group)] / 9


def quarters_in_domain(sample: Sample) -> list[tuple[int, int]]:
    periods = _in_domain(sample, quarters_in_scope(sample))
    return [(int(one["YEAR"]), int(one["QUARTER"])) for one in periods]


def years_covered(sample: Sample) -> list[int]:
    return sorted({year for year, _ in quarters_in_domain(sample)})


def whole(sample: Sample) -> Sample:
    """Every unit in scope, for a pass whose remarks are not the reader's concern."""
    return replace(sample, partition=Partition(), weighted=False, notes=[], patterns={})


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


def _in_domain(sample: Sample, periods: list[Period]) -> list[Period]:
    for node in _conditions(sample):
        if periods and _is_time(node, periods):
            periods = list(itertools.compress(periods, is_true(_evaluate(node, periods))))
    return periods


def _time_names(node: Node, periods: list[Period]) -> list[str]:
    return [leaf.name for leaf in leaves(node) if leaf.name in periods[0]]


def _is_time(node: Node, periods: list[Period]) -> bool:
    return 0 < len(_time_names(node, periods)) == len(leaves(node))


def _evaluate(node: Node, periods: list[Period]) -> Array:
    def read(leaf: Leaf) -> Array:
        return np.array([period[leaf.name] for period in periods], dtype=float)[:, None]

    return Evaluator(read)(node)[0][:, 0]
