"""Checking a finished run at the states that it visited.

A single run is watched for what the user's code takes and gives, and a few trials of a study are run again
for that. The blocks are then called with plain numbers where any of it is extreme.
"""

import sys
from collections.abc import Callable, Mapping

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ...support.workers import Workers
from ..errors import TraceError
from ..graph.graph import State
from ..native.batch import Batch
from ..native.plan import plan_of
from ..tracing.trace_network import Trace
from .verification import Trial, verify_visits

Visits = dict[int, Array]  # the whole state, by k
_MOST_WATCHED = 128
_MOST_FOLDED = 8  # each costs every trial two operations a step
_NUMBERS_AT_ONCE = 2**19  # few enough to stay in the cache
_STEPS_IN_A_ROW = 32
_SPACED = 8  # visits along the run, shared among the trials


def extreme_folds(trace: Trace) -> list[State]:
    """Folds for the highest and lowest that the user's code is given, which tell what trials to audit."""
    graph, folds = trace.graph, []
    for node in _at_most(_MOST_FOLDED, trace.taken):
        for start in (-sys.float_info.max, sys.float_info.max):
            so_far = graph.leaf("state")
            # One instruction, where "max" takes three to keep a NaN. Only trials that stay finite count.
            beyond = graph.apply("lt", *((so_far, node) if start < 0 else (node, so_far)))
            folds.append(State(so_far, graph.constant(start), graph.apply("select", beyond, node, so_far)))
    return folds


def require_guards(batch: Batch, number_at: Callable[[int], int]) -> None:
    """Raise a TraceError if a guard failed in a finished batch."""
    if (breach := batch.first_breach()) is not None:
        place, k, fault = breach
        where = f"step {k}" if batch.trials == 1 else f"step {k} of trial {number_at(place)}"
        raise TraceError(f"at {where}, {fault}")


def audit(trace: Trace, batch: Batch, steps: int, chosen: Mapping[int, Trial]) -> None:
    """Raise a TraceError unless some trials of a finished batch, by their places, are as their blocks are."""
    trials = list(chosen.values())
    if trace.foreign or (batch.finite_steps[list(chosen)] <= steps).any():
        parameters = {node: np.array([t.parameters[node] for t in trials]) for node in trials[0].parameters}
        again = Batch(plan_of(trace, Watch.outputs(trace), seldom=True), parameters, len(trials), steps)
        watch, workers = Watch(trace, again, steps), Workers(threads=1)
        while again.step <= min(steps, again.finite_steps.max()):
            watch.advance([], workers, lambda _: None)
        visits = watch.visits
    else:  # our own blocks are held to NumPy by tests, so they aren't worth a second run
        visits = [{steps: batch.state_of(place, trace.scalars)} for place in chosen]
    verify_visits(trace, trials, visits)


def _at_most(count: int, nodes: list[int]) -> list[int]:
    distinct = list(dict.fromkeys(nodes))
    return distinct[:: max(1, -(-len(distinct) // count))]


class Watch:
    """Advances a batch, and keeps each trial's states at its extremes, its last steps and some between."""

    def __init__(self, trace: Trace, batch: Batch, steps: int) -> None:
        self.visits: list[Visits] = [{} for _ in range(batch.trials)]
        self._batch, self._steps = batch, steps
        size, watched = map(len, self.outputs(trace))
        window = max(32, _NUMBERS_AT_ONCE // ((size + watched + 1) * batch.trials))
        window = min(window, steps + 1, batch.longest_window(Workers(threads=1)))
        self._states, self._values = batch.new_output(window, size), batch.new_output(window, watched)
        self._extremes = _Extremes(watched, batch.trials)
        self._spaced = np.linspace(0, steps, _SPACED + 2, dtype=int)[1:-1].tolist()

    @staticmethod
    def outputs(trace: Trace) -> list[list[int]]:
        """What the batch's plan must have as its last outputs."""
        return [[state.node for state in trace.scalars], _at_most(_MOST_WATCHED, [*trace.taken, *trace.made])]

    def advance(self, others: list[Array], workers: Workers, progress: Callable[[int], object]) -> None:
        """Run one window. `others` are for the plan's earlier outputs."""
        batch, trials = self._batch, self._batch.trials
        first, count = batch.step, min(len(self._states), self._steps + 1 - batch.step)
        batch.advance(count, [*others, self._states, self._values], workers, progress)
        ends = batch.finite_steps.astype(int)
        self._extremes.update(self._values[:count, :, :trials], first, ends)
        for trial, (end, extreme) in enumerate(zip(ends.tolist(), self._extremes.steps(), strict=True)):
            wanted = {end - 2, end - 1, end, *self._spaced[trial::trials], *extreme}
            kept = {k: state for k, state in self.visits[trial].items() if k in wanted}
            fresh = [k for k in wanted if first <= k < first + count and k <= end]
            self.visits[trial] = kept | {k: self._states[k - first, :, trial].copy() for k in fresh}


class _Extremes:
    """The steps at which each watched value was first at its highest and lowest, in each trial."""

    def __init__(self, count: int, trials: int) -> None:
        self._peaks = np.full((2, count, trials), -np.inf)  # of the values, and of their negatives
        self._steps = np.zeros((2, count, trials), int)

    def update(self, values: Array, first: int, ends: Array) -> None:
        if ends.min() < first + len(values):
            values = np.where(np.arange(first, first + len(values))[:, None, None] >= ends, np.nan, values)
        columns = np.ascontiguousarray(values).reshape(len(values), self._peaks[0].size)
        # NumPy is slow to reduce short rows, so it first takes many steps as one row.
        whole, rest = np.split(columns, [len(values) - len(values) % _STEPS_IN_A_ROW])
        rows = whole.reshape(len(values) // _STEPS_IN_A_ROW, _STEPS_IN_A_ROW, columns.shape[1])
        for side, (sign, extreme) in enumerate([(1, np.fmax), (-1, np.fmin)]):
            peaks = extreme.reduce(np.concatenate([extreme.reduce(rows, initial=np.nan), rest]))
            if len(better := np.flatnonzero(sign * peaks > self._peaks[side].ravel())):
                self._peaks[side].put(better, sign * peaks[better])
                self._steps[side].put(
                    better, first + (columns.T[better] == peaks[better, None]).argmax(axis=1)
                )

    def steps(self) -> list[list[int]]:
        """Where each trial holds a record, and its turn of the rest, lest one that blows up hold them all."""
        _, count, trials = self._peaks.shape
        each = np.arange(trials)
        mine = (self._peaks.argmax(axis=2)[..., None] == each) | (np.arange(count)[:, None] % trials == each)
        steps: list[list[int]] = np.where(mine, self._steps, -1).reshape(-1, trials).T.tolist()
        return [[k for k in own if k >= 0] for own in steps]
