"""`hotloop export-c`."""

from pathlib import Path

import click

from ..deployment.export_c import export_c
from . import options


@click.command("export-c")
@options.target_argument
@options.tuner_option
@click.option(
    "--name", default="controller", show_default=True, help="Begins the files' and functions' names."
)
@click.option("--precision", type=click.Choice(["double", "float"]), default="double", show_default=True)
@click.option("--control", metavar="SIGNAL", help="The signal to give as u.  [default: the plant's input]")
@options.out_option
def export_c_command(
    target: str, tuner: str | None, name: str, precision: str, control: str | None, out: Path
) -> None:
    """Write a loop's controller as C99."""
    header, source = export_c(options.load(target, tuner), out, name, precision=precision, control=control)
    options.echo(f"header   {header}\nsource   {source}")
