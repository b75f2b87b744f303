"""Integral action, as a part of the controller."""

from functools import cached_property

import numpy as np

from .core.arguments import initial_vector, matrix
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import Role
from .core.ports import Kind, Port
from .core.symbolic import Array


class IntegralAction(Block):
    """Appends the integral of the output's error, ∫(C x − r), to the measured state.

        x_a = [x; z],    z⁺ = z + (C x − r)·dt + L Δu

    Args:
        C: One row for each output that should follow the command.
        anti_windup: The gain L, which unwinds the integral while the actuator falls short of the control. It
            adds the input `shortfall`, Δu. Put the same L in the last rows of the reference model's B_h, so
            that the prediction error stays exact.
        z0: The integral at step 0, zero by default.
    """

    role = Role.INTEGRAL

    def __init__(
        self, C: ArrayLike, *, anti_windup: ArrayLike | None = None, z0: ArrayLike | None = None
    ) -> None:
        self.C = matrix(C, "C")
        p, n = self.C.shape
        self.anti_windup = None if anti_windup is None else matrix(anti_windup, "anti_windup", p)
        self.z0 = initial_vector(z0, "z0", p)
        self.inputs = {"x": Port(Kind.STATE, n), "r": Port(Kind.COMMAND, p)}
        if self.anti_windup is not None:
            self.inputs["shortfall"] = Port(Kind.SHORTFALL, self.anti_windup.shape[1])
        self.outputs = {"x_a": Port(Kind.STATE, n + p, "x_a")}

    @cached_property
    def formula(self) -> list[str]:
        tex = r"${z:x_I}[k+1] = $z[k] + ($C $x[k] - $r[k])\,\Delta t"
        if self.anti_windup is not None:
            tex += " + ${anti_windup:K_w} $shortfall[k]"
        return [r"$x_a[k] = [$x[k];\,$z[k]]", tex]

    def initial_state(self) -> dict[str, Array]:
        return {"z": self.z0}

    def output_equation(self, x: Array, z: Array) -> Array:
        return np.concatenate([x, z])

    def state_equation(self, z: Array, x: Array, r: Array, shortfall: Array | None = None) -> Array:
        z = z + (self.C @ x - r) * self.dt
        if shortfall is None or self.anti_windup is None:
            return z
        return z + self.anti_windup @ shortfall
