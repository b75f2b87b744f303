"""`hotloop export-c`, which writes a loop's controller as C."""

import re
from pathlib import Path

import click

from ..deployment import export_c
from ..network import WiringError
from . import options
from .model_files import SUFFIXES, ModelOptions, model_options


@click.command("export-c")
@options.target_argument
@options.tuner_option
@options.supervised_option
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
@click.option("--rig", is_flag=True, help="Add the applied control, a switch for adaptation, and more.")
@click.option(
    "--tunable", multiple=True, metavar="BLOCK.ARGUMENT", help="Keep it in a struct. It may be repeated."
)
@click.option("--x-trim", metavar="NUMBERS", help="x at the operating point, with commas between.")
@click.option("--r-trim", metavar="NUMBERS", help="r there.")
@click.option("--u-trim", metavar="NUMBERS", help="u there.")
@model_options
@options.out_option
def export_c_command(
    target: str,
    tuner: str | None,
    supervised: bool,
    name: str,
    precision: str,
    plant: tuple[str, ...],
    command: tuple[str, ...],
    control: tuple[str, ...],
    keep: tuple[str, ...],
    rig: bool,
    tunable: tuple[str, ...],
    x_trim: str | None,
    r_trim: str | None,
    u_trim: str | None,
    model: ModelOptions,
    out: Path,
) -> None:
    """Write a loop's controller as C99."""
    diagram = options.load(target, tuner, supervised, model)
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
            rig=rig,
            tunable=tunable,
            x_trim=_numbers(x_trim, "--x-trim"),
            r_trim=_numbers(r_trim, "--r-trim"),
            u_trim=_numbers(u_trim, "--u-trim"),
        )
    except WiringError as error:
        if re.search(r"\b(plant|command|control|keep)=", str(error)):
            raise WiringError(f"{error}. Here each name is an option, as in --plant A --plant B") from None
        raise
    if Path(target).suffix.lower() in SUFFIXES:  # the user may not know which sample time was chosen
        options.echo(f"step     every {diagram.dt:g} s")
    options.echo(f"header   {header}\nsource   {source}")


def _numbers(text: str | None, option: str) -> list[float] | None:
    """Parse an option's comma-separated numbers. Return None if the option wasn't given."""
    try:
        return None if text is None else [float(each) for each in text.split(",")]
    except ValueError:
        raise ValueError(f"{option} must be numbers with commas between, found {text!r}") from None
