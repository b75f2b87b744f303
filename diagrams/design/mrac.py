"""The standard loop: the paper's Algorithm 1."""

from typing import Any

import numpy as np

from hotloop.blocks import Block, Controller, Kind, PredictionErrorFilter, Regressor, TrackingError
from hotloop.blocks.core.arguments import matrix
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.declarations import nominal_of
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.basis import Basis, evaluate_basis

from ..wiring.diagram import Diagram
from ..wiring.wires import WiringError


def mrac(
    plant: Block,
    reference: Block,
    tuner: Block,
    command: Block,
    *,
    basis: Basis = (),
    B: ArrayLike | None = None,
    K_r: ArrayLike | None = None,
    dt: float,
    actuator: Block | None = None,
    hedging: bool = True,
    sensor: Block | None = None,
    disturbance: Block | None = None,
    feedforward: bool = False,
    duration: float | None = None,
) -> Diagram:
    """Wire a model-reference adaptive loop.

    Each block has its argument's name. The others are controller, regressor, error and filter.

    Args:
        plant: A block from control to state.
        reference: The reference model, which has `A_m` and `B_m`.
        tuner: A block from regressor and prediction error to parameters.
        command: The source of the command.
        basis: The basis functions that the controller knows. The plant's may differ.
        B: The discrete input matrix that the controller knows, the plant's by default.
        K_r: The feedforward gain, by default the least-squares solution of B K_r = B_m − B_r.
        dt: The sample time in seconds.
        actuator: A block between controller and plant, such as `Actuator`.
        hedging: Whether the actuator's shortfall drives the reference model.
        sensor: A block after the plant, such as `Sensor`.
        disturbance: A source for the plant's input `d`. Without a `B_d`, it adds to the control.
        feedforward: Put the command in the regressor, so that Θ's last columns correct K_r.
        duration: How many seconds a run lasts, unless told otherwise.
    """
    loop = Diagram(dt, duration=duration)
    command = loop.add("command", command)
    plant = loop.add("plant", plant if disturbance is None else _disturbed(plant))
    model = nominal_of(plant)
    A_m = _known(reference, "reference", "A_m", "use a ReferenceModel")
    B = _known(model, "plant", "B", "pass B=") if B is None else B
    B = matrix(B, "B, to suit the reference model,", len(A_m))
    hedged = hedging and actuator is not None and _ports_of(actuator, "outputs", Kind.SHORTFALL)
    if hedged and not _ports_of(reference, "inputs", Kind.SHORTFALL):
        reference = reference.with_arguments(B_h=B)
    reference = loop.add("reference", reference)
    controller = loop.add(
        "controller", Controller(_feedforward_gain(model, reference, B) if K_r is None else K_r)
    )
    regressor = loop.add("regressor", Regressor(basis, feedforward=feedforward))
    error = loop.add("error", TrackingError())
    filter_ = loop.add("filter", PredictionErrorFilter(A_m, B))
    tuner = loop.add("tuner", tuner)

    for block in (reference, controller, plant, regressor):
        for port in _ports_of(block, "inputs", Kind.COMMAND):
            command >> block[port]
    if disturbance is not None:
        loop.add("disturbance", disturbance) >> plant.d
    applied = controller if actuator is None else controller >> loop.add("actuator", actuator)
    applied >> plant[next(iter(_ports_of(plant, "inputs", Kind.CONTROL)), 0)]
    if hedged:
        applied >> reference
    measured = plant if sensor is None else plant >> loop.add("sensor", sensor)
    reference >> error.x_m
    measured >> error.x >> filter_
    measured >> regressor.x
    try:
        filter_ >> tuner >> controller
        regressor >> controller
        regressor >> tuner
        loop.check()
    except WiringError:
        _require_fitting_estimate(tuner, regressor, reference, B)
        raise
    return loop


def regressor_parts(regressor: Block, reference: Block, n: int) -> dict[str, int]:
    """How many columns of Θ each part of φ needs."""
    counts = {"state(s)": n}
    if regressor.basis:
        with np.errstate(all="ignore"):
            counts["basis value(s)"] = len(evaluate_basis(regressor.basis, np.ones(n)))
    if "r" in regressor.inputs:
        counts["command(s)"] = reference.B_m.shape[1]
    return counts


def _require_fitting_estimate(tuner: Block, regressor: Block, reference: Block, B: Array) -> None:
    """The usual cause of a misfit, in the user's terms."""
    n, m = B.shape
    counts = regressor_parts(regressor, reference, n)
    wanted = (m, sum(counts.values()))
    if (found := np.shape(getattr(tuner, "theta0", np.empty(wanted)))) != wanted:
        columns = " + ".join(f"{count} {what}" for what, count in counts.items())
        raise WiringError(
            f"the tuner's theta0 must be {shape_text(wanted)}, for {m} control(s) and {columns}, found "
            f"{shape_text(found)}"
        ) from None


def _ports_of(block: Block, side: str, kind: Kind) -> list[str]:
    return [name for name, port in getattr(block, side, {}).items() if port.kind is kind]


def _known(block: Block, role: str, name: str, advice: str) -> Any:
    if (value := getattr(block, name, None)) is None:
        raise TypeError(f"mrac needs the matrix {name}, which the {role}, {block!r}, doesn't have; {advice}")
    return value


def _disturbed(plant: Block) -> Block:
    if "d" in getattr(plant, "inputs", {}):
        return plant
    arguments = getattr(plant, "arguments", {})
    if inner := {name: _disturbed(value) for name, value in arguments.items() if isinstance(value, Block)}:
        return plant.with_arguments(**inner)
    if "B_d" not in arguments:
        raise WiringError("disturbance= needs a plant with an input d, such as one with B_d=")
    return plant._tied({"B_d": "B"})


def _feedforward_gain(plant: Block, reference: Block, B: Array) -> Array | None:
    B_m = _known(reference, "reference", "B_m", "pass K_r=")
    B_r = getattr(plant, "B_r", None)
    if B_r is None and _ports_of(plant, "inputs", Kind.COMMAND):
        raise TypeError("the plant takes the command but has no B_r to say how; pass K_r=, often zero")
    if B_r is not None and np.shape(B_r) != B_m.shape:
        raise WiringError(f"the plant's B_r must have the shape {B_m.shape} of B_m, found {np.shape(B_r)}")
    remainder = B_m if B_r is None else B_m - B_r
    if np.array_equal(remainder, B):
        return None
    if np.linalg.norm(remainder) <= 1e-12 * np.linalg.norm(B_m):
        remainder = np.zeros_like(B_m)
    return np.asarray(np.linalg.lstsq(B, remainder)[0], float)
