"""The PID controller. The file's underscore protects bdsim's `PID`; see `_levels.py`."""

from functools import cached_property
from typing import Any

import numpy as np

from .core.arguments import limits, non_negative, shared_size, vector
from .core.array_like import ArrayLike
from .core.base import Block
from .core.ports import Kind, Port
from .core.symbolic import Array


class PID(Block):
    """P + I/s + D N s/(s + N) on the error u, with limits.

        y = clip(P u + z + D d, lower, limit),    z⁺ = z + I u·dt
        d = (u − f) / (1/N + dt),    f⁺ = f + d·dt

    The integral is by forward Euler. The derivative is by backward Euler, so it is stable at any sample
    time. Each setting is one number, or one per channel.

    With `weights=(b, c)`, its inputs are the command r and the measurement y, and its output is the
    control u. The proportional term then acts on b r − y, the integral on r − y, and the derivative
    on c r − y.

    Args:
        P: The proportional gain.
        I: The integral gain, per second.
        D: The derivative gain, in seconds.
        N: The bandwidth of the derivative's filter in rad/s. It may be infinite.
        limit: The largest output. None by default.
        lower: The least output, −limit by default.
        anti_windup: Whether z stands still while it would push the output further past a limit.
        z0: The integral term at step 0, zero by default.
        weights: The set-point weights (b, c). (1, 0) keeps a step of the command out of the derivative.
    """

    inscription = (r"\mathrm{PID}",)
    small_signal_attributes = {"limit": np.inf, "lower": -np.inf}
    _pid_weights: Array | None = None  # not `weights`, which a subclass may use

    def __init__(
        self,
        P: ArrayLike,
        I: ArrayLike = 0.0,  # noqa: E741
        D: ArrayLike = 0.0,
        *,
        N: ArrayLike = 100.0,
        limit: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        anti_windup: bool = True,
        z0: ArrayLike = 0.0,
        weights: ArrayLike | None = None,
    ) -> None:
        self.P, self.I, self.D, self.z0 = vector(P, "P"), vector(I, "I"), vector(D, "D"), vector(z0, "z0")
        self.N = non_negative(N, "N", bound=True)
        if not self.N.all():
            raise ValueError("N must be positive, found 0; for a derivative with no filter, pass N=np.inf")
        if not isinstance(anti_windup, bool | np.bool_):
            raise TypeError(f"anti_windup must be True or False, found {anti_windup!r}")
        self.limit, self.lower = limits(limit, lower)
        self.anti_windup = bool(anti_windup)
        gains = {"P": self.P, "I": self.I, "D": self.D, "N": self.N}
        size = shared_size(**gains, limit=self.limit, lower=self.lower, z0=self.z0) or "m"
        self.inputs, self.outputs = {"u": Port(shape=size)}, {"y": Port(shape=size)}
        if weights is not None:
            self._pid_weights = vector(weights, "weights")
            if len(self._pid_weights) != 2:
                raise ValueError(f"weights must be the two numbers (b, c), found {len(self._pid_weights)}")
            self.inputs = {"r": Port(Kind.COMMAND, size), "y": Port(shape=size)}
            self.outputs = {"u": Port(Kind.CONTROL, size)}

    @cached_property
    def formula(self) -> list[str]:
        if self._pid_weights is None:
            output = "$y"
            tex = r"\left(${P:K_P} + \dfrac{${I:K_I}}{s} + \dfrac{${D:K_D} $N s}{s + $N}\right) $u"
        else:
            output = "$u"
            tex = r"\left(${P:K_P} (b\,$r - $y) + \dfrac{${I:K_I}}{s} ($r - $y)"
            tex += r" + \dfrac{${D:K_D} $N s}{s + $N} (c\,$r - $y)\right)"
        return [f"{output} = {tex}" if self.lower is None else rf"{output} = \mathrm{{sat}}\,{tex}"]

    def initial_state(self) -> dict[str, Array]:
        zeros = np.zeros(self.shape_of("u"))
        state = {"z": self.z0 + zeros, "f": zeros}
        return state if self._pid_weights is None else state | {"u": zeros}

    # Without weights, u is the input and y the output. With them, y is an input and u is the last output.

    def output_equation(self, u: Array, z: Array, f: Array, r: Any = None, y: Any = None) -> Array:
        return self.__limited(self._unlimited(u, z, f) if r is None else self.__weighted(r, y, z, f))

    def state_equation(
        self, u: Array, z: Array, f: Array, y: Array, r: Array | None = None
    ) -> dict[str, Array]:
        last = {}
        if r is None or self._pid_weights is None:
            rate, excess, slope = self.I * u, self._unlimited(u, z, f) - y, self._derivative(u, f)
        else:
            wanted = self.__weighted(r, y, z, f)
            last["u"] = self.__limited(wanted)
            rate, excess = self.I * (r - y), wanted - last["u"]
            slope = self._derivative(self._pid_weights[1] * r - y, f)
        if self.anti_windup and self.lower is not None:
            # Stop integrating while the output is clipped and the integral would push it further.
            rate = np.where(excess * rate > 0, 0.0, rate)
        return {"z": z + rate * self.dt, "f": f + slope * self.dt} | last

    def __limited(self, wanted: Array) -> Array:
        return wanted if self.lower is None else np.clip(wanted, self.lower, self.limit)

    def _unlimited(self, u: Array, z: Array, f: Array) -> Array:
        return self.P * u + z + self.D * self._derivative(u, f)

    def __weighted(self, r: Array, y: Array, z: Array, f: Array) -> Array:
        assert self._pid_weights is not None
        b, c = self._pid_weights
        return np.asarray(self.P * (b * r - y) + z + self.D * self._derivative(c * r - y, f))

    def _derivative(self, u: Array, f: Array) -> Array:
        return (u - f) / (1 / self.N + self.dt)
