"""Stand-ins for numbers and arrays, which record in a graph what NumPy is asked to do with them.

Each has the dtype that NumPy would give it. What they can do is listed, and all else is refused.
"""

from collections.abc import Callable, Hashable, Iterable
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from hotloop.blocks.core.symbolic import Symbolic

from ..errors import PlainArray, TraceError, Untraceable, is_asked_by_user
from ..graph.graph import Graph
from .print_detection import text_is_only_shown
from .scalar_rules import FLOAT, RULES, SINGLE, TRUTH, WHOLE, DType, Rule, cast, modelled, rule_for

# What can be traced, each with the code to do it: NumPy's functions, and by name "ufunc", "row",
# "getitem" and "setitem". functions.py fills it.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
# Those that give a view of an array or write to it, so that a copy of its numbers won't do.
ALIASING: set[Any] = set()
_PYTHON_TYPES: dict[type, DType] = {float: FLOAT, int: WHOLE, bool: TRUTH}


class _Dispatch(Symbolic):
    __slots__ = ()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return or_refused(ufunc.__name__, FUNCTIONS["ufunc"], ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return call(function, args, kwargs)

    def primitive(self, name: str, *operands: Any) -> Any:
        if name == "row":
            return FUNCTIONS["row"](*operands)
        if name != "in stacks":
            return elementwise(lambda g, *nodes: g.apply(name, *nodes), *operands)
        function, *arrays = operands
        if (graph := graph_in(arrays)) is None:
            return function(*as_numbers(arrays))
        if graph.leader is None:
            raise Untraceable(f"{function.__name__} needs numbers. Call it in the constructor or in prepare")
        return graph.leader.call(function, *arrays)

    def identity(self) -> Hashable:
        array = as_array(self)
        return array.shape, *(
            (i.kind, i.node) if isinstance(i, Symbol) else repr(i) for i in bare(array).flat
        )


class Symbol(_Dispatch):
    """One number, of the dtype `kind`."""

    __slots__ = ("graph", "kind", "node")
    shape, ndim, size = (), 0, 1

    def __init__(self, graph: Graph, node: int, kind: DType = FLOAT) -> None:
        self.graph, self.node, self.kind = graph, node, kind

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        leader = self.graph.leader
        return type(self) if leader is None or not is_asked_by_user() else leader.type_of(self.kind)

    def __bool__(self) -> bool:
        if (graph := self.graph).leader is not None:
            is_truth = graph.is_truth(self.node)
            return bool(graph.leader.number(self.node if is_truth else cast(graph, self.node, FLOAT, TRUTH)))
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
        """Itself, as for a NumPy scalar."""
        return self

    __copy__ = copy = tolist = item

    def __deepcopy__(self, memo: Any) -> "Symbol":
        return self


class StepSymbol(Symbol):
    """The step k, or a whole number made from it, which behaves as step_number.py has it."""

    __slots__ = ()


class SymbolArray(_Dispatch, np.ndarray):
    """An array of symbols and numbers, all of one type."""

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int or type(key) is slice:
            return np.ndarray.__getitem__(self, key)
        return FUNCTIONS["getitem"](self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        FUNCTIONS["setitem"](self, key, value)

    def astype(  # type: ignore[override]
        self, dtype: Any, order: Any = "K", casting: Any = None, subok: Any = True, copy: bool = True
    ) -> Any:
        """As for an array of numbers."""
        found = converted(widened(self), modelled(dtype))
        return found.copy(order) if copy and found is self else found

    def fill(self, value: Any) -> None:
        """As for an array of numbers."""
        self[...] = value

    def sort(self, *args: Any, **kwargs: Any) -> None:
        """As for an array of numbers."""
        self[...] = np.sort(self, *args, **kwargs)

    @property  # type: ignore[misc]
    def real(self) -> Any:
        """Itself."""
        return self

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        """Zeros."""
        return np.zeros(self.shape, kind_of(self))

    @property
    def flat(self) -> Any:
        """A flat view, so that what is stored through it is converted too."""
        flat = self.reshape(-1)
        if not np.may_share_memory(bare(flat), bare(self)):
            flat.setflags(write=False)
        return flat

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()


def bare(array: Any) -> Any:
    """An array as NumPy's own class, which shares its elements and records nothing."""
    return np.ndarray.view(array, np.ndarray)


def kind_of(value: Any) -> DType:
    """The dtype that a symbol, a number or an array of either stands for."""
    if isinstance(value, Symbol):
        return value.kind
    if (kind := _PYTHON_TYPES.get(type(value))) is not None:
        return kind
    if not isinstance(value, np.ndarray | np.generic):
        raise Untraceable(f"only real numbers are traced, found {type(value).__name__}. Convert it to float")
    if value.dtype.kind != "O":
        return value.dtype
    if not value.size or kind_of(value.item(0)) is FLOAT:
        return FLOAT
    return np.result_type(*{kind_of(item) for item in bare(value).flat})


def as_array(value: Any) -> SymbolArray:
    """Anything array-like as an array of symbols and numbers. An array of objects stays shared."""
    if type(value) is SymbolArray:
        return value
    if type(value) is np.matrix:
        value = bare(value)
    if isinstance(value, np.ndarray) and type(value) is not np.ndarray:
        raise Untraceable(f"a {type(value).__name__} can't be traced. Convert it with np.asarray")
    array = value if isinstance(value, np.ndarray) and value.dtype.kind == "O" else _objects(value)
    items = array.ravel().tolist()
    if all(type(item) is float or (type(item) is Symbol and item.kind is FLOAT) for item in items):
        return array.view(SymbolArray)
    kind = np.result_type(*set(map(kind_of, items)))
    if graph_in(array) is not None and kind != SINGLE:
        kind = modelled(kind)
    number = float if kind == FLOAT else kind.type
    array = array if array.flags.writeable else array.copy()
    array.flat[:] = [Symbol(i.graph, i.node, kind) if isinstance(i, Symbol) else number(i) for i in items]
    return array.view(SymbolArray)


def _objects(value: Any) -> Any:
    """A new array of objects, in which NumPy's numbers keep their types."""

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
    """An array with another dtype, or the same array if it has that one."""
    array = as_array(value)
    if (source := kind_of(array)) == kind:
        return array
    if SINGLE in (source, kind) and graph_in(array) is not None:
        modelled(SINGLE)  # NumPy would go on in that type
    return as_array(elementwise(lambda g, node: cast(g, node, source, kind), array, kind=kind))


def widened(value: Any) -> SymbolArray:
    """An array, as float64 if it is float32."""
    array = as_array(value)
    return as_array(elementwise(lambda _, node: node, array)) if kind_of(array) == SINGLE else array


def lift(value: Any) -> Any:
    """What NumPy returned, with its object arrays as ours."""
    if type(value) is np.ndarray and value.dtype.kind == "O":
        return as_array(value)
    return type(value)(map(lift, value)) if type(value) in (list, tuple) else value


def like_matrices(result: Any, operands: Iterable[Any]) -> Any:
    """An np.matrix, whose * is a product, if any operand was one. It works on its elements one by one."""
    return np.asmatrix(bare(result)) if np.matrix in map(type, operands) else result


def as_numbers(value: Any) -> Any:
    """A value that has no symbols, with read-only copies of its arrays of objects."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        array = np.array(bare(value).tolist(), kind_of(value)).reshape(value.shape)
        array.setflags(write=False)
        return array
    return type(value)(map(as_numbers, value)) if type(value) in (list, tuple) else value


def from_nodes(graph: Graph, nodes: Iterable[int], shape: tuple[int, ...], kind: DType = FLOAT) -> Any:
    """An array of nodes, or a scalar if the shape is (). Constants come back as numbers."""
    constants, number = graph.constants, float if kind == FLOAT else kind.type
    items = [number(constants[node]) if node in constants else Symbol(graph, node, kind) for node in nodes]
    return np.fromiter(items, object, len(items)).reshape(shape).view(SymbolArray) if shape else items[0]


def to_nodes(graph: Graph, value: Any) -> list[int]:
    """The node of each element."""
    items = value.ravel().tolist() if isinstance(value, np.ndarray) else [value]
    return [item.node if isinstance(item, Symbol) else graph.constant(item) for item in items]


def graph_in(value: Any) -> Graph | None:
    """The graph of the first symbol in nested lists and arrays, if there is one."""
    if isinstance(value, Symbol):
        return value.graph
    if isinstance(value, np.ndarray):
        value = bare(value).flat if value.dtype.kind == "O" else ()
    elif not isinstance(value, list | tuple):
        return None
    for item in value:
        if type(item) is not float and (graph := graph_in(item)) is not None:
            return graph
    return None


def as_operand(value: Any) -> Any:
    """A symbol, a number or an array, from what may also be a list or a range."""
    if isinstance(value, Symbol | float | int | np.generic | SymbolArray):
        return value
    return value if type(value) is np.ndarray and value.dtype.kind != "O" else as_array(value)


def elementwise(rule: Rule, *operands: Any, kind: DType = FLOAT) -> Any:
    """Apply a rule to broadcast operands."""
    graph = graph_in(operands) or Graph()
    arrays = list(map(as_operand, operands))
    shapes = [getattr(each, "shape", ()) for each in arrays]
    distinct = set(shapes) - {()}
    shape = distinct.pop() if len(distinct) == 1 else np.broadcast_shapes(*shapes) if distinct else ()
    columns = [to_nodes(graph, each) for each in arrays]
    for index, (nodes, own) in enumerate(zip(columns, shapes, strict=True)):
        if own != shape:
            columns[index] = (np.zeros(shape, int) + np.array(nodes, int).reshape(own)).ravel().tolist()
    return from_nodes(graph, [rule(graph, *nodes) for nodes in zip(*columns, strict=True)], shape, kind)


def apply_ufunc(ufunc: np.ufunc, *inputs: Any) -> Any:
    """A plain call of an elementwise ufunc."""
    operands = list(map(as_operand, inputs))
    kinds: list[Any] = [type(each) if type(each) in (int, float) else kind_of(each) for each in operands]
    of_step = StepSymbol in map(type, operands)
    if of_step and ufunc is np.power:
        kinds = [FLOAT, FLOAT]
    of_step = of_step and not any(getattr(each, "ndim", 0) for each in operands)
    rule, kind = rule_for(ufunc, tuple(kinds), of_step)
    result = elementwise(rule, *operands, kind=kind)
    if of_step and isinstance(result, Symbol) and kind == WHOLE:
        return StepSymbol(result.graph, result.node, kind)
    return result


def call(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """One of NumPy's functions, on arguments that may hold symbols."""
    name = f"{function.__module__}.{function.__name__}"
    if function not in ALIASING and "out" not in kwargs and graph_in([args, list(kwargs.values())]) is None:
        return or_refused(name, _on_numbers, function, args, kwargs)
    if function not in FUNCTIONS:
        raise Untraceable(
            f"{name} can't be traced. Write it with arithmetic, np.where and NumPy's elementary functions"
        )
    if np.matrix in map(type, args) and function not in (np.dot, np.ravel, np.shape):
        raise Untraceable(f"{name} of an np.matrix can't be traced. Convert it with np.asarray")
    options = dict(kwargs)
    out = options.pop("out", None)
    result = lift(or_refused(name, FUNCTIONS[function], *args, **options))
    return result if out is None else or_refused(name, stored, result, out)


def stored(result: Any, out: Any) -> Any:
    """What `out=` does with a result."""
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


def or_refused(name: str, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """An error that numbers wouldn't have raised must not reach the user's `except Exception`."""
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
    """A whole float as an int of Python's, which never wraps around."""
    graph = value.graph
    finite = RULES["isfinite"](graph, value.node)
    graph.require(finite, "NaN or infinity is rounded to a Python int. Use np.rint, np.floor or np.ceil")
    return StepSymbol(graph, graph.apply("add", value.node, graph.constant(0)), WHOLE)


Real.register(Symbol)  # for np.isscalar
