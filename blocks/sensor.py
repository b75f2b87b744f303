"""Imperfect measurement, and noise."""

from functools import cached_property

import numpy as np

from .core.arguments import non_negative, shared_size, vector
from .core.array_like import ArrayLike
from .core.base import Block
from .core.noise import Noise
from .core.ports import Kind, Port
from .core.symbolic import Array


class Sensor(Block):
    """A measurement of the state.

        y = quantum·round((x + bias + noise·w) / quantum),    with w white and standard normal

    The prediction-error filter multiplies this noise by B⁺, which grows as dt shrinks. `diagnose` says by
    how much. Each setting is one number, or one per state.

    Args:
        noise: The standard deviation.
        bias: A constant error.
        quantum: The resolution; zero for none.
    """

    keeps_kind = True  # on a plant's output, it gives an output
    may_become = tuple(Kind)  # for a subclass that leaves its output untyped
    small_signal_attributes = {"noise": 0.0, "quantum": 0.0}

    def __init__(self, noise: ArrayLike = 0.0, bias: ArrayLike = 0.0, quantum: ArrayLike = 0.0) -> None:
        self.noise = non_negative(noise, "noise")
        self.bias = vector(bias, "bias")
        self.quantum = non_negative(quantum, "quantum")
        self._noisy, self._quantised = bool(self.noise.any()), bool(self.quantum.any())
        size = shared_size(noise=self.noise, bias=self.bias, quantum=self.quantum) or "n"
        self.inputs, self.outputs = {"x": Port(Kind.STATE, size)}, {"y": Port(Kind.STATE, size, "y")}

    @cached_property
    def formula(self) -> list[str]:
        tex = "$x[k] + ${bias:b} + $nu[k]" if self._noisy else "$x[k] + ${bias:b}"
        if self._quantised:
            tex = rf"\mathrm{{round}}_{{${{quantum:q}}}}({tex})"
        lines = [f"$y[k] = {tex}"]
        if self._noisy:
            lines.append(r"$nu[k] \sim \mathcal{N}(0, ${noise:\sigma_\nu}^2)")
        return lines

    def output_equation(self, x: Array, rng: Noise) -> Array:
        y = x + self.bias
        if self._noisy:
            y = y + self.noise * rng.normal(len(x))
        if self._quantised:
            exact = self.quantum == 0
            y = np.where(exact, y, self.quantum * np.rint(y / np.where(exact, 1.0, self.quantum)))
        return y

    @property
    def error_deviation(self) -> Array:
        """The standard deviation of the noise and the rounding together."""
        return np.sqrt(self.noise**2 + self.quantum**2 / 12)

    @property
    def departure(self) -> str:
        has_errors = self._noisy or self._quantised or self.bias.any()
        return "the state is measured with errors" if has_errors else ""


class WhiteNoise(Block):
    """A random disturbance.

        d = deviation·w,    with w white and standard normal

    Args:
        deviation: The standard deviation: a number, or one for each channel.
    """

    formula = (r"$d[k] \sim \mathcal{N}(0, ${deviation:\sigma_d}^2)",)

    def __init__(self, deviation: ArrayLike = 1.0) -> None:
        self.deviation = non_negative(deviation, "deviation")
        self.outputs = {"d": Port(Kind.ANY, len(self.deviation), "d")}

    def output_equation(self, rng: Noise) -> Array:
        value: Array = self.deviation * rng.normal(len(self.deviation))
        return value

    @property
    def departure(self) -> str:
        return "Gaussian noise has no bound"
