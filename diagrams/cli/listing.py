"""`hotloop list`, which prints the first line of the docstring of each loop in the catalog."""

import click

from ..support.tables import aligned
from ..targets import CATALOG
from . import options


@click.command("list")
def list_command() -> None:
    """List the ready-made loops."""
    rows = [(name, (build.__doc__ or "").partition("\n")[0]) for name, build in CATALOG.items()]
    for line in aligned(rows, "<<"):
        options.echo(line)
