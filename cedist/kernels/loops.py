"""Calls of the loops in c/, which release Python's lock and trust the checks made here."""

import contextlib
import ctypes
import functools
from collections.abc import Sequence
from ctypes import c_double, c_int64, c_void_p
from typing import Any

import numpy as np

from cedist.arrays import Array, Floats
from cedist.kernels.build import TARGETS, library_of

_TILE = 64  # as in c/tiles.h


@functools.cache
def libraries() -> dict[str, ctypes.CDLL]:
    """Those that were built and that this processor can run, the quickest first."""
    found = {}
    for target in TARGETS:
        with contextlib.suppress(OSError):
            if (library := ctypes.CDLL(str(library_of(target)))).can_run():
                found[target] = library
    return found


def target() -> str | None:
    """None where NumPy must do the work."""
    return next(iter(libraries()), None)


class _Column(ctypes.Structure):
    _fields_ = (("values", c_void_p), ("step", c_int64), ("centre", c_double))


class _Weights(ctypes.Structure):
    _fields_ = (
        ("values", c_void_p),
        ("units", c_int64),
        ("step", c_int64),
        ("count", c_int64),
        ("rows", c_void_p),
    )


def sum_products(
    columns: Sequence[Floats], centres: Floats, pairs: Array, weights: Floats
) -> Floats:
    units, sums = len(columns[0]), np.empty((len(pairs), weights.shape[1]))
    both = _products(units, columns, centres, len(columns), pairs)
    if _call("sum_products", *both, _weights(units, weights), sums):
        raise MemoryError
    return sums


def sum_columns(
    columns: Sequence[Floats], stops: Array, counted: Array, weights: Floats, rows: Array | None
) -> tuple[Floats, Array]:
    units, k = len(counted), len(columns)
    stops, counted = np.array(stops, np.int64), _packed(counted, bool)
    if (np.diff(stops, prepend=0) < 0).any() or stops[-1] != units:
        raise ValueError("The runs must follow one another, and hold every unit")
    pairs = np.column_stack([np.arange(k), np.full(k, k)])
    both = _products(units, [*columns, _ones(units)], np.zeros(k + 1), k, pairs)
    sums = np.zeros((len(stops), k, weights.shape[1]))
    counts = np.zeros((len(stops), k, 2), np.int64)
    if _call("sum_columns", *both, _weights(units, weights, rows), counted, stops, counts, sums):
        raise MemoryError
    return sums, counts


def replicate_derivatives(
    columns: Sequence[Floats], centres: Floats, weights: Floats, at: Floats, is_logit: bool
) -> Floats:
    """At coefficients [replicate or 1, k]: the score, and then the information's upper triangle.

    The columns are the k predictors and the response.
    """
    units, k = len(weights), len(columns) - 1
    if at.shape not in ((weights.shape[1], k), (1, k)):
        raise ValueError("There must be a coefficient for each weight and predictor")
    both = _products(units, [*columns, _ones(units)], np.append(centres, [0, 0]), k, _pairs(k))
    name = "shared_derivatives" if len(at) == 1 else "replicate_derivatives"
    sums, at = np.empty((len(_pairs(k)), weights.shape[1])), _packed(at.T)
    if _call(name, *both, _weights(units, weights), at, is_logit, sums):
        raise MemoryError
    return sums.T


def sample_derivatives(
    columns: Sequence[Floats], centres: Floats, weight: Floats, at: Floats, is_logit: bool
) -> tuple[Floats, Floats]:
    """The same for one weight, with each unit's linear predictor."""
    units, k = len(weight), len(columns) - 1
    columns, at = [*columns, _ones(units), weight], np.array(at, float).reshape(k)
    both = _products(units, columns, np.append(centres, [0, 0, 0]), k, _pairs(k))
    index, sums = np.empty(units), np.zeros((len(_pairs(k)), _TILE))
    if _call("sample_derivatives", *both, units, at, is_logit, index, sums):
        raise MemoryError
    return sums.sum(axis=1), index


def sum_by_code(codes: Array, count: int, weights: Floats, rows: Array | None) -> Floats:
    codes, sums = _packed(codes, np.int64), np.zeros((count, weights.shape[1]))
    if _call("sum_by_code", codes, count, _weights(len(codes), weights, rows), sums):
        raise ValueError(f"Codes must be from 0 to {count - 1}")
    return sums


def find_bins(edges: Floats, values: Floats) -> Array:
    """Each row of values has its own row of edges."""
    edges, values = _packed(edges), _packed(values)
    (rows, units), bins = values.shape, np.empty(values.shape, np.int64)
    if len(edges) != rows:
        raise ValueError("Each row of values must have its edges")
    _call("find_bins", rows, units, values, edges, edges.shape[1], bins)
    return bins


