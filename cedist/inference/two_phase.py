"""The variance of a mean from a simple random sample whose units are subsampled independently."""

from cedist.arrays import Floats


def variance_of_mean(spread: Floats, subsampling: Floats | float, n: int, share: float) -> Floats:
    """`spread` is the sample variance of the units' linearised values, and `share` is n / N.

    `subsampling` is the part of that spread which the second phase added. The finite-population
    correction does not apply to it.
    """
    return ((1 - share) * spread + share * subsampling) / n
