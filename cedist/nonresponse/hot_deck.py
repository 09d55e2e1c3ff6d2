"""Hot-deck implicates within cells."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cedist.arrays import Array, Floats
from cedist.engine.random import generator
from cedist.nonresponse.cellset import CellSet
from cedist.nonresponse.item import Item
from cedist.sample.block import Block
from cedist.sample.sample import Sample


@dataclass(frozen=True)
class Donated:
    """The nonrespondents' positions in the store, rising, and their values [unit, implicate]."""

    units: Array
    values: Floats


def draw_donations(
    sample: Sample, item: Item, cells: CellSet, imputations: int, seed: int
) -> Donated:
    """The approximate Bayesian bootstrap (Rubin and Schenker 1986), with weights.

    For each full-sample cell and each implicate:

    1. Draw as many respondents as the cell has, with replacement and equal chances. This carries
       the uncertainty about the cell's distribution, which Rubin's rules need.
    2. Draw each nonrespondent's donor from those, with replacement, in proportion to weight.

    A few numbers for each unit are held in memory. The draws do not depend on chunks or workers.
    """
    parts = sample.reduce(partial(_collect, item, cells), "Finding donors")["all"]
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0])
    units, cell_of, responded, weights, values = (column[order] for column in columns)
    can_give, needing = responded & (weights > 0), cell_of[~responded]
    donated = np.empty((len(needing), imputations))
    for cell in np.unique(needing).tolist():
        donors, takers = np.flatnonzero(can_give & (cell_of == cell)), needing == cell
        if not len(donors):  # only in a cell whose units all have no weight
            donors = np.flatnonzero(can_give)
        for implicate in range(imputations):
            random = generator(seed, "hot deck", item.variable.name, cell, implicate)
            pool = random.choice(donors, len(donors))
            chances = weights[pool] / weights[pool].sum()
            donated[takers, implicate] = values[random.choice(pool, takers.sum(), p=chances)]
    return Donated(units[~responded], donated)


def _collect(item: Item, cells: CellSet, block: Block) -> dict[str, list[tuple[Array, ...]]]:
    responded, values = item.read(block)
    cell_of, weights = cells.locate(block)[0].copy(), block.weights[:, 0].copy()
    return {"all": [(block.rows.units, cell_of, responded, weights, values)]}
