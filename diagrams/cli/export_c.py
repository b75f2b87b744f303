"""`hotloop export-c`."""

import re
from pathlib import Path

import click

from ..deployment.export_c import export_c
from ..wiring.wires import WiringError
from . import options


@click.command("export-c")
@options.target_argument
@options.tuner_option
@click.option(
    "--name", default="controller", show_default=True, help="Begins the files' and functions' names."
)
@click.option("--precision", type=click.Choice(["double", "float"]), default="double", show_default=True)
@click.option(
    "--plant", multiple=True, metavar="BLOCK", help="A physical block or subsystem. Repeat it for a cascade."
)
@click.option("--command", multiple=True, metavar="BLOCK", help="A block that gives r. It may be repeated.")
@click.option(
    "--control",
    multiple=True,
    metavar="SIGNAL",
    help="The signal to give as u.  [default: the plant's input]",
)
@click.option("--keep", multiple=True, metavar="BLOCK", help="A block that only looks physical.")
@options.out_option
def export_c_command(
    target: str,
    tuner: str | None,
    name: str,
    precision: str,
    plant: tuple[str, ...],
    command: tuple[str, ...],
    control: tuple[str, ...],
    keep: tuple[str, ...],
    out: Path,
) -> None:
    """Write a loop's controller as C99."""
    diagram = options.load(target, tuner)
    try:
        header, source = export_c(
            diagram,
            out,
            name,
            precision=precision,
            plant=plant or None,
            command=command or None,
            control=control or None,
            keep=keep,
        )
    except WiringError as error:
        if re.search(r"\b(plant|command|control|keep)=", str(error)):
            raise WiringError(f"{error}. Here each name is an option, as in --plant A --plant B") from None
        raise
    options.echo(f"header   {header}\nsource   {source}")
