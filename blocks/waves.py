"""Periodic commands."""

import numpy as np

from .core.arguments import initial_vector, shared_size, vector
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import Role
from .core.ports import Kind, Port
from .core.symbolic import Array
from .core.timing import TOLERANCE


class WaveBlock(Block):
    """The base of periodic commands, which checks their settings."""

    def __init__(
        self,
        amplitude: ArrayLike = 1.0,
        period: ArrayLike = 1.0,
        *,
        delay: ArrayLike = 0.0,
        offset: ArrayLike | None = None,
    ) -> None:
        self.amplitude = vector(amplitude, "amplitude")
        self.period = vector(period, "period")
        if not (self.period > 0).all():
            raise ValueError(f"period must be positive, found {self.period.min():g}")
        self.delay = vector(delay, "delay")
        size = shared_size(amplitude=self.amplitude, period=self.period, delay=self.delay) or 1
        self.offset = initial_vector(offset, "offset", size)
        self.outputs = {"r": Port(Kind.COMMAND, size)}


class Square(WaveBlock):
    """A square wave: high for the first half of each period, low for the second.

        r = offset ± amplitude

    Args:
        amplitude: A number, or one for each channel.
        period: In seconds: one for all channels, or one each.
        delay: When a period begins, in seconds.
        offset: The mean of each channel, zero by default.
    """

    role = Role.COMMAND
    formula = (r"$r[k] = ${offset:c} \pm ${amplitude:a}",)

    @property
    def _table_of_values(self) -> Array:
        return np.array([self.offset + self.amplitude, self.offset - self.amplitude])

    def output_equation(self, t: float) -> Array:
        # The tolerance keeps rounding from moving an edge to the next step.
        periods = (t - self.delay + TOLERANCE * self.dt) / self.period
        return self.offset + np.where(periods - np.floor(periods) < 0.5, self.amplitude, -self.amplitude)


class Sine(WaveBlock):
    """A sine wave.

        r = offset + amplitude·sin(2π (t − delay) / period)

    Args:
        amplitude: A number, or one for each channel.
        period: In seconds: one for all channels, or one each.
        delay: When a period begins, in seconds.
        offset: The mean of each channel, zero by default.
    """

    role = Role.COMMAND
    formula = (r"$r[k] = ${offset:c} + ${amplitude:a} \sin(2\pi (t_k - ${delay:t_0}) / ${period:T_p})",)

    def output_equation(self, t: float) -> Array:
        return self.offset + self.amplitude * np.sin(2 * np.pi * (t - self.delay) / self.period)
