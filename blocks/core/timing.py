"""Comparisons of times that allow for rounding."""

import math
from typing import Any

# A fraction of a step. By rounding, k·dt can fall just short of a time that is a whole number of steps.
TOLERANCE = 1e-6


def reached(t: Any, time: Any, dt: float) -> Any:
    """Return True if the step at time `t` is at or after `time`. It also takes arrays and symbols."""
    return t >= time - TOLERANCE * dt


def same_sample_time(first: float, second: float) -> bool:
    """Return True if two sample times agree to six digits, as those from files or single precision do."""
    return math.isclose(first, second, rel_tol=1e-6)
