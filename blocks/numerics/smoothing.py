"""Low-pass filtering of what a tuner learns from, so that it ignores fast effects such as a short delay."""

from dataclasses import dataclass
from typing import Any

from ..core.symbolic import Array
from .linear import decay


@dataclass(frozen=True)
class Smoothing:
    """A first-order filter that keeps the relation between φ and ε exact.

    Filtering ε directly would mix errors from different estimates. Instead, the filter acts on both sides of
    y_k = Θ_k φ_k − ε_{k+1} = Θ_* φ_k, which doesn't depend on the estimate:

        φ̄_k = a φ̄_{k−1} + (1 − a) φ_k,    ȳ likewise,    ε̄_{k+1} = Θ_k φ̄_k − ȳ_k = Θ̃_k φ̄_k

    ε_{k+1} arrives a step after the other terms. So the tuner stores ȳ_k without that term, in its state
    `pending`, and `target` completes it.
    """

    a: Any

    @classmethod
    def over(cls, tau: float, dt: float) -> "Smoothing":
        """Return the filter with a time constant of `tau` seconds: a = exp(−dt/τ)."""
        return cls(decay(tau, dt))

    def target(self, pending: Array, eps: Array) -> Any:
        """Return the filtered target ȳ_k, from the error ε_{k+1} and the rest of ȳ_k, which is `pending`."""
        return pending - (1 - self.a) * eps

    def filtered(self, last: Array, new: Array) -> Any:
        """Return the filter's next output, from its last output and a new input."""
        return self.a * last + (1 - self.a) * new
