"""The paper's aircraft.

The paper prints no matrices. These are the short-period part of Exercise 1.2 of Lavretsky and Wise,
"Robust and Adaptive Control", as three public transcriptions give it.
"""

from typing import Any

from hotloop.blocks import Constant, HighOrderTuner, Plant
from hotloop.blocks.numerics.linear import zoh

from ..design import Tuner, augment_integral, lqr_reference
from ..wiring import Diagram
from .assembly import DT, assemble


def transport(tuner: Tuner = HighOrderTuner, **options: Any) -> Diagram:
    """The paper's transport aircraft: pitch-rate control with uncertain dynamics.

    Args:
        tuner: A tuner, or a class or function that makes one from the initial estimate.
        options: Arguments of `mrac` to add or change, such as `command=` or `actuator=`.
    """
    A, B, B_r = zoh(*augment_integral([[-0.632, 1], [-0.759, -0.518]], [-0.0086, -0.011], [0, 1]), dt=DT)
    reference, K = lqr_reference(A, B, Q=[0, 0, 1], R=1, B_m=B_r)
    theta_star = K * [1.7, -0.3, 0.4]
    plant = Plant(reference.A_m - B @ theta_star, B, B_r=B_r, labels=("α", "q", "∫(q − r)"))
    return assemble(tuner, K, options, plant=plant, reference=reference, command=Constant(5), duration=10)
