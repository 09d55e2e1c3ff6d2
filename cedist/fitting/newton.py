"""Newton's method for a batch of fits that advance together, one pass over the data a step."""

import numpy as np

from cedist.arrays import Array, Floats
from cedist.fitting.least_squares import Predictors

MAX_ITERATIONS = 60
# A fit has converged when a step moves the linear predictor by less than this (root mean square).
# Newton's error is about the square of its last step.
_STEP_TOLERANCE = 1e-5
# A fit is separated when the units that a step moves have this little curvature left, relative
# to the start: their fitted values are at the edge, and the likelihood has no maximum.
_VANISHED = 1e-9


class Newton:
    """Arrays lead with [implicate, replicate], and coefficients are on centred predictors.

    Compute the score and information at `coefficients`, pass them to `update`, and repeat while
    any fit is `active`.
    """

    def __init__(self, predictors: Predictors, start: Floats, total_weight: Floats) -> None:
        self.predictors, self.total_weight = predictors, total_weight
        self.coefficients = np.array(np.broadcast_to(start, predictors.size.shape))
        self.active: Array = total_weight > 0
        self.separated: Array = np.zeros(self.coefficients.shape, dtype=bool)
        self.inverse_information = np.zeros_like(predictors.whitening)
        self._step = np.zeros_like(self.coefficients)
        self._slope = np.full(total_weight.shape, np.inf)
        self._usual_curvature = np.zeros(total_weight.shape)

    def update(self, score: Floats, information: Floats) -> None:
        overshot = self.active & ~((score * self._step).sum(axis=-1) > -0.5 * self._slope)
        moving = self.active & ~overshot
        step, distance, curvature = self._newton_step(score, information, moving)
        converged = distance < _STEP_TOLERANCE
        separated = moving & ~converged & (curvature < _VANISHED * self._usual_curvature)
        self.separated |= separated[..., None] & self.predictors.moved_by(step)
        self.active &= ~(moving & (converged | separated))
        # After an overshoot the likelihood falls steeply, so go back by half the step.
        self._step = np.where(overshot[..., None], self._step / 2, step)
        self._slope = np.where(overshot, self._slope / 2, (score * step).sum(axis=-1))
        self.coefficients += np.where(overshot[..., None], -self._step, step)

    def _newton_step(
        self, score: Floats, information: Floats, moving: Array
    ) -> tuple[Floats, Floats, Floats]:
        """The step, its length in the linear predictor, and the mean curvature along it."""
        whitening = self.predictors.whitening
        white = whitening.mT @ np.where(moving[..., None, None], information, 0.0) @ whitening
        largest = np.diagonal(white, axis1=-2, axis2=-1).max(axis=-1)
        self._usual_curvature = np.where(self._usual_curvature > 0, self._usual_curvature, largest)
        # Directions without data get no step, and a trace of ridge keeps the rest invertible.
        idle = self.predictors.singular | ~moving[..., None]
        ridge = np.where(idle, 1.0, 1e-14 * np.maximum(largest, 1e-100)[..., None])
        inverse = np.linalg.inv(white + ridge[..., None] * np.eye(score.shape[-1]))
        gradient = whitening.mT @ np.where(moving[..., None], score, 0.0)[..., None]
        step = inverse @ gradient
        squared = (step**2).sum(axis=(-2, -1))
        curvature = (step * gradient).sum(axis=(-2, -1)) / np.where(squared > 0, squared, 1.0)
        self.inverse_information[moving] = (whitening @ inverse @ whitening.mT)[moving]
        distance = np.sqrt(squared / np.where(moving, self.total_weight, 1.0))
        return (whitening @ step)[..., 0], distance, curvature
