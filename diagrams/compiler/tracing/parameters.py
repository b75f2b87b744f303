"""Turn a block's numbers into parameters of a graph, so that one trace serves for many values.

For a single run, `with_open_settings` replaces the floats of a finished block by symbols.

A study varies the arguments of a constructor, so the constructor itself runs on symbols. Unlike an equation,
it may branch on them, as when it validates an argument. `Branches` handles that by concolic execution. One
trial is the leader, and its numbers decide each branch. The decisions are recorded as conditions, which are
then evaluated for all trials at once. A trial that would have taken another path can lead another run of the
constructor.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks import Block
from hotloop.blocks.core.symbolic import Array

from ...network import FlattenedBlock, flatten_block, join
from ..errors import Untraceable
from ..graph.graph import Graph
from ..graph.operations import LEAVES, TRUTH
from .scalar_rules import FLOAT, DType
from .symbols import Symbol, as_array, from_nodes, to_nodes

ParameterValues = dict[int, Array]  # a value for each trial, by node
Mask = NDArray[np.bool_]
_NUMBERS_AT_ONCE = 2**21
_FINITE = LEAVES.union(TRUTH)


class _TrialEvaluator:
    """Evaluates some nodes for many trials, in chunks that limit the memory used."""

    def __init__(self, graph: Graph, nodes: list[int]) -> None:
        needed = graph.dependencies(nodes)
        self._evaluate, self._count = graph.evaluator(nodes), len(nodes)
        self._leaves = [node for node in needed if node in graph.parameters]
        self._at_once = max(1, _NUMBERS_AT_ONCE // max(1, len(needed)))

    def in_chunks(self, parameters: Mapping[int, Array], trials: int) -> Iterator[tuple[slice, list[Any]]]:
        """Yield a slice of the trials and the nodes' values in them, for each chunk."""
        for start in range(0, trials, self._at_once):
            part = slice(start, start + self._at_once)
            yield part, self._evaluate({node: parameters[node][part] for node in self._leaves})

    def table(self, parameters: Mapping[int, Array], trials: int) -> Array:
        """Return the values, with a row for each node and a column for each trial."""
        table = np.empty((self._count, trials))
        for part, values in self.in_chunks(parameters, trials):
            for row, value in zip(table, values, strict=True):
                row[part] = value
        return table


class _StackedCall(NamedTuple):
    """A call of a numeric function that takes all trials at once, stacked along the first axis.

    The function isn't traced. Its results become new parameters of the graph.
    """

    function: Callable[..., Array]
    operands: list[tuple[_TrialEvaluator, tuple[int, ...]]]
    results: list[int]

    def stack(self, parameters: Mapping[int, Array], trials: int) -> Array:
        """Call the function for these trials, and return its stacked results."""
        tables = [(columns.table(parameters, trials), shape) for columns, shape in self.operands]
        # A trial with a value that isn't finite follows no path, so zeros can safely stand in for it.
        stacks = [np.where(np.isfinite(t), t, 0).T.reshape(trials, *shape) for t, shape in tables]
        with np.errstate(all="ignore"):
            return self.function(*stacks)


class _Path(NamedTuple):
    """One path through the code.

    The first `conditions` of its nodes must be true on the path. The rest are the values that the code
    computed, which must be finite.
    """

    columns: _TrialEvaluator
    conditions: int

    def followers(self, parameters: Mapping[int, Array], trials: int) -> Mask:
        """Return a mask of the trials that take this path."""
        follow = np.ones(trials, bool)
        for part, values in self.columns.in_chunks(parameters, trials):
            for index, value in enumerate(values):
                follow[part] &= value != 0 if index < self.conditions else np.isfinite(value)
        return follow


