"""Write a survey store as a Dask graph, with one task for each chunk of each table."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cedist.arrays import Array
from cedist.engine.graph import map_blocks
from cedist.engine.steps import counted
from cedist.store.chunks import ArraySpec
from cedist.store.record_sums import sum_records, sum_specs, write_sums
from cedist.store.survey import KIND, UNIT, Layout, SurveyStore, Table, array_path
from cedist.store.transaction import Transaction
from cedist.store.workspace import Workspace

# Values may be encoded already.
Columns = Iterable[tuple[str, Array | bytes]]
# Given a table's name and a range of its rows, yields every column's name and values in turn.
Producer = Callable[[str, range], Columns]
# The same, for the columns that are named.
ColumnProducer = Callable[[str, range, list[str]], Columns]
# The checksums by array, and the lowest and highest unit if that column was written.
_Written = tuple[list[tuple[str, int]], tuple[int, int] | None]


class _Task(NamedTuple):
    table: str
    chunk: int
    columns: list[str]
    with_sums: bool


def write_survey(writing: Transaction, layout: Layout, produce: Producer) -> SurveyStore:
    return extend_survey(writing, layout, partial(_every_column, produce), {})


def extend_survey(
    writing: Transaction, layout: Layout, produce: ColumnProducer, unmoved: Mapping[str, int]
) -> SurveyStore:
    """`unmoved` counts each table's leading rows that are as in the store before.

    The chunks that hold only such rows are neither read nor written.
    """
    before = SurveyStore(writing.previous) if writing.previous and unmoved else None
    specs, kept, tasks = {}, {}, []
    for name, table in layout.tables.items():
        paths = {column: array_path(name, column) for column in table.columns}
        for column, path in paths.items():
            specs[path] = layout.spec(name, column)
            old = before.container.arrays.get(path) if before else None
            kept[path] = specs[path].chunks_shared(old.spec, unmoved.get(name, 0)) if old else 0
        kept_sums = len(table.chunks())
        if table.summed:
            kept_sums = _kept_sums(before, name, table, kept)
            for path, spec in sum_specs(layout, name).items():
                specs[path], kept[path] = spec, kept_sums * spec.n_chunks // len(table.chunks())
        for chunk in range(len(table.chunks())):
            columns = [column for column, path in paths.items() if chunk >= kept[path]]
            if columns or chunk >= kept_sums:
                tasks.append(_Task(name, chunk, columns, chunk >= kept_sums))
    write = partial(_write_rows, writing.workspace, layout, produce, before)
    checksums: dict[str, list[int]] = {path: [] for path in specs}
    spans = _kept_spans(before, kept) if before else {}
    written = map_blocks(write, tasks, label="Writing the store")
    for task, (own, span) in zip(tasks, written, strict=True):
        for path, checksum in own:
            checksums[path].append(checksum)
        if span:
            spans.setdefault(task.table, []).append(span)
    tables = {
        name: replace(table, unit_spans=tuple(spans.get(name, ())))
        for name, table in layout.tables.items()
    }
    coordinates = {
        "implicate": np.arange(1, layout.implicates + 1),
        "replicate": np.arange(layout.design.replicates + 1),
    }
    for name, values in coordinates.items():
        specs[name] = ArraySpec.whole((name,), values)
        checksums[name] = writing.write_array(name, specs[name], values)
    record = replace(layout, tables=tables).to_record()
    return SurveyStore(writing.commit(KIND, record, specs, checksums, kept))


def _every_column(produce: Producer, table: str, rows: range, _: list[str]) -> Columns:
    return produce(table, rows)


def _kept_spans(before: SurveyStore, kept: Mapping[str, int]) -> dict[str, list[tuple[int, int]]]:
    return {
        name: list(table.unit_spans[: kept.get(array_path(name, UNIT), 0)])
        for name, table in before.layout.tables.items()
    }


def _kept_sums(before: SurveyStore | None, name: str, table: Table, kept: Mapping[str, int]) -> int:
    old = before.layout.tables.get(name) if before else None
    if old is None or old.summed != table.summed:
        return 0
    return min(kept[array_path(name, column)] for column in (UNIT, *table.summed))


def _write_rows(
    workspace: Workspace,
    layout: Layout,
    produce: ColumnProducer,
    before: SurveyStore | None,
    task: _Task,
) -> _Written:
    name, chunk, columns, with_sums = task
    table, held = layout.tables[name], dict[str, bytes]()

    def write(named: tuple[str, Array | bytes]) -> tuple[str, int]:
        column, values = named
        path, spec = array_path(name, column), layout.spec(name, column)
        data = values if isinstance(values, bytes) else spec.encode_chunk(values, chunk)
        if column in (UNIT, *table.summed):
            held[column] = data
        return path, workspace.write_chunk(path, spec, chunk, data)

    def encoded(column: str) -> bytes:
        return (
            before.encoded(name, chunk, column) if before and column not in held else held[column]
        )

    made = counted(produce(name, table.chunk(chunk), columns), len(columns)) if columns else ()
    checksums = workspace.store.each(write, made)
    if with_sums:
        sums = sum_records(layout, name, chunk, table.summed, encoded)
        checksums += write_sums(workspace, layout, name, chunk, sums)
    if UNIT not in held:
        return checksums, None
    units = layout.spec(name, UNIT).decode(held[UNIT], chunk)
    return checksums, (int(units.min()), int(units.max()))
