"""One pass sums each slice in each replicate. All else about cells is arithmetic on these sums."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from cedist.arrays import Array, Floats
from cedist.engine.graph import add
from cedist.engine.steps import in_steps
from cedist.inference.design import Scale
from cedist.inference.replicates import replicate_variance
from cedist.kernels.by_replicate import sum_responses
from cedist.kernels.sums import tiles
from cedist.nonresponse.item import Item
from cedist.nonresponse.scores import PROPENSITY, Scorer
from cedist.nonresponse.slices import ScoreSlices, Slices
from cedist.sample.block import Block
from cedist.sample.sample import Sample

# Numbers in an array of scores, of which several are in the cache at once.
_TILE_SIZE = 200_000


@dataclass(frozen=True)
class Sums:
    """As [slice or cell, replicate]. Those marked * are for the full sample: [slice or cell]."""

    weight: Floats
    responding: Floats  # the weight of respondents
    amount: Floats  # their weight times the item
    # The last two again, with each weight divided by the unit's response probability.
    inverse_responding: Floats
    inverse_amount: Floats
    units: Floats  # *
    respondents: Floats  # *
    interval: Floats  # * weight times the width of the score's confidence interval
    lowest: Floats  # * score
    highest: Floats  # * score

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            *(_merger(f.name)(getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        )

    def in_runs(self, starts: Array) -> "Sums":
        """The sums of the cells that begin at these slices."""
        return Sums(
            *(_merger(f.name).reduceat(getattr(self, f.name), starts) for f in fields(self))
        )


def _merger(name: str) -> np.ufunc:
    return {"lowest": np.minimum, "highest": np.maximum}.get(name, np.add)


def sum_slices(
    sample: Sample, item: Item, slices: Mapping[str, Slices], level: float
) -> dict[str, Sums]:
    critical = float(special.ndtri((1 + level) / 2))  # the paper's 1.96
    summarise = partial(_summarise, item, slices, critical, sample.design.scale)
    return sample.reduce(summarise, "Summing cells")


def _summarise(
    item: Item, slices: Mapping[str, Slices], critical: float, scale: Scale, block: Block
) -> dict[str, Sums]:
    (responded, items), summaries = item.read(block), dict[str, Sums]()
    scorers = {basis: one.scorer for basis, one in slices.items() if isinstance(one, ScoreSlices)}
    scores_of = {basis: scorer.in_parts(block) for basis, scorer in scorers.items()}
    classes = {
        basis: (one.strata if isinstance(one, ScoreSlices) else one).of_units(block)
        for basis, one in slices.items()
    }
    for some in in_steps(list(tiles(len(block), block.weights.shape[1], _TILE_SIZE))):
        weights, scores = block.weights[some], {basis: of(some) for basis, of in scores_of.items()}
        probability = np.broadcast_to(np.nan, weights.T.shape)
        if PROPENSITY in scores:
            probability = scorers[PROPENSITY].fitted(scores[PROPENSITY])
        units = _Units(weights, responded[some], items[some], probability)
        for basis, one in slices.items():
            own, blank = classes[basis][some], np.full(len(weights), np.nan)
            if isinstance(one, ScoreSlices):
                located, score = one.of_scores(scores[basis], own), scores[basis][0]
                widths = _widths(one.scorer, scores[basis], critical, scale)
            else:
                located, score, widths = np.broadcast_to(own, weights.T.shape), None, blank
            summaries = add(summaries, {basis: _sums(units, located, len(one), score, widths)})
    return summaries


class _Units(NamedTuple):
    weights: Floats
    responded: Array
    items: Floats
    probability: Floats  # [replicate, unit]


def _sums(units: _Units, located: Array, count: int, score: Floats | None, widths: Floats) -> Sums:
    weight, full = units.weights[:, 0], partial(np.bincount, located[0], minlength=count)
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    if score is not None:
        np.minimum.at(lowest, located[0, weight > 0], score[weight > 0])
        np.maximum.at(highest, located[0, weight > 0], score[weight > 0])
    weighted, responding, amount, *inverse = sum_responses(located, count, *units)
    return Sums(
        weighted,
        responding,
        amount,
        inverse_responding=inverse[0],
        inverse_amount=inverse[1],
        units=full().astype(float),
        respondents=full(units.responded).astype(float),
        interval=full(weight * widths).astype(float),
        lowest=lowest,
        highest=highest,
    )


def _widths(scorer: Scorer, scores: Floats, critical: float, scale: Scale) -> Floats:
    """UB - LB of section 3.2.2. The replicate variance of a linear score is the paper's X'VX."""
    margin = critical * np.sqrt(replicate_variance(scores[None], scale)[0])
    return scorer.fitted(scores[0] + margin) - scorer.fitted(scores[0] - margin)
