"""A model's dead time, which a loop has in its actuator."""

from dataclasses import replace
from typing import Any

import numpy as np

from hotloop.blocks import Actuator, Block
from hotloop.blocks.core.arguments import non_negative, whole_steps
from hotloop.blocks.delay import MAX_DELAY

from ..files.models import Model

_REMEDY = "use dataclasses.replace(model, delay=None) and give the actuator all of the delay"


def delay_moved(model: Any, actuator: Block | None, dt: float) -> tuple[Any, Block | None]:
    """The model without its dead time, and the actuator with it."""
    if not isinstance(model, Model) or model.delay is None or not np.any(model.delay):
        return model, actuator
    delay = non_negative(model.delay, "the model's delay")
    try:
        for each in delay:
            whole_steps(each, dt, "the model's delay", MAX_DELAY)
    except ValueError as error:
        raise ValueError(f"{error}. Choose another dt, or {_REMEDY}") from None
    actuator = Actuator() if actuator is None else actuator
    if type(actuator) is not Actuator or actuator.delay is not None:
        raise ValueError(
            f"the model has a delay of {delay.tolist()} s, which {actuator!r} may or may not include: "
            + _REMEDY
        )
    return replace(model, delay=None), actuator.with_arguments(delay=delay)
