"""An estimate as a table for a paper: labels without codes, few columns, and a footnote."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cedist.estimators.results.wording import MODELS, Row, Wording
from cedist.lazy import pd
from cedist.report.columns import Tabular
from cedist.report.sheet import Grid, Page, Sheet, is_missing, nested, rounded, show, show_p

DOUBT = "\N{DAGGER}"
_NAMED_TERMS = re.compile(r"\b(for|behind) [^:]*?\[.*?(?=\. [A-Z]|: |, so )")
_FOR_THE_AUTHOR = re.compile(r"(?<=\.) [A-Z][^.]*--[a-z].*")
_EXTRAS = {"line": "Poverty line", "deff": "Design effect"}
_WIDEST_LABELS = 32
_DOUBT_NOTE = f"{DOUBT} Rests on few units or few strata, so its standard error may be too small."


def long_grid(frame: pd.DataFrame, labels: Sequence[str], wording: Wording) -> Grid:
    """A row for each estimate."""
    about, terms = wording.about, list(frame["term"].unique())
    frame, labels = with_bins(frame, labels)
    shown, quantity = shown_labels(frame, labels), wording.quantity(terms)
    if "versus" in shown and frame["versus"].nunique(dropna=False) == 1:
        shown.remove("versus")
        base = wording.named("versus", frame.iloc[:1].to_dict("records")[0])
        quantity = quantity.replace("Difference", f"Difference from {base}", 1)
    number = number_format(frame, wording)
    one_fit = about.kind == "regression" and set(labels) <= {"term", *about.inner}
    with_counts = not one_fit and frame["n"].nunique() > 1
    extras = {name: text for name, text in _EXTRAS.items() if name in frame}
    rows = []
    for row in frame.to_dict("records"):
        ends = [number(row, name) for name in ("ci_low", "ci_high")]
        cells = [number(row, "estimate") + DOUBT * has_doubt(row), number(row, "se")]
        cells += ["-" if "-" in ends else " to ".join(ends)]
        cells += [show_p(row["p_value"])] if about.is_tested else []
        cells += [show(row[name], digits=3) for name in extras]
        rows.append(
            label_cells(row, shown, terms, wording) + cells + [show(row["n"])] * with_counts
        )
    header = [wording.column(name, terms) for name in shown]
    header += [quantity, "Standard error", interval := f"{100 * about.level:g}% interval"]
    header += ["p-value"] * about.is_tested + list(extras.values()) + ["Sample size"] * with_counts
    foot = [
        [name, *[""] * (len(header) - 1)] for name in fit_rows(frame.iloc[0], wording) if one_fit
    ]
    for cells, value in zip(foot, fit_rows(frame.iloc[0], wording).values(), strict=False):
        cells[len(shown)] = value
    optional = [interval] * about.is_tested  # the p-value says much the same
    grid = Grid(header, rows + foot, len(shown), optional=optional, foot=len(foot))
    return arranged(grid, shown, list(frame["term"]), wording)


def with_bins(frame: Tabular, labels: Sequence[str]) -> tuple[Tabular, list[str]]:
    """A histogram's two edges read as one label."""

    def words(low: float, high: float) -> str:
        if is_missing(low):
            return f"Under {high:,.12g}"
        return f"{low:,.12g} " + ("and over" if is_missing(high) else f"to under {high:,.12g}")

    if not {"low", "high"} <= set(labels):
        return frame, list(labels)
    frame = frame.copy()
    frame["bin"] = list(map(words, frame["low"], frame["high"]))
    return frame, [*(n for n in labels if n not in ("low", "high")), "bin"]


def shown_labels(frame: Tabular, labels: Sequence[str]) -> list[str]:
    """The heading names a lone term."""
    is_lone = len(labels) > 1 and len(set(frame["term"])) == 1
    return [name for name in labels if name != "term" or not is_lone]


def label_cells(
    row: Row, shown: Sequence[str], terms: Sequence[str], wording: Wording
) -> list[str]:
    return [
        wording.term_and_unit(row["term"], terms) if name == "term" else wording.plain(name, row)
        for name in shown
    ]


def arranged(grid: Grid, labels: Sequence[str], terms: Sequence[str], wording: Wording) -> Grid:
    """Where labels are long, a group is a heading over its rows. `terms` has one an estimate."""
    if list(labels) == ["term"] and wording.about.measure in MODELS:
        return _levels_under_their_variable(grid, terms, wording)
    columns = list(zip(*grid.rows, strict=True))[: grid.labels]
    if (
        len(labels) < 2
        or "versus" in labels
        or sum(max(map(len, one)) for one in columns) <= _WIDEST_LABELS
    ):
        return grid
    runs = [sum(a != b for a, b in itertools.pairwise(filter(None, one))) for one in columns]
    return nested(grid, max(reversed(range(len(runs))), key=runs.__getitem__))


