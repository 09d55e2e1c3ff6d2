"""Exact weighted distributions for every group, implicate and replicate, in bounded memory.

1. Sample the distinct values, without reading weights. The sample gives bin edges, so that each
   bin holds about as many distinct values, however heavy the ties.
2. Sum every replicate's weights in each bin.
3. While the bins that matter hold too many values, do 1 and 2 again within them.
4. In those bins, sum the weights at each distinct value, a batch of bins a pass.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cedist.arrays import Array, Floats
from cedist.estimators.bootstrap import replicate_count
from cedist.estimators.distributions.bins import (
    Chosen,
    Sketch,
    histograms_of,
    sketch_within,
    sketches_of,
)
from cedist.estimators.distributions.ordering import Ordering, Stratum
from cedist.estimators.groups import check_cube_size
from cedist.sample.block import Block
from cedist.sample.sample import Sample

MAX_BINS = 2_048
# How many numbers all histograms, or one batch of distinct values, may hold.
HISTOGRAM_BUDGET = 4_000_000
BATCH_BUDGET = 12_000_000
_FEWEST_BINS = 4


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
    def __init__(
        self, sample: Sample, ordering: Ordering, sketches: dict[Stratum, Sketch] | None = None
    ) -> None:
        self.sample, self.ordering = sample, ordering
        self.sketches = sketches or sample.reduce(
            partial(sketches_of, ordering, MAX_BINS), "Sampling values"
        )
        replicates = 1 if ordering.full_sample_only else replicate_count(sample) + 1
        self.row_size = replicates * (1 + ordering.with_amounts)
        self.bins_in_a_pass = max(1, HISTOGRAM_BUDGET // self.row_size)
        bins = max(_FEWEST_BINS, self.bins_in_a_pass // len(self.sketches))
        self.edges = {
            stratum: sketch.values[:: -(-len(sketch.values) // bins) or 1]
            for stratum, sketch in self.sketches.items()
        }
        # About how many distinct values each bin holds.
        self._distinct = {
            stratum: np.full(len(edges) + 1, self.sketches[stratum].distinct() / (len(edges) + 1))
            for stratum, edges in self.edges.items()
        }
        self.histograms = self.binned(self.edges)

    def binned(self, edges: Mapping[Stratum, Floats]) -> dict[Stratum, Floats]:
        """One pass for the histograms of these strata."""
        check_cube_size(sum(len(one) + 1 for one in edges.values()) * self.row_size)
        return self.sample.reduce(partial(histograms_of, self.ordering, edges), "Binning")

    @property
    def has_negative_weights(self) -> bool:
        return self.sample.weighted and bool(self.sample.design.negative)

    @property
    def has_negative_amounts(self) -> bool:
        """Whether the mean value in some bin is below zero. A negative weight does not count."""
        return any((one[:, 1, 0] * one[:, 0, 0] < 0).any() for one in self.histograms.values())

    def negative_weight(self) -> dict[Stratum, Floats]:
        """One pass for the sum of each bin's negative weights, as [bin, replicate]."""
        ordering = replace(self.ordering, with_amounts=False, negative_weights_only=True)
        found = self.sample.reduce(partial(histograms_of, ordering, self.edges), "Binning")
        return {stratum: histogram[:, 0] for stratum, histogram in found.items()}

    def narrow(self, wanted: Mapping[Stratum, Array]) -> bool:
        """Split the wanted bins if that saves passes, and say whether it was done."""
        counts = {stratum: int(mask.sum()) for stratum, mask in wanted.items() if mask.any()}
        values = sum(self._distinct[stratum][mask].sum() for stratum, mask in wanted.items())
        batches = values * self.row_size / BATCH_BUDGET
        if batches < 2:
            return False
        room = min(values, self.bins_in_a_pass) / sum(counts.values())
        pieces = int(min(room, _FEWEST_BINS * batches))
        if pieces < _FEWEST_BINS:
            return False
        chosen = {
            key: (Chosen(self.edges[key], wanted[key]), pieces * counts[key]) for key in counts
        }
        sketches = self.sample.reduce(
            partial(sketch_within, self.ordering, chosen), "Sampling values"
        )
        for stratum, sketch in sketches.items():
            self._split(stratum, wanted[stratum], sketch)
        self.histograms |= self.binned({stratum: self.edges[stratum] for stratum in sketches})
        return True

    def _split(self, stratum: Stratum, wanted: Array, sketch: Sketch) -> None:
        """Add the sketch's values as edges, and join the other bins to keep histograms small."""
        kept = wanted[:-1] | wanted[1:]
        firsts = np.flatnonzero(np.append(True, kept))
        joined = np.add.reduceat(self._distinct[stratum], firsts)
        joined[wanted[firsts]] = sketch.distinct() / max(len(sketch.values), 1)
        edges = self.edges[stratum][kept]
        self.edges[stratum] = np.union1d(edges, sketch.values)
        self._distinct[stratum] = joined[
            np.searchsorted(edges, np.append(self.edges[stratum], np.inf))
        ]

    def details(self, wanted: Mapping[Stratum, Array]) -> Iterator[Detail]:
        """Every step in the wanted bins, which are given as a mask for each stratum."""
        for batch in self._batches(wanted):
            found = self.sample.reduce(partial(_steps, self.ordering, batch), "Sorting")
            while found:
                stratum, steps = found.popitem()
                bins = np.searchsorted(self.edges[stratum], steps.ranks)
                skipped = self.histograms[stratum] * ~batch[stratum].mask[:, None, None]
                cumulative = steps.sums.cumsum(axis=0)
                cumulative += skipped.cumsum(axis=0)[bins]
                yield Detail(stratum, steps, bins, cumulative)

    def _batches(self, wanted: Mapping[Stratum, Array]) -> Iterator[dict[Stratum, Chosen]]:
        batch: dict[Stratum, Chosen] = {}
        room = float(BATCH_BUDGET)
        for stratum, mask in wanted.items():
            bins = np.flatnonzero(mask)
            while len(bins):
                sizes = self.row_size * np.maximum(self._distinct[stratum][bins], 1.0).cumsum()
                if batch and (room < sizes[0] or stratum in batch):
                    yield batch
                    batch, room = {}, BATCH_BUDGET
                taken, bins = np.split(bins, [max(1, int(np.searchsorted(sizes, room, "right")))])
                batch[stratum] = Chosen(
                    self.edges[stratum], np.bincount(taken, minlength=len(mask)) > 0
                )
                room -= sizes[len(taken) - 1]
        if batch:
            yield batch


def _steps(ordering: Ordering, batch: dict[Stratum, Chosen], block: Block) -> dict[Stratum, Steps]:
    weights, steps = ordering.weights(block), {}
    for stratum, rows, ranks, values in ordering.strata(block):
        if stratum in batch and len(inside := batch[stratum].holding(ranks)):
            distinct, codes = np.unique(ranks[inside], return_inverse=True)
            chosen = rows.start + inside if isinstance(rows, slice) else rows[inside]
            sums = ordering.sums(codes, len(distinct), weights, chosen, values[inside])
            steps[stratum] = Steps(distinct, sums)
    return steps
