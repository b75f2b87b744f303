"""Finding a control that chatters, or a loop that keeps oscillating.

There are two tests. The first looks for an oscillation of the loop's own. It slides windows of many lengths
over the end of the run, averages each down to 32 points, and fits a damped sinusoid on top of a parabola.
Only windows in which every source is smooth count, so a square or a sine command is never blamed on the loop.
An oscillation lasts if most of those windows hold a sinusoid that is large and hardly decays. Noise fits no
sinusoid, and the ringing after a step decays. The number of windows of each length is fixed, so the work
beyond one running sum grows only with the logarithm of the run's length.

The second test finds chatter with no steady period, such as amplified noise. It compares the control's change
over a few steps with the control's peak.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.tuner import options_of

from ..network import owner_of
from ..results import Finding
from .saturation import stops_of
from .watched import Watched, element_name, jumps_of, percent

_POINTS = 32  # in a window
_WINDOWS = 48  # of each length
# Each stretch at the end of the run, as a share of the run, and the cycles that must be seen within it.
_STRETCHES = ((1 / 2, 2.5), (1 / 8, 10.0))
_DECAYS = (0.05, 0.2, 0.4, 0.55, 0.7, 0.8, 0.9, 1.0, 1.15, 1.4, 2.0, 4.0, 12.0)  # in a cycle, to choose from
_LASTING = (0.9, 2.0)  # the decays that count. Faster growth fits the start of any move.
_FIT = 0.75  # the least share of the variance that the sinusoid explains. For a square wave it is 0.81.
_SMOOTH = 2e-3  # A source is smooth if it is within this share of its range from a parabola.
# The least amplitudes that count, as shares of half a signal's range, and in sensors' standard deviations.
_CONTROL_AMPLITUDE, _OUTPUT_AMPLITUDE, _ABOVE_NOISE = 0.1, 0.02, 5.0
_FAST = 20  # An oscillation with a period of at most this many steps is chatter.
_LAGS = (1, 4)  # Jitter is what changes within this many steps. The longer finds noise that was filtered.
_CHATTER, _NOTICEABLE = 0.15, 0.03  # jitter as a share of the control's peak. Pure noise has about 0.23.
_SMOOTH_SOURCE = 0.02  # A source that jitters by over this share of its range excuses the control.


class _Oscillation(NamedTuple):
    period: float  # in steps
    amplitude: float
    share: float  # the amplitude over half the signal's range


def oscillation_findings(watched: Watched) -> Iterator[Finding]:
    """Yield a finding for each control and each output that was recorded. Stop at the first problem."""
    controls = watched.recorded(watched.controls)
    if not watched.fed_back_blocks:
        return
    if watched.result.steps < 2 * _POINTS:
        detail = "The run is too short to show whether the loop settles."
        yield Finding("unknown", None, None, detail, "Run for longer.")
        return
    if watched.controls and not controls:
        detail = "Whether the control is smooth isn't known."
        yield Finding("unknown", None, None, detail, f"Record {watched.controls[0]}.")
    limited = _between_stops(watched)
    controls.sort(key=lambda signal: signal != limited)
    for signal, values in ({each: watched.values(each) for each in controls} | watched.outputs).items():
        forcing = watched.forcing(signal)
        if forcing is None:
            detail = f"The movement of {signal} can't be told from that of the sources."
            advice = f"Record {' and '.join(watched.sources_behind(signal))}."
            yield Finding("unknown", None, None, detail, advice)
            continue
        found = _regular(watched, signal, values, forcing, limited)
        if found is None and signal in controls:
            found = _irregular(watched, signal, values, forcing, limited)
        yield found or Finding("ok", signal, None, f"{signal} is calm, with no lasting vibration.")
        if found and found.status == "problem":
            return


def _regular(
    watched: Watched, signal: str, values: Array, forcing: Array, limited: str | None
) -> Finding | None:
    """Return the finding for a lasting oscillation in any element of a signal, or None if there is none.

    `limited` is from `_between_stops`.
    """
    is_control = signal in watched.controls
    half_ranges = values.max(axis=0) / 2 - values.min(axis=0) / 2
    for column in np.flatnonzero(half_ranges > 1e-9 * np.abs(values).max()):
        least = _CONTROL_AMPLITUDE if is_control else _OUTPUT_AMPLITUDE
        least = max(least, _ABOVE_NOISE * watched.sensor_error.get(signal, 0.0) / half_ranges[column])
        found = _lasting_oscillation(values[:, column], forcing, least)
        if found is None:
            continue
        name = element_name(signal, int(column), values)
        how = f"by ±{found.amplitude:.2g} with a period of {found.period * watched.result.dt:.3g} s"
        every = placement_of(watched.network.blocks[owner_of(signal)]).every
        if limited:
            subject = "it" if limited == name else name
            detail = f"{limited} chatters between its limits, in a limit cycle: {subject} oscillates {how}."
        elif is_control and found.period <= _FAST * every:
            detail = f"{name} chatters: it oscillates {how}, and nothing that drives the loop does."
        else:
            detail = f"{name} keeps oscillating {how}, and nothing that drives the loop does."
        return Finding("problem", signal, found.share, detail, _advice(watched, is_noise=False))
    return None


def _irregular(
    watched: Watched, signal: str, values: Array, forcing: Array, limited: str | None
) -> Finding | None:
    """Return the finding for how much a control jitters, or None if it has no size to compare that with."""
    size = np.abs(values - np.median(values, axis=0)).max(axis=0)
    if (designed := _designed_size(watched, signal)) is not None:
        size = np.maximum(size, designed)
    elif not len(jumps_of(forcing)) and not limited:
        return None  # Nothing shows how large the control may be, so even slight noise would fill its range.
    every = placement_of(watched.network.blocks[owner_of(signal)]).every
    jitter = np.zeros(values.shape[1])
    drivers = np.hstack([forcing, *watched.commands])[::every]  # A command counts even if it is noise.
    for lag in _LAGS:
        if (_jitter(drivers, lag) <= _SMOOTH_SOURCE * np.ptp(drivers, axis=0)).all():
            jitter = np.maximum(jitter, _jitter(values[::every], lag))
    shares = jitter / np.where(size > 1e-9 * np.abs(values).max(), size, np.inf)
    column = int(np.argmax(shares))
    name, share = element_name(signal, column, values), float(shares[column])
    how = f"jitters by {jitter[column]:.2g} RMS, which is {percent(share)} of its peak"
    if share > _CHATTER:
        advice = _advice(watched, is_noise=any(watched.sensor_error.values()))
        return Finding("problem", signal, share, f"{name} chatters: it {how}.", advice)
    if share > _NOTICEABLE and any(watched.sensor_error.values()):
        return Finding("ok", signal, share, f"{name} has no steady vibration. It {how}.")
    return None


def _designed_size(watched: Watched, signal: str) -> Array | None:
    """Return the size that the loop's tuner expects of a control, or None if it has no scale for one."""
    tuner = None if watched.loop is None else watched.loop.tuner
    options = options_of(tuner)
    if tuner is None or options.scale is None or options.input_gain is None:
        return None
    shape = watched.network.shape(signal)
    return options.scale[-shape[0] :] if shape == tuner.shape_of("u") else None


