"""Symbols: stand-ins for numbers and arrays that record in a graph what is done with them.

A `Symbol` is one node of a graph, with the dtype that NumPy would have given that value. A `SymbolArray` is a
real NumPy array of objects, whose elements are symbols and plain numbers. So NumPy itself handles shapes,
views and broadcasting. Its hooks `__array_ufunc__` and `__array_function__` send the arithmetic here.

Constants stay plain numbers, and all elements of an array have the same dtype. Only what is listed in
`FUNCTIONS` is supported. Anything else raises `Untraceable`, so that nothing is recorded wrongly.
"""

from collections.abc import Callable, Hashable, Iterable
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from hotloop.blocks.core.symbolic import Symbolic

from ..errors import PlainArray, TraceError, Untraceable, is_asked_by_user
from ..graph.graph import Graph
from .print_detection import text_is_only_shown
from .scalar_rules import BOOL, FLOAT, FLOAT32, INT64, RULES, DType, Rule, cast, rule_for, supported_dtype

# The implementation of each NumPy function that can be traced, and of "ufunc", "row", "getitem" and
# "setitem". functions.py fills it in, because the implementations import this module.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
# The functions that return a view of an array or write to it. They can't run on a numeric copy.
ALIASING: set[Any] = set()
_PYTHON_TYPES: dict[type, DType] = {float: FLOAT, int: INT64, bool: BOOL}


