"""Dead times whose cost in compiled code doesn't grow with their length.

A block with a dead time keeps its past inputs in a state called `queue`, with the newest last. Shifting that
queue at every step would cost time in proportion to the dead time. So the compiler traces a copy of the block
whose queue has one row, and delays that row in a ring buffer of its own. The dead time can then also differ
between the trials of one kernel.
"""

from typing import Any, ClassVar, Self

import numpy as np

from .symbolic import Array


class Queued:
    """A mixin for a block with a `queue`, from which each channel reads only at its own dead time."""

    _queue_methods: ClassVar[tuple[str, ...]] = ("initial_state", "output_equation", "state_equation")

    def _queue_lateness(self) -> Any:
        """Return the dead time in steps: one whole number, or one for each channel."""
        raise NotImplementedError

    def _with_one_row(self) -> Self:
        """Return a copy of the block whose queue has a single row, for the compiler to trace."""
        raise NotImplementedError


def can_be_shortened(block: Queued) -> bool:
    """Return True unless a subclass overrides one of `_queue_methods`, and so might read any row."""
    base = next(each for each in type(block).__mro__ if Queued in each.__bases__)
    return all(getattr(type(block), name) is getattr(base, name) for name in block._queue_methods)


def dead_time_steps(block: Queued) -> Any:
    """Return a block's dead time in steps: one whole number, or one for each channel."""
    return block._queue_lateness()


def with_one_row(block: Queued) -> Any:
    """Return a copy of a block whose queue has a single row, for the compiler to trace."""
    return block._with_one_row()


def filled(first: Array, rows: int) -> Array:
    """Return a queue for step 0, in which every row is `first`."""
    return np.repeat(first[None], int(rows), axis=0)


def pushed(queue: Array, u: Array) -> Array:
    """Return the queue for the next step: without its oldest row, and with `u` as its newest."""
    return np.concatenate([queue[1:], u[None]])
