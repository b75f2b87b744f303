"""Reading and writing the elements of an array, where the index may be a signal too."""

import math
from functools import reduce
from typing import Any

import numpy as np

from ..errors import Untraceable
from .scalar_rules import FLOAT, TRUTH, WHOLE, modelled
from .symbols import (
    Symbol,
    as_array,
    as_numbers,
    bare,
    converted,
    from_nodes,
    graph_in,
    kind_of,
    to_nodes,
    widened,
)
from .ufuncs import where

_LONGEST_CHOICE = 64  # rows of a computed table, each of which costs an operation at every step


def require(condition: Any, fault: str) -> None:
    """Note where NumPy would raise. A run in which any element of the condition is false is refused."""
    if (graph := graph_in(condition)) is not None:
        graph.require(to_nodes(graph, np.all(condition))[0], fault)
    elif not np.all(condition):
        raise Untraceable(fault)


def getitem(array: Any, key: Any) -> Any:
    """array[key]"""
    if graph_in(key) is None:
        return np.ndarray.__getitem__(array, as_numbers(key))
    positions = _positions(array.shape, key)
    flat = array.reshape(-1)
    picked = as_array(_rows(flat, positions)).copy()
    picked.setflags(write=not any(isinstance(each, Symbol) for each in _parts(key)))  # NumPy's is a view
    return picked if picked.ndim else picked[()]


def setitem(array: Any, key: Any, value: Any) -> None:
    """array[key] = value"""
    value = converted(widened(value), kind_of(array))
    if graph_in(key) is None:
        np.ndarray.__setitem__(array, as_numbers(key), value.item() if value.size == 1 else bare(value))
    elif not isinstance(key, tuple) and kind_of(as_array(key)) == TRUTH and value.size == 1:
        mask = as_array(key)
        mask = mask.reshape(mask.shape + (1,) * (array.ndim - mask.ndim))
        setitem(array, ..., where(mask, value.item(), array))
    else:
        positions = _positions(array.shape, key)
        places = np.arange(array.size).reshape(array.shape)
        for position, item in zip(positions.flat, np.broadcast_to(value, positions.shape).flat, strict=True):
            setitem(array, ..., where(position == places, item, array))


def take(a: Any, indices: Any, axis: int | None = None, *, mode: str = "raise") -> Any:
    """np.take"""
    a, axis = (as_array(a).reshape(-1), 0) if axis is None else (as_array(a), axis % np.ndim(a))
    indices = as_array(indices)
    if mode != "raise":
        indices = {"clip": np.clip(indices, 0, a.shape[axis] - 1), "wrap": indices % a.shape[axis]}[mode]
    picked = getitem(a, (*[slice(None)] * axis, indices))
    return picked.copy() if isinstance(picked, np.ndarray) else picked


def row(table: Any, k: Any) -> Any:
    """table[k], with a k that is clipped to the table."""
    graph, (rows, *shape) = k.graph, table.shape
    kind, width = modelled(kind_of(table)), table.size // rows
    position = np.clip(k * 1.0, 0, rows - 1) * width
    if graph_in(table) is not None:
        nodes = to_nodes(graph, table)
        if rows <= _LONGEST_CHOICE or not all(n in graph.parameters or n in graph.constants for n in nodes):
            return reduce(lambda rest, i: where(k == i, table[i], rest), range(1, rows), table[0])
        # A table for each trial, one after another.
        columns = (graph.constants[n] if n in graph.constants else graph.parameters[n] for n in nodes)
        table = np.stack(np.broadcast_arrays(*columns), axis=1)
        position += Symbol(graph, graph.trial_offset(len(table), len(nodes)))
    start = graph.add_table(np.asarray(table, float))
    nodes = [graph.apply("lookup", (position + (start + i)).node) for i in range(width)]
    return from_nodes(graph, nodes, tuple(shape), kind)


def _parts(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _positions(shape: tuple[int, ...], key: Any) -> Any:
    """Where in the flat array each element of array[key] is. NumPy lays out the result, from stand-ins."""
    parts = _parts(key)
    widths = [_axes_taken(part) for part in parts]
    widths = [len(shape) - sum(widths) if part is ... else n for part, n in zip(parts, widths, strict=True)]
    plain = [as_numbers(part) if graph_in(part) is None else np.zeros(np.shape(part), int) for part in parts]
    positions = np.arange(math.prod(shape)).reshape(shape)[tuple(plain)]
    for place, part in enumerate(parts):
        if graph_in(part) is not None:
            axis = sum(widths[:place])
            index = _checked(as_array(part), shape[axis])
            # Which element of this index each element of the result goes by.
            elements = np.arange(index.size)
            grid = elements.reshape(-1, *[1] * (len(shape) - axis - 1))
            grid = np.broadcast_to(grid, (*shape[:axis], index.size, *shape[axis + 1 :]))
            chosen = grid[(*plain[:place], elements.reshape(index.shape), *plain[place + 1 :])]
            positions = positions + index.reshape(-1)[chosen] * math.prod(shape[axis + 1 :])
    return as_array(positions)


def _axes_taken(part: Any) -> int:
    if part is None or part is ... or isinstance(part, slice):
        return int(isinstance(part, slice))
    return np.ndim(part) if kind_of(as_array(part)) == TRUTH else 1


def _checked(index: Any, size: int) -> Any:
    """An index, counted from the start of its axis."""
    if kind_of(index) == TRUTH:
        raise Untraceable("a mask gives an array of unknown size. Write np.where(mask, x, 0) instead")
    if kind_of(index) == FLOAT:
        raise Untraceable("an index must be a whole number. Convert it with .astype(int)")
    index = converted(index, FLOAT)
    require((index >= -size) & (index < size), f"an index leaves an axis of size {size}. Use np.clip on it")
    return as_array(where(index < 0, index + size, index))


def _rows(flat: Any, positions: Any) -> Any:
    table = flat if graph_in(flat) is not None else as_numbers(flat)
    picked = [row(table, each) if isinstance(each, Symbol) else flat[int(each)] for each in positions.flat]
    return as_array(picked).reshape(positions.shape)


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
