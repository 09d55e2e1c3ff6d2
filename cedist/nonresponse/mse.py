"""The mean squared error ratio of Eltinge and Yansaneh (1997, section 3.3)."""

import math

from cedist.errors import CedistError


def mse_ratio(
    estimate: float, se: float, reference: float, se_reference: float, se_difference: float
) -> float:
    """The mean squared error of `estimate` over that of `reference`, which is taken as unbiased.

    The squared bias is the squared difference less its variance, and never below zero. For the
    paper's Tables 1 and 6, `estimate` is the unadjusted mean and `reference` the adjusted one.
    The ratio is NaN where the reference has no variance.
    """
    if se < 0 or se_reference < 0 or se_difference < 0:
        raise CedistError("A standard error cannot be negative. Check the order of the arguments.")
    squared_bias = (estimate - reference) ** 2 - se_difference**2
    if se_reference == 0 or math.isnan(squared_bias):
        return math.nan
    return float((se**2 + max(0.0, squared_bias)) / se_reference**2)
