"""A chunk of records, summed for each unit and kind of record, as a sparse matrix.

A kind is a combination of values in some columns, as of a year and an item. Ingest stores these
sums beside the records. Where a store lacks them they are made when needed, to the same digits.
"""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cedist.arrays import Array, Floats, codes_of, run_starts
from cedist.store.chunks import ArraySpec
from cedist.store.survey import SUMS, UNIT, Layout, SurveyStore
from cedist.store.workspace import Workspace

# Records whose amount is zero or blank are kinds apart. The sum of blank ones is their count.
STATE, NONZERO, ZERO, BLANK = "state", 0, 1, 2
# Any chunk has fewer records than this, and so fewer kinds.
_KIND_BITS = 24
# Sums mostly take under half the room of their records, so the second part is seldom read.
_PARTS = 2


@dataclass(frozen=True)
class RecordSums:
    keys: Array  # rising, with the unit in the high bits and the kind in the low ones
    amounts: Floats
    kinds: dict[str, Array]  # each column's value in each kind

    @property
    def unit(self) -> Array:
        return self.keys >> _KIND_BITS

    @property
    def kind(self) -> Array:
        kind: Array = self.keys & (2**_KIND_BITS - 1)
        return kind

    def runs_of(self, units: Array) -> tuple[Array, Array]:
        """Where each unit's entries start and stop."""
        first, last = self.keys[[0, -1]] >> _KIND_BITS
        starts = np.searchsorted(self.keys, np.arange(first, last + 2) << _KIND_BITS)
        return starts.take(units - first, mode="clip"), starts.take(units + 1 - first, mode="clip")

    def of_units(self, units: range) -> "RecordSums":
        own = slice(*np.searchsorted(self.keys, np.array([units.start, units.stop]) << _KIND_BITS))
        return replace(self, keys=self.keys[own], amounts=self.amounts[own])

    def where(self, mask: Array) -> "RecordSums":
        kept = np.flatnonzero(mask)
        return replace(self, keys=self.keys.take(kept), amounts=self.amounts.take(kept))


def record_sums(store: SurveyStore, table: str, chunk: int, summed: tuple[str, ...]) -> RecordSums:
    """`summed` names the amount, and then the columns that make a kind."""
    if summed != store.layout.tables[table].summed:
        return sum_records(store.layout, table, chunk, summed, partial(store.encoded, table, chunk))
    keys, amounts, kinds = (store.container.arrays[p] for p in sum_specs(store.layout, table))
    about, first = json.loads(kinds.read_chunk(chunk)[0]), _PARTS * chunk * keys.spec.chunk_rows
    own = range(first, first + about["entries"])
    return RecordSums(
        keys.read(own), amounts.read(own), {n: np.array(v) for n, v in about["kinds"].items()}
    )


def sum_records(
    layout: Layout, table: str, chunk: int, summed: tuple[str, ...], encoded: Callable[[str], bytes]
) -> RecordSums:
    """`encoded` gives a column's chunk as it is stored."""
    columns, words = {}, {}
    for name in (UNIT, *summed):
        if (spec := layout.spec(table, name)).dtype == "string":
            columns[name], words[name] = spec.decode_codes(encoded(name), chunk)
        else:
            columns[name] = spec.decode(encoded(name), chunk)
    unit, amount = columns.pop(UNIT), columns.pop(summed[0])
    is_blank = np.isnan(amount)
    columns[STATE] = (amount == 0) + BLANK * is_blank.view(np.int8)
    # A purchase is mostly three records in a row, one for each month, so join those first.
    # Their bits are compared, by which one blank equals another.
    starts = run_starts([unit, *(one.view(f"i{one.itemsize}") for one in columns.values())])
    amounts = np.add.reduceat(np.where(is_blank, 1.0, amount), starts)
    columns = {name: values.take(starts) for name, values in columns.items()}
    kind, count = np.zeros(len(starts), dtype=np.int64), 1
    for values in columns.values():
        own, distinct = codes_of(values)
        kind, pairs = codes_of(kind * len(distinct) + own)
        count = len(pairs)
    example = np.empty(count, dtype=np.intp)
    example[kind] = np.arange(len(kind))
    kinds = {name: values[example] for name, values in columns.items()}
    kinds |= {name: own[kinds[name]] for name, own in words.items()}
    keys = (unit.take(starts) << _KIND_BITS) + kind
    order = np.argsort(keys, kind="stable")
    keys = keys.take(order)
    starts = run_starts([keys])
    return RecordSums(keys.take(starts), np.add.reduceat(amounts.take(order), starts), kinds)


def sum_specs(layout: Layout, table: str) -> dict[str, ArraySpec]:
    """By path: keys, amounts and kinds. Each has as many chunks for every chunk of records."""
    records = layout.tables[table]
    count, length = len(records.chunks()), math.ceil(records.chunk_rows / _PARTS)
    along = ("entry",), (_PARTS * count * length,), length
    return {
        f"{table}{SUMS}/key": ArraySpec("int64", *along),
        f"{table}{SUMS}/amount": ArraySpec("float64", *along),
        f"{table}{SUMS}/kinds": ArraySpec("string", ("chunk",), (count,), 1),
    }


def write_sums(
    workspace: Workspace, layout: Layout, table: str, chunk: int, sums: RecordSums
) -> Iterator[tuple[str, int]]:
    """Yields each path with a checksum. Zarr's chunks have one length, so padding follows."""
    kinds = {name: values.tolist() for name, values in sums.kinds.items()}
    about = np.array([json.dumps({"entries": len(sums.keys), "kinds": kinds})], dtype=object)
    arrays = sums.keys, sums.amounts, about
    for (path, spec), values in zip(sum_specs(layout, table).items(), arrays, strict=True):
        parts, size = 1 if values is about else _PARTS, spec.chunk_rows
        for part in range(parts):
            data = spec.encode(values[part * size : (part + 1) * size])
            yield path, workspace.write_chunk(path, spec, parts * chunk + part, data)
