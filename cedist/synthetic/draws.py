"""Random numbers that belong to a record, so that files of any size agree on it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cedist.arrays import Array, Floats
from cedist.engine.random import uniforms

Columns = dict[str, Array]


@dataclass(frozen=True)
class Draws:
    """Random numbers for records, each stream named by its purpose."""

    seed: tuple[object, ...]
    records: Array

    def uniform(self, purpose: str) -> Floats:
        return uniforms(self.records, *self.seed, purpose)

    def normal(self, purpose: str) -> Floats:
        return np.asarray(ndtri(self.uniform(purpose)))

    def integers(self, purpose: str, low: int, high: int) -> Array:
        return (low + self.uniform(purpose) * (high - low + 1)).astype(int)
