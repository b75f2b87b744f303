"""The actuator, which comes between the control law and the plant."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from .core.arguments import limits, non_negative, shared_size, vector, whole_steps
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import declarations_of
from .core.ports import Kind, Port
from .core.queues import Queued, filled, pushed
from .core.symbolic import Array, Symbolic
from .delay import MAX_DELAY
from .numerics.linear import decay


class Actuator(Queued, Block):
    """A dead time, a first-order lag, a rate limit and a position limit, in that order.

        w = u(t − delay),    v = w − exp(−dt / lag)·(w − u_a⁻)
        u_a = clip(clip(v, u_a⁻ ± rate·dt), lower, limit),    Δu = u_a − u

    The shortfall Δu is what hedges the reference model. Each setting is one number, or one per channel.
    A limit may be infinite.

    Args:
        limit: The largest control. None by default.
        rate: The largest change per second. None by default.
        lag: The time constant in seconds. None by default.
        lower: The least control, −limit by default.
        u0: The position before step 0, zero by default.
        delay: The dead time in seconds, a whole number of steps. None by default.
    """

    small_signal_attributes = {"limit": np.inf, "rate": np.inf, "lower": -np.inf}
    # Users' subclasses had dead times before this class did, under names such as `delay` and `_dead_time`. So
    # `delay` is set only if it is given, and hotloop reads `_actuator_delay` instead.
    delay: Array | None = None
    _actuator_delay: Array | None = None
    _actuator_delay_steps: tuple[int, ...] = ()  # empty without a dead time
    _one_row = False  # True in the copy that the compiler traces; see core/queues.py

    def __init__(
        self,
        limit: ArrayLike | None = None,
        rate: ArrayLike | None = None,
        lag: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        u0: ArrayLike = 0.0,
        delay: ArrayLike | None = None,
    ) -> None:
        self.limit, self.lower = limits(limit, lower)
        self.rate = None if rate is None else non_negative(rate, "rate", bound=True)
        self.lag = None if lag is None else non_negative(lag, "lag")
        self.u0 = vector(u0, "u0")
        self._actuator_delay = None if delay is None else non_negative(delay, "delay")
        if delay is not None:
            self.delay = self._actuator_delay
        settings = {"limit": self.limit, "rate": self.rate, "lag": self.lag, "lower": self.lower}
        size = shared_size(**settings, u0=self.u0, delay=self._actuator_delay) or "m"
        self.inputs = {"u": Port(Kind.CONTROL, size)}
        self.outputs = {"u_a": Port(Kind.CONTROL, size, "u_a"), "shortfall": Port(Kind.SHORTFALL, size)}

    @cached_property
    def formula(self) -> list[str]:
        tex = "$u[k]" if self._actuator_delay is None else r"$u[k-${delay:\ell}]"
        for name, setting in (("lag", self.lag), ("rate", self.rate), ("sat", self.lower)):
            if setting is not None:
                tex = rf"\mathrm{{{name}}}({tex})"
        return [f"$u_a[k] = {tex}", "$shortfall[k] = $u_a[k] - $u[k]"]

    def prepare(self) -> None:
        self._decay = None if self.lag is None else decay(self.lag, self.dt)
        # If a study varies the delay, it is a symbol. Every trial then gets a queue, even one whose delay is
        # zero, so that all share one kernel.
        delay = self._actuator_delay
        if delay is not None and (isinstance(delay, Symbolic) or delay.any()):
            self._actuator_delay_steps = tuple(
                whole_steps(each, self.dt, "delay", MAX_DELAY) for each in delay
            )

    def initial_state(self) -> dict[str, Array]:
        at_rest = self.u0 * np.ones(self.shape_of("u"))
        state = {} if self.rate is None and self.lag is None else {"last": at_rest}
        if self._actuator_delay_steps:
            state["queue"] = filled(at_rest, 1 if self._one_row else max(self._actuator_delay_steps))
        return state

    def output_equation(
        self, u: Array, last: Array | None = None, queue: Array | None = None
    ) -> dict[str, Array]:
        applied = self.__delayed(u, queue) if queue is not None and self._actuator_delay_steps else u
        if last is not None and self._decay is not None:
            applied = applied - self._decay * (applied - last)
        if last is not None and self.rate is not None:
            applied = np.clip(applied, last - self.rate * self.dt, last + self.rate * self.dt)
        if self.lower is not None:
            applied = np.clip(applied, self.lower, self.limit)
        return {"u_a": applied, "shortfall": applied - u}

    def state_equation(self, u_a: Array, u: Array | None = None, queue: Array | None = None) -> Any:
        if u is None or queue is None:
            return u_a
        state = {"queue": pushed(queue, u)}
        return state if self.rate is None and self.lag is None else state | {"last": u_a}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of the second release hold the dead time under its earlier names.
        is_of_second_release = "_declared_formula" in state and "_actuator_delay" not in state
        if is_of_second_release and "_dead_time" in state:
            moved = {
                "_actuator_delay": state["_dead_time"],
                "_actuator_delay_steps": state.get("_delays", ()),
            }
            state = state | moved | {"_own": (*state["_own"], *moved)}
        super().__setstate__(state)

    def __delayed(self, u: Array, queue: Array) -> Array:
        """Return each channel of u after its dead time. A channel with none bypasses the queue."""
        delays = np.array(self._actuator_delay_steps)
        queued = queue[0] if self._one_row else queue[-delays, np.arange(len(u))]
        return np.where(delays > 0, queued, u)

    def _queue_lateness(self) -> Any:
        return np.hstack(self._actuator_delay_steps or [0])

    def _with_one_row(self) -> Self:
        return declarations_of(self).with_equation_data(
            {"_one_row": True, "_actuator_delay_steps": self._actuator_delay_steps or (0,)}
        )

    @property
    def _acts_late(self) -> bool:
        return bool(self._actuator_delay_steps) or (self.lag is not None and bool(np.any(self.lag)))

    @property
    def departure(self) -> str:
        ideal = (
            self.lower is None and self.rate is None and self.lag is None and not self._actuator_delay_steps
        )
        return "" if ideal else "the plant may not get the control that the law asks for"


def dead_time_of(block: object) -> Array | None:
    """Return the `delay=` that an `Actuator` was given, or None if it has none or is another block.

    Use this in place of `block.delay`, which a subclass may use for something else.
    """
    return block._actuator_delay if isinstance(block, Actuator) else None
