"""Check a finished run at states that it really visited.

If a trace differs from the user's code, it most likely does so where a signal is extreme or a branch is first
taken. So a `Watch` records the inputs, comparisons and results of the user's blocks. It keeps the whole state
at the steps where each was highest and lowest. A comparison is 0 or 1, so its extremes are where it first
held and first failed. verification.py then compares the trace with the blocks at those states.

A single run is watched as it goes. Watching all trials of a study would be slow, so a few are run again.
"""

import sys
from collections.abc import Callable, Mapping

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ...support.workers import Workers
from ..graph.graph import State
from ..native.batch import Batch
from ..native.plan import plan_of
from ..tracing.trace_network import Trace
from .verification import Trial, parameters_in, verify_visits

Visits = dict[int, Array]  # the whole state, by k
_MOST_WATCHED = 128
_MOST_FOLDED = 8  # each costs every trial two operations a step
_NUMBERS_AT_ONCE = 2**19  # few enough to stay in the cache
_STEPS_IN_A_ROW = 32
_SPACED = 8  # visits along the run, shared among the trials


def extreme_folds(trace: Trace) -> list[State]:
    """Add states to the graph that track the minimum and maximum of `trace.user_inputs`, and return them.

    At most `_MOST_FOLDED` nodes are tracked. A study reads the states after the run, to choose which trials
    to audit.
    """
    graph, folds = trace.graph, []
    for node in _at_most(_MOST_FOLDED, trace.user_inputs):
        for start in (-sys.float_info.max, sys.float_info.max):
            so_far = graph.leaf("state")
            # This is cheaper than "max", which must propagate NaN. Only trials that stay finite are read.
            beyond = graph.apply("lt", so_far, node) if start < 0 else graph.apply("lt", node, so_far)
            folds.append(State(so_far, graph.constant(start), graph.apply("select", beyond, node, so_far)))
    return folds


def audit(trace: Trace, batch: Batch, steps: int, chosen: Mapping[int, Trial]) -> None:
    """Raise a TraceError unless the chosen trials of a finished batch agree with their blocks.

    `chosen` is keyed by index in the batch. If the loop has user code or one of them diverged, they are run
    again, and checked at the states that a `Watch` collects. Otherwise only their final states are checked.
    """
    trials = list(chosen.values())
    if trace.user_blocks or (batch.finite_steps[list(chosen)] <= steps).any():
        parameters = parameters_in(trace, trials)
        again = Batch(plan_of(trace, Watch.outputs(trace), seldom=True), parameters, len(trials), steps)
        watch, workers = Watch(trace, again, steps), Workers(threads=1)
        while again.step <= min(steps, again.finite_steps.max()):
            watch.advance([], workers, lambda _: None)
        visits = watch.visits
    else:  # Tests compare our own blocks with NumPy, so they aren't worth a second run.
        visits = [{steps: batch.state_of(place, trace.scalars)} for place in chosen]
    verify_visits(trace, trials, visits)


def _at_most(count: int, nodes: list[int]) -> list[int]:
    """Return up to `count` distinct nodes, evenly spaced through the list."""
    distinct = list(dict.fromkeys(nodes))
    return distinct[:: max(1, -(-len(distinct) // count))]


class Watch:
    """Advances a batch, and collects in `visits` the states at which to verify each trial.

    Those are the states at the extremes of the watched values, just before a divergence or the end, and at a
    few evenly spaced steps.
    """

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
        """Return the two groups of nodes that the batch's plan must have as its last outputs.

        The first is the whole state, and the second holds the watched values.
        """
        return [
            [state.node for state in trace.scalars],
            _at_most(_MOST_WATCHED, [*trace.user_inputs, *trace.user_results]),
        ]

    def advance(self, others: list[Array], workers: Workers, progress: Callable[[int], object]) -> None:
        """Run one window of steps. `others` are the arrays for the plan's earlier outputs."""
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
    """Tracks the step at which each watched value first reached its maximum and minimum in each trial."""

    def __init__(self, count: int, trials: int) -> None:
        self._peaks = np.full((2, count, trials), -np.inf)  # of the values, and of their negatives
        self._steps = np.zeros((2, count, trials), int)

    def update(self, values: Array, first: int, ends: Array) -> None:
        """Update the extremes from `values`, shaped (steps, watched values, trials), from step `first` on.

        A trial's values are ignored from its step in `ends` on, where it stopped being finite.
        """
        if ends.min() < first + len(values):
            values = np.where(np.arange(first, first + len(values))[:, None, None] >= ends, np.nan, values)
        columns = np.ascontiguousarray(values).reshape(len(values), self._peaks[0].size)
        # NumPy is slow to reduce short rows, so several steps are first joined into one long row.
        whole, rest = np.split(columns, [len(values) - len(values) % _STEPS_IN_A_ROW])
        rows = whole.reshape(len(values) // _STEPS_IN_A_ROW, _STEPS_IN_A_ROW, columns.shape[1])
        for side, (sign, extreme) in enumerate([(1, np.fmax), (-1, np.fmin)]):
            peaks = extreme.reduce(np.concatenate([extreme.reduce(rows, initial=np.nan), rest]))
            better = np.flatnonzero(sign * peaks > self._peaks[side].ravel())
            if len(better):
                self._peaks[side].put(better, sign * peaks[better])
                self._steps[side].put(
                    better, first + (columns.T[better] == peaks[better, None]).argmax(axis=1)
                )

    def steps(self) -> list[list[int]]:
        """Return, for each trial, the steps at which to verify it.

        The step of each extreme goes to the trial in which it is most extreme. A diverging trial would win
        all of those. So each watched value is also assigned to one trial in rotation, which gets the steps of
        its own extremes.
        """
        _, count, trials = self._peaks.shape
        each = np.arange(trials)
        mine = (self._peaks.argmax(axis=2)[..., None] == each) | (np.arange(count)[:, None] % trials == each)
        steps: list[list[int]] = np.where(mine, self._steps, -1).reshape(-1, trials).T.tolist()
        return [[k for k in own if k >= 0] for own in steps]
