"""Running a constructor once for many trials, although it looks at their numbers.

It is handed symbols, and one trial leads: where the code branches, that trial's numbers decide. The
decisions are then tested for all trials at once. Those that would have gone another way get their turn.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks import Block
from hotloop.blocks.core.symbolic import Array

from ...wiring.structure import Split, join, split_of
from ..errors import Untraceable
from ..graph.graph import Graph
from ..graph.operations import LEAVES, TRUTH
from .scalar_rules import FLOAT, DType
from .symbols import Symbol, as_array, from_nodes, to_nodes

Parameters = dict[int, Array]  # a value for each trial, by node
Mask = NDArray[np.bool_]
_NUMBERS_AT_ONCE = 2**21
_FINITE = LEAVES.union(TRUTH)


class _Columns:
    """Some nodes, to be computed for each trial."""

    def __init__(self, graph: Graph, nodes: list[int]) -> None:
        needed = graph.needed(nodes, {})
        self._evaluate, self._count = graph.evaluator(nodes), len(nodes)
        self._leaves = [node for node in needed if node in graph.parameters]
        self._at_once = max(1, _NUMBERS_AT_ONCE // max(1, len(needed)))

    def in_parts(self, parameters: Mapping[int, Array], trials: int) -> Iterator[tuple[slice, list[Any]]]:
        for start in range(0, trials, self._at_once):
            part = slice(start, start + self._at_once)
            yield part, self._evaluate({node: parameters[node][part] for node in self._leaves})

    def table(self, parameters: Mapping[int, Array], trials: int) -> Array:
        """With a row for each node."""
        table = np.empty((self._count, trials))
        for part, values in self.in_parts(parameters, trials):
            for row, value in zip(table, values, strict=True):
                row[part] = value
        return table


class _Call(NamedTuple):
    """Of a function that takes stacks. Its results are parameters."""

    function: Callable[..., Array]
    operands: list[tuple[_Columns, tuple[int, ...]]]
    results: list[int]

    def stack(self, parameters: Mapping[int, Array], trials: int) -> Array:
        tables = [(columns.table(parameters, trials), shape) for columns, shape in self.operands]
        # A trial with a value that isn't finite follows no way, whatever comes of it here.
        stacks = [np.where(np.isfinite(t), t, 0).T.reshape(trials, *shape) for t, shape in tables]
        with np.errstate(all="ignore"):
            return self.function(*stacks)


class _Way(NamedTuple):
    """One way through the code: conditions that hold on it, and then all else that it computed."""

    columns: _Columns
    conditions: int

    def followers(self, parameters: Mapping[int, Array], trials: int) -> Mask:
        follow = np.ones(trials, bool)
        for part, values in self.columns.in_parts(parameters, trials):
            for index, value in enumerate(values):
                follow[part] &= value != 0 if index < self.conditions else np.isfinite(value)
        return follow


class Branches:
    """The ways that some code has taken. They can be tested again for other trials, without the code."""

    def __init__(self, graph: Graph, trials: int) -> None:
        self.looked = False  # whether any number was asked for
        self._graph, self._trials, self._first = graph, trials, len(graph.ops)
        self._calls: dict[tuple[Any, ...], tuple[_Call, Any]] = {}
        self._ways: list[_Way] = []
        self._leader, self._all_floats, self._type_withheld = 0, True, False
        self._conditions: list[int] = []

    @contextmanager
    def led_by(self, trial: int, all_floats: bool) -> Iterator[None]:
        """Run the code within, as one more way unless it raises. Some values are ints unless `all_floats`."""
        graph, guards = self._graph, self._graph.guards
        self._leader, self._all_floats, self._conditions = trial, all_floats, []
        graph.leader, graph.guards = self, {}
        graph.restart_count()
        try:
            yield
            if self._type_withheld and self.looked:
                raise Untraceable("a check may depend on the type of a number")
            conditions = list(dict.fromkeys([*self._conditions, *graph.guards]))
        finally:
            graph.leader, graph.guards = None, guards
        # Python's floats raise, and `numbers` refuses, where symbols would quietly be infinite.
        made = [n for n in range(self._first, len(graph.ops)) if graph.ops[n][0] not in _FINITE]
        made += [node for call, _ in self._calls.values() for node in call.results]
        self._ways.append(_Way(_Columns(graph, conditions + made), len(conditions)))

    def followers(self) -> Mask:
        """Which trials take the last way."""
        return self._ways[-1].followers(self._graph.parameters, self._trials)

    def covers(self, parameters: Parameters, trials: int) -> bool:
        """Whether each of some other trials takes one of the ways. It adds what the calls give for them."""
        for call, _ in self._calls.values():
            parameters.update(
                zip(call.results, parameter_columns(call.stack(parameters, trials)), strict=True)
            )
        covered = np.zeros(trials, bool)
        for way in self._ways:
            covered |= way.followers(parameters, trials)
            if covered.all():
                return True
        return False

    # What symbols ask meanwhile.

    def number(self, node: int) -> float:
        """The leader's value of a node. Only trials with the same can follow it."""
        graph, self.looked = self._graph, True
        own = {
            n: graph.parameters[n][self._leader] for n in graph.needed([node], {}) if n in graph.parameters
        }
        value = float(graph.evaluator([node])(own)[0])
        self._conditions.append(graph.apply("eq", node, graph.constant(value)))
        return value

    def type_of(self, kind: DType) -> type:
        """What `isinstance` is told of a symbol, so that no check is passed over."""
        if self._all_floats and kind == FLOAT:
            return float
        self._type_withheld = True
        return Symbol

    def call(self, function: Callable[..., Array], *operands: Any) -> Any:
        """Symbols for what a function of stacks gives in each trial."""
        graph, self.looked = self._graph, True
        given = [(tuple(to_nodes(graph, each)), each.shape) for each in map(as_array, operands)]
        if (key := (function, *given)) not in self._calls:
            call = _Call(function, [(_Columns(graph, list(nodes)), shape) for nodes, shape in given], [])
            stack = call.stack(graph.parameters, self._trials)
            call.results.extend(map(graph.parameter, parameter_columns(stack)))
            self._calls[key] = call, stack.shape[1:]
        call, shape = self._calls[key]
        return from_nodes(graph, call.results, shape)


