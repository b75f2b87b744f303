"""Running many trials of one loop, which every study does.

setup.py checks a study's arguments, and variation.py says which values each trial takes. recording.py lists
what to record. parameters.py and planning.py compile the trials into batches, and running.py runs them.
experiment.py repeats the same trials at many points of a grid or a search, and certification.py says which of
those points a proof covers. beliefs.py warns if a study varies what the controller knows.
"""

from .beliefs import as_one_study
from .experiment import Experiment, Points, Progress, checked_metric, trial_failure
from .recording import Recording
from .running import run_compiled, run_trials_on_bdsim
from .setup import Setup, diagram_at
from .variation import Argument, parse_arguments

__all__ = [
    "Argument",
    "Experiment",
    "Points",
    "Progress",
    "Recording",
    "Setup",
    "as_one_study",
    "checked_metric",
    "diagram_at",
    "parse_arguments",
    "run_compiled",
    "run_trials_on_bdsim",
    "trial_failure",
]
