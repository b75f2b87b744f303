"""`hotloop list`, which prints the first line of the docstring of each loop in the catalog."""

import click

from ..targets import CATALOG
from . import options


@click.command("list")
def list_command() -> None:
    """List the ready-made loops."""
    for name, build in CATALOG.items():
        summary = (build.__doc__ or "").partition("\n")[0]
        options.echo(f"{name:14}{summary}")
