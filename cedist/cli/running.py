"""What happens around a command: the cluster, opening the data, and showing the result."""

import contextlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from cedist.cli.options import PLOTTING, READING, RUNNING, SELECTING, WRITING
from cedist.errors import CedistError
from cedist.report.endings import check_plot_path, format_of

if TYPE_CHECKING:
    from cedist.report.result import Result
    from cedist.survey import Survey


def on_cluster(arguments: dict[str, Any]) -> contextlib.AbstractContextManager[None]:
    from cedist.engine.cluster import cluster

    return cluster(**RUNNING.take(arguments))


@contextlib.contextmanager
def opened(data: str, arguments: dict[str, Any]) -> Iterator["Survey"]:
    """DATA with the selecting options applied, on the cluster that was asked for."""
    from cedist import analysis, opening

    with on_cluster(arguments):
        survey = opening.open(data, **READING.take(arguments))
        yield analysis.select(survey, **SELECTING.take(arguments))


class Output:
    """Takes the output options, and checks them before any work is done."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        chosen = WRITING.take(arguments) | PLOTTING.take(arguments)
        self.path, self.plot = chosen.get("output"), chosen.get("plot")
        self.format = chosen.get("format") or "table"
        if self.path:
            self.format = format_of(self.path, chosen["format"])
        elif self.format == "xlsx":
            raise CedistError("A workbook needs a file: give --output NAME.xlsx.")
        if self.plot:
            check_plot_path(self.plot)

    def show(self, result: "Result") -> None:
        if self.path:
            result.write(self.path, self.format)
        else:
            # Notes that were warnings have gone to standard error already.
            sys.stdout.buffer.write(result._bytes(self.format, with_warnings=False))
            sys.stdout.flush()
        if self.plot:
            import matplotlib

            matplotlib.use("agg")
            result.plot(self.plot)
