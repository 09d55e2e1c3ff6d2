"""The one series in a price file, in the layouts of BLS and FRED."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from cedist.errors import CedistError, listing, warn
from cedist.formats import Grid, Row, read_grids
from cedist.formats.columns import BLANKS
from cedist.formats.header import is_number
from cedist.prices.index import LEVELS_NEEDED, Observation, Series
from cedist.prices.periods import (
    WHOLE_YEAR,
    Period,
    is_half_year,
    looks_like_date,
    period_named,
    read_dates,
    read_period,
    read_year,
    squeezed,
)
from cedist.store.folder import PathLike

_DATE_NAMES = ("YEAR", "DATE", "OBSERVATIONDATE")
_PERIOD_NAMES = ("PERIOD", "MONTH", "QUARTER")
_VALUE_NAMES = ("VALUE", "OBSERVATIONVALUE")
# Preliminary, revised and footnoted figures: 315.6(P), 315.6 p, 315.6 (1), 315.6*.
_MARKS = re.compile(r"(?:\s*(?:[(\[](?:[A-Z]|\d\d?)[)\]]|[*†]|(?<=[\d\s])[PR]))+$", re.IGNORECASE)
_NOT_PUBLISHED = re.compile(r"[-\u2013\u2014]+|\(?#?N[/.]?A\.?\)?", re.IGNORECASE)
_CHANGES_IN_TITLE = re.compile(
    r"(percent(age)?|pct|%|net|rate of)[ .]*(change|chg)|change from|growth rate", re.IGNORECASE
)
# FRED adds an ending to the name of a series that it has transformed.
_CHANGES_IN_NAME = re.compile(
    r"%|percent|(?<![a-z])(pct|change)|_(PC1|PCH|PCA|CHG|CH1|CCH|CCA|LOG)$", re.IGNORECASE
)


class _Cell(NamedTuple):
    year: int
    period: Period
    row: Row
    column: int


@dataclass(frozen=True)
class _Table:
    grid: Grid
    header: Row
    rows: list[Row]

    @property
    def names(self) -> list[str]:
        return _names(self.header.cells)


def read_series(path: PathLike) -> Series:
    grids = read_grids(path, _is_header)
    table = _only_table(grids)
    _check_rows(table)
    cells = list(_cells(table))
    columns = sorted({cell.column for cell in cells})
    is_called_index = [table.names[column] for column in columns] == ["INDEX"]
    title = _title(table, grids)
    if not is_called_index:
        _refuse_changes(title, table.header, columns)
    places = [cell.row.place for cell in cells]
    words = [_figure(cell.row.cell(cell.column)) for cell in cells]
    values = table.grid.numbers(words, places)
    observations = [
        Observation(cell.year, cell.period, value, cell.row.place)
        for cell, value in zip(cells, values, strict=True)
    ]
    return Series(observations, is_called_index)


def _unmarked(cell: str) -> str:
    return _MARKS.sub("", cell)


def _figure(cell: str) -> str:
    figure = _unmarked(cell)
    return "" if figure in BLANKS or _NOT_PUBLISHED.fullmatch(figure) else figure


def _names(cells: list[str]) -> list[str]:
    return [squeezed(_unmarked(cell)) for cell in cells]


def _column(names: list[str], wanted: tuple[str, ...]) -> int | None:
    return next((column for column, name in enumerate(names) if name in wanted), None)


def _date_column(names: list[str]) -> int | None:
    column = _column(names, _DATE_NAMES)
    return _column(names, _PERIOD_NAMES) if column is None else column


def _is_header(cells: list[str]) -> bool:
    names = _names(cells)
    if _date_column(names) is not None:
        return sum(map(bool, cells)) > 1
    # BLS's multi-series layout has a row for each series and a column for each date.
    return names[0] == "SERIESID" and any(map(looks_like_date, cells))


def _only_table(grids: list[Grid]) -> _Table:
    tables = [table for grid in grids for table in _tables(grid)]
    if not tables:
        filled = [grid for grid in grids if grid.rows]
        if not filled:
            raise CedistError(f"{grids[0].label if grids else 'The price file'} is empty.")
        raise CedistError(
            f"{filled[0].label} has no column named year or date with years or dates below it. A "
            "price file has the two columns year and index, or is one series from BLS or FRED."
        )
    first, *others = tables
    for other in others:
        # As in any workbook, the first sheet is the user's choice among unlike tables.
        if other.grid is first.grid or other.names == first.names or first.grid is not grids[0]:
            sheet = f" of the sheet {other.grid.sheet!r}" if other.grid.sheet else ""
            raise CedistError(
                f"{other.header.place}{sheet} starts a second table. Keep one series."
            )
    if others:
        left_out = listing(repr(other.grid.sheet) for other in others)
        warn(
            f"{first.grid.label}: read the sheet {first.grid.sheet!r} and left out {left_out}. "
            "To read another, move it first."
        )
    return first


def _tables(grid: Grid) -> Iterator[_Table]:
    starts = [number for number, row in enumerate(grid.rows) if _is_header(row.cells)]
    for start, stop in pairwise([*starts, len(grid.rows)]):
        header = grid.rows[start]
        if rows := _above_footnotes(header, grid.rows[start + 1 : stop]):
            yield _Table(grid, header, rows)


def _above_footnotes(header: Row, rows: list[Row]) -> list[Row]:
    """The rows of figures. Notes among them are passed over, but a mistyped date is kept."""

    def has_figure(row: Row) -> bool:
        return any(is_number(_figure(cell)) for cell in row.cells)

    when = _date_column(_names(header.cells))
    if when is None:
        return [row for row in rows if has_figure(row) and " " not in row.cells[0]]
    if all(
        len(row.cells) == len(header.cells) + 1
        and looks_like_date(row.cells[when + 1])
        and not looks_like_date(row.cells[when])
        for row in rows
    ):  # R's write.table puts no name above its row names
        rows = [Row(row.place, row.cells[1:]) for row in rows]
    dated = [looks_like_date(_unmarked(row.cell(when))) for row in rows]
    last = max((number for number, is_dated in enumerate(dated) if is_dated), default=-1)
    return [row for n, row in enumerate(rows[: last + 1]) if dated[n] or has_figure(row)]


def _check_rows(table: _Table) -> None:
    """Refuse several series, and figures that may have slipped into the wrong column."""
    names, header = table.names, table.header
    if (column := _column(names, ("SERIESID",))) is not None:
        series = dict.fromkeys(filter(None, (row.cell(column) for row in table.rows)))
        if len(series) > 1:
            raise CedistError(
                f"{table.grid.label} holds the series {listing(series)}. Keep one series."
            )
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise CedistError(f"{header.place} has two columns named {repeated[0]}. Keep one series.")
    for row in table.rows:
        # Between spaces a blank cannot be seen, and the figures after it would move left.
        if table.grid.delimiter == " " and len(row.cells) != len(names):
            raise CedistError(
                f"{row.place} has {len(row.cells)} values under {len(names)} names. "
                "Save the file with commas between its columns."
            )
        for column, cell in enumerate(row.cells[1:], start=1):
            if not header.cell(column) and is_number(_figure(cell)):
                raise CedistError(
                    f"{row.place} has {cell!r} in a column without a name. Name or remove that "
                    "column, or put quotes around a number that holds a comma."
                )


def _cells(table: _Table) -> Iterator[_Cell]:
    """Where each period's figure stands."""
    when = _date_column(table.names)
    if when is None:
        return _dates_across(table)
    if table.names[when] != "YEAR":
        return _dates_down(table, when)
    if _column(table.names, _PERIOD_NAMES) is None and any(map(period_named, table.names)):
        return _periods_across(table, when)
    return _years_down(table, when)


