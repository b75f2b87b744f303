"""The graph in which a trace records its scalar operations.

A graph is a list of operations, and a node is an index into that list. Operands always come before the
operations that use them, so the list is in evaluation order. It is only ever appended to: a rewrite adds new
nodes, and the old ones stay valid.

`Graph.apply` folds constants and returns the existing node for an operation that it has seen before. Two
expressions are therefore the same computation if they have the same node. Unused nodes stay in the list, and
`Graph.dependencies` leaves them out.
"""

import math
import threading
from collections.abc import Callable, Container, Hashable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..errors import TooLarge, Untraceable, current_line, explanation
from .operations import COMMUTATIVE, LEAVES, MEANING, ROUNDED, TRUTH

MAX_OPERATIONS = 500_000
Op = tuple[Any, ...]  # a name, then the positions of its operands or a leaf's payload


class Leader(Protocol):
    """Supplies concrete values to a constructor that runs on symbols. `Branches` implements it."""

    def number(self, node: int) -> float: ...
    def type_of(self, kind: np.dtype[Any]) -> type: ...
    def call(self, function: Callable[..., Array], *operands: Any) -> Any: ...


class State(NamedTuple):
    """One scalar of the state, as three nodes: its leaf, its initial value and its next value."""

    node: int
    initial: int
    next_value: int


