"""Exact weighted distributions for every group, implicate and replicate, in bounded memory.

1. Sample the distinct values, without reading weights. The sample gives bin edges, so that each
   bin holds about as many distinct values, however heavy the ties.
2. Sum every replicate's weights in each bin.
3. For the bins that matter, sum the weights at each distinct value, a batch of bins a pass.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from cedist.arrays import Array, Floats
from cedist.engine.random import scramble
from cedist.estimators.groups import check_cube_size
from cedist.estimators.proportions import sum_by_code
from cedist.estimators.resampling import replicate_count, weights_or_bootstrap
from cedist.expressions.nodes import Variable
from cedist.sample.block import Block, Cell
from cedist.sample.sample import Sample

MAX_BINS = 2_048
# How many numbers all histograms, or one batch of distinct values, may hold.
HISTOGRAM_BUDGET = 4_000_000
BATCH_BUDGET = 12_000_000


class Stratum(NamedTuple):
    """One distribution: a variable in one cell and one column (implicate) of its values."""

    cell: Cell
    variable: int
    column: int


@dataclass(frozen=True)
class Ordering:
    """What is ordered, and what is summed along the order."""

    variables: tuple[Variable, ...]
    # Order units by the variable on the means of implicates, as the publication method does.
    on_means: bool = False
    # Sum weight times value beside the weight.
    with_amounts: bool = False
    full_sample_only: bool = False

    def strata(self, block: Block) -> Iterator[tuple[Stratum, Array | slice, Floats, Floats]]:
        """For each stratum: its usable rows in the block, their ranks, and their values."""
        for index, variable in enumerate(self.variables):
            only_ranks = self.on_means and not self.with_amounts
            values = block.on_means(variable) if only_ranks else block.values(variable)
            ranks = block.on_means(variable) if self.on_means else values
            for column in range(values.shape[1]):
                value = np.ascontiguousarray(values[:, column])
                rank = ranks[:, column % ranks.shape[1]] + 0.0  # -0.0 becomes 0.0
                usable = ~np.isnan(rank + value)
                for cell, units in block.cells.items():
                    rows = (
                        units if usable[units].all() else units.start + usable[units].nonzero()[0]
                    )
                    yield Stratum(cell, index, column), rows, rank[rows], value[rows]

    def weights(self, block: Block) -> Floats:
        return block.weights[:, :1] if self.full_sample_only else weights_or_bootstrap(block)


@dataclass(frozen=True)
class Sketch:
    """The distinct values with the lowest hashes: a uniform sample that ignores chunking."""

    values: Floats
    n: int
    n_missing: int

    @classmethod
    def of(cls, values: Floats, n: int, n_missing: int) -> "Sketch":
        values = np.unique(values)
        if len(values) > MAX_BINS:
            lowest = np.argpartition(scramble(values.view(np.uint64)), MAX_BINS)[:MAX_BINS]
            values = np.sort(values[lowest])
        return cls(values, n, n_missing)

    def __add__(self, other: "Sketch") -> "Sketch":
        values = np.concatenate([self.values, other.values])
        return Sketch.of(values, self.n + other.n, self.n_missing + other.n_missing)

    def distinct(self) -> float:
        """About how many distinct values there are."""
        if len(self.values) < MAX_BINS:
            return len(self.values)
        return MAX_BINS / (float(scramble(self.values.view(np.uint64)).max()) / 2.0**64)


@dataclass(frozen=True)
class Steps:
    """Sums at sorted distinct ranks, as [rank, measure, replicate]: weight, then any amount."""

    ranks: Floats
    sums: Floats

    def __add__(self, other: "Steps") -> "Steps":
        ranks = np.union1d(self.ranks, other.ranks)
        sums = np.zeros((len(ranks), *self.sums.shape[1:]))
        sums[np.searchsorted(ranks, self.ranks)] = self.sums
        sums[np.searchsorted(ranks, other.ranks)] += other.sums
        return Steps(ranks, sums)


class Detail(NamedTuple):
    """The steps in some of a stratum's bins, each with its bin and the sums up to and with it."""

    stratum: Stratum
    steps: Steps
    bins: Array
    cumulative: Floats


