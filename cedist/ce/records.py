"""Attach a file of records to its units, or to its households. A year's file is cut by quarter."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from cedist.arrays import Array
from cedist.ce.links import household_of
from cedist.ce.names import IMPLICATES, NAMES
from cedist.ce.tables import IMPUTED_INCOME, INCOME, PARADATA, WHOLE_YEAR, FileName
from cedist.ce.uccs import RECORD_COLUMNS
from cedist.errors import CedistError
from cedist.formats import Piece, ReadOptions, Tally, read_pieces, spell_code, to_numpy
from cedist.loading.files import Chosen
from cedist.loading.roles import Roles, usual_implicates
from cedist.loading.staged import Staged, UnitIds, filled, numbers, refuse_first, require_columns
from cedist.store.folder import Folder
from cedist.store.survey import UNIT, UNITS, Place

# Gives the rows of a piece that belong to each quarter.
_Splitter = Callable[[Piece], dict[Place, pa.Table]]


def stage_records(
    chosen: Chosen, scratch: Folder, reading: ReadOptions, units: UnitIds
) -> list[Staged]:
    """The file's part in each quarter. `rows_read` counts the whole file."""
    assert chosen.name is not None
    name, label = FileName(*chosen.name), chosen.file.label
    pieces = read_pieces(chosen.file, reading)
    first = next(pieces)
    columns = first.table.column_names
    by_household = name.table in PARADATA or ("NEWID" not in columns and "CUID" in columns)
    require_columns(chosen, columns, _needed(name, columns, by_household))
    families = _families_of(name, units)
    split = _by_household(name, families) if by_household else _by_unit(name, families)
    roles = Roles(
        implicates=usual_implicates(columns, label, NAMES, first.table) if chosen.is_core else {}
    )
    if by_household and "CUID" not in columns:
        columns = [*columns, "CUID"]
    whole = Staged(chosen, NAMES, roles, columns, by_household=by_household)
    parts: dict[Place, Staged] = {}
    implicates: set[float] = set()
    for piece in itertools.chain([first], pieces):
        whole.check(piece)
        if name.table in (INCOME[name.survey], IMPUTED_INCOME[name.survey]):
            whole.codes |= _income_codes(piece, name)
        if name.table == IMPUTED_INCOME[name.survey]:
            implicates |= set(np.unique(filled(piece, "IMPNUM")).tolist())
        for quarter, table in split(piece).items():
            part = Staged(replace(chosen, name=quarter), NAMES, roles, columns)
            parts.setdefault(quarter, part).keep(table, scratch)
    whole.require_rows()
    if not parts:
        raise CedistError(f"{label} has no record of any unit in the family files. Add them.")
    if implicates and implicates != set(range(1, IMPLICATES + 1)):
        raise CedistError(f"{label} must have the implicates 1 to {IMPLICATES} in IMPNUM.")
    whole.implicates_in_rows = len(implicates)
    if by_household:
        _require_households(label, list(parts.values()), families)
    tally = whole.tally if chosen.is_core else _words_as_text(whole.tally)
    return [replace(whole, chosen=p.chosen, pieces=p.pieces, tally=tally) for p in parts.values()]


def _needed(name: FileName, columns: list[str], by_household: bool) -> list[str]:
    if by_household:
        return [] if "NEWID" in columns else ["CUID"]
    if kind := RECORD_COLUMNS.get(name.prefix):
        implicate = ["IMPNUM"] * (name.table == IMPUTED_INCOME[name.survey])
        return ["NEWID", "UCC", kind.amount, *implicate]
    return ["NEWID"]


def _income_codes(piece: Piece, name: FileName) -> set[str]:
    for column in filter(piece.table.column_names.__contains__, RECORD_COLUMNS[name.prefix]):
        numbers(piece, column)
    return {code.zfill(6) for code in to_numpy(piece.table["UCC"].unique(), "text") if code}


def _words_as_text(tally: Tally) -> Tally:
    """A stray word in a table that few use should not cost the table. As text it is kept."""
    columns = tally.columns.items()
    return Tally(
        {name: replace(seen, always_text=True) if seen.words else seen for name, seen in columns}
    )


def _families_of(name: FileName, families: UnitIds) -> UnitIds:
    """The family files that the records may belong to, the likeliest first."""
    if name.quarter:
        return {name.of_table(UNITS): families[name.of_table(UNITS)]}
    # Paradata start a year earlier. The year's own first quarter is YY1x, and its fifth YY1.
    first = name.year - (name.table in PARADATA)
    mine = [
        family
        for family in families
        if family.survey == name.survey
        and (first, 1) <= (family.year, family.quarter) <= (name.year + 1, 1)
    ]
    mine.sort(key=lambda family: family.reprocessed != (family.year == name.year))
    return {family: families[family] for family in mine}


def _by_unit(name: FileName, families: UnitIds) -> _Splitter:
    indexes = {family: pd.Index(read()) for family, read in families.items()}

    def split(piece: Piece) -> dict[Place, pa.Table]:
        ids = filled(piece, "NEWID")
        lost, tables = np.ones(len(ids), dtype=bool), dict[Place, pa.Table]()
        for family, index in indexes.items():
            rows = index.get_indexer(ids)
            mine = lost & (rows >= 0)
            if mine.any():
                table = piece.table.append_column(UNIT, pa.array(rows.astype(np.int64)))
                tables[FileName(*family).of_table(name.table)] = (
                    table if mine.all() else table.filter(mine)
                )
            lost &= ~mine
        if name.quarter and lost.any():
            refuse_first(
                piece,
                lost,
                f"NEWID {spell_code(ids[lost][0])} has no unit in {name.of_table(UNITS)}. The "
                "family file may be cut short, or from another release.",
            )
        return tables

    return split


def _by_household(name: FileName, families: UnitIds) -> _Splitter:
    def split(piece: Piece) -> dict[Place, pa.Table]:
        table = piece.table
        if "CUID" not in table.column_names:
            table = table.append_column("CUID", pa.array(household_of(filled(piece, "NEWID"))))
        else:
            numbers(piece, "CUID")
        when = _quarters(table, name)
        return {
            name._replace(year=code // 10, quarter=code % 10): table.filter(when == code)
            for code in np.unique(when).tolist()
        }

    return split


def _quarters(table: pa.Table, name: FileName) -> Array:
    """QYEAR, as 20191. A record without one is filed under the whole year."""
    when = np.full(table.num_rows, 10 * name.year + WHOLE_YEAR)
    if "QYEAR" in table.column_names and table["QYEAR"].type == pa.float64():
        given = to_numpy(table["QYEAR"], "number")
        valid = np.isin(given % 10, (1, 2, 3, 4)) & (abs(given // 10 - name.year) <= 2)
        when[valid] = given[valid]
    return when


def _require_households(label: str, parts: list[Staged], families: UnitIds) -> None:
    known = np.concatenate([[], *(household_of(read()) for read in families.values())])
    ids = (to_numpy(one.read(["CUID"])["CUID"], "number") for p in parts for one in p.pieces)
    if not any(np.isin(some, known).any() for some in ids):
        raise CedistError(f"{label} has no record of any household in the family files. Add them.")
