"""A finite population that reports every category in two waves."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cedist.arrays import Floats
from cedist.engine.random import generator
from cedist.errors import CedistError


@dataclass(frozen=True)
class Population:
    description: str
    first: Floats  # [unit, category]
    second: Floats
    # The columns of each model term, as [unit, column].
    terms: dict[str, Floats]
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.second)

    def columns(self, terms: Sequence[str]) -> Floats:
        return np.hstack([np.empty((len(self), 0)), *(self.terms[term] for term in terms)])

    def of_size(self, size: int | None) -> "Population":
        """A random part, which is the same in every run."""
        if size is None:
            return self
        if size > len(self):
            raise CedistError(f"size is {size:,}, but the panel has {len(self):,} units. Lower it.")
        kept = np.sort(generator("population").permutation(len(self))[:size])
        terms = {term: columns[kept] for term, columns in self.terms.items()}
        return replace(self, first=self.first[kept], second=self.second[kept], terms=terms)

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for values in (self.first, self.second, *self.terms.values()):
            # Single precision, since a logarithm's last digit differs between processors.
            digest.update(values.astype("<f4").tobytes())
        return digest.hexdigest()
