"""From a trace to kernels, ready for any number of trials."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..graph.cache import Memory
from ..graph.graph import State, as_table
from ..graph.operations import LIBRARY
from ..graph.program import Partition, extract, partition
from ..graph.rewrites import after_step_zero, at_step_zero, products_to_fuse
from ..tracing.trace_network import Trace
from .divergence import CheckedKernel, counted, lasting, poisoned, to_test
from .jit import Kernel, tile_for

_LIBRARY_CALL = 500  # at most about what a call costs in each lane, in plain operations
_LONGEST_TWICE = 5000  # operations of a program that is worth having in a quick form too


class StepZero(NamedTuple):
    """The first three have a column for each trial."""

    slots: Array  # of the work array
    outputs: Array
    entering: Array  # the rings
    shared: Array  # the shared kernel's work array


class Plan:
    """Kernels for the steps from 1 on. NumPy does step 0, which is special in most loops.

    `folds` are states that the caller has added. Their values can be read back for each trial. A plan
    that runs `seldom` isn't compiled until that pays.
    """

    def __init__(
        self,
        trace: Trace,
        outputs: Sequence[Sequence[int]],
        folds: Sequence[State] = (),
        seldom: bool = False,
    ) -> None:
        graph = trace.graph
        own = [_late(trace, state) for state in trace.scalars]
        self.guards, self.fold_count = list(trace.guards.values()), len(folds)
        folds = [*folds, _first_breach(trace)] if self.guards else folds
        signals = [node for nodes in trace.signals.values() for node in nodes]
        recorded = [node for group in outputs for node in group]
        # Decided on the step alone, so that what is recorded can't change the rounding.
        fusible = products_to_fuse(graph, [*signals, *(state.following for state in trace.scalars)])
        later = after_step_zero(
            graph, trace.step, [*signals, *recorded, *(s.following for s in [*own, *folds])], fusible
        )

        poison, count, zero = graph.leaf("state"), graph.leaf("state"), graph.constant(0)
        tested = to_test(graph, map(later.__getitem__, signals))
        at_first, from_then = (poisoned(graph, poison, nodes) for nodes in (to_test(graph, signals), tested))
        first = [
            *own,
            *folds,
            State(poison, zero, at_first),
            State(count, zero, counted(graph, count, at_first)),
        ]
        following = [
            *(later[state.following] for state in first[:-2]),
            from_then,
            counted(graph, count, from_then),
        ]
        states = [
            State(state.node, state.following, node) for state, node in zip(first, following, strict=True)
        ]

        kept = [*(state.node for state in folds), poison, count]
        groups = [[later[node] for node in group] for group in outputs]
        if graph.parameters:
            parts = partition(graph, first, states, groups, kept)
        else:
            parts = Partition([], [], None, extract(graph, states, groups, kept))
        slots = {state.node: slot for slot, state in enumerate(parts.each.states)}
        *self.fold_slots, _, self.counter_slot = (slots[node] for node in kept)
        careful, quick = parts.each, None
        # A tile that is run again would need its rings as they were.
        if not careful.code.lines and len(careful.code.ops) <= _LONGEST_TWICE:
            still_tested = to_test(graph, tested, lasting(graph, [s for s in states[:-2] if s.node in slots]))
            states[-2:] = [
                State(poison, zero, poisoned(graph, poison, still_tested)),
                State(count, zero, count),
            ]
            quick = extract(graph, states, groups, slots, parts.handed_over, parts.fixed)

        self.code = (quick or careful).code
        tile = tile_for(self.code) if graph.parameters and not graph.single else (1, 1)
        self.each = CheckedKernel(
            None if quick is None else Kernel(quick, tile, seldom),
            Kernel(careful, tile, seldom or quick is not None),
            self.counter_slot,
        )
        self.slots, self.lanes = slots, self.each.careful.lanes
        self.shared = parts.shared and Kernel(parts.shared, seldom=seldom)
        self.sizes = [len(group) for group in outputs]
        self.cost = sum(_LIBRARY_CALL if op[0] in LIBRARY else 1 for op in self.code.ops)

        late = [careful.states[self.code.ops[op[3]][1]].node for op in self.code.ops if op[0] == "delayed"]
        entering = {state.node: state.following for state in trace.scalars}
        self._lags = graph.evaluator([trace.lags[node] for node in late])
        shared = [state.initial for state in parts.shared.states] if parts.shared else []
        roots = [*(state.initial for state in careful.states), *parts.fixed, *recorded]
        roots += [*map(entering.__getitem__, late), *shared]
        folded = at_step_zero(graph, trace.step, {state.node: state.initial for state in first}, roots)
        self._step_zero = graph.evaluator([folded[node] for node in roots])

    def step_zero(self, parameters: Mapping[int, Array], trials: int) -> StepZero:
        """What the kernels start from."""
        values = self._step_zero(parameters)
        slots = len(self.code.following) + self.code.parameters
        outputs = slots + sum(self.sizes)
        table = as_table(values[: outputs + self.code.lines], trials)
        shared = np.array([values[len(table) :]], float)
        return StepZero(table[:slots], table[slots:outputs], table[outputs:], shared)

    def lags(self, parameters: Mapping[int, Array], trials: int) -> Array:
        """How late each delayed state is in each trial."""
        return as_table(self._lags(parameters), trials)


def plan_of(
    trace: Trace, outputs: Sequence[Sequence[int]], folds: Sequence[State] = (), seldom: bool = False
) -> Plan:
    """A plan, made once for all traces that record the same, as a user's function mostly does again."""
    graph, asked = trace.graph, (tuple(map(tuple, outputs)), tuple(folds))
    with graph.lock:
        further = graph.record(node for part in asked for each in part for node in each)
        question = trace.record, asked, further, bool(graph.parameters), seldom
        if (plan := _plans.recall(question)) is None:
            _plans.keep(question, plan := Plan(trace, outputs, folds, seldom), graph)
        return plan


_plans: Memory[Plan] = Memory()


def _late(trace: Trace, state: State) -> State:
    if state.node not in trace.lags:
        return state
    lag = trace.lags[state.node]
    return state._replace(following=trace.graph.apply("delayed", state.following, lag, state.node))


def _first_breach(trace: Trace) -> State:
    """A fold that is zero until a guard fails, and then k times the number of guards plus its own, from 1."""
    graph = trace.graph
    first, zero = graph.leaf("state"), graph.constant(0)
    base, code = graph.apply("mul", trace.step, graph.constant(len(trace.guards))), zero
    for number, guard in reversed(list(enumerate(trace.guards, 1))):
        code = graph.apply("select", guard, code, graph.apply("add", base, graph.constant(number)))
    return State(first, zero, graph.apply("select", first, first, code))