def _jitter(values: Array, lag: int) -> Array:
    """Return the RMS of what changes within `lag` steps, in whichever of `_STRETCHES` that is larger.

    For noise, that is its standard deviation. The largest twentieth of the changes are cut down, which
    removes the jumps at the steps of a command.
    """
    jitter = np.zeros(values.shape[1])
    for share, _ in _STRETCHES:
        stretch = values[-max(int(share * len(values)), _POINTS) :]
        changes = np.abs(stretch[lag:] - stretch[:-lag])
        if changes.size:
            usual = np.minimum(changes, np.quantile(changes, 0.95, axis=0, method="lower"))
            jitter = np.maximum(jitter, np.hypot.reduce(usual / np.sqrt(2 * len(usual)), axis=0))
    return jitter


def _between_stops(watched: Watched) -> str | None:
    """Return a control that goes from limit to limit late in the run, more often than the sources step."""
    half = watched.result.steps // 2
    for signal in watched.recorded(watched.controls):
        stops, forcing = stops_of(watched, owner_of(signal), signal), watched.forcing(signal)
        if stops is not None and forcing is not None:
            crossings = max(np.count_nonzero(np.diff(side[side != 0])) for side in stops.level[half:].T)
            if crossings > max(2, len(jumps_of(forcing[half:])) + 1):
                return signal
    return None


def _advice(watched: Watched, is_noise: bool) -> str:
    if is_noise:
        return (
            "The loop amplifies its sensor's noise. Lower the bandwidth of the loop, or of its observer or "
            "derivative, or filter the measurement."
        )
    remedy = "Lower the gain or the bandwidth, or shorten the delay or lag in the loop."
    if watched.loop is not None and not watched.loop.is_supervised:
        remedy += " If fixed gains are calm, adaptation is the cause: try more smoothing= or supervised=True."
    return f"{remedy} A vibration that acts within the plant would look the same."


