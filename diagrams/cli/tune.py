"""`hotloop tune`, which searches for a loop's best arguments and can write the result as a script."""

from pathlib import Path
from typing import Any

import click

from ..results import RMS, Deviation, Peak
from ..scripting import to_python
from ..studies import tune
from ..wiring import Diagram, default_steps
from . import options
from .model_files import ModelOptions, model_options

_METRICS = {"rms": RMS, "peak": Peak}
_USUAL_RANGES = {"gamma": (0.02, 8.0), "beta": (0.02, 1.98)}


@click.command("tune")
@options.target_argument
@options.tuner_option
@options.supervised_option
@click.option(
    "--range",
    "ranges",
    type=(str, float, float),
    multiple=True,
    metavar="KEY LOW HIGH",
    help="An argument to search, such as tuner.smoothing 0.01 1. By default the tuner's gains.",
)
@click.option("--delay", type=float, help="A delay in seconds that the loop must stand.")
@click.option("--lag", type=float, help="A lag in seconds that the loop must stand.")
@click.option("--gain", type=(float, float), metavar="LOW HIGH", help="Input gains that the loop must stand.")
@click.option(
    "--metric", type=click.Choice(list(_METRICS)), default="rms", show_default=True, help="Of the deviation."
)
@click.option("--uncertified", is_flag=True, help="Also search gains that no proof covers.")
@click.option("--steps", type=click.IntRange(min=1), help="The last step of each run.")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Picks the search.")
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="A .py file for the tuned loop."
)
@model_options
def tune_command(
    target: str,
    tuner: str | None,
    supervised: bool,
    ranges: tuple[tuple[str, float, float], ...],
    metric: str,
    uncertified: bool,
    steps: int | None,
    seed: int,
    output: Path | None,
    model: ModelOptions,
    **margins: Any,
) -> None:
    """Search for the arguments that keep the plant nearest to its designed response."""
    if output is not None and (output.suffix != ".py" or not output.parent.is_dir()):
        raise ValueError(f"--output must be a .py file in a folder that exists, found {output}")
    if output is not None and output.resolve() == Path(target.rpartition(".py")[0] + ".py").resolve():
        raise ValueError(f"{output} is the target, which would be lost; choose another --output")
    bounds = {key: (low, high) for key, low, high in ranges}
    if len(bounds) < len(ranges):
        raise ValueError("each key may have only one --range")
    diagram = options.load(target, tuner, supervised, model)
    found = tune(
        diagram,
        bounds or _default_ranges(diagram),
        steps=steps or default_steps(diagram),
        metric=_METRICS[metric](Deviation()),
        require={kind: size for kind, size in margins.items() if size is not None} or None,
        certified=not uncertified,
        seed=seed,
    )
    options.echo(found)
    if output is not None:
        to_python(found.loop, output)
        options.echo(f"loop     {output}")


def _default_ranges(diagram: Diagram) -> dict[str, tuple[float, float]]:
    """Return the ranges to search without --range: the gamma and beta of every tuner that has them."""
    ranges = {
        f"{name}.{gain}": bounds
        for name, block in options.tuners_of(diagram).items()
        for gain, bounds in _USUAL_RANGES.items()
        if gain in block.arguments
    }
    if not ranges:
        raise ValueError("the loop has no tuner with a gamma; say what to search with --range KEY LOW HIGH")
    return ranges
