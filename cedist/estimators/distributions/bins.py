"""Choose bins from a sample of distinct values, and sum weights in them.

Bin b holds the values above edge b - 1, up to and with edge b.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cedist.arrays import Array, Floats
from cedist.engine.random import scramble
from cedist.estimators.distributions.ordering import Ordering, Stratum
from cedist.kernels.search import bin_of
from cedist.sample.block import Block


@dataclass(frozen=True)
class Sketch:
    """The `size` distinct values with the lowest hashes: a uniform sample that ignores chunking."""

    values: Floats
    size: int
    n: int
    n_missing: int
    lowest: float
    highest: float

    @classmethod
    def of(cls, values: Floats, size: int) -> "Sketch":
        ends = values.min(initial=np.inf), values.max(initial=-np.inf)
        return cls(_sampled(values, size), size, len(values), 0, *ends)

    def __add__(self, other: "Sketch") -> "Sketch":
        return Sketch(
            _sampled(np.concatenate([self.values, other.values]), self.size),
            self.size,
            self.n + other.n,
            self.n_missing + other.n_missing,
            min(self.lowest, other.lowest),
            max(self.highest, other.highest),
        )

    def distinct(self) -> float:
        """About how many distinct values there are."""
        if len(self.values) < self.size:
            return len(self.values)
        return self.size / (float(scramble(self.values.view(np.uint64)).max()) / 2.0**64)


class Chosen(NamedTuple):
    """Some of the bins that these edges make."""

    edges: Floats
    mask: Array

    def holding(self, values: Floats) -> Array:
        """The positions of the values that lie in them."""
        crossed = bin_of(self.edges[self.mask[1:] != self.mask[:-1]], values)
        return np.flatnonzero((crossed & 1) != self.mask[0])


def sketches_of(ordering: Ordering, size: int, block: Block) -> dict[Stratum, Sketch]:
    units, sketches = {cell: block.count(rows) for cell, rows in block.cells.items()}, {}
    for stratum, rows, ranks, _ in ordering.strata(block):
        n = block.count(rows)
        sketches[stratum] = replace(Sketch.of(ranks, size), n=n, n_missing=units[stratum.cell] - n)
    return sketches


def sketch_within(
    ordering: Ordering, wanted: Mapping[Stratum, tuple[Chosen, int]], block: Block
) -> dict[Stratum, Sketch]:
    """Sketches of a given size, of the values in chosen bins."""
    sketches = {}
    for stratum, _, ranks, _ in ordering.strata(block):
        if stratum in wanted:
            chosen, size = wanted[stratum]
            sketches[stratum] = Sketch.of(ranks[chosen.holding(ranks)], size)
    return sketches


def histograms_of(
    ordering: Ordering, edges: Mapping[Stratum, Floats], block: Block
) -> dict[Stratum, Floats]:
    weights, histograms = ordering.weights(block), {}
    for stratum, rows, ranks, values in ordering.strata(block):
        if stratum in edges:
            bins, count = bin_of(edges[stratum], ranks), len(edges[stratum]) + 1
            histograms[stratum] = ordering.sums(bins, count, weights, rows, values)
    return histograms


def _sampled(values: Floats, size: int) -> Floats:
    values = np.unique(values)
    if len(values) > size:
        lowest = np.argpartition(scramble(values.view(np.uint64)), size)[:size]
        values = np.sort(values[lowest])
    return values
