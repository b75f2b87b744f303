"""Scopes as the page plots them: a few thousand true samples, with every peak among them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks.core.symbolic import Array

from ..results.supervision import TRUST_AXIS, is_trust
from ..results.verdict import norms
from .messages import Message
from .runs import Run
from .scopes import Scope, comparisons

STRETCHES = 600  # each keeps its least and its largest sample
_HUGE = 1e300  # so that a range's width is finite
_OFF_SCALE, _RUNAWAY = 3, 100  # times the size of the reference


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
