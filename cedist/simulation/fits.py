"""Linear and logistic fits for a batch of iterations, each with its own rows.

Covariates are [iteration, unit, column] and hold no intercept. Coefficients are
[iteration, 1 + column], with the intercept first.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cedist.arrays import Array, Floats
from cedist.fitting.families import LOGIT
from cedist.fitting.least_squares import Predictors, least_squares
from cedist.fitting.moments import Moments
from cedist.fitting.newton import MAX_ITERATIONS, Newton

# A separated fit is repeated with a normal prior of this standard deviation on each slope, per
# two standard deviations of its column, or per unit of an indicator.
PRIOR_SCALE = 2.5
# The few fits that need more Newton steps are done again apart, and do not hold up their batch.
_USUAL_STEPS = 7
_NUMBERS_IN_CACHE = 50_000


@dataclass(frozen=True)
class Rows:
    """Some units of each iteration, padded to one length with rows of no weight."""

    place: Array  # [iteration, row], in the flattened [iteration, unit]
    weight: Floats

    @classmethod
    def where(cls, chosen: Array) -> "Rows":
        counts = chosen.sum(axis=1)
        used = np.arange(max(counts.max(), 1)) < counts[:, None]
        place = np.zeros(used.shape, dtype=np.intp)
        place[used] = np.flatnonzero(chosen)
        return cls(place, used * 1.0)

    @property
    def count(self) -> Array:
        return np.asarray(np.count_nonzero(self.weight, axis=1))

    def of(self, values: Array) -> Array:
        flat = values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
        return flat.take(self.place, axis=0)

    def resampled(self, random: np.random.Generator) -> "Rows":
        """A bootstrap sample of each iteration's rows."""
        drawn = (random.random(self.place.shape) * self.count[:, None]).astype(np.intp)
        return Rows(np.take_along_axis(self.place, drawn, axis=1), self.weight)


def predict(coefficients: Floats, x: Floats) -> Floats:
    predicted: Floats = (x @ coefficients[:, 1:, None])[..., 0] + coefficients[:, :1]
    return predicted


@dataclass(frozen=True)
class Linear:
    coefficients: Floats
    too_few: Array
    collinear: Array


def fit_linear(x: Floats, y: Floats, weight: Floats) -> Linear:
    """Least squares. With no more rows than coefficients it gives the mean, and with none 0.

    Of collinear solutions it gives the shortest, so a column that is constant has no effect.
    """
    centre, columns = _centred([x, y[..., None]], weight)
    products = (columns * weight[:, None]) @ columns.mT
    count = np.count_nonzero(weight, axis=1)
    solved = least_squares(Moments(centre, products[:, None], count * 1.0))
    coefficients, too_few = solved.coefficients[:, 0], count <= 1 + x.shape[-1]
    coefficients[too_few] = 0.0
    coefficients[too_few, 0] = centre[too_few, -1]
    return Linear(coefficients, too_few, solved.predictors.singular[:, 0].any(axis=-1) & ~too_few)


@dataclass(frozen=True)
class Logistic:
    coefficients: Floats
    separated: Array
    all_zero: Array
    all_positive: Array

    def chance(self, x: Floats) -> Floats:
        chance = LOGIT.mean(predict(self.coefficients, x))
        chance[self.all_zero], chance[self.all_positive] = 0.0, 1.0
        return chance


def fit_logistic(x: Floats, y: Floats, weight: Floats) -> Logistic:
    """Maximum likelihood for responses of 0 and 1, or a penalised fit where there is no maximum."""
    count, positives = weight.sum(axis=1), (weight * y).sum(axis=1)
    all_zero, all_positive = positives == 0, (positives == count) & (count > 0)
    centre, columns = _centred([x], weight)
    batch, prior = _Batch(centre, columns, y, weight), np.zeros(centre.shape)
    coefficients, failed = _maximise(batch, prior, ~(all_zero | all_positive), _USUAL_STEPS)
    for penalised in (False, True):
        separated = failed.copy()
        if separated.any():
            few = _Batch(*(values[separated] for values in batch))
            precision = _prior_precision(x[separated], few) if penalised else prior[separated]
            again = _maximise(few, precision, separated[separated], MAX_ITERATIONS)
            coefficients[separated], failed[separated] = again
    return Logistic(coefficients, separated, all_zero, all_positive)


class _Batch(NamedTuple):
    centre: Floats
    columns: Floats
    y: Floats
    weight: Floats


def _centred(parts: list[Floats], weight: Floats) -> tuple[Floats, Floats]:
    """The means, and 1 with the centred columns as [iteration, column, row]."""
    columns = np.empty((len(weight), 1 + sum(part.shape[-1] for part in parts), weight.shape[1]))
    np.concatenate([np.ones_like(weight)[:, None], *(p.mT for p in parts)], axis=1, out=columns)
    total = weight.sum(axis=1, keepdims=True)
    centre = (columns @ weight[..., None])[..., 0] / np.where(total > 0, total, 1.0)
    centre[:, 0] = 0.0
    columns -= centre[..., None]
    return centre, columns


def _prior_precision(x: Floats, batch: _Batch) -> Floats:
    columns, weight = batch.columns, batch.weight
    variance = (columns**2 @ weight[..., None])[..., 0] / weight.sum(axis=1, keepdims=True)
    indicator = ((x == 0) | (x == 1) | (weight == 0)[..., None]).all(axis=1)
    precision = np.zeros(variance.shape)
    precision[:, 1:] = np.where(indicator, 1.0, 4 * variance[:, 1:]) / PRIOR_SCALE**2
    return precision


def _maximise(batch: _Batch, prior: Floats, wanted: Array, steps: int) -> tuple[Floats, Array]:
    """The coefficients, and which fits found no maximum."""
    centre, columns, y, weight = batch
    count = weight.sum(axis=1)
    predictors = Predictors.of(((columns * weight[:, None]) @ columns.mT)[:, None], centre)
    start = np.zeros(centre.shape)
    start[wanted, 0] = LOGIT.link((weight * y).sum(axis=1)[wanted] / count[wanted])
    newton = Newton(predictors, start[:, None], (count * wanted)[:, None])
    score, information = np.zeros(centre.shape), np.zeros((*centre.shape, centre.shape[1]))
    penalty = prior[..., None] * np.eye(centre.shape[1])
    tile = max(1, _NUMBERS_IN_CACHE // columns[0].size)
    for _ in range(steps):
        active, at = newton.active[:, 0], newton.coefficients[:, 0]
        if not active.any():
            break
        for mine in (slice(i, i + tile) for i in range(0, len(at), tile)):
            if active[mine].any():
                x = columns[mine]
                slope, curvature = LOGIT.derivatives((at[mine, None] @ x)[:, 0], y[mine])
                score[mine] = (x @ (slope * weight[mine])[..., None])[..., 0]
                information[mine] = (x * (curvature * weight[mine])[:, None]) @ x.mT
        newton.update((score - prior * at)[:, None], (information + penalty)[:, None])
    failed = newton.separated[:, 0].any(axis=-1) | newton.active[:, 0]
    return predictors.original(newton.coefficients)[:, 0], failed
