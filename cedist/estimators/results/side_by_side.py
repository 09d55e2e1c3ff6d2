"""Estimates in columns, with standard errors beneath: one's groups, or several results."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from cedist.errors import CedistError, listing
from cedist.estimators.results import paper
from cedist.estimators.results.wording import Wording
from cedist.labels.meaning import either
from cedist.lazy import pd
from cedist.report.columns import frame_of
from cedist.report.result import Result
from cedist.report.sheet import Grid, Page, Sheet, is_missing, show, show_code

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 200
_WHOLE_NAME = re.compile(r"(?:^|(?<=:))(?:C\()?(\w+)(?=\)?\[|:|$)")
_STARS = {"***": 0.001, "**": 0.01, "*": 0.05}


@dataclass(frozen=True)
class Part:
    """An estimate's rows, and the columns of them that are labels."""

    frame: pd.DataFrame
    labels: Sequence[str]
    wording: Wording


@dataclass(frozen=True)
class _Column:
    key: str
    heading: str
    frame: pd.DataFrame
    wording: Wording
    labels: Sequence[str]


class SideBySide(Result):
    def __init__(
        self,
        title: str,
        columns: list[_Column],
        labels: list[str],
        wording: Wording,
        span: str = "",
    ) -> None:
        notes = dict.fromkeys(note for one in columns for note in one.wording.about.notes)
        super().__init__(title, list(notes))
        self._columns, self._labels, self._wording, self._span = columns, labels, wording, span
        self._whole = pd.concat([one.frame for one in columns], ignore_index=True)
        # Results on one variable each, as food and income by region, share their rows.
        terms = [one.frame["term"].unique() for one in columns]
        if len(labels) > 1 and max(map(len, terms)) == 1 and self._whole["term"].nunique() > 1:
            self._labels = labels[1:] if "level" not in labels else labels
        self._rows = [
            {self._key(row): row for row in one.frame.to_dict("records")} for one in columns
        ]
        firsts = {key: row for rows in reversed(self._rows) for key, row in rows.items()}
        keys = list(dict.fromkeys(key for rows in self._rows for key in rows))
        if self._is_of("regression"):
            keys.sort(key=lambda key: key[0] == "Intercept")
        self._firsts = {key: firsts[key] for key in keys}

    def _key(self, row: Mapping[str, Any]) -> tuple[str, ...]:
        return tuple(show_code(row[name]) for name in self._labels)

    def _is_of(self, kind: str) -> bool:
        return all(one.wording.about.kind == kind for one in self._columns)

    @property
    def _has_one_sample(self) -> bool:
        """Shares of one whole, whose size under each column would be taken for the column's."""
        return bool(self._span) and self._wording.is_share and self._whole["n"].nunique() == 1

    def _sheets(self) -> dict[str, Sheet]:
        frame = pd.DataFrame(list(self._firsts.values()), dtype=object)
        named = frame_of(self._wording.label_columns(frame, self._labels))
        numbers = {
            f"{name}[{column.key}]": [rows.get(key, {}).get(name) for key in self._firsts]
            for column, rows in zip(self._columns, self._rows, strict=True)
            for name in ("estimate", "se", "ci_low", "ci_high", "p_value", "n", "caution")
            if name in column.frame
        }
        frame = pd.concat([frame[self._labels], pd.DataFrame(numbers), named], axis=1)
        return {"estimates": Sheet(frame, self._cells)}

    def _cells(self) -> Grid:
        terms = list(self._whole["term"].unique())
        shown = paper.shown_labels(self._whole, self._labels)
        if not self._span:
            formats = [paper.number_format(one.frame, one.wording) for one in self._columns]
        else:
            formats = [paper.number_format(self._whole, self._wording)] * len(self._columns)
        names = [
            paper.label_cells(row, shown, terms, self._wording) for row in self._firsts.values()
        ]
        rows = []
        for key, name in zip(self._firsts, names, strict=True):
            found = [
                (own.get(key), number) for own, number in zip(self._rows, formats, strict=True)
            ]
            rows.append(
                name + [number(r, "estimate") + _marks(r) if r else "" for r, number in found]
            )
            errors = [f"({n(r, 'se')})" if r and not is_missing(r["se"]) else "" for r, n in found]
            rows.append([""] * len(shown) + errors)
        foot = self._foot(len(shown))
        header = [self._wording.column(name, terms) for name in shown]
        header += [column.heading for column in self._columns]
        beneath = frozenset(range(1, len(rows), 2))
        grid = Grid(
            header, rows + foot, len(shown), span=self._span, beneath=beneath, foot=len(foot)
        )
        return paper.arranged(grid, shown, [key[0] for key in self._firsts], self._wording)

    def _foot(self, labels: int) -> list[list[str]]:
        if self._has_one_sample or any(one.frame["n"].nunique() != 1 for one in self._columns):
            return []
        if self._is_of("regression") and labels == 1:
            facts = [paper.fit_rows(one.frame.iloc[0], one.wording) for one in self._columns]
        else:
            facts = [
                {"Sample size": show(int(one.frame["n"].dropna().iloc[0]))} for one in self._columns
            ]
        names = dict.fromkeys(name for one in facts for name in one)
        return [
            [name, *[""] * (labels - 1), *(one.get(name, "") for one in facts)] for name in names
        ]

    def _paper(self) -> Page:
        terms = list(self._whole["term"].unique())
        own = {
            f"{one.heading}: ": [
                *[f"{_described(one)}."] * (not self._span),
                one.wording.quantity(list(one.frame["term"].unique())) + "."
                if one.wording.is_share
                else "",
                *one.wording.base_of_shares(one.labels, terms),
                "Standard errors are in parentheses.",
                *paper.footnotes(
                    self._whole if self._has_one_sample else one.frame.assign(n=None), one.wording
                ),
                one.wording.source(with_period=True),
            ]
            for one in self._columns
        }
        notes, sources = list[str](), list[str]()
        for line in dict.fromkeys(line for lines in own.values() for line in lines if line):
            whose = [name[:-2] for name, lines in own.items() if line in lines]
            is_general = len(whose) == len(own)
            if line != f"{self.title}.":
                (sources if line.startswith("Source:") else notes).append(
                    line if is_general else f"{listing(whose, len(whose))}: {line}"
                )
        if "p_value" in self._whole:
            notes.append(", ".join(f"{mark} p<{p}" for mark, p in reversed(_STARS.items())) + ".")
        return paper.with_mark_explained(
            Page(self.title, [("", self._cells())], notes, " ".join(sources))
        )

    def _page(self, notes: Sequence[str]) -> Page:
        page = self._paper()
        kept = [note for note in page.notes if notes or not note.endswith(self.notes)]
        return replace(page, notes=[" ".join(kept)])

    def _figure(self) -> Figure:
        from cedist.estimators.results.plots import plot_estimates

        series = f"{self._span} "  # unlike any variable's name
        parts = [one.frame.assign(**{series: one.heading}) for one in self._columns]
        page, frame = self._paper(), pd.concat(parts, ignore_index=True)
        design = dict.fromkeys(line for one in self._columns for line in one.wording.design())
        design |= dict.fromkeys(f"{_described(one)}." for one in self._columns)
        below = [line for line in page.notes if line.endswith(tuple(design))]
        title = f"{page.title}\n{' '.join([*below, page.source])}"
        labels = [*self._labels, series] if "term" in self._labels else ["term", *self._labels]
        if "term" not in self._labels and len(self._columns) > frame["term"].nunique():
            labels.append(series)
        if len(kinds := dict.fromkeys(one.wording.about.kind for one in self._columns)) > 1:
            raise CedistError(f"A {' and a '.join(kinds)} cannot share a plot. Plot each alone.")
        return plot_estimates(frame, labels, self._wording, title)


