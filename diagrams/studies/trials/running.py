"""Running a study's trials, as machine code or on bdsim.

Both engines take the same arguments and return the same arrays. A diverged trial doesn't end a study: its
later values are overwritten with NaN, or infinity for a norm.

The compiled engine advances all trials together, one window of steps at a time. A series that is needed only
for a statistic is kept for one window, so its whole trajectories never have to fit in memory. bdsim runs each
trial from start to end, and keeps every series in full.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ...network import Network
from ...results import DivergenceError, Metric, Series, Statistic, signal_of
from ...simulation import run_on_bdsim
from ...support.workers import Job, Workers
from .planning import parts_of
from .recording import Recording, blank_after_divergence
from .variation import Trials

# The size of the buffers that only statistics need. It is small enough to stay in the processor's cache.
_WINDOW_BYTES = 2**24

# One trial's number of finite steps, the values of each series, and the total of each metric.
_Outcome = tuple[int, list[Array], list[float]]


def run_compiled(
    trials: Trials, recording: Recording, seed: int, workers: Workers, progress: Callable[[int], object]
) -> tuple[dict[str, Array], Array]:
    """Run the trials as machine code. Return the records, and each trial's number of finite steps."""
    recording.require_memory(len(trials), recording.whole)
    rows = recording.steps + 1
    prepared = parts_of(trials, recording, seed)
    batches, groups = [each.batch for each in prepared], [each.members for each in prepared]

    def gathered(parts: list[Array]) -> Array:
        """Return the groups' arrays as one, with the trials in their original order on the last axis."""
        if len(parts) == 1:
            return parts[0][..., : len(trials)]
        whole = np.empty((*parts[0].shape[:-1], len(trials)))
        for part, members in zip(parts, groups, strict=True):
            whole[..., members] = part[..., : len(members)]
        return whole

    window = min(rows, *(batch.longest_window(workers) for batch in batches))
    if summarised := sum(recording.size(each.of) for each in recording.statistics):
        window = min(window, max(1, _WINDOW_BYTES // (8 * summarised * len(trials))))
    buffers = {
        each: [
            batch.new_output(rows if each in recording.whole else window, recording.size(each))
            for batch in batches
        ]
        for each in recording.series
    }
    statistics: dict[Statistic, list[Array]] = {each: [] for each in recording.statistics}
    for first in range(0, rows, window):
        steps = min(window, rows - first)
        views = {
            each: [b[first if each in recording.whole else 0 :][:steps] for b in buffers[each]]
            for each in buffers
        }
        for index, batch in enumerate(batches):
            batch.advance(steps, [views[each][index] for each in views], workers, progress)
            for each in views:
                blank_after_divergence(
                    each, views[each][index][..., : batch.trials], first, batch.finite_steps
                )
        for statistic, parts in statistics.items():
            parts.append(statistic.over_trials(gathered(views[statistic.of])))

    for batch, members, audit in prepared:
        batch.require_guards(trials.numbers[members])
        if audit is not None:
            audit()
    finite_steps = gathered([batch.finite_steps for batch in batches])
    totals = {
        metric: gathered([batch.fold(index) for batch in batches])
        for index, metric in enumerate(recording.metrics)
    }
    series = {each: gathered(buffers[each]) for each in recording.whole}
    joined = {each: np.concatenate(parts, axis=-2) for each, parts in statistics.items()}
    return recording.assemble(series, joined, totals, finite_steps), finite_steps


def run_trials_on_bdsim(
    trials: Trials, recording: Recording, seed: int, workers: Workers, progress: Callable[[int], object]
) -> tuple[dict[str, Array], Array]:
    """Run the trials on bdsim. Return the records, and each trial's number of finite steps."""
    count, rows = len(trials), recording.steps + 1
    recording.require_memory(count, recording.series)
    for trial in range(count):  # Report a faulty trial before any slow run begins.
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
    # bdsim holds the GIL, so more threads would gain nothing.
    (Workers(threads=1) if workers.share_memory else workers).run(jobs, count)
    for each, array in series.items():
        blank_after_divergence(each, array, 0, finite_steps)
    statistics = {each: each.over_trials(series[each.of]) for each in recording.statistics}
    return recording.assemble(series, statistics, totals, finite_steps), finite_steps


def seconds_on_bdsim(trials: Trials, recording: Recording) -> float:
    """Return an estimate of the seconds that one trial takes on bdsim, extrapolated from short runs."""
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
