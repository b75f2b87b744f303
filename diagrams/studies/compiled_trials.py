"""Many trials as machine code."""

from collections.abc import Callable

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..compiler import require_guards
from ..results.measures import Statistic
from ..support.workers import Workers
from .planning import parts_of
from .recording import Recording, blank_after_divergence
from .variation import Trials

_WINDOW_BYTES = 2**24  # of what only statistics need; small enough to stay in the cache


def run_compiled(
    trials: Trials, recording: Recording, seed: int, workers: Workers, progress: Callable[[int], object]
) -> tuple[dict[str, Array], Array]:
    """The recorded arrays, and each trial's number of finite steps."""
    recording.require_memory(len(trials), recording.whole)
    rows = recording.steps + 1
    prepared = parts_of(trials, recording, seed)
    batches, groups = [each.batch for each in prepared], [each.members for each in prepared]

    def gathered(parts: list[Array]) -> Array:
        """The groups' trials, back in their order on the last axis."""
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

    for batch, _, checks in prepared:
        if checks is None:
            require_guards(batch, lambda place: int(trials.numbers[place]))
        else:
            checks.after_the_run(batch, len(recording.metrics))
    finite_steps = gathered([batch.finite_steps for batch in batches])
    totals = {
        metric: gathered([batch.fold(index) for batch in batches])
        for index, metric in enumerate(recording.metrics)
    }
    series = {each: gathered(buffers[each]) for each in recording.whole}
    joined = {each: np.concatenate(parts, axis=-2) for each, parts in statistics.items()}
    return recording.assemble(series, joined, totals, finite_steps), finite_steps
