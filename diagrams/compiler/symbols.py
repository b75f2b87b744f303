"""Stand-ins for numbers and arrays, which record in a graph what NumPy is asked to do with them."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from hotloop.blocks.core.symbolic import Symbolic

from .graph import Graph
from .scalars import RULES, Rule, Untraceable

_LONGEST_CHOICE = 64  # rows of a computed table, each of which costs an operation at every step
# The NumPy functions that can be traced, each with the code to do it. functions.py fills it.
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}


class _Dispatch(Symbolic):
    __slots__ = ()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        writable = function is np.copyto or function.__name__.endswith("_like")
        if not writable and graph_in([args, list(kwargs.values())]) is None:
            return function(*_numbers(args), **{name: _numbers(value) for name, value in kwargs.items()})
        if function not in FUNCTIONS:
            raise Untraceable(
                f"{function.__module__}.{function.__name__} can't be traced. Write it with arithmetic, "
                "np.where and NumPy's elementary functions"
            )
        return lift(FUNCTIONS[function](*args, **kwargs))

    def primitive(self, name: str, *operands: Any) -> Any:
        return (
            _row(*operands)
            if name == "row"
            else elementwise(lambda g, *nodes: g.apply(name, *nodes), *operands)
        )


class Symbol(_Dispatch):
    """One number."""

    __slots__ = ("graph", "node")
    shape, ndim, size = (), 0, 1
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, graph: Graph, node: int) -> None:
        self.graph, self.node = graph, node

    def __bool__(self) -> NoReturn:
        raise Untraceable(
            "Python's if, and, or, min and max need a number. Write np.where(condition, a, b), &, |, "
            "np.minimum or np.maximum instead"
        )

    def __float__(self) -> NoReturn:
        raise Untraceable(
            "the math module, float() and storing into an array of numbers all need a number. Write np.sin "
            "for math.sin, leave float() out, and build an array with np.array([...])"
        )

    def __index__(self) -> NoReturn:
        raise Untraceable("an index or int() needs a number. Write np.where or np.floor instead")

    def item(self) -> "Symbol":
        """Itself, as for a NumPy scalar."""
        return self

    def astype(self, dtype: Any) -> Any:
        """As for an array."""
        return as_array(self).astype(dtype)[()]

    __copy__ = copy = item

    def __deepcopy__(self, memo: Any) -> "Symbol":
        return self


class SymbolArray(_Dispatch, np.ndarray):
    """An array of symbols and numbers."""

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        """Symbols are real already, so only a cast to whole numbers or truth values does anything."""
        kind = np.dtype(dtype).kind
        if kind not in "biu":
            require_double(dtype)
        return self != 0 if kind == "b" else np.trunc(self) if kind in "iu" else as_array(self * 1.0)

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()


def require_double(dtype: Any) -> None:
    """Refuse a type whose rounding the trace wouldn't repeat."""
    if dtype is not None and np.dtype(dtype) not in (float, object):
        raise Untraceable(f"everything is traced as float64, found {np.dtype(dtype)}. Leave the dtype out")


def as_array(value: Any) -> SymbolArray:
    """Anything array-like as an array of symbols and numbers."""
    if type(value) is SymbolArray:
        return value
    if isinstance(value, list | tuple):  # NumPy would keep an array of no axes as an element
        value = [item[()] if isinstance(item, np.ndarray) else item for item in value]
    return np.array(value, dtype=object).view(SymbolArray)


def lift(value: Any) -> Any:
    """What NumPy returned, with its object arrays as ours."""
    if type(value) is np.ndarray and value.dtype == object:
        return value.view(SymbolArray)
    return type(value)(map(lift, value)) if type(value) in (list, tuple) else value


def from_nodes(graph: Graph, nodes: Iterable[int], shape: tuple[int, ...]) -> Any:
    """An array of nodes, or a scalar if the shape is (). Constants come back as numbers."""
    constants = graph.constants
    items = [constants[node] if node in constants else Symbol(graph, node) for node in nodes]
    return np.fromiter(items, object, len(items)).reshape(shape).view(SymbolArray) if shape else items[0]


def to_nodes(graph: Graph, value: Any) -> list[int]:
    """The node of each element."""
    items = value.ravel().tolist() if isinstance(value, np.ndarray) else [value]
    return [item.node if type(item) is Symbol else graph.constant(item) for item in items]


def graph_in(value: Any) -> Graph | None:
    """The graph of the first symbol in nested lists and arrays, if there is one."""
    if type(value) is Symbol:
        return value.graph
    if isinstance(value, np.ndarray):
        value = value.flat if value.dtype == object else ()
    elif not isinstance(value, list | tuple):
        return None
    for item in value:
        if (graph := graph_in(item)) is not None:
            return graph
    return None


def elementwise(rule: Rule, *operands: Any) -> Any:
    """Apply a rule to broadcast operands, of which one holds a symbol."""
    graph = graph_in(operands)
    assert graph is not None
    arrays = [as_array(each) if isinstance(each, list | tuple) else each for each in operands]
    shapes = [getattr(each, "shape", ()) for each in arrays]
    distinct = set(shapes) - {()}
    shape = distinct.pop() if len(distinct) == 1 else np.broadcast_shapes(*shapes)
    columns = [to_nodes(graph, each) for each in arrays]
    size = max(map(len, columns)) if all(each in (shape, ()) for each in shapes) else None
    for index, (nodes, own) in enumerate(zip(columns, shapes, strict=True)):
        if own == () and size is not None:
            columns[index] = nodes * size
        elif own != shape:
            columns[index] = (np.zeros(shape, int) + np.reshape(nodes, own)).ravel().tolist()
    return from_nodes(graph, [rule(graph, *nodes) for nodes in zip(*columns, strict=False)], shape)


