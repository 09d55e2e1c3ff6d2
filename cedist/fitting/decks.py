"""Donors in classes, and the draws from them that every imputer shares."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cedist.arrays import Array, Floats
from cedist.fitting.clusters import ClusterEffects, normal_density_at


@dataclass(frozen=True)
class Deck:
    """Classes are numbered from 0, and each has a donor. Weights are positive."""

    classes: Array
    values: Floats
    weights: Floats
    order: Array  # of the donors, by class and value

    @classmethod
    def of(cls, classes: Array, values: Floats, weights: Floats) -> "Deck":
        return cls(classes, values, weights, np.lexsort((values, classes)))

    def pick(self, classes: Array, uniform: Floats) -> Array:
        """The donors at these quantiles of these classes, so that like draws give like values."""
        order, starts, cumulative = self._ordered
        place = np.searchsorted(cumulative, classes + uniform) - 1
        donors: Array = order[np.clip(place, starts[classes], starts[classes + 1] - 1)]
        return donors

    def cluster_effects(
        self, clusters: Array, households: Array, uniforms: Callable[[Array], Floats]
    ) -> ClusterEffects:
        """Residuals keep the values' own scale, since that is what a mean's variance rests on."""
        order, starts, cumulative = self._ordered
        classes, total = self.classes[order], np.bincount(self.classes, self.weights)
        # From the class's lowest value, so that equal values leave exactly no residual.
        excess = self.values - self.values[order[starts[:-1]]][self.classes]
        mean = np.bincount(self.classes, self.weights * excess) / total
        below, through = (normal_density_at(f - classes) for f in (cumulative[:-1], cumulative[1:]))
        slope = np.maximum(np.bincount(classes, excess[order] * (below - through)), 0.0)
        residuals = self.weights * (excess - mean[self.classes])
        slopes = self.weights * slope[self.classes]
        return ClusterEffects.drawn(clusters, households, residuals, slopes, uniforms)

    @cached_property
    def _ordered(self) -> tuple[Array, Array, Floats]:
        """The donors by class and value, where each class starts, and their running shares."""
        shares = self.weights / np.bincount(self.classes, self.weights)[self.classes]
        starts = np.concatenate([[0], np.cumsum(np.bincount(self.classes))])
        return self.order, starts, np.concatenate([[0.0], np.cumsum(shares[self.order])])
