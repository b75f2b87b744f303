"""Trace the equations of one block, or one function, retrying in several ways before refusing it.

An array of floats can't store a symbol or be indexed by one, and NumPy has no hook for either. An array of
symbols can do both, but compiled code such as SciPy's can't use it. So the code is tried at each `ArrayLevel`
in turn, with more of its arrays made symbolic. At the last level it runs on a copy of the block, made by
`SymbolicCopier`, in which the arrays that it already held are symbolic too.

If all of that fails for a source with no inputs, state or noise, its outputs are computed on numbers for
every step and stored in a table.
"""

import copy
from collections.abc import Callable, KeysView
from functools import partial
from numbers import Real
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from bdsim.block import Block as BdsimBlock

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.equations import Equations, Values
from hotloop.blocks.core.stock import StockBlock, pass_scalars_as_arrays
from hotloop.blocks.core.symbolic import as_signal, row

from ...support.users_code import is_users, names_in
from ..errors import PlainArray, TooLarge, TraceError, Untraceable, catch_refusals
from ..graph.graph import Graph
from .constructors import ArrayLevel, stand_in_for, symbolic_constructors
from .reachable_state import ReachableState, restoring
from .scalar_rules import FLOAT
from .symbols import Symbol, as_array, as_numbers, converted, from_nodes, graph_in, to_nodes, widened

Outcome = TypeVar("Outcome")
_STOCK = (
    "it is one of bdsim's own blocks, whose code needs plain numbers. Use engine='bdsim', or replace it "
    "with a hotloop block or with a Function that is written with NumPy"
)


def symbolic_signal(value: Any) -> Any:
    """Return a value that may hold symbols as a read-only float signal, as `as_signal` does.

    The result is a copy, because the block may fill the same array again.
    """
    if graph_in(value) is None:
        return as_signal(np.array(as_numbers(value)))
    array: Any = converted(widened(value), FLOAT).copy()
    array = array.reshape(array.shape or 1)
    array.setflags(write=False)
    return array


def attempt(
    evaluate: Callable[[ArrayLevel], Outcome],
    least: ArrayLevel = ArrayLevel.FILLED,
    advice: str | None = None,
) -> Outcome:
    """Return `evaluate(level)` for the lowest `ArrayLevel`, from `least` up, at which it can be traced.

    After `BLANK` fails, `ALL` is tried only if the cause was a `PlainArray` or an IndexError. If the failure
    isn't in a line of the user's, `advice` replaces its message.
    """
    level = least
    while True:
        try:
            with catch_refusals(advice), symbolic_constructors(level):
                return evaluate(level)
        except TooLarge:
            raise
        except TraceError as error:
            about_a_table = isinstance(error.__cause__, PlainArray | IndexError)
            if level is ArrayLevel.ALL or (level is ArrayLevel.BLANK and not about_a_table):
                raise
        level = ArrayLevel(level + 1)


def trace_function(function: Callable[[Any], Any], graph: Graph, inputs: list[int]) -> list[int]:
    """Trace a function of one vector, whose nodes are `inputs`, and return the nodes of its result.

    Raise a TraceError if it can't be traced, or has hidden state.
    """

    def evaluate(level: ArrayLevel) -> list[int]:
        traced = SymbolicCopier()(function) if level is ArrayLevel.ALL else function
        x = symbolic_signal(from_nodes(graph, inputs, (-1,)))
        graph.restart_count()
        nodes = to_nodes(graph, symbolic_signal(traced(x)))
        held = ReachableState(traced)
        if to_nodes(graph, symbolic_signal(traced(x))) != nodes or ReachableState(traced).changed_since(held):
            raise TraceError("can't be compiled: it has hidden state or randomness")
        return nodes

    with restoring([function]) as (before,), np.errstate(all="ignore"):
        if before.iterator() is not None:
            raise TraceError("can't be compiled: it has hidden state or randomness")
        return attempt(evaluate)


class TracedEquations(Equations):
    """A block's equations, evaluated on symbols.

    `key` seeds its noise, and `shapes` has the shape that each output must have. If `steps` is given, a
    source that can't be traced is tabulated for that many steps instead.
    """

    def __init__(
        self, block: Block, key: Any, shapes: dict[str, tuple[int, ...]], graph: Graph, steps: int | None
    ) -> None:
        self.block = self._original = block  # `block` is the one that is traced
        self.nodes: list[range] = []  # the nodes that its equations added to the graph
        self._shapes, self._graph, self._steps = shapes, graph, steps
        self._level = ArrayLevel.FILLED
        self._table: dict[str, Any] | None = None
        self._attempt(lambda: Equations.__init__(self, self.block, key, symbolic_signal))

    def outputs(self, known: Values, k: Any) -> Values:
        def checked() -> Values:
            outputs = Equations.outputs(self, known, k)
            for port, value in outputs.items():
                if value.shape != self._shapes[port]:
                    raise Untraceable(f"its output {port} has another shape on symbols than on numbers")
            return outputs

        if self._table is None:
            try:
                return self._attempt(checked)
            except TraceError as error:
                if known or self._steps is None or self._key is not None:
                    raise
                try:
                    self._table = self._tabulated(self._steps)
                except TraceError:
                    raise error from error.__cause__
        return {port: symbolic_signal(row(values, k)) for port, values in self._table.items()}

    def next_state(self, known: Values, k: Any) -> Values:
        return self._attempt(lambda: Equations.next_state(self, known, k))

    def _tabulated(self, steps: int) -> dict[str, Any]:
        """Return each output for the steps 0 … steps, computed on numbers."""
        with catch_refusals():  # the block may hold the symbols of a study
            plain = Equations(self._original, None, lambda value: as_signal(copy.copy(value)))
            rows = [plain.outputs({}, step) for step in range(steps + 1)]
            held = ReachableState(self._original)
            plain.outputs({}, steps)
            if ReachableState(self._original).changed_since(held) is not None:
                raise TraceError("a table would freeze its hidden state or randomness")
            return {port: np.array([each[port] for each in rows]) for port in rows[0]}

    def _attempt(self, evaluate: Callable[[], Outcome]) -> Outcome:
        """Return the result of `evaluate`, trying each `ArrayLevel` from `_level` up.

        `_level` keeps the highest level tried. At `ALL`, `block` is replaced by a symbolic copy. The range of
        nodes that were added is appended to `nodes`. The guards of a failed attempt are discarded.
        """
        guards, first = dict(self._graph.guards), len(self._graph.ops)

        def within(level: ArrayLevel) -> Outcome:
            self._graph.guards = dict(guards)
            if level > self._level:
                self._level = level
                if isinstance(self.block, StockBlock):  # many tell arrays from numbers by type
                    pass_scalars_as_arrays(self.block)
                if level is ArrayLevel.ALL:
                    self.block = self._block = SymbolicCopier()(self.block)
            return evaluate()

        try:
            outcome = attempt(within, self._level, _STOCK if isinstance(self.block, StockBlock) else None)
        except TraceError:
            self._graph.guards = guards
            raise
        self.nodes.append(range(first, len(self._graph.ops)))
        return outcome


