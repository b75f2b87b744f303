"""The dead times inside a controller: its model of the plant's, and those that go with a predictor."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .core.arguments import non_negative, shared_size, vector
from .core.array_like import ArrayLike
from .core.base import Block
from .core.ports import Kind, Port
from .core.symbolic import Array
from .dead_time import DeadTime, Delayed, joined

_EARLY = 0.7


class DelayModel(Delayed, Block):
    """The control that the controller believes has reached the plant. It doesn't feed the plant.

        û = (1 − f) u[k − n] + f u[k − n − 1],    Δû = Δu + û − u,    where delay = (n + f) dt

    û is the delayed control's mean over the step. The observer and the tuner take it as the plant's input,
    and the shortfall Δû hedges the reference model. `adaptive_loop` adds this block as "belief".

    Args:
        delay: The believed dead time in seconds: one number, or one for each channel.
        after_actuator: Whether to add the input `earlier`, for the actuator's own shortfall Δu.
        u0: The control before step 0, zero by default.
        early: Whether to add the output `u_early`, which is û for 70 % of the dead time. A `Supervisor` needs
            it to recognise a dead time that is shorter than believed.
    """

    def __init__(
        self, delay: ArrayLike, *, after_actuator: bool = False, u0: ArrayLike = 0.0, early: bool = False
    ) -> None:
        self.delay, self.u0 = non_negative(delay, "delay"), vector(u0, "u0")
        size = shared_size(delay=self.delay, u0=self.u0) or "m"
        self.inputs = {"u": Port(Kind.CONTROL, size)}
        if after_actuator:
            self.inputs["earlier"] = Port(Kind.SHORTFALL, size)
        self.outputs = {
            "u_late": Port(Kind.CONTROL, size, r"\hat{u}"),
            "shortfall": Port(Kind.SHORTFALL, size, r"\Delta\hat{u}"),
        }
        if early:
            self.outputs["u_early"] = Port(Kind.INTERNAL, size, r"\hat{u}_e")

    @cached_property
    def formula(self) -> list[str]:
        earlier = "$earlier[k] + " if "earlier" in self.inputs else ""
        lines = [r"$u_late[k] = $u[k-${delay:\hat{\ell}}]", f"$shortfall[k] = {earlier}$u_late[k] - $u[k]"]
        return [*lines, rf"$u_early[k] = $u[k-{_EARLY:g}\,$delay]"] if "u_early" in self.outputs else lines

    def prepare(self) -> None:
        delays = [self.delay]
        if "u_early" in self.outputs:  # It passes on no more within the step than û does.
            delays.append(np.maximum(_EARLY * self.delay, np.minimum(self.delay, self.dt)))
        dead_times = [DeadTime.of(each, self.dt) for each in delays]
        self._weights = [_weights_of_taps(each) for each in dead_times]
        self._lags = joined(dead_times).lags
        # The state `last` is the first step of the delay, and the queue is the rest. On a rig the applied
        # control is known a step late, and `last` can still be corrected then, unlike a ring buffer.
        self._input_dead_time = DeadTime(tuple(tuple(n - (n > 0) for n in lags) for lags in self._lags))

    def initial_state(self) -> dict[str, Array]:
        assert self._input_dead_time is not None
        at_rest = self.u0 * np.ones(self.shape_of("u"))
        return {"last": at_rest} | self._input_dead_time.initial_state(at_rest)

    def output_equation(
        self, u: Array, last: Array, queue: Array | None = None, earlier: Array | None = None
    ) -> dict[str, Array]:
        assert self._input_dead_time is not None
        taps = np.where(np.array(self._lags) > 0, self._input_dead_time.taps(last, queue), u)
        count = len(self._weights[0])
        u_late = (self._weights[0] * taps[:count]).sum(axis=0)
        outputs = {"u_late": u_late, "shortfall": u_late - u if earlier is None else u_late - u + earlier}
        if "u_early" in self.outputs:
            outputs["u_early"] = (self._weights[1] * taps[count:]).sum(axis=0)
        return outputs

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
        return (_weights_of_taps(self._input_dead_time) * self._input_dead_time.taps(u, queue)).sum(axis=0)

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


def _weights_of_taps(dead_time: DeadTime) -> Array:
    """Return a row for each tap, with its share of the delayed signal's mean over a step."""
    fractions = dead_time.fractions
    return np.ones((1, 1)) if fractions is None else np.vstack([1 - fractions, fractions])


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
