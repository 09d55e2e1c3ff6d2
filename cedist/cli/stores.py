"""The commands that make and describe stores."""

from typing import Any

import click

from cedist.cli.options import READING, RUNNING, WRITING, SectionedCommand
from cedist.cli.running import Output, on_cluster, opened


@READING
@RUNNING
@click.command(cls=SectionedCommand)
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option("--store", metavar="PATH", required=True, help="The store to write, as ce.zarr.")
@click.option("--append", is_flag=True, help="Add the files to the store.")
@click.option("--overwrite", is_flag=True, help="Replace the store.")
def ingest(sources: tuple[str, ...], **arguments: Any) -> None:
    """Read files, folders and zips into a store."""
    from cedist import opening

    with on_cluster(arguments):
        click.echo(opening.ingest(sources, **arguments))


@READING
@WRITING
@click.command(cls=SectionedCommand)
@click.argument("data")
@click.option("--search", metavar="TEXT", help="List the variables whose names hold this.")
def info(data: str, search: str | None, **arguments: Any) -> None:
    """Show the years, units, design and variables of DATA."""
    output = Output(arguments)
    with opened(data, arguments) as survey:
        output.show(survey.info(search))


@click.command()
@click.option("--folder", default="cedist-demo", show_default=True, help="Where to write.")
@click.option(
    "--units",
    type=click.IntRange(min=100),
    default=1500,
    show_default=True,
    help="In each quarter.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
def demo(folder: str, units: int, seed: int) -> None:
    """Try cedist on synthetic files, with no download."""
    from cedist.demo import run_demo

    for text in run_demo(folder, units, seed):
        click.echo(f"{text}\n")


COMMANDS = [demo, ingest, info]