def _lasting_oscillation(values: Array, forcing: Array, least: float) -> _Oscillation | None:
    """Return the oscillation that lasts at the end of one element's values, or None.

    `least` is the least amplitude that counts, as a share of half the range of the values.
    """
    half_range = values.max() / 2 - values.min() / 2
    tail = len(values) // 2
    scaled = (values[-tail:] - values[-1]) / half_range
    if np.ptp(scaled) < least:
        return None
    columns = np.column_stack([scaled, scaled**2, forcing[-tail:]])
    sums = np.vstack([np.zeros(columns.shape[1]), np.cumsum(columns, axis=0)])
    for share, cycles_needed in _STRETCHES:
        stretch = sums[-int(share * len(values)) - 1 :]
        width = 1
        while _POINTS * width < len(stretch):
            if found := _in_windows(stretch, width, least, cycles_needed):
                period, amplitude = found
                return _Oscillation(period, min(amplitude, 1) * half_range, amplitude)
            width = max(width + 1, round(1.2 * width))
    return None


def _in_windows(sums: Array, width: int, least: float, cycles_needed: float) -> tuple[float, float] | None:
    """Return the period and amplitude of an oscillation that most smooth windows hold, or None.

    `sums` has running sums of the signal, of its square, and of each source. Each of a window's points is the
    mean of `width` steps.
    """
    length = _POINTS * width
    # The starts are spread unevenly, so that they can't all fall at one phase of a periodic command.
    starts = np.unique((np.arange(_WINDOWS) * 0.618034 % 1 * (len(sums) - length)).astype(int))
    means = np.diff(sums[starts[:, None] + width * np.arange(_POINTS + 1)], axis=1) / width
    residuals = _without_parabola() @ means
    is_smooth = (residuals[:, :, 2:].std(axis=1) < _SMOOTH).all(axis=1)
    starts, means, points = starts[is_smooth], means[is_smooth], residuals[is_smooth, :, 0]
    amplitudes = np.sqrt(2) * points.std(axis=1)
    # What the averaging removes must be small, or the points could be an alias of something faster.
    removed = np.mean(means[:, :, 1] - means[:, :, 0] ** 2, axis=1)
    is_large = (amplitudes >= least) & (removed < points.var(axis=1))
    if is_large.sum() <= len(starts) / 2:
        return None

    cycles, decays, bases = _sinusoids(_POINTS / 2 if width == 1 else 5)
    explained = np.sum((bases @ points.T) ** 2, axis=1) / np.sum(points**2, axis=1)
    best = explained.argmax(axis=0)
    lasts = is_large & (explained.max(axis=0) > _FIT) & (cycles[best] >= 1.5)
    lasts &= (_LASTING[0] <= decays[best]) & (decays[best] <= _LASTING[1])
    if not lasts.any():
        return None
    usual = float(np.median(cycles[best][lasts]))
    lasts &= np.abs(cycles[best] / usual - 1) < 0.2
    covered = length + np.minimum(np.diff(starts[lasts]), length).sum()
    if lasts.sum() <= len(starts) / 2 or usual * covered / length < cycles_needed:
        return None
    return length / usual, float(np.median(amplitudes[lasts]))


@cache
def _without_parabola() -> Array:
    """Return the matrix that removes the best parabola from a window's points."""
    parabolas = np.vander(np.linspace(-1, 1, _POINTS), 3)
    return np.asarray(np.eye(_POINTS) - parabolas @ np.linalg.pinv(parabolas))


@cache
def _sinusoids(most_cycles: float) -> tuple[Array, Array, Array]:
    """Return the cycles in a window and the decay of each damped sinusoid, and a basis for its two phases.

    Each basis is orthonormal, and orthogonal to the parabolas.
    """
    cycles, decays = (each.ravel() for each in np.meshgrid(np.arange(1, most_cycles, 0.1), _DECAYS))
    phases = cycles[:, None] * np.arange(_POINTS) / _POINTS
    waves = decays[:, None] ** phases * np.exp(2j * np.pi * phases)
    bases = np.linalg.qr(_without_parabola() @ np.stack([waves.real, waves.imag], axis=2)).Q
    return cycles, decays, np.swapaxes(bases, 1, 2)