_LARGEST_TABLE = 10**6


class _Indexable:
    """A list or tuple of numbers that a symbol can index."""

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, Symbol):
            return as_array(list(self))[index]  # type: ignore[call-overload]
        return super().__getitem__(index)  # type: ignore[misc]


class _List(_Indexable, list[Any]):
    pass


class _Tuple(_Indexable, tuple[Any, ...]):
    pass


class SymbolicCopier:
    """Copies a block or a function, replacing the numeric arrays that it can reach with symbolic ones.

    That makes `table[k]` traceable, and also storing a symbol in `A.copy()`. It follows attributes,
    containers, closures and the globals that the code uses. An array of over `_LARGEST_TABLE` elements stays
    numeric. Objects that were shared stay shared in the copy.
    """

    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if id(value) not in self._copies:
            self._copies[id(value)] = value, value  # ends the recursion if the value refers to itself
            self._copies[id(value)] = value, self._copy(value)
        return self._copies[id(value)][1]

    def _copy(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.dtype.kind in "biuf" and 0 < value.size <= _LARGEST_TABLE:
            table = as_array(value)
            table.setflags(write=value.flags.writeable)
            return table
        if type(value) in (list, tuple) and value and all(isinstance(each, Real) for each in value):
            return _List(value) if type(value) is list else _Tuple(value)
        if type(value) in (list, tuple, dict):
            return self._container(value)
        if isinstance(value, FunctionType) and is_users(value):
            return self._function(value)
        if isinstance(value, MethodType):
            return MethodType(self(value.__func__), self(value.__self__))
        if type(value) is partial:
            return partial(self(value.func), *self(value.args), **self(value.keywords))
        is_instance = is_users(type(value)) and hasattr(value, "__dict__") and not isinstance(value, type)
        if is_instance or isinstance(value, BdsimBlock | SimpleNamespace):
            return self._instance(value)
        return value

    def _container(self, container: Any) -> Any:
        """Return a copy of a list, tuple or dict, or the original if none of its items changes."""
        items = list(container.values() if isinstance(container, dict) else container)
        copies = list(map(self, items))
        if all(new is old for new, old in zip(copies, items, strict=True)):
            return container
        return (
            dict(zip(container, copies, strict=True)) if type(container) is dict else type(container)(copies)
        )

    def _function(self, function: FunctionType) -> FunctionType:
        """Return a function with the same code, and copies of its globals, closure and defaults."""
        code, scope = function.__code__, dict(function.__globals__)
        cells = tuple(CellType() for _ in code.co_freevars)
        other = FunctionType(code, scope, function.__name__, self(function.__defaults__), cells)
        self._copies[id(function)] = function, other
        other.__kwdefaults__ = self(function.__kwdefaults__)
        vars(other).update(vars(function))
        names = names_in(code)
        for name in names & scope.keys():
            scope[name] = self._variable(scope[name], names)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self._variable(original.cell_contents, names)
        return other

    def _variable(self, value: Any, names: KeysView[str]) -> Any:
        """Return the copy of a global or a closure variable. In a user's module, only `names` are copied."""
        if not (isinstance(value, ModuleType) and is_users(value)):
            return stand_in_for(value) or self(value)
        module = ModuleType(value.__name__)
        vars(module).update(
            vars(value) | {name: self(vars(value)[name]) for name in names & vars(value).keys()}
        )
        return module

    def _instance(self, value: Any) -> Any:
        """Return a copy of an object, with copies of its attributes and of the user's methods."""
        other = object.__new__(type(value)) if isinstance(value, BdsimBlock) else copy.copy(value)
        self._copies[id(value)] = value, other
        inherited: dict[str, Any] = {}
        for base in filter(is_users, reversed(type(value).__mro__)):
            inherited |= vars(base)
        for name, each in inherited.items():  # the instance's own entries hide those of its class
            if isinstance(each, FunctionType) and not name.startswith("__"):
                vars(other)[name] = MethodType(self(each), other)
            elif isinstance(each, np.ndarray):
                vars(other)[name] = self(each)
        is_block = isinstance(value, BdsimBlock)
        own = declarations_of(value).equation_data().keys() | {"block"} if isinstance(value, Block) else ()
        for name, each in vars(value).items():
            is_machinery = is_block and name.startswith("_") and name not in own
            vars(other)[name] = each if is_machinery else self(each)
        return other