class _Dispatch(Symbolic):
    """The hooks through which NumPy and the blocks hand their operations to the tracer."""

    __slots__ = ()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return call_or_refuse(ufunc.__name__, FUNCTIONS["ufunc"], ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return call(function, args, kwargs)

    def primitive(self, name: str, *operands: Any) -> Any:
        if name == "row":
            return FUNCTIONS["row"](*operands)
        if name != "in stacks":
            return elementwise(lambda g, *nodes: g.apply(name, *nodes), *operands)
        function, *arrays = operands
        graph = graph_in(arrays)
        if graph is None:
            return function(*as_numbers(arrays))
        if graph.leader is None:
            raise Untraceable(f"{function.__name__} needs numbers. Call it in the constructor or in prepare")
        return graph.leader.call(function, *arrays)

    def identity(self) -> Hashable:
        array = as_array(self)
        return array.shape, *(
            (i.kind, i.node) if isinstance(i, Symbol) else repr(i) for i in plain_view(array).flat
        )


class Symbol(_Dispatch):
    """A stand-in for one number, of the dtype `kind`. methods.py adds its operators."""

    __slots__ = ("graph", "kind", "node")
    shape, ndim, size = (), 0, 1

    def __init__(self, graph: Graph, node: int, kind: DType = FLOAT) -> None:
        self.graph, self.node, self.kind = graph, node, kind

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """The class that `isinstance` sees. A user's constructor is told `float`, where that is true.

        Otherwise a check such as `if isinstance(gain, float) and gain < 0` would be skipped on symbols, and a
        study would accept an invalid argument. All other code sees the real class. See docs/internals.md.
        """
        leader = self.graph.leader
        if leader is None or not is_asked_by_user():
            return type(self)
        return leader.type_of(self.kind)

    def __bool__(self) -> bool:
        graph = self.graph
        if graph.leader is not None:
            is_truth = graph.is_truth(self.node)
            return bool(graph.leader.number(self.node if is_truth else cast(graph, self.node, FLOAT, BOOL)))
        raise Untraceable(
            "Python's if, and, or, min and max need a number. Write np.where(condition, a, b), &, |, "
            "np.minimum or np.maximum instead"
        )

    def __float__(self) -> NoReturn:
        raise PlainArray(
            "the math module, float() and storing into an array of numbers all need a number. Write np.sin "
            "for math.sin, leave float() out, and build an array with np.array([...]). So do SciPy's "
            "interpolators and solvers: write np.interp or the formula"
        )

    def __int__(self) -> int:
        if self.graph.leader is None:
            return self.__index__()
        return int(self.graph.leader.number(self.graph.apply("trunc", self.node)))

    def __index__(self) -> int:
        if self.graph.leader is not None and self.kind.kind in "iu":
            return int(self)
        raise PlainArray(
            "int(), np.int16(), range() and this index all need a number. Write .astype(int) or "
            ".astype(np.int16) to convert, and np.take(table, index) for table[index]"
        )

    def __hash__(self) -> NoReturn:
        raise Untraceable("a dict, a set or a cache needs a number as its key. Write np.where or np.take")

    def __format__(self, specification: str) -> str:
        if not text_is_only_shown():
            raise Untraceable("text needs a number. Record the signal, and print it after the run")
        return "<traced>"

    def __str__(self) -> str:
        return self.__format__("")

    def __round__(self, digits: int | None = None) -> Any:
        return as_python_int(np.rint(self * 1.0)) if digits is None else np.round(self, digits)  # type: ignore[operator, call-overload]

    def item(self) -> "Symbol":
        """Return the symbol itself, which also stands for the Python number."""
        return self

    __copy__ = copy = tolist = item

    def __deepcopy__(self, memo: Any) -> "Symbol":
        return self


class StepSymbol(Symbol):
    """The step k, or an integer computed from it. Unlike NumPy's integers, it never wraps around."""

    __slots__ = ()


class SymbolArray(_Dispatch, np.ndarray):
    """An array of symbols and plain numbers, which all stand for the same dtype."""

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int or type(key) is slice:
            return np.ndarray.__getitem__(self, key)
        return FUNCTIONS["getitem"](self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        FUNCTIONS["setitem"](self, key, value)

    def astype(  # type: ignore[override]
        self, dtype: Any, order: Any = "K", casting: Any = None, subok: Any = True, copy: bool = True
    ) -> Any:
        """Return the array converted to another dtype, as `ndarray.astype` does."""
        found = converted(widened(self), supported_dtype(dtype))
        return found.copy(order) if copy and found is self else found

    def fill(self, value: Any) -> None:
        """Set every element to a value."""
        self[...] = value

    def sort(self, *args: Any, **kwargs: Any) -> None:
        """Sort the array in place."""
        self[...] = np.sort(self, *args, **kwargs)

    @property  # type: ignore[misc]
    def real(self) -> Any:
        """The array itself, since only real numbers are traced."""
        return self

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        """An array of zeros."""
        return np.zeros(self.shape, dtype_of(self))

    @property
    def flat(self) -> Any:
        """A flat view, which converts what is stored through it. If it must be a copy, it is read-only."""
        flat = self.reshape(-1)
        if not np.may_share_memory(plain_view(flat), plain_view(self)):
            flat.setflags(write=False)
        return flat

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()


def plain_view(array: Any) -> Any:
    """Return a view of an array as a plain ndarray, so that NumPy doesn't call the tracer's hooks."""
    return np.ndarray.view(array, np.ndarray)


def dtype_of(value: Any) -> DType:
    """Return the dtype that a symbol, a number or an array of either stands for."""
    if isinstance(value, Symbol):
        return value.kind
    if (kind := _PYTHON_TYPES.get(type(value))) is not None:
        return kind
    if not isinstance(value, np.ndarray | np.generic):
        raise Untraceable(f"only real numbers are traced, found {type(value).__name__}. Convert it to float")
    if value.dtype.kind != "O":
        return value.dtype
    if not value.size or dtype_of(value.item(0)) is FLOAT:
        return FLOAT
    return np.result_type(*{dtype_of(item) for item in plain_view(value).flat})


def as_array(value: Any) -> SymbolArray:
    """Return anything array-like as a SymbolArray, with its elements promoted to one dtype.

    A SymbolArray is returned as it is. For any other writable array of objects, the elements are promoted in
    place and the result is a view.
    """
    if type(value) is SymbolArray:
        return value
    if type(value) is np.matrix:
        value = plain_view(value)
    if isinstance(value, np.ndarray) and type(value) is not np.ndarray:
        raise Untraceable(f"a {type(value).__name__} can't be traced. Convert it with np.asarray")
    array = value if isinstance(value, np.ndarray) and value.dtype.kind == "O" else _objects(value)
    items = array.ravel().tolist()
    if all(type(item) is float or (type(item) is Symbol and item.kind is FLOAT) for item in items):
        return array.view(SymbolArray)
    kind = np.result_type(*set(map(dtype_of, items)))
    if graph_in(array) is not None and kind != FLOAT32:
        kind = supported_dtype(kind)
    number = float if kind == FLOAT else kind.type
    array = array if array.flags.writeable else array.copy()
    array.flat[:] = [Symbol(i.graph, i.node, kind) if isinstance(i, Symbol) else number(i) for i in items]
    return array.view(SymbolArray)


def _objects(value: Any) -> Any:
    """Return a new array of objects, in which NumPy's scalars keep their dtypes."""

    def unpacked(item: Any) -> Any:
        if isinstance(item, list | tuple):
            return list(map(unpacked, item))
        if not isinstance(item, np.ndarray):
            return item
        if not item.ndim:  # NumPy would keep it as an element
            return item[()]
        if item.dtype.kind == "O" or item.dtype == FLOAT:
            return item
        return np.fromiter(item.flat, object, item.size).reshape(item.shape)

    found = unpacked(value)
    return np.fromiter([found], object).reshape(()) if np.isscalar(found) else np.array(found, dtype=object)


def converted(value: Any, kind: DType) -> SymbolArray:
    """Return the value as an array of the dtype `kind`. One that has that dtype already isn't copied."""
    array = as_array(value)
    source = dtype_of(array)
    if source == kind:
        return array
    if FLOAT32 in (source, kind) and graph_in(array) is not None:
        supported_dtype(FLOAT32)  # raises, since NumPy would go on to round in float32
    return as_array(elementwise(lambda g, node: cast(g, node, source, kind), array, kind=kind))


def widened(value: Any) -> SymbolArray:
    """Return the value as an array, with float32 converted to float64."""
    array = as_array(value)
    return as_array(elementwise(lambda _, node: node, array)) if dtype_of(array) == FLOAT32 else array


def wrap_object_arrays(value: Any) -> Any:
    """Return an array of objects as a SymbolArray, or a copy of a list or tuple with its items so wrapped.

    Any other value is returned unchanged.
    """
    if type(value) is np.ndarray and value.dtype.kind == "O":
        return as_array(value)
    return type(value)(map(wrap_object_arrays, value)) if type(value) in (list, tuple) else value


def like_matrices(result: Any, operands: Iterable[Any]) -> Any:
    """Return the result as an np.matrix if any operand was one, so that * stays a matrix product."""
    return np.asmatrix(plain_view(result)) if np.matrix in map(type, operands) else result


def as_numbers(value: Any) -> Any:
    """Return a numeric copy of an array of objects that holds no symbols. Recurse into lists and tuples.

    Any other value is returned unchanged. The copies are read-only, because a write to one wouldn't reach the
    original.
    """
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        array = np.array(plain_view(value).tolist(), dtype_of(value)).reshape(value.shape)
        array.setflags(write=False)
        return array
    return type(value)(map(as_numbers, value)) if type(value) in (list, tuple) else value


def from_nodes(graph: Graph, nodes: Iterable[int], shape: tuple[int, ...], kind: DType = FLOAT) -> Any:
    """Return an array of symbols for the nodes, or a scalar if the shape is ().

    Constant nodes become plain numbers.
    """
    constants, number = graph.constants, float if kind == FLOAT else kind.type
    items = [number(constants[node]) if node in constants else Symbol(graph, node, kind) for node in nodes]
    return np.fromiter(items, object, len(items)).reshape(shape).view(SymbolArray) if shape else items[0]


def to_nodes(graph: Graph, value: Any) -> list[int]:
    """Return the node of each element, in C order. Plain numbers become constants of the graph."""
    items = value.ravel().tolist() if isinstance(value, np.ndarray) else [value]
    return [item.node if isinstance(item, Symbol) else graph.constant(item) for item in items]


def graph_in(value: Any) -> Graph | None:
    """Return the graph of the first symbol in nested lists, tuples and arrays, or None if there is none."""
    if isinstance(value, Symbol):
        return value.graph
    if isinstance(value, np.ndarray):
        value = plain_view(value).flat if value.dtype.kind == "O" else ()
    elif not isinstance(value, list | tuple):
        return None
    for item in value:
        if type(item) is not float and (graph := graph_in(item)) is not None:
            return graph
    return None


def as_operand(value: Any) -> Any:
    """Return a scalar or a numeric array unchanged, and anything else, such as a list, as a SymbolArray."""
    if isinstance(value, Symbol | float | int | np.generic | SymbolArray):
        return value
    return value if type(value) is np.ndarray and value.dtype.kind != "O" else as_array(value)


def elementwise(rule: Rule, *operands: Any, kind: DType = FLOAT) -> Any:
    """Broadcast the operands, apply a rule to each element, and return a result of the dtype `kind`."""
    graph = graph_in(operands) or Graph()
    arrays = list(map(as_operand, operands))
    shapes = [getattr(each, "shape", ()) for each in arrays]
    distinct = set(shapes) - {()}
    if not distinct:
        shape = ()
    elif len(distinct) == 1:  # the usual case, which needs no broadcasting
        shape = distinct.pop()
    else:
        shape = np.broadcast_shapes(*shapes)
    columns = [to_nodes(graph, each) for each in arrays]
    for index, (nodes, own) in enumerate(zip(columns, shapes, strict=True)):
        if own != shape:
            columns[index] = (np.zeros(shape, int) + np.array(nodes, int).reshape(own)).ravel().tolist()
    return from_nodes(graph, [rule(graph, *nodes) for nodes in zip(*columns, strict=True)], shape, kind)


def apply_ufunc(ufunc: np.ufunc, *inputs: Any) -> Any:
    """Record a call of an elementwise ufunc without options, and return its result."""
    operands = list(map(as_operand, inputs))
    kinds: list[Any] = [type(each) if type(each) in (int, float) else dtype_of(each) for each in operands]
    of_step = StepSymbol in map(type, operands)
    if of_step and ufunc is np.power:
        kinds = [FLOAT, FLOAT]
    of_step = of_step and not any(getattr(each, "ndim", 0) for each in operands)
    rule, kind = rule_for(ufunc, tuple(kinds), of_step)
    result = elementwise(rule, *operands, kind=kind)
    if of_step and isinstance(result, Symbol) and kind == INT64:
        return StepSymbol(result.graph, result.node, kind)
    return result


def call(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call a NumPy function on arguments that may hold symbols, and return its result.

    The traced version is used if there are symbols, if `out` is given, or if the function is in `ALIASING`.
    Otherwise NumPy's own function runs on numeric copies.

    Raise Untraceable if the traced version is missing. Raise it too if NumPy returns a view of such a copy,
    because a write to that view wouldn't reach the original.
    """
    name = f"{function.__module__}.{function.__name__}"
    if function not in ALIASING and "out" not in kwargs and graph_in([args, list(kwargs.values())]) is None:
        return call_or_refuse(name, _on_numbers, function, args, kwargs)
    if function not in FUNCTIONS:
        raise Untraceable(
            f"{name} can't be traced. Write it with arithmetic, np.where and NumPy's elementary functions"
        )
    if np.matrix in map(type, args) and function not in (np.dot, np.ravel, np.shape):
        raise Untraceable(f"{name} of an np.matrix can't be traced. Convert it with np.asarray")
    options = dict(kwargs)
    out = options.pop("out", None)
    result = wrap_object_arrays(call_or_refuse(name, FUNCTIONS[function], *args, **options))
    return result if out is None else call_or_refuse(name, write_out, result, out)


def write_out(result: Any, out: Any) -> Any:
    """Write a result to the array `out`, as NumPy's option of that name does, and return `out`."""
    if out.dtype.kind == "O":
        # NumPy's own code makes room for its results with np.empty, which holds None until then.
        fresh = out.size and out.item(0) is None
        (out if fresh else as_array(out))[...] = result
    elif graph_in(result) is None:
        out[...] = as_numbers(result)
    else:
        raise PlainArray("an array of numbers can't be updated in place. Write a = a + b for a += b")
    return out


def _on_numbers(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call a NumPy function on numeric copies of its arguments. Refuse it if it returns a view of one."""
    copies = as_numbers(args)
    result = function(*copies, **{name: as_numbers(value) for name, value in kwargs.items()})
    for part in result if isinstance(result, list | tuple) else [result]:
        for given, copy in zip(args, copies, strict=True):
            is_view = isinstance(part, np.ndarray) and isinstance(given, SymbolArray)
            if is_view and np.may_share_memory(part, copy):  # it wouldn't see what is stored later
                raise Untraceable(
                    f"the view from {function.__name__} can't be traced. Index the array instead"
                )
    return result


def call_or_refuse(name: str, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call a function, and convert any exception but a TraceError to `Untraceable`.

    The same call might succeed on numbers, so the user's `except Exception` must not see the error.
    """
    try:
        return function(*args, **kwargs)
    except TraceError:
        raise
    except Exception as error:
        reason = str(error).partition("() got an ")[2] or str(error)
        raise Untraceable(
            f"{name} can't be traced with these arguments: {reason}. Leave out the option, or write it with "
            "arithmetic, np.where and NumPy's elementary functions"
        ) from error


def as_python_int(value: Symbol) -> StepSymbol:
    """Return a whole-valued float symbol as a `StepSymbol`, and add a guard that it is finite.

    Like a Python int, the result never wraps around.
    """
    graph = value.graph
    finite = RULES["isfinite"](graph, value.node)
    graph.require(finite, "NaN or infinity is rounded to a Python int. Use np.rint, np.floor or np.ceil")
    return StepSymbol(graph, graph.apply("add", value.node, graph.constant(0)), INT64)


Real.register(Symbol)  # for np.isscalar
