"""A made-up population with the reporting rates, means and variances of the poster's Table 1."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cedist.arrays import Floats
from cedist.engine.random import generator
from cedist.errors import CedistError
from cedist.simulation.grid import POSTER_CATEGORIES, POSTER_SIZE, SYNTHETIC_TERMS
from cedist.simulation.population import Population


class Margin(NamedTuple):
    reporting: float
    mean: float
    variance_of_mean: float  # of a simple random sample of 2,500 from 10,412

    @property
    def variance(self) -> float:
        return self.variance_of_mean * 2500 / (1 - 2500 / POSTER_SIZE)


TABLE_1 = {
    "clothing": Margin(0.7006, 259.74, 82.94),
    "insurance": Margin(0.6984, 481.20, 177.95),
    "medical": Margin(0.6090, 277.00, 318.72),
    "miscellaneous": Margin(0.6586, 262.86, 541.72),
    "utilities": Margin(0.9254, 596.87, 78.95),
}
# The poster gives neither of these. They are shares of the variance of the latent scores.
_DEMOGRAPHIC_SHARE = 0.15
_SHARE_COMMON_TO_CATEGORIES = 0.15


def synthetic_population(size: int | None, correlation: float) -> Population:
    """For each category:

    1. Give each unit two normal scores, for presence and amount, from its demographics, a trait
       that all categories share, and noise.
    2. The units with the highest presence scores report, as many as Table 1 says.
    3. Their amounts are log-normal, with the scale and spread that give its mean and variance.
    4. The first wave is made likewise, from scores mixed with as much new noise as gives the
       Pearson `correlation` between the waves. It has the same reporting rate and mean.
    """
    size = size or POSTER_SIZE
    terms = _demographics(size)
    columns = np.hstack(list(terms.values()))
    trait = generator("synthetic", "trait").standard_normal(size)
    waves = [_waves(name, columns, trait, correlation) for name in POSTER_CATEGORIES]
    first, second = (np.column_stack(wave) for wave in zip(*waves, strict=True))
    return Population("SYNTHETIC population matched to the poster's Table 1", first, second, terms)


def _demographics(size: int) -> dict[str, Floats]:
    random = generator("synthetic", "demographics")

    def indicators(*shares: float) -> Floats:
        return np.eye(len(shares))[random.choice(len(shares), size, p=shares), 1:]

    columns = [
        indicators(0.22, 0.26, 0.06, 0.30, 0.16),
        indicators(0.68, 0.32),
        random.integers(20, 86, (size, 1)).astype(float),
        indicators(0.40, 0.30, 0.30),
        indicators(0.47, 0.53),
    ]
    return dict(zip(SYNTHETIC_TERMS, columns, strict=True))


def _waves(name: str, columns: Floats, trait: Floats, correlation: float) -> tuple[Floats, Floats]:
    margin, random = TABLE_1[name], generator("synthetic", name)
    standard = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    effect = standard @ random.standard_normal(columns.shape[1])
    own_noise, new_noise = random.standard_normal((2, 2, len(trait)))
    scores = (
        np.sqrt(_DEMOGRAPHIC_SHARE) * effect / effect.std()
        + np.sqrt(_SHARE_COMMON_TO_CATEGORIES) * trait
        + np.sqrt(1 - _DEMOGRAPHIC_SHARE - _SHARE_COMMON_TO_CATEGORIES) * own_noise
    )
    amounts = functools.partial(_amounts, margin)
    spread = _solve(lambda s: amounts(scores, s).var(ddof=1) - margin.variance, 0.0, 30.0)
    second = amounts(scores, spread)

    def first(presence: float, level: float) -> Floats:
        kept = np.array([[presence], [level]])
        return amounts(kept * scores + np.sqrt(1 - kept**2) * new_noise, spread)

    def excess(presence: float, level: float) -> float:
        return float(np.corrcoef(first(presence, level), second)[0, 1]) - correlation

    # The correlation jumps when a large unit starts to report, so the amounts alone finish the job.
    presence = _solve(lambda share: excess(share, share), -1.0, 1.0)
    level = _solve(lambda share: excess(presence, share), -1.0, presence)
    if not np.isclose(second.var(ddof=1), margin.variance):
        raise CedistError(f"{len(trait):,} units cannot match the poster's Table 1. Raise size.")
    return first(presence, level), second


def _amounts(margin: Margin, scores: Floats, spread: float) -> Floats:
    presence, level = scores
    silent = len(presence) - round(margin.reporting * len(presence))
    reports = presence >= np.partition(presence, silent)[silent]
    amounts = np.exp(spread * level) * reports
    scaled: Floats = amounts * (margin.mean / amounts.mean())
    return scaled


def _solve(rising: Callable[[float], float], low: float, high: float) -> float:
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return high
