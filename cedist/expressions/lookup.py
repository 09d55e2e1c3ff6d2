"""Find the rows of a table in memory by one or more keys."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cedist.arrays import Array
from cedist.formats import spell_code
from cedist.lazy import pd


@dataclass(frozen=True, eq=False)
class Keys:
    """A table's key columns. A code matches however it is written: "01" is 1."""

    columns: tuple[Array, ...]
    # The table's name, and those of its keys. Empty for a table of cedist's own making.
    label: str = ""
    names: tuple[str, ...] = ()

    @cached_property
    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([_comparable(column) for column in self.columns])

    def repeated(self) -> Array:
        return np.flatnonzero(self._index.duplicated())

    def rows_of(self, keys: Sequence[Array]) -> Array:
        """In the keys' common shape, with -1 where no row has them."""
        keys = np.broadcast_arrays(*keys)
        flat = [_comparable(one.ravel()) for one in keys]
        rows: Array = self._index.get_indexer(pd.MultiIndex.from_arrays(flat))
        return rows.reshape(keys[0].shape)


def values_at(column: Array, rows: Array) -> Array:
    """Blank at row -1."""
    return np.where(rows < 0, "" if column.dtype == object else np.nan, column[rows])


def _comparable(values: Array) -> Array:
    if values.dtype != object:
        return values
    codes, words = pd.factorize(values)
    spelled = [spell_code(word) for word in words]
    numbers = pd.to_numeric(pd.Series(spelled, dtype=object), errors="coerce").to_numpy(float)
    is_word = np.isnan(numbers) & np.not_equal(spelled, "")
    keys: Array = np.where(is_word, np.array(spelled, dtype=object), numbers).take(codes)
    return keys
