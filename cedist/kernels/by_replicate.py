"""Each replicate's own scores and weights, for work that goes one replicate at a time."""

import numpy as np

from cedist.arrays import Array, Floats
from cedist.kernels import loops
from cedist.kernels.search import bin_of


def linear_scores(x: Floats, coefficients: Floats) -> Floats:
    """As [replicate, unit], from `x` [k, unit] and coefficients [replicate, constant and k].

    Not a matrix product, whose last bit depends on a unit's place: ties must stay tied.
    """
    if loops.target():
        return loops.linear_scores(x, coefficients)
    scores, term = np.empty((len(coefficients), x.shape[1])), np.empty(x.shape[1])
    for score, (constant, *slopes) in zip(scores, coefficients, strict=True):
        score[:] = constant
        for column, slope in zip(x, slopes, strict=True):
            score += np.multiply(slope, column, out=term)
    return scores


def positive_weights(weights: Floats) -> list[tuple[Array, Floats]]:
    """For each replicate, the units that have a positive weight in it, and those weights."""
    if loops.target():
        return loops.positive_weights(weights)
    across = np.empty(weights.T.shape)
    for start in range(0, len(weights), 512):  # a few at a time turn several times as fast
        across[:, start : start + 512] = weights[start : start + 512].T
    return [(units := np.flatnonzero(one > 0), one.take(units)) for one in across]


def own_bins(edges: Floats, values: Floats) -> Array:
    """The bin of each value [replicate, unit] among that replicate's edges [replicate, edge]."""
    if loops.target():
        return loops.find_bins(edges, values)
    return np.array([bin_of(*pair) for pair in zip(edges, values, strict=True)])


def sum_responses(
    bins: Array, count: int, weights: Floats, responded: Array, items: Floats, probability: Floats
) -> Floats:
    """Five sums, as [5, bin, replicate]. `bins` and `probability` are [replicate, unit].

    They are of the weights, of respondents' weights, of those times the item, and of the last two
    over the probability. Those are undefined where a respondent's probability is not positive.
    """
    if loops.target():
        return loops.sum_responses(bins, count, weights, responded, items, probability)
    sums = np.empty((5, count, len(bins)))
    for replicate, (units, own) in enumerate(positive_weights(weights)):
        sums[0, :, replicate] = np.bincount(bins[replicate].take(units), own, count)
        units, own = units[answering := responded.take(units)], own[answering]
        at, item, chance = (
            one.take(units) for one in (bins[replicate], items, probability[replicate])
        )
        inverse = own / np.where(chance > 0, chance, np.nan)
        for row, part in enumerate((own, own * item, inverse, inverse * item), start=1):
            sums[row, :, replicate] = np.bincount(at, part, count)
    return sums
