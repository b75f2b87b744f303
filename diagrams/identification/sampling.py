"""Checking a log, and putting it on an even grid of times.

Each input is held until its next sample, and the grid takes its mean over each step, so uneven time stamps
lose none of its area. An output is interpolated, but counts only where the log has a sample nearby. After a
long gap in the inputs the plant's state is unknown, so the fit estimates it afresh there.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hotloop.blocks.core.symbolic import Array

MAX_CHANNELS = 4
MAX_ROWS = 10**6
LEAST_ROWS = 20
_MAX_RESTARTS = 8
_LONG_GAP = 4.5  # in steps
_DITHER = 1e-3  # as a share of the output's standard deviation
Rows = NDArray[np.intp]


class Signals(NamedTuple):
    """A log's times in seconds, and its inputs and outputs with a row for each channel. NaN is missing."""

    t: Array
    u: Array
    y: Array
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


@dataclass(frozen=True)
class Series:
    """All inputs and one output on the grid, each less its first value and divided by its spread."""

    u: Array  # a row for each input
    y: Array  # one value for each of `rows`
    rows: Rows  # the steps at which the output was measured
    restarts: tuple[int, ...]  # the steps that follow a long gap in the inputs
    off: Array  # the value of u at which each input is zero in the log's units

    @property
    def steps(self) -> int:
        """The length of the grid."""
        return int(self.u.shape[1])

    def until(self, step: int) -> "Series":
        """Return the part before a step."""
        count = np.searchsorted(self.rows, step)
        restarts = tuple(each for each in self.restarts if each < step)
        return Series(self.u[:, :step], self.y[:count], self.rows[:count], restarts, self.off)

    def only(self, keep: NDArray[np.bool_] | slice) -> "Series":
        """Return a copy with only some of the output's samples."""
        return replace(self, y=self.y[keep], rows=self.rows[keep])

    @property
    def starts_steady(self) -> bool:
        """Whether the inputs' first values are levels that they hold, and not noisy samples."""
        return bool(np.all(self.u[:, 1] == 0) or np.median(np.abs(np.diff(self.u[:, :10]))) < 1e-9)

    def with_earlier_inputs(self) -> "Series":
        """Return a copy whose inputs act one step before they were logged."""
        return replace(self, u=one_step_earlier(self.u))


class Grid(NamedTuple):
    """A log on an even grid, and the offsets and scales that turn its `Series` back into the log's units."""

    t: Array
    dt: float
    series: list[Series]  # one for each output
    u_first: Array
    u_scale: Array
    y_first: Array
    y_scale: Array
    spikes: list[int]  # how many samples of each output were left out as spikes


def one_step_earlier(u: Array) -> Array:
    """Return the inputs, a row for each, moved one sample earlier. The last sample is repeated."""
    return np.hstack([u[:, 1:], u[:, -1:]])


