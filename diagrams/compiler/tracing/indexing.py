"""Trace indexing, sorting and searching, in which positions may depend on signals.

A trace has no branches, so each of these becomes arithmetic and choices. Reading a table of constants at a
symbolic index is a "lookup" operation. Reading an array of signals is a chain of choices, with one for each
row. Writing at a symbolic index makes a choice for every element. A guard checks each index's range.

Sorting uses a fixed network of comparisons. As in NumPy, NaN sorts last.
"""

import math
from functools import reduce
from typing import Any

import numpy as np

from ..errors import Untraceable
from .scalar_rules import BOOL, FLOAT, INT64, supported_dtype
from .symbols import (
    Symbol,
    as_array,
    as_numbers,
    converted,
    dtype_of,
    from_nodes,
    graph_in,
    plain_view,
    to_nodes,
    widened,
)
from .ufuncs import where

_LONGEST_CHOICE = 64  # a table of parameters with more rows is looked up instead of chosen from


def require(condition: Any, fault: str) -> None:
    """Make the run fail with the message `fault` unless every element of a condition holds.

    This is for a case in which NumPy would raise an error, such as an index out of range.
    """
    graph = graph_in(condition)
    if graph is not None:
        graph.require(to_nodes(graph, np.all(condition))[0], fault)
    elif not np.all(condition):
        raise Untraceable(fault)


def getitem(array: Any, key: Any) -> Any:
    """Trace array[key]."""
    if graph_in(key) is None:
        return np.ndarray.__getitem__(array, as_numbers(key))
    positions = _positions(array.shape, key)
    flat = array.reshape(-1)
    picked = as_array(_gather(flat, positions)).copy()
    # For a scalar index NumPy returns a view. This is a copy, so a write to it must fail rather than be lost.
    picked.setflags(write=not any(isinstance(each, Symbol) for each in _parts(key)))
    return picked if picked.ndim else picked[()]


def setitem(array: Any, key: Any, value: Any) -> None:
    """Trace array[key] = value."""
    value = converted(widened(value), dtype_of(array))
    if graph_in(key) is None:
        np.ndarray.__setitem__(array, as_numbers(key), value.item() if value.size == 1 else plain_view(value))
    elif not isinstance(key, tuple) and dtype_of(as_array(key)) == BOOL and value.size == 1:
        mask = as_array(key)
        mask = mask.reshape(mask.shape + (1,) * (array.ndim - mask.ndim))
        setitem(array, ..., where(mask, value.item(), array))
    else:
        positions = _positions(array.shape, key)
        places = np.arange(array.size).reshape(array.shape)
        for position, item in zip(positions.flat, np.broadcast_to(value, positions.shape).flat, strict=True):
            setitem(array, ..., where(position == places, item, array))


def take(a: Any, indices: Any, axis: int | None = None, *, mode: str = "raise") -> Any:
    """Trace np.take."""
    a, axis = (as_array(a).reshape(-1), 0) if axis is None else (as_array(a), axis % np.ndim(a))
    indices = as_array(indices)
    if mode != "raise":
        indices = {"clip": np.clip(indices, 0, a.shape[axis] - 1), "wrap": indices % a.shape[axis]}[mode]
    picked = getitem(a, (*[slice(None)] * axis, indices))
    return picked.copy() if isinstance(picked, np.ndarray) else picked


def row(table: Any, k: Any) -> Any:
    """Trace table[k] for a symbol k, without a guard on its range.

    If k is out of range, a lookup clips it to the table, and a chain of choices gives the first row.
    """
    graph, (rows, *shape) = k.graph, table.shape
    kind, width = supported_dtype(dtype_of(table)), table.size // rows
    position = np.clip(k * 1.0, 0, rows - 1) * width
    if graph_in(table) is not None:
        nodes = to_nodes(graph, table)
        if rows <= _LONGEST_CHOICE or not all(n in graph.parameters or n in graph.constants for n in nodes):
            return reduce(lambda rest, i: where(k == i, table[i], rest), range(1, rows), table[0])
        # The table is constant in time, so store a copy for each trial, one after another.
        columns = (graph.constants[n] if n in graph.constants else graph.parameters[n] for n in nodes)
        table = np.stack(np.broadcast_arrays(*columns), axis=1)
        position += Symbol(graph, graph.trial_offset(len(table), len(nodes)))
    start = graph.add_table(np.asarray(table, float))
    nodes = [graph.apply("lookup", (position + (start + i)).node) for i in range(width)]
    return from_nodes(graph, nodes, tuple(shape), kind)