def sum_responses(
    bins: Array, count: int, weights: Floats, responded: Array, items: Floats, probability: Floats
) -> Floats:
    bins, probability = _packed(bins, np.int64), _packed(probability)
    if not bins.shape == probability.shape == weights.T.shape:
        raise ValueError("Each unit and replicate must have a bin and a probability")
    answers = np.array([responded, np.where(responded, items, 0.0)], float).reshape(2, len(weights))
    sums = np.zeros((len(bins), count, 5))
    own = _weights(len(weights), weights)
    if _call("sum_responses", bins, count, own, *answers, probability, sums):
        raise ValueError(f"Bins must be from 0 to {count - 1}")
    return sums.T


def linear_scores(x: Floats, coefficients: Floats) -> Floats:
    x, (replicates, width) = _packed(x), coefficients.shape
    if width != 1 + len(x):
        raise ValueError("There must be a constant, and a coefficient for each column")
    scores, at = np.empty((replicates, x.shape[1])), _packed(coefficients)
    _call("linear_scores", x.shape[1], x, len(x), at, replicates, scores)
    return scores


def positive_weights(weights: Floats) -> list[tuple[Array, Floats]]:
    counts = np.zeros(weights.shape[1], np.int64)
    units, kept = np.empty(weights.T.shape, np.int64), np.empty(weights.T.shape)
    _call("positive_weights", _weights(len(weights), weights), counts, units, kept)
    return [(units[one, :count], kept[one, :count]) for one, count in enumerate(counts.tolist())]


def sum_items(matrix: Any, rows: slice, weights: Floats) -> Floats:
    sums, units = np.zeros((matrix.shape[1], weights.shape[1])), len(range(matrix.shape[0])[rows])
    _call("sum_items", _sparse(matrix, rows), _weights(units, weights), sums)
    return sums


def sum_holders(matrix: Any, rows: slice, baskets: Any, weights: Floats) -> Floats:
    if matrix.shape[1] != baskets.shape[0] or weights.shape[1] != 2:
        raise ValueError("There must be baskets for each item, and two weights")
    sums, units = np.zeros((baskets.shape[1], 2)), len(range(matrix.shape[0])[rows])
    both = _sparse(matrix, rows), _sparse(baskets, slice(None))
    if _call("sum_holders", *both, *baskets.shape, _weights(units, weights), sums):
        raise MemoryError
    return sums


def _call(name: str, *arguments: Any) -> int:
    def in_c(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return c_void_p(value.ctypes.data)
        return c_int64(int(value)) if isinstance(value, int | np.integer) else value

    return int(getattr(libraries()[str(target())], name)(*map(in_c, arguments)))


def _products(
    units: int, columns: Sequence[Floats], centres: Floats, k: int, pairs: Array
) -> tuple[Any, ...]:
    columns, pairs = list(map(_doubles, columns)), _packed(pairs, np.int64)
    if any(one.shape != (units,) for one in columns) or pairs.shape[1:] != (2,):
        raise ValueError("Each column must have a value for each unit")
    _check_places(pairs, len(columns))
    own = zip(columns, centres.tolist(), strict=True)
    described: Any = (_Column * len(columns))()
    described[:] = [(one.ctypes.data, one.strides[0] // 8, centre) for one, centre in own]
    described.kept_alive = columns
    return described, k, pairs, len(pairs)


def _weights(units: int, weights: Floats, rows: Array | None = None) -> Any:
    weights = _doubles(weights)
    weights = weights if weights.strides[1] == 8 else np.ascontiguousarray(weights)
    if rows is not None:
        _check_places(rows := _packed(rows, np.int64), len(weights))
    if len(weights if rows is None else rows) != units or not weights.shape[1]:
        raise ValueError("Each unit must have weights")
    chosen = None if rows is None else rows.ctypes.data
    described = _Weights(
        weights.ctypes.data, units, weights.strides[0] // 8, weights.shape[1], chosen
    )
    described.kept_alive = weights, rows
    return ctypes.byref(described)


def _sparse(matrix: Any, rows: slice) -> Any:
    """Some neighbouring rows of a SciPy CSR array."""
    own = range(matrix.shape[0])[rows]
    starts = _packed(matrix.indptr[own.start : own.stop + 1], np.int32)
    arrays = starts, _packed(matrix.indices, np.int32), _packed(matrix.data)
    _check_places(starts, len(matrix.indices) + 1)
    _check_places(matrix.indices[starts[0] : starts[-1]], matrix.shape[1])
    described: Any = (c_void_p * 3)(*(one.ctypes.data for one in arrays))
    described.kept_alive = arrays
    return described


@functools.cache
def _pairs(k: int) -> Array:
    with_ones = np.column_stack([np.arange(k), np.full(k, k + 1)])
    return np.concatenate([with_ones, np.transpose(np.triu_indices(k))])


def _ones(units: int) -> Floats:
    return np.broadcast_to(1.0, units)


def _packed(values: Any, dtype: type = float) -> Array:
    return np.ascontiguousarray(values, dtype)


def _doubles(values: Array) -> Floats:
    """In place if C can read them there."""
    return values if values.dtype == np.float64 and values.flags.aligned else values.astype(float)


def _check_places(places: Array, count: int) -> None:
    if places.size and (places.min() < 0 or places.max() >= count):
        raise IndexError(f"Places must be from 0 to {count - 1}")
