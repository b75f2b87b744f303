"""Wiring blocks into loops, and what can be done with a loop."""

from hotloop.blocks.core import aliases as _aliases
from hotloop.blocks.core.version import __version__ as __version__
from hotloop.blocks.numerics.linear import zoh

from . import catalog
from .compiler import TraceError
from .deployment.cosimulate import cosimulate
from .deployment.export_c import export_c
from .deployment.python_control import to_control
from .deployment.stepper import Stepper
from .design.adaptive_loop import adaptive_loop
from .design.mrac import mrac
from .design.references import augment_integral, lqr_reference, pole_reference
from .diagnosis.diagnose import diagnose
from .drawing import describe, draw
from .explorer.explore import explore
from .files.models import Model, load_model
from .network.wires import WiringError
from .results.diagnosis import Diagnosis
from .results.ensemble import Ensemble
from .results.measures import RMS, Deviation, Mean, Norm, Peak, Quantiles, SettlingTime, TimeAverage
from .results.plots import plot
from .results.result import DivergenceError, Result
from .scripting.to_python import to_python
from .simulation.simulate import simulate
from .studies.compare import Comparison, compare
from .studies.linearize import linearize
from .studies.loading import load_result
from .studies.margins import Margins, margins
from .studies.monte_carlo import monte_carlo
from .studies.search_results import Tuning, WorstCase
from .studies.sweep import Sweep, sweep
from .studies.tune import tune
from .studies.worst_case import worst_case
from .wiring.diagram import Diagram, Subsystem

__all__ = [
    "RMS",
    "Comparison",
    "Deviation",
    "Diagnosis",
    "Diagram",
    "DivergenceError",
    "Ensemble",
    "Margins",
    "Mean",
    "Model",
    "Norm",
    "Peak",
    "Quantiles",
    "Result",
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
    "catalog",
    "compare",
    "cosimulate",
    "describe",
    "diagnose",
    "draw",
    "explore",
    "export_c",
    "linearize",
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
