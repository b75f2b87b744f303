"""Hedging when the input gain is estimated."""

import numpy as np

from .core.base import Block
from .core.ports import Kind, Port
from .core.symbolic import Array
from .modifications import GAIN_COLUMNS


class GainHedge(Block):
    """Scales the actuator's shortfall by the estimated input gain, to hedge the reference model.

    h = Λ̂ Δu,    where Θ = [Θ_φ, Λ̂]
    """

    inputs = {"shortfall": Port(Kind.SHORTFALL, "m"), "theta": Port(Kind.PARAMETERS, ("m", "q + m"))}
    outputs = {"h": Port(Kind.SHORTFALL, "m", "h")}
    formula = (GAIN_COLUMNS, "$h[k] = ${theta.input_gain}[k] $shortfall[k]")

    def output_equation(self, shortfall: Array, theta: Array) -> Array:
        return np.diagonal(theta[:, -len(theta) :]) * shortfall