def channels(values: Any, name: str) -> Array:
    """Return an array with a column for each channel as one with a row for each. It may hold NaN."""
    try:
        array = np.ma.filled(np.ma.asarray(values).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of real numbers, found {values!r:.60}") from None
    if array.ndim not in (1, 2) or not array.size or array[0].size > MAX_CHANNELS:
        raise ValueError(
            f"{name} must have a row for each sample and 1 to {MAX_CHANNELS} columns, found the shape "
            f"{array.shape}"
        )
    if len(array) > MAX_ROWS:
        raise ValueError(f"{name} may have up to {MAX_ROWS:,} rows, found {len(array):,}. Use a part of it")
    if np.isinf(array).any():
        row = np.argwhere(np.isinf(array))[0, 0]
        raise ValueError(f"{name} is infinite in row {row}. Write NaN for a sample that is missing")
    return np.array(np.atleast_2d(array.T))


def checked_times(t: Any, count: int) -> Array:
    """Return `count` times that never decrease. Raise otherwise."""
    times = channels(t, "t")
    if times.shape != (1, count):
        raise ValueError(f"t must have one time for each of {count} rows, found the shape {np.shape(t)}")
    if np.isnan(times).any():
        raise ValueError(f"t must be finite, found NaN in row {np.isnan(times).argmax()}")
    if (falls := np.flatnonzero(np.diff(times[0]) < 0)).size:
        before, after = times[0, falls[0] : falls[0] + 2]
        raise ValueError(f"t must increase, but goes from {before:g} to {after:g} in row {falls[0] + 1}")
    if count > 1 and np.mean(np.diff(times[0]) == 0) > 0.4:
        raise ValueError(
            "t must increase, but many of its times repeat. Pass the columns as arrays, with dt="
        )
    return np.asarray(times[0])


def even_times(t: Array) -> tuple[Array, float]:
    """Return an even grid that spans the times, and its step, which is their usual interval."""
    intervals = np.diff(t)
    median = np.median(intervals[intervals > 0])
    # The mean undoes jitter and rounding of the time stamps, which would bias the median.
    dt = float(f"{intervals[np.abs(intervals - median) < 0.6 * median].mean():.12g}")
    steps = int((t[-1] - t[0]) / dt + 1e-3) + 1
    if steps > min(2 * MAX_ROWS, 100 * len(t)):
        raise ValueError(
            f"the log's {len(t):,} rows are usually {dt:g} s apart, but span {t[-1] - t[0]:g} s, with a gap "
            f"of {intervals.max():g} s after t = {t[intervals.argmax()]:g}. Use the part on one side of it"
        )
    return t[0] + dt * np.arange(steps), dt


def held_means(t: Array, u: Array, grid: Array, dt: float) -> Array:
    """Return an input's mean over each step of the grid. It is held between its samples, and over NaN."""
    known = ~np.isnan(u)
    times = (t[known] - grid[0]) / dt
    # A time that is on the grid but for rounding must not leak into the step before.
    times = np.where(np.abs(times - np.round(times)) < 1e-3, np.round(times), times)
    times = np.append(times, len(grid) + 1)
    first = u[known][0]
    area = np.append(0, np.cumsum((u[known] - first) * np.diff(times)))
    return np.asarray(first + np.diff(np.interp(np.arange(len(grid) + 1), times, area)))


def on_grid(signals: Signals) -> Grid:
    """Return the log on an even grid. Raise if it can't show how the outputs depend on each input."""
    _check_movement(signals)
    t, dt = even_times(signals.t)
    u = np.array([held_means(signals.t, each, t, dt) for each in signals.u])
    u_first = np.array([each[~np.isnan(each)][0] for each in signals.u])
    u_scale = u.std(axis=1)
    u = (u - u_first[:, None]) / u_scale[:, None]
    _check_independence(u, signals.inputs)
    restarts = _restarts(signals, t, dt)
    # A trace of noise gives a noise-free log, from a simulation, a level below which a better fit is no gain.
    dither = _DITHER * np.random.default_rng(0).standard_normal(len(t))
    series, y_first, y_scale, spikes = [], [], [], []
    for output in signals.y:
        times, y = signals.t[~np.isnan(output)], output[~np.isnan(output)]
        is_spike = _spikes(y)
        times, y = times[~is_spike], y[~is_spike]
        rows = np.unique(np.minimum(np.round((times - t[0]) / dt).astype(np.intp), len(t) - 1))
        scaled = (np.interp(t[rows], times, y) - y[0]) / y.std()
        series.append(Series(u, scaled + dither[rows], rows, restarts, -u_first / u_scale))
        y_first.append(y[0])
        y_scale.append(y.std())
        spikes.append(int(is_spike.sum()))
    return Grid(t, dt, series, u_first, u_scale, np.array(y_first), np.array(y_scale), spikes)


def _check_movement(signals: Signals) -> None:
    """Raise if a signal has too few samples, or never changes."""
    for name, values in zip(signals.outputs, signals.y, strict=True):
        if (count := np.count_nonzero(~np.isnan(values))) < LEAST_ROWS:
            raise ValueError(f"a fit needs at least {LEAST_ROWS} samples of {name}, found {count}")
    for name, values in zip(signals.inputs, signals.u, strict=True):
        if np.isnan(values[:-3]).all():
            raise ValueError(f"the input {name} has no values, only NaN")
        if _is_constant(values[:-3]):  # a move in the last rows has no time to show its effect
            raise ValueError(
                f"the input {name} never moves from {np.nanmax(values[:-3]):g}, so the log can't show its "
                f"effect. Log the plant at rest, step {name}, wait until the output settles, and step it "
                "back. If the log begins just after a step, add a first row with the input's earlier value"
            )
    for name, values in zip(signals.outputs, signals.y, strict=True):
        if _is_constant(values):
            raise ValueError(
                f"the output {name} never moves from {np.nanmax(values):g}. Check the sensor and the column, "
                "or repeat the test with larger steps"
            )


def _is_constant(values: Array) -> bool:
    return bool(np.nanmax(values) - np.nanmin(values) <= 1e-13 * np.nanmax(np.abs(values)))


def _check_independence(u: Array, names: tuple[str, ...]) -> None:
    """Raise if one input is a linear combination of the others."""
    sizes, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(u)))
    if sizes[0] < 1e-4:
        tied = [name for name, share in zip(names, directions[:, 0], strict=True) if abs(share) > 0.05]
        raise ValueError(
            f"the inputs {' and '.join(tied)} always move together, so the log can't tell their effects "
            "apart. Step them at different times, or fit only one of them"
        )


def _restarts(signals: Signals, grid: Array, dt: float) -> tuple[int, ...]:
    """Return the steps that follow the longest gaps in the inputs, where those may have moved unseen."""
    lengths: dict[int, float] = {}
    for u in signals.u:
        t, values = signals.t[~np.isnan(u)], u[~np.isnan(u)]
        intervals, moves = np.diff(t), np.diff(values) != 0
        # An input that was logged only when it changed has long intervals throughout, and no gaps.
        is_long = intervals > _LONG_GAP * max(dt, np.median(intervals))
        is_likely_to_move = moves | (intervals / dt * moves.mean() > 0.2)
        for index in np.flatnonzero(is_long & is_likely_to_move):
            lengths[round((t[index + 1] - grid[0]) / dt)] = intervals[index]
    return tuple(sorted(sorted(lengths, key=lambda step: -lengths[step])[:_MAX_RESTARTS]))


def _spikes(y: Array) -> NDArray[np.bool_]:
    """Return which samples are rare, lone and far from their neighbours, as when a sensor misreads."""
    smooth = np.median(sliding_window_view(np.pad(y, 2, "reflect"), 5), axis=1)
    distance = np.abs(y - smooth)
    is_spike = distance > max(0.5 * np.ptp(smooth), 8 * np.quantile(distance, 0.9))
    return np.asarray(is_spike & (np.ptp(smooth) > 0))
