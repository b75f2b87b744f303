"""Running a block's equations once in so many steps. No engine needs to know."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .symbolic import Symbolic

Values = dict[str, Any]
Equation = Callable[[Values, Any], Values]


class SlowerRate:
    """Samples the inputs at steps 0, n, 2n … and keeps the state still until the step before the next.

    So the equations see the same values throughout a period, and the outputs are held. The sampled inputs
    are further states. On numbers, an equation is called once a period.
    """

    def __init__(
        self, every: int, shapes: Mapping[str, tuple[int, ...]], convert: Callable[[Any], Any]
    ) -> None:
        self._every, self._convert = every, convert
        self._held = {port: f"held {port}" for port in shapes}
        self.initial = {self._held[port]: convert(np.zeros(shape)) for port, shape in shapes.items()}
        self._last: dict[Equation, tuple[object, Values]] = {}

    def outputs(self, equation: Equation, known: Values, k: Any) -> Values:
        """The outputs at the diagram's step k."""
        return self._once(equation, self._sampled(known, k), k)

    def next_state(self, equation: Equation, known: Values, k: Any) -> Values:
        """The state at the diagram's step k + 1."""
        sampled = self._sampled(known, k)
        ends = k % self._every == self._every - 1
        following = self._once(equation, sampled, k)
        state = {name: self._either(ends, value, known[name]) for name, value in following.items()}
        return state | {name: sampled[port] for port, name in self._held.items()}

    def _sampled(self, known: Values, k: Any) -> Values:
        sampled = {name: value for name, value in known.items() if name not in self.initial}
        for port, name in self._held.items():
            if port in known:
                sampled[port] = self._either(k % self._every == 0, known[port], known[name])
        return sampled

    def _either(self, condition: Any, value: Any, otherwise: Any) -> Any:
        if isinstance(condition, Symbolic):
            return self._convert(np.where(condition, value, otherwise))  # type: ignore[call-overload]
        return value if condition else otherwise

    def _once(self, equation: Equation, sampled: Values, k: Any) -> Values:
        symbolic: bool = isinstance(k, Symbolic)
        if symbolic:  # a sum with k is a step number too, where a quotient is only a whole number
            return equation(sampled, 0 * k + k // self._every)
        own_step = int(k) // self._every
        question = own_step, {name: value.tobytes() for name, value in sampled.items()}
        if k % self._every == 0 or equation not in self._last or self._last[equation][0] != question:
            self._last[equation] = question, equation(sampled, own_step)
        return self._last[equation][1]
