"""The two plants of `adaptive_loop`: the nominal one that it designs for, and the one that it simulates."""

from typing import Any

from bdsim.block import Block as BdsimBlock

from hotloop.blocks import Block, ContinuousPlant, Plant
from hotloop.blocks.core.declarations import nominal_of
from hotloop.blocks.dead_time import input_delay_of
from hotloop.blocks.numerics.systems import realisation, system_delay

from ..files import Model
from ..identification import Fit
from .dead_times import is_whole


def model_and_plants(model: Any, plant: Any, dt: float, continuous: bool | None) -> tuple[Any, Plant, Any]:
    """Return the model as a system, its discrete form without any delay, and the block to simulate.

    The arguments are those of `adaptive_loop`. The block may still lack the model's dead time, which
    `planned_dead_time` then places.
    """
    if isinstance(model, Block):
        plant = model if plant is None else plant
        model = _model_of(model, dt)
    delay = system_delay(model)
    undelayed = {} if delay is None else {"delay": None}
    nominal = Plant.from_system(model, dt, continuous=continuous, **undelayed)
    if plant is None and isinstance(model, Fit):
        # `Fit.fleet` varies this block's continuous matrices and its delay.
        return model, nominal, ContinuousPlant.from_system(model, delay=model.delay)
    if plant is None and delay is not None and not is_whole(delay, dt):
        plant = model
    return model, nominal, nominal if plant is None else _plant_block(plant, dt, continuous)


def _model_of(block: Block, dt: float) -> Model:
    """Return the discrete matrices and the delay of a linear plant block.

    The block is sampled first. Otherwise a `ContinuousPlant`'s matrices would be mistaken for discrete ones.
    """
    linear = nominal_of(block.at_sample_time(dt))
    if not isinstance(linear, Plant):
        raise TypeError(
            f"the model must be linear, such as a transfer function or a Plant, found {block!r}. Pass that "
            "as plant="
        )
    if linear.B_r is not None:
        raise ValueError("the model must not take the command through B_r. Pass such a block as plant=")
    return Model(linear.A, linear.B, dt, linear.C, delay=input_delay_of(block))


def _plant_block(plant: Any, dt: float, continuous: bool | None) -> Any:
    """Return `plant=` as a block, converting a linear system into a `Plant`.

    `continuous` applies only if the system doesn't say which it is.
    """
    if isinstance(plant, BdsimBlock | type) or not hasattr(plant, "dt"):
        return plant
    own_dt = realisation(plant).dt
    continuous = continuous if own_dt is None else None
    try:
        return Plant.from_system(plant, dt, continuous=continuous).at_sample_time(dt)
    except ValueError:
        if system_delay(plant) is None or not (continuous or own_dt == 0):
            raise
        # Its samples can't be delayed by a fraction of a step, since a mode is too fast for them to show.
        return ContinuousPlant.from_system(plant)