def _dates_across(table: _Table) -> Iterator[_Cell]:
    names = [_unmarked(cell) for cell in table.header.cells]
    columns = [n for n, name in enumerate(names) if looks_like_date(name)]
    columns = [column for column in columns if not is_half_year(names[column])]
    places = [table.header.place] * len(columns)
    dates = read_dates([names[column] for column in columns], places, monthly=True)
    for row in table.rows:
        for column, (year, period) in zip(columns, dates, strict=True):
            yield _Cell(year, period, row, column)


def _dates_down(table: _Table, when: int) -> Iterator[_Cell]:
    column = _value_column(table)
    said = {squeezed(table.grid.sheet), *(squeezed("".join(row.cells)) for row in table.grid.rows)}
    monthly = bool(said & {"MONTHLY", "FREQUENCYMONTHLY"})
    texts = [_unmarked(row.cell(when)) for row in table.rows]
    dates = read_dates(texts, [row.place for row in table.rows], monthly)
    for row, (year, period) in zip(table.rows, dates, strict=True):
        yield _Cell(year, period, row, column)


def _periods_across(table: _Table, when: int) -> Iterator[_Cell]:
    periods = [period_named(name) for name in table.names]
    for row in table.rows:
        year = read_year(_unmarked(row.cell(when)), row.place)
        yield from (_Cell(year, period, row, n) for n, period in enumerate(periods) if period)


