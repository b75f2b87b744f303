"""The sample time and the assembly that the catalog's aircraft share."""

from typing import Any

import numpy as np

from hotloop.blocks.core.construction import snapshot
from hotloop.blocks.core.symbolic import Array

from ..design import Tuner, mrac, regressor_parts
from ..wiring import Diagram, TunerRecipe, recipes_of

DT = 0.01


def assemble(tuner: Tuner, K: Array, options: dict[str, Any], **defaults: Any) -> Diagram:
    """Return the `mrac` loop for these default arguments, overridden by the user's `options`.

    If `tuner` is a class or a function, it is called with the initial estimate Θ_0 = [K, 0]. That is the
    nominal gain K, with a zero column for each further element of the regressor.
    """
    if "dt" in options:
        raise TypeError(f"the catalog's matrices are for dt = {DT}, so dt can't be changed")
    settings = defaults | options
    if not callable(tuner):
        return mrac(tuner=tuner, dt=DT, **settings)
    m, n = K.shape
    commands = settings["reference"].B_m.shape[1] if settings.get("feedforward") else 0
    q = sum(regressor_parts(n, 0, settings.get("basis", ()), commands, settings.get("hidden")).values())
    forced = {name: settings[name] for name in ("smoothing", "input_gain") if settings.get(name) is not None}
    recipe = TunerRecipe(np.hstack([K, np.zeros((m, q - n))]), snapshot(forced))
    loop = mrac(tuner=recipe.built(tuner), dt=DT, **settings)
    recipes_of(loop)["tuner"] = recipe
    return loop
