"""Constant and step commands.

The underscore hides this file from bdsim's toolbox discovery, which would otherwise replace bdsim's
own `CONSTANT` and `STEP` with these.
"""

import numpy as np

from .core.arguments import initial_vector, scalar, vector
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import Role
from .core.ports import Kind, Port
from .core.symbolic import Array
from .core.timing import reached


class Constant(Block):
    """A command that never changes.

        r = value

    Args:
        value: A number, or one for each channel.
    """

    role = Role.COMMAND
    formula = ("$r[k] = ${value:c}",)

    def __init__(self, value: ArrayLike) -> None:
        self.value = vector(value, "value")
        self.outputs = {"r": Port(Kind.COMMAND, len(self.value))}

    @property
    def _table_of_values(self) -> Array:
        return self.value[None]

    def output_equation(self) -> Array:
        return self.value


class Step(Block):
    """A command that jumps once.

        r = offset + amplitude·[t ≥ delay]

    Args:
        amplitude: The size of the jump: a number, or one for each channel.
        delay: When it jumps, in seconds.
        offset: The value before, zero by default.
    """

    role = Role.COMMAND
    formula = (r"$r[k] = ${offset:c} + ${amplitude:a}\,[t_k \geq ${delay:t_0}]",)

    def __init__(
        self, amplitude: ArrayLike = 1.0, *, delay: float = 0.0, offset: ArrayLike | None = None
    ) -> None:
        self.amplitude = vector(amplitude, "amplitude")
        self.delay = scalar(delay, "delay")
        self.offset = initial_vector(offset, "offset", len(self.amplitude))
        self.outputs = {"r": Port(Kind.COMMAND, len(self.amplitude))}

    @property
    def _table_of_values(self) -> Array:
        after = self.offset + self.amplitude
        return np.array([self.offset, after] if self.delay > 0 else [after])

    @property
    def _last_change(self) -> float:
        return self.delay

    def output_equation(self, t: float) -> Array:
        return np.where(reached(t, self.delay, self.dt), self.offset + self.amplitude, self.offset)
