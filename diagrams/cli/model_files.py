"""A loop for a model's file, so that `hotloop run FILE.mat` needs no script."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from hotloop.blocks import Plant, Square
from hotloop.blocks.numerics.linear import spectral_radius

from ..design.adaptive_loop import adaptive_loop
from ..design.response import first_trackable
from ..files.models import Model, load_model
from ..wiring.diagram import Diagram

SUFFIXES = (".mat", ".npz")


class ModelOptions(NamedTuple):
    """How to make a loop of a model. None leaves a choice to the model."""

    dt: float | None = None
    continuous: bool | None = None
    bandwidth: float | None = None
    track: tuple[int, ...] = ()
    measure: Any = None


_OPTIONS = [
    click.option(
        "--dt", type=click.FloatRange(min=0, min_open=True), help="For a model: the sample time in seconds."
    ),
    click.option("--continuous/--discrete", default=None, help="For a model whose file doesn't say."),
    click.option("--bandwidth", type=click.FloatRange(min=0, min_open=True), help="For a model: in rad/s."),
    click.option(
        "--track",
        type=click.IntRange(min=0),
        multiple=True,
        metavar="ROW",
        help="For a model: an output to track, from 0. Repeatable.  [default: the first that can be]",
    ),
    click.option("--measure", type=click.Choice(["state", "output"]), help="For a model.  [default: state]"),
]


def model_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the fields of `ModelOptions`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def loop_for(path: Path, options: ModelOptions) -> Diagram:
    """`adaptive_loop` around the model itself, with a unit square wave as its command."""
    model, notes = load_model(path), []
    continuous = options.continuous
    if model.dt is None and continuous is None:
        continuous = _is_continuous(model, path)
        notes.append("the file has no sample time, and the model could only be continuous")
    dt = options.dt or _sample_time(model, continuous, path)
    nominal = Plant.from_system(model, dt, continuous=continuous)
    C = np.eye(len(model.A)) if model.C is None else model.C
    rows = list(options.track) or first_trackable(nominal.A, nominal.B, C)
    if not rows or max(rows) >= len(C):
        raise ValueError(
            f"{path}: --track must name some of {len(C)} output(s) that a constant control can hold, found "
            f"{rows}"
        )
    if model.D is not None and np.broadcast_to(model.D.any(axis=-1), len(C))[rows].any():
        raise ValueError(f"{path}: the model must be strictly proper, found D = {model.D.tolist()}")
    notes.append(
        f"it tracks {'state' if model.C is None else 'output'} {', '.join(map(str, rows))} of {len(C)}"
    )

    def around(command: Square) -> Diagram:
        return adaptive_loop(
            replace(model, D=None),
            command,
            dt=dt,
            continuous=continuous,
            bandwidth=options.bandwidth,
            track=C[rows],
            measure=options.measure or "state",
        )

    period = (around(Square(np.ones(len(rows)))).duration or 1) / 2
    loop = around(Square(np.ones(len(rows)), period, delay=np.arange(len(rows)) * period / 2 / len(rows)))
    loop._choices["plant"] = f"the model itself; {'; '.join(notes)}"
    return loop


def _is_continuous(model: Model, path: Path) -> bool:
    """Only where there is one reading: no discrete model has a pole far to the left of −1."""
    poles = np.linalg.eigvals(model.A).real
    if poles.min() > -1.5:
        raise ValueError(
            f"{path} doesn't say whether its model is continuous: pass --continuous or --discrete"
        )
    return True


def _sample_time(model: Model, continuous: bool | None, path: Path) -> float:
    if model.dt is True or (model.dt is None and not continuous):
        raise ValueError(f"{path} has a discrete model with no sample time: pass --dt")
    # For a continuous one, a power of ten well below its fastest time constant.
    return model.dt or float(10 ** np.floor(np.log10(0.15 / (spectral_radius(model.A) or 10))))
