"""Wing rock, in the form of MathWorks' example. The weights are from nhcho91/CMRAC_FE_unstruct on GitHub."""

from typing import Any

import numpy as np

from hotloop.blocks import Block, HighOrderTuner, Kind, Plant, Port, ReferenceModel, Role
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.linear import zoh

from ..design import Tuner
from ..wiring import Diagram
from .assembly import DT, assemble


class RollCommand(Block):
    """The example's command, which unlike a `Square` is zero for one step at t = 5.

    r = sign(sin(0.5 (t − 5)))
    """

    role = Role.COMMAND
    outputs = {"r": Port(Kind.COMMAND, 1)}
    formula = (r"$r[k] = \mathrm{sign}\,\sin(0.5 (t_k - 5))",)

    def output_equation(self, t: float) -> Any:
        return np.sign(np.sin(0.5 * (t - 5)))


def aerodynamics(x: Array) -> Any:
    """Return a bias and three nonlinear terms.

    This basis isn't zero at the origin, nor globally Lipschitz.
    """
    angle, rate = x
    return np.hstack([1.0, abs(angle) * rate, abs(rate) * rate, angle**3])


def wing_rock(tuner: Tuner = HighOrderTuner, **options: Any) -> Diagram:
    """Roll control of a delta wing that rocks. The paper's theorem doesn't cover it.

    Args:
        tuner: A tuner, or a class or function that makes one from the initial estimate.
        options: Arguments of `mrac` to add or change, such as `command=` or `actuator=`.
    """
    A, B = zoh([[0, 1], [0, 0]], [0, 1], dt=DT)
    K = np.array([[-4.0, -2.0]])
    weights = [-1, -0.6245, -0.1, -0.214]
    labels = ("roll angle θ", "roll rate p")
    blocks = {
        "plant": Plant(A - B * [0.2314, 0.6918], B, basis=[aerodynamics], weights=weights, labels=labels),
        "reference": ReferenceModel(A + B @ K, 4 * B),
        "command": RollCommand(),
    }
    return assemble(tuner, K, options, **blocks, basis=[aerodynamics], duration=40)
