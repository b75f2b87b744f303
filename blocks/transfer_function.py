"""A transfer function as a block."""

from functools import cached_property
from typing import Any

import numpy as np

from .core.arguments import positive
from .core.array_like import ArrayLike
from .core.base import Block
from .core.formulas import number_tex, polynomial_tex
from .core.ports import Port
from .core.symbolic import Array
from .dead_time import Delayed, sampled_plant
from .numerics.linear import zoh
from .numerics.transfer_functions import companion_form, proper


class TransferFunction(Delayed, Block):
    """A linear filter, at rest at step 0, on each element of its input.

        y = num(s) / den(s) · u

    The input is held over each step, so y is exact at the samples. There is feedthrough only if num and
    den have the same degree.

    Args:
        num: The numerator's coefficients, the highest power first.
        den: The denominator's coefficients, in the same order.
        dt: The sample time, if num and den are polynomials in z. By default they are polynomials in s.
        delay: A dead time on u in seconds. A fraction of a step is exact, as it is for a `Plant`.
    """

    drawn_as = "fraction"
    _is_linear_model = True
    inputs, outputs = {"u": Port(shape="m")}, {"y": Port(shape="m")}

    def __init__(
        self, num: ArrayLike, den: ArrayLike, *, dt: float | None = None, delay: float | None = None
    ) -> None:
        self.num, self.den = proper(num, den)
        self.sample_time = None if dt is None else positive(dt, "dt")
        self._order, self._biproper = len(self.den) - 1, len(self.num) == len(self.den)
        self._set_input_delay(delay, 1)

    @cached_property
    def formula(self) -> list[str]:
        numerator, denominator = self.__polynomials()
        return [rf"$y = \dfrac{{{numerator}}}{{{denominator}}}\,{self._input_formula('')}"]

    @property
    def inscription(self) -> list[str]:
        numerator, denominator = self.__polynomials()
        if self._input_delay is not None:
            factor = f"({numerator})" if np.count_nonzero(self.num) > 1 else numerator
            numerator = rf"{factor}\,e^{{-{number_tex(self._input_delay[0])} s}}"
        return [numerator, denominator]

    def __polynomials(self) -> list[str]:
        return [
            polynomial_tex(each, "s" if self.sample_time is None else "z") for each in (self.num, self.den)
        ]

    @property
    def feedthrough(self) -> bool:
        return self._biproper

    def prepare(self) -> None:
        self._A, self._B, self._C, self._D = companion_form(self.num, self.den)
        late = self._input_dead_time
        if late is not None and late.fractions is not None and self._order:
            A, B = self._A, self._B
            if self.sample_time is not None:
                A, B = sampled_plant(A, B, self.dt)
            self._input_older_gain = late.older_gain(A, B, self.dt)
        if self.sample_time is None and self._order:
            self._A, self._B = zoh(self._A, self._B, dt=self.dt)

    def initial_state(self) -> dict[str, Array]:
        state = {"x": np.zeros((self._order, *self.shape_of("u")))} if self._order else {}
        return state | self._input_queue()

    def output_equation(
        self, x: Array | None = None, u: Array | None = None, queue: Array | None = None
    ) -> Array | float:
        if u is not None and self._input_dead_time is not None:
            u = self._input_dead_time.taps(u, queue)[-1]  # the oldest tap is in force as the step begins
        through = self._D * u if self._biproper and u is not None else 0.0
        return through if x is None else self._C @ x + through

    def state_equation(self, u: Array, **state: Array) -> Any:
        late = self._input_dead_time
        if late is None:
            return self._A @ state["x"] + self._B * u
        following = late.next_state(u, state.get("queue"))
        if self._order:
            taps = late.taps(u, state.get("queue"))
            following["x"] = self._A @ state["x"] + self._B * taps[0]
            if late.fractions is not None:
                following["x"] = following["x"] + self._input_older_gain * (taps[1] - taps[0])
        return following
