"""Tables as text, CSV, JSON, HTML and Excel. Text from the data stays text in all of them."""

import io
import json as json_library
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any

import pandas as pd

from cedist.report.sheet import Grid, Sheet, is_missing

Sheets = Mapping[str, Sheet]
_WIDTH = 100
_STYLE = (
    "body{font:14px system-ui,sans-serif;margin:2em;color:#222}"
    "table{border-collapse:collapse;font-variant-numeric:tabular-nums}"
    "th,td{padding:2px 12px}thead th{position:sticky;top:0;background:#fff;box-shadow:0 1px #222}"
    "tbody tr:hover{background:#eef3f8}"
)


def text(title: str, sheets: Sheets, notes: Sequence[str], most: int | None = None) -> str:
    parts = ["\n".join(_wrapped(line) for line in title.splitlines())]
    for heading, grid in _shown(sheets, most):
        rows = [[_printable(cell) for cell in row] for row in [grid.header, *grid.rows]]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        lines = [
            "  ".join(
                cell.ljust(width) if index < grid.labels else cell.rjust(width)
                for index, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        ]
        parts.append("\n".join(filter(None, [heading, *lines])))
    parts.append("\n".join(_wrapped(f"Note: {note}") for note in notes))
    return "\n\n".join(filter(None, parts))


def html(title: str, sheets: Sheets, notes: Sequence[str], most: int | None = None) -> str:
    first, *rest = map(escape, title.splitlines() or [""])
    parts = [f"<p>{'<br>'.join([f'<strong>{first}</strong>', *rest])}</p>"]
    for heading, grid in _shown(sheets, most):
        body = "\n".join(_html_row(row, grid.labels, "td") for row in grid.rows)
        parts.append(
            f"<p><strong>{escape(heading)}</strong></p>" * bool(heading)
            + f"<table><thead>{_html_row(grid.header, grid.labels, 'th')}</thead>\n"
            + f"<tbody>{body}</tbody></table>"
        )
    return "\n".join([*parts, *(f"<p><small>Note: {escape(note)}</small></p>" for note in notes)])


def page(title: str, sheets: Sheets, notes: Sequence[str]) -> str:
    name = escape(title.partition("\n")[0])
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{name}</title>\n'
        f"<style>{_STYLE}</style></head>\n<body>{html(title, sheets, notes)}</body></html>\n"
    )


def json(sheets: Sheets) -> str:
    """A list of rows, or an object of such lists where there are several tables."""
    lists = {
        name: ",\n".join(json_library.dumps(row) for row in _records(sheet.frame))
        for name, sheet in sheets.items()
    }
    if len(lists) == 1:
        return f"[\n{lists.popitem()[1]}\n]\n"
    return "{\n" + ",\n".join(f'"{name}": [\n{rows}\n]' for name, rows in lists.items()) + "\n}\n"


def csv(sheets: Sheets) -> str:
    """Several tables are stacked, with a first column `table`."""
    filled = {name: sheet.frame for name, sheet in sheets.items() if len(sheet.frame)}
    rows = [
        ({"table": name} if len(sheets) > 1 else {}) | row
        for name, frame in filled.items()
        for row in frame.to_dict("records")
    ]
    frame = pd.DataFrame(rows, dtype=object).map(_not_a_formula).rename(columns=_not_a_formula)
    return str(frame.to_csv(index=False, lineterminator="\n"))


def workbook(title: str, sheets: Sheets, notes: Sequence[str]) -> bytes:
    output = io.BytesIO()
    with new_workbook(output) as book:
        for name, sheet in sheets.items():
            worksheet = book.add_worksheet(name)
            for column, header in enumerate(sheet.frame):
                worksheet.write_string(0, column, header, book.add_format({"bold": True}))
            for index, row in enumerate(_records(sheet.frame), start=1):
                for column, value in enumerate(row.values()):
                    write = worksheet.write_string if isinstance(value, str) else worksheet.write
                    write(index, column, value)
            worksheet.freeze_panes(1, 0)
            worksheet.autofit()
        about = book.add_worksheet("about")
        for index, line in enumerate([*title.splitlines(), *notes]):
            about.write_string(index, 0, line)
    return output.getvalue()


@contextmanager
def new_workbook(output: io.BytesIO) -> Iterator[Any]:
    import xlsxwriter

    with xlsxwriter.Workbook(output, {"in_memory": True}) as book:
        yield book


def _shown(sheets: Sheets, most: int | None) -> Iterator[tuple[str, Grid]]:
    for sheet in sheets.values():
        if not len(sheet.frame):
            continue
        grid = sheet.grid()
        if most is not None and len(grid.rows) > most:
            gap = [f"({len(grid.rows) - most:,} more)", *[""] * (len(grid.header) - 1)]
            grid = Grid(grid.header, [*grid.rows[:most], gap], grid.labels)
        yield sheet.heading, grid


def _html_row(cells: Sequence[str], labels: int, tag: str) -> str:
    styles = ["text-align:left;white-space:pre", "text-align:right"]
    inside = (
        f'<{tag} style="{styles[index >= labels]}">{escape(cell)}</{tag}>'
        for index, cell in enumerate(cells)
    )
    return f"<tr>{''.join(inside)}</tr>"


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    def plain(value: Any) -> Any:
        absent = is_missing(value) or (isinstance(value, float) and math.isinf(value))
        return None if absent else value

    return [{key: plain(value) for key, value in row.items()} for row in frame.to_dict("records")]


def _not_a_formula(value: Any) -> Any:
    """A spreadsheet would run a CSV cell that starts with one of these."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value


def _printable(cell: str) -> str:
    """Control characters in a label could rewrite the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", cell)


def _wrapped(line: str) -> str:
    return textwrap.fill(_printable(line), _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
