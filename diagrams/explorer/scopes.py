"""What each scope shows. They open on the true state against the reference, the control and any trust."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks import Kind
from hotloop.blocks.core.symbolic import Array

from ..results.result import Result
from ..results.supervision import TRUST_AXIS, is_trust
from ..results.verdict import norms
from ..wiring.derived import element_names
from ..wiring.diagram import network_of
from ..wiring.network import owner_of
from .messages import Message
from .runs import Run

MAX_SCOPES = 24
_MOST_APART = 4  # scopes for the elements of one response; the last takes the rest
_MOST_CURVES = 24
STRETCHES = 600  # each keeps its least and its largest sample
_HUGE = 1e300  # so that a range's width is finite
_OFF_SCALE, _RUNAWAY = 3, 100  # times the size of the reference


class Curve(NamedTuple):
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
    curves: list[Curve]


class Comparison(NamedTuple):
    """A signal beside what it should have been."""

    actual: Array
    wanted: Array
    wanted_name: str
    excused: float = 0.0  # how far behind it may be: no signal keeps up with a command


def comparisons(run: Run) -> dict[str, Comparison]:
    """Each adaptive loop's response, and whatever a summing point takes from a command, by signal."""
    result, network = run.result, network_of(run.loop)
    found = {}
    for name, block in network.blocks.items():
        if sorted(block.signs) == ["+", "-"]:
            fed = dict(zip(block.signs, (network.sources[name][port] for port in block.inputs), strict=True))
            is_command = name not in network.upstream([owner_of(fed["+"])]) and (
                not network.sources[owner_of(fed["+"])] or name in network.upstream([owner_of(fed["-"])])
            )
            if is_command and result[fed["+"]].shape == result[fed["-"]].shape:
                actual, command = _rows(result[fed["-"]]), _rows(result[fed["+"]])
                travel = float(np.ptp(command)) if command.size else 0.0
                found[fed["-"]] = Comparison(actual, command, fed["+"], travel)
    for response in result.responses.values():
        found[response.signal] = Comparison(response.actual, response.ideal, "reference")
    return found


def first_signals(run: Run) -> list[str]:
    """What the scopes show unasked."""
    network = network_of(run.loop)
    controls = [
        f"{name}.{port}"
        for name, block in network.blocks.items()
        for port in block.outputs
        if network.signals[f"{name}.{port}"].kind is Kind.CONTROL
        and all(network.signals[source].kind is not Kind.CONTROL for source in network.sources[name].values())
    ]
    trusts = [name for name in run.result if is_trust(name, run.result.ports)]
    if compared := comparisons(run):
        return [*compared, *controls, *trusts]
    states = [name for name, port in run.result.ports.items() if port.kind in (Kind.STATE, Kind.OUTPUT)]
    return [*states, *controls] or list(run.result)[-3:]


def scopes_of(run: Run, signals: Sequence[str]) -> list[Scope]:
    """For those of some signals that the run has."""
    result, compared = run.result, comparisons(run)
    scopes = []
    for signal in dict.fromkeys(result.aliases.get(name, name) for name in signals):
        if signal in compared:
            scopes += _apart(signal, compared[signal], _labels(result, signal))
        elif signal in result:
            scopes.append(_together(signal, result))
    return scopes


