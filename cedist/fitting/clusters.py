"""The sample's clusters, as replicate weights show them, and their effects on imputed values.

Rubin's rules take the within variance from completed data. If imputed values do not resemble the
reports of their own cluster, that variance is too small, and resampling whole clusters of donors
restores only part of it. So each cluster gets a random effect, which tilts its units' draws.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cedist.arrays import Array, Floats
from cedist.inference.design import Design

# The share of the residual variance that clusters may take, so that draws always vary within them.
_LARGEST_SHARE = 0.9
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
_ALL_CLUSTERS = np.array([2**64 - 1], dtype=np.uint64)


def replicate_clusters(weights: Floats, design: Design, own: Array) -> Array:
    """A number shared by the units that the same replicates leave out, or weight down.

    `weights` is [unit, replicate], with the full sample first. A unit that no replicate moves
    keeps its `own` number. The margin allows for replicates that were calibrated afresh.
    """
    return or_own(pattern_numbers(weights, design), own)


def or_own(numbers: Array, own: Array) -> Array:
    return np.where(numbers != 0, numbers, own.astype(np.uint64))


def pattern_numbers(weights: Floats, design: Design) -> Array:
    """As `replicate_clusters`, with 0 for a unit that no replicate moves."""
    margin, count = min(0.25, (1 - design.rho) / 2), weights.shape[1] - 1
    keys = pd.util.hash_array(np.arange(1, 2 * count + 1)).reshape(2, count)
    full = weights[:, :1] * design.replicate_size
    numbers = _sum_of_keys(weights[:, 1:] < (1 - margin) * full, keys[0])
    # A paired jackknife never leaves out one half of a stratum, and only doubles it.
    rest = np.flatnonzero(numbers == 0)
    numbers[rest] = _sum_of_keys(weights[rest, 1:] > (1 + margin) * full[rest], keys[1])
    return numbers


def _sum_of_keys(pattern: Array, keys: Array) -> Array:
    """pattern @ keys, but several times as fast."""
    numbers = np.zeros(len(pattern), dtype=np.uint64)
    for start, eight in zip(range(0, len(keys), 8), np.packbits(pattern, axis=1).T, strict=True):
        some = keys[start : start + 8]
        numbers += (_BITS[:, : len(some)] @ some).take(eight)
    return numbers


@dataclass(frozen=True)
class ClusterEffects:
    """One posterior draw of the clusters' effects, on the scale of normal scores."""

    clusters: Array  # those with donors, rising
    effects: Floats
    variance: float
    centre: float  # the donors' mean effect
    within: float  # the variance that is left to single units
    uniforms: Callable[[Array], Floats]

    @classmethod
    def drawn(
        cls,
        clusters: Array,
        households: Array,
        residuals: Floats,
        slopes: Floats,
        uniforms: Callable[[Array], Floats],
    ) -> "ClusterEffects":
        """From each donor's weighted residual, whose mean is its slope times its cluster's effect.

        `uniforms` gives one draw for each cluster's number.

        1. Estimate the effects' variance from products of different households' residuals.
        2. Shrink each cluster's mean residual towards a drawn overall mean, and add its error.
        3. Centre the effects on the donors, whose own mean is shocked by their bootstrap.
        """
        names, cluster = np.unique(clusters, return_inverse=True)
        household, pairs = pd.factorize(pd.factorize(households)[0] * len(names) + cluster)
        residual, slope = (np.bincount(household, one) for one in (residuals, slopes))
        total, size, squares = (
            np.bincount(pairs % len(names), one) for one in (residual, slope, slope**2)
        )
        shared = (size**2 - squares).sum()
        if not shared > 1e-9 * squares.sum() or total @ total <= residual @ residual:
            return cls(names, np.zeros(len(names)), 0.0, 0.0, 1.0, uniforms)
        variance = min((total @ total - residual @ residual) / shared, _LARGEST_SHARE)
        noise = max(residual @ residual / squares.sum() - variance, 1 - _LARGEST_SHARE)
        known = size > 0
        mean = np.divide(total, size, out=np.zeros(len(names)), where=known)
        error = np.divide(noise * squares, size**2, out=np.full(len(names), np.inf), where=known)
        trust = variance / (variance + error)
        overall = special.ndtri(uniforms(_ALL_CLUSTERS))[0] * np.sqrt(variance / trust.sum())
        effects = trust * mean + (1 - trust) * overall
        effects += np.sqrt((1 - trust) * variance) * special.ndtri(uniforms(names))
        centre = np.average(effects, weights=size)
        taken = min(np.average((effects - centre) ** 2, weights=size), _LARGEST_SHARE)
        return cls(names, effects - centre, variance, centre - overall, 1 - taken, uniforms)

    def tilt(self, clusters: Array, uniform: Floats) -> Floats:
        """Draws that are still uniform over all clusters, and high in one whose donors are."""
        if not self.variance:
            return uniform
        place = np.minimum(np.searchsorted(self.clusters, clusters), len(self.clusters) - 1)
        unseen = np.sqrt(self.variance) * special.ndtri(self.uniforms(clusters)) - self.centre
        effect = np.where(self.clusters[place] == clusters, self.effects[place], unseen)
        tilted: Floats = special.ndtr(effect + np.sqrt(self.within) * special.ndtri(uniform))
        return tilted


def normal_density_at(share: Floats) -> Floats:
    """How fast the share above a quantile grows with an effect on the normal scores."""
    density: Floats = np.exp(-(special.ndtri(np.clip(share, 0, 1)) ** 2) / 2) / np.sqrt(2 * np.pi)
    return density
