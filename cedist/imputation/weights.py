"""The survey's weights, as the imputers read them."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cedist.arrays import Array, Floats, overlap
from cedist.engine.graph import map_blocks
from cedist.errors import CedistError
from cedist.fitting.clusters import pattern_numbers, replicate_clusters
from cedist.imputation.scratch import Scratch
from cedist.store.survey import UNITS, WEIGHT, SurveyStore

# Gives the `pattern_numbers` of some units.
Patterns = Callable[[range], Array]


def saved_patterns(store: SurveyStore, scratch: Scratch, blocks: Sequence[range]) -> Patterns:
    """One pass. Two later ones need them, and each block would read two chunks of all weights."""
    chunks = store.layout.tables[UNITS].chunks()
    wanted = [chunk for chunk in chunks if any(overlap(chunk, block) for block in blocks)]

    def save(chunk: range) -> None:
        numbers = pattern_numbers(all_weights(store, chunk), store.layout.design)
        scratch.save(chunk, UNITS, "pattern", numbers)

    def load(units: range) -> Array:
        return np.concatenate(
            [one for _, one in scratch.unit_rows(wanted, UNITS, "pattern", units)]
        )

    map_blocks(save, wanted, label="Finding clusters")
    return load


def all_weights(store: SurveyStore, units: range) -> Floats:
    """As [unit, replicate], with the full sample first."""
    if WEIGHT not in store.layout.tables[UNITS].columns:
        return np.ones((len(units), 1))
    return _over_implicates(store, store.read(UNITS, WEIGHT, units))


def unit_weights(store: SurveyStore, units: range) -> Floats:
    """Full-sample weights, from their own column, which is far quicker to read."""
    if (name := store.layout.design.weight) is None:
        return np.ones(len(units))
    return _over_implicates(store, np.nan_to_num(store.read(UNITS, name, units))[..., None])[:, 0]


def _over_implicates(store: SurveyStore, weights: Floats) -> Floats:
    if (weights[..., 0] < 0).any():
        raise CedistError(
            f"{store.layout.design.weight} has negative weights, and donors are drawn in "
            "proportion to their weight. Impute with weights of 0 or more, or unweighted."
        )
    return weights.mean(axis=1) if weights.ndim == 3 else weights


def weights_and_clusters(store: SurveyStore, units: Array) -> tuple[Floats, Array]:
    first, design = int(units.min()), store.layout.design
    parts = [
        (weights[:, 0].copy(), replicate_clusters(weights, design, np.array(part)))
        for part, weights in _in_chunks(store, range(first, int(units.max()) + 1))
    ]
    full, clusters = (np.concatenate(one)[units - first] for one in zip(*parts, strict=True))
    return full, clusters


def _in_chunks(store: SurveyStore, units: range) -> Iterator[tuple[range, Floats]]:
    """A chunk at a time, since each weight comes with all its replicates."""
    step = store.layout.tables[UNITS].chunk_rows
    for at in range(0, len(units), step):
        yield units[at : at + step], all_weights(store, units[at : at + step])
