"""Short-period pitch dynamics. The numbers are those of main_SyncAC.jl in nhcho91/SyncAC on GitHub."""

from typing import Any

import numpy as np

from hotloop.blocks import HighOrderTuner, Plant, Schedule
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.linear import zoh

from ..design import Tuner, augment_integral, lqr_reference
from ..wiring import Diagram
from .assembly import DT, assemble


def bump(x: Array) -> Any:
    """Return a Gaussian function of the angle of attack, centred on 2°."""
    return np.exp(-((x[0] - np.pi / 90) ** 2) / (2 * 0.0233**2))


def short_period(tuner: Tuner = HighOrderTuner, **options: Any) -> Diagram:
    """An aircraft that follows angle-of-attack steps despite a nonlinear pitching moment.

    Args:
        tuner: A tuner, or a class or function that makes one from the initial estimate.
        options: Arguments of `mrac` to add or change, such as `command=` or `actuator=`.
    """
    continuous = augment_integral([[-1.0189, 0.9051], [0.8223, -1.0774]], [-0.0022, -0.1756], [1, 0])
    A, B, B_r = zoh(*continuous, dt=DT)
    reference, K = lqr_reference(A, B, Q=[200, 0, 100], R=1, B_m=B_r)
    labels = ("α (rad)", "q (rad/s)", "∫(α − r) (rad s)")
    plant = Plant(A + B * [-4.6839, -9.8197, 0], B, basis=[bump], weights=1, B_r=B_r, labels=labels)
    command = Schedule([1, 11, 22, 41, 51, 62], np.radians([5, -5, 0, 2.5, -2.5, 0]))
    blocks = {"plant": plant, "reference": reference, "command": command}
    return assemble(tuner, K, options, **blocks, basis=[bump], duration=80)
