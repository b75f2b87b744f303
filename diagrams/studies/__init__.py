"""Studies that run a loop many times: Monte Carlo, sweeps, searches, margins and comparisons."""

from .baseline_loops import baselines
from .compare import Comparison, compare
from .endurance import Endurance, endurance
from .linearize import linearize
from .loading import load_result
from .margins import Margins, margins
from .monte_carlo import monte_carlo
from .ranking import TIE
from .search_results import Tuning, WorstCase
from .sweep import Sweep, sweep
from .tune import tune
from .worst_case import worst_case

__all__ = [
    "TIE",
    "Comparison",
    "Endurance",
    "Margins",
    "Sweep",
    "Tuning",
    "WorstCase",
    "baselines",
    "compare",
    "endurance",
    "linearize",
    "load_result",
    "margins",
    "monte_carlo",
    "sweep",
    "tune",
    "worst_case",
]
