"""Designing a default loop from a logged test, as a script that the user can keep and edit.

The script is the only description of the design. It is written in three parts, which load the log, fit the
model and build the loop. Each part is run as soon as it is written, since the next depends on its result.
"""

import json
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from hotloop.blocks import Step
from hotloop.blocks.core.names import suggestion
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.linear import pole_frequencies

from ..design import adaptive_loop
from ..files import Log
from ..identification import Fit
from ..wiring import Diagram
from .flags import arguments_as_flags, with_group

_HEADROOM = 0.4  # The set-points use this share of the control's room, so half the gain still reaches them.
_PERIOD = 14  # of the set-points' square wave, in lags of the designed response
_PERIODS = 1.9  # in a run, which then ends just before a step
_SPEED_UP, _FASTEST = 5, 0.12  # a chosen bandwidth times the plant's lag, and its limit in radians a step
_STEPS_IN_A_LAG = 100  # A log that is sampled faster than this gets a slower controller.

_HEADING = '''\
"""A supervised adaptive loop for a logged plant. Edit it, and pass it to any hotloop command."""

{imports}from pathlib import Path

from hotloop.blocks import {blocks}
from hotloop.diagrams import adaptive_loop, fit_model, load_log

'''
_NARROWING = """\
# The inputs that the controller drives. The others stay at their operating point.
driven = slice({driven})
model = replace(
    fit,
    B=fit.B[:, driven],
    D=fit.D[:, driven],
    delay=fit.delay[driven],
    u_trim=fit.u_trim[driven],
    inputs=fit.inputs[driven],
    gain=fit.gain[:, driven],
)

"""


class LogOptions(NamedTuple):
    """The options that say how to read a log, fit a model to it and limit the control."""

    u: tuple[str, ...] = ()
    y: tuple[str, ...] = ()
    also: tuple[str, ...] = ()
    limits: tuple[tuple[float, float], ...] = ()
    setpoints: tuple[tuple[float, float], ...] = ()
    log_dt: float | None = None
    time: str | None = None
    unit: str | None = None
    variable: str | None = None
    decimal: str | None = None
    poles: int | None = None
    zeros: int | None = None
    delay: float | None = None
    integrating: bool | None = None


_RANGE: dict[str, Any] = {"type": (float, float), "multiple": True, "metavar": "LOW HIGH"}
_OPTIONS = [
    click.option(
        "--u", multiple=True, metavar="COLUMN", help="The log's input, by name or index. Repeatable."
    ),
    click.option("--y", multiple=True, metavar="COLUMN", help="The log's output to control. Repeatable."),
    click.option(
        "--also", multiple=True, metavar="COLUMN", help="An input to fit, but not to drive. Repeatable."
    ),
    click.option("--limits", **_RANGE, help="The actuator's limits: once for all inputs, or once for each."),
    click.option("--setpoints", **_RANGE, help="The set-points to test with.  [default: near the log's]"),
    click.option("--log-dt", type=float, help="For a log with no times: its sample time in seconds."),
    click.option("--time", metavar="COLUMN", help="The log's column of times, or none."),
    click.option("--unit", help="The unit of the log's times, such as ms."),
    click.option("--variable", help="For a .mat file of several logs: the one to read."),
    click.option("--decimal", help="The log's decimal mark."),
    click.option("--poles", type=int, help="The model's number of poles.  [default: the fit chooses]"),
    click.option("--zeros", type=int, help="Its number of zeros."),
    click.option("--delay", type=float, help="Its dead time in seconds, if you know it."),
    click.option("--integrating/--no-integrating", default=None, help="Whether its output integrates."),
]


def log_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the log options to a click command. It receives them as one `LogOptions`, named `logged`."""
    return with_group(command, _OPTIONS, LogOptions, "logged")


class LogDesign(NamedTuple):
    """A script, and what it makes."""

    script: str
    log: Log
    fit: Fit
    model: Fit  # the fit without the inputs that the controller doesn't drive
    loop: Diagram
    is_poor: bool  # whether `fit_model` warned against its model

    def fleet(self, n: int) -> dict[str, Array]:
        """Return `Fit.fleet` for the loop's plant."""
        driven = len(self.model.inputs)
        plants = self.fit.fleet(n)
        return plants | {key: plants[key][..., :driven] for key in plants.keys() & {"plant.B", "plant.delay"}}


