"""What the catalog's loops share."""

from typing import Any

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..design.adaptive_loop import Tuner
from ..design.mrac import mrac, regressor_parts
from ..wiring.diagram import Diagram

DT = 0.01


def assemble(tuner: Tuner, K: Array, options: dict[str, Any], **defaults: Any) -> Diagram:
    """The standard loop. A tuner that is still to be made starts from Θ_0 = [K, 0]."""
    if "dt" in options:
        raise TypeError(f"the catalog's matrices are for dt = {DT}, so dt can't be changed")
    settings = defaults | options
    if callable(tuner):
        m, n = K.shape
        commands = settings["reference"].B_m.shape[1] if settings.get("feedforward") else 0
        q = sum(regressor_parts(n, 0, settings.get("basis", ()), commands, settings.get("hidden")).values())
        tuner = tuner(np.hstack([K, np.zeros((m, q - n))]))
    return mrac(tuner=tuner, dt=DT, **settings)
