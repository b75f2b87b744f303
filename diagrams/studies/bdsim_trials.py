"""Many trials on bdsim, one after another."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..results.measures import Metric, Series, signal_of
from ..results.result import DivergenceError
from ..simulation.on_bdsim import run_on_bdsim
from ..support.workers import Job, Workers
from ..wiring.network import Network
from .recording import Recording, blank_after_divergence
from .variation import Trials

_Outcome = tuple[int, list[Array], list[float]]


def run_trials_on_bdsim(
    trials: Trials, recording: Recording, seed: int, workers: Workers, progress: Callable[[int], object]
) -> tuple[dict[str, Array], Array]:
    """The recorded arrays, and each trial's number of finite steps."""
    count, rows = len(trials), recording.steps + 1
    recording.require_memory(count, recording.series)
    for trial in range(count):  # before the slow part
        trials.check(trial, recording.steps)
    series: dict[Series, Array] = {
        each: np.empty((rows, recording.size(each), count)) for each in recording.series
    }
    totals: dict[Metric, Array] = {each: np.empty(count) for each in recording.metrics}
    finite_steps = np.empty(count)

    def finish(trial: int, outcome: _Outcome) -> None:
        finite_steps[trial], values, metrics = outcome
        for array, value in zip(series.values(), values, strict=True):
            array[: len(value), :, trial] = value
        for array, total in zip(totals.values(), metrics, strict=True):
            array[trial] = total
        progress(rows)

    jobs = (
        Job(
            partial(_one_trial, trials.network_of(i), recording, seed, int(trials.numbers[i])),
            partial(finish, i),
        )
        for i in range(count)
    )
    # bdsim holds the interpreter's lock, so threads of our own would gain nothing.
    (Workers(threads=1) if workers.share_memory else workers).run(jobs, count)
    for each, array in series.items():
        blank_after_divergence(each, array, 0, finite_steps)
    statistics = {each: each.over_trials(series[each.of]) for each in recording.statistics}
    return recording.assemble(series, statistics, totals, finite_steps), finite_steps


def seconds_on_bdsim(trials: Trials, recording: Recording) -> float:
    """About how long one trial takes, from two short runs."""
    trials.check(0, recording.steps)
    network, few = trials.network_of(0), min(recording.steps, 50)

    def timed(steps: int) -> float:
        start = time.perf_counter()
        with suppress(DivergenceError):
            run_on_bdsim(network, steps, recording.signals, 0, 0)
        return time.perf_counter() - start

    to_start = min(timed(0), timed(0))  # the first may include imports
    return to_start + max(timed(few) - to_start, 0) * recording.steps / max(few, 1)


def _one_trial(network: Network, recording: Recording, seed: int, trial: int) -> _Outcome:
    try:
        result = run_on_bdsim(network, recording.steps, recording.signals, seed, trial)
    except DivergenceError as error:
        result = error.result
    rows = result.steps + 1
    flat = {name: array.reshape(rows, recording.size(name)) for name, array in result.items()}
    with np.errstate(all="ignore"):
        squares = {name: np.sum(array**2, axis=1) for name, array in flat.items()}
        totals = [each.total(squares[str(each.signal)], steps) for each, steps in recording.metrics.items()]
    values = [
        flat[s] if isinstance(s, str) else np.sqrt(squares[signal_of(s)])[:, None] for s in recording.series
    ]
    return rows, values, totals
