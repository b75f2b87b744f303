"""Where `adaptive_loop` puts the dead time of its model.

If the plant has a dead time of its own, that one is the truth. The model's is then only a belief: a
`DelayModel` beside the plant delays the control for the hedge, the observer and the tuner.

If the plant has none, the model's dead time is simulated too. A whole number of steps goes to the actuator,
which is then both the truth and the belief. An actuator can't hold a fraction of a step, so such a dead time
goes to the plant, and the controller gets a `DelayModel`.

A predictor (prediction.py) needs the limited control before it is delayed. With one, the actuator has no dead
time: the plant holds all of the true one, and the controller always gets a `DelayModel`.
"""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Actuator, Block
from hotloop.blocks.actuator import dead_time_of
from hotloop.blocks.core.arguments import non_negative, whole_steps
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.dead_time import Delayed, input_delay_of, overridden_state_method
from hotloop.blocks.delay import MAX_DELAY
from hotloop.blocks.delay_model import DelayModel
from hotloop.blocks.numerics.systems import system_delay

from ..identification import Fit
from ..network import owner_of
from ..wiring import Diagram, choices_of, flat_view
from .prediction import needs_predictor, plant_input, why_not_predicted, with_predictor
from .response import Design

_ADVICE = "give plant= its true delay, as in ContinuousPlant(A, B, delay=...)"


class DeadTimePlan(NamedTuple):
    """What `adaptive_loop` builds for a dead time: two blocks for `mrac`, the design, and a last edit."""

    plant: Block
    actuator: Block | None
    design: Design
    believed: Array | None = None  # the dead time for a `DelayModel`, if one is needed
    keeps_actuator: bool = True  # False if the actuator is only there to make `mrac` wire a hedge
    before_plant: Block | None = None  # a true dead time that the plant can't hold

    def wired(self, loop: Diagram) -> Diagram:
        """Return the loop from `mrac`, or a copy with the blocks that allow for the dead time."""
        if self.believed is None:
            return loop
        if self.design.horizon:
            loop = with_predictor(loop, self.design, self.believed)
        else:
            loop = _with_belief(loop, self.believed, self.keeps_actuator)
        if not self.keeps_actuator:
            loop = loop.remove("actuator")
        if self.before_plant is not None:
            loop = loop.insert("dead_time", self.before_plant, on=plant_input(loop))
        if "belief" in loop.blocks:
            seconds = ", ".join(f"{each:g}" for each in self.believed)
            truth = "the plant's own delay=" if self.before_plant is None else "the block dead_time"
            choices_of(loop)["belief"] = f"the model's dead time of {seconds} s; {truth} is the true one"
        loop.check()
        return loop


def planned_dead_time(
    model: Any,
    plant: Block,
    given: Mapping[str, Any],
    predictor: bool | None,
    respond: Callable[..., Design],
    track: Array,
    dt: float,
) -> DeadTimePlan:
    """Return the plan for a model's dead time. A block that has to change is a copy.

    `given` holds the user's arguments for `mrac`. `respond` is `designed_response`, with all of its arguments
    but `horizon`.
    """
    if not isinstance(predictor, int | np.bool_ | None):
        raise TypeError(f"predictor must be True, False or None, found {predictor!r}")
    actuator, design = given.get("actuator"), respond()
    inputs = design.B.shape[1]
    delay = _checked_delay(system_delay(model), "the model's delay", inputs)
    unplaced = None if delay is None or _has_delay(plant, dt) else delay  # which the simulation still lacks
    if unplaced is not None and actuator is not None and not _is_prompt(actuator):
        raise ValueError(
            f"the model has a delay of {unplaced.tolist()} s, which {actuator!r} may or may not include: use "
            f"dataclasses.replace(model, delay=None) and give the actuator all of the delay, or {_ADVICE}"
        )
    known = _total(delay, _checked_delay(_delay_of(actuator), "the actuator's delay", inputs))
    obstacle = why_not_predicted(design, known, given, dt)
    if predictor and obstacle:
        raise ValueError(f"predictor=True can't be used, since {obstacle}")
    # An actuator's own dead time doesn't turn the predictor on, since that would take it out of the actuator.
    if predictor is None and delay is not None and not obstacle:
        predictor = isinstance(model, Fit) or needs_predictor(design, track, known, dt)

    if predictor:
        plan = DeadTimePlan(plant, actuator, respond(horizon=float(known.max())), known)
        plan = _placed_for_a_predictor(plan, unplaced, dt)
    else:
        plan = _placed(DeadTimePlan(plant, actuator, design, delay), unplaced, dt)
    if plan.believed is not None and plan.actuator is None:  # `mrac` wires a hedge only for an actuator
        return plan._replace(actuator=Actuator(), keeps_actuator=False)
    return plan


