"""Turn a trace into the kernels that run it, for any number of trials.

NumPy evaluates step 0, which is special in most loops. The kernels run the steps from 1 on, so they need no
test for it. A plan is built in five stages:

1. Add states for bookkeeping: the first guard that failed, and the two that detect divergence.
2. Rewrite the step for k ≥ 1, and fuse products into sums.
3. Partition it into what all trials share and what each trial computes.
4. Make a quick variant with fewer tests for divergence, as divergence.py explains.
5. Make the NumPy evaluator for step 0.

A plan doesn't depend on the values of the parameters, so it can be cached.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..graph.cache import LRUCache
from ..graph.graph import State, as_table
from ..graph.operations import LIBRARY
from ..graph.program import Partition, extract, partition
from ..graph.rewrites import after_step_zero, at_step_zero, products_to_fuse
from ..tracing.trace_network import Trace
from .divergence import (
    CheckedKernel,
    count_finite_step,
    nan_unless_finite,
    signals_to_test,
    unrecoverable_states,
)
from .jit import Kernel, tile_for

_LIBRARY_CALL_COST = 500  # a generous estimate of the cost of a call to math.h, in plain operations
_MAX_QUICK_OPERATIONS = 5000  # a program with more operations isn't worth compiling twice


class StepZero(NamedTuple):
    """The results of step 0. The first three fields have a column for each trial."""

    slots: Array  # the work array's states and parameters
    outputs: Array
    entering: Array  # the first values to enter the ring buffers
    shared: Array  # the shared kernel's work array


class Plan:
    """The kernels for the steps from 1 on, and the evaluator for step 0.

    Args:
        trace: The step to run. The plan adds nodes to its graph.
        outputs: Groups of nodes to record at every step. Each group fills one array.
        folds: Extra states that accumulate something over the run, such as a sum of squares. Their values can
            be read back for each trial.
        seldom: If True, the kernels are interpreted until they have run long enough to repay compiling.
    """

    def __init__(
        self,
        trace: Trace,
        outputs: Sequence[Sequence[int]],
        folds: Sequence[State] = (),
        seldom: bool = False,
    ) -> None:
        graph = trace.graph
        own = [_with_delay(trace, state) for state in trace.scalars]
        self.guards, self.fold_count = list(trace.guards.values()), len(folds)
        folds = [*folds, _first_breach(trace)] if self.guards else folds
        signals = [node for nodes in trace.signals.values() for node in nodes]
        recorded = [node for group in outputs for node in group]
        # The outputs and folds are left out here, so that what is recorded can't change the rounding.
        fusible = products_to_fuse(graph, [*signals, *(state.next_value for state in trace.scalars)])
        later = after_step_zero(
            graph, trace.step, [*signals, *recorded, *(s.next_value for s in [*own, *folds])], fusible
        )

        # `first` has the states as step 0 updates them. `states` starts from those results.
        poison, count, zero = graph.leaf("state"), graph.leaf("state"), graph.constant(0)
        tested = signals_to_test(graph, map(later.__getitem__, signals))
        at_first, from_then = (
            nan_unless_finite(graph, poison, nodes) for nodes in (signals_to_test(graph, signals), tested)
        )
        first = [
            *own,
            *folds,
            State(poison, zero, at_first),
            State(count, zero, count_finite_step(graph, count, at_first)),
        ]
        following = [
            *(later[state.next_value] for state in first[:-2]),
            from_then,
            count_finite_step(graph, count, from_then),
        ]
        states = [
            State(state.node, state.next_value, node) for state, node in zip(first, following, strict=True)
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
        # A delay rules out the quick kernel, since running a tile again would need its old ring buffers.
        if not careful.code.delays and len(careful.code.ops) <= _MAX_QUICK_OPERATIONS:
            still_tested = signals_to_test(
                graph, tested, unrecoverable_states(graph, [s for s in states[:-2] if s.node in slots])
            )
            states[-2:] = [
                State(poison, zero, nan_unless_finite(graph, poison, still_tested)),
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
        self.cost = sum(_LIBRARY_CALL_COST if op[0] in LIBRARY else 1 for op in self.code.ops)

        delayed = [careful.states[self.code.ops[op[3]][1]].node for op in self.code.ops if op[0] == "delayed"]
        entering = {state.node: state.next_value for state in trace.scalars}
        self._lags = graph.evaluator([trace.lags[node] for node in delayed])
        shared = [state.initial for state in parts.shared.states] if parts.shared else []
        roots = [*(state.initial for state in careful.states), *parts.fixed, *recorded]
        roots += [*map(entering.__getitem__, delayed), *shared]
        folded = at_step_zero(graph, trace.step, {state.node: state.initial for state in first}, roots)
        self._step_zero = graph.evaluator([folded[node] for node in roots])

    def step_zero(self, parameters: Mapping[int, Array], trials: int) -> StepZero:
        """Evaluate step 0, and return its outputs and the values from which the kernels start."""
        values = self._step_zero(parameters)
        slots = len(self.code.next_values) + self.code.parameters
        outputs = slots + sum(self.sizes)
        table = as_table(values[: outputs + self.code.delays], trials)
        shared = np.array([values[len(table) :]], float)
        return StepZero(table[:slots], table[slots:outputs], table[outputs:], shared)

    def lags(self, parameters: Mapping[int, Array], trials: int) -> Array:
        """Return the dead time in steps, with a row for each delayed state and a column for each trial."""
        return as_table(self._lags(parameters), trials)


def plan_of(
    trace: Trace, outputs: Sequence[Sequence[int]], folds: Sequence[State] = (), seldom: bool = False
) -> Plan:
    """Return `Plan(trace, outputs, folds, seldom)`, from the cache if an equal trace was planned before.

    User code is traced again for every run. It usually records the same graph, so it still reuses its plan.
    """
    graph, asked = trace.graph, (tuple(map(tuple, outputs)), tuple(folds))
    with graph.lock:
        further = graph.fingerprint(node for part in asked for each in part for node in each)
        key = trace.fingerprint, asked, further, bool(graph.parameters), seldom
        plan = _plans.get(key)
        if plan is None:
            plan = Plan(trace, outputs, folds, seldom)
            _plans.put(key, plan, graph)
        return plan


_plans: LRUCache[Plan] = LRUCache()


def _with_delay(trace: Trace, state: State) -> State:
    """Return a copy of a state whose next value is a new "delayed" node, which reads a ring buffer.

    A state that isn't in `trace.lags` is returned unchanged.
    """
    if state.node not in trace.lags:
        return state
    lag = trace.lags[state.node]
    return state._replace(next_value=trace.graph.apply("delayed", state.next_value, lag, state.node))


def _first_breach(trace: Trace) -> State:
    """Add a state to the graph that records the first failure of a guard, and return it.

    It is zero until then. Afterwards it holds k·n + i, where n is the number of guards and i counts them from
    1. `Batch.require_guards` decodes it.
    """
    graph = trace.graph
    first, zero = graph.leaf("state"), graph.constant(0)
    base, code = graph.apply("mul", trace.step, graph.constant(len(trace.guards))), zero
    for number, guard in reversed(list(enumerate(trace.guards, 1))):
        code = graph.apply("select", guard, code, graph.apply("add", base, graph.constant(number)))
    return State(first, zero, graph.apply("select", first, first, code))
