"""The dead times inside a controller: its model of the plant's, and those that go with a predictor."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .core.arguments import non_negative, shared_size, vector
from .core.array_like import ArrayLike
from .core.base import Block
from .core.ports import Kind, Port
from .core.symbolic import Array
from .dead_time import DeadTime, Delayed


class DelayModel(Delayed, Block):
    """The control that the controller believes has reached the plant. It doesn't feed the plant.

        û = (1 − f) u[k − n] + f u[k − n − 1],    Δû = Δu + û − u,    where delay = (n + f) dt

    û is the delayed control's mean over the step. The observer and the tuner take it as the plant's input,
    and the shortfall Δû hedges the reference model. `adaptive_loop` adds this block as "belief".

    Args:
        delay: The believed dead time in seconds: one number, or one for each channel.
        after_actuator: Whether to add the input `earlier`, for the actuator's own shortfall Δu.
        u0: The control before step 0, zero by default.
    """

    def __init__(self, delay: ArrayLike, *, after_actuator: bool = False, u0: ArrayLike = 0.0) -> None:
        self.delay, self.u0 = non_negative(delay, "delay"), vector(u0, "u0")
        size = shared_size(delay=self.delay, u0=self.u0) or "m"
        self.inputs = {"u": Port(Kind.CONTROL, size)}
        if after_actuator:
            self.inputs["earlier"] = Port(Kind.SHORTFALL, size)
        self.outputs = {
            "u_late": Port(Kind.CONTROL, size, r"\hat{u}"),
            "shortfall": Port(Kind.SHORTFALL, size, r"\Delta\hat{u}"),
        }

    @cached_property
    def formula(self) -> list[str]:
        earlier = "$earlier[k] + " if "earlier" in self.inputs else ""
        return [r"$u_late[k] = $u[k-${delay:\hat{\ell}}]", f"$shortfall[k] = {earlier}$u_late[k] - $u[k]"]

    def prepare(self) -> None:
        whole = DeadTime.of(self.delay, self.dt)
        self._lags = whole.lags
        fractions = whole.fractions
        self._weights = np.ones((1, 1)) if fractions is None else np.vstack([1 - fractions, fractions])
        # The state `last` is the first step of the delay, and the queue is the rest. On a rig the applied
        # control is known a step late, and `last` can still be corrected then, unlike a ring buffer.
        self._input_dead_time = DeadTime(tuple(tuple(n - (n > 0) for n in lags) for lags in whole.lags))

    def initial_state(self) -> dict[str, Array]:
        assert self._input_dead_time is not None
        at_rest = self.u0 * np.ones(self.shape_of("u"))
        return {"last": at_rest} | self._input_dead_time.initial_state(at_rest)

    def output_equation(
        self, u: Array, last: Array, queue: Array | None = None, earlier: Array | None = None
    ) -> dict[str, Array]:
        assert self._input_dead_time is not None
        taps = np.where(np.array(self._lags) > 0, self._input_dead_time.taps(last, queue), u)
        u_late = (self._weights * taps).sum(axis=0)
        return {"u_late": u_late, "shortfall": u_late - u if earlier is None else u_late - u + earlier}

    def state_equation(self, u: Array, last: Array, queue: Array | None = None) -> dict[str, Array]:
        assert self._input_dead_time is not None
        return {"last": u} | self._input_dead_time.next_state(last, queue)

    @property
    def departure(self) -> str:
        return "the controller allows for a dead time"


class _Late(Delayed, Block):
    """A signal of one kind, a dead time later.

        y = (1 − f) u[k − n] + f u[k − n − 1],    where delay = (n + f) dt

    Args:
        delay: In seconds: one number, or one for each channel.
        u0: The input before step 0, with an element for each channel.
    """

    _kind: ClassVar[Kind]
    _symbol: ClassVar[str]

    def __init__(self, delay: ArrayLike, u0: ArrayLike) -> None:
        self.u0 = vector(u0, "u0")
        self._set_input_delay(non_negative(delay, "delay"), len(self.u0))
        self.inputs = {"u": Port(self._kind, len(self.u0))}
        self.outputs = {"y": Port(self._kind, len(self.u0), self._symbol)}

    def initial_state(self) -> dict[str, Array]:
        assert self._input_dead_time is not None
        return self._input_dead_time.initial_state(self.u0)

    def output_equation(self, u: Array, queue: Array | None = None) -> Any:
        assert self._input_dead_time is not None
        taps, fractions = self._input_dead_time.taps(u, queue), self._input_dead_time.fractions
        return taps[0] if fractions is None else taps[0] + fractions * (taps[1] - taps[0])

    def state_equation(self, u: Array, queue: Array | None = None) -> dict[str, Array]:
        assert self._input_dead_time is not None
        return self._input_dead_time.next_state(u, queue)

    @property
    def departure(self) -> str:
        return "the controller allows for a dead time"


class LateCommand(_Late):
    """The command that the plant is answering now. With a predictor, it drives the reference model."""

    _kind, _symbol = Kind.COMMAND, r"\hat{r}"
    formula = (r"$y[k] = $u[k-${delay:\hat{\ell}}]",)


class Alignment(_Late):
    """Holds the quicker inputs back, so that all reach the plant after the dead time that is predicted."""

    _kind, _symbol = Kind.CONTROL, "u_d"
    formula = (r"$y[k] = $u[k-${delay:\ell_a}]",)


def is_late_command(block: object) -> bool:
    """Return True for a `LateCommand`. The loop's real command is its input."""
    return isinstance(block, LateCommand)


def is_alignment(block: object) -> bool:
    """Return True for an `Alignment`. It delays the control, but belongs to the controller."""
    return isinstance(block, Alignment)


def believed_steps(block: object) -> Array | None:
    """Return the dead time in steps of each channel of a `DelayModel`, or None for any other block.

    No such block is hardware, although it delays a control and gives a shortfall.
    """
    return block.delay / block.dt if isinstance(block, DelayModel) else None