def design_from_log(
    path: Path, options: LogOptions, dt: float | None, bandwidth: float | None, folder: Path
) -> LogDesign:
    """Return the design for a log, with a script that finds the log from `folder`. Warnings are printed."""
    parts, names = [], {"__file__": str(folder / "loop.py")}

    def run(text: str) -> dict[str, Any]:
        parts.append(text)
        exec(text, names)
        return names

    imports = "from dataclasses import replace\n" if options.also else ""
    run(_HEADING.format(imports=imports, blocks="Actuator, Square" if options.limits else "Square"))
    with arguments_as_flags(dt="log-dt", time="time", unit="unit", variable="variable", decimal="decimal"):
        log = run(_loading(path, options, folder))["log"]
    if not (options.u and options.y):
        raise ValueError(f"say which signals are the plant's input and output, with --u and --y.\n{log!r}")
    u, y, also = (
        _columns(log, options.u, "--u"),
        _columns(log, options.y, "--y"),
        _columns(log, options.also, "--also"),
    )
    if len(u) < len(y):
        raise ValueError(f"{len(y)} outputs need at least as many inputs, found {len(u)}; add --u")
    limits, setpoints = _ranges(options.limits, u, "--limits"), _ranges(options.setpoints, y, "--setpoints")

    chosen = {
        "poles": options.poles,
        "zeros": options.zeros,
        "delay": options.delay,
        "integrating": options.integrating,
    }
    with arguments_as_flags(u="u", y="y", poles="poles", zeros="zeros", delay="delay") as caught:
        fit = model = run(f"fit = fit_model(log, {_arguments({'u': u + also, 'y': y, **chosen})})\n\n")["fit"]
    is_poor = any(each.category is UserWarning for each in caught)
    if also:
        model = run(_NARROWING.format(driven=len(u)))["model"]

    with arguments_as_flags(dt="dt", bandwidth="bandwidth"):
        if limits is not None:
            _check_limits(limits, log, model)
        if setpoints is None:
            setpoints = _usual_setpoints(log, model, limits)
        name = "model" if also else "fit"
        loop = run(_building(name, model, setpoints, limits, dt or _sample_time(model), bandwidth))["loop"]
    return LogDesign("".join(parts), log, fit, model, loop, is_poor)


def _loading(path: Path, options: LogOptions, folder: Path) -> str:
    """Return the line that loads the log. The path is relative to the script's, if the log is near it."""
    path, folder = path.resolve(), folder.resolve()
    source = f"Path({_literal(path.as_posix())})"
    for level, parent in enumerate([folder, *folder.parents[:-1]][:3]):
        if path.is_relative_to(parent):
            source = (
                f"Path(__file__).resolve().parents[{level}] / {_literal(path.relative_to(parent).as_posix())}"
            )
            break
    time: str | int | None = options.time
    if options.time is not None and options.time.isdecimal():
        time = int(options.time)
    given = {"dt": options.log_dt, "time": False if time == "none" else time, "unit": options.unit}
    arguments = _arguments(given | {"variable": options.variable, "decimal": options.decimal})
    return f"log = load_log({', '.join(filter(None, [source, arguments]))})\n"


def _columns(log: Log, keys: Iterable[str], flag: str) -> list[str]:
    """Return the names of the signals that an option gives by name, in any case, or by index."""
    by_key = {str(index): name for index, name in enumerate(log.names)}
    by_key |= {f"{name} ({unit})".casefold(): name for name, unit in log.units.items()}
    by_key |= {name.casefold(): name for name in log.names} | {name: name for name in log.names}
    found = []
    for key in keys:
        name = by_key.get(key, by_key.get(key.casefold()))
        if name is None:
            raise ValueError(f"{flag}: the log has no signal {key!r}; {suggestion(key, log.names)}")
        found.append(name)
    return found


def _ranges(given: tuple[tuple[float, float], ...], signals: list[str], flag: str) -> Array | None:
    """Return an option's lows and highs as two rows, with a column for each signal, or None if not given."""
    if not given:
        return None
    if len(given) not in (1, len(signals)):
        raise ValueError(
            f"{flag} must be given once, or once for each of {signals}, found {len(given)} times"
        )
    for low, high in given:
        if not -math.inf < low < high < math.inf:
            raise ValueError(f"{flag} must be two finite numbers, the lower first, found {low:g} {high:g}")
    return np.broadcast_to(given, (len(signals), 2)).T


def _check_limits(limits: Array, log: Log, fit: Fit) -> None:
    """Raise if the operating point is outside the limits, and warn if some of the log is."""
    for name, trim, (low, high) in zip(fit.inputs, np.asarray(fit.u_trim), limits.T, strict=True):
        least, most = np.nanmin(log[name]), np.nanmax(log[name])
        found = f"the log's {name} runs from {least:.4g} to {most:.4g}"
        if not low <= trim <= high:
            raise ValueError(f"--limits {low:g} {high:g} must hold the operating point, {trim:.4g}; {found}")
        if max(low - least, most - high) > 0.01 * (high - low):
            warnings.warn(f"{found}, which is beyond --limits {low:g} {high:g}", stacklevel=1)


