"""Decide from a file's own values whether its decimal mark is a point or a comma."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from cedist.errors import CedistError
from cedist.formats.numbers import holds, is_number
from cedist.formats.raw import Places

_FLAGS = "Give --decimal . or --decimal , to say which is the decimal mark"


class AmbiguousMarkError(CedistError):
    """Nothing in the file tells whether 1.234 is near one or over a thousand."""

    # Set when every number of the column has this one mark, so that only the scale is in doubt.
    uniform_mark: str | None = None


@dataclass(frozen=True)
class _Example:
    name: str
    column: pa.Array
    word: str
    uniform: bool = False

    def describe(self, places: Places) -> str:
        row = pc.index(pc.utf8_trim_whitespace(self.column), self.word).as_py()
        return f"{self.word!r} in {self.name} ({places.of(row)})"


def decimal_mark(columns: dict[str, pa.Array], places: Places, point_presumed: bool) -> str | None:
    """The mark that these text columns show, or None while it makes no difference."""
    with_comma = {name: column for name, column in columns.items() if holds(column, ",")}
    if point_presumed and not _examples(with_comma):
        return None
    examples = _examples({n: c for n, c in columns.items() if n in with_comma or holds(c, ".")})
    point, comma, either = (examples.get(key) for key in (".", ",", "either"))
    if point_presumed and comma and not point:
        raise CedistError(
            f"{comma.describe(places)} could be a number with a decimal comma or a list of "
            f"codes. Give --decimal , if it is a number, or else --text {comma.name}."
        )
    if point_presumed:
        return "."
    if point and comma:
        raise CedistError(
            f"{point.describe(places)} has a decimal point, but {comma.describe(places)} has a "
            f"decimal comma. {_FLAGS}, or --text COLUMN for a column of codes."
        )
    if point or comma:
        return "." if point else ","
    if either:
        error = AmbiguousMarkError(
            f"{either.describe(places)} could have decimals or a thousands separator, and no "
            f"other value settles it. {_FLAGS}."
        )
        if either.uniform:
            error.uniform_mark = "." if "." in either.word else ","
        raise error
    return None


def _examples(columns: dict[str, pa.Array]) -> dict[str, _Example]:
    """A value that needs a decimal point, one that needs a comma, and one that allows either."""
    examples: dict[str, _Example] = {}
    for name, column in columns.items():
        for key, example in _column_examples(name, column).items():
            examples.setdefault(key, example)
    return examples


def _column_examples(name: str, column: pa.Array) -> dict[str, _Example]:
    words = pc.utf8_trim_whitespace(pc.unique(column).drop_null())
    point, comma = (is_number(words, mark).to_numpy(zero_copy_only=False) for mark in ".,")
    marked = pc.match_substring_regex(words, "[.,]").to_numpy(zero_copy_only=False)
    numeric = point | comma
    # Free text with an odd "1,2" in it says nothing about the file's numbers.
    if numeric.sum() < (~numeric).sum() - 3:
        return {}
    either = point & comma & marked
    groups = {".": point & ~comma, ",": comma & ~point, "either": either}
    uniform = bool(either[numeric].all()) and not (holds(words, ".") and holds(words, ","))
    examples = {
        key: _Example(name, column, words[chosen.argmax()].as_py(), uniform)
        for key, chosen in groups.items()
        if chosen.any()
    }
    if set(examples) == {"either"} and examples["either"].word.lstrip("(-").startswith("$"):
        return {".": examples["either"]}  # amounts written as $1,234 take a decimal point
    return examples
