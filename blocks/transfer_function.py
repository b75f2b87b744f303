"""A transfer function as a block."""

from functools import cached_property

import numpy as np

from .core.arguments import positive
from .core.array_like import ArrayLike
from .core.base import Block
from .core.formulas import polynomial_tex
from .core.ports import Port
from .core.symbolic import Array
from .numerics.linear import zoh
from .numerics.transfer_functions import companion_form, proper


class TransferFunction(Block):
    """A linear filter, at rest at step 0, on each element of its input.

        y = num(s) / den(s) · u

    The input is held over each step, so y is exact at the samples. There is feedthrough only if num and
    den have the same degree.

    Args:
        num: The numerator's coefficients, the highest power first.
        den: The denominator's coefficients, in the same order.
        dt: The sample time, if num and den are polynomials in z. By default they are polynomials in s.
    """

    drawn_as = "fraction"
    inputs, outputs = {"u": Port(shape="m")}, {"y": Port(shape="m")}

    def __init__(self, num: ArrayLike, den: ArrayLike, *, dt: float | None = None) -> None:
        self.num, self.den = proper(num, den)
        self.sample_time = None if dt is None else positive(dt, "dt")
        self._order, self._biproper = len(self.den) - 1, len(self.num) == len(self.den)

    @cached_property
    def formula(self) -> list[str]:
        numerator, denominator = self.inscription
        return [rf"$y = \dfrac{{{numerator}}}{{{denominator}}}\,$u"]

    @property
    def inscription(self) -> list[str]:
        return [
            polynomial_tex(each, "s" if self.sample_time is None else "z") for each in (self.num, self.den)
        ]

    @property
    def feedthrough(self) -> bool:
        return self._biproper

    def prepare(self) -> None:
        self._A, self._B, self._C, self._D = companion_form(self.num, self.den)
        if self.sample_time is None and self._order:
            self._A, self._B = zoh(self._A, self._B, dt=self.dt)

    def initial_state(self) -> dict[str, Array]:
        return {"x": np.zeros((self._order, *self.shape_of("u")))} if self._order else {}

    def output_equation(self, x: Array | None = None, u: Array | None = None) -> Array | float:
        through = self._D * u if self._biproper and u is not None else 0.0
        return through if x is None else self._C @ x + through

    def state_equation(self, u: Array, **state: Array) -> Array:
        return self._A @ state["x"] + self._B * u
