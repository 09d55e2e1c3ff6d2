"""The records that lend their values or residuals, and how one of them is picked."""

from dataclasses import dataclass

import numpy as np

from cedist.arrays import Array, Floats
from cedist.engine.random import uniforms
from cedist.imputation.blocks import Block
from cedist.imputation.predictors import Design

POOL_SIZE = 30_000
_CLASS_SIZE = 25
_MOST_CLASSES = 200


@dataclass(frozen=True)
class Pool:
    """A random sample of at most POOL_SIZE records: those with the lowest keyed draws.

    So pools of blocks merge to the same sample in any order.
    """

    priority: Floats
    clusters: Array
    x: Floats
    values: Floats

    @classmethod
    def of(
        cls,
        block: Block,
        table: str,
        design: Design,
        chosen: Array,
        values: Floats,
        *labels: object,
    ) -> "Pool":
        priority = uniforms(block.rows(table)[chosen], *labels, "pool")
        x = design.matrix(block, chosen)
        return cls._lowest(priority, block.clusters(table)[chosen], x, values[chosen])

    @classmethod
    def without_predictors(cls, values: Floats) -> "Pool":
        count = len(values)
        return cls(np.zeros(count), np.arange(count), np.ones((count, 1)), values)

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
        return np.searchsorted(self._edges, predicted)

    def of_share(self, share: Floats, weights: Floats) -> Array:
        """The class that holds this cumulative share of the donors' weight."""
        cumulative = np.cumsum(np.bincount(self.of_donors, weights))
        classes: Array = np.searchsorted(cumulative[:-1], share * cumulative[-1])
        return classes

    def draw(self, values: Floats, weights: Floats, classes: Array, uniform: Floats) -> Floats:
        """Quantiles of the classes' values, so that a household's interviews get like draws."""
        order = np.lexsort((values, self.of_donors))
        cumulative = np.concatenate([[0.0], np.cumsum(weights[order])])
        starts = np.concatenate([[0], np.cumsum(np.bincount(self.of_donors))])
        first, end = starts[classes], starts[classes + 1]
        wanted = cumulative[first] + uniform * (cumulative[end] - cumulative[first])
        place = np.clip(np.searchsorted(cumulative, wanted) - 1, first, end - 1)
        drawn: Floats = values[order[place]]
        return drawn


def place_among(ordered: Floats, predicted: Floats, uniform: Floats) -> Floats:
    """How many of the sorted predictions lie below each one, with ties split at random."""
    below, through = (
        np.searchsorted(ordered, predicted),
        np.searchsorted(ordered, predicted, "right"),
    )
    place: Floats = uniform * (through - below) + below
    return place
