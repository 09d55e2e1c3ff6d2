"""Rubin's rules (the guide, sections II.B and II.C) with Barnard and Rubin's (1999) df."""

from dataclasses import dataclass

import numpy as np

from cedist.arrays import Array, Floats


@dataclass(frozen=True)
class Pooled:
    """One entry for each term."""

    estimate: Floats
    within: Floats
    between: Floats
    total: Floats
    fmi: Floats
    df: Floats


def pool_terms(estimates: Floats, variances: Floats, df_complete: Floats, imputed: Array) -> Pooled:
    """Combine estimates and variances given as [implicate, term]."""
    m = len(estimates)
    within = variances.mean(axis=0)
    between = (_spread(estimates) ** 2).sum(axis=0) / max(m - 1, 1)
    total = total_variance(within, between, m)
    fmi = total_variance(0.0, between, m) / np.where(total == 0, 1.0, total)
    df = np.where(imputed, barnard_rubin(fmi, m, df_complete), df_complete)
    estimate = estimates[0] + (estimates - estimates[0]).mean(axis=0)
    return Pooled(estimate, within, between, total, fmi, np.where(np.isnan(total), np.nan, df))


def between_covariance(estimates: Floats) -> Floats:
    spread = _spread(estimates)
    return spread.T @ spread / max(len(estimates) - 1, 1)


def total_variance(within: Floats | float, between: Floats, m: int) -> Floats:
    """For variances or for covariance matrices."""
    return within + (1 + 1 / m) * between


def barnard_rubin(fmi: Floats, m: int, df_complete: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = np.where(np.isinf(df_complete), np.inf, observed_df(df_complete) * (1 - fmi))
        return 1 / (fmi**2 / max(m - 1, 1) + 1 / observed)


def observed_df(df_complete: Floats | float) -> Floats:
    return np.asarray(df_complete * (df_complete + 1) / (df_complete + 3))


def _spread(estimates: Floats) -> Floats:
    # Measured from the first implicate, so that identical implicates give exactly zero.
    shifted = estimates - estimates[0]
    spread: Floats = shifted - shifted.mean(axis=0)
    return spread
