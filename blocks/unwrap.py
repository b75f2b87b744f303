"""Undoing the jumps of a measured angle."""

import numpy as np

from .core.arguments import non_negative, vector
from .core.array_like import ArrayLike
from .core.base import Block
from .core.ports import Kind, Port
from .core.symbolic import Array


class Unwrap(Block):
    """Adds whole turns to a measured angle, so that it doesn't jump where the sensor wraps.

        y = x − period·round((x − y⁻) / period)

    The angle must move by less than half a period in a step.

    Args:
        period: One turn, such as 2π or 360, for each element of x. Zero leaves an element as it is.
        near: The first reading is moved to within half a period of this. By default it is taken as it is.
    """

    keeps_kind = True
    _unwraps = True
    formula = (r"$y[k] = \mathrm{unwrap}_{${period:P}}($x[k])",)

    def __init__(self, period: ArrayLike, *, near: ArrayLike | None = None) -> None:
        self.period = non_negative(period, "period")
        self.near = None if near is None else vector(near, "near", len(self.period))
        self.inputs = {"x": Port(Kind.STATE, len(self.period))}
        self.outputs = {"y": Port(Kind.STATE, len(self.period), r"\breve{y}")}

    def initial_state(self) -> dict[str, Array]:
        return {"last": np.zeros(len(self.period)) if self.near is None else self.near}

    def output_equation(self, k: int, x: Array, last: Array) -> Array:
        turns = np.rint((x - last) / np.where(self.period > 0, self.period, 1.0))
        if self.near is None:
            turns = np.where(k == 0, 0.0, turns)
        return x - self.period * turns

    def state_equation(self, y: Array) -> Array:
        return y
