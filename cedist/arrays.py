"""Short names for array types, ranges of rows, and codes for distinct values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cedist.lazy import pd

Array = NDArray[Any]
Floats = NDArray[np.float64]

_SMALL = 20_000


def overlap(first: range, second: range) -> range:
    start = max(first.start, second.start)
    return range(start, max(start, min(first.stop, second.stop)))


def run_starts(keys: list[Array]) -> Array:
    """The first row, and those that differ from the row before in any key."""
    is_new = np.zeros(len(keys[0]), dtype=bool)
    is_new[:1] = True
    for key in keys:
        is_new[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(is_new)


def codes_of(values: Array) -> tuple[Array, Array]:
    """Each value's place among the distinct values, and those. Blank is one of them.

    Small whole numbers, as most codes are, need no hashing, and so no import of pandas.
    """
    if values.dtype.kind in "fi" and len(values):
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        if low >= -_SMALL and high <= _SMALL:
            filled = np.fmin(values, int(high) + 1) if values.dtype.kind == "f" else values
            if ((places := filled.astype(np.intp)) == filled).all():
                places -= int(low)
                seen = np.bincount(places) > 0
                distinct = np.flatnonzero(seen) + low
                distinct = np.where(distinct > high, np.nan, distinct).astype(values.dtype)
                return (seen.cumsum() - 1).take(places), distinct
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return codes, distinct
