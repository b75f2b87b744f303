"""`fit_model`, which fits a continuous model with dead time to a logged test."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hotloop.blocks.core.arguments import non_negative, positive, whole
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.printing import printable
from hotloop.blocks.core.symbolic import Array

from ..files import Log
from ..support.progress import progress_bar
from .advice import notes_on, poor_fit
from .estimation import Estimate
from .feedback import responds_within_row
from .fit import Evidence, Fit
from .presentation import Curves, Trace
from .realisation import Realisation, operating_point
from .sampling import MAX_CHANNELS, Grid, Series, Signals, channels, checked_times, on_grid
from .selection import MAX_ORDER, Request, Selection, select

MAX_POLES = 6
_DRAWS = 2000  # the plants from which the intervals are read


def fit_model(
    log: Log | None = None,
    *,
    u: str | Sequence[str] | ArrayLike,
    y: str | Sequence[str] | ArrayLike,
    dt: float | None = None,
    t: ArrayLike | None = None,
    poles: int | None = None,
    zeros: int | None = None,
    delay: ArrayLike | None = None,
    integrating: bool | None = None,
) -> Fit:
    """Fit a continuous model of low order, with dead time and an operating point, and return it as a `Fit`.

    The log may come from an open or a closed loop, and may have uneven times, gaps and NaN. A poor fit gives
    a warning. For example::

        fit = fit_model(load_log("step.csv"), u="Q1", y="T1")
        fit = fit_model(u=power, y=temperature, dt=0.5, poles=1)

    Args:
        log: A log from `load_log`. Leave it out to pass arrays.
        u: The name or index of the plant's input in the log, or a list of up to four. Without a log, an
            array with a row for each sample. Each value is taken to be held until the next.
        y: The plant's outputs, likewise.
        dt: The sample time of the arrays, in seconds.
        t: The times of their rows instead, in seconds.
        poles: The number of poles for each output, up to 6, with any integrator. By default the fit chooses
            up to 4.
        zeros: The number of zeros, which must be less. By default the fit chooses.
        delay: The dead time in seconds if you know it: one number, or one for each input.
        integrating: Whether the outputs integrate, as a level or a position does. By default the fit decides.
    """
    signals, units = _from_arrays(u, y, dt, t) if log is None else _from_log(log, u, y, dt, t)
    grid = on_grid(signals)
    request = _request(poles, zeros, delay, integrating, grid)
    searches = 1 if len(grid.series) == 1 else 2 * len(grid.series)
    with progress_bar(searches * (poles or MAX_ORDER), "Fitting") as advance:
        selections, is_shifted = _aligned_selections(grid.series, request, advance)
        selections = _with_shared_delays(selections, request, advance)

    realisation = Realisation(selections, grid)
    fitted, intervals = realisation.plants(1, None), _intervals(realisation)
    u_trim, y_trim = operating_point(selections, grid)
    doubts = [poor_fit(name, each) for name, each in zip(signals.outputs, selections, strict=True)]
    notes = [doubt for doubt in doubts if doubt is not None]
    for note in notes:
        warnings.warn(printable(note), stacklevel=2)
    if is_shifted:
        notes.append(
            "The output responds in the same row as the input, so each input was moved one row earlier."
        )
    notes += notes_on(signals, grid, selections, intervals["gain"])
    return Fit(
        fitted.A[0],
        fitted.B[0],
        0.0,
        realisation.C,
        np.zeros_like(fitted.gain[0]),
        fitted.delay[0],
        u_trim=u_trim,
        y_trim=y_trim,
        units=_shared_units(signals, units),
        inputs=signals.inputs,
        outputs=signals.outputs,
        sample_time=grid.dt,
        gain=fitted.gain[0],
        intervals=intervals,
        score=np.array([each.score for each in selections]),
        held_out=all(each.split is not None for each in selections),
        notes=tuple(notes),
        _evidence=Evidence(realisation, _curves(signals, units, grid, selections), is_shifted),
    )


def _from_log(log: Log, u: Any, y: Any, dt: object, t: object) -> tuple[Signals, dict[str, str]]:
    """Return the named columns of a log, and the units that it knows."""
    if not isinstance(log, Log):
        raise TypeError(
            f"log must come from load_log, found {log!r:.60}. Pass fit_model(load_log(path), u=name, "
            "y=name), or arrays as fit_model(u=array, y=array, dt=seconds)"
        )
    if dt is not None or t is not None:
        raise TypeError("a log has its own times, so leave out dt= and t=")
    inputs, outputs = _names(u, "u", log), _names(y, "y", log)
    names = (*inputs, *outputs)
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"u and y must name different columns, found {repeated[0]!r} twice")
    columns = np.vstack([channels(log[name], name) for name in names])
    times = checked_times(log.t, columns.shape[1])
    units = {name: log.units[name] for name in names if log.units.get(name)}
    return Signals(times, columns[: len(inputs)], columns[len(inputs) :], inputs, outputs), units


def _names(given: Any, argument: str, log: Log) -> tuple[str, ...]:
    """Return `u` or `y`, which give columns by name or by index, as a tuple of names."""
    names = [given] if isinstance(given, str | int) else given
    if not isinstance(names, list | tuple) or not all(type(name) in (str, np.str_, int) for name in names):
        raise TypeError(
            f"with a log, {argument} must be a name or an index, or a list of them, from {log.names}, "
            f"found {given!r:.60}"
        )
    if not 1 <= len(names) <= MAX_CHANNELS:
        raise ValueError(f"{argument} must name 1 to {MAX_CHANNELS} columns, found {len(names)}")
    if wrong := [name for name in names if isinstance(name, int) and not 0 <= name < len(log.names)]:
        raise ValueError(f"{argument} must be an index from 0 to {len(log.names) - 1}, found {wrong[0]}")
    return tuple(log.names[name] if isinstance(name, int) else name for name in names)


def _from_arrays(u: Any, y: Any, dt: float | None, t: Any) -> tuple[Signals, dict[str, str]]:
    """Return the arrays as signals with default names, and no units."""
    if isinstance(u, str) or isinstance(y, str):
        raise TypeError("names of columns need a log, as in fit_model(load_log(path), u=name, y=name)")
    if (dt is None) == (t is None):
        raise TypeError(
            "with arrays, pass either dt=, the sample time in seconds, or t=, the time of each row"
        )
    inputs, outputs = channels(u, "u"), channels(y, "y")
    count = inputs.shape[1]
    if outputs.shape[1] != count:
        raise ValueError(f"u and y must have the same number of rows, found {count} and {outputs.shape[1]}")
    times: Array = (
        checked_times(t, count) if dt is None else np.arange(count, dtype=float) * positive(dt, "dt")
    )
    return Signals(times, inputs, outputs, _numbered("u", len(inputs)), _numbered("y", len(outputs))), {}


def _numbered(letter: str, count: int) -> tuple[str, ...]:
    return (letter,) if count == 1 else tuple(f"{letter}{i}" for i in range(count))


def _request(poles: Any, zeros: Any, delay: Any, integrating: Any, grid: Grid) -> Request:
    """Check the arguments that fix a part of the model, and return them with the dead times in samples."""
    poles = None if poles is None else whole(poles, "poles", 1, MAX_POLES)
    zeros = None if zeros is None else whole(zeros, "zeros", 0, MAX_POLES - 1)
    if poles is not None and zeros is not None and zeros >= poles:
        raise ValueError(f"the model must have fewer zeros than poles, found zeros={zeros} and poles={poles}")
    if not isinstance(integrating, bool | np.bool_ | None):
        raise TypeError(f"integrating must be True, False or None, found {integrating!r}")
    inputs, duration = len(grid.u_first), grid.t[-1] - grid.t[0]
    delays = np.full(inputs, np.nan)
    if delay is not None:
        given = non_negative(delay, "delay")
        if len(given) not in (1, inputs):
            raise ValueError(
                f"delay must be one number, or one for each of {inputs} input(s), found {len(given)}"
            )
        if given.max() > duration / 2:
            raise ValueError(f"delay must be at most half of the log's {duration:g} s, found {given.max():g}")
        delays[:] = given / grid.dt
    return Request(poles, zeros, delays, None if integrating is None else bool(integrating))


def _aligned_selections(
    series: list[Series], request: Request, advance: Callable[[], None]
) -> tuple[list[Selection], bool]:
    """Return each output's model, and whether the inputs had to be moved one row earlier.

    Some loggers write an input in the same row as its first effect, which no strictly proper model can match.
    """
    selections = [select(each, request, advance) for each in series]
    if not any(_may_be_shifted(each) for each in selections):
        return selections, False
    shifted = [select(each.with_earlier_inputs(), request, advance) for each in series]
    # Under feedback, a shifted model that responds at once has fitted the controller, and not the plant.
    fits_controller = any(
        before.feedback and after.estimate.guess.zeros >= np.sum(np.abs(after.estimate.guess.poles) < 2)
        for before, after in zip(selections, shifted, strict=True)
    )
    is_better = sum(each.loss for each in shifted) < sum(each.loss for each in selections) - 10
    is_as_accurate = sum(each.score for each in shifted) > sum(each.score for each in selections) - 1
    if is_better and is_as_accurate and not fits_controller:
        return shifted, True
    return selections, False


def _may_be_shifted(selection: Selection) -> bool:
    """Return True if the output seems to respond in the same row as an input."""
    if selection.feedback and selection.estimate.guess.delays.min() > 1:
        return False
    return responds_within_row(selection.noise)


def _with_shared_delays(
    selections: list[Selection], request: Request, advance: Callable[[], None]
) -> list[Selection]:
    """Return the outputs' models, fitted again so that they agree on each input's dead time.

    That is the shortest among the outputs that the input moves clearly. The others add lags for the rest.
    """
    if len(selections) == 1 or not np.isnan(request.delays).any():
        return selections
    estimates = [each.estimate for each in selections]
    effects = np.array([each.parts().std(axis=1) / each.errors.std() for each in estimates])
    delays = np.array([each.guess.delays for each in estimates])
    owners = np.where(effects >= 0.4 * effects.max(axis=0), delays, np.inf).argmin(axis=0)
    shared = request._replace(delays=delays[owners, np.arange(len(owners))])
    refitted = []
    for i, estimate in enumerate(estimates):
        selection = select(estimate.series, shared, advance)
        # The output that set a dead time also gives it its uncertainty.
        guess = replace(selection.estimate.guess, free_delays=tuple(np.flatnonzero(owners == i).tolist()))
        freed = Estimate(guess, selection.estimate.series)
        noise = freed if selection.noise is selection.estimate else selection.noise
        refitted.append(replace(selection, estimate=freed, noise=noise))
    return refitted


def _intervals(realisation: Realisation) -> dict[str, Array]:
    """Return the 95 % intervals of the gains, the dead times and the poles' magnitudes."""
    fitted, drawn = (
        {"gain": each.gain, "delay": each.delay, "poles": np.sort(np.abs(np.linalg.eigvals(each.A)))}
        for each in (realisation.plants(1, None), realisation.plants(_DRAWS, np.random.default_rng(0)))
    )
    intervals = {}
    for name, (estimate,) in fitted.items():
        lower, upper = np.quantile(drawn[name], [0.025, 0.975], axis=0)
        # Two poles that nearly coincide move apart in every draw, which would leave their estimate outside.
        intervals[name] = np.stack([np.minimum(lower, estimate), np.maximum(upper, estimate)], axis=-1)
    return intervals


def _shared_units(signals: Signals, units: dict[str, str]) -> dict[str, str] | None:
    """Return the unit of "u" and of "y", each only if all of its channels have the same one."""
    shared = {}
    for key, names in (("u", signals.inputs), ("y", signals.outputs)):
        if names[0] in units and all(units.get(name) == units[names[0]] for name in names):
            shared[key] = units[names[0]]
    return shared or None


def _curves(signals: Signals, units: dict[str, str], grid: Grid, selections: list[Selection]) -> Curves:
    """Return the simulations to plot, in the log's units."""
    fitted, held_out = [], []
    for selection, first, scale in zip(selections, grid.y_first, grid.y_scale, strict=True):
        series, errors = selection.estimate.series, selection.estimate.errors
        t = grid.t[series.rows]
        fitted.append(Trace(t, first + scale * (series.y - errors + errors.mean())))
        validation = Trace(grid.t[selection.validation_rows], first + scale * selection.validation)
        held_out.append(None if selection.split is None else validation)
    return Curves(signals, units, fitted, held_out)
