"""Read one file piece by piece, check its rows, and set them aside until the layout is known."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from cedist.arrays import Array, Floats
from cedist.ce import names
from cedist.ce.options import DesignOptions
from cedist.ce.pieces import ScratchPiece
from cedist.ce.roles import Roles, find_roles
from cedist.ce.selection import Chosen
from cedist.errors import CedistError, listing
from cedist.formats import Piece, ReadOptions, Tally, read_pieces, spell_code, to_numpy
from cedist.store.folder import Folder
from cedist.store.survey import EXPENDITURES, UNIT, UNITS


@dataclass
class Staged:
    chosen: Chosen
    roles: Roles
    columns: list[str]
    pieces: list[ScratchPiece] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    periods: set[tuple[int, int]] = field(default_factory=set)
    rows_read: int = 0
    # The sum of each weight column, full sample first.
    weight_sums: Floats = field(default_factory=lambda: np.zeros(1))
    # Imputed variables whose M column is not the mean of their implicates.
    unlike_means: set[str] = field(default_factory=set)
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return self.pieces[-1].rows.stop if self.pieces else 0


def stage_file(
    chosen: Chosen,
    scratch: Folder,
    design: DesignOptions,
    reading: ReadOptions,
    unit_ids: Callable[[], Floats] | None = None,
) -> Staged:
    """`unit_ids` gives the NEWIDs of the family file that a file of records belongs to."""
    pieces = read_pieces(chosen.file, reading)
    first = next(pieces)
    columns, label = first.table.column_names, chosen.file.label
    _require_columns(chosen, columns, design)
    staged = Staged(chosen, find_roles(columns, design, label, chosen.table == UNITS), columns)
    staged.value_labels, staged.descriptions = first.value_labels, first.descriptions
    link = _linker(unit_ids(), chosen) if unit_ids else None
    id_column = design.id or "NEWID"
    ids = []
    for piece in itertools.chain([first], pieces):
        table = piece.table
        if link:
            table = table.append_column(UNIT, pa.array(link(piece)))
        elif id_column in columns and not design.stacked:
            if chosen.name:
                _filled(piece, id_column)
            ids.append(table[id_column])
        _check_values(piece, staged)
        staged.tally += piece.tally
        staged.rows_read += table.num_rows
        if table.num_rows:
            name = f"{chosen.name or chosen.checksum}-{len(staged.pieces)}.arrow"
            staged.pieces.append(ScratchPiece.write(scratch, name, table, staged.rows))
    if not staged.rows:
        raise CedistError(f"{label} has no rows. Check that it was downloaded whole.")
    if ids:
        _require_distinct(ids, id_column, chosen, reading)
    return staged


def _require_columns(chosen: Chosen, columns: list[str], design: DesignOptions) -> None:
    needed = ["NEWID"] if chosen.name else []
    if chosen.table == EXPENDITURES:
        needed += ["UCC", "COST"]
    if chosen.table == UNITS:
        needed += [name for name in (design.id, design.stacked) if name]
    if missing := [name for name in needed if name not in columns]:
        raise CedistError(f"{chosen.file.label} lacks the column {listing(missing)}.")


def _numbers(piece: Piece, column: str) -> Floats:
    if piece.table[column].type != pa.float64():
        raise CedistError(
            f"{column} must hold numbers, but has {piece.tally.first_word(column) or 'text'}. "
            "Correct the file, or name a word that means blank with --blank WORD."
        )
    return to_numpy(piece.table[column], "number")


def _refuse_first(piece: Piece, faulty: Array, fault: str) -> None:
    if faulty.any():
        raise CedistError(f"{piece.place(int(faulty.argmax()))}: {fault}")


def _filled(piece: Piece, column: str) -> Floats:
    values = _numbers(piece, column)
    _refuse_first(piece, np.isnan(values), f"{column} is blank. Correct or remove the row.")
    return values


def _check_values(piece: Piece, staged: Staged) -> None:
    roles, sums = staged.roles, []
    for column in roles.weight_columns():
        weights = _filled(piece, column) if column == roles.weight else _numbers(piece, column)
        _refuse_first(piece, weights < 0, f"{column} is a negative weight. Weights are 0 or more.")
        sums.append(float(np.nansum(weights)))
    staged.weight_sums = staged.weight_sums + np.array(sums or [0.0])
    for name, columns in roles.implicates.items():
        # An implicate in which the unit has no such income counts as zero.
        implicates = np.array([_numbers(piece, column) for column in columns])
        mean = np.where(
            np.isnan(implicates).all(axis=0), np.nan, np.nan_to_num(implicates).mean(axis=0)
        )
        if name in staged.columns:
            given = _numbers(piece, name)
            if (~np.isnan(given) & ~np.isclose(given, mean, rtol=1e-6, atol=1.0)).any():
                staged.unlike_means.add(name)
    is_stack = staged.chosen.name is None and roles.weight == names.FULL_WEIGHT
    if is_stack and {"YEAR", "QUARTER"} <= set(staged.columns):
        pairs = np.unique([_filled(piece, "YEAR"), _filled(piece, "QUARTER")], axis=1)
        staged.periods |= {(int(year), int(quarter)) for year, quarter in pairs.T}


def _linker(unit_ids: Floats, chosen: Chosen) -> Callable[[Piece], Array]:
    """A function that finds each record's row in the family file."""
    assert chosen.name is not None
    family, order = chosen.name.of_table(UNITS), np.argsort(unit_ids)
    in_order = unit_ids[order]

    def link(piece: Piece) -> Array:
        ids = _filled(piece, "NEWID")
        places = np.minimum(np.searchsorted(in_order, ids), len(order) - 1)
        lost = in_order[places] != ids
        if lost.any():
            _refuse_first(
                piece,
                lost,
                f"NEWID {spell_code(ids[lost][0])} has no unit in {family}. The family file may "
                "be cut short, or from another release.",
            )
        rows: Array = order[places]
        return rows

    return link


def _require_distinct(
    arrays: list[pa.ChunkedArray], column: str, chosen: Chosen, reading: ReadOptions
) -> None:
    numeric = all(array.type == pa.float64() for array in arrays)
    ids = np.concatenate([to_numpy(array, "number" if numeric else "text") for array in arrays])
    order = np.argsort(ids, kind="stable")
    repeats = order[1:][(ids[order[1:]] == ids[order[:-1]]) & (ids[order[1:]] != "")]
    if not len(repeats):
        return
    row = int(repeats.min())
    repeated = spell_code(ids[row])
    for piece in read_pieces(chosen.file, reading):
        if row < piece.table.num_rows:
            raise CedistError(
                f"{piece.place(row)}: {column} {repeated} is repeated, so a unit would count "
                "twice. Remove the repeat, or use --stacked if the rows are implicates."
            )
        row -= piece.table.num_rows
