"""Draw an amount for a record that gave nothing but receipt. Predictions are on the log scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cedist.arrays import Array, Floats
from cedist.engine.random import generator, uniforms
from cedist.fitting.clusters import ClusterEffects
from cedist.fitting.decks import Deck
from cedist.imputation.donors import DonorClasses, Pool, share_below

FEW_DONORS = 5
_MOST_NEIGHBOURS = 50
# How far a prediction may go beyond those of all reporters: a factor of e.
_EXTRAPOLATION = 1.0
_TIED = 1e-12  # a variance of predictions that is only rounding


@dataclass(frozen=True)
class Donors:
    predicted: Floats
    values: Floats
    weights: Floats
    bootstrap: Floats  # the implicate's multiplier of each weight
    households: Array
    clusters: Array

    @classmethod
    def of(cls, pool: Pool, predicted: Floats, bootstrap: Floats) -> "Donors":
        return cls(predicted, pool.values, pool.weights, bootstrap, pool.households, pool.clusters)

    def __getitem__(self, chosen: Array) -> "Donors":
        return Donors(*(values[chosen] for values in vars(self).values()))

    @property
    def shocked_weights(self) -> Floats:
        return self.weights * self.bootstrap

    def are_few(self) -> bool:
        return len(self.values) < FEW_DONORS


@dataclass(frozen=True)
class Stream:
    """The random numbers of one seed, source and implicate, for some records."""

    keys: Array
    clusters: Array
    labels: tuple[object, ...]

    def __getitem__(self, chosen: Array) -> "Stream":
        return Stream(self.keys[chosen], self.clusters[chosen], self.labels)

    def uniform(self, purpose: str) -> Floats:
        return uniforms(self.keys, *self.labels, purpose)

    def shared(self, *purpose: object) -> np.random.Generator:
        """For a shock that all records of the implicate have in common."""
        return generator(*self.labels, *purpose)

    def of_clusters(self, purpose: str) -> Callable[[Array], Floats]:
        return lambda clusters: uniforms(clusters, *self.labels, purpose, "cluster")

    def effects(self, donors: Donors, deck: Deck) -> ClusterEffects:
        return deck.cluster_effects(donors.clusters, donors.households, self.of_clusters("amount"))

    def quantiles(self, effects: ClusterEffects) -> Floats:
        """Where each record falls among donors: higher in a cluster whose own donors are high."""
        return effects.tilt(self.clusters, self.uniform("amount"))


# From some records' stream and their classes to a donor for each.
Picker = Callable[[Stream, Array], Array]
# From some records' stream and their predictions to their amounts.
Drawer = Callable[[Stream, Floats], Floats]


def picker(donors: Donors, classes: Array, values: Floats, stream: Stream) -> Picker:
    """It serves any records of the stream's implicate."""
    deck = Deck.of(classes, values, donors.weights)
    effects, shocked = stream.effects(donors, deck), replace(deck, weights=donors.shocked_weights)
    return lambda records, own: shocked.pick(own, records.quantiles(effects))


def shocked_predictions(donors: Donors, stream: Stream, limits: tuple[float, float]) -> Drawer:
    """The prediction times the residual of a similar reporter.

    1. Class reporters by their shocked prediction, so that spread and skew may change with it.
    2. Recalibrate the prediction in each class. Amounts may rise more slowly than it says, as they
       do at the top of a topcoded file, and an exponential would then overshoot.
    3. Take residuals as ratios of amount to prediction; a loss has a negative one. Scale them so
       that they would give back each class's reported total.
    4. Draw a ratio from the record's class, by the implicate's bootstrap weights. These shock the
       residual variance, and the rest of the residuals' distribution with it.
    5. Keep the draw within the `limits` of reports. A donor at a limit has no residual to scale.
    """
    classes, weights = DonorClasses(donors.predicted), donors.shocked_weights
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
    ratios = donors.values / means
    pick = picker(donors, of_donors, ratios, stream)
    low, high = donors.predicted.min() - _EXTRAPOLATION, donors.predicted.max() + _EXTRAPOLATION

    def draw(records: Stream, predicted: Floats) -> Floats:
        own = classes.of_prediction(predicted)
        picked, offset = pick(records, own), np.clip(predicted, low, high) - centre[own]
        amounts = np.clip(np.exp(slope[own] * offset) * scale[own] * ratios[picked], *limits)
        return np.where(np.isin(donors.values[picked], limits), donors.values[picked], amounts)

    return draw


def match_prediction(donors: Donors, predicted: Floats, stream: Stream) -> Floats:
    """Predictive mean matching: the amount of one of the reporters next in prediction.

    The donor is picked by the implicate's weights and the record's cluster. A mere five neighbours
    would give neither much say, so they are the root of the reporters' number. Near either end
    they reach only half way to it: amounts rise steeply there, and far donors flatten slopes.
    """
    order, count = np.argsort(donors.predicted, kind="stable"), len(donors.values)
    place = count * share_below(donors.predicted, np.ones(count), predicted, stream.uniform("tie"))
    fewest = min(FEW_DONORS, count)
    most = int(np.clip(np.sqrt(count), fewest, _MOST_NEIGHBOURS))
    width = np.clip(np.minimum(place, count - place), fewest, most).astype(int)
    # An odd window has no middle between two donors, so a coin sets its side.
    first = np.clip(np.floor(place - width / 2 + stream.uniform("side")), 0, count - width)
    near = order[np.minimum(first.astype(int)[:, None] + np.arange(most), count - 1)]
    weights = donors.shocked_weights[near] * (np.arange(most) < width[:, None])
    by_value = np.argsort(donors.values[near], kind="stable")
    near, weights = (np.take_along_axis(one, by_value, axis=1) for one in (near, weights))
    cumulative = np.cumsum(weights, axis=1)
    deck = Deck.of(DonorClasses(donors.predicted).of_donors, donors.values, donors.weights)
    quantiles = stream.quantiles(stream.effects(donors, deck))
    picked = (cumulative < quantiles[:, None] * cumulative[:, -1:]).sum(axis=1)
    amounts: Floats = donors.values[near[np.arange(len(near)), picked]]
    return amounts


def scatter_around(donors: Donors, stream: Stream) -> Floats:
    """A handful of reports shows no spread, so each draw is one of them times noise with mean 1."""
    deck = Deck.of(np.zeros(len(donors.values), int), donors.values, donors.shocked_weights)
    drawn = donors.values[deck.pick(np.zeros(len(stream.keys), int), stream.uniform("amount"))]
    shape = len(donors.values) + 1
    level = stream.shared("level").gamma(shape) / shape
    amounts: Floats = drawn * level * special.gammaincinv(2.0, stream.uniform("noise")) / 2.0
    return amounts
