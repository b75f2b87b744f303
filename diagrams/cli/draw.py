"""`hotloop draw`, which writes a picture of a loop or a page that describes it."""

from pathlib import Path
from typing import Any

import click

from ..drawing import draw, named_texts, picture_path
from . import options
from .model_files import ModelOptions, model_options


@click.command("draw")
@options.target_argument
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="A .svg, .png, .pdf, .tex, .dot or .mmd file, or .md for a page that describes the loop.",
)
@options.tuner_option
@options.supervised_option
@click.option("--equations", is_flag=True, help="Print each block's equation in its box.")
@click.option("--sizes", is_flag=True, help="Print each signal's size on its wire.")
@click.option("--highlight", multiple=True, metavar="BLOCK", help="Colour a block. Repeat it for more.")
@click.option("--theme", type=click.Choice(["light", "dark"]), default="light", show_default=True)
@click.option(
    "--depth", type=click.IntRange(min=0), help="How many levels of subsystems to open.  [default: all]"
)
@click.option("--label", multiple=True, metavar="NAME=TEXT", help="Text for a block, or an output's wire.")
@click.option("--symbol", multiple=True, metavar="OUTPUT=TEX", help="A wire's symbol, in the equations too.")
@click.option("--adaptation-arrow", is_flag=True, help="Draw a slanted arrow through the controller.")
@model_options
def draw_command(
    target: str,
    output: Path,
    tuner: str | None,
    supervised: bool,
    label: list[str],
    symbol: list[str],
    model: ModelOptions,
    **style: Any,
) -> None:
    """Draw a loop's block diagram."""
    diagram = options.load(target, tuner, supervised, model)
    draw(diagram, output, labels=named_texts(label), symbols=named_texts(symbol), **style)
    is_page = output.suffix.lower() == ".md"
    if is_page:
        options.echo(f"page     {output}")
    options.echo(f"diagram  {picture_path(output) if is_page else output}")
