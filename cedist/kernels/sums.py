"""Sums of every replicate's weights at once. Weights are [unit, replicate].

Where `rows` is given, it says which row of the weights is each unit's, which spares a copy.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from cedist.arrays import Array, Floats
from cedist.kernels import loops

# Products are formed for about this many numbers at a time, so that they stay in the cache.
_TILE_SIZE = 120_000


def tiles(units: int, numbers_per_unit: int, size: int = _TILE_SIZE) -> Iterator[slice]:
    length = max(64, size // numbers_per_unit)
    return (slice(start, start + length) for start in range(0, units, length))


def sum_columns(
    columns: Sequence[Floats], stops: Array, counted: Array, weights: Floats, rows: Array
) -> tuple[Floats, Array]:
    """For each run of units up to a stop, the weighted sums as [run, column, replicate].

    Also [run, column, 2]: how many counted units have a value other than 0, and the value 1.
    """
    if loops.target():
        return loops.sum_columns(columns, stops, counted, weights, rows)
    sums = np.zeros((len(stops), len(columns), weights.shape[1]))
    counts = np.zeros((len(stops), len(columns), 2), np.int64)
    for run, (start, stop) in enumerate(itertools.pairwise([0, *stops])):
        for first in range(start, stop, length := max(64, _TILE_SIZE // len(columns))):
            tile = slice(first, min(first + length, stop))
            some = np.array([column[tile] for column in columns])
            sums[run] += some @ weights.take(rows[tile], axis=0)
            tests = np.packbits(np.stack([some != 0, some == 1]) & counted[tile], axis=-1)
            counts[run] += np.bitwise_count(tests).sum(axis=-1, dtype=np.int64).T
    return sums, counts


def sum_products(
    columns: Sequence[Floats], centres: Floats, pairs: Array, weights: Floats
) -> Floats:
    """As [pair, replicate]: the weighted sum of the product of two columns, less their centres."""
    if loops.target():
        return loops.sum_products(columns, centres, pairs, weights)
    (left, right), sums = pairs.T, np.zeros((len(pairs), weights.shape[1]))
    # Neighbouring columns that multiply the same column take one call, and need no copy.
    starts = np.flatnonzero((np.diff(left, prepend=-1) != 0) | (np.diff(right, prepend=-2) != 1))
    runs = list(zip(starts.tolist(), [*starts[1:].tolist(), len(pairs)], strict=True))
    for tile in tiles(len(columns[0]), len(pairs)):
        some = np.array([column[tile] for column in columns], dtype=float)
        some -= centres[:, None]
        paired = np.empty((len(pairs), some.shape[1]))
        for start, stop in runs:
            others = some[right[start] : right[start] + stop - start]
            np.multiply(some[left[start]], others, out=paired[start:stop])
        sums += paired @ weights[tile]
    return sums


def sum_by_code(
    codes: Array,
    count: int,
    weights: Floats,
    factor: Floats | None = None,
    rows: Array | None = None,
) -> Floats:
    """As [code, replicate]: the weights of the units that share a code, each times its factor.

    Codes and factors are [unit], or [unit, place] for units that count in several places.
    """
    is_plain = factor is None and codes.ndim == 1
    if is_plain and weights.shape[1] > 1 and loops.target():
        return loops.sum_by_code(codes, count, weights, rows)
    weights = weights if rows is None else weights.take(rows, axis=0)
    if is_plain and weights.shape[1] == 1:
        return np.bincount(codes, weights[:, 0], count).astype(float)[:, None]
    from scipy import sparse

    entries = np.ones(codes.size) if factor is None else factor.ravel()
    starts = np.arange(0, codes.size + 1, math.prod(codes.shape[1:]))
    indicator = sparse.csc_array((entries, codes.ravel(), starts), (count, len(codes)))
    sums: Floats = indicator @ weights
    return sums
