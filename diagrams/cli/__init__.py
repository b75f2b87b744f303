"""The `hotloop` command. Each subcommand has its own module, and its docstring is its `--help` text."""

import io
import sys
from typing import Any

import click
import matplotlib

from hotloop.blocks.core.printing import printable
from hotloop.blocks.core.version import __version__

from ..targets import error_message
from .check import check_command
from .design import design_command
from .draw import draw_command
from .explore import explore_command
from .export_c import export_c_command
from .listing import list_command
from .run import run_command
from .study import study_command
from .tune import tune_command


class _GroupWithoutTracebacks(click.Group):
    """A group of commands that reports any exception as one message, without a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except Exception as error:
            raise click.ClickException(printable(error_message(error), sys.stderr)) from error


@click.group(
    cls=_GroupWithoutTracebacks,
    commands=[
        list_command,
        design_command,
        run_command,
        explore_command,
        draw_command,
        study_command,
        check_command,
        tune_command,
        export_c_command,
    ],
)
@click.version_option(__version__, prog_name="hotloop")
def main() -> None:
    """Model-reference adaptive control as block diagrams.

    TARGET is a name from `hotloop list`, file.py[:name] for a diagram of your own, or a model's .mat file.
    """
    matplotlib.use("agg")  # figures go to files, so no display is needed
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's script may print any character
