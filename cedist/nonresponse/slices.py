"""Slices: the finest division of units, of which every cell is a run.

Scores are sliced at every quantile that any set of cells needs, and class variables at every
combination.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from cedist.arrays import Array, Floats
from cedist.errors import CedistError
from cedist.expressions.nodes import Variable
from cedist.kernels.by_replicate import own_bins
from cedist.nonresponse.scores import Scorer
from cedist.sample.block import Block, Group, factorize, group_order
from cedist.sample.sample import Sample

MAX_CLASSES = {"--classes": 2_000, "--within": 200}


@dataclass(frozen=True)
class ScoreSlices:
    """Slice s holds the scores above bound s - 1, up to and with bound s, so ties stay together.

    Each stratum has its own bounds, and its slices follow those of the stratum before.
    """

    scorer: Scorer
    shares: list[Fraction]
    strata: "ClassSlices"
    bounds: Floats  # [stratum, replicate, share]

    def __len__(self) -> int:
        return len(self.strata) * self.in_a_stratum

    @property
    def in_a_stratum(self) -> int:
        return len(self.shares) + 1

    def locate(self, block: Block) -> Array:
        """Each unit's slice, as [replicate, unit]."""
        return self.of_scores(self.scorer.scores(block), self.strata.of_units(block))

    def of_scores(self, scores: Floats, strata: Array) -> Array:
        if len(self.strata) == 1:
            return own_bins(self.bounds[0], scores)
        located = np.empty(scores.shape, dtype=np.intp)
        for stratum in np.unique(strata):
            rows = np.flatnonzero(strata == stratum)
            bins = own_bins(self.bounds[stratum], scores[:, rows])
            located[:, rows] = stratum * self.in_a_stratum + bins
        return located


@dataclass(frozen=True)
class ClassSlices:
    variables: tuple[Variable, ...]
    groups: list[Group]

    @classmethod
    def find(cls, sample: Sample, variables: tuple[Variable, ...], option: str) -> "ClassSlices":
        """With no variables, all units are one class."""
        if not variables:
            return cls((), [()])
        found = sample.reduce(partial(_groups_in, variables, option), "Finding classes")
        _check_class_count(len(found), option)
        return cls(variables, sorted(found, key=group_order))

    def __len__(self) -> int:
        return len(self.groups)

    def of_units(self, block: Block) -> Array:
        if not self.variables:
            return np.zeros(len(block), dtype=np.intp)
        codes, groups = factorize([block.classes(variable)[:, 0] for variable in self.variables])
        place = {group: index for index, group in enumerate(self.groups)}
        return np.asarray(np.array([place[group] for group in groups])[codes])

    def locate(self, block: Block) -> Array:
        return np.broadcast_to(self.of_units(block), block.weights.T.shape)

    def rows(self, block: Block) -> list[tuple[int, Array | slice]]:
        """Each class that the block has, with its rows."""
        if not self.variables:
            return [(0, slice(None))]
        located = self.of_units(block)
        return [(int(one), np.flatnonzero(located == one)) for one in np.unique(located)]

    def present(self, block: Block) -> Iterator[tuple[int, int, Array, Floats]]:
        """Each class and replicate, with the units that have weight there and their weights."""
        for group, rows in self.rows(block):
            is_member = np.zeros(len(block), dtype=bool)
            is_member[rows] = True
            for replicate, (units, weights) in enumerate(block.present):
                own = is_member[units] if self.variables else slice(None)
                yield group, replicate, units[own], weights[own]

    def closeness(self) -> list[int]:
        """For each pair of neighbours, how many leading variables they agree on."""
        return [
            [one == other for one, other in zip(*pair, strict=True)].index(False)
            for pair in itertools.pairwise(self.groups)
        ]


Slices = ScoreSlices | ClassSlices


def _groups_in(variables: tuple[Variable, ...], option: str, block: Block) -> dict[Group, int]:
    _, groups = factorize([block.classes(variable)[:, 0] for variable in variables])
    _check_class_count(len(groups), option)
    return dict.fromkeys(groups, 1)


def _check_class_count(count: int, option: str) -> None:
    if count > MAX_CLASSES[option]:
        raise CedistError(
            f"{option} gives more than {MAX_CLASSES[option]:,} cells, the limit. Make classes "
            "of a continuous variable with cut or ntile, or put it in --model."
        )
