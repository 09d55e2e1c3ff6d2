"""The command that runs simulation grids."""

from typing import Any

import click

from cedist.cli.options import PLOTTING, RUNNING, WRITING, SectionedCommand
from cedist.cli.running import Output, on_cluster


@RUNNING
@PLOTTING
@WRITING
@click.command(cls=SectionedCommand)
@click.argument("grid", metavar="[GRID.toml]", required=False)
@click.option("--store", metavar="PATH", help="Save work here as it finishes, or resume it.")
def simulate(grid: str | None, store: str | None, **arguments: Any) -> None:
    """Simulate adaptive matrix sampling.

    With no file, this is Gonzalez and Eltinge's study on a synthetic population. In a grid file,
    each parameter that is a list is crossed with the others:

    \b
    iterations = 500
    estimators = ["available", "weighted", "option1", "option2", "multiple", "assisted"]
    assignment = ["equal", "adaptive"]
    correlation = [0.2, 0.5, 0.8]
    """
    from cedist import simulating

    output = Output(arguments)
    simulating.check_grid(grid)
    with on_cluster(arguments):
        output.show(simulating.simulate(grid, store))


COMMANDS = [simulate]
