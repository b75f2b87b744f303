"""Finding the step at which a trial blows up, without paying for it in those that don't.

NaN and infinity spread through arithmetic, and in most loops they then stay in the state. So a tile
first runs with hardly any tests, and is run again with all of them only if its state ends up not finite.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..graph.graph import Graph, State
from ..graph.operations import SPREADS_NON_FINITE
from .jit import Kernel
from .rings import Rings


def to_test(graph: Graph, signals: Iterable[int], watched: Iterable[int] = ()) -> list[int]:
    """The signals to test, leaving out any that would spread into another or into a watched node."""
    covered: set[int] = set()

    def cover(waiting: list[int]) -> None:
        while waiting:
            if (node := waiting.pop()) not in covered:
                covered.add(node)
                waiting += _spreading_into(graph, node)

    cover(list(watched))
    tested = []
    for node in sorted(set(signals), reverse=True):
        if node not in covered and not math.isfinite(graph.constants.get(node, math.nan)):
            tested.append(node)
            cover([node])
    return tested


def poisoned(graph: Graph, poison: int, tested: Iterable[int]) -> int:
    """The next value of a state that is zero until a tested node isn't finite, and NaN from then on."""
    return reduce(lambda total, node: graph.apply("muladd", node, graph.constant(0), total), tested, poison)


def counted(graph: Graph, count: int, poison: int) -> int:
    """The next value of a state that counts the steps before the poison is NaN."""
    return graph.apply("add", count, graph.apply("eq", poison, poison))


def lasting(graph: Graph, states: Sequence[State]) -> list[int]:
    """The next values of the states that never become finite again once they aren't."""
    sources = {state.node: 1 << index for index, state in enumerate(states)}
    for node in graph.needed([state.following for state in states], {}):
        sources.setdefault(node, reduce(or_, map(sources.__getitem__, _spreading_into(graph, node)), 0))
    return [state.following for index, state in enumerate(states) if sources[state.following] >> index & 1]


def _spreading_into(graph: Graph, node: int) -> tuple[int, ...]:
    op = graph.ops[node]
    return op[1 : 1 + SPREADS_NON_FINITE.get(op[0], 0)]


@dataclass(frozen=True)
class CheckedKernel:
    """Two kernels with the same slots and arithmetic. Only `careful` counts the finite steps."""

    quick: Kernel | None
    careful: Kernel
    counter_slot: int

    def run(
        self,
        work: Array,
        first: int,
        steps: int,
        inputs: Array,
        outputs: Sequence[Array],
        rings: Rings | None,
    ) -> None:
        """As `Kernel.run`."""
        if self.quick is None:
            return self.careful.run(work, first, steps, inputs, outputs, rings)
        states, lanes = work[:, : len(self.quick.program.states)], self.quick.lanes
        before = states.copy()
        self.quick.run(work, first, steps, inputs, outputs)
        alive = before[:, self.counter_slot] == first
        work[:, self.counter_slot] += steps * alive
        finite = np.isfinite(states)
        if not finite.all():
            suspect = (alive & ~finite.all(axis=1)).any(axis=1)
            for start, stop in np.flatnonzero(np.diff(suspect, prepend=False, append=False)).reshape(-1, 2):
                states[start:stop] = before[start:stop]
                self.careful.run(
                    work[start:stop], first, steps, inputs, [a[..., start * lanes :] for a in outputs]
                )
