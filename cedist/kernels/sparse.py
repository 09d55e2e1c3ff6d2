"""Sums over the rows of a sparse matrix [row, item], of amounts that units have."""

from typing import TYPE_CHECKING

import numpy as np

from cedist.arrays import Floats
from cedist.kernels import loops

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def sum_items(matrix: "csr_array", rows: slice, weights: Floats) -> Floats:
    """As [item, replicate]. `weights` has only those rows."""
    if loops.target():
        return loops.sum_items(matrix, rows, weights)
    sums: Floats = matrix[rows].T @ weights
    return sums


def sum_holders(matrix: "csr_array", rows: slice, baskets: "csr_array", weights: Floats) -> Floats:
    """As [basket, 2], two weights of the rows with an entry for any item of the basket.

    `baskets` is [item, basket]. An entry counts even if it is zero.
    """
    if loops.target():
        return loops.sum_holders(matrix, rows, baskets, weights)
    sums: Floats = ones_of(ones_of(matrix[rows]) @ ones_of(baskets)).T @ weights
    return sums


def ones_of(matrix: "csr_array") -> "csr_array":
    return type(matrix)((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
