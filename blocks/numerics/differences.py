"""The slopes of a function that can only be called, by central differences.

No single step suits every unit. One that is too long for a state in micrometres is lost in the rounding of a
state in gigawatts, and a state at zero doesn't tell its scale. So the differences are taken over a ladder of
steps, from the shortest up. The most accurate one is kept, until a longer step contradicts it.

A contradiction usually means that the longer step has left the region in which the slope holds. But a very
short step can also be absorbed by rounding inside the function, which gives a steady slope that lacks a term.
An absorbed step is recognised by giving that same slope further away, where the true one differs.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..core.symbolic import Array

Function = Callable[[Array], Array]

# The steps, relative to the larger of 1 and the variable. The ratio is no power of two, so that rounding
# can't make neighbours agree. The usual step suits a variable of order one.
_RATIO, _USUAL = 7.3, 14
_LADDER = 2.0**-17 * _RATIO ** np.arange(-_USUAL, 14)
_LAST_ABSORBED = _USUAL + 4  # a coarser staircase is taken to be the function's own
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

    def differences(lengths: Any, offsets: Any = 0) -> tuple[Array, Array]:
        """Return central differences and their rounding errors, with a row for each step or each offset."""
        ends = point[column] + np.array([offsets + lengths, offsets - lengths])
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
    gaps = np.pad(np.abs(np.diff(slopes, axis=0)), [(2, 1), (0, 0)], mode="edge")
    errors = np.max([gaps[:-2] / _RATIO, gaps[1:-1], gaps[2:]], axis=0) + rounding
    errors[np.isnan(errors)] = np.inf
    found, error, is_final = np.full(size, np.nan), np.full(size, np.inf), np.zeros(size, bool)
    for index, step in enumerate(steps):
        distance = np.abs(slopes[index] - found)
        contradicts = ~is_final & (distance > 10 * (error + errors[index]))
        is_absorbed = np.zeros(size, bool)
        if contradicts.any() and index <= _LAST_ABSORBED:
            # There are two offsets on each side, since one may fall on the edge of a stair.
            further, noise = differences(step / _RATIO**6, step * np.array([1, 0.7, -1, -0.7]))
            is_same = np.abs(further - found) <= distance / 10 + noise
            is_absorbed = contradicts & is_same[:2].any(axis=0) & is_same[2:].any(axis=0)
        is_final |= contradicts & ~is_absorbed
        is_better = ~is_final & (is_absorbed | (errors[index] < error))
        found[is_better], error[is_better] = slopes[index, is_better], errors[index, is_better]
    found[np.abs(found) <= error] = 0

    # At a jump, even the shortest differences grow as the step shrinks. The usual step stands in for a slope.
    shortest = np.searchsorted(steps, 1e-12 * abs(point[column]))
    jumps = np.ones(size, bool)
    for index in (shortest, _USUAL):
        growth = np.diff(slopes[index : index + 3], axis=0)
        jumps &= np.abs(growth[0] / growth[1] - _RATIO) < 0.01
    return np.where(jumps, slopes[_USUAL], found), bool(jumps.any())


def _values_or_nan(function: Function, point: Array, size: int) -> Array:
    """Return the function's results, or NaN if it refuses the point, which may be far outside its domain."""
    try:
        return function(point)
    except Exception:
        return np.full(size, np.nan)
