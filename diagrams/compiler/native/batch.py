"""Trials that share one plan, advanced a window of steps at a time."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ...support.workers import Job, Workers
from ..graph.graph import State
from .divergence import CheckedKernel
from .ir import aligned
from .plan import Plan
from .rings import Rings

_OPERATIONS_PER_SECOND = 3e10  # counting each lane; only to size jobs
_LONGEST_WINDOW = 2**14
_NUMBERS_AT_ONCE = 2**22  # of what step 0 or the shared kernel computes


class Batch:
    """The state of each trial. `parameters` has each of the graph's, with a value for each trial.

    It can be advanced as far as step `steps`.
    """

    def __init__(self, plan: Plan, parameters: Mapping[int, Array], trials: int, steps: int) -> None:
        self.trials, self.step = trials, 0
        self._plan, lanes = plan, plan.lanes
        self._seconds = plan.cost * max(lanes, 8) / _OPERATIONS_PER_SECOND  # for one step of one tile
        tiles, code = -(-trials // lanes), plan.code
        self._work = aligned(tiles, len(code.following) + code.parameters, lanes)
        self._first_row = np.empty((sum(plan.sizes), tiles * lanes))
        # Spare lanes repeat the last trial, which keeps them well behaved.
        trial_of = np.minimum(np.arange(tiles * lanes), trials - 1)
        self._rings = None
        if code.lines:
            lags = plan.lags(parameters, trials)[:, trial_of]
            self._rings = Rings.for_lags(lags.reshape(-1, tiles, lanes), steps)
        at_once = max(1, _NUMBERS_AT_ONCE // (len(code.ops) * lanes))
        for start in range(0, tiles, at_once):
            stop = min(tiles, start + at_once)
            columns = slice(start * lanes, stop * lanes)
            # NumPy is quickest on scalars if there is one trial, and on views if no lane is spare.
            chosen: Any = 0 if trials == 1 else columns if columns.stop <= trials else trial_of[columns]
            own = {node: values[chosen] for node, values in parameters.items()}
            zero = plan.step_zero(own, (stop - start) * lanes)
            self._work[start:stop] = zero.slots.reshape(-1, stop - start, lanes).transpose(1, 0, 2)
            self._first_row[:, columns], self._shared_work = zero.outputs, zero.shared
            if self._rings is not None:
                entering = zero.entering.reshape(-1, stop - start, lanes).transpose(1, 0, 2)
                self._rings.values[self._rings.starts[start:stop]] = entering

    def new_output(self, steps: int, size: int) -> Array:
        """An array for `advance` to fill: (steps, size, trials and spare lanes)."""
        return aligned(steps, size, self._first_row.shape[1])

    def longest_window(self, workers: Workers) -> int:
        """The most steps that `advance` should be asked for, so that Ctrl-C is soon noticed."""
        shared = len(self._plan.shared.program.code.ops) if self._plan.shared else 1
        return max(
            2, min(_LONGEST_WINDOW, int(workers.seconds_per_job / self._seconds), _NUMBERS_AT_ONCE // shared)
        )

    def advance(
        self, steps: int, outputs: list[Array], workers: Workers, progress: Callable[[int], object]
    ) -> None:
        """Run some steps, filling the first rows of each output, and report the trial-steps done."""
        if self.step == 0:
            for output, row in zip(
                outputs, np.split(self._first_row, np.cumsum(self._plan.sizes)), strict=False
            ):
                output[0] = row
            self.step, steps, outputs = 1, steps - 1, [output[1:] for output in outputs]
            progress(self.trials)
        if not steps:
            return
        each, lanes, first, tiles = self._plan.each, self._plan.lanes, self.step, len(self._work)
        inputs = np.empty((steps, self._plan.code.inputs, 1))
        if self._plan.shared:
            self._plan.shared.run(self._shared_work, first, steps, inputs, [inputs])

        def job(start: int, stop: int) -> Job:
            work, rings = self._work[start:stop], self._rings and self._rings.part(start, stop)
            part = [array[:steps, :, start * lanes : stop * lanes] for array in outputs]

            def finish(result: Any) -> None:
                for target, array in zip([work, *part, *(rings or ())], result or (), strict=False):
                    target[...] = array
                progress(steps * (min(stop * lanes, self.trials) - start * lanes))

            if workers.share_memory:
                return Job(partial(each.run, work, first, steps, inputs, part, rings), finish)
            return Job(partial(_run_apart, each, work, first, steps, inputs, rings), finish)

        count = min(tiles, workers.jobs_for(tiles * steps * self._seconds))
        workers.run((job(tiles * i // count, tiles * (i + 1) // count) for i in range(count)), count)
        self.step += steps

    def fold(self, index: int) -> Array:
        """The value so far of one of the plan's folds, in each trial."""
        return self._slot(self._plan.fold_slots[index])

    @property
    def folds(self) -> list[Array]:
        """All of the caller's folds."""
        return [self.fold(index) for index in range(self._plan.fold_count)]

    @property
    def finite_steps(self) -> Array:
        """For each trial, the number of steps before a signal was first NaN or infinite."""
        return self._slot(self._plan.counter_slot)

    def first_breach(self) -> tuple[int, int, str] | None:
        """A trial in which a guard failed while all was finite, with the step and what is wrong."""
        guards = self._plan.guards
        if not guards:
            return None
        codes = self.fold(-1).astype(int)
        steps, numbers = np.divmod(codes - 1, len(guards))
        for trial in np.flatnonzero((codes > 0) & (steps < self.finite_steps))[:1]:
            return int(trial), int(steps[trial]), guards[numbers[trial]]
        return None

    def state_of(self, trial: int, states: Sequence[State]) -> Array:
        """Where a trial has got to. A state that nothing reads isn't kept, and is given as zero."""
        tile, lane = divmod(trial, self._plan.lanes)
        values = {node: self._work[tile, slot, lane] for node, slot in self._plan.slots.items()}
        if self._plan.shared:
            shared = (state.node for state in self._plan.shared.program.states)
            values.update(zip(shared, self._shared_work[0], strict=True))
        return np.array([values.get(state.node, 0.0) for state in states])

    def _slot(self, slot: int) -> Array:
        return self._work[:, slot].flatten()[: self.trials]


def _run_apart(
    kernel: CheckedKernel, work: Array, first: int, steps: int, inputs: Array, rings: Rings | None
) -> list[Array]:
    """On copies, so that a job that is lost with its worker can be run again."""
    own = aligned(*work.shape)
    own[...] = work
    rings = rings and Rings(rings.values.copy(), rings.starts)
    groups = kernel.careful.program.code.outputs
    outputs = [aligned(steps, len(group), len(work) * work.shape[2]) for group in groups]
    kernel.run(own, first, steps, np.ascontiguousarray(inputs), outputs, rings)
    return [own, *outputs, *([rings.values] if rings else [])]
