"""BLS's dictionary of the public-use files: a sheet of variables and a sheet of codes."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cedist import formats
from cedist.ce.tables import table_named
from cedist.errors import CedistError
from cedist.formats import spell_code

# In place of a code, for what is said of the whole variable.
DESCRIPTION, REPLACES = "<description>", "<replaces>"
FLAG_OF = "Flag of "
ALWAYS = 99999
_HEADERS = {
    "variable name": "variable", "code value": "code", "variable description": "text",
    "code description": "text", "flag variable": "flag name",
}  # fmt: skip
_OLD_FILES = {"dtab": "dtbd", "itab": "itbi", "mtab": "mtbi", "memb": "members", "fmly": "units"}
# BLS capitalises these at random.
_COMMON = (
    "Mortgage|Person|Spouse|Others|Couple|Husband|School|Earners|Without|Cash|Rent|Housing|Income|"
    "Members?|Expenditures?|Respondent|Type|Origin|Reference"
)
_MENDED = {
    "-Mortgage": ", mortgage", "Bachelors": "Bachelor's", "Masters": "Master's",
    "Highschool": "High school", "Reverence": "Reference", "other Married": "other married",
    "Owned mortgage NR": "Owned, mortgage not reported", " ect.": " etc.",
}  # fmt: skip
_FORMULA = r"\s+(SUM OF |[A-Z][A-Z_0-9]{2,} ?[<>=]|\([A-Z_0-9]{3,} ?=).*"


class Entry(NamedTuple):
    survey: str
    table: str
    # Each is ten times a year, plus a quarter.
    first: int
    last: int
    code: str
    text: str


def is_header(cells: list[str]) -> bool:
    return {"survey", "file", "variable", "text", "first year"} <= set(_names(cells))


def entries_in(grids: Iterable["formats.Grid"]) -> dict[str, list[Entry]]:
    """By variable. Empty if no sheet has BLS's columns."""
    entries: dict[str, dict[Entry, None]] = {}
    for grid in grids:
        names: list[str] = []
        for row in grid.rows:
            if row.cell(0).lower() in ("interview", "diary") and names:
                cells = {name: row.cell(column) for column, name in enumerate(names)}
                for name, entry in _entries(cells, row.place):
                    entries.setdefault(name.upper(), {})[entry] = None
            elif is_header(row.cells):
                names = _names(row.cells)
    return {name: list(own) for name, own in entries.items()}


def short(text: str) -> str:
    """Without the formulas, shorthand and misprints that BLS puts in a label."""
    text = re.split(r"\n\s*(?=[A-Z])", text.strip())[0]
    text = re.sub(_FORMULA, "", " ".join(text.split())).rstrip(" :.")
    text = re.sub(r"\bw/o\b", "without", text)
    text = re.sub(r"\bw/ ?", "with ", text)
    for wrong, right in _MENDED.items():
        text = text.replace(wrong, right)
    text = re.sub(r"^Reference person is (fe)?male$", lambda m: f"{m[1] or ''}male".title(), text)
    return re.sub(rf"(?<= )({_COMMON})\b", lambda found: found[0].lower(), text)


def _names(cells: list[str]) -> list[str]:
    words = (" ".join(cell.lower().replace("_", " ").split()) for cell in cells)
    return [_HEADERS.get(word, word) for word in words]


def _entries(cells: dict[str, str], place: str) -> Iterator[tuple[str, Entry]]:
    name, text, file = cells["variable"], cells["text"], cells["file"].lower()
    if not (name and text):
        return
    first = _period(cells["first year"], cells.get("first quarter", ""), 1, place) or 0
    last = _period(cells.get("last year", ""), cells.get("last quarter", ""), 4, place) or ALWAYS
    table = _OLD_FILES.get(file) or table_named(file)
    entry = Entry(cells["survey"].lower(), table, first, last, DESCRIPTION, text)
    if "code" in cells:
        if code := spell_code(cells["code"]):
            yield name, entry._replace(code=code, text=short(text))
        return
    yield name, entry
    if flag := cells.get("flag name"):
        yield flag, entry._replace(text=f"{FLAG_OF}{name}")
    if old := re.search(
        r"replace[sd] (?:variable )?([A-Z][A-Z_0-9]+)\b", f"{text} {cells.get('comment')}"
    ):
        yield name, entry._replace(code=REPLACES, text=old[1])


def _period(year: str, quarter: str, usual: int, place: str) -> int | None:
    year, quarter = spell_code(year), spell_code(quarter)
    if not year:
        return None
    if not re.fullmatch(r"\d{4}", year) or not re.fullmatch("[0-5]?", quarter):
        raise CedistError(
            f"{place} has {year} {quarter} where a year and a quarter belong. Download BLS's "
            "dictionary again."
        )
    # A fifth quarter is the first of the next year.
    return 10 * int(year) + (11 if quarter == "5" else int(quarter or 0) or usual)
