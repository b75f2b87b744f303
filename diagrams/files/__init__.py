"""Reading linear models from MATLAB, Octave and NumPy files.

`load_model`, in `models.py`, works in three stages. First `matlab.py` or `octave.py` reads the file into the
flat dictionary that `variables.py` describes. Then `naming.py` finds the variables of one model, or
`objects.py` extracts them from a model object. Last, `model_parts.py` checks and interprets them.
"""

from .logs import Log, load_log
from .models import Model, load_model

__all__ = ["Log", "Model", "load_log", "load_model"]
