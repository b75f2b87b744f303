"""What comes between the control law and the plant."""

from functools import cached_property

import numpy as np

from .core.arguments import non_negative, shared_size, vector
from .core.array_like import ArrayLike
from .core.base import Block
from .core.ports import Kind, Port
from .core.symbolic import Array


class Actuator(Block):
    """A first-order lag, then a rate limit, then a position limit.

        v = u − exp(−dt / lag)·(u − u_a⁻)
        u_a = clip(clip(v, u_a⁻ ± rate·dt), lower, limit),    Δu = u_a − u

    The shortfall Δu is what hedges the reference model. Each setting is one number, or one per channel.
    A limit may be infinite.

    Args:
        limit: The largest control. None by default.
        rate: The largest change per second. None by default.
        lag: The time constant in seconds. None by default.
        lower: The least control, −limit by default.
        u0: The position before step 0, zero by default.
    """

    def __init__(
        self,
        limit: ArrayLike | None = None,
        rate: ArrayLike | None = None,
        lag: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        u0: ArrayLike = 0.0,
    ) -> None:
        self.limit = None if limit is None else non_negative(limit, "limit", bound=True)
        self.rate = None if rate is None else non_negative(rate, "rate", bound=True)
        self.lag = None if lag is None else non_negative(lag, "lag")
        if lower is None and self.limit is not None:
            lower = -self.limit
        self.lower = None if lower is None else vector(lower, "lower", bound=True)
        self.u0 = vector(u0, "u0")
        size = (
            shared_size(limit=self.limit, rate=self.rate, lag=self.lag, lower=self.lower, u0=self.u0) or "m"
        )
        if self.limit is not None and self.lower is not None and (self.lower > self.limit).any():
            raise ValueError(f"lower must not exceed limit, found {self.lower} and {self.limit}")
        self.inputs = {"u": Port(Kind.CONTROL, size)}
        self.outputs = {"u_a": Port(Kind.CONTROL, size, "u_a"), "shortfall": Port(Kind.SHORTFALL, size)}

    @cached_property
    def formula(self) -> list[str]:
        tex = "u_k"
        for name, setting in (("lag", self.lag), ("rate", self.rate), ("sat", self.lower)):
            if setting is not None:
                tex = rf"\mathrm{{{name}}}({tex})"
        return [f"u_{{a,k}} = {tex}", r"\Delta u_k = u_{a,k} - u_k"]

    def prepare(self) -> None:
        with np.errstate(divide="ignore"):
            self._decay = None if self.lag is None else np.exp(-self.dt / self.lag)

    def initial_state(self) -> dict[str, Array]:
        return (
            {} if self.rate is None and self.lag is None else {"last": self.u0 * np.ones(self.shape_of("u"))}
        )

    def output_equation(self, u: Array, last: Array | None = None) -> dict[str, Array]:
        applied = u
        if last is not None and self._decay is not None:
            applied = u - self._decay * (u - last)
        if last is not None and self.rate is not None:
            applied = np.clip(applied, last - self.rate * self.dt, last + self.rate * self.dt)
        if self.lower is not None:
            applied = np.clip(applied, self.lower, self.limit)
        return {"u_a": applied, "shortfall": applied - u}

    def state_equation(self, u_a: Array) -> Array:
        return u_a

    @property
    def departure(self) -> str:
        ideal = self.lower is None and self.rate is None and self.lag is None
        return "" if ideal else "the plant may not get the control that the law asks for"
