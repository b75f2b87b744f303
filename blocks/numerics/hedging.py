"""How a shortfall of the control enters a reference model."""

import numpy as np

from ..core.symbolic import Array
from .linear import speeds


def typical_rate(A_m: Array, dt: float) -> float:
    """The geometric mean of a model's poles, in radians a step."""
    return float(np.exp(np.mean(np.log(speeds(A_m, dt) * dt))))


def hedge_matrix(A_m: Array, B: Array, integrals: int, dt: float) -> Array:
    """B_h. The last states are integrals, which move to bring u back to what is applied."""
    if not (p := integrals):
        return B
    integral_gain = np.linalg.pinv(B[:-p]) @ A_m[:-p, -p:]
    unwinding = -np.expm1(-typical_rate(A_m, dt)) * np.linalg.pinv(integral_gain)
    return B + np.vstack([0 * B[:-p], unwinding])
