"""A controller's step as machine code, for a `Stepper`.

The step is traced once. Where possible, the blocks' numbers are traced as parameters, so that `Stepper.set`
can change them without compiling again. The state and those parameters share one array, which the kernel
updates in place.

A step fails if a result isn't finite or one of the trace's guards doesn't hold. It must then change nothing.
So the kernel keeps the old state, and the outputs go to two buffers in turn, which preserves those of the
last good step.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.symbolic import Array

from ..compiler import Settings, TooLarge, compile_step
from ..network import StatePacking, States
from .controller import Controller, U

_MOST_OPERATIONS = 50_000  # which take some seconds to compile


class _Buffer(NamedTuple):
    """One of the two output buffers, with a call of the kernel that writes to it."""

    run: Callable[[int], None]
    succeeded: Any  # its first element is 1 if the step succeeded
    u: Array
    signals: Array


class CompiledStep:
    """A compiled step, with its state. It reads its inputs from the array `inputs` at each call."""

    def __init__(self, controller: Controller, inputs: Array) -> None:
        self._settings = Settings()
        step = compile_step(controller, self._settings, inputs=controller.inputs, whole_queues=True)
        outputs = [node for name in (U, *controller.own_signals) for node in step.trace.signals[name]]
        kernel = step.kernel(outputs)
        if len(kernel.program.code.ops) > _MOST_OPERATIONS:
            raise TooLarge(f"one step takes more than {_MOST_OPERATIONS:,} operations; use engine='numpy'")
        self._packing = StatePacking(step.trace.state_shapes)
        self._work = np.concatenate([np.zeros(self._packing.size), *step.values.values()])
        end = 1 + controller.size(U)

        def buffer_at(output: Array) -> _Buffer:
            u = output[1:end].reshape(controller.cut.shape_of_u)
            return _Buffer(kernel.one_step(self._work, inputs, output), output.data, u, output[end:])

        self._last, self._next = map(buffer_at, np.zeros((2, 1 + len(outputs))))

    def take(self, k: int) -> Array | None:
        """Take step k and return the control, or None if the step failed and so changed nothing."""
        run, succeeded, u, _ = buffer = self._next
        run(k)
        if not succeeded[0]:
            return None
        self._next, self._last = self._last, buffer
        return u.copy()

    @property
    def signals(self) -> Array:
        """The last step's signals, end to end. This is a view, which later steps overwrite."""
        return self._last.signals

    @property
    def states(self) -> States:
        """A copy of the state."""
        return self._packing.unpack(self._work)

    @states.setter
    def states(self, states: States) -> None:
        self._work[: self._packing.size] = self._packing.pack(states)

    def try_update_parameters(self, blocks: Mapping[str, Block]) -> bool:
        """Switch to the numbers of these new blocks, and return True.

        Return False, and change nothing, if a block differs in more than the numbers that were traced as
        parameters. The step must then be compiled again.
        """
        return self._settings.try_update(self._work[self._packing.size :], blocks)
