"""The labels that a user gives: a mapping, or a small table."""

import os
from collections.abc import Mapping
from typing import Any

from cedist import formats
from cedist.errors import CedistError
from cedist.formats import spell_code
from cedist.labels.meaning import Meaning

# By variable: its title, unit and codes, as far as they were given.
OwnLabels = Mapping[str, Mapping[str, Any]]
_COLUMNS = {
    "variable": "variable", "name": "variable", "code": "code", "value": "code", "label": "label",
    "unit": "unit",
}  # fmt: skip


def read_labels(given: object) -> dict[str, dict[str, Any]]:
    if isinstance(given, Mapping):
        return {str(name).strip().upper(): _from_value(name, one) for name, one in given.items()}
    if not isinstance(given, str | os.PathLike):
        raise CedistError("Labels are a file, or a mapping such as {'OWNER': {1: 'Owner'}}.")
    labels: dict[str, dict[str, Any]] = {}
    grids = formats.read_grids(given, _is_header)
    for grid in grids:
        start = next((n for n, row in enumerate(grid.rows) if _is_header(row.cells)), None)
        if start is not None:
            names = [_COLUMNS.get(cell.lower()) for cell in grid.rows[start].cells]
            for row in grid.rows[start + 1 :]:
                _add(labels, row, names)
    if not labels:
        raise CedistError(
            f"{grids[0].label if grids else given} holds no labels. Its columns should be "
            "variable, code and label. A row without a code labels the variable."
        )
    return labels


def merged(old: OwnLabels, new: OwnLabels) -> dict[str, dict[str, Any]]:
    both = {name: dict(one) for name, one in old.items()}
    for name, one in new.items():
        codes = both.get(name, {}).get("codes", {}) | one.get("codes", {})
        both[name] = {**both.get(name, {}), **one, "codes": codes}
    return both


def own_meaning(labels: OwnLabels, name: str) -> Meaning:
    return Meaning(**labels.get(name.upper(), {}))


def _from_value(name: object, value: object) -> dict[str, Any]:
    entry: dict[str, Any] = {}
    for part in value if isinstance(value, tuple | list) else [value]:
        if isinstance(part, str):
            entry["unit" if "title" in entry else "title"] = " ".join(part.split())
        elif isinstance(part, Mapping):
            entry["codes"] = {
                _code(code): " ".join(str(text).split()) for code, text in part.items()
            }
        else:
            raise CedistError(
                f"The label of {name} should be text, a mapping from codes to text, or both."
            )
    return entry


def _code(code: Any) -> str:
    """The empty code is the blank."""
    word = "" if code is None else spell_code(code)
    return {"blank": "", "(blank)": "", "true": "1", "false": "0"}.get(word.lower(), word)


def _is_header(cells: list[str]) -> bool:
    return {"variable", "label"} <= {_COLUMNS.get(cell.lower()) for cell in cells}


def _add(labels: dict[str, dict[str, Any]], row: "formats.Row", names: list[str | None]) -> None:
    cells = {name: " ".join(row.cell(column).split()) for column, name in enumerate(names) if name}
    if any(row.cells[len(names) :]):
        raise CedistError(
            f"{row.place} has more cells than the header. Put quotes round its label."
        )
    if _is_header(row.cells) or not (cells["label"] or cells.get("unit")):
        return
    if not cells["variable"]:
        raise CedistError(f"{row.place} has a label and no variable. Name it in every row.")
    entry = labels.setdefault(cells["variable"].upper(), {})
    if cells.get("unit"):
        entry["unit"] = cells["unit"]
    place, key = entry, "title"
    if cells.get("code"):
        place, key = entry.setdefault("codes", {}), _code(cells["code"])
    if cells["label"] and place.setdefault(key, cells["label"]) != cells["label"]:
        raise CedistError(
            f"{row.place} labels {cells['variable']} {cells.get('code', '')}".rstrip()
            + f" again, after {place[key]!r}. Keep one label."
        )
