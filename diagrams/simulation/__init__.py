"""Running a diagram."""

from .engines import ENGINES, checked_engine, on_engine
from .on_bdsim import run_on_bdsim
from .simulate import simulate

__all__ = ["ENGINES", "checked_engine", "on_engine", "run_on_bdsim", "simulate"]