def _levels_under_their_variable(grid: Grid, terms: Sequence[str], wording: Wording) -> Grid:
    """Rather than repeat a long title for each. Terms without labels stay as a test takes them."""
    named = [wording.factor_and_level(t) if wording.term(t) != t else (t, "") for t in terms]
    several = [name for name, count in Counter(name for name, _ in named).items() if count > 1]
    rows: list[Sequence[str]] = []
    beneath, above = set[int](), ""
    for block, (name, level) in itertools.zip_longest(grid.blocks(), named, fillvalue=("", "")):
        first, *others = (grid.rows[int(row)] for row in block)
        if level and name in several:
            rows += [[name, *[""] * (len(first) - 1)]] * (name != above)
            first = [f"  {level}", *first[1:]]
        above = name * bool(level)
        beneath.update(range(len(rows) + 1, len(rows) + len(block)))
        rows += [first, *others]
    return replace(grid, rows=rows, beneath=beneath)


def number_format(frame: pd.DataFrame, wording: Wording) -> Callable[[Row, str], str]:
    """One number of decimals for each term: enough for two digits of its usual standard error."""
    scale, decimals = 100 if wording.is_share else 1, {}
    kinds = [name for name in ("term", "index") if name in frame]
    for term, rows in frame.groupby(kinds, sort=False):
        sizes, errors = (scale * rows[name].abs().to_numpy(float) for name in ("estimate", "se"))
        errors = errors[(errors > 1e-9 * sizes) & np.isfinite(errors)]
        if len(errors):
            decimals[term] = max(1 - _place(np.median(errors)), -_place(errors.min()))

    def number(row: Row, column: str) -> str:
        value, term = scale * row[column], tuple(row[name] for name in kinds)
        if term not in decimals or is_missing(value) or math.isinf(value):
            return show(value)
        return rounded(value, decimals[term])

    return number


def has_doubt(row: Row) -> bool:
    return not is_missing(row["caution"])


def fit_rows(row: Any, wording: Wording) -> dict[str, str]:
    fit, is_linear = row.get("r_squared"), wording.about.heading.startswith("Linear")
    return {"Sample size": show(row["n"] if is_missing(row["n"]) else int(row["n"]))} | (
        {} if is_missing(fit) else {"R-squared" if is_linear else "Pseudo R-squared": f"{fit:.3f}"}
    )


def further_tables(sheets: Mapping[str, Sheet], wording: Wording) -> list[tuple[str, Grid]]:
    """A two-way table's test names its variables in words."""
    filled = [sheet for sheet in list(sheets.values())[1:] if sheet.has_rows]
    tables = [(sheet.heading, sheet.paper_grid()) for sheet in filled]
    if wording.about.kind != "crosstab":
        return tables
    names = wording.about.inner
    words = {" by ".join(names): f"{wording.title(names[0])} by {wording.phrase(names[1])}"}
    return [
        (heading, replace(grid, rows=[[words.get(cell, cell) for cell in r] for r in grid.rows]))
        for heading, grid in tables
    ]


def footnotes(frame: pd.DataFrame, wording: Wording) -> list[str]:
    about, sizes = wording.about, frame["n"].dropna().unique()
    lines = [*wording.design(), *wording.base_levels()]
    if len(sizes) == 1 and about.kind not in ("regression", "difference", "table"):
        lines.append(f"Sample size: {sizes[0]:,}.")
    return lines + for_readers(about.notes)


def for_readers(notes: Iterable[str]) -> list[str]:
    """They have no use for the codes of terms, or for advice on options."""
    kept = (note for note in notes if not note.startswith('Marked "'))
    return [_FOR_THE_AUTHOR.sub("", _NAMED_TERMS.sub(r"\1 some cells", note)) for note in kept]


def with_mark_explained(page: Page) -> Page:
    cells = (cell for _, grid in page.tables for row in grid.rows for cell in row[grid.labels :])
    notes = [note for note in page.notes if note != _DOUBT_NOTE]
    return replace(page, notes=notes + [_DOUBT_NOTE] * any(DOUBT in cell for cell in cells))


def _place(value: float) -> int:
    return math.floor(math.log10(value))
