"""Trace a ufunc's methods and options: calls, reductions and matrix products, with `out=` and `where=`."""

import math
from functools import reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..errors import Untraceable
from ..graph.graph import Graph
from .scalar_rules import BOOL, FLOAT, FLOAT32, rule_for, supported_dtype
from .symbols import (
    apply_ufunc,
    as_array,
    as_numbers,
    as_operand,
    converted,
    dtype_of,
    elementwise,
    from_nodes,
    graph_in,
    like_matrices,
    plain_view,
    to_nodes,
    write_out,
)


def traced_ufunc(ufunc: np.ufunc, method: str, /, *inputs: Any, out: Any = None, **options: Any) -> Any:
    """Implement `__array_ufunc__` for symbols. If no operand holds a symbol, NumPy does the work."""
    if method not in _METHODS:
        raise Untraceable(f"{ufunc.__name__}.{method} can't be traced. Write it as a loop")
    mask = options.pop("where", True) if method != "reduce" else True
    if mask is not True and out is None:
        raise Untraceable("where= without out= leaves elements undefined. Write np.where instead")
    if graph_in([inputs, list(options.values())]) is None:
        result = getattr(ufunc, method)(*as_numbers(inputs), **{n: as_numbers(v) for n, v in options.items()})
        if isinstance(result, np.ndarray) and result.dtype.kind in "biuf":
            result = as_array(result)  # a symbol may yet be stored in it
    else:
        if method != "__call__" and np.matrix in map(type, inputs):
            raise Untraceable("an np.matrix can't be reduced. Convert it with np.asarray")
        result = like_matrices(_METHODS[method](ufunc, *inputs, **options), inputs)
    if out is None:
        return result
    (target,) = out
    return write_out(result if mask is True else where(mask, result, target), target)


def where(condition: Any, *choices: Any) -> Any:
    """Trace np.where(condition, a, b)."""
    if len(choices) != 2:
        raise Untraceable(
            "np.where(condition) gives an array of unknown size. Write np.where(condition, a, b)"
        )
    operands = map(as_operand, choices)
    kind = np.result_type(*(each if type(each) in (int, float) else dtype_of(each) for each in operands))
    if kind == FLOAT32:
        choices = tuple(np.float32(each) if type(each) in (int, float) else each for each in choices)
    else:
        kind = supported_dtype(kind)
    return elementwise(lambda g, *nodes: g.apply("select", *nodes), condition, *choices, kind=kind)


def _call(
    ufunc: np.ufunc,
    *inputs: Any,
    dtype: Any = None,
    subok: Any = None,
    casting: Any = None,
    order: Any = None,
) -> Any:
    """Trace a direct call of a ufunc. Of the options, only `dtype` affects the values."""
    if dtype is not None and not (supported_dtype(dtype) == BOOL and ufunc.__name__.startswith("logical")):
        if supported_dtype(dtype) != FLOAT:
            raise Untraceable(f"dtype={np.dtype(dtype)} can't be traced. Convert with .astype instead")
        inputs = tuple(converted(each, FLOAT) for each in inputs)
    if ufunc is np.matmul:
        return _matmul(*map(as_operand, inputs))
    if ufunc is np.vecdot:
        return np.sum(_matmul(as_array(inputs[0])[..., None, :], as_array(inputs[1])[..., None]), (-2, -1))
    if ufunc is np.divmod:
        return apply_ufunc(np.floor_divide, *inputs), apply_ufunc(np.remainder, *inputs)
    return apply_ufunc(ufunc, *inputs)


def _outer(ufunc: np.ufunc, first: Any, second: Any) -> Any:
    first, second = as_array(first), as_array(second)
    return apply_ufunc(ufunc, first.reshape(first.shape + (1,) * second.ndim), second)


def _matmul(left: Any, right: Any) -> Any:
    """Trace left @ right. For vectors and matrices of floats, each sum is a chain of multiply-adds."""
    kind = supported_dtype(np.result_type(dtype_of(left), dtype_of(right)))
    if kind == BOOL:
        raise Untraceable(
            "a product of two arrays of comparisons is ambiguous. Write np.any(a & b) or np.sum(a & b)"
        )
    flat = 1 <= left.ndim <= 2 and 1 <= right.ndim <= 2 and left.shape[-1] == len(right) > 0
    if kind != FLOAT or not flat:
        product = np.matmul(plain_view(converted(left, kind)), plain_view(converted(right, kind)))
        return as_array(product) if isinstance(product, np.ndarray) else product
    graph = graph_in([left, right]) or Graph()
    inner, apply = len(right), graph.apply
    rows, columns = to_nodes(graph, left), to_nodes(graph, right)
    width = len(columns) // inner
    totals = []
    for start in range(0, len(rows), inner):
        for column in range(width):
            total = apply("mul", rows[start], columns[column])
            for i in range(1, inner):
                total = apply("muladd", rows[start + i], columns[i * width + column], total)
            totals.append(total)
    return from_nodes(graph, totals, left.shape[:-1] + right.shape[1:])


def _in_reduction_dtype(ufunc: np.ufunc, array: Any, dtype: Any) -> Any:
    """Return the array in the dtype that NumPy would use to reduce it, such as int64 for Booleans."""
    array = as_array(array)
    dtype = None if dtype is None or np.dtype(dtype).kind == "O" else dtype
    return converted(array, supported_dtype(ufunc.reduce(np.ones(1, dtype_of(array)), dtype=dtype).dtype))


def _reduce(
    ufunc: np.ufunc,
    array: Any,
    axis: Any = 0,
    dtype: Any = None,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    """Trace `ufunc.reduce`, combining the elements from first to last."""
    graph = graph_in([array, initial, where]) or Graph()
    array = _in_reduction_dtype(ufunc, array, dtype)
    rule, kind = rule_for(ufunc, (dtype_of(array),) * 2)
    everywhere = axis is None or not array.ndim
    axes = tuple(range(array.ndim)) if everywhere else normalize_axis_tuple(axis, array.ndim)
    kept = tuple(1 if i in axes else size for i, size in enumerate(array.shape) if keepdims or i not in axes)

    def groups(values: Any) -> Any:
        """Return a list for each element of the result, of the nodes that are reduced into it."""
        nodes = np.broadcast_to(np.array(to_nodes(graph, values), int).reshape(values.shape), array.shape)
        nodes = np.moveaxis(nodes, axes, range(len(axes)))
        return nodes.reshape(math.prod(array.shape[i] for i in axes), math.prod(kept)).T.tolist()

    if initial is None or initial is np._NoValue:
        initial = ufunc.identity if where is not True or not array.size else None
    first = [] if initial is None else to_nodes(graph, converted(initial, kind))
    if where is True:
        totals = [reduce(lambda a, b: rule(graph, a, b), first + group) for group in groups(array)]
    else:
        totals = []
        for group, included in zip(groups(array), groups(as_array(where)), strict=True):
            (total,) = first
            for node, counts in zip(group, included, strict=True):
                total = graph.apply("select", counts, rule(graph, total, node), total)
            totals.append(total)
    return from_nodes(graph, totals, kept, kind)


def _accumulate(ufunc: np.ufunc, array: Any, axis: int = 0, dtype: Any = None) -> Any:
    totals = _in_reduction_dtype(ufunc, array, dtype).copy()
    along = totals.swapaxes(0, axis)
    for i in range(1, len(along)):
        along[i] = apply_ufunc(ufunc, along[i - 1], along[i])
    return totals


_METHODS: dict[str, Any] = {"__call__": _call, "outer": _outer, "reduce": _reduce, "accumulate": _accumulate}
