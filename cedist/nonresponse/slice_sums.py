"""One pass sums each slice in each replicate. All else about cells is arithmetic on these sums."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
from scipy import special

from cedist.arrays import Array, Floats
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
    (responded, values), summaries = item.read(block), dict[str, Sums]()
    scored = {basis: one for basis, one in slices.items() if isinstance(one, ScoreSlices)}
    scores_of = {basis: one.scorer.in_parts(block) for basis, one in scored.items()}
    classes = {
        basis: (one.strata if isinstance(one, ScoreSlices) else one).of_units(block)
        for basis, one in slices.items()
    }
    for some in in_steps(list(tiles(len(block), block.weights.shape[1], _TILE_SIZE))):
        weights, scores = block.weights[some], {b: of(some) for b, of in scores_of.items()}
        probability = (
            np.full(weights.T.shape, np.nan)
            if PROPENSITY not in scores
            else scored[PROPENSITY].scorer.fitted(scores[PROPENSITY])
        )
        for basis, one in slices.items():
            lowest, highest = np.full(len(one), np.inf), np.full(len(one), -np.inf)
            located = np.broadcast_to(classes[basis][some], weights.T.shape)
            weight, widths = weights[:, 0], np.full(len(weights), np.nan)
            if isinstance(one, ScoreSlices):
                own = scores[basis]
                located = one.of_scores(own, located[0])
                widths = _widths(one.scorer, own, critical, scale)
                np.minimum.at(lowest, located[0, weight > 0], own[0, weight > 0])
                np.maximum.at(highest, located[0, weight > 0], own[0, weight > 0])
            weighted, responding, amount, *inverse = sum_responses(
                located, len(one), weights, responded[some], values[some], probability
            )
            full = partial(np.bincount, located[0], minlength=len(one))
            sums = Sums(
                weighted,
                responding,
                amount,
                inverse_responding=inverse[0],
                inverse_amount=inverse[1],
                units=full().astype(float),
                respondents=full(responded[some]).astype(float),
                interval=full(weight * widths).astype(float),
                lowest=lowest,
                highest=highest,
            )
            summaries[basis] = summaries[basis] + sums if basis in summaries else sums
    return summaries


def _widths(scorer: Scorer, scores: Floats, critical: float, scale: Scale) -> Floats:
    """UB - LB of section 3.2.2. The replicate variance of a linear score is the paper's X'VX."""
    margin = critical * np.sqrt(replicate_variance(scores[None], scale)[0])
    return scorer.fitted(scores[0] + margin) - scorer.fitted(scores[0] - margin)
