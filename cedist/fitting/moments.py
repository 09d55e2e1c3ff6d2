"""Weighted sums of squares and products for every implicate and weight at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cedist.arrays import Array, Floats
from cedist.kernels.sums import sum_products


@dataclass(frozen=True)
class Moments:
    """Products of the vector (1, columns - centre), as [implicate, replicate, k, k].

    Centring keeps the digits that a year or a large mean would otherwise cancel.
    """

    centre: Floats  # [implicate, k], with 0 for the leading 1
    products: Floats
    n: Floats  # [implicate]

    def about(self, centre: Floats) -> "Moments":
        shift = (self.centre - centre)[:, None, :]
        products = self.products + shift[..., :, None] * self.products[..., :1, :]
        products = products + products[..., :, :1] * shift[..., None, :]
        return Moments(centre, products, self.n)

    def take(self, columns: Sequence[int] | Array) -> "Moments":
        """These places in the vector. The leading 1 is 0, and must stay first."""
        return Moments(
            self.centre[:, columns], self.products[..., columns, :][..., columns], self.n
        )

    def totals(self) -> Floats:
        """The sum of weights and each column's weighted sum, as [implicate, replicate, k]."""
        return self.products[..., 0, :] + self.centre[:, None] * self.products[..., 0, :1]

    def __add__(self, other: "Moments") -> "Moments":
        n = self.n + other.n
        share = (other.n / np.maximum(n, 1))[:, None]
        centre = self.centre + share * (other.centre - self.centre)
        return Moments(centre, self.about(centre).products + other.about(centre).products, n)


def moments_of(
    columns: Sequence[Floats], weights: Floats, usable: Array, counted: Array | bool = True
) -> Moments:
    """Columns and `usable` are [unit, 1] or [unit, implicate]; weights are [unit, replicate].

    `counted` marks the usable units that are part of n.
    """
    mask, is_whole = usable.T, usable.all()
    n = np.count_nonzero(mask, axis=1)
    means, rows = [np.zeros(len(mask))], [mask.astype(float)]
    for column in columns:
        values = column.T if is_whole else np.where(mask, column.T, 0.0)
        means.append(_mean(values, mask[: len(values)], n[: len(values)]))
        rows.append(values if is_whole else (values - means[-1][:, None]) * rows[0])
    centres, row_of = np.concatenate(means), rows_by_implicate(rows)
    flat = [row for own in rows for row in own]
    products = _products(flat, centres * is_whole, row_of, weights)
    n = (mask & counted).sum(axis=1)
    return Moments(centres[row_of], products, np.broadcast_to(n, len(row_of)) * 1.0)


def _mean(values: Floats, mask: Array, n: Array) -> Floats:
    """That of a constant is exact, or its rounding would pass for variation."""
    mean = values @ np.ones(mask.shape[1]) / np.maximum(n, 1)
    if not mask.size:
        return mean
    first = values[np.arange(len(values)), mask.argmax(axis=1)]
    return np.where(np.isclose(mean, first, rtol=1e-11, atol=0.0), first, mean)


def stack_rows(columns: Sequence[Floats]) -> tuple[Floats, Array]:
    """Columns [1 or implicate, unit] as one matrix, and their rows in it as [implicate, column].

    A column that is not imputed has one row, which every implicate shares.
    """
    rows = np.empty((sum(map(len, columns)), columns[0].shape[1]))
    return np.concatenate(columns, out=rows), rows_by_implicate(columns)


def rows_by_implicate(columns: Sequence[Floats]) -> Array:
    heights = np.array([len(column) for column in columns])
    row_of: Array = heights.cumsum() - heights + np.arange(heights.max())[:, None] % heights
    return row_of


def _products(rows: list[Floats], centres: Floats, row_of: Array, weights: Floats) -> Floats:
    if weights.shape[1] == 1:
        centred = np.array(rows) - centres[:, None]
        return np.stack([(centred[own] * weights.T) @ centred[own].T for own in row_of])[:, None]
    first, second = row_of[:, :, None], row_of[:, None, :]
    codes = np.minimum(first, second) * len(rows) + np.maximum(first, second)
    pairs, place = np.unique(codes, return_inverse=True)
    sums = sum_products(rows, centres, np.transpose(np.divmod(pairs, len(rows))), weights)
    products: Floats = np.moveaxis(sums[place.reshape(codes.shape)], -1, 1)
    return products
