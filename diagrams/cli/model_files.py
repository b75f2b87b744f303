"""Building a default loop around a model file, so that `hotloop run FILE.mat` needs no script."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from hotloop.blocks import Plant, Square
from hotloop.blocks.numerics.linear import spectral_radius

from ..design import adaptive_loop, first_trackable
from ..files import Model, load_model
from ..wiring import Diagram, choices_of
from .flags import arguments_as_flags, with_group

SUFFIXES = (".mat", ".npz")


class ModelOptions(NamedTuple):
    """The options that say how to build a loop from a model file. None leaves a choice to the model."""

    dt: float | None = None
    continuous: bool | None = None
    bandwidth: float | None = None
    track: tuple[int, ...] = ()
    measure: Any = None
    system: str | None = None
    position: int | None = None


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
    click.option("--system", help="For a file of several models: the object, struct or state matrix."),
    click.option("--index", "position", type=click.IntRange(min=0), help="For an array of models, from 0."),
]


def model_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the model options to a click command. It receives them as one `ModelOptions`, named `model`."""
    return with_group(command, _OPTIONS, ModelOptions, "model")


def loop_for(path: Path, options: ModelOptions, supervised: bool = False) -> Diagram:
    """Return an `adaptive_loop` whose plant is the file's model, and whose command is a unit square wave.

    The choices that were made for the user are noted on the loop, and `hotloop run` prints them.
    """
    with arguments_as_flags(system="system", A="system", index="index"):
        model = load_model(path, system=options.system, index=options.position)
    notes = []
    continuous = options.continuous
    if model.dt is None and continuous is None:
        continuous = _is_continuous(model, path)
        notes.append("the file has no sample time, and the model could only be continuous")
    dt = options.dt or _sample_time(model, continuous, path)
    nominal = Plant.from_system(replace(model, delay=None), dt, continuous=continuous)
    C = np.eye(len(model.A)) if model.C is None else model.C
    rows = list(options.track) or first_trackable(nominal.A, nominal.B, C)
    if not rows or max(rows) >= len(C):
        raise ValueError(
            f"{path}: --track must name some of {len(C)} output(s) that a constant control can hold, found "
            f"{rows}"
        )
    if model.D is not None and model.D[rows].any():
        raise ValueError(f"{path}: the model must be strictly proper, found D = {model.D.tolist()}")
    if model.D is not None and model.D.any():
        direct = model.D.any(axis=1)
        y_trim = None if model.y_trim is None else np.ravel(model.y_trim)[~direct]
        units = {name: unit for name, unit in (model.units or {}).items() if name != "y"}
        model = replace(model, C=C[~direct], D=None, y_trim=y_trim, units=units)
        notes.append(f"outputs {np.flatnonzero(direct).tolist()} are left out, since their D isn't zero")
    notes.append(
        f"it tracks {'state' if model.C is None else 'output'} {', '.join(map(str, rows))} of {len(C)}"
    )

    def loop_with(command: Square) -> Diagram:
        return adaptive_loop(
            model,
            command,
            dt=dt,
            continuous=continuous,
            bandwidth=options.bandwidth,
            track=C[rows],
            measure=options.measure or "state",
            supervised=supervised,
        )

    # The loop is built twice. The first gives the default duration, and the wave gets two periods within it.
    # With several outputs, the waves are staggered.
    amplitudes = np.ones(len(rows))
    first = loop_with(Square(amplitudes))
    period = (first.duration or 1) / 2
    delays = np.arange(len(rows)) * period / 2 / len(rows)
    trim = first.signals["command.r"].trim
    wave = Square(amplitudes, period, delay=delays)
    loop = loop_with(wave.with_arguments(offset=list(trim)) if trim else wave)
    if model.delay is not None:
        owner = "actuator" if "actuator" in loop.blocks else "plant"
        notes.insert(-1, f"its delay of {model.delay.tolist()} s is the {owner}'s")
    if "plant" in choices_of(loop):  # the operating point
        notes.append(choices_of(loop)["plant"])
    choices_of(loop)["plant"] = f"the model itself; {'; '.join(notes)}"
    return loop


def _is_continuous(model: Model, path: Path) -> bool:
    """Return True if a pole's real part is −1.5 or less, which no sensible discrete model has.

    Otherwise the model could be either, so raise ValueError and ask the user.
    """
    poles = np.linalg.eigvals(model.A).real
    if poles.min() > -1.5:
        raise ValueError(
            f"{path} doesn't say whether its model is continuous: pass --continuous or --discrete"
        )
    return True


def _sample_time(model: Model, continuous: bool | None, path: Path) -> float:
    """Return the sample time to use without --dt: the model's own, or one chosen for a continuous model.

    The choice is the largest power of ten up to 0.15 / (A's spectral radius), or 0.01 if that radius is 0. It
    is divided by up to 100 if that makes the delay a whole number of steps. Raise ValueError for a discrete
    model with no sample time.
    """
    if model.dt is True or (model.dt is None and not continuous):
        raise ValueError(f"{path} has a discrete model with no sample time: pass --dt")
    if model.dt:
        return model.dt
    # Take a power of ten that is well below the fastest time constant.
    dt = float(10 ** np.floor(np.log10(0.15 / (spectral_radius(model.A) or 10))))
    if model.delay is None:
        return dt
    # Shorten it, if that makes the delay a whole number of steps.
    for parts in (1, 2, 5, 10, 20, 50, 100):
        shorter = dt / parts
        if np.allclose(model.delay, (model.delay / shorter).round() * shorter):
            return shorter
    return dt
