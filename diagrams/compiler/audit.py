"""Checking a finished run at the states that it visited.

A run keeps only what it was asked to record. So a few of its trials are run again, watching what the
user's code takes and gives, and the blocks are called with plain numbers where any of that is extreme.
"""

import sys
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..support.workers import Workers
from .batch import Batch
from .plan import Plan
from .refusals import TraceError
from .tracing import State, Trace
from .verification import Trial, verify_visits

Visits = dict[int, Array]  # the whole state, by k
_MOST_WATCHED = 128
_MOST_FOLDED = 8  # each costs every trial two operations a step
_NUMBERS_AT_ONCE = 2**18  # few enough to stay in the cache
_SPACED = 8  # visits along the run, shared among the trials


def extreme_folds(trace: Trace) -> list[State]:
    """Folds for the highest and lowest that the user's code is given, which tell what trials to audit."""
    graph, folds = trace.graph, []
    for node in _at_most(_MOST_FOLDED, trace.taken):
        for name, start in (("max", -sys.float_info.max), ("min", sys.float_info.max)):
            so_far = graph.leaf("state")
            folds.append(State(so_far, graph.constant(start), graph.apply(name, so_far, node)))
    return folds


def require_guards(batch: Batch, number_at: Callable[[int], int]) -> None:
    """Raise a TraceError if a guard failed in a finished batch."""
    if (breach := batch.first_breach()) is not None:
        place, k, fault = breach
        where = f"step {k}" if batch.trials == 1 else f"step {k} of trial {number_at(place)}"
        raise TraceError(f"at {where}, {fault}")


def audit(
    trace: Trace, batch: Batch, steps: int, chosen: Sequence[int], trial_at: Callable[[int], Trial]
) -> None:
    """Raise a TraceError unless the chosen trials of a finished batch are as their blocks have them."""
    require_guards(batch, lambda place: trial_at(place).number)
    trials = [trial_at(place) for place in chosen]
    if trace.foreign or (batch.finite_steps[chosen] <= steps).any():
        parameters = {node: np.array([t.parameters[node] for t in trials]) for node in trials[0].parameters}
        visits = _visits(trace, parameters, len(trials), steps)
    else:  # our own blocks are held to NumPy by tests, so they aren't worth a second run
        visits = [{steps: batch.state_of(place, trace.scalars)} for place in chosen]
    verify_visits(trace, trials, visits)


def _at_most(count: int, nodes: list[int]) -> list[int]:
    distinct = list(dict.fromkeys(nodes))
    return distinct[:: max(1, -(-len(distinct) // count))]


def _visits(trace: Trace, parameters: Mapping[int, Array], trials: int, steps: int) -> list[Visits]:
    """For each trial: its extremes, its last steps, and some along the way."""
    watched = _at_most(_MOST_WATCHED, [*trace.taken, *trace.made])
    batch = Batch(Plan(trace, [[state.node for state in trace.scalars], watched]), parameters, trials, steps)
    workers, size = Workers(threads=1), len(trace.scalars)
    window = max(32, _NUMBERS_AT_ONCE // ((size + len(watched) + 1) * trials))
    window = min(window, steps + 1, batch.longest_window(workers))
    states, values = batch.new_output(window, size), batch.new_output(window, len(watched))
    extremes = _Extremes(len(watched), trials)
    spaced = np.linspace(0, steps, _SPACED + 2, dtype=int)[1:-1].tolist()
    visits: list[Visits] = [{} for _ in range(trials)]
    while batch.step <= min(steps, batch.finite_steps.max()):
        first, count = batch.step, min(window, steps + 1 - batch.step)
        batch.advance(count, [states, values], workers, lambda _: None)
        ends = batch.finite_steps.astype(int)
        extremes.update(values[:count, :, :trials], first, ends)
        for trial, end in enumerate(ends.tolist()):
            wanted = {end - 2, end - 1, end, *spaced[trial::trials], *extremes.steps_of(trial)}
            kept = {k: state for k, state in visits[trial].items() if k in wanted}
            fresh = [k for k in wanted if first <= k < first + count and k <= end]
            visits[trial] = kept | {k: states[k - first, :, trial].copy() for k in fresh}
    return visits


class _Extremes:
    """The steps at which each watched value was first at its highest and lowest, in each trial."""

    def __init__(self, count: int, trials: int) -> None:
        self._peaks = np.full((2, count, trials), -np.inf)  # of the values, and of their negatives
        self._steps = np.zeros((2, count, trials), int)

    def update(self, values: Array, first: int, ends: Array) -> None:
        series = np.moveaxis(values, 0, -1).copy()  # NumPy is far quicker along the last axis
        if ends.min() < first + len(values):
            np.copyto(series, np.nan, where=np.arange(first, first + len(values)) >= ends[:, None])
        for side, (sign, extreme) in enumerate([(1, np.fmax), (-1, np.fmin)]):
            peaks = extreme.reduce(series, axis=-1)
            better = sign * peaks > self._peaks[side]
            self._peaks[side][better] = sign * peaks[better]
            self._steps[side][better] = first + np.argmax(series[better] == peaks[better, None], axis=-1)

    def steps_of(self, trial: int) -> list[int]:
        """Where the trial holds a record, and its turn of the rest, lest one that blows up hold them all."""
        _, count, trials = self._peaks.shape
        mine = (self._peaks.argmax(axis=2) == trial) | (np.arange(count) % trials == trial)
        steps: list[int] = self._steps[..., trial][mine].tolist()
        return steps
