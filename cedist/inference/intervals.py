"""Confidence intervals and p-values."""

import functools
import math

import numpy as np

from cedist.arrays import Floats
from cedist.lazy import special

# Beyond this, t is normal to every digit shown, and older SciPy gives no answer at infinity.
_HUGE_DF = 1e12


def t_interval(estimate: Floats, se: Floats, df: Floats, level: float) -> tuple[Floats, Floats]:
    margin = np.where(se == 0, 0.0, critical_t(df, level)) * se
    return estimate - margin, estimate + margin


def proportion_interval(
    share: Floats, se: Floats, df: Floats, n: Floats, level: float
) -> tuple[Floats, Floats]:
    """The t interval on the logit scale.

    A share of exactly 0 or 1 has no logit and no variance. It gets Clopper and Pearson's exact
    bound for n units, which ignores the design.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = t_interval(special.logit(share), se / (share * (1 - share)), df, level)
        bound = ((1 - level) / 2) ** (1 / n)
    edges = [(share <= 0) & ~np.isnan(se), (share >= 1) & ~np.isnan(se)]
    return (
        np.select(edges, [0.0, bound], special.expit(low)),
        np.select(edges, [1 - bound, 1.0], special.expit(high)),
    )


def t_test(estimate: Floats, se: Floats, df: Floats) -> tuple[Floats, Floats]:
    """The t statistic against zero and its two-sided p-value."""
    t = estimate / np.where(se > 0, se, np.nan)
    return t, 2 * special.stdtr(np.minimum(df, _HUGE_DF), -np.abs(t))


def f_p_value(f: float, df_numerator: float, df: float) -> float:
    if df > _HUGE_DF:
        return float(special.chdtrc(df_numerator, f * df_numerator))
    return float(special.fdtrc(df_numerator, df, f))


def critical_t(df: Floats, level: float) -> Floats:
    distinct, places = np.unique(df, return_inverse=True)
    if len(distinct) <= 100 and level <= 0.99 and ((distinct >= 2) & (distinct <= 1_000)).all():
        return np.asarray(np.array([_usual_t(one, level) for one in distinct.tolist()])[places])
    critical: Floats = special.stdtrit(np.minimum(df, _HUGE_DF), (1 + level) / 2)
    # With no variance within implicates df falls to 0, and the interval has no bounds.
    return np.where((df == 0) | (critical > 1e15), np.inf, critical)


@functools.lru_cache(maxsize=1_000)
def _usual_t(df: float, level: float) -> float:
    """SciPy's value to 11 digits, without an import that would be a fifth of a small command.

    With t = sqrt(df) tan(a), the density of a is proportional to cos(a)^(df - 1). Newton's method
    finds where its integral, by Gauss-Legendre quadrature, reaches the level.
    """
    nodes, weights = _quadrature()
    wanted = (
        level * math.sqrt(math.pi) / 2 * math.exp(math.lgamma(df / 2) - math.lgamma((df + 1) / 2))
    )
    angle = 0.0
    for _ in range(15):  # the integral is concave, so no step overshoots
        area = angle / 2 * (np.cos(angle * (nodes + 1) / 2) ** (df - 1) @ weights)
        angle += (wanted - area) / math.cos(angle) ** (df - 1)
    return math.sqrt(df) * math.tan(angle)


@functools.cache
def _quadrature() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(64)
