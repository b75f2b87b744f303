"""Deciding whether a loop needs a predictor for its dead time, and wiring one in.

With a predictor, the loop has two halves. The control law works one dead time ahead: it takes the present
command and the predicted regressor. The learning works in the present: the reference model and any integrator
take the late command, and the tuner compares the measured state with the control that is arriving now. The
hedge joins the two, so that the prediction error stays exact however wrong the prediction was.

With an exact model the hedge is zero, and each signal is that of the loop without a dead time, only later.
"""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hotloop.blocks import Block, Kind
from hotloop.blocks.actuator import dead_time_of
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.core.timing import TOLERANCE
from hotloop.blocks.delay_model import Alignment, DelayModel, LateCommand
from hotloop.blocks.hedge import LawHedge
from hotloop.blocks.numerics.hedging import hedge_matrix
from hotloop.blocks.numerics.linear import spectral_radius
from hotloop.blocks.predictor import Predictor, power_and_sum

from ..network import End, owner_of, ports_of_kind
from ..wiring import Diagram, choices_of
from .response import Design

_MOST_OVERSHOOT = 0.05  # beyond the design's own, as a share of the step, before the predictor comes on
_MOST_GROWTH = 1000  # of an unstable mode within the dead time. A prediction multiplies noise by this.
_STRIDES = 200  # `needs_predictor` divides the dead time into at most this many strides


def why_not_predicted(design: Design, delay: Array, given: Mapping[str, Any], dt: float) -> str | None:
    """Return the reason why a loop can't have a predictor, or None if it can.

    `delay` is the known dead time in seconds, and `given` holds the user's arguments for `mrac`.
    """
    steps, actuator = delay.max() / dt, given.get("actuator")
    if not steps:
        return "no dead time is known. Give the model one, as in Model(A, B, 0, delay=np.array([seconds]))"
    if steps < 1 - TOLERANCE:
        return f"the dead time of {delay.max():g} s is less than one step of {dt:g} s. Leave predictor= out"
    if not given.get("hedging", True):
        return "the predictor relies on hedging, and hedging=False was passed"
    if actuator is not None and not ports_of_kind(actuator, "output", Kind.SHORTFALL):
        return f"the predictor relies on hedging, and {actuator!r} has no output of the kind shortfall"
    if actuator is not None and dead_time_of(actuator) is not None and actuator.u0.any():
        return (
            "the actuator's dead time starts from u0, and the predictor's from rest. Give the model the delay"
        )
    if spectral_radius(design.A) > _MOST_GROWTH ** (1 / steps):
        return (
            f"the model is so unstable that an error grows over {_MOST_GROWTH} times within the dead time of "
            f"{delay.max():g} s"
        )
    return None


def needs_predictor(design: Design, track: Array, delay: Array, dt: float) -> bool:
    """Return True if the dead time would make an exact model overshoot its design by over 5 % of a step.

    With an exact model nothing is learnt, so this steps the linear loop, with a column for each channel of
    the command. A long dead time is crossed in strides of several steps, through which the control is held.
    """
    A, B, K, A_m, B_m = design.A, design.B, design.K, design.reference.A_m, design.reference.B_m
    (n, m), commands = B.shape, len(track)
    outputs = np.hstack([track, np.zeros((commands, n - track.shape[1]))])
    B_h = hedge_matrix(A_m, B, n - track.shape[1], dt)
    steps = delay / dt * np.ones(m)
    stride = math.ceil(steps.max() / _STRIDES)
    # An oscillation that a dead time causes has a period of far less than 200 dead times.
    length = min(10 / (design.frequencies.min() * dt) + 6 * steps.max(), 200 * steps.max())
    # Holding a control through a stride delays it by half of one.
    lags = np.maximum(steps - (stride - 1) / 2, 0) / stride
    whole, fraction = np.floor(lags).astype(int), (lags % 1)[:, None]
    power, held = power_and_sum(A, stride)
    designed_power, designed_held = power_and_sum(A_m, stride)

    count, inputs = math.ceil(length / stride), np.arange(m)
    controls = np.zeros((count + _STRIDES + 1, m, commands))  # The last rows stand for the time before 0.
    x = x_m = np.zeros((n, commands))
    peak = designed_peak = np.ones(commands)
    for k in range(count):
        controls[k] = u = K @ x + design.K_r
        late = (1 - fraction) * controls[k - whole, inputs] + fraction * controls[k - whole - 1, inputs]
        x = power @ x + held @ (B_m + B @ (K @ x) + B_h @ (late - u))
        x_m = designed_power @ x_m + designed_held @ B_m
        peak = np.maximum(peak, np.diagonal(outputs @ x))
        designed_peak = np.maximum(designed_peak, np.diagonal(outputs @ x_m))
        if np.abs(outputs @ x).max() > 1e6:
            return True
    return bool((peak - designed_peak > _MOST_OVERSHOOT).any())


