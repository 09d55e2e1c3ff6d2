"""Variance within an implicate, from estimates `theta[implicate, replicate, term]`.

Replicate 0 is the full sample, and deviations are taken from it (the guide, section II.B2).
A replicate in which a term is undefined is left out, and the rest are scaled up to make good.
"""

import numpy as np

from cedist.arrays import Array, Floats
from cedist.inference.design import Scale


def replicate_variance(theta: Floats, scale: Scale) -> Floats:
    """The variances, as [implicate, term]."""
    deviations, defined, scale = _on_one_scale(theta, scale)
    return _rescaled((deviations**2).sum(axis=1), defined.sum(axis=1), theta, scale)


def replicate_covariance(theta: Floats, scale: Scale) -> Floats:
    """The covariances, as [implicate, term, term], over replicates where both terms exist."""
    deviations, defined, scale = _on_one_scale(theta, scale)
    return _rescaled(deviations.mT @ deviations, defined.mT @ defined, theta, scale)


def undefined_replicates(theta: Floats) -> Array:
    """For each term, the most replicates that it lacks in any implicate."""
    lacking: Array = np.isnan(theta[:, 1:]).sum(axis=1).max(axis=0)
    return lacking


def deviations_of(theta: Floats) -> tuple[Floats, Floats]:
    deviations = theta[:, 1:] - theta[:, :1]
    defined = ~np.isnan(deviations)
    if defined.all():
        return deviations, np.broadcast_to(1.0, deviations.shape)
    return np.where(defined, deviations, 0.0), defined.astype(float)


def _on_one_scale(theta: Floats, scale: Scale) -> tuple[Floats, Floats, float]:
    deviations, defined = deviations_of(theta)
    if isinstance(scale, tuple):
        return deviations * np.sqrt(scale)[:, None], defined, 1.0
    return deviations, defined, scale


def _rescaled(squares: Floats, used: Floats, theta: Floats, scale: float) -> Floats:
    replicates = theta.shape[1] - 1
    variance: Floats = scale * squares * replicates / np.where(used > 0, used, np.nan)
    return variance