def groups_as_columns(part: Part, by: str) -> SideBySide:
    choices = [name for name in part.labels if name != "term"]
    terms, wording = list(part.frame["term"].unique()), part.wording
    wanted = "".join(by.upper().split())
    spellings = {"".join(name.upper().split()): name for name in part.labels}
    if "level" in choices and len(terms) == 1:
        spellings.setdefault("".join(terms[0].upper().split()), "level")
    if (key := spellings.get(wanted)) is None:
        remedy = f"It has {listing(choices)}." if choices else "Estimate with --by first."
        raise CedistError(f"--across: this result is not by {by}. {remedy}")
    groups = list(part.frame.groupby(key, sort=False, dropna=False))
    if len(groups) > _MOST_COLUMNS:
        raise CedistError(f"--across: {key} has {len(groups):,} groups, and {_MOST_COLUMNS} fit.")
    columns = []
    for _, rows in groups:
        first = rows.iloc[:1].to_dict("records")[0]
        heading = paper.label_cells(first, [key], terms, wording)[0]
        rows = rows.assign(term="") if key == "term" else rows
        columns.append(
            _Column(f"{key}={show_code(first[key])}", heading, rows, wording, part.labels)
        )
    labels = ["term", *(name for name in choices if name != key)]
    span, unit = wording.column(key, terms) or wording.quantity(terms), wording.common_unit(terms)
    return SideBySide(
        wording.heading(terms, False) + f" ({unit})" * bool(unit), columns, labels, wording, span
    )


