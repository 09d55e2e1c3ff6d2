"""The records that lend their values or residuals, and how one of them is picked."""

from dataclasses import dataclass

import numpy as np

from cedist.arrays import Array, Floats
from cedist.engine.random import uniforms
from cedist.imputation.blocks import Block
from cedist.kernels.search import bin_of

POOL_SIZE = 30_000
_CLASS_SIZE = 25
_MOST_CLASSES = 200


@dataclass(frozen=True)
class Pool:
    """A random sample of at most POOL_SIZE records: those with the lowest keyed draws.

    So pools of blocks merge to the same sample in any order.
    """

    priority: Floats
    households: Array
    clusters: Array
    weights: Floats
    x: Floats
    values: Floats

    @classmethod
    def of(
        cls, block: Block, table: str, chosen: Array, x: Floats, values: Floats, *labels: object
    ) -> "Pool":
        """`x` has only the chosen records."""
        priority = uniforms(block.rows(table)[chosen], *labels, "pool")
        sampling = (block.households(table), block.clusters(table), block.weights(table))
        return cls._lowest(priority, *(one[chosen] for one in sampling), x, values[chosen])

    @classmethod
    def without_predictors(cls, values: Floats) -> "Pool":
        ones, own = np.ones(len(values)), np.arange(len(values), dtype=np.uint64)
        return cls(ones, own, own, ones, ones[:, None], values)

    @classmethod
    def _lowest(cls, *arrays: Array) -> "Pool":
        kept = np.argsort(arrays[0], kind="stable")[:POOL_SIZE]
        return cls(*(array[kept] for array in arrays))

    def __add__(self, other: "Pool") -> "Pool":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return self._lowest(*map(np.concatenate, pairs))

    def __len__(self) -> int:
        return len(self.values)


def linear(x: Floats, coefficients: Floats) -> Floats:
    """Summed column by column, so that equal records tie exactly, as BLAS does not promise."""
    total = np.zeros(len(x))
    for column, coefficient in zip(x.T, coefficients, strict=True):
        total += column * coefficient
    return total


class DonorClasses:
    """Donors in classes of about equal size by prediction. Ties stay together."""

    def __init__(self, predicted: Floats) -> None:
        count = min(max(len(predicted) // _CLASS_SIZE, 1), _MOST_CLASSES)
        ordered = np.sort(predicted)
        edges = np.unique(ordered[np.arange(1, count) * len(ordered) // count - 1])
        self._edges = edges[edges < ordered[-1]]
        self.of_donors = self.of_prediction(predicted)

    def of_prediction(self, predicted: Floats) -> Array:
        return bin_of(self._edges, predicted)

    def of_share(self, share: Floats, weights: Floats) -> Array:
        """The class that holds this cumulative share of the donors' weight."""
        cumulative = np.cumsum(np.bincount(self.of_donors, weights))
        classes: Array = np.searchsorted(cumulative[:-1], share * cumulative[-1])
        return classes


def share_below(others: Floats, weights: Floats, predicted: Floats, uniform: Floats) -> Floats:
    """The share of the others' weight below each prediction, with ties split at random."""
    order = np.argsort(others, kind="stable")
    shares = np.concatenate([[0.0], np.cumsum(weights[order]) / weights.sum()])
    below = shares[np.searchsorted(others[order], predicted)]
    through = shares[np.searchsorted(others[order], predicted, "right")]
    share: Floats = below + uniform * (through - below)
    return share
