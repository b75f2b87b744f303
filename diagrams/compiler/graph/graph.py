"""The record of a trace: scalar operations, with constants folded and repeats shared."""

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
    """What answers a constructor that needs more than symbols. See branches.py."""

    def number(self, node: int) -> float: ...
    def type_of(self, kind: np.dtype[Any]) -> type: ...
    def call(self, function: Callable[..., Array], *operands: Any) -> Any: ...


class State(NamedTuple):
    """One scalar of the state, as nodes: itself, its value at step 0, and its value at the next step."""

    node: int
    initial: int
    following: int


class Graph:
    """Operations in an order in which they can be evaluated. A node is a position in `ops`.

    The parameters of a graph for a `single` run are numbers that may be others in the next run.
    """

    def __init__(self, single: bool = False) -> None:
        self.single = single
        self.lock = threading.Lock()  # for adding to a graph that is kept, which threads may share
        self.leader: Leader | None = None
        self.takes_other_values = True  # for its parameters, until some are written into the table
        self.ops: list[Op] = []
        self.constants: dict[int, float] = {}
        self.parameters: dict[int, Array] = {}  # one value per trial
        self.guards: dict[int, str] = {}  # conditions under which the trace is right, and what breaks each
        self.magnitudes: dict[int, float] = {}  # bounds on whole numbers
        self._tables: list[Array] = []
        self._known: dict[Op, int] = {}
        self._operations = 0

    def restart_count(self) -> None:
        """Begin another program, to which the size limit applies afresh."""
        self._operations = 0

    def leaf(self, kind: str) -> int:
        """A new state, input or step number."""
        self.ops.append((kind, len(self.ops)))
        return len(self.ops) - 1

    def parameter(self, values: Array) -> int:
        """A new leaf with one value for each trial."""
        self.parameters[node := self.leaf("parameter")] = values
        return node

    def constant(self, value: float) -> int:
        """The node of a number."""
        value = float(value)
        key = ("constant", value if value and value == value else repr(value))  # −0 isn't 0; NaN is NaN
        if (node := self._known.get(key)) is None:
            node = self._known[key] = self.leaf("constant")
            self.constants[node] = value
        return node

    def require(self, condition: int, fault: str) -> None:
        """Add a guard: the trace stands for NumPy only at the steps where the condition holds."""
        if condition not in self.constants:
            self.guards.setdefault(condition, explanation(current_line(), fault))
        elif not self.constants[condition]:
            raise Untraceable(fault)

    def add_table(self, values: Array) -> int:
        """Append numbers to the table, and return where they begin."""
        flat = np.ravel(values)
        index = next(
            (i for i, table in enumerate(self._tables) if np.array_equal(table, flat)), len(self._tables)
        )
        self._tables[index : index + 1] = [flat]
        return sum(map(len, self._tables[:index]))

    def trial_offset(self, trials: int, size: int) -> int:
        """A parameter: where each trial's part of a table begins."""
        self.takes_other_values = False
        if ("offset", size) not in self._known:
            self._known["offset", size] = self.parameter(np.arange(trials, dtype=float) * size)
        return self._known["offset", size]

    @property
    def table(self) -> Array:
        """What "lookup" reads."""
        return np.concatenate([*self._tables, [0.0]])

    @property
    def weight(self) -> int:
        """About how much memory it and its plans take, counted in operations."""
        return len(self.ops) + sum(map(len, self._tables)) // 16

    def record(self, nodes: Iterable[int]) -> Hashable:
        """Equal for graphs that are the same as far as the last of these nodes."""
        last = max(nodes, default=-1)
        constants = np.array([value for node, value in self.constants.items() if node <= last])
        return tuple(self.ops[: last + 1]), constants.tobytes(), self.table.tobytes(), self.single

    def is_truth(self, node: int) -> bool:
        """Whether a node is the result of a comparison."""
        return self.ops[node][0] in TRUTH

    def apply(self, name: str, *operands: int) -> int:
        """The node of an operation. No rewrite here changes a result, not even for NaN or −0."""
        constants = self.constants
        if name in COMMUTATIVE and (operands[0] in constants, operands[0]) > (
            operands[1] in constants,
            operands[1],
        ):
            operands = operands[::-1]  # a constant goes last
        key = (name, *operands)
        node = self._known.get(key)
        if node is None:
            if constants.keys().isdisjoint(operands) or (node := self._simplified(name, operands)) is None:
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

    def needed(
        self, roots: Iterable[int], following: Mapping[int, int], given: Container[int] = ()
    ) -> list[int]:
        """The nodes that the roots depend on, short of those that are given.

        A node in `following` depends on that entry alone, as a state does on its next value.
        """
        # The given nodes aren't copied, since the writer of C asks once for each of very many roots.
        waiting, ops = list(roots), self.ops
        found: set[int] = set()
        while waiting:
            if (node := waiting.pop()) not in found and node not in given:
                found.add(node)
                if node in following:
                    waiting.append(following[node])
                elif (op := ops[node])[0] not in LEAVES:
                    waiting += op[1:]
        return sorted(found)

    def evaluator(
        self, roots: list[int], rounding: Callable[[Any], Any] | None = None
    ) -> Callable[[Mapping[int, Any]], list[Any]]:
        """A function that gives the roots' values by NumPy, from the leaves', which may be arrays.

        `rounding` is applied to each result that other code might have rounded otherwise.
        """
        nodes, table = self.needed(roots, {}), self.table
        constants = {node: np.float64(self.constants[node]) for node in nodes if node in self.constants}
        meaning = MEANING | {"lookup": lambda at: table.take(np.nan_to_num(at).astype(int), mode="clip")}
        if rounding is not None:
            meaning |= {name: partial(_composed, rounding, MEANING[name]) for name in ROUNDED}
            # Each term by itself, since two that are one node here may have been computed in two ways.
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
    """What an evaluator gave, with a row for each root. A constant fills its row."""
    table = np.empty((len(values), columns))
    for row, value in zip(table, values, strict=True):
        row[:] = value
    return table


def _composed(outer: Callable[[Any], Any], inner: Callable[..., Any], *operands: Any) -> Any:
    return outer(inner(*operands))
