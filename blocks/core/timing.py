"""Comparing times that rounding may have moved."""

import math
from typing import Any

# In steps. k·dt can fall a hair short of a time that is a whole number of steps.
TOLERANCE = 1e-6


def reached(t: Any, time: Any, dt: float) -> Any:
    """Whether the step at `t` is at or after `time`."""
    return t >= time - TOLERANCE * dt


def same_sample_time(first: float, second: float) -> bool:
    """Whether two sample times agree as well as a file's digits or single precision allow."""
    return math.isclose(first, second, rel_tol=1e-6)