def _parts(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _positions(shape: tuple[int, ...], key: Any) -> Any:
    """Return the index into the flattened array of each element of array[key].

    NumPy first indexes with zeros in place of the symbols, which gives the layout of the result. The offset
    of each symbolic index is then added.
    """
    parts = _parts(key)
    widths = [_axes_taken(part) for part in parts]
    widths = [len(shape) - sum(widths) if part is ... else n for part, n in zip(parts, widths, strict=True)]
    plain = [as_numbers(part) if graph_in(part) is None else np.zeros(np.shape(part), int) for part in parts]
    positions = np.arange(math.prod(shape)).reshape(shape)[tuple(plain)]
    for place, part in enumerate(parts):
        if graph_in(part) is not None:
            axis = sum(widths[:place])
            index = _checked_index(as_array(part), shape[axis])
            # Find which element of this index selects each element of the result.
            elements = np.arange(index.size)
            grid = elements.reshape(-1, *[1] * (len(shape) - axis - 1))
            grid = np.broadcast_to(grid, (*shape[:axis], index.size, *shape[axis + 1 :]))
            chosen = grid[(*plain[:place], elements.reshape(index.shape), *plain[place + 1 :])]
            positions = positions + index.reshape(-1)[chosen] * math.prod(shape[axis + 1 :])
    return as_array(positions)


def _axes_taken(part: Any) -> int:
    """Return how many axes one part of an index consumes. An ellipsis counts as none."""
    if part is None or part is ... or isinstance(part, slice):
        return int(isinstance(part, slice))
    return np.ndim(part) if dtype_of(as_array(part)) == BOOL else 1


def _checked_index(index: Any, size: int) -> Any:
    """Add a guard that −size ≤ index < size. Return the index as floats, plus `size` where it is negative."""
    if dtype_of(index) == BOOL:
        raise Untraceable("a mask gives an array of unknown size. Write np.where(mask, x, 0) instead")
    if dtype_of(index) == FLOAT:
        raise Untraceable("an index must be a whole number. Convert it with .astype(int)")
    index = converted(index, FLOAT)
    require((index >= -size) & (index < size), f"an index leaves an axis of size {size}. Use np.clip on it")
    return as_array(where(index < 0, index + size, index))


def _gather(flat: Any, positions: Any) -> Any:
    """Return the elements of a flat array at positions that may be symbols."""
    table = flat if graph_in(flat) is not None else as_numbers(flat)
    picked = [row(table, each) if isinstance(each, Symbol) else flat[int(each)] for each in positions.flat]
    return as_array(picked).reshape(positions.shape)


def _before(a: Any, b: Any) -> Any:
    """Return the condition that a sorts strictly before b."""
    return (a < b) | (np.isnan(b) & ~np.isnan(a))


def _not_after(a: Any, b: Any) -> Any:
    return ~_before(b, a)


def _axis_first(a: Any, axis: int | None) -> Any:
    """Return the array with `axis` moved to the front, or flattened if `axis` is None."""
    return as_array(a).reshape(-1) if axis is None else np.moveaxis(as_array(a), axis, 0)


def _sort_together(keys: Any, *others: Any) -> None:
    """Sort `keys` in place along the first axis, and reorder the other arrays in the same way.

    This is an odd-even transposition sort. It is stable, and makes the same comparisons for any values.
    """
    for turn in range(len(keys)):
        low, high = slice(turn % 2, len(keys) - 1, 2), slice(turn % 2 + 1, None, 2)
        if len(keys[low]):
            swap = _before(keys[high], keys[low])
            for each in (keys, *others):
                each[low], each[high] = where(swap, each[high], each[low]), where(swap, each[low], each[high])


def sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    """Trace np.sort. Every kind of sort gives the same values, so `kind` is ignored."""
    values = _axis_first(a, axis).copy()
    _sort_together(values)
    return np.moveaxis(values, 0, axis or 0)


def argsort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    """Trace np.argsort. Refuse it unless the sort is stable, since other sorts order ties unpredictably."""
    if not (stable or kind in ("stable", "mergesort")):
        raise Untraceable("np.argsort orders ties differently on each processor. Pass kind='stable'")
    values = _axis_first(a, axis).copy()
    order = as_array(np.indices(values.shape)[0])
    _sort_together(values, order)
    return np.moveaxis(order, 0, axis or 0)


def median(a: Any, axis: int | None = None) -> Any:
    """Trace np.median."""
    values = sort(converted(_axis_first(a, axis), FLOAT), 0)
    middle = np.mean(values[(len(values) - 1) // 2 : len(values) // 2 + 1], axis=0)
    return where(np.isnan(values[-1]), np.nan, middle)


def arg_extreme(beats: np.ufunc, a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    """Trace np.argmax or np.argmin, which give the index of the first NaN or else the first extreme.

    `beats` is the comparison by which one element is more extreme than another.
    """
    values = _axis_first(a, axis)
    best, place = values[0], np.zeros(values.shape[1:], int)[()]
    for index in range(1, len(values)):
        better = beats(values[index], best) | (np.isnan(values[index]) & ~np.isnan(best))
        best, place = where(better, values[index], best), where(better, index, place)
    if keepdims:
        return np.expand_dims(as_array(place), tuple(range(np.ndim(a))) if axis is None else axis)
    return place


def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    """Trace np.searchsorted, and return the indices at which to insert `v` into `a`.

    A table of more than 8 constants is searched by bisection. For any other table, each index is found by
    counting the entries that come before the value.
    """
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
    return converted(counts, INT64).reshape(v.shape)[()]


def digitize(x: Any, bins: Any, right: bool = False) -> Any:
    """Trace np.digitize, for increasing bins."""
    return searchsorted(bins, x, "left" if right else "right")
