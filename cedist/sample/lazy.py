"""The unit x implicate x replicate product as a lazy xarray view."""

from functools import partial

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import delayed

from cedist.arrays import Floats
from cedist.expressions.check import require_numbers
from cedist.expressions.evaluate import is_true
from cedist.expressions.nodes import Variable
from cedist.sample.block import Block
from cedist.sample.rows import Chunk, Rows
from cedist.sample.sample import Sample


def lazy_cube(sample: Sample, variable: Variable) -> xr.DataArray:
    """Over the rows in scope. Those outside the domain have a weight of zero."""
    require_numbers(variable.node, "a cube")
    widths = (sample.implicates, sample.design.replicates + 1)
    values: list[dask.array.Array] = []
    weights: list[dask.array.Array] = []
    for number in sample.chunks():
        length = len(Rows.in_scope(Chunk(sample.store, sample.scope, number)))
        read = delayed(partial(_read, sample, variable), nout=2)(number)
        for arrays, part, width in zip((values, weights), read, widths, strict=True):
            arrays.append(dask.array.from_delayed(part, (length, width), dtype=float))
    value = xr.DataArray(dask.array.concatenate(values), dims=("unit", "implicate"))
    weight = xr.DataArray(dask.array.concatenate(weights), dims=("unit", "replicate"))
    coords = {"implicate": np.arange(1, widths[0] + 1), "replicate": np.arange(widths[1])}
    product = (value * weight).assign_coords(coords).assign_coords(value=value, weight=weight)
    return product.rename(variable.name)


def _read(sample: Sample, variable: Variable, number: int) -> tuple[Floats, Floats]:
    block = Block(Rows.in_scope(Chunk(sample.store, sample.scope, number)), False, None, True)
    weights, domain = block.weights, sample.partition.domain
    if domain:
        weights = weights * is_true(block.classes(domain))
    return np.broadcast_to(block.values(variable), (len(block), sample.implicates)), weights
