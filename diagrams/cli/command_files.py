"""A loop's command from a CSV file, for `hotloop run --command`."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click

from hotloop.blocks import Samples

from ..deployment.cut import command_of
from ..wiring.diagram import Diagram, network_of
from ..wiring.network import owner_of
from .flags import spoken_as_flags


class CommandOptions(NamedTuple):
    """How to read the file. None leaves a choice to the file."""

    time: str | None
    columns: tuple[str, ...]
    unit: str | None
    start: str | None
    decimal: str | None


_OPTIONS = [
    click.option(
        "--command",
        type=click.Path(dir_okay=False, path_type=Path),
        help="A CSV file to take the command from.",
    ),
    click.option("--time", metavar="COLUMN", help="Its time's heading or index from 0, or none."),
    click.option("--columns", multiple=True, metavar="A,B", help="Its channels' headings or indices."),
    click.option("--unit", metavar="s|ms|us|ns|min|h|d", help="Its time's unit."),
    click.option("--start", metavar="TIME", help="The time of step 0 as the file writes it, or first."),
    click.option("--decimal", type=click.Choice([".", ","]), help="Its decimal mark, if that is ambiguous."),
]


def command_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command --command and the fields of `CommandOptions`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def commanded(diagram: Diagram, path: Path | None, options: CommandOptions, steps: int | None) -> Diagram:
    """The diagram with the file's command, if there is a file."""
    if path is None:
        # --decimal alone has always been allowed.
        if given := [name for name, value in options._asdict().items() if value and name != "decimal"]:
            raise ValueError(f"--{given[0]} is for a command file: pass --command FILE")
        return diagram
    signal = command_of(network_of(diagram))
    # A comma within brackets, as in theta[0,2], is part of a heading.
    columns = [name.strip() for each in options.columns for name in re.split(r",(?![^(\[]*[)\]])", each)]
    with spoken_as_flags(**{name: name for name in options._fields}):
        samples = Samples.from_csv(
            path,
            diagram[owner_of(signal)].dt,  # the command may run slower than its diagram
            time=False if options.time in ("none", "None", "False") else options.time,
            columns=columns or None,
            unit=options.unit,
            start=options.start,
            channels=network_of(diagram).shape(signal)[0],
            duration=None if steps is None else steps * diagram.dt,
            decimal=options.decimal,
        )
    replaced = diagram.replace(owner_of(signal), samples)
    replaced.duration = None
    return replaced