def _apart(signal: str, comparison: Comparison, labels: list[str]) -> list[Scope]:
    size = comparison.actual.shape[1]
    scopes = []
    for first in range(min(size, _MOST_APART)):
        elements = range(first, size if first == _MOST_APART - 1 else first + 1)[: _MOST_CURVES // 2]
        curves = []
        for index in elements:
            label = signal if len(elements) == 1 and labels[index] != signal else labels[index]
            curves.append(Curve(label, comparison.actual[:, index], index - first))
            curves.append(Curve(comparison.wanted_name, comparison.wanted[:, index], index - first, True))
        title = labels[first] if len(elements) == 1 else f"{labels[first]} … {labels[elements[-1]]}"
        scopes.append(Scope(f"{signal}[{first}]", signal, title, curves))
    return scopes


def _together(signal: str, result: Result) -> Scope:
    values, labels, kind = _rows(result[signal]), _labels(result, signal), result.ports[signal].kind
    meaning = "" if kind in (Kind.ANY, Kind.INTERNAL) else kind.value
    if is_trust(signal, result.ports):
        meaning = "trust"
    if len(labels) == 1:
        title = labels[0] if labels[0] != signal else meaning or signal
        return Scope(signal, signal, title, [Curve(signal, values[:, 0], 0)])
    title = f"{meaning}: {signal}" if meaning else signal
    if len(labels) > _MOST_CURVES:
        title += f", first {_MOST_CURVES} of {len(labels)}"
    curves = [Curve(label.removeprefix(signal), values[:, i], i) for i, label in enumerate(labels)]
    return Scope(signal, signal, title, curves[:_MOST_CURVES])


def _labels(result: Result, signal: str) -> list[str]:
    port, shape = result.ports[signal], result[signal].shape[1:]
    if port.labels:
        return list(port.labels)
    return [signal] if np.prod(shape) == 1 else element_names(signal, shape)


def _rows(values: Array) -> Array:
    return values.reshape(len(values), int(np.prod(values.shape[1:])))


def kept_rows(curves: Sequence[Array], first: int, last: int) -> NDArray[np.intp]:
    """Of the rows from first to last, those where any curve ends or has the extreme of a stretch."""
    length = math.ceil((last + 1 - first) / STRETCHES)
    if length <= 2:
        return np.arange(first, last + 1)
    kept = np.zeros(last + 1 - first, bool)
    kept[[0, -1]] = True
    for curve in curves:
        part = curve[first : last + 1]
        whole = len(part) - len(part) % length
        stretches, starts = (
            np.ascontiguousarray(part[:whole]).reshape(-1, length),
            np.arange(0, whole, length),
        )
        kept[starts + stretches.argmin(axis=1)] = kept[starts + stretches.argmax(axis=1)] = True
        if len(rest := part[whole:]):
            kept[[whole + rest.argmin(), whole + rest.argmax()]] = True
        kept[len(part) - 1] = True
    return first + np.flatnonzero(kept)


def plotted(
    run: Run, scopes: list[Scope], pinned: list[Scope], window: tuple[float, float] | None
) -> tuple[Message, bytes]:
    """Each scope's description, and all their columns end to end: the times, and then each curve."""
    dt, end = run.loop.dt, max(run.steps, 1) * run.loop.dt
    start, stop = window if window is not None and window[0] < end else (0.0, end)
    stop = min(stop, end)
    first, last = math.floor(start / dt), min(math.ceil(stop / dt), run.steps)
    onset = _onset(run)
    earlier = {scope.key: scope.curves for scope in pinned}
    described, columns = [], []
    for scope in scopes:
        before = [curve for curve in earlier.get(scope.key, []) if not curve.is_reference]
        curves = [*scope.curves, *before]
        rows = kept_rows([curve.values for curve in curves], first, last)
        values = [_at(curve.values, rows) for curve in curves]
        roles = ["reference" if curve.is_reference else "signal" for curve in scope.curves]
        roles += ["pinned"] * len(before)
        scaled = rows <= onset if first < onset else rows >= 0
        columns += [rows * dt, *values]
        described.append(
            {
                "key": scope.key,
                "signal": scope.signal,
                "title": scope.title,
                "points": len(rows),
                "range": TRUST_AXIS
                if is_trust(scope.signal, run.result.ports)
                else _range(values, roles, scaled),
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


def _at(values: Array, rows: NDArray[np.intp]) -> Array:
    """NaN after a run's end."""
    column = np.full(len(rows), np.nan)
    had = rows[rows < len(values)]
    column[: len(had)] = values[had]
    return column


def _onset(run: Run) -> int:
    """Where a run that explodes leaves the scale. On the scale of its last step, nothing else would show."""
    onset = run.steps
    for actual, wanted, *_ in comparisons(run).values() if run.result.steps >= 0 else ():
        size = max(np.abs(wanted).max(), np.abs(actual[0]).max())
        if 0 < size < np.abs(actual).max() / _RUNAWAY:
            onset = min(onset, int(np.argmax(norms(actual) / _OFF_SCALE > size)))
    return onset


def _range(values: list[Array], roles: list[str], scaled: NDArray[np.bool_]) -> tuple[float, float]:
    """A pinned run widens it, unless that would flatten the present one."""

    def extremes(columns: list[Array]) -> tuple[float, float]:
        joined = np.concatenate([[], *columns])
        if not len(finite := joined[np.isfinite(joined)]):
            return 0.0, 0.0
        least, most = (min(max(float(each), -_HUGE), _HUGE) for each in (finite.min(), finite.max()))
        return least, most

    present = [each[scaled] for each, role in zip(values, roles, strict=True) if role != "pinned"]
    (low, high), (least, most) = extremes(present), extremes([each[scaled] for each in values])
    if most - least <= 10 * (high - low):
        low, high = least, most
    margin = max(0.08 * (high - low), 1e-9 * abs(high)) if high - low > 1e-300 else 0.1 * abs(high) or 1.0
    return low - margin, high + margin
