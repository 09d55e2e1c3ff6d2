"""Tables as CSV and JSON, with codes and full digits."""

import csv as csv_library
import io
import json as json_library
import math
import re
from collections.abc import Mapping
from typing import Any

from cedist.report.columns import Tabular, rows_of
from cedist.report.sheet import Sheet, is_missing

Sheets = Mapping[str, Sheet]


def json(sheets: Sheets) -> str:
    """A list of rows, or an object of such lists where there are several tables."""
    lists = {
        name: ",\n".join(json_library.dumps(row) for row in records(sheet.table))
        for name, sheet in sheets.items()
    }
    if len(lists) == 1:
        return f"[\n{lists.popitem()[1]}\n]\n"
    return "{\n" + ",\n".join(f'"{name}": [\n{rows}\n]' for name, rows in lists.items()) + "\n}\n"


def csv(sheets: Sheets) -> str:
    """Several tables are stacked, with a first column `table`."""
    rows = [
        ({"table": name} if len(sheets) > 1 else {}) | row
        for name, sheet in sheets.items()
        for row in rows_of(sheet.table)
    ]
    names = list(dict.fromkeys(name for row in rows for name in row))
    columns = [_cells([row.get(name) for row in rows]) for name in names]
    text = io.StringIO()
    lines = [list(map(_not_a_formula, names)), *zip(*columns, strict=True)]
    csv_library.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue()


def records(table: Tabular) -> list[dict[str, Any]]:
    def plain(value: Any) -> Any:
        absent = is_missing(value) or (isinstance(value, float) and math.isinf(value))
        return None if absent else value

    return [{key: plain(value) for key, value in row.items()} for row in rows_of(table)]


def _cells(values: list[Any]) -> list[Any]:
    """Beside a blank or a fraction, a whole number is written as 1.0."""
    values = [None if is_missing(value) else value for value in values]
    kinds = set(map(type, values))
    if len(kinds) > 1 and kinds <= {int, float, type(None)}:
        return [None if value is None else float(value) for value in values]
    return list(map(_not_a_formula, values))


def _not_a_formula(value: Any) -> Any:
    """A spreadsheet would run a CSV cell that starts with one of these."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value
