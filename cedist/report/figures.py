"""The look that all plots share."""

import contextlib
import math
import sys
import textwrap
from typing import Any

import matplotlib
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "grid.color": "#e6e6e6",
    "font.size": 9,
    "legend.frameon": False,
    "savefig.dpi": 150,
    "text.parse_math": False,  # labels hold dollar signs
}


def figure_style() -> contextlib.AbstractContextManager[None]:
    return matplotlib.rc_context(_STYLE)


def panels(
    count: int,
    title: str,
    *,
    columns: int = 3,
    width: float = 3.8,
    height: float = 3.2,
    **share: Any,
) -> tuple[Figure, list[Axes]]:
    """Small multiples under a title, whose first line is bold."""
    columns = 2 if count == 4 else min(count, columns)
    rows = math.ceil(count / columns)
    size = (max(6.4, width * columns), height * rows + 0.8)
    figure, grid = pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **share
    )
    if "ipykernel" in sys.modules:
        pyplot.close(figure)  # a notebook shows what is returned, and would show it twice
    for unused in grid.flat[count:]:
        unused.remove()
    first, _, rest = title.partition("\n")
    figure.suptitle(textwrap.fill(first, int(size[0] * 11)), fontsize=11, fontweight="bold")
    if rest:
        figure.supxlabel(
            textwrap.fill(rest.replace("\n", "; "), int(size[0] * 16)), fontsize=8, color="#555555"
        )
    return figure, list(grid.flat[:count])


def plain_numbers(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))


def _tick(value: float) -> str:
    for size, word in ((1e12, "tn"), (1e9, "bn"), (1e6, "m")):
        if abs(value) >= size:
            return f"{value / size:,.6g}{word}"
    return f"{value:z,.7g}"