def _numbers(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array(value.tolist()).reshape(value.shape)
    return type(value)(map(_numbers, value)) if type(value) in (list, tuple) else value


def _ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], out: Any = None, **options: Any) -> Any:
    name = ufunc.__name__
    if (graph := graph_in(inputs)) is None:
        result = getattr(ufunc, method)(*_numbers(inputs), **options)
        if isinstance(result, np.ndarray) and result.dtype == float:
            result = as_array(result)  # a symbol may yet be stored in it
    elif options.pop("where", True) is not True:
        raise Untraceable("the option where= can't be traced. Write np.where instead")
    elif name == "matmul":
        result = _matmul(
            graph, *(each if isinstance(each, np.ndarray) else as_array(each) for each in inputs)
        )
    elif name not in RULES or method not in ("__call__", "reduce", "accumulate", "outer"):
        raise Untraceable(
            f"{name} can't be traced. Write it with arithmetic and NumPy's elementary functions"
        )
    elif method == "__call__":
        result = elementwise(RULES[name], *inputs)
    elif method == "outer":
        first, second = map(as_array, inputs)
        result = elementwise(RULES[name], first.reshape(first.shape + (1,) * second.ndim), second)
    elif method == "reduce":
        result = _reduce(graph, ufunc, as_array(inputs[0]), **options)
    else:
        result = np.frompyfunc(ufunc, 2, 1).accumulate(np.asarray(inputs[0] * 1.0), options.get("axis", 0))
    if out is None:
        return lift(result)
    if out[0].dtype != object:
        raise Untraceable("an array of numbers can't be updated in place. Write a = a + b for a += b")
    out[0][...] = result
    return out[0]


def _matmul(graph: Graph, left: Any, right: Any) -> Any:
    if not (1 <= left.ndim <= 2 and 1 <= right.ndim <= 2) or left.shape[-1] != len(right) or not len(right):
        return lift(np.matmul(np.asarray(left, object), np.asarray(right, object)))
    inner, apply = len(right), graph.apply
    rows, flat = to_nodes(graph, left), to_nodes(graph, right)
    if graph.is_truth(rows[0]) and graph.is_truth(flat[0]):
        raise Untraceable(
            "a product of two arrays of comparisons is ambiguous. Write np.any(a & b) or np.sum(a & b)"
        )
    width = len(flat) // inner
    totals = []
    for start in range(0, len(rows), inner):
        for column in range(width):
            total = apply("mul", rows[start], flat[column])
            for i in range(1, inner):
                total = apply("muladd", rows[start + i], flat[i * width + column], total)
            totals.append(total)
    return from_nodes(graph, totals, left.shape[:-1] + right.shape[1:])


def _reduce(
    graph: Graph, ufunc: np.ufunc, array: Any, axis: Any = 0, keepdims: bool = False, **options: Any
) -> Any:
    axes = (
        tuple(range(array.ndim)) if axis is None or not array.ndim else normalize_axis_tuple(axis, array.ndim)
    )
    kept = tuple(1 if i in axes else size for i, size in enumerate(array.shape) if keepdims or i not in axes)
    nodes = np.moveaxis(np.reshape(to_nodes(graph, array), array.shape), axes, range(len(axes)))
    logical = ufunc.__name__.startswith("logical")
    require_double(None if logical else options.get("dtype"))
    combine = partial(graph.apply, "add") if ufunc is np.add else partial(RULES[ufunc.__name__], graph)
    initial = ufunc.identity if logical else options.get("initial")
    first = [graph.constant(initial)] if isinstance(initial, int | float) else []
    groups = nodes.reshape(-1, int(np.prod(kept))).T.tolist()
    return from_nodes(graph, [reduce(combine, first + group) for group in groups], kept)


def _row(table: Any, k: Any) -> Any:
    graph, (rows, *shape) = k.graph, table.shape
    width = table.size // rows
    position = np.clip(k, 0, rows - 1) * width
    if graph_in(table) is not None:
        nodes = to_nodes(graph, table)
        if rows <= _LONGEST_CHOICE or not all(n in graph.parameters or n in graph.constants for n in nodes):
            return reduce(lambda rest, i: np.where(k == i, table[i], rest), range(1, rows), table[0])
        # A table for each trial, one after another.
        table = np.stack(
            np.broadcast_arrays(
                *(graph.constants[n] if n in graph.constants else graph.parameters[n] for n in nodes)
            ),
            axis=1,
        )
        position += Symbol(graph, graph.trial_offset(len(table), len(nodes)))
    start = graph.add_table(np.asarray(table, float))
    return from_nodes(
        graph, [graph.apply("lookup", (position + (start + i)).node) for i in range(width)], tuple(shape)
    )


def _method(rule: Rule, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        return elementwise(rule, *(operands[::-1] if reflected else operands))

    return method


def _give_symbols_their_operators() -> None:
    binary = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"}
    binary |= {"mod": "remainder", "floordiv": "floor_divide"}
    binary |= {name: f"bitwise_{name}" for name in ("and", "or", "xor")}
    others = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal"}
    others |= {"ne": "not_equal", "neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}
    others |= {name: name for name in ("floor", "ceil", "trunc")}
    for operator, ufunc in (binary | others).items():
        setattr(Symbol, f"__{operator}__", _method(RULES[ufunc]))
    for operator, ufunc in binary.items():
        setattr(Symbol, f"__r{operator}__", _method(RULES[ufunc], reflected=True))
    for ufunc, rule in RULES.items():  # on a plain object array, np.sin calls each element's .sin()
        setattr(Symbol, ufunc, _method(rule))


_give_symbols_their_operators()
Real.register(Symbol)  # for np.isscalar