class Branches:
    """The paths that a constructor has taken. Other trials can be tested against them without running it."""

    def __init__(self, graph: Graph, trials: int) -> None:
        self.looked = False  # whether a constructor needed the value of any symbol
        self._graph, self._trials, self._first = graph, trials, len(graph.ops)
        self._calls: dict[tuple[Any, ...], tuple[_StackedCall, Any]] = {}
        self._paths: list[_Path] = []
        self._leader, self._all_floats, self._type_withheld = 0, True, False
        self._conditions: list[int] = []

    @contextmanager
    def led_by(self, trial: int, all_floats: bool) -> Iterator[None]:
        """Let one trial's numbers decide the branches of the enclosed code, and record its path.

        No path is recorded if the code raises. `all_floats` says that every varied value is a float.
        """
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
        # Where symbols quietly become infinite, real numbers may raise an error or fail a check of the
        # arguments. So a trial follows this path only if all that it computes is finite.
        made = [n for n in range(self._first, len(graph.ops)) if graph.ops[n][0] not in _FINITE]
        made += [node for call, _ in self._calls.values() for node in call.results]
        self._paths.append(_Path(_TrialEvaluator(graph, conditions + made), len(conditions)))

    def followers(self) -> Mask:
        """Return a mask of the trials that take the path that was recorded last."""
        return self._paths[-1].followers(self._graph.parameters, self._trials)

    def covers(self, parameters: ParameterValues, trials: int) -> bool:
        """Return True if each of some new trials takes one of the recorded paths.

        `parameters` has the new trials' values, and is extended in place. Each untraced function that the
        constructor called is called for the new trials, and its results are added.
        """
        for call, _ in self._calls.values():
            parameters.update(
                zip(call.results, parameter_columns(call.stack(parameters, trials)), strict=True)
            )
        covered = np.zeros(trials, bool)
        for path in self._paths:
            covered |= path.followers(parameters, trials)
            if covered.all():
                return True
        return False

    # Symbols call the following methods while a trial leads. They implement `Leader`.

    def number(self, node: int) -> float:
        """Return a node's value in the leading trial, and add `node == value` to the path's conditions."""
        graph, self.looked = self._graph, True
        own = {
            n: graph.parameters[n][self._leader] for n in graph.dependencies([node]) if n in graph.parameters
        }
        value = float(graph.evaluator([node])(own)[0])
        self._conditions.append(graph.apply("eq", node, graph.constant(value)))
        return value

    def type_of(self, kind: DType) -> type:
        """Return the class that a symbol should report to `isinstance`.

        It is `float` if `kind` is float64 and `led_by` was given `all_floats`. Otherwise it is `Symbol`, and
        a check might be skipped. That sets `_type_withheld`, so `led_by` refuses the path if the code also
        asks for a value.
        """
        if self._all_floats and kind == FLOAT:
            return float
        self._type_withheld = True
        return Symbol

    def call(self, function: Callable[..., Array], *operands: Any) -> Any:
        """Call an untraced function once for all trials, and return its result as new parameters.

        The function gets each operand with the trials stacked along a first axis.
        """
        graph, self.looked = self._graph, True
        given = [(tuple(to_nodes(graph, each)), each.shape) for each in map(as_array, operands)]
        key = (function, *given)
        if key not in self._calls:
            call = _StackedCall(
                function, [(_TrialEvaluator(graph, list(nodes)), shape) for nodes, shape in given], []
            )
            stack = call.stack(graph.parameters, self._trials)
            call.results.extend(map(graph.parameter, parameter_columns(stack)))
            self._calls[key] = call, stack.shape[1:]
        call, shape = self._calls[key]
        return from_nodes(graph, call.results, shape)


def parameter_columns(values: Any) -> Any:
    """Return `values`, shaped (trials, ...), as floats shaped (elements, trials)."""
    return np.asarray(values, float).reshape(len(values), -1).T


def as_parameters(graph: Graph, values: Any) -> Any:
    """Add a parameter for each element of `values[0]`, and return their symbols in its shape.

    The first axis of `values` runs over the trials.
    """
    return from_nodes(graph, map(graph.parameter, parameter_columns(values)), values.shape[1:])


# A larger array is data, such as a recorded command, and stays in the trace.
_MOST_ROWS, _MOST_ELEMENTS = 64, 400


def whole_split(block: Block) -> FlattenedBlock:
    """Return a `FlattenedBlock` of all of a block's data. Raise RecursionError if that contains itself.

    `flatten_block` is quicker, but stops at the first object of the user's that it meets.
    """
    return split if (split := flatten_block(block)).ours else FlattenedBlock(block)


def settings_of(split: FlattenedBlock) -> list[Any]:
    """Return the floats and small arrays that become parameters, in the order of those parameters."""
    return [value for value in split.floats if _is_setting(value)]


def large_arrays_of(split: FlattenedBlock) -> list[bytes]:
    """Return the bytes of the large arrays, which stay in the trace and so belong in its cache key."""
    return [split.numbers[i] for i, value in enumerate(split.floats) if not _is_setting(value)]


def with_open_settings(block: Block, graph: Graph) -> Block:
    """Return a copy of a block whose `settings_of` are symbols, adding their parameters to `graph`."""
    floats = whole_split(block).floats
    symbolic: Block = join(
        block, (as_parameters(graph, np.array([v])) if _is_setting(v) else v for v in floats)
    )
    return symbolic


def _is_setting(value: Any) -> bool:
    """Return True for a float, or an array of at most `_MOST_ELEMENTS` elements and `_MOST_ROWS` rows."""
    return isinstance(value, float) or (value.size <= _MOST_ELEMENTS and value.shape[:1] <= (_MOST_ROWS,))
