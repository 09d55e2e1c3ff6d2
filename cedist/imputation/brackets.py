"""Draw an amount inside the bracket that a record gave."""

import numpy as np
from scipy import special

from cedist.arrays import Array, Floats
from cedist.imputation.amounts import Donors, Stream, picker
from cedist.imputation.blocks import LOSS, bracket_centres
from cedist.imputation.donors import DonorClasses, share_below


def limits(bounds: tuple[float, ...], code: int) -> tuple[float, float]:
    """A bracket holds its lower limit, and not its upper one."""
    edges = (-np.inf, 0.0) if code == LOSS else (*bounds, np.inf)[code - 1 : code + 1]
    return edges[0], edges[1]


def inside(bounds: tuple[float, ...], code: int, values: Floats) -> Array:
    low, high = limits(bounds, code)
    return (values >= low) & (values < high)


def draw_in_bracket(
    bounds: tuple[float, ...],
    code: int,
    donors: Donors,
    peers: Donors,
    predicted: Floats,
    stream: Stream,
) -> Floats:
    """An exact report from the same bracket. `peers` are all who gave it.

    1. Weight the exact reports by the implicate's bootstrap, which carries their uncertainty.
    2. Rank the record among its peers by prediction.
    3. Draw from the exact reports of about the same rank.

    Ranks are uniform, so draws have the mean of the exact reports, and still rise with spending
    and the other predictors.
    """
    exact = donors[inside(bounds, code, donors.values)]
    if exact.are_few():
        return _without_donors(bounds, code, exact.values, stream)
    share = stream.uniform("tie")
    if peers.weights.any():
        share = share_below(peers.predicted, peers.weights, predicted, share)
    classes = DonorClasses(exact.predicted)
    own = classes.of_share(share, exact.shocked_weights)
    pick = picker(exact, classes.of_donors, exact.values, stream)
    amounts: Floats = exact.values[pick(stream, own)]
    return amounts


def _without_donors(bounds: tuple[float, ...], code: int, exact: Floats, stream: Stream) -> Floats:
    """A smooth distribution with the mean of the few exact reports, or else the bracket's centre.

    It is a beta in a closed bracket and an exponential in an open one. Its mean is shocked in each
    implicate, and the more so the fewer the reports.
    """
    low, high = limits(bounds, code)
    mean = exact.mean() if len(exact) else bracket_centres(bounds)[code]
    evidence, shock = len(exact) + 2.0, stream.shared("bracket", code)
    uniform = stream.uniform("amount")
    if np.isinf(high - low):
        end = high if code == LOSS else low
        excess = float(mean - end) * shock.gamma(evidence) / evidence
        return end - excess * np.log1p(-uniform)
    centre = np.clip((mean - low) / (high - low), 0.01, 0.99)
    centre = np.clip(shock.beta(2 * evidence * centre, 2 * evidence * (1 - centre)), 1e-3, 1 - 1e-3)
    share = np.clip(special.betaincinv(2 * centre, 2 * (1 - centre), uniform), 1e-9, 1 - 1e-9)
    amounts: Floats = low + (high - low) * share
    return amounts


def round_inside(bounds: tuple[float, ...], code: int, amounts: Floats) -> Floats:
    """To whole numbers other than zero, without leaving the bracket."""
    low, high = limits(bounds, code)
    least, most = (low, -1.0) if code == LOSS else (max(np.ceil(low), 1.0), np.ceil(high) - 1)
    return np.clip(np.round(amounts), least, most) if least <= most else amounts
