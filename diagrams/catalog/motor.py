"""A motor whose only sensor is an encoder. The numbers are our choice."""

from typing import Any

import numpy as np

from hotloop.blocks import ContinuousPlant, HighOrderTuner, Sensor, Square

from ..design import Tuner, adaptive_loop
from ..files import Model
from ..wiring import Diagram

_COUNTS = 8192  # of the encoder, in one revolution


def motor(tuner: Tuner = HighOrderTuner, **options: Any) -> Diagram:
    """A motor with only an encoder, four times as strong as its model and with less friction.

    The plant is 40/(s(s + 2)) and the model 10/(s(s + 5)).

    Args:
        tuner: A tuner, or a class or function that makes one from the initial estimate.
        options: Arguments of `adaptive_loop` to add or change, such as `command=` or `actuator=`.
    """
    model = Model(np.array([[0.0, 1], [0, -5]]), np.array([[0.0], [10]]), 0, C=np.array([[1.0, 0]]))
    defaults: dict[str, Any] = {
        "command": Square(1, period=4),
        "plant": ContinuousPlant(
            [[0, 1], [0, -2]], [0, 40], C=[1, 0], labels=("angle (rad)", "speed (rad/s)")
        ),
        "sensor": Sensor(quantum=2 * np.pi / _COUNTS),
        "dt": 0.002,
        "measure": "output",
        "duration": 12,
    }
    if "Q" not in options:
        defaults["bandwidth"] = 8
    return adaptive_loop(model, tuner=tuner, **defaults | options)