def parameter_columns(values: Any) -> Any:
    """An array with a row for each trial, as one vector for each of its elements."""
    return np.asarray(values, float).reshape(len(values), -1).T


def as_parameters(graph: Graph, values: Any) -> Any:
    """Symbols for an array with a row for each trial."""
    return from_nodes(graph, map(graph.parameter, parameter_columns(values)), values.shape[1:])


# A larger array is data, such as a recorded command, and stays in the trace.
_MOST_ROWS, _MOST_ELEMENTS = 64, 400


def whole_split(block: Block) -> Split:
    """Also of a user's block, which raises RecursionError if its data contains itself."""
    return split if (split := split_of(block)).ours else Split(block)


def settings_of(split: Split) -> list[Any]:
    """The floats that a trace leaves open, in the order of its parameters."""
    return [value for value in split.floats if _is_setting(value)]


def data_of(split: Split) -> list[bytes]:
    """The other floats, for comparison."""
    return [split.numbers[i] for i, value in enumerate(split.floats) if not _is_setting(value)]


def with_open_settings(block: Block, graph: Graph) -> Block:
    """A copy with new parameters of a graph for its settings."""
    floats = whole_split(block).floats
    symbolic: Block = join(
        block, (as_parameters(graph, np.array([v])) if _is_setting(v) else v for v in floats)
    )
    return symbolic


def _is_setting(value: Any) -> bool:
    return isinstance(value, float) or (value.size <= _MOST_ELEMENTS and value.shape[:1] <= (_MOST_ROWS,))