def _years_down(table: _Table, when: int) -> Iterator[_Cell]:
    """A row for each year, or for each period where a second column names it."""
    names = table.names
    column, part = _value_column(table), _column(names, _PERIOD_NAMES)
    for row in table.rows:
        year = read_year(_unmarked(row.cell(when)), row.place)
        if part is None:
            yield _Cell(year, WHOLE_YEAR, row, column)
        elif not is_half_year(row.cell(part)):
            yield _Cell(year, read_period(row.cell(part), names[part], row.place), row, column)


def _value_column(table: _Table) -> int:
    names = table.names
    # Beside BLS's own column of values stand footnote codes and, on request, changes.
    if "PERIOD" in names and (column := _column(names, _VALUE_NAMES)) is not None:
        return column
    others = [
        column
        for column, name in enumerate(names)
        if table.header.cells[column] and name not in (*_DATE_NAMES, *_PERIOD_NAMES)
    ]
    # Columns of remarks do no harm beside the one column of numbers.
    others = [column for column in others if _holds_numbers(table.rows, column)] or others
    if len(others) != 1:
        raise CedistError(
            f"{table.grid.label} has the columns {listing(filter(None, table.header.cells))}. "
            "Keep one series, in two columns: the year or date, and the index."
        )
    return others[0]


def _holds_numbers(rows: list[Row], column: int) -> bool:
    filled = [figure for row in rows if (figure := _figure(row.cell(column)))]
    return 2 * sum(map(is_number, filled)) >= len(filled) > 0


def _title(table: _Table, grids: list[Grid]) -> list[Row]:
    """What stands above the table, and FRED's description on a sheet of its own."""
    readme = [row for grid in grids if grid.sheet.upper() == "README" for row in grid.rows]
    return readme + table.grid.rows[: table.grid.rows.index(table.header)]


def _refuse_changes(title: list[Row], header: Row, columns: list[int]) -> None:
    # Further right a heading can belong to columns of changes that are not read.
    above = [(row, cell) for row in title for cell in row.cells[: max(columns, default=0) + 1]]
    signs = [(row, cell) for row, cell in above if _CHANGES_IN_TITLE.search(cell)]
    names = [header.cells[column] for column in columns]
    signs += [(header, name) for name in names if _CHANGES_IN_NAME.search(name)]
    if signs:
        row, cell = signs[0]
        raise CedistError(f"{row.place} says {cell!r}, which is no price level. {LEVELS_NEEDED}")
