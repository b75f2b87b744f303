"""The scopes: which signals they show, and the samples that the page plots.

At first the scopes show each tracked signal against its reference, the control, and any supervisor's trust.
The user can add other signals.

A run may have millions of steps, so it is decimated. The visible window is cut into about `BUCKETS` buckets,
and each keeps the samples at which a curve has its minimum and its maximum. Every plotted point is therefore
a true sample, and no peak is lost. The curves of one scope share their sample times.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks import Kind, Port
from hotloop.blocks.core.ports import unit_of, with_unit
from hotloop.blocks.core.symbolic import Array

from ..network import element_names, owner_of
from ..results import TRUST_AXIS, Result, is_trust, less_trim, norms
from ..wiring import network_of
from .messages import Message
from .runs import ExplorerRun

MAX_SCOPES = 24
_MAX_SCOPES_PER_SIGNAL = 4  # scopes for one tracked signal; the last one takes all the remaining elements
_MAX_CURVES = 24
BUCKETS = 600  # each keeps its minimum and its maximum
_HUGE = 1e300  # axis limits are clipped to this, so that their difference is finite
_RUNAWAY = 100  # a signal has run away if it reaches this multiple of its reference's peak
_OFF_SCALE = 3  # the axes are then scaled to the steps until it passes this multiple


class ScopeCurve(NamedTuple):
    """One element of a signal, or of the reference that it should follow."""

    label: str
    values: Array
    element: int
    is_reference: bool = False


class Scope(NamedTuple):
    """One pair of axes."""

    key: str
    signal: str
    title: str
    curves: list[ScopeCurve]


class TrackedSignal(NamedTuple):
    """A signal and the reference that it should follow, each with one row for each step."""

    actual: Array
    wanted: Array
    wanted_name: str
    allowed_error: float = 0.0  # the error that is expected, because no plant can follow a jump in a command
    port: Port = Port()  # which has the signal's trim and units

    def moves(self) -> tuple[Array, Array]:
        """Return `actual` and `wanted`, measured from the trim."""
        return less_trim(self.actual, self.port), less_trim(self.wanted, self.port)


def tracked_signals(run: ExplorerRun) -> dict[str, TrackedSignal]:
    """Return the signals that should follow a reference, by name.

    These are the response of each adaptive loop, and each signal that a summing point subtracts from a
    command. The positive input of a summing point counts as a command if the sum doesn't feed back into it,
    and either it comes from a source or the sum does feed back into the negative input.
    """
    result, network = run.result, network_of(run.loop)
    found = {}
    for name, block in network.blocks.items():
        if sorted(block.signs) != ["+", "-"]:
            continue
        fed = dict(zip(block.signs, (network.sources[name][port] for port in block.inputs), strict=True))
        plus, minus = fed["+"], fed["-"]
        if name in network.upstream([owner_of(plus)]):
            continue
        is_command = not network.sources[owner_of(plus)] or name in network.upstream([owner_of(minus)])
        if is_command and result[plus].shape == result[minus].shape:
            actual, command = _rows(result[minus]), _rows(result[plus])
            travel = float(np.ptp(command)) if command.size else 0.0
            found[minus] = TrackedSignal(actual, command, plus, travel, network.signals[minus])
    for response in result.responses.values():
        found[response.signal] = TrackedSignal(
            response.actual, response.ideal, "reference", port=response.port
        )
    return found


def default_signals(run: ExplorerRun) -> list[str]:
    """Return the signals that the scopes show before the user adds any."""
    network = network_of(run.loop)
    controls = [
        f"{name}.{port}"
        for name, block in network.blocks.items()
        for port in block.outputs
        if network.signals[f"{name}.{port}"].kind is Kind.CONTROL
        and all(network.signals[source].kind is not Kind.CONTROL for source in network.sources[name].values())
    ]
    trusts = [name for name in run.result if is_trust(name, run.result.ports)]
    if compared := tracked_signals(run):
        return [*compared, *controls, *trusts]
    states = [name for name, port in run.result.ports.items() if port.kind in (Kind.STATE, Kind.OUTPUT)]
    return [*states, *controls] or list(run.result)[-3:]


def scopes_of(run: ExplorerRun, signals: Sequence[str]) -> list[Scope]:
    """Return the scopes for these signals. A signal that the run doesn't have is skipped."""
    result, compared = run.result, tracked_signals(run)
    scopes = []
    for signal in dict.fromkeys(result.aliases.get(name, name) for name in signals):
        if signal in compared:
            scopes += _tracking_scopes(signal, compared[signal], _labels(result, signal))
        elif signal in result:
            scopes.append(_signal_scope(signal, result))
    return scopes


