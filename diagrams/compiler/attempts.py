"""One block's equations on symbols, tried in each way that there is before they are refused."""

import copy
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.equations import Equations, Values
from hotloop.blocks.core.stock import StockBlock
from hotloop.blocks.core.symbolic import as_signal, row

from .constructors import Reach, symbolic_constructors
from .dtypes import FLOAT
from .graph import Graph
from .holdings import Holdings
from .refusals import PlainArray, TooLarge, TraceError, Untraceable, refusing
from .symbols import as_numbers, converted, graph_in, widened
from .tables import WithTables

Outcome = TypeVar("Outcome")
_STOCK = (
    "it is one of bdsim's own blocks, whose code needs plain numbers. Use engine='bdsim', or replace it "
    "with a hotloop block or with a Function that is written with NumPy"
)


def symbolic_signal(value: Any) -> Any:
    """`as_signal`, for what may hold symbols. It is a copy, since code may fill the same array again."""
    if graph_in(value) is None:
        return as_signal(np.array(as_numbers(value)))
    array: Any = converted(widened(value), FLOAT).copy()
    array = array.reshape(array.shape or 1)
    array.setflags(write=False)
    return array


def attempt(evaluate: Callable[[Reach], Outcome], least: Reach = Reach.FILLED, advice: str = "") -> Outcome:
    """Run code on symbols, letting ever more of its arrays hold them. `advice` is as for `refusing`."""
    reach = least
    while True:
        try:
            with refusing(advice), symbolic_constructors(reach):
                return evaluate(reach)
        except TooLarge:
            raise
        except TraceError as error:
            about_a_table = isinstance(error.__cause__, PlainArray | IndexError)
            if reach is Reach.ALL or (reach is Reach.BLANK and not about_a_table):
                raise
        reach = Reach(reach + 1)


class TracedEquations(Equations):
    """Equations on symbols. With `steps`, a source that can't be traced is tabulated instead."""

    def __init__(
        self, block: Block, key: Any, shapes: dict[str, tuple[int, ...]], graph: Graph, steps: int | None
    ) -> None:
        self.block = self._original = block  # `block` is the one that is traced
        self.nodes: list[range] = []  # those that its equations made
        self._shapes, self._graph, self._steps = shapes, graph, steps
        self._reach = Reach.FILLED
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
        with refusing():  # the block may hold the symbols of a study
            plain = Equations(self._original, None, lambda value: as_signal(copy.copy(value)))
            rows = [plain.outputs({}, step) for step in range(steps + 1)]
            held = Holdings(self._original)
            plain.outputs({}, steps)
            if Holdings(self._original).changed_since(held) is not None:
                raise TraceError("a table would freeze its hidden state or randomness")
            return {port: np.array([each[port] for each in rows]) for port in rows[0]}

    def _attempt(self, evaluate: Callable[[], Outcome]) -> Outcome:
        guards, first = dict(self._graph.guards), len(self._graph.ops)

        def within(reach: Reach) -> Outcome:
            self._graph.guards = dict(guards)
            if reach > self._reach:
                self._reach = reach
                if isinstance(self.block, StockBlock):  # many tell arrays from numbers by type
                    self.block._scalars_as_arrays = True
                if reach is Reach.ALL:
                    self.block = self._block = WithTables()(self.block)
            return evaluate()

        try:
            outcome = attempt(within, self._reach, _STOCK if isinstance(self.block, StockBlock) else "")
        except TraceError:
            self._graph.guards = guards
            raise
        self.nodes.append(range(first, len(self._graph.ops)))
        return outcome