def plant_input(loop: Diagram) -> str:
    """Return the input at which the plant of a loop from `mrac` takes the control."""
    controls = ("controller", "actuator", "alignment")
    return next(
        end for source, end in loop.wires if owner_of(end) == "plant" and owner_of(source) in controls
    )


def with_predictor(loop: Diagram, design: Design, delay: Array) -> Diagram:
    """Return a copy of a hedged loop from `mrac`, with a predictor and the blocks that go with it.

    `delay` is the believed dead time in seconds: one number, or one for each input. The copy isn't checked.
    """
    feeders = {target: source for source, target in loop.wires}
    command, phi, theta = feeders["reference.r"], feeders["controller.phi"], feeders["controller.theta"]
    into_plant = plant_input(loop)
    sent = feeders[into_plant]
    readers = [target for target, source in feeders.items() if source == sent and target != into_plant]
    reference, integrator = loop["reference"], loop.blocks.get("integrator")
    m, commands = design.B.shape[1], reference.B_m.shape[1]
    K_r = None
    if "r" in loop["controller"].inputs:
        K_r = np.eye(m) if loop["controller"].K_r is None else loop["controller"].K_r
    is_indirect = "hedge" in loop.blocks
    loop = copy.copy(loop)
    if is_indirect:  # Another hedge takes the place of the `GainHedge`.
        loop.disconnect("hedge.shortfall")
        loop = loop.remove("hedge")

    # The control law, one dead time ahead.
    predictor = Predictor(
        design.A,
        reference.A_m,
        reference.B_m,
        loop["filter"].B,
        design.horizon,
        K_r=K_r,
        anti_windup=None if integrator is None else integrator.anti_windup,
        regressor=loop["regressor"].with_arguments(),
        indirect=is_indirect,
    )
    _add(loop, "predictor", predictor, phi=phi, r=command, theta=theta, u=sent)
    _rewire(loop, "predictor.phi_p", "controller.phi")
    _rewire(loop, "predictor.shortfall", "integrator.shortfall")

    # The control's way to the plant.
    if np.ptp(delay) > TOLERANCE * loop.dt:
        _add(loop, "alignment", Alignment(design.horizon - delay, np.zeros(m)), u=sent)
        sent = "alignment.y"
        _rewire(loop, sent, into_plant)
    _add(loop, "belief", DelayModel(delay, early=True), u=sent)
    _rewire(loop, "belief.u_late", *readers)

    # The learning, in the present.
    _add(loop, "late_command", LateCommand(design.horizon, np.zeros(commands)), u=command)
    _rewire(loop, "late_command.y", "reference.r", "integrator.r", "regressor.r")
    hedge = LawHedge(K_r, indirect=is_indirect)
    _add(loop, "hedge", hedge, u="belief.u_late", theta=theta, phi=phi, r="late_command.y")
    _rewire(loop, "hedge.h", "reference.shortfall")

    choices = choices_of(loop)
    choices["predictor"] = (
        f"the state is predicted {design.horizon:g} s ahead, so the designed response comes that much later; "
        "predictor=False turns it off"
    )
    if "alignment" in loop.blocks:
        choices["alignment"] = "holds the quicker inputs back, so that all act after the longest dead time"
    return loop


def _add(loop: Diagram, name: str, block: Block, **sources: str) -> None:
    """Add a block to the loop, and wire each of its inputs to the signal in `sources` under its name."""
    loop.add(name, block)
    for port in block.inputs:
        loop.connect(sources[port], f"{name}.{port}")


def _rewire(loop: Diagram, source: str, *targets: str) -> None:
    """Wire a signal to those of the inputs that the loop has, in place of any wire into them."""
    wired = {target for _, target in loop.wires}
    for target in targets:
        name, port = End.parse(target)
        if target in wired:
            loop.disconnect(target)
        if name in loop.blocks and port in loop[name].inputs:
            loop.connect(source, target)
