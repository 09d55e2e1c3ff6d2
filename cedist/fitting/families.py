"""The families of generalised linear models."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from cedist.arrays import Floats


@dataclass(frozen=True)
class Family:
    """Functions of the linear predictor `eta` and the response `y`."""

    link: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    # The first derivative of the log likelihood in eta, and minus the second.
    derivatives: Callable[[Floats, Floats], tuple[Floats, Floats]]
    deviance: Callable[[Floats, Floats], Floats]
    largest: float = 1.0  # of the responses allowed; the smallest is 0


def _logistic(eta: Floats) -> Floats:
    # Several times faster than scipy.special.expit.
    mean: Floats = -eta
    with np.errstate(over="ignore"):
        np.exp(mean, out=mean)
    mean += 1.0
    return np.reciprocal(mean, out=mean)


def _logit_derivatives(eta: Floats, y: Floats) -> tuple[Floats, Floats]:
    mean = _logistic(eta)
    curvature = 1.0 - mean
    curvature *= mean
    return y - mean, curvature


def _logit_deviance(eta: Floats, y: Floats) -> Floats:
    saturated = special.xlogy(y, y) + special.xlogy(1 - y, 1 - y) if (y * (1 - y)).any() else 0.0
    log_one_plus_odds = np.maximum(eta, 0.0) + np.log1p(np.exp(-np.abs(eta)))
    deviance: Floats = 2 * (log_one_plus_odds - y * eta + saturated)
    return deviance


def _probit_derivatives(eta: Floats, y: Floats) -> tuple[Floats, Floats]:
    sign = 2 * y - 1
    mills = np.exp(-(eta**2) / 2 - special.log_ndtr(sign * eta)) / np.sqrt(2 * np.pi)
    return sign * mills, mills * (mills + sign * eta)


def _probit_deviance(eta: Floats, y: Floats) -> Floats:
    deviance: Floats = -2 * special.log_ndtr((2 * y - 1) * eta)
    return deviance


def _exponential(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, 300.0))  # a step that overshoots is then halved, not fatal


def _poisson_derivatives(eta: Floats, y: Floats) -> tuple[Floats, Floats]:
    mean = _exponential(eta)
    return y - mean, mean


def _poisson_deviance(eta: Floats, y: Floats) -> Floats:
    deviance: Floats = 2 * (special.xlogy(y, y) - y * eta - y + _exponential(eta))
    return deviance


LOGIT = Family(special.logit, _logistic, _logit_derivatives, _logit_deviance)
PROBIT = Family(special.ndtri, special.ndtr, _probit_derivatives, _probit_deviance)
POISSON = Family(np.log, _exponential, _poisson_derivatives, _poisson_deviance, np.inf)
