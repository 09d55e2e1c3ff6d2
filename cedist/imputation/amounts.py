"""Draw an amount for a record that gave nothing but receipt. Predictions are on the log scale."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cedist.arrays import Array, Floats
from cedist.engine.random import generator, uniforms
from cedist.imputation.donors import DonorClasses, place_among

FEW_DONORS = 5
_NEIGHBOURS = 5
# How far a prediction may go beyond those of all reporters: a factor of e.
_EXTRAPOLATION = 1.0
_TIED = 1e-12  # a variance of predictions that is only rounding


@dataclass(frozen=True)
class Stream:
    """The random numbers of one seed, source and implicate, for some records."""

    keys: Array
    labels: tuple[object, ...]

    def __getitem__(self, chosen: Array) -> "Stream":
        return Stream(self.keys[chosen], self.labels)

    def uniform(self, purpose: str) -> Floats:
        return uniforms(self.keys, *self.labels, purpose)

    def shared(self, *purpose: object) -> np.random.Generator:
        """For a shock that all records of the implicate have in common."""
        return generator(*self.labels, *purpose)


@dataclass(frozen=True)
class Donors:
    predicted: Floats
    values: Floats
    weights: Floats

    def __getitem__(self, chosen: Array) -> "Donors":
        return Donors(self.predicted[chosen], self.values[chosen], self.weights[chosen])

    def are_few(self) -> bool:
        return len(self.values) < FEW_DONORS


def shock_prediction(donors: Donors, predicted: Floats, stream: Stream) -> Floats:
    """The prediction times the residual of a similar reporter.

    1. Class reporters by their shocked prediction, so that spread and skew may change with it.
    2. Recalibrate the prediction in each class. Amounts may rise more slowly than it says, as they
       do at the top of a topcoded file, and an exponential would then overshoot.
    3. Take residuals as ratios of amount to prediction; a loss has a negative one. Scale them so
       that they would give back each class's reported total.
    4. Draw a ratio from the record's class, by the implicate's bootstrap weights. These shock the
       residual variance, and the rest of the residuals' distribution with it.
    """
    classes, weights = DonorClasses(donors.predicted), donors.weights
    of_donors, sizes = classes.of_donors, np.abs(donors.values)

    def average(values: Floats) -> Floats:
        return np.bincount(of_donors, weights * values) / np.bincount(of_donors, weights)

    centre = average(donors.predicted)
    offsets = donors.predicted - centre[of_donors]
    spread = average(offsets**2)
    slope = average(offsets * np.log(sizes)) / np.maximum(spread, _TIED)
    slope = np.where(spread > _TIED, np.clip(slope, 0.0, 1.0), 1.0)
    means = np.exp(slope[of_donors] * offsets)
    scale = average(sizes) / (average(means) * average(sizes / means))
    own = classes.of_prediction(predicted)
    ratios = classes.draw(donors.values / means, weights, own, stream.uniform("amount"))
    low, high = donors.predicted.min() - _EXTRAPOLATION, donors.predicted.max() + _EXTRAPOLATION
    offset = np.clip(predicted, low, high) - centre[own]
    amounts: Floats = np.exp(slope[own] * offset) * scale[own] * ratios
    return amounts


def match_prediction(donors: Donors, predicted: Floats, stream: Stream) -> Floats:
    """Predictive mean matching: the amount of one of the five reporters next in prediction.

    The donor is picked by the implicate's bootstrap weights.
    """
    order = np.argsort(donors.predicted, kind="stable")
    place = place_among(donors.predicted[order], predicted, stream.uniform("tie"))
    # An odd window has no middle between two donors, so a coin sets its side.
    first = np.floor(place - _NEIGHBOURS / 2 + stream.uniform("side")).astype(int)
    near = order[np.clip(first, 0, len(order) - _NEIGHBOURS)[:, None] + np.arange(_NEIGHBOURS)]
    near = np.take_along_axis(near, np.argsort(donors.values[near], kind="stable"), axis=1)
    cumulative = np.cumsum(donors.weights[near], axis=1)
    picked = (cumulative < stream.uniform("amount")[:, None] * cumulative[:, -1:]).sum(axis=1)
    amounts: Floats = donors.values[near[np.arange(len(near)), picked]]
    return amounts


def scatter_around(donors: Donors, stream: Stream) -> Floats:
    """A handful of reports shows no spread, so each draw is one of them times noise with mean 1."""
    classes, only = DonorClasses(np.zeros(len(donors.values))), np.zeros(len(stream.keys), int)
    drawn = classes.draw(donors.values, donors.weights, only, stream.uniform("amount"))
    shape = len(donors.values) + 1
    level = stream.shared("level").gamma(shape) / shape
    amounts: Floats = drawn * level * special.gammaincinv(2.0, stream.uniform("noise")) / 2.0
    return amounts
