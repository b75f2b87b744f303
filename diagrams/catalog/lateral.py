"""Lateral motion of the VFW 614. A and B are those of model_lat.m in hnamtang/flight-control on GitHub.

The reference model, the uncertainty and the command are our choice, made to meet all of the paper's
assumptions.
"""

from typing import Any

import numpy as np

from hotloop.blocks import HighOrderTuner, Plant, Square
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.linear import zoh

from ..design import Tuner, lqr_reference
from ..wiring import Diagram
from .assembly import DT, assemble

_A: list[list[float]] = [
    [-0.4956, 1.9243, -0.1206, 0],
    [-0.9795, -0.193, 0.0963, 0.1055],
    [2.107, -5.5049, -3.3388, 0],
    [0, 0, 1, 0],
]
_B: list[list[float]] = [[-0.4515, -1.318], [0, 0.0362], [-9.498, 1.9929], [0, 0]]


def sideslip_stall(x: Array) -> Any:
    """Return the shape of a moment that levels off as the sideslip grows."""
    return np.tanh(10 * x[1])


def bank_moment(x: Array) -> Any:
    """Return the shape of a moment that grows with the sine of the bank angle."""
    return np.sin(x[3])


def lateral(tuner: Tuner = HighOrderTuner, **options: Any) -> Diagram:
    """A two-input aircraft that follows bank and sideslip commands, within the paper's theorem.

    Args:
        tuner: A tuner, or a class or function that makes one from the initial estimate.
        options: Arguments of `mrac` to add or change, such as `command=` or `actuator=`.
    """
    A, B = zoh(_A, _B, dt=DT)
    nominal, K = lqr_reference(A, B, Q=[1, 10, 0.1, 2], R=[5, 2])
    # B_m is scaled by this gain's inverse, so that in steady state bank and sideslip equal the two commands.
    steady_gain = np.linalg.solve(np.eye(4) - nominal.A_m, B)[[3, 1]]
    basis = [sideslip_stall, bank_moment]
    plant = Plant(
        A + B @ [[0.1, 0.3, -0.2, 0], [-0.4, 0.3, 0, 0]],
        B,
        basis=basis,
        weights=[[0.02, -0.2], [0.03, 0.1]],
        labels=("yaw rate (rad/s)", "sideslip (rad)", "roll rate (rad/s)", "bank (rad)"),
    )
    blocks = {
        "plant": plant,
        "reference": nominal.with_arguments(B_m=B @ np.linalg.inv(steady_gain)),
        "command": Square(amplitude=np.radians([15, 2]), period=[12, 20]),
    }
    return assemble(tuner, K, options, **blocks, basis=basis, duration=40)
