"""A dead time on a block's input u, which may end part of the way through a step.

Let the dead time be n + f steps, with n whole and 0 ≤ f < 1. The input is held over each step, so during step
k the block gets u[k − n − 1] for the first f of the step, and u[k − n] for the rest. These two values are the
taps. Without a fraction there is only the tap u[k − n].

The past inputs are the state `queue`, which starts at the trim. In the copy that the compiler traces, the
queue has one row for each tap, and a ring buffer delays each element (see core/queues.py).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from .core.arguments import non_negative, step_count
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import declarations_of
from .core.queues import Queued, filled, pushed
from .core.symbolic import Array
from .core.timing import TOLERANCE
from .delay import MAX_DELAY
from .numerics.linear import continuous_form, zoh


@dataclass(frozen=True, eq=False)
class DeadTime:
    """A dead time in steps, and the equations of its queue."""

    lags: tuple[tuple[int, ...], ...]  # for each tap, newest first: one lag, or one for each channel
    fractions: Array | None = None  # f, likewise; None if the dead time is a whole number of steps
    one_row: bool = False  # True in the copy that the compiler traces

    @classmethod
    def of(cls, seconds: Array, dt: float) -> Self:
        """Return the dead time at a sample time. A fraction within rounding of a whole step is dropped."""
        exact = seconds / dt
        whole = np.floor(exact + TOLERANCE)
        lags = tuple(step_count(round(each), "delay, in steps,", 0, MAX_DELAY) for each in whole)
        has_fraction = exact - whole > TOLERANCE
        if not has_fraction.any():
            return cls((lags,))
        return cls((lags, tuple(each + 1 for each in lags)), np.where(has_fraction, exact - whole, 0.0))

    def initial_state(self, at_rest: Array) -> dict[str, Array]:
        """Return the queue for an input that has always been `at_rest`, or {} if none is needed."""
        rows = len(self.lags) if self.one_row else np.max(self.lags)
        return {"queue": filled(at_rest, rows)} if rows else {}

    def taps(self, u: Array, queue: Array | None) -> Array:
        """Return the delayed input, with a row for each tap. A lag of zero bypasses the queue."""
        if queue is None:
            if np.any(self.lags):
                raise TypeError("a block with a delay needs its state `queue`, as `initial_state` gives it")
            return u[None]
        lags = np.array(self.lags)
        return np.where(lags > 0, queue if self.one_row else queue[-lags, np.arange(len(u))], u)

    def next_state(self, u: Array, queue: Array | None) -> dict[str, Array]:
        """Return the queue for the next step, or {} if there is none."""
        if queue is None:
            return {}
        return {"queue": filled(u, len(self.lags)) if self.one_row else pushed(queue, u)}

    def pieces(self, taps: Array, dt: float) -> list[tuple[Any, Any, Array]]:
        """Return the start, length and input of each part of a step in which the input is constant."""
        if self.fractions is None:
            return [(0.0, dt, taps[0])]
        switches = list(np.sort(self.fractions))
        return [
            (start * dt, (end - start) * dt, np.where(self.fractions > start, taps[1], taps[0]))
            for start, end in zip([0.0, *switches], [*switches, 1.0], strict=True)
        ]

    def older_gain(self, A: Array, B: Array, dt: float) -> Array:
        """Return Γ, the part of the discrete B that the older tap acts through, for a continuous A and B.

        x⁺ = A_d x + B_d u[k − n] + Γ (u[k − n − 1] − u[k − n])
        Γ = ∫ exp(A s) B ds from (1 − f) dt to dt
        """
        assert self.fractions is not None
        newer = [zoh(A * (1 - each), B * (1 - each), dt=dt)[1] for each in self.fractions]
        if len(newer) > 1:  # each channel's column is for its own fraction
            newer = [gain[:, channel : channel + 1] for channel, gain in enumerate(newer)]
        return zoh(A, B, dt=dt)[1] - np.hstack(newer)


class Delayed(Queued, Block):
    """A block that takes `delay=`, a dead time on its input u. Without one it has no further state.

    Users' subclasses had dead times before these blocks did, under names such as `delay` and `_dead_time`. So
    `delay` is set only if it is given, and the names of the other members begin with `_input_`.
    """

    _input_delay: Array | None = None  # in seconds
    _input_dead_time: DeadTime | None = None  # the same in steps, once the block has its sample time
    _input_older_gain: Array  # `DeadTime.older_gain`, which a linear block sets if it has a fraction
    _queue_methods: ClassVar[
        tuple[str, ...]
    ] = ()  # `_set_input_delay` refuses a subclass that overrides them

    def _set_input_delay(self, delay: ArrayLike | None, channels: int | None = None) -> None:
        """Check and store the argument `delay`. `channels` is the size of u, if that is known."""
        if delay is None:
            return
        method = overridden_state_method(type(self))
        if method is not None:
            raise TypeError(
                f"delay= can't be applied, since this class has its own {method}. Put the dead time in front "
                "of the block instead, as in loop.insert('late', Actuator(delay=...), on='plant.u')"
            )
        seconds = non_negative(delay, "delay")
        if channels is not None and len(seconds) not in (1, channels):
            wanted = "one number" if channels == 1 else f"one number, or one for each of {channels} inputs"
            raise ValueError(f"delay must be {wanted}, found {len(seconds)} numbers")
        vars(self)["delay"] = self._input_delay = seconds

    def _prepare_with_base(self) -> None:
        if self._input_delay is not None:
            self._input_dead_time = DeadTime.of(self._input_delay, self.dt)
        self.prepare()

    def _input_queue(self) -> dict[str, Array]:
        """Return the dead time's share of the initial state, which may be {}."""
        if self._input_dead_time is None:
            return {}
        trim = self.inputs["u"].trim if self._deviation_trims is None else ()
        return self._input_dead_time.initial_state(np.array(trim) if trim else np.zeros(self.shape_of("u")))

    def _input_formula(self, k: str) -> str:
        """Return the delayed u in a formula. `k` is "[k]" in discrete time, and "" in continuous time."""
        if self._input_delay is None:
            return f"$u{k}"
        return r"$u[k-${delay:\ell}]" if k else "$u(t-${delay:L})"

    def _queue_lateness(self) -> Any:
        if self._input_dead_time is None:
            return 0
        return np.vstack([np.hstack(lags) for lags in self._input_dead_time.lags])  # they may be symbols

    def _with_one_row(self) -> Self:
        assert self._input_dead_time is not None
        shortened = replace(self._input_dead_time, one_row=True)
        return declarations_of(self).with_equation_data({"_input_dead_time": shortened})


def sampled_plant(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """Return the continuous A and B behind discrete ones, or refuse a fraction of a step."""
    try:
        return continuous_form(A, B, dt)
    except ValueError as error:
        raise ValueError(
            f"a delay that is no whole number of steps of {dt:g} s needs the motion between samples, but "
            f"{error}. Round the delay, or use a ContinuousPlant"
        ) from None


def overridden_state_method(cls: type) -> str | None:
    """Return the name of a user's method that would have to keep the queue, or None if the class has none."""
    for method in ("initial_state", "state_equation"):
        if not getattr(cls, method).__module__.startswith("hotloop."):
            return method
    return None


def input_delay_of(block: object) -> Array | None:
    """Return the `delay=` that a plant was given, or None if it has none or is another kind of block.

    Use this in place of `block.delay`, which a subclass may use for something else.
    """
    return block._input_delay if isinstance(block, Delayed) else None


def joined(dead_times: Sequence[DeadTime]) -> DeadTime:
    """Return one dead time that has the taps of all these, in order."""
    taps = [lags for each in dead_times for lags in each.lags]
    channels = max(map(len, taps))
    return DeadTime(tuple(lags * (channels // len(lags)) for lags in taps))