def _tracking_scopes(signal: str, comparison: TrackedSignal, labels: list[str]) -> list[Scope]:
    """Return a scope for each element of a tracked signal, with its reference.

    There are at most `_MAX_SCOPES_PER_SIGNAL`. The last shows the remaining elements, up to `_MAX_CURVES`
    curves in all.
    """
    size = comparison.actual.shape[1]
    scopes = []
    for first in range(min(size, _MAX_SCOPES_PER_SIGNAL)):
        stop = size if first == _MAX_SCOPES_PER_SIGNAL - 1 else first + 1
        elements = range(first, stop)[: _MAX_CURVES // 2]
        curves = []
        for index in elements:
            label = signal if len(elements) == 1 and labels[index] != signal else labels[index]
            curves.append(ScopeCurve(label, comparison.actual[:, index], index - first))
            curves.append(
                ScopeCurve(comparison.wanted_name, comparison.wanted[:, index], index - first, True)
            )
        title = labels[first] if len(elements) == 1 else f"{labels[first]} … {labels[elements[-1]]}"
        title = with_unit(title, unit_of(comparison.port, first if len(elements) == 1 else None))
        scopes.append(Scope(f"{signal}[{first}]", signal, title, curves))
    return scopes


def _signal_scope(signal: str, result: Result) -> Scope:
    """Return one scope that shows the elements of a signal together."""
    port = result.ports[signal]
    values, labels, kind = _rows(result[signal]), _labels(result, signal), port.kind
    meaning = "" if kind in (Kind.ANY, Kind.INTERNAL) else kind.value
    if is_trust(signal, result.ports):
        meaning = "trust"
    if len(labels) == 1:
        title = labels[0] if labels[0] != signal else meaning or signal
        return Scope(signal, signal, with_unit(title, unit_of(port)), [ScopeCurve(signal, values[:, 0], 0)])
    title = with_unit(f"{meaning}: {signal}" if meaning else signal, unit_of(port))
    if not unit_of(port):
        labels = [with_unit(label, unit_of(port, index)) for index, label in enumerate(labels)]
    if len(labels) > _MAX_CURVES:
        title += f", first {_MAX_CURVES} of {len(labels)}"
    curves = [ScopeCurve(label.removeprefix(signal), values[:, i], i) for i, label in enumerate(labels)]
    return Scope(signal, signal, title, curves[:_MAX_CURVES])


def _labels(result: Result, signal: str) -> list[str]:
    """Return a label for each element of a signal."""
    port, shape = result.ports[signal], result[signal].shape[1:]
    if port.labels:
        return list(port.labels)
    return [signal] if np.prod(shape) == 1 else element_names(signal, shape)


def _rows(values: Array) -> Array:
    """Return a recorded signal as a matrix with one row for each step."""
    return values.reshape(len(values), int(np.prod(values.shape[1:])))


def kept_rows(curves: Sequence[Array], first: int, last: int) -> NDArray[np.intp]:
    """Return the rows to plot, from `first` to `last` inclusive.

    The rows are cut into about `BUCKETS` equal stretches. Each curve keeps its least and its largest sample
    in each stretch, so that no peak is lost. The two ends and each curve's last row are kept too.
    """
    length = math.ceil((last + 1 - first) / BUCKETS)
    if length <= 2:
        return np.arange(first, last + 1)
    kept = np.zeros(last + 1 - first, bool)
    kept[[0, -1]] = True
    for curve in curves:
        part = curve[first : last + 1]
        whole = len(part) - len(part) % length
        buckets = np.ascontiguousarray(part[:whole]).reshape(-1, length)
        starts = np.arange(0, whole, length)
        kept[starts + buckets.argmin(axis=1)] = True
        kept[starts + buckets.argmax(axis=1)] = True
        rest = part[whole:]
        if len(rest):
            kept[[whole + rest.argmin(), whole + rest.argmax()]] = True
        kept[len(part) - 1] = True
    return first + np.flatnonzero(kept)


def plot_message(
    run: ExplorerRun, scopes: list[Scope], pinned: list[Scope], window: tuple[float, float] | None
) -> tuple[Message, bytes]:
    """Return the message that describes the scopes, and their samples as little-endian doubles.

    The samples are columns laid end to end: for each scope the times, and then each of its curves. `pinned`
    holds the scopes of the pinned run, whose curves are added to the scopes with the same keys.
    """
    dt, end = run.loop.dt, max(run.steps, 1) * run.loop.dt
    start, stop = window if window is not None and window[0] < end else (0.0, end)
    stop = min(stop, end)
    first, last = math.floor(start / dt), min(math.ceil(stop / dt), run.steps)
    onset = _runaway_onset(run)
    earlier = {scope.key: scope.curves for scope in pinned}
    described, columns = [], []
    for scope in scopes:
        before = [curve for curve in earlier.get(scope.key, []) if not curve.is_reference]
        curves = [*scope.curves, *before]
        rows = kept_rows([curve.values for curve in curves], first, last)
        values = [_values_at(curve.values, rows) for curve in curves]
        roles = ["reference" if curve.is_reference else "signal" for curve in scope.curves]
        roles += ["pinned"] * len(before)
        scaled = rows <= onset if first < onset else rows >= 0
        columns += [rows * dt, *values]
        limits = (
            TRUST_AXIS if is_trust(scope.signal, run.result.ports) else _axis_limits(values, roles, scaled)
        )
        described.append(
            {
                "key": scope.key,
                "signal": scope.signal,
                "title": scope.title,
                "points": len(rows),
                "range": limits,
                "curves": [
                    {"label": curve.label, "element": curve.element, "role": role}
                    for curve, role in zip(curves, roles, strict=True)
                ],
            }
        )
    message = {
        "scopes": described,
        "window": [start, stop],
        "duration": end,
        "dt": dt,
        "blowUp": None if run.blow_up is None else run.blow_up.step * dt,
    }
    return message, np.concatenate([[], *columns]).astype("<f8").tobytes()


def _values_at(values: Array, rows: NDArray[np.intp]) -> Array:
    """Return the values at these rows, with NaN for the rows after the end of the run."""
    column = np.full(len(rows), np.nan)
    had = rows[rows < len(values)]
    column[: len(had)] = values[had]
    return column


def _runaway_onset(run: ExplorerRun) -> int:
    """Return the first step at which a runaway signal's norm exceeds `_OFF_SCALE` times its size.

    A tracked signal's size is the larger of its reference's peak and its own initial magnitude. It is a
    runaway if its peak exceeds `_RUNAWAY` times a nonzero size. If there is no runaway, return `run.steps`.

    The axes are scaled to the steps up to this one. Scaled to the whole run, they would show only the
    explosion.
    """
    onset = run.steps
    if run.result.steps < 0:  # it diverged at step 0, so nothing was recorded
        return onset
    for tracked in tracked_signals(run).values():
        actual, wanted = tracked.moves()
        size = max(np.abs(wanted).max(), np.abs(actual[0]).max())
        if 0 < size < np.abs(actual).max() / _RUNAWAY:
            onset = min(onset, int(np.argmax(norms(actual) / _OFF_SCALE > size)))
    return onset


def _axis_limits(values: list[Array], roles: list[str], scaled: NDArray[np.bool_]) -> tuple[float, float]:
    """Return the limits of a scope's vertical axis, from the samples that the mask `scaled` selects.

    `values` and `roles` have an entry for each curve. The role "pinned" marks a curve of the earlier run that
    the user keeps for comparison. The limits include those curves, unless that would make them over ten times
    as wide.
    """

    def extremes(columns: list[Array]) -> tuple[float, float]:
        joined = np.concatenate([[], *columns])
        finite = joined[np.isfinite(joined)]
        if not len(finite):
            return 0.0, 0.0
        least, most = (min(max(float(each), -_HUGE), _HUGE) for each in (finite.min(), finite.max()))
        return least, most

    present = [each[scaled] for each, role in zip(values, roles, strict=True) if role != "pinned"]
    low, high = extremes(present)
    least, most = extremes([each[scaled] for each in values])
    if most - least <= 10 * (high - low):
        low, high = least, most
    if high - low > 1e-300:
        margin = max(0.08 * (high - low), 1e-9 * abs(high))
    elif 0.1 * abs(high) > 0:  # the curves are constant
        margin = 0.1 * abs(high)
    else:
        margin = 1.0
    return low - margin, high + margin
