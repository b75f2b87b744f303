"""Designing and wiring an adaptive loop from a model of the plant."""

from .adaptive_loop import Tuner, adaptive_loop
from .mrac import mrac, regressor_parts
from .references import augment_integral, lqr_reference, pole_reference
from .response import first_trackable
from .supervision import with_supervisor

__all__ = [
    "Tuner",
    "adaptive_loop",
    "augment_integral",
    "first_trackable",
    "lqr_reference",
    "mrac",
    "pole_reference",
    "regressor_parts",
    "with_supervisor",
]