def results_as_columns(parts: Mapping[str, Part]) -> SideBySide:
    shapes = {tuple(part.labels): name for name, part in parts.items()}
    if len(shapes) > 1:
        rows = (f"{name} has {listing(labels)}" for labels, name in shapes.items())
        raise CedistError(f"Results stand side by side only with like rows, but {listing(rows)}.")
    abouts = [part.wording.about for part in parts.values()]
    variables = _of_all(about.variables for about in abouts)
    codes = _of_all(about.value_labels for about in abouts)
    for part in parts.values():  # a name without labels there, as after a recode, has none here
        about, terms = part.wording.about, ":".join(part.frame["term"].unique())
        for name in [*part.labels, *_WHOLE_NAME.findall(terms)]:
            if name not in about.variables:
                variables.pop(name, None)
            if name not in about.value_labels:
                codes.pop(name, None)
    measure = abouts[0].measure if len({about.measure for about in abouts}) == 1 else "custom"
    wording = Wording(replace(abouts[0], variables=variables, value_labels=codes, measure=measure))
    columns = [
        _Column(name, name, part.frame, part.wording, part.labels) for name, part in parts.items()
    ]
    headings = set(map(_described, columns))
    title = headings.pop() if len(headings) == 1 else ""
    title = title or ("Regressions" if measure == "regression" else "Estimates")
    return SideBySide(title, columns, list(next(iter(shapes))), wording)


def _described(column: _Column) -> str:
    terms = list(column.frame["term"].unique())
    unit = column.wording.common_unit(terms)
    return column.wording.heading(terms, False) + f" ({unit})" * bool(unit)


def _of_all(labels: Iterable[Mapping[str, Mapping[str, str]]]) -> dict[str, dict[str, str]]:
    """A title, unit or code that differs between results shows each meaning."""
    whole: dict[str, dict[str, str]] = {}
    for one in labels:
        for name, texts in one.items():
            known = whole.setdefault(name, {})
            known |= {key: either(known.get(key), text or "-") for key, text in texts.items()}
    return {n: {key: text * (text != "-") for key, text in one.items()} for n, one in whole.items()}


def _marks(row: Mapping[str, Any]) -> str:
    p = row.get("p_value")
    stars = "" if p is None else next((mark for mark, most in _STARS.items() if p < most), "")
    return stars + paper.DOUBT * paper.has_doubt(row)
