"""A dead time that engines needn't move at every step."""

from typing import Any, ClassVar, Self

import numpy as np

from .symbolic import Array


class Queued:
    """A block whose state `queue` holds its last inputs, the newest last, and which reads only late ones.

    The compiler traces it with a queue of one row, and keeps that row waiting in a ring. So its cost
    doesn't grow with the dead time, which may differ between trials.
    """

    _queue_methods: ClassVar[tuple[str, ...]] = ("initial_state", "output_equation", "state_equation")

    def _queue_lateness(self) -> Any:
        """How late the inputs are read: one whole number, or one for each channel."""
        raise NotImplementedError

    def _with_one_row(self) -> Self:
        """A copy with a queue of one row, and with one step for any dead time."""
        raise NotImplementedError

    def _can_be_shortened(self) -> bool:
        """A subclass with other equations may read any row."""
        base = next(each for each in type(self).__mro__ if Queued in each.__bases__)
        return all(getattr(type(self), name) is getattr(base, name) for name in self._queue_methods)


def filled(first: Array, rows: int) -> Array:
    """A queue at step 0."""
    return np.repeat(first[None], int(rows), axis=0)


def pushed(queue: Array, u: Array) -> Array:
    """The queue at the next step."""
    return np.concatenate([queue[1:], u[None]])
