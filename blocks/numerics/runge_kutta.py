"""Fixed-step integration, which can be traced."""

from collections.abc import Callable
from typing import Any

MAX_SUBSTEPS = 1000


def runge_kutta(derivative: Callable[[Any, Any], Any], x: Any, dt: float, substeps: int) -> Any:
    """The state after dt, by the classical fourth-order method on derivative(time since the step, x)."""
    h = dt / substeps
    for index in range(substeps):
        start = index * h
        k1 = derivative(start, x)
        k2 = derivative(start + h / 2, x + h / 2 * k1)
        k3 = derivative(start + h / 2, x + h / 2 * k2)
        k4 = derivative(start + h, x + h * k3)
        x = x + h / 6 * (k1 + 2 * (k2 + k3) + k4)
    return x
