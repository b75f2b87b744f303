"""The matrix B_h, through which the actuator's shortfall Δu enters a hedged reference model."""

import numpy as np

from ..core.symbolic import Array
from .linear import pole_frequencies


def typical_rate(A_m: Array, dt: float) -> float:
    """Return the geometric mean of the natural frequencies of a model's poles, in radians a step."""
    return float(np.exp(np.mean(np.log(pole_frequencies(A_m, dt) * dt))))


def hedge_matrix(A_m: Array, B: Array, integrals: int, dt: float) -> Array:
    """Return B_h for a reference model whose last `integrals` states are integrals.

    Without integrals it is B. With them, their rows also get an anti-windup gain (back-calculation). That
    gain moves the integrals so that the commanded control approaches the applied one, at the model's typical
    rate.
    """
    if not integrals:
        return B
    p = integrals
    integral_gain = np.linalg.pinv(B[:-p]) @ A_m[:-p, -p:]
    unwinding = -np.expm1(-typical_rate(A_m, dt)) * np.linalg.pinv(integral_gain)
    return B + np.vstack([0 * B[:-p], unwinding])
