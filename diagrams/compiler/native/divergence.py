"""Find the step at which a trial diverges, at little cost to the trials that don't.

A trial has diverged once any signal is NaN or infinite. Two extra states detect that without a branch. The
first, the poison, adds 0·x for each tested signal x. It stays zero while they are finite, and is NaN ever
after. The second counts the steps for which the poison was still zero.

Even these tests take time. But NaN and infinity spread through arithmetic, and in most loops they then stay
in the state. So a quick kernel runs first, which tests only the signals that wouldn't leave such a mark. If a
tile's state ends up not finite, the tile is restored and run again by the careful kernel, which counts.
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


def signals_to_test(graph: Graph, signals: Iterable[int], watched: Iterable[int] = ()) -> list[int]:
    """Return the signals that must be tested to know that all of them are finite.

    A signal is left out if its NaN or infinity would spread to a tested signal or to a `watched` node.
    """
    covered: set[int] = set()

    def cover(waiting: list[int]) -> None:
        while waiting:
            node = waiting.pop()
            if node not in covered:
                covered.add(node)
                waiting += _spreading_into(graph, node)

    cover(list(watched))
    tested = []
    for node in sorted(set(signals), reverse=True):
        if node not in covered and not math.isfinite(graph.constants.get(node, math.nan)):
            tested.append(node)
            cover([node])
    return tested


def nan_unless_finite(graph: Graph, poison: int, tested: Iterable[int]) -> int:
    """Add and return a node that equals `poison` if all `tested` nodes are finite, and is NaN otherwise.

    `poison` is zero while a run is finite. Kept as a state, it stays NaN from the first step that isn't.
    """
    return reduce(lambda total, node: graph.apply("muladd", node, graph.constant(0), total), tested, poison)


def count_finite_step(graph: Graph, count: int, poison: int) -> int:
    """Add and return a node that equals `count` + 1, or `count` if the node `poison` is NaN."""
    return graph.apply("add", count, graph.apply("eq", poison, poison))


def unrecoverable_states(graph: Graph, states: Sequence[State]) -> list[int]:
    """Return the next-value nodes of the states that can never recover from NaN or infinity.

    Those are the states that reach their own next value through operands in `SPREADS_NON_FINITE`.
    """
    # For each node, a bit mask of the states that spread into it.
    sources = {state.node: 1 << index for index, state in enumerate(states)}
    for node in graph.dependencies([state.next_value for state in states]):
        sources.setdefault(node, reduce(or_, map(sources.__getitem__, _spreading_into(graph, node)), 0))
    return [state.next_value for index, state in enumerate(states) if sources[state.next_value] >> index & 1]


def _spreading_into(graph: Graph, node: int) -> tuple[int, ...]:
    """Return the operands that make a node NaN or infinite whenever they are."""
    op = graph.ops[node]
    return op[1 : 1 + SPREADS_NON_FINITE.get(op[0], 0)]


@dataclass(frozen=True)
class CheckedKernel:
    """Two kernels for one program, which differ only in how they test for divergence.

    `careful` counts each trial's finite steps. `quick` only finds out whether a trial has diverged. If
    `quick` is None, the careful kernel does all the work.
    """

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
        """Advance tiles of trials as `Kernel.run` does, and update each trial's count of finite steps."""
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
            # Each run of neighbouring suspect tiles is repeated in one call.
            for start, stop in np.flatnonzero(np.diff(suspect, prepend=False, append=False)).reshape(-1, 2):
                states[start:stop] = before[start:stop]
                self.careful.run(
                    work[start:stop], first, steps, inputs, [a[..., start * lanes :] for a in outputs]
                )
