"""Run a plan for many trials, one window of steps at a time.

The trials are grouped into tiles, and each tile's states and parameters lie together in one work array. For
each window, the shared kernel runs first. The tiles then read its results, and are divided among the workers.
Between windows the caller can process the outputs, report progress and notice Ctrl-C.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ...support.workers import Job, Workers
from ..errors import TraceError
from ..graph.graph import State
from .divergence import CheckedKernel
from .ir import aligned
from .plan import Plan
from .rings import Rings

_OPERATIONS_PER_SECOND = 3e10  # counting each lane; only to size jobs
_LONGEST_WINDOW = 2**14
_NUMBERS_AT_ONCE = 2**22  # limits the temporary arrays of step 0 and of the shared kernel


class Batch:
    """The state of some trials that share a plan. It can be advanced as far as step `steps`.

    `parameters` has an array for each of the graph's parameters, with a value for each trial. The constructor
    evaluates step 0. The attribute `step` is the next step that `advance` will output.
    """

    def __init__(self, plan: Plan, parameters: Mapping[int, Array], trials: int, steps: int) -> None:
        self.trials, self.step = trials, 0
        self._plan, lanes = plan, plan.lanes
        self._seconds = plan.cost * max(lanes, 8) / _OPERATIONS_PER_SECOND  # for one step of one tile
        tiles, code = -(-trials // lanes), plan.code
        self._work = aligned(tiles, len(code.next_values) + code.parameters, lanes)
        self._first_row = np.empty((sum(plan.sizes), tiles * lanes))
        # Spare lanes repeat the last trial, which keeps them well behaved.
        trial_of = np.minimum(np.arange(tiles * lanes), trials - 1)
        self._rings = None
        if code.delays:
            lags = plan.lags(parameters, trials)[:, trial_of]
            self._rings = Rings.for_lags(lags.reshape(-1, tiles, lanes), steps)
        at_once = max(1, _NUMBERS_AT_ONCE // (len(code.ops) * lanes))
        for start in range(0, tiles, at_once):
            stop = min(tiles, start + at_once)
            columns = slice(start * lanes, stop * lanes)
            # NumPy is quickest on scalars if there is one trial, and on views if no lane is spare.
            chosen: Any
            if trials == 1:
                chosen = 0
            elif columns.stop <= trials:
                chosen = columns
            else:
                chosen = trial_of[columns]
            own = {node: values[chosen] for node, values in parameters.items()}
            zero = plan.step_zero(own, (stop - start) * lanes)
            self._work[start:stop] = zero.slots.reshape(-1, stop - start, lanes).transpose(1, 0, 2)
            self._first_row[:, columns], self._shared_work = zero.outputs, zero.shared
            if self._rings is not None:
                entering = zero.entering.reshape(-1, stop - start, lanes).transpose(1, 0, 2)
                self._rings.values[self._rings.starts[start:stop]] = entering

    def new_output(self, steps: int, size: int) -> Array:
        """Return an empty array for `advance` to fill, shaped (steps, size, trials and spare lanes)."""
        return aligned(steps, size, self._first_row.shape[1])

    def longest_window(self, workers: Workers) -> int:
        """Return the most steps to pass to `advance` at once, so that Ctrl-C is soon noticed."""
        shared = len(self._plan.shared.program.code.ops) if self._plan.shared else 1
        return max(
            2, min(_LONGEST_WINDOW, int(workers.seconds_per_job / self._seconds), _NUMBERS_AT_ONCE // shared)
        )

    def advance(
        self, steps: int, outputs: list[Array], workers: Workers, progress: Callable[[int], object]
    ) -> None:
        """Run `steps` more steps, and write them to the first rows of each output.

        As each job finishes, `progress` is called with its number of steps times its number of trials.
        """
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
            return Job(partial(_run_on_copies, each, work, first, steps, inputs, rings), finish)

        count = min(tiles, workers.jobs_for(tiles * steps * self._seconds))
        workers.run((job(tiles * i // count, tiles * (i + 1) // count) for i in range(count)), count)
        self.step += steps

    def fold(self, index: int) -> Array:
        """Return each trial's present value of a fold, which is an extra state such as a running sum."""
        return self._slot(self._plan.fold_slots[index])

    @property
    def folds(self) -> list[Array]:
        """The present values of the folds that the plan was given, each with an element for each trial."""
        return [self.fold(index) for index in range(self._plan.fold_count)]

    @property
    def finite_steps(self) -> Array:
        """For each trial, the number of steps before a signal was first NaN or infinite."""
        return self._slot(self._plan.counter_slot)

    def require_guards(self, numbers: Iterable[int] = ()) -> None:
        """Raise a TraceError if a guard has failed, for the first trial in which one did.

        A failure after a trial has diverged doesn't count. `numbers` has each trial's number in its study,
        for the message. A batch of one trial doesn't need it.
        """
        guards = self._plan.guards
        if not guards:
            return
        codes = self.fold(-1).astype(int)
        steps, which = np.divmod(codes - 1, len(guards))
        failed = np.flatnonzero((codes > 0) & (steps < self.finite_steps))
        if len(failed):
            trial = failed[0]
            of_trial = f" of trial {list(numbers)[trial]}" if self.trials > 1 else ""
            raise TraceError(f"at step {steps[trial]}{of_trial}, {guards[which[trial]]}")

    def state_of(self, trial: int, states: Sequence[State]) -> Array:
        """Return the present values of some states in one trial.

        A state that nothing reads isn't computed, and is returned as zero.
        """
        tile, lane = divmod(trial, self._plan.lanes)
        values = {node: self._work[tile, slot, lane] for node, slot in self._plan.slots.items()}
        if self._plan.shared:
            shared = (state.node for state in self._plan.shared.program.states)
            values.update(zip(shared, self._shared_work[0], strict=True))
        return np.array([values.get(state.node, 0.0) for state in states])

    def _slot(self, slot: int) -> Array:
        """Return one slot of the work array for each trial, without the spare lanes."""
        return self._work[:, slot].flatten()[: self.trials]


def _run_on_copies(
    kernel: CheckedKernel, work: Array, first: int, steps: int, inputs: Array, rings: Rings | None
) -> list[Array]:
    """Run a job in a worker that doesn't share memory, and return the arrays to copy back.

    It works on copies, so that the job can be run again if its worker is lost.
    """
    own = aligned(*work.shape)
    own[...] = work
    rings = rings and Rings(rings.values.copy(), rings.starts)
    groups = kernel.careful.program.code.outputs
    outputs = [aligned(steps, len(group), len(work) * work.shape[2]) for group in groups]
    kernel.run(own, first, steps, np.ascontiguousarray(inputs), outputs, rings)
    return [own, *outputs, *([rings.values] if rings else [])]