def _placed(plan: DeadTimePlan, unplaced: Array | None, dt: float) -> DeadTimePlan:
    """Return a plan without a predictor, with the dead time `unplaced` in the actuator or else the plant."""
    if unplaced is None:
        return plan
    if not is_whole(unplaced, dt):
        return _with_true_delay(plan, unplaced, dt)
    actuator = Actuator() if plan.actuator is None else plan.actuator
    return plan._replace(actuator=actuator.with_arguments(delay=unplaced), believed=None)


def _placed_for_a_predictor(plan: DeadTimePlan, unplaced: Array | None, dt: float) -> DeadTimePlan:
    """Return a plan with a predictor, in which the plant has the actuator's dead time, or else `unplaced`."""
    actuator, moved = plan.actuator, _delay_of(plan.actuator)
    if actuator is not None and moved is not None:
        actuator.at_sample_time(dt)  # which refuses a fraction of a step, as it does without a predictor
        return _with_true_delay(plan._replace(actuator=actuator.with_arguments(delay=None)), moved, dt)
    if unplaced is None:
        return plan
    if actuator is None and is_whole(unplaced, dt):
        # Without a predictor this loop has an actuator, and a program may read its signals.
        plan = plan._replace(actuator=Actuator())
    return _with_true_delay(plan, unplaced, dt)


def _checked_delay(delay: Any, what: str, inputs: int) -> Array | None:
    if delay is None:
        return None
    seconds = non_negative(delay, what)
    if len(seconds) not in (1, inputs):
        raise ValueError(
            f"{what} must be one number, or one for each of {inputs} input(s), found {seconds.tolist()}"
        )
    return seconds


def _delay_of(actuator: Block | None) -> Array | None:
    """Return an `Actuator`'s dead time. Return None for a subclass too, since it may apply it otherwise."""
    return dead_time_of(actuator) if type(actuator) is Actuator else None


def _total(*delays: Array | None) -> Array:
    """Return the sum of dead times, each of which has one number or one for each input, or is None."""
    return sum((each for each in delays if each is not None), np.zeros(1))


def _is_prompt(actuator: Block) -> bool:
    """Return True if an actuator is known to have no dead time."""
    return type(actuator) is Actuator and dead_time_of(actuator) is None


def _takes_delay(plant: Block) -> bool:
    return (
        isinstance(plant, Delayed) and "delay" in plant.arguments and not overridden_state_method(type(plant))
    )


def _with_true_delay(plan: DeadTimePlan, delay: Array, dt: float) -> DeadTimePlan:
    """Return the plan with a dead time added to the plant's, or else in a block before the plant."""
    plant = plan.plant
    if _takes_delay(plant):
        return plan._replace(plant=plant.with_arguments(delay=_total(delay, input_delay_of(plant))))
    if not is_whole(delay, dt):
        raise ValueError(
            f"the model's delay of {delay.tolist()} s is no whole number of steps of {dt:g} s, so the plant "
            f"must hold it, but {type(plant).__name__} takes no delay=. Choose another dt, or {_ADVICE}"
        )
    return plan._replace(before_plant=Actuator(delay=delay))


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


def _with_belief(loop: Diagram, delay: Array, keep_actuator: bool) -> Diagram:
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
    return loop


def _is_link(source: str, target: str) -> bool:
    """Return True for the wire from the actuator to the plant."""
    return (owner_of(source), owner_of(target)) == ("actuator", "plant")