class Distribution:
    def __init__(self, sample: Sample, ordering: Ordering) -> None:
        self.sample, self.ordering = sample, ordering
        self.sketches = sample.reduce(partial(_sketch, ordering), "Sampling values")
        replicates = 1 if ordering.full_sample_only else replicate_count(sample) + 1
        self._row_size = replicates * (1 + ordering.with_amounts)
        bins = max(4, HISTOGRAM_BUDGET // (len(self.sketches) * self._row_size))
        # Bin b holds the values above edge b - 1, up to and with edge b.
        self.edges = {
            stratum: sketch.values[:: -(-len(sketch.values) // bins) or 1]
            for stratum, sketch in self.sketches.items()
        }
        check_cube_size(sum(len(edges) + 1 for edges in self.edges.values()) * self._row_size)
        self.histograms = sample.reduce(partial(_histogram, ordering, self.edges), "Binning")

    def details(self, wanted: Mapping[Stratum, Array]) -> Iterator[Detail]:
        """Every step in the wanted bins, which are given as a mask for each stratum."""
        for batch in self._batches(wanted):
            collect = partial(_steps, self.ordering, self.edges, batch)
            found = self.sample.reduce(collect, "Sorting")
            while found:
                stratum, steps = found.popitem()
                bins = np.searchsorted(self.edges[stratum], steps.ranks)
                skipped = self.histograms[stratum] * ~batch[stratum][:, None, None]
                cumulative = steps.sums.cumsum(axis=0)
                cumulative += skipped.cumsum(axis=0)[bins]
                yield Detail(stratum, steps, bins, cumulative)

    def _batches(self, wanted: Mapping[Stratum, Array]) -> Iterator[dict[Stratum, Array]]:
        batch: dict[Stratum, Array] = {}
        room = float(BATCH_BUDGET)
        for stratum, mask in wanted.items():
            bins = np.flatnonzero(mask)
            size = self._row_size * max(1.0, self.sketches[stratum].distinct() / len(mask))
            while len(bins):
                if room < size and batch:
                    yield batch
                    batch, room = {}, BATCH_BUDGET
                taken, bins = np.split(bins, [max(1, int(room // size))])
                batch[stratum] = np.bincount(taken, minlength=len(mask)) > 0
                room -= len(taken) * size
        if batch:
            yield batch


def _sketch(ordering: Ordering, block: Block) -> dict[Stratum, Sketch]:
    sizes = {cell: units.stop - units.start for cell, units in block.cells.items()}
    return {
        stratum: Sketch.of(ranks, len(ranks), sizes[stratum.cell] - len(ranks))
        for stratum, _, ranks, _ in ordering.strata(block)
    }


def _sums(ordering: Ordering, codes: Array, count: int, weights: Floats, values: Floats) -> Floats:
    factors = (None, values) if ordering.with_amounts else (None,)
    return np.stack([sum_by_code(codes, count, weights, factor) for factor in factors], axis=1)


def _histogram(
    ordering: Ordering, edges: dict[Stratum, Floats], block: Block
) -> dict[Stratum, Floats]:
    weights, histograms = ordering.weights(block), {}
    for stratum, rows, ranks, values in ordering.strata(block):
        bins = np.searchsorted(edges[stratum], ranks)
        histograms[stratum] = _sums(ordering, bins, len(edges[stratum]) + 1, weights[rows], values)
    return histograms


def _steps(
    ordering: Ordering, edges: dict[Stratum, Floats], batch: dict[Stratum, Array], block: Block
) -> dict[Stratum, Steps]:
    weights, steps = ordering.weights(block), {}
    positions = np.arange(len(weights))
    for stratum, rows, ranks, values in ordering.strata(block):
        if stratum not in batch:
            continue
        # Searching only the edges where the mask changes is much quicker than searching all.
        mask = batch[stratum]
        crossed = np.searchsorted(edges[stratum][mask[1:] != mask[:-1]], ranks)
        inside = np.flatnonzero(crossed % 2 != mask[0])
        if len(inside):
            distinct, codes = np.unique(ranks[inside], return_inverse=True)
            chosen = weights[positions[rows][inside]]
            sums = _sums(ordering, codes, len(distinct), chosen, values[inside])
            steps[stratum] = Steps(distinct, sums)
    return steps
