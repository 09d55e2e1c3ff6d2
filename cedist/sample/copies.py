"""Write a copy of a store in which the selected units have new values."""

from collections.abc import Callable, Collection, Iterator
from functools import partial

from cedist.arrays import Array
from cedist.engine.writer import write_survey
from cedist.errors import CedistError
from cedist.sample.block import Block
from cedist.sample.partition import blocks_of
from cedist.sample.rows import Chunk, Rows
from cedist.sample.sample import Sample
from cedist.store.folder import Folder
from cedist.store.survey import UNITS, Layout, SurveyStore
from cedist.store.transaction import Transaction

# The new values of the selected units of a block, by column.
Change = Callable[[Block], dict[str, Array]]


def write_copy(
    writing: Transaction, sample: Sample, layout: Layout, added: Collection[str], change: Change
) -> SurveyStore:
    """The `added` columns are blank for the other units."""
    return write_survey(writing, layout, partial(_produce, sample, layout, added, change))


def check_target(sample: Sample, folder: Folder) -> None:
    if sample.store.container.folder.holds(folder):
        raise CedistError(f"{folder} is the store that is being adjusted. Choose another path.")
    files = [part.source for part in sample.scope.parts]
    if shared := [file.label for file in files if files.count(file) > 1]:
        raise CedistError(
            f"The interviews of {shared[0]} serve two of these calendar years, and a store holds "
            "one weight and one value for each. Adjust one year at a time, or leave out --years."
        )


def part_adjusted(sample: Sample) -> str:
    """In words, the units that were selected. Nothing if that is all of the store."""
    files = sum(source.table == UNITS for source in sample.store.layout.sources)
    domain, parts = sample.partition.domain, sample.scope.parts
    if not domain and len(parts) == files and not any(part.shares for part in parts):
        return ""
    return f"{str(sample.scope) or 'units'}{f' where {domain.name}' if domain else ''}"


def _produce(
    sample: Sample, layout: Layout, added: Collection[str], change: Change, table: str, rows: range
) -> Iterator[tuple[str, Array | bytes]]:
    store, number = sample.store, rows.start // layout.tables[table].chunk_rows
    changes = []
    if table == UNITS and number in sample.chunks():
        in_scope = Rows.in_scope(Chunk(store, sample.scope, number))
        # There is one block at most, or one for each implicate where weights differ between them.
        for block in blocks_of(in_scope, sample.partition, weighted=True):
            place = (block.rows.place, *[block.implicate] * (block.implicate is not None))
            changes.append((place, change(block)))
    for column in layout.tables[table].columns:
        if table == UNITS and column in added:
            values = layout.spec(table, column).blank(len(rows))
        elif any(column in changed for _, changed in changes):
            values = store.array(table, column).read_chunk(number)
        else:
            yield column, store.copy_for(layout, table, column, rows)
            continue
        for place, changed in changes:
            if column in changed:
                values = values.copy()
                values[place] = changed[column]
        yield column, values
