"""Fitting a linear model with dead time to a logged test.

`fit_model` works in four stages. `sampling.py` checks the log and puts it on an even grid. `selection.py`
chooses a transfer function for each output, from the starting points of `starts.py`, which `estimation.py`
refines. `realisation.py` joins those in one state-space model, with its uncertainty. Last, `advice.py` says
what the log left open. The result is a `Fit`.
"""

from .fit import Fit
from .fit_model import fit_model

__all__ = ["Fit", "fit_model"]
