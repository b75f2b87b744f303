"""Where `adaptive_loop` puts the dead time of its model.

If the plant has a dead time of its own, that one is the truth. The model's is then only a belief: a
`DelayModel` beside the plant delays the control for the hedge, the observer and the tuner.

If the plant has none, the model's dead time is simulated too. A whole number of steps goes to the actuator,
which is then both the truth and the belief. An actuator can't hold a fraction of a step, so such a dead time
goes to the plant, and the controller gets a `DelayModel`.
"""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from hotloop.blocks import Actuator, Block
from hotloop.blocks.core.arguments import non_negative, whole_steps
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.dead_time import Delayed, input_delay_of
from hotloop.blocks.delay import MAX_DELAY
from hotloop.blocks.delay_model import DelayModel
from hotloop.blocks.numerics.systems import system_delay

from ..network import owner_of
from ..wiring import Diagram, choices_of, flat_view
from .response import Design

_ADVICE = "give plant= its true delay, as in ContinuousPlant(A, B, delay=...)"


class DeadTimePlan(NamedTuple):
    """What `adaptive_loop` builds for a dead time: two blocks for `mrac`, the design, and a last edit."""

    plant: Block
    actuator: Block | None
    design: Design
    believed: Array | None = None
    keeps_actuator: bool = True

    def wired(self, loop: Diagram) -> Diagram:
        """Return the loop from `mrac`, with the blocks that allow for the dead time."""
        return loop if self.believed is None else with_belief(loop, self.believed, self.keeps_actuator)


def planned_dead_time(
    model: Any,
    plant: Block,
    given: Mapping[str, Any],
    predictor: bool | None,
    respond: Callable[..., Design],
    track: Array,
    dt: float,
) -> DeadTimePlan:
    """Return the plan for a model's dead time. `given` holds the user's arguments for `mrac`.

    `respond` is `designed_response`, with all of its positional arguments.
    """
    plant, actuator, believed = placed_dead_time(system_delay(model), plant, given.get("actuator"), dt)
    if believed is not None and actuator is None:  # `mrac` wires a hedge only for an actuator
        return DeadTimePlan(plant, Actuator(), respond(), believed, keeps_actuator=False)
    return DeadTimePlan(plant, actuator, respond(), believed)


def is_fit(model: object) -> bool:
    """Return True for a model from `fit_model`."""
    return hasattr(model, "fleet")


class DeadTimes(NamedTuple):
    """The plant and the actuator to simulate, and the dead time for a `DelayModel`, if one is needed."""

    plant: Block
    actuator: Block | None
    believed: Array | None


def placed_dead_time(delay: Any, plant: Block, actuator: Block | None, dt: float) -> DeadTimes:
    """Return the blocks for a model with this `delay`, which may be None. A changed block is a copy."""
    if delay is None:
        return DeadTimes(plant, actuator, None)
    delay = non_negative(delay, "the model's delay")
    if _has_delay(plant, dt):
        return DeadTimes(plant, actuator, delay)
    if actuator is not None and (type(actuator) is not Actuator or actuator.delay is not None):
        raise ValueError(
            f"the model has a delay of {delay.tolist()} s, which {actuator!r} may or may not include: use "
            f"dataclasses.replace(model, delay=None) and give the actuator all of the delay, or {_ADVICE}"
        )
    if is_whole(delay, dt):
        return DeadTimes(
            plant, (Actuator() if actuator is None else actuator).with_arguments(delay=delay), None
        )
    if not isinstance(plant, Delayed) or "delay" not in plant.arguments:
        raise ValueError(
            f"the model's delay of {delay.tolist()} s is no whole number of steps of {dt:g} s, so the plant "
            f"must hold it, but {type(plant).__name__} takes no delay=. Choose another dt, or {_ADVICE}"
        )
    return DeadTimes(plant.with_arguments(delay=delay), actuator, delay)


def is_whole(delay: Array, dt: float) -> bool:
    """Return True if an `Actuator` can hold this dead time."""
    try:
        for each in delay:
            whole_steps(each, dt, "delay", MAX_DELAY)
    except ValueError:
        return False
    return True


def _has_delay(plant: Block, dt: float) -> bool:
    """Return True if a plant was given `delay=`, even zero, or is a subsystem with such a block."""
    alone = Diagram(dt)
    alone.add("plant", plant)
    return any(input_delay_of(block) is not None for block in flat_view(alone).blocks.values())


def with_belief(loop: Diagram, delay: Array, keep_actuator: bool) -> Diagram:
    """Return a copy of a loop from `mrac`, whose controller takes the actuator's outputs through a model.

    The plant still gets the control at once. Unless `keep_actuator`, the actuator was only there to make
    `mrac` wire the hedge, and is removed.
    """
    loop = copy.copy(loop)
    applied = next(source for source, target in loop.wires if _is_link(source, target))
    readers = [wire for wire in loop.wires if owner_of(wire[0]) == "actuator" and not _is_link(*wire)]
    if readers:
        shortfalls = [source for source, _ in readers if source != applied and keep_actuator]
        loop.add("belief", DelayModel(delay, after_actuator=bool(shortfalls)))
        loop.connect(applied, "belief.u")
        if shortfalls:
            loop.connect(shortfalls[0], "belief.earlier")
        for source, target in readers:
            loop.disconnect(target)
            loop.connect("belief.u_late" if source == applied else "belief.shortfall", target)
        seconds = ", ".join(f"{each:g}" for each in delay)
        choices_of(loop)["belief"] = (
            f"the model's dead time of {seconds} s; the plant's own delay= is the true one"
        )
    loop = loop if keep_actuator else loop.remove("actuator")
    loop.check()
    return loop


def _is_link(source: str, target: str) -> bool:
    """Return True for the wire from the actuator to the plant."""
    return (owner_of(source), owner_of(target)) == ("actuator", "plant")
