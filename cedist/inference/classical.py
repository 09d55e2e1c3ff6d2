"""Textbook covariances for unweighted estimates, which treat units as independent draws."""

import numpy as np

from cedist.arrays import Floats


def covariance_of_sums(products: Floats, n: Floats) -> Floats:
    """The covariance of sums over units, as [..., term, term].

    `products` holds sums of products of each unit's centred contributions, and `n` each term's
    number of units. A mean, ratio or proportion is such a sum once it is linearised.
    """
    correction = np.sqrt(n / np.where(n > 1, n - 1, np.nan))
    return products * correction[..., :, None] * correction[..., None, :]


def least_squares_covariance(inverse_gram: Floats, residual_squares: Floats, df: Floats) -> Floats:
    variance = residual_squares / np.where(df > 0, df, np.nan)
    return inverse_gram * variance[..., None, None]


def welch_df(variances: Floats, dfs: Floats) -> float:
    """Satterthwaite's df for a sum of variances from independent groups."""
    with np.errstate(divide="ignore", invalid="ignore"):
        df = variances.sum() ** 2 / (variances**2 / dfs).sum()
    return float(dfs.min() if len(dfs) == 1 or np.isnan(df) else df)
