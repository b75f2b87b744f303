"""Wiring blocks into loops, and what can be done with a loop."""

from hotloop.blocks.core import aliases as _aliases
from hotloop.blocks.core.version import __version__ as __version__
from hotloop.blocks.numerics.linear import zoh

from . import catalog
from .compiler import TraceError
from .deployment import Stepper, cosimulate, export_c, to_control
from .design import adaptive_loop, augment_integral, lqr_reference, mrac, pole_reference
from .diagnosis import diagnose
from .drawing import describe, draw
from .explorer import explore
from .files import Log, Model, load_log, load_model
from .identification import Fit, fit_model
from .network import WiringError
from .results import (
    IAE,
    RMS,
    Deviation,
    Diagnosis,
    DivergenceError,
    Effort,
    Ensemble,
    Mean,
    Norm,
    Overshoot,
    Peak,
    Quantiles,
    Result,
    RiseTime,
    SettlingTime,
    TimeAverage,
    plot,
)
from .scripting import to_python
from .simulation import simulate
from .studies import (
    Comparison,
    Endurance,
    Margins,
    Sweep,
    Tuning,
    WorstCase,
    baselines,
    compare,
    endurance,
    linearize,
    load_result,
    margins,
    monte_carlo,
    sweep,
    tune,
    worst_case,
)
from .wiring import Diagram, Subsystem

__all__ = [
    "IAE",
    "RMS",
    "Comparison",
    "Deviation",
    "Diagnosis",
    "Diagram",
    "DivergenceError",
    "Effort",
    "Endurance",
    "Ensemble",
    "Fit",
    "Log",
    "Margins",
    "Mean",
    "Model",
    "Norm",
    "Overshoot",
    "Peak",
    "Quantiles",
    "Result",
    "RiseTime",
    "SettlingTime",
    "Stepper",
    "Subsystem",
    "Sweep",
    "TimeAverage",
    "TraceError",
    "Tuning",
    "WiringError",
    "WorstCase",
    "adaptive_loop",
    "augment_integral",
    "baselines",
    "catalog",
    "compare",
    "cosimulate",
    "describe",
    "diagnose",
    "draw",
    "endurance",
    "explore",
    "export_c",
    "fit_model",
    "linearize",
    "load_log",
    "load_model",
    "load_result",
    "lqr_reference",
    "margins",
    "monte_carlo",
    "mrac",
    "plot",
    "pole_reference",
    "simulate",
    "sweep",
    "to_control",
    "to_python",
    "tune",
    "worst_case",
    "zoh",
]

_aliases.answer_to_old_names(__name__)
