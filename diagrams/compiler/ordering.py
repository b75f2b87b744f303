"""Sorting and searching without a branch. As in NumPy, NaN sorts last."""

from typing import Any

import numpy as np

from .dtypes import FLOAT, WHOLE
from .indexing import require, row
from .refusals import Untraceable
from .symbols import as_array, as_numbers, converted, graph_in
from .ufuncs import where


def _before(a: Any, b: Any) -> Any:
    return (a < b) | (np.isnan(b) & ~np.isnan(a))


def _not_after(a: Any, b: Any) -> Any:
    return ~_before(b, a)


def _along(a: Any, axis: int | None) -> Any:
    return as_array(a).reshape(-1) if axis is None else np.moveaxis(as_array(a), axis, 0)


def _sorted_with(keys: Any, *others: Any) -> None:
    """Odd-even transposition along the first axis, which keeps equal keys in their order."""
    for turn in range(len(keys)):
        low, high = slice(turn % 2, len(keys) - 1, 2), slice(turn % 2 + 1, None, 2)
        if len(keys[low]):
            swap = _before(keys[high], keys[low])
            for each in (keys, *others):
                each[low], each[high] = where(swap, each[high], each[low]), where(swap, each[low], each[high])


def sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    """np.sort. Every kind of sort gives the same values."""
    values = _along(a, axis).copy()
    _sorted_with(values)
    return np.moveaxis(values, 0, axis or 0)


def argsort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    """np.argsort"""
    if not (stable or kind in ("stable", "mergesort")):
        raise Untraceable("np.argsort orders ties differently on each processor. Pass kind='stable'")
    values = _along(a, axis).copy()
    order = as_array(np.indices(values.shape)[0])
    _sorted_with(values, order)
    return np.moveaxis(order, 0, axis or 0)


def median(a: Any, axis: int | None = None) -> Any:
    """np.median"""
    values = sort(converted(_along(a, axis), FLOAT), 0)
    middle = np.mean(values[(len(values) - 1) // 2 : len(values) // 2 + 1], axis=0)
    return where(np.isnan(values[-1]), np.nan, middle)


def arg_extreme(beats: np.ufunc, a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    """np.argmax or np.argmin: the first extreme, or the first NaN."""
    values = _along(a, axis)
    best, place = values[0], np.zeros(values.shape[1:], int)[()]
    for index in range(1, len(values)):
        better = beats(values[index], best) | (np.isnan(values[index]) & ~np.isnan(best))
        best, place = where(better, values[index], best), where(better, index, place)
    if keepdims:
        return np.expand_dims(as_array(place), tuple(range(np.ndim(a))) if axis is None else axis)
    return place


def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    """np.searchsorted: by counting, or by bisection in a table of numbers."""
    a, v = as_array(a), as_array(v)
    if len(a) > 1:
        require(~_before(a[1:], a[:-1]), "np.searchsorted needs increasing values. Sort them first")
    passes = {"left": _before, "right": _not_after}[side]
    if graph_in(a) is not None or len(a) <= 8:
        return np.sum(passes(a, v[..., None]), axis=-1)
    table, counts = as_numbers(a), []
    for value in v.flat:
        if graph_in(value) is None:
            counts.append(np.searchsorted(table, value, side))  # type: ignore[call-overload]
            continue
        count: Any = 0
        for power in reversed(range(len(a).bit_length())):
            trial = count + 2**power
            edge = table[min(trial, len(a)) - 1] if graph_in(trial) is None else row(table, trial - 1)
            count = where((trial <= len(a)) & passes(edge, value), trial, count)
        counts.append(count)
    return converted(counts, WHOLE).reshape(v.shape)[()]


def digitize(x: Any, bins: Any, right: bool = False) -> Any:
    """np.digitize, for increasing bins."""
    return searchsorted(bins, x, "left" if right else "right")
