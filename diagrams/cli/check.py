"""`hotloop check`, which diagnoses a loop and can find its margins and test its endurance."""

import click

from ..compiler import TraceError
from ..diagnosis import diagnose
from ..results import DivergenceError, Result
from ..simulation import simulate
from ..studies import endurance, margins
from ..wiring import Diagram, default_steps
from . import options
from .model_files import ModelOptions, model_options

_MOST_STEPS_UNASKED = 200_000


@click.command("check")
@options.target_argument
@options.tuner_option
@options.supervised_option
@click.option("--steps", type=click.IntRange(min=1), help="Run this many steps, in place of its duration.")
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
    """Run a loop, and say how it does and which of the paper's assumptions it meets."""
    diagram = options.load(target, tuner, supervised, model)
    result = _run(diagram, steps)
    diagnosis = diagnose(diagram, result)
    options.echo(diagnosis)
    if with_margins:
        options.echo(f"\n{margins(diagram, steps or default_steps(diagram))}")
    # A run that wasn't asked for has no say in the exit status.
    has_failed = strict and not (diagnose(diagram) if steps is None else diagnosis).guaranteed
    if with_endurance:
        endured = endurance(diagram)
        options.echo(f"\n{endured}")
        has_failed = has_failed or not endured.passed
    if has_failed:
        raise click.exceptions.Exit(1)


def _run(diagram: Diagram, steps: int | None) -> Result | None:
    """Return a run of the diagram, as far as it stays finite.

    Without `steps` the run must be quick, so return None if the diagram can't be compiled.
    """
    try:
        if steps is None:
            return simulate(diagram, min(default_steps(diagram), _MOST_STEPS_UNASKED), engine="compiled")
        return simulate(diagram, steps)
    except DivergenceError as error:
        options.echo(f"The run blew up at step {error.step}, in {error.signal}.")
        return error.result
    except TraceError:
        return None
