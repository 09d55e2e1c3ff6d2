"""One set of cells: its merges, and its statistics in every replicate."""

import itertools
from dataclasses import dataclass

import numpy as np

from cedist.arrays import Array, Floats
from cedist.inference.cube import quotient
from cedist.nonresponse.layouts import CellLayout
from cedist.nonresponse.scores import CLASSES
from cedist.nonresponse.slice_sums import Sums
from cedist.nonresponse.slices import ClassSlices, ScoreSlices, Slices
from cedist.sample.block import Block


@dataclass(frozen=True)
class CellSet:
    """Statistics are [replicate] or [cell, replicate], with the full sample first.

    Tied scores leave some cells empty. Those are kept, since a replicate's bounds may fill them.
    """

    name: str
    basis: str
    slices: Slices
    # For each cell: the numbers, from 1, of the planned cells in it, and its first slice.
    members: list[range]
    starts: Array
    sums: Sums

    @classmethod
    def cut(cls, basis: str, slices: ScoreSlices, sums: Sums, layout: CellLayout) -> "CellSet":
        place = {share: index + 1 for index, share in enumerate(slices.shares)}
        starts = np.array([0, *(place[share] for share in layout.shares)])
        starts = (np.arange(0, len(slices), slices.in_a_stratum)[:, None] + starts).ravel()
        # Cells of one stratum are closer than any of two.
        inside = [len(slices.strata.variables)] * len(layout.shares)
        closeness = [one for edge in slices.strata.closeness() for one in (*inside, edge)] + inside
        return cls._merged(f"{basis}:{layout.name}", basis, slices, sums, starts, closeness)

    @classmethod
    def crossed(cls, slices: ClassSlices, sums: Sums) -> "CellSet":
        starts = np.arange(len(slices))
        return cls._merged(CLASSES, CLASSES, slices, sums, starts, slices.closeness())

    @classmethod
    def _merged(
        cls, name: str, basis: str, slices: Slices, sums: Sums, starts: Array, closeness: list[int]
    ) -> "CellSet":
        kept = _merge_silent(sums.in_runs(starts), closeness)
        members = [range(a + 1, b + 1) for a, b in itertools.pairwise([*kept, len(starts)])]
        return cls(name, basis, slices, members, starts[kept], sums.in_runs(starts[kept]))

    @property
    def k(self) -> int:
        """The number of cells that was planned, in each stratum."""
        strata = len(self.slices.strata) if isinstance(self.slices, ScoreSlices) else 1
        return self.members[-1][-1] // strata

    def place(self, number: int) -> tuple[int, int]:
        """A planned cell's stratum, from 0, and its number there, from 1."""
        stratum, before = divmod(number - 1, self.k)
        return stratum, before + 1

    @property
    def occupied(self) -> Array:
        """The cells that have weight in the full sample."""
        return np.flatnonzero(self.sums.weight[:, 0] > 0)

    def locate(self, block: Block) -> Array:
        """Each unit's cell, as [replicate, unit]."""
        cell_of_slice = np.searchsorted(self.starts, np.arange(len(self.slices)), "right") - 1
        located: Array = cell_of_slice[self.slices.locate(block)]
        return located

    def factors(self) -> Floats:
        """a_h of section 3.2.2."""
        return quotient(self.sums.weight, self.sums.responding)

    def means(self) -> Floats:
        return quotient(self.sums.amount, self.sums.responding)

    def biases(self) -> Floats:
        """B_h: the cell's mean less its inverse-probability mean, equation (3.1)."""
        weighted = quotient(self.sums.inverse_amount, self.sums.inverse_responding)
        return difference(self.means(), weighted)

    def estimate(self) -> Floats:
        """The adjusted mean, equation (1.2)."""
        return self._over_cells(self.means())

    def bias(self) -> Floats:
        return self._over_cells(self.biases())

    def unadjusted(self) -> Floats:
        """Equation (1.1)."""
        return quotient(self.sums.amount.sum(axis=0), self.sums.responding.sum(axis=0))

    def inverse_probability_mean(self) -> Floats:
        sums = self.sums
        return quotient(sums.inverse_amount.sum(axis=0), sums.inverse_responding.sum(axis=0))

    def _over_cells(self, values: Floats) -> Floats:
        weight = self.sums.weight
        return quotient(np.where(weight > 0, weight * values, 0).sum(axis=0), weight.sum(axis=0))


def difference(first: Floats, second: Floats) -> Floats:
    """Exactly zero where only rounding tells them apart, or noise would get a t statistic."""
    return np.where(np.abs(first - second) <= 1e-11 * np.abs(first), 0.0, first - second)


def _merge_silent(sums: Sums, closeness: list[int]) -> list[int]:
    """The cells that still begin a cell, once those without respondents have joined a neighbour.

    A cell that has units but no respondent in any one replicate is merged in all of them, so that
    they all estimate the same thing. It joins the closer neighbour, or else the next one up.
    """
    # A replicate without any respondent has no estimate, and no merge would give it one.
    usable = sums.responding.sum(axis=0) > 0
    peopled, answered = sums.weight[:, usable] > 0, sums.responding[:, usable] > 0
    edges, cell = list(range(len(peopled) + 1)), 0
    joins = [-1, *closeness, -1]
    while cell < len(edges) - 1:
        low, high = edges[cell], edges[cell + 1]
        if not (peopled[low:high].any(axis=0) & ~answered[low:high].any(axis=0)).any():
            cell += 1
        elif joins[high] >= joins[low]:
            del edges[cell + 1]
        else:
            del edges[cell]
            cell -= 1
    return edges[:-1]
