"""Letting a tuner learn from low-passed signals, so that it doesn't chase what happens within a delay."""

from dataclasses import dataclass
from typing import Any

from ..core.symbolic import Array
from .linear import decay


@dataclass(frozen=True)
class Smoothing:
    """The same first-order filter on both sides of y_k = Θ_k φ_k − ε_{k+1} = Θ_* φ_k.

        φ̄_k = a φ̄_{k−1} + (1 − a) φ_k,    ȳ likewise,    ε̄_{k+1} = Θ_k φ̄_k − ȳ_k = Θ̃_k φ̄_k

    ε_{k+1} arrives a step after the rest, so ȳ_k waits for it as `pending`.
    """

    a: Any

    @classmethod
    def over(cls, tau: float, dt: float) -> "Smoothing":
        """With a time constant in seconds: a = exp(−dt/τ)."""
        return cls(decay(tau, dt))

    def target(self, pending: Array, eps: Array) -> Any:
        """ȳ_k, once ε_{k+1} is known."""
        return pending - (1 - self.a) * eps

    def filtered(self, last: Array, new: Array) -> Any:
        """One step of the filter."""
        return self.a * last + (1 - self.a) * new
