"""Who is sampled, and which sections each unit is asked. Arrays are [category, iteration, unit]."""

import numpy as np

from cedist.arrays import Array, Floats
from cedist.simulation.grid import Cell


def draw_samples(random: np.random.Generator, size: int, n: int, iterations: int) -> Array:
    """Simple random samples without replacement, as [iteration, unit]."""
    return np.stack([random.choice(size, n, replace=False) for _ in range(iterations)])


def probabilities(cell: Cell, first: Floats) -> Floats:
    """The chance that each unit is asked each section. A unit's chances sum to `sections`.

    Adaptive assignment gives every section the floor, and shares out the rest in proportion to
    (1 + first-wave report / its sample mean) ** power, since large reports vary most.
    """
    count = len(first)
    if cell.assignment == "equal" or cell.sections == count:
        return np.broadcast_to(cell.sections / count, first.shape)
    typical = first.mean(axis=-1, keepdims=True)
    score = (1 + first / np.where(typical > 0, typical, 1.0)) ** cell.power
    certain = np.zeros(first.shape, dtype=bool)
    while True:  # what exceeds 1 goes to the unit's other sections
        score = np.where(certain, 0.0, score)
        spare = cell.sections - count * cell.floor - certain.sum(axis=0) * (1 - cell.floor)
        chance = np.where(certain, 1.0, cell.floor + spare * score / score.sum(axis=0))
        if not (chance > 1).any():
            return chance
        certain |= chance > 1


def assign(random: np.random.Generator, chance: Floats, sections: int) -> Array:
    """Exactly `sections` for each unit, by systematic sampling with these chances."""
    start = random.random(chance.shape[1:])
    if sections == 1:
        return _systematic(chance, start, sections)
    # In a fixed order, some pairs of sections would never be asked together.
    order = random.random(chance.shape).argsort(axis=0)
    asked = np.empty(chance.shape, dtype=bool)
    shuffled = _systematic(np.take_along_axis(chance, order, axis=0), start, sections)
    np.put_along_axis(asked, order, shuffled, axis=0)
    return asked


def _systematic(chance: Floats, start: Floats, sections: int) -> Array:
    """Lay the chances end to end, and ask the sections that hold start, start + 1 and so on."""
    asked, reached, before = np.empty(chance.shape, dtype=bool), -start, np.zeros_like(start)
    for section, own in enumerate(chance[:-1]):
        reached = reached + own
        taken = np.ceil(reached)
        asked[section], before = taken > before, taken
    asked[-1] = before < sections
    return asked
