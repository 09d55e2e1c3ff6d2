"""The score and information of a generalised linear model, for one fit or for every replicate."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cedist.arrays import Array, Floats
from cedist.fitting.families import LOGIT, POISSON, Family
from cedist.kernels import loops


class Tile(NamedTuple):
    """A few hundred units, with only the replicates in which any of them has weight."""

    x: Floats  # [implicate, k, unit]
    y: Floats  # [implicate, unit]
    replicates: Array
    weights: Floats  # [replicate, unit]


def score_and_information(
    family: Family, x: Floats, y: Floats, weight: Floats, coefficients: Floats
) -> tuple[Floats, Floats]:
    """As [..., k] and [..., k, k], of fits that each have their own `x` [..., k, unit]."""
    slope, curvature = family.derivatives((coefficients[..., None, :] @ x)[..., 0, :], y)
    slope *= weight
    curvature *= weight
    if x.ndim == 2:  # unlike @ with so small a result, dot lets other threads run
        return np.dot(x, slope), np.dot(x * curvature, x.T)
    return (x @ slope[..., None])[..., 0], (x * curvature[..., None, :]) @ x.mT


def of_replicates(
    family: Family, tiles: Iterable[Tile], coefficients: Floats, count: int
) -> tuple[Floats, Floats]:
    """As [implicate, replicate, k] and [implicate, replicate, k, k], for `count` replicates.

    `coefficients` is [implicate, replicate, k], or [implicate, 1, k] for one point that all
    replicates share, which costs far less.
    """
    implicates, points, k = coefficients.shape
    score, upper = (np.zeros((implicates, count, size)) for size in (k, k * (k + 1) // 2))
    for x, y, replicates, weights in tiles:
        at = coefficients if points == 1 else coefficients[:, replicates]
        slope, curvature = family.derivatives(at @ x, y[:, None])
        if points == 1:
            score[:, replicates] += weights @ (x * slope).mT
            upper[:, replicates] += weights @ upper_products(x * curvature, x).mT
        else:
            slope *= weights
            curvature *= weights
            score[:, replicates] += slope @ x.mT
            upper[:, replicates] += curvature @ upper_products(x, x).mT
    return score, symmetric(upper, k)


def is_compiled(family: Family) -> bool:
    """Whether the next two functions serve. They are several times as fast as those above."""
    return family in (LOGIT, POISSON) and loops.target() is not None


def compiled_in_sample(
    family: Family, columns: Sequence[Floats], centre: Floats, weight: Floats, at: Floats
) -> tuple[Floats, Floats, Floats]:
    """The score, the information and each unit's linear predictor. The response is last."""
    sums, index = loops.sample_derivatives(columns, centre, weight, at, family == LOGIT)
    return sums[: len(at)], symmetric(sums[len(at) :], len(at)), index


def compiled_in_replicates(
    family: Family, columns: Sequence[Floats], centre: Floats, weights: Floats, at: Floats
) -> tuple[Floats, Floats]:
    """The score and the information, for weights [unit, replicate] and `at` [replicate or 1, k]."""
    sums, k = (
        loops.replicate_derivatives(columns, centre, weights, at, family == LOGIT),
        at.shape[1],
    )
    return sums[:, :k], symmetric(sums[:, k:], k)


def symmetric(upper: Floats, k: int) -> Floats:
    left, right = np.triu_indices(k)
    matrix = np.empty((*upper.shape[:-1], k, k))
    matrix[..., left, right] = matrix[..., right, left] = upper
    return matrix


def upper_products(first: Floats, second: Floats) -> Floats:
    """Row i of the first times row j of the second, for i <= j, in the order of `triu_indices`."""
    implicates, k, units = first.shape
    first, second = first.swapaxes(0, 1), second.swapaxes(0, 1)
    products, done = np.empty((k * (k + 1) // 2, implicates, units)), 0
    for i in range(k):
        np.multiply(first[i], second[i:], out=products[done : done + k - i])
        done += k - i
    return products.swapaxes(0, 1)