def _usual_setpoints(log: Log, fit: Fit, limits: Array | None) -> Array:
    """Return the low and the high set-points as two rows. They span up to half of each output's range.

    They are near enough to the operating point for the control to hold them, with room to spare.
    """
    centre = np.asarray(fit.y_trim)
    least, most = np.transpose([(np.nanmin(log[name]), np.nanmax(log[name])) for name in fit.outputs])
    amplitude = (most - least) / 4
    if _integrates(fit):  # An integrator rests at any level.
        centre = np.clip(centre, least + amplitude, most - amplitude)
    elif limits is not None:
        low, high = limits
        control = np.clip(np.asarray(fit.u_trim), low + (high - low) / 4, high - (high - low) / 4)
        centre = centre + fit.gain @ (control - np.asarray(fit.u_trim))
        room = _HEADROOM * np.minimum(control - low, high - control)
        amplitude /= max(1, (np.abs(np.linalg.pinv(fit.gain)) @ amplitude / room).max())
    amplitude = np.array([_round_down(each) for each in amplitude])
    resolution = 10 ** np.floor(np.log10(amplitude / 2))
    centre = np.round(centre / resolution) * resolution
    return np.array([centre - amplitude, centre + amplitude])


def _sample_time(fit: Fit) -> float:
    """Return the log's sample time to two digits, or a longer one if the plant is far slower than that."""
    usual, rates = float(f"{fit.sample_time:.2g}"), np.abs(fit.poles)
    if _integrates(fit):  # It has no time scale of its own.
        return usual
    return max(usual, _round_down(min(np.sum(1 / rates) / _STEPS_IN_A_LAG, 0.5 / rates.max())))


def _building(
    name: str, fit: Fit, setpoints: Array, limits: Array | None, dt: float, bandwidth: float | None
) -> str:
    """Return the lines that build the loop around `fit`, which the script calls `name`.

    The command is a square wave that gives each step time to end.
    """
    centre, amplitude = setpoints.mean(axis=0), np.ptp(setpoints, axis=0) / 2
    step = Step(amplitude, offset=centre)
    lag = _designed_lag(fit, step, dt, bandwidth)
    plant_lag = np.inf if _integrates(fit) else np.sum(1 / np.abs(fit.poles))
    # At a log's coarse sample time, the default design can be slower than the plant is by itself.
    if bandwidth is None and lag > plant_lag and np.max(np.asarray(fit.delay)) < dt:
        faster = float(f"{min(_SPEED_UP / plant_lag, _FASTEST / dt):.2g}")
        if (faster_lag := _designed_lag(fit, step, dt, faster)) < lag:
            bandwidth, lag = faster, faster_lag
    lag += np.max(np.asarray(fit.delay))
    period = float(f"{_PERIOD * lag:.2g}")
    # With several outputs, the waves are staggered.
    delays = np.arange(len(centre)) * period / 2 / len(centre) if len(centre) > 1 else None
    wave = _arguments({"amplitude": amplitude, "period": period, "offset": centre, "delay": delays})
    lines = [
        "# The set-points to test with. The C takes any, but the loop is scaled for steps of this size.",
        f"command = Square({wave})",
        "",
        "loop = adaptive_loop(",
        f"    {name},",
        "    command,",
        f"    dt={_literal(dt)},  # the controller's sample time in seconds",
        f"    bandwidth={_literal(bandwidth)},  # in rad/s; None chooses it from the model and its dead time",
        '    measure="output",',
        "    integral=True,  # so that no error is left where the plant differs from the model",
        "    supervised=True,  # so that adaptation doesn't drift when the loop is left running",
    ]
    if limits is not None:
        lines.append(f"    actuator=Actuator({_arguments({'lower': limits[0], 'limit': limits[1]})}),")
    return "\n".join(
        [*lines, f"    duration={_literal(_PERIODS * period)},  # of a simulation, in seconds", ")", ""]
    )


def _designed_lag(fit: Fit, command: Step, dt: float, bandwidth: float | None) -> float:
    """Return the sum of the time constants of the response that `adaptive_loop` would design."""
    with warnings.catch_warnings(action="ignore"):  # The script gives the same warnings.
        draft = adaptive_loop(fit, command, dt=dt, bandwidth=bandwidth, measure="output", integral=True)
    return float(np.sum(1 / pole_frequencies(draft["reference"].A_m, dt)))


def _integrates(fit: Fit) -> bool:
    return bool(np.abs(fit.poles[0]) * fit.sample_time < 1e-9)


def _round_down(value: float) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten that is at most `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return max((each * power for each in (2, 5) if each * power <= value), default=power)


def _arguments(values: Mapping[str, Any]) -> str:
    """Return keyword arguments as Python source, without those that are None."""
    return ", ".join(f"{name}={_literal(value)}" for name, value in values.items() if value is not None)


def _literal(value: Any) -> str:
    """Return a value as Python source. A list of one element is written as that element."""
    if isinstance(value, list | np.ndarray):
        return _literal(value[0]) if len(value) == 1 else f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False) if value.isprintable() else ascii(value)
    if isinstance(value, float):
        return f"{value:.12g}" if math.isfinite(value) else f'float("{value}")'
    return repr(value)
