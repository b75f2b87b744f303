"""Running a block once in every n steps of its diagram.

Engines call every block at every step, and know nothing of rates. `SlowerRate` makes those calls act as a
block with a sample time of n·dt:

- It samples the inputs at steps 0, n, 2n and so on, and holds them in extra states named "held u" and the
  like.
- It advances the block's own state only at the last step of each period.

So the equations see the same values throughout a period, and the outputs are held. They get the number of the
period as their `k`.

On symbols, both rules become `np.where`. On numbers, the results are cached, so that an equation is called
once a period.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .symbolic import Symbolic

Values = dict[str, Any]
Equation = Callable[[Values, Any], Values]


class SlowerRate:
    """Wraps the equations of a block that runs once in `every` steps. `initial` holds the extra states."""

    def __init__(
        self, every: int, shapes: Mapping[str, tuple[int, ...]], convert: Callable[[Any], Any]
    ) -> None:
        self._every, self._convert = every, convert
        self._held = {port: f"held {port}" for port in shapes}
        self.initial = {self._held[port]: convert(np.zeros(shape)) for port, shape in shapes.items()}
        self._last: dict[Equation, tuple[object, Values]] = {}

    def outputs(self, equation: Equation, known: Values, k: Any) -> Values:
        """Return the outputs at the diagram's step k."""
        return self._once(equation, self._sampled(known, k), k)

    def next_state(self, equation: Equation, known: Values, k: Any) -> Values:
        """Return the state at the diagram's step k + 1, including the held inputs."""
        sampled = self._sampled(known, k)
        period_ends = k % self._every == self._every - 1
        following = self._once(equation, sampled, k)
        state = {name: self._either(period_ends, value, known[name]) for name, value in following.items()}
        return state | {name: sampled[port] for port, name in self._held.items()}

    def _sampled(self, known: Values, k: Any) -> Values:
        """Return the values that the equations see. The inputs are those from the start of the period."""
        sampled = {name: value for name, value in known.items() if name not in self.initial}
        for port, name in self._held.items():
            if port in known:
                sampled[port] = self._either(k % self._every == 0, known[port], known[name])
        return sampled

    def _either(self, condition: Any, value: Any, otherwise: Any) -> Any:
        """Return `value` if the condition holds and `otherwise` if not. The condition may be a symbol."""
        if isinstance(condition, Symbolic):
            return self._convert(np.where(condition, value, otherwise))  # type: ignore[call-overload]
        return value if condition else otherwise

    def _once(self, equation: Equation, sampled: Values, k: Any) -> Values:
        """Return the equation's result for the `sampled` values, at the diagram's step k.

        On numbers, the result is cached in `_last`. It is reused within the period while the values stay the
        same.
        """
        symbolic: bool = isinstance(k, Symbolic)
        if symbolic:
            # Adding 0 * k makes the quotient a step number again, as step_number.py defines it.
            return equation(sampled, 0 * k + k // self._every)
        own_step = int(k) // self._every
        key = own_step, {name: value.tobytes() for name, value in sampled.items()}
        if k % self._every == 0 or equation not in self._last or self._last[equation][0] != key:
            self._last[equation] = key, equation(sampled, own_step)
        return self._last[equation][1]
