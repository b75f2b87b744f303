"""Reading linear models and logs from users' files.

`load_model`, in `models.py`, works in three stages. First `matlab.py` or `octave.py` reads the file into the
flat dictionary that `variables.py` describes. Then `naming.py` finds the variables of one model, or
`objects.py` extracts them from a model object. Last, `model_parts.py` checks and interprets them. If no model
is near the top of the file, `search.py` looks inside every struct and object.

`load_log`, in `logs.py`, reads a text file through `blocks/tables`. For a .mat or .npz file, `saved_logs.py`
chooses among the signals that the same search finds, and `recordings.py` reads Simulink's and dSPACE's.
"""

from .logs import Log, load_log
from .models import Model, load_model

__all__ = ["Log", "Model", "load_log", "load_model"]
