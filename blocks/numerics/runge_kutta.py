"""Fixed-step integration, which can be traced."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.symbolic import Symbolic

MAX_SUBSTEPS = 1000
_TOLERANCE = 0.005  # of a substep's change; reached near a substep of one time constant

Derivative = Callable[[Any, Any], Any]  # of the time since the step began, and the state


def runge_kutta(derivative: Derivative, x: Any, dt: float, substeps: int) -> Any:
    """The state after dt, by the classical fourth-order method. It warns if its substeps are too long."""
    h = dt / substeps
    for index in range(substeps):
        following, slopes = _substep(derivative, index * h, x, h)
        if _looks_stiff(*slopes):
            halfway, _ = _substep(derivative, index * h, x, h / 2)
            finer, _ = _substep(derivative, (index + 0.5) * h, halfway, h / 2)
            if (
                np.abs(following - finer).max()
                > _TOLERANCE * np.abs(finer - x).max() + 1e-6 * np.abs(x).max()
            ):
                warnings.warn(
                    f"a continuous plant changes too fast for substeps={substeps} at dt = {dt:g} s, so its "
                    f"state is inaccurate. Try substeps={min(10 * substeps, MAX_SUBSTEPS)}",
                    stacklevel=1,
                )
        x = following
    return x


def _substep(derivative: Derivative, start: float, x: Any, h: float) -> tuple[Any, tuple[Any, Any, Any]]:
    k1 = derivative(start, x)
    k2 = derivative(start + h / 2, x + h / 2 * k1)
    k3 = derivative(start + h / 2, x + h / 2 * k2)
    k4 = derivative(start + h, x + h * k3)
    return x + h / 6 * (k1 + 2 * (k2 + k3) + k4), (k1, k2, k3)


def _looks_stiff(k1: Any, k2: Any, k3: Any) -> bool:
    """For ẋ = λx, k3 − k2 is hλ/2 times k2 − k1."""
    if isinstance(k3, Symbolic) or k3.dtype == object:
        return False  # a compiled run is checked on numbers, and warns then
    return bool(np.abs(k3 - k2).max() > 0.4 * np.abs(k2 - k1).max())
