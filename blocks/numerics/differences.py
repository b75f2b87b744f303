"""The slopes of a function that can only be called, by central differences.

No single step suits every unit. One that is too long for a state in micrometres is lost in the rounding of a
state in gigawatts, and a state at zero doesn't tell its scale. So the differences are taken over a ladder of
steps, and each slope is read where neighbouring steps agree on it.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..core.symbolic import Array

Function = Callable[[Array], Array]

# The steps, relative to the larger of 1 and the variable. The ratio is no power of two, so that rounding can't
# make neighbours agree. The usual step suits a variable of order one.
_USUAL = 14
_LADDER = 2.0**-17 * 7.3 ** np.arange(-_USUAL, 14)
_AGREEMENT = 1e-4  # the relative difference between neighbouring steps at which a slope can be read
_ROUNDING = 2 * np.finfo(float).eps
_FEWEST_SHIFTS = 4  # a smaller group of variables isn't worth testing as one


def shifts(function: Function, point: Array, columns: Any) -> Iterator[tuple[Any, Any]]:
    """Yield groups of `columns` whose variables are only copied to one result each, with those results' rows.

    A whole group is tested in one call, by giving its variables values that can be recognised. So a queue of
    any length takes a few dozen calls.
    """
    rng, unchanged = np.random.default_rng(0), function(point)
    waiting = [columns]
    while waiting:
        group = waiting.pop()
        if len(group) < _FEWEST_SHIFTS:
            continue
        marked = point.copy()
        marked[group] += _LADDER[-1] * np.maximum(1, np.abs(point[group])) * rng.uniform(0.5, 1, len(group))
        results = _values_or_nan(function, marked, len(unchanged))
        rows = np.flatnonzero(results != unchanged)
        rows, by_mark = rows[np.argsort(results[rows])], group[np.argsort(marked[group])]
        if np.array_equal(results[rows], marked[by_mark]):
            yield rows, by_mark
        else:
            waiting += np.array_split(group, 2)


def slopes_along(function: Function, point: Array, column: int, size: int) -> tuple[Array, bool]:
    """Return the slopes of a function's `size` results in one variable, and whether a result jumps there.

    At a kink the slope is the mean of the two sides. It is NaN if the function isn't finite on both sides.
    """
    steps = _LADDER * max(1, abs(point[column]))

    def differences(chosen: Array) -> tuple[Array, Array]:
        """Return the central differences and their rounding errors, with a row for each step."""
        ends = point[column] + np.array([chosen, -chosen])
        moved, values = point.copy(), np.empty((*ends.shape, size))
        for index in np.ndindex(ends.shape):
            moved[column] = ends[index]
            values[index] = _values_or_nan(function, moved, size)
        spans = (ends[0] - ends[1])[:, None]
        return (values[0] - values[1]) / spans, _ROUNDING * np.abs(values).sum(axis=0) / spans

    # Most functions are linear. Three steps show that, and the longest has the least rounding.
    short = np.searchsorted(steps, _LADDER[_USUAL - 1] * abs(point[column]))
    slopes, rounding = differences(steps[[short, _USUAL, -1]])
    if np.all(np.abs(slopes - slopes[-1]) <= rounding + 1e-10 * np.abs(slopes[-1])):
        return np.where(np.abs(slopes[-1]) > rounding[-1], slopes[-1], 0), False
    slopes, rounding = differences(steps)
    jumps = np.abs(slopes[_USUAL - 4]) > 1000 * (np.abs(slopes[_USUAL]) + rounding[_USUAL - 4])
    jumps &= np.abs(slopes[_USUAL - 4]) < 4000 * np.abs(slopes[_USUAL])  # At a jump, it grows as 1 / step.
    return _most_reliable(slopes, rounding), bool(jumps.any())


def _most_reliable(slopes: Array, rounding: Array) -> Array:
    """Return the best estimate in each column of differences, which has a row for each step of the ladder."""
    results = np.arange(slopes.shape[1])
    gaps = np.pad(np.abs(np.diff(slopes, axis=0)), [(1, 1), (0, 0)], mode="edge")
    errors = np.nan_to_num(np.maximum(gaps[:-1], gaps[1:]) + rounding, nan=np.inf, posinf=np.inf)
    relative = errors / np.abs(slopes)

    # Longer steps may agree again, on a slope that holds only far away. So take the first stretch that agrees.
    agrees = relative < _AGREEMENT
    has_ended = np.cumsum(~agrees & (np.cumsum(agrees, axis=0) > 0), axis=0) > 0
    best = np.where(agrees & ~has_ended, relative, np.inf).argmin(axis=0)
    # A longer step than the usual one may only remove rounding. Otherwise it would step over a dead zone.
    departure = np.abs(slopes[best, results] - slopes[_USUAL])
    is_local = (best <= _USUAL) | (departure <= 10 * (gaps[_USUAL] + rounding[_USUAL]))

    # Where no steps agree, the slope is zero or there is none.
    chosen = np.where(agrees.any(axis=0) & is_local, best, errors[: _USUAL + 1].argmin(axis=0))
    found = slopes[chosen, results]
    return np.where(np.abs(found) <= rounding[chosen, results], 0, found)


def _values_or_nan(function: Function, point: Array, size: int) -> Array:
    """Return the function's results, or NaN if it refuses the point, which may be far outside its domain."""
    try:
        return function(point)
    except Exception:
        return np.full(size, np.nan)
