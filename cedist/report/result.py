"""What every result can do: print, give a DataFrame, write a file and plot."""

from __future__ import annotations

import io
import shutil
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cedist.errors import CedistError, listing
from cedist.lazy import pd
from cedist.report import html, records, workbook
from cedist.report.endings import check_plot_path, format_of
from cedist.report.latex import latex
from cedist.report.markdown import markdown
from cedist.report.sheet import Page, Sheet
from cedist.report.text import text
from cedist.store.folder import PathLike
from cedist.store.outputs import check_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_IN_A_PREVIEW = 60


class Result:
    """One or more tables, with a title and the notes that a reader should see."""

    # Lines under the table that explain it, and are no warning.
    _legend: tuple[str, ...] = ()
    _source = ""

    def __init__(self, title: str, notes: Sequence[str] = (), **sheets: Sheet) -> None:
        self.title, self.notes = title, tuple(notes)
        self._given_sheets = sheets

    def to_frame(self, table: str | None = None) -> pd.DataFrame:
        """The first table, or the one named."""
        sheets = self._sheets()
        if table is not None and table not in sheets:
            raise CedistError(f"This result has the tables {listing(sheets)}, and no {table!r}.")
        return sheets[table or next(iter(sheets))].frame.copy()

    def write(self, path: PathLike, format: str | None = None) -> None:
        """Write a .txt, .csv, .json, .html, .xlsx, .tex (LaTeX) or .md (Markdown) file."""
        write_file(path, rendered(self, format_of(path, format)))

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the result, and save it if a path is given (.png, .svg or .pdf)."""
        from matplotlib import pyplot

        from cedist.report.figures import figure_style

        ending = None if path is None else check_plot_path(path)
        with figure_style():
            figure = self._figure()
            if path is not None:
                picture = io.BytesIO()
                figure.savefig(picture, format=ending)
                write_file(path, picture.getvalue())
                pyplot.close(figure)  # or a loop that saves plots would keep them all
        return figure

    def __str__(self) -> str:
        return text(self._page(self.notes), terminal_width())

    def __repr__(self) -> str:
        return text(self._page(self.notes).preview(_ROWS_IN_A_PREVIEW), terminal_width())

    def _repr_html_(self) -> str:
        return html.fragment(self._page(self.notes).preview(_ROWS_IN_A_PREVIEW))

    def _page(self, notes: Sequence[str]) -> Page:
        """For work at a screen."""
        filled = [sheet for sheet in self._sheets().values() if sheet.has_rows]
        tables = [(sheet.heading, sheet.grid()) for sheet in filled]
        return Page(self.title, tables, (*notes, *self._legend), self._source)

    def _paper(self) -> Page:
        """For print."""
        page = self._page(self.notes)
        first, *rest = page.title.splitlines()
        about = [f"{line[:1].upper()}{line[1:]}." for line in rest]
        filled = [sheet for sheet in self._sheets().values() if sheet.has_rows]
        tables = [(sheet.heading, sheet.paper_grid()) for sheet in filled]
        return Page(first, tables, [*about, *page.notes], page.source)

    def _sheets(self) -> dict[str, Sheet]:
        return self._given_sheets

    def _figure(self) -> Figure:
        raise CedistError("This result has no plot.")

    def _workbook(self) -> bytes:
        return workbook.workbook(self._sheets(), self._page(self.notes), self._paper())


def rendered(result: Result, format: str, *, to_terminal: bool = False) -> bytes:
    """A terminal has had the notes already, as warnings."""
    match format:
        case "xlsx":
            return result._workbook()
        case "html":
            return html.document(result._page(result.notes)).encode()
        case "latex" | "markdown":
            return (latex if format == "latex" else markdown)(result._paper()).encode()
        case "table" if to_terminal:
            return f"{text(result._page(()), terminal_width())}\n".encode()
        case "table":
            return f"{text(result._page(result.notes))}\n".encode()
    return (records.csv if format == "csv" else records.json)(result._sheets()).encode()


def terminal_width() -> int:
    return shutil.get_terminal_size().columns


def write_file(path: PathLike, data: bytes) -> None:
    file = check_output(path)
    try:
        file.parent.write(file.name, data)
    except (IsADirectoryError, NotADirectoryError, FileExistsError, PermissionError) as error:
        raise CedistError(f"Cannot write {file}: {error.strerror}.") from None
