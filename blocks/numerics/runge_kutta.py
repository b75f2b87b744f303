"""Fixed-step Runge-Kutta integration, which the compiler can trace.

The step never adapts, so it may be too long for a stiff plant. On numbers, each substep gets a cheap test on
the slopes that it has already computed. If that suggests stiffness, the substep is repeated in two halves,
and a large difference gives a warning. The check never changes the result.
"""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from ..core.symbolic import Symbolic

MAX_SUBSTEPS = 1000
# The error to warn at, as a fraction of a substep's change. A substep of about one time constant reaches it.
_TOLERANCE = 0.005

Derivative = Callable[[Any, Any], Any]  # takes the time since the step began, and the state


def runge_kutta(derivative: Derivative, x: Any, dt: float, substeps: int) -> Any:
    """Return the state after dt, by the classical fourth-order method. Warn if the substeps are too long."""
    h = dt / substeps
    for index in range(substeps):
        following, slopes = _substep(derivative, index * h, x, h)
        if _looks_stiff(*slopes):
            halfway, _ = _substep(derivative, index * h, x, h / 2)
            finer, _ = _substep(derivative, (index + 0.5) * h, halfway, h / 2)
            error = np.abs(following - finer).max()
            if error > _TOLERANCE * np.abs(finer - x).max() + 1e-6 * np.abs(x).max():
                warnings.warn(
                    f"a continuous plant changes too fast for substeps={substeps} at dt = {dt:g} s, so its "
                    f"state is inaccurate. Try substeps={min(10 * substeps, MAX_SUBSTEPS)}",
                    stacklevel=1,
                )
        x = following
    return x


def runge_kutta_in_pieces(
    derivative: Callable[[Any, Any, Any], Any], x: Any, pieces: Iterable[tuple[Any, Any, Any]], substeps: int
) -> Any:
    """Return the state after a step in which the input jumps. Each piece gets all the substeps.

    `derivative` takes the time since the step began, the state and the input. Each of `pieces` is the start,
    the length and the input of one part of the step.
    """

    def in_piece(start: Any, u: Any, since: Any, x: Any) -> Any:
        return derivative(start + since, x, u)

    for start, length, u in pieces:
        x = runge_kutta(partial(in_piece, start, u), x, length, substeps)
    return x


def _substep(derivative: Derivative, start: float, x: Any, h: float) -> tuple[Any, tuple[Any, Any, Any]]:
    """Return the state after a substep of length h, and the first three slopes."""
    k1 = derivative(start, x)
    k2 = derivative(start + h / 2, x + h / 2 * k1)
    k3 = derivative(start + h / 2, x + h / 2 * k2)
    k4 = derivative(start + h, x + h * k3)
    return x + h / 6 * (k1 + 2 * (k2 + k3) + k4), (k1, k2, k3)


def _looks_stiff(k1: Any, k2: Any, k3: Any) -> bool:
    """Return True if the slopes suggest that the substep is longer than 0.8 time constants.

    For ẋ = λx, k3 − k2 is hλ/2 times k2 − k1.
    """
    if isinstance(k3, Symbolic) or k3.dtype == object:
        return False  # a compiled run is checked on numbers, and warns then
    return bool(np.abs(k3 - k2).max() > 0.4 * np.abs(k2 - k1).max())
