"""The command that forms nonresponse adjustment cells."""

from typing import Any

import click

from cedist.cli import options
from cedist.cli.options import SectionedCommand, number_list
from cedist.cli.running import Output, opened
from cedist.errors import CedistError

_WROTE = {
    True: "Wrote hot-deck implicates from the cells {}.",
    False: "Wrote adjusted weights from the cells {}. Nonrespondents stay, with weight 0: to leave "
    "them out of n too, add --where 'ADJUSTMENT_FACTOR > 0'.",
}


def _numbers(context: click.Context, option: click.Parameter, text: str | None) -> list[float]:
    return [] if text is None else number_list(context, option, text)


@options.READING
@options.RUNNING
@options.PLOTTING
@options.WRITING
@options.SELECTING
@click.command(cls=SectionedCommand)
@click.argument("data")
@click.argument("variable", metavar="VAR")
@click.option("--responded", metavar="EXPR", help="Marks respondents. Default: VAR has a value.")
@click.option("--model", metavar="TERMS", help="Predictors, as 'AGE_REF + C(REGION)'.")
@click.option(
    "--k",
    metavar="K,K,...",
    default="3,4,5,6,10,15,20",
    show_default=True,
    callback=_numbers,
    help="Numbers of cells to try.",
)
@click.option(
    "--link",
    type=click.Choice(["logit", "probit", "linear"]),
    default="logit",
    show_default=True,
    help="Of the response model.",
)
@click.option("--item-model", metavar="TERMS", help="Predictors of VAR, if not --model's.")
@click.option("--model-by", metavar="VAR", multiple=True, help="Fit in each group. Repeatable.")
@click.option("--classes", metavar="VAR", multiple=True, help="Cells from classes. Repeatable.")
@click.option(
    "--split", metavar="K:CELLS", multiple=True, help="Halve cells, as 5:1,2. Repeatable."
)
@click.option("--cuts", metavar="P,P,...", callback=_numbers, help="Cells cut at these quantiles.")
@click.option("--level", metavar="P", default=0.95, show_default=True, help="Of the intervals.")
@click.option("--store", metavar="PATH", help="Write a store with adjusted weights.")
@click.option("--use", metavar="NAME", help="The store's cells, as item:5. Default: as suggested.")
@click.option("--hot-deck", is_flag=True, help="Store implicates of VAR, and keep the weights.")
@click.option("--imputations", metavar="M", type=int, help="Default: as in DATA, or 5.")
@click.option("--seed", metavar="N", type=int, help="Of the hot deck. Default: 0.")
@click.option("--overwrite", is_flag=True, help="Replace the store.")
def cells(data: str, store: str | None, hot_deck: bool, **arguments: Any) -> None:
    """Form nonresponse adjustment cells, and diagnose them.

    DATA is a store, or a file, folder or zip that is read on the fly.
    """
    output = Output(arguments)
    use, overwrite = arguments.pop("use"), arguments.pop("overwrite")
    drawing = {name: arguments.pop(name) for name in ("imputations", "seed")}
    drawing = {name: value for name, value in drawing.items() if value is not None}
    if drawing and not hot_deck:
        raise CedistError("--imputations and --seed belong to --hot-deck: add it.")
    if store is None and (use or overwrite or hot_deck):
        raise CedistError("--use, --hot-deck and --overwrite concern a new store: give --store.")
    with opened(data, arguments) as survey:
        result = survey.cells(**arguments)
        if store is not None:
            adjust = result.hot_deck if hot_deck else result.reweight
            adjust(use, store=store, overwrite=overwrite, **drawing)
            click.echo(_WROTE[hot_deck].format(use or result.suggested), err=True)
    output.show(result)


COMMANDS: list[click.Command] = [cells]