class Graph:
    """A list of scalar operations, in evaluation order. A node is an index into `ops`.

    A parameter is a leaf that is constant in time. In a study it has one value for each trial. If the graph
    is for a `single` run, the parameters are the numbers that a later run may change.
    """

    def __init__(self, single: bool = False) -> None:
        self.single = single
        self.lock = threading.Lock()  # held while adding to a cached graph, which threads may share
        self.leader: Leader | None = None
        self.takes_other_values = True  # False if it is valid only for the present parameter values
        self.ops: list[Op] = []
        self.constants: dict[int, float] = {}
        self.parameters: dict[int, Array] = {}  # one value per trial
        self.guards: dict[int, str] = {}  # each guard's condition, and the message if it fails
        self.magnitudes: dict[int, float] = {}  # upper bounds on the absolute values of integer nodes
        self._tables: list[Array] = []
        self._known: dict[Op, int] = {}
        self._operations = 0

    def restart_count(self) -> None:
        """Reset the count of operations, so that the size limit applies to each pass separately."""
        self._operations = 0

    def leaf(self, kind: str) -> int:
        """Add a leaf of a kind such as "state", "input" or "step", and return its node."""
        self.ops.append((kind, len(self.ops)))
        return len(self.ops) - 1

    def parameter(self, values: Array) -> int:
        """Add a leaf with one value for each trial, and return its node."""
        node = self.leaf("parameter")
        self.parameters[node] = values
        return node

    def constant(self, value: float) -> int:
        """Return the node of a number, adding it if it is new."""
        value = float(value)
        # Zeros and NaN are keyed by their text, because −0 == 0 and NaN != NaN.
        key = ("constant", value if value and value == value else repr(value))
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = self.leaf("constant")
            self.constants[node] = value
        return node

    def require(self, condition: int, fault: str) -> None:
        """Add a guard: a condition that must hold at every step for the trace to agree with NumPy.

        `fault` is the message for a run in which it fails. A condition that is constantly false is refused at
        once.
        """
        if condition not in self.constants:
            self.guards.setdefault(condition, explanation(current_line(), fault))
        elif not self.constants[condition]:
            raise Untraceable(fault)

    def add_table(self, values: Array) -> int:
        """Add numbers to the lookup table unless it has them already, and return their offset."""
        flat = np.ravel(values)
        index = next(
            (i for i, table in enumerate(self._tables) if np.array_equal(table, flat)), len(self._tables)
        )
        self._tables[index : index + 1] = [flat]
        return sum(map(len, self._tables[:index]))

    def trial_offset(self, trials: int, size: int) -> int:
        """Return the node of a parameter that equals `size` times the trial's index, adding it if it is new.

        It is the offset of each trial's part of a lookup table. The caller copies the trials' values into
        that table, so this also sets `takes_other_values` to False.
        """
        self.takes_other_values = False
        if ("offset", size) not in self._known:
            self._known["offset", size] = self.parameter(np.arange(trials, dtype=float) * size)
        return self._known["offset", size]

    @property
    def table(self) -> Array:
        """The array that the "lookup" operation reads. A final zero keeps it from being empty."""
        return np.concatenate([*self._tables, [0.0]])

    @property
    def weight(self) -> int:
        """An estimate of the memory that the graph and its plans take, counted in operations."""
        return len(self.ops) + sum(map(len, self._tables)) // 16

    def fingerprint(self, nodes: Iterable[int]) -> Hashable:
        """Return a cache key for the graph's operations, from the first up to the highest of these nodes."""
        last = max(nodes, default=-1)
        constants = np.array([value for node, value in self.constants.items() if node <= last])
        return tuple(self.ops[: last + 1]), constants.tobytes(), self.table.tobytes(), self.single

    def is_leaf(self, node: int) -> bool:
        """Return True if the node has no operands: a constant, a state, a parameter, an input or the step."""
        return self.ops[node][0] in LEAVES

    def is_truth(self, node: int) -> bool:
        """Return True if the node is the result of a comparison or a logical operation."""
        return self.ops[node][0] in TRUTH

    def apply(self, name: str, *operands: int) -> int:
        """Return the node of an operation, adding it unless it simplifies or exists already.

        No simplification changes a result, even for NaN or −0. That is why x + 0 and x · 0 are kept.
        """
        constants = self.constants
        if name in COMMUTATIVE:
            # A fixed order, with a constant last, gives a + b and b + a the same node.
            a, b = operands
            if (a in constants, a) > (b in constants, b):
                operands = b, a
        key = (name, *operands)
        node = self._known.get(key)
        if node is None:
            if not constants.keys().isdisjoint(operands):
                node = self._simplified(name, operands)
            if node is None:
                node = len(self.ops)
                self.ops.append(key)
                self._operations += 1
                if self._operations > MAX_OPERATIONS:
                    raise TooLarge(
                        f"one step takes more than {MAX_OPERATIONS:,} scalar operations, the most that is "
                        "compiled. Use engine='bdsim', where NumPy does large matrices well"
                    )
            self._known[key] = node
        return node

    def _simplified(self, name: str, operands: tuple[int, ...]) -> int | None:
        """Return a simpler node for an operation with a constant operand, or None. The node may be new."""
        values = [self.constants.get(node) for node in operands]
        if None not in values and name != "lookup":
            with np.errstate(all="ignore"):
                return self.constant(MEANING[name](*map(np.float64, values)))
        if name in ("mul", "div") and values[1] == 1:
            return operands[0]
        if name == "select" and values[0] is not None:
            return operands[1 if values[0] else 2]
        if name == "select" and operands[1] == operands[2]:
            return operands[1]
        if name == "muladd" and (None not in values[:2] or 1 in values[:2]):
            return self.apply("add", self.apply("mul", *operands[:2]), operands[2])
        if name in ("max", "min") and math.isnan(values[1] or 0):
            return operands[1]
        return None

    def dependencies(
        self, roots: Iterable[int], next_values: Mapping[int, int] = {}, given: Container[int] = ()
    ) -> list[int]:
        """Return the roots and all that they depend on, in evaluation order.

        The search stops at the `given` nodes and leaves them out. From a node that is a key of `next_values`,
        it follows that entry instead of the node's operands. Mapping each state's leaf to its next value
        therefore makes the search go back through earlier steps too.
        """
        # The given nodes aren't copied, since the writer of C asks once for each of very many roots.
        waiting, ops = list(roots), self.ops
        found: set[int] = set()
        while waiting:
            node = waiting.pop()
            if node not in found and node not in given:
                found.add(node)
                if node in next_values:
                    waiting.append(next_values[node])
                elif (op := ops[node])[0] not in LEAVES:
                    waiting += op[1:]
        return sorted(found)

    def evaluator(
        self, roots: list[int], rounding: Callable[[Any], Any] | None = None
    ) -> Callable[[Mapping[int, Any]], list[Any]]:
        """Return a function that computes the roots with NumPy, from the values of the leaves.

        Those values may be arrays, to evaluate many trials at once. If `rounding` is given, it perturbs each
        intermediate result that other code might have rounded differently.
        """
        nodes, table = self.dependencies(roots), self.table
        constants = {node: np.float64(self.constants[node]) for node in nodes if node in self.constants}
        meaning = MEANING | {"lookup": lambda at: table.take(np.nan_to_num(at).astype(int), mode="clip")}
        if rounding is not None:
            meaning |= {name: partial(_composed, rounding, MEANING[name]) for name in ROUNDED}
            # Each term is perturbed separately, since NumPy may have computed one node in two ways.
            meaning["add"] = lambda a, b: rounding(a) + rounding(b)
            meaning["sub"] = lambda a, b: rounding(a) - rounding(b)
            meaning["muladd"] = lambda a, b, c: rounding(a * b) + rounding(c)
        ops = [(node, self.ops[node]) for node in nodes if self.ops[node][0] not in LEAVES]
        steps = [(node, meaning[op[0]], op[1:], op[0] in TRUTH) for node, op in ops]

        def evaluate(leaves: Mapping[int, Any]) -> list[Any]:
            values = {**constants, **leaves}
            with np.errstate(all="ignore"):
                for node, function, operands, is_truth in steps:
                    value = function(*map(values.__getitem__, operands))
                    values[node] = value * 1.0 if is_truth else value
            return [values[root] for root in roots]

        return evaluate


def as_table(values: list[Any], columns: int) -> Array:
    """Return an evaluator's results as an array with a row for each root. A scalar fills its row."""
    table = np.empty((len(values), columns))
    for row, value in zip(table, values, strict=True):
        row[:] = value
    return table


def _composed(outer: Callable[[Any], Any], inner: Callable[..., Any], *operands: Any) -> Any:
    return outer(inner(*operands))
