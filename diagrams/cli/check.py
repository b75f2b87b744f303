"""`hotloop check`, which diagnoses a loop and can find its margins and test its endurance."""

import click

from ..diagnosis import diagnose
from ..results import DivergenceError
from ..simulation import simulate
from ..studies import endurance, margins
from ..wiring import default_steps
from . import options
from .model_files import ModelOptions, model_options


@click.command("check")
@options.target_argument
@options.tuner_option
@options.supervised_option
@click.option(
    "--steps", type=click.IntRange(min=1), help="Also run this many steps, to follow V and the excitation."
)
@click.option("--strict", is_flag=True, help="Exit with status 1 unless the theorem applies.")
@click.option(
    "--margins", "with_margins", is_flag=True, help="Also find how much delay, lag and gain error it stands."
)
@click.option(
    "--endurance",
    "with_endurance",
    is_flag=True,
    help="Also leave it running under hardships, and exit with status 1 if it fails.",
)
@model_options
def check_command(
    target: str,
    tuner: str | None,
    supervised: bool,
    steps: int | None,
    strict: bool,
    with_margins: bool,
    with_endurance: bool,
    model: ModelOptions,
) -> None:
    """Say which of the paper's assumptions a loop meets."""
    diagram = options.load(target, tuner, supervised, model)
    try:
        result = None if steps is None else simulate(diagram, steps)
    except DivergenceError as error:
        options.echo(f"The run blew up at step {error.step}, in {error.signal}.")
        result = error.result
    diagnosis = diagnose(diagram, result)
    options.echo(diagnosis)
    if with_margins:
        options.echo(f"\n{margins(diagram, steps or default_steps(diagram))}")
    has_failed = strict and not diagnosis.guaranteed
    if with_endurance:
        endured = endurance(diagram)
        options.echo(f"\n{endured}")
        has_failed = has_failed or not endured.passed
    if has_failed:
        raise click.exceptions.Exit(1)
