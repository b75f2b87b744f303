"""The standard loop: the paper's Algorithm 1, and the remedies that a real plant needs."""

from typing import Any

import numpy as np

from hotloop.blocks import (
    Block,
    Controller,
    GainHedge,
    IntegralAction,
    Kind,
    PredictionErrorFilter,
    Regressor,
    TrackingError,
    TunerBlock,
)
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.numerics.basis import Basis, basis_functions, evaluate_basis
from hotloop.blocks.tuner import options_of

from ..wiring.diagram import Diagram
from ..wiring.wires import WiringError, ports_of_kind
from .design_warnings import warn_of_slips
from .nominal_model import Knowledge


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
    smoothing: float | None = None,
    input_gain: ArrayLike | None = None,
    observer: Block | None = None,
    integrate: ArrayLike | None = None,
    hidden: Block | None = None,
) -> Diagram:
    """Wire a model-reference adaptive loop. With no options it is the paper's.

    Each block has its argument's name. The others are controller, regressor, error and filter, and where
    they are needed integrator and hedge.

    Args:
        plant: A block from control to state.
        reference: The reference model, which has `A_m` and `B_m`.
        tuner: A block from regressor and prediction error to parameters.
        command: The source of the command.
        basis: The basis functions that the controller knows. The plant's may differ.
        B: The discrete input matrix that the controller knows, by default the observer's or the plant's.
        K_r: The feedforward gain, by default the least-squares solution of B K_r = B_m − B_r.
        dt: The sample time in seconds.
        actuator: A block between controller and plant, such as `Actuator`.
        hedging: Whether the actuator's shortfall drives the reference model, and unwinds an integral.
        sensor: A block after the plant, such as `Sensor`.
        disturbance: A source for the plant's input `d`. Without a `B_d`, it adds to the control.
        feedforward: Put the command in the regressor, so that Θ's last columns correct K_r.
        duration: How many seconds a run lasts, unless told otherwise.
        smoothing: The tuner learns from signals low-passed with this time constant, in seconds. The loop
            then stands a delay of about that long.
        input_gain: (low, high), the bounds of the true input gain as a multiple of B. It is then estimated.
        observer: An `Observer`, to measure only the plant's output `y`.
        integrate: A matrix C, to append ∫(C x − r) to the measured state. The reference model and Θ_0 are
            then for `augment_integral(A, B, C, dt=dt)`, and the plant stays as it is.
        hidden: A `HiddenLayer`, whose units are the last columns of Θ_0.
    """
    loop = Diagram(dt, duration=duration)
    loop.add("command", command)
    if disturbance is not None:
        plant = with_disturbance(plant)
    if observer is not None:
        plant = with_output(plant, observer)
    plant = loop.add("plant", plant)
    known = Knowledge.of(plant, reference, B, observer, integrate, dt)
    hedged = hedging and actuator is not None and bool(ports_of_kind(actuator, "output", Kind.SHORTFALL))
    if hedged and not ports_of_kind(reference, "input", Kind.SHORTFALL):
        reference = reference.with_arguments(B_h=known.hedge(dt))
    tuner = with_options(tuner, smoothing=smoothing, input_gain=input_gain)
    indirect = isinstance(tuner, TunerBlock) and "u" in tuner.inputs

    reference = loop.add("reference", reference)
    K_r = known.feedforward_gain(plant, reference) if K_r is None else K_r
    loop.add("controller", Controller(K_r, indirect=True) if indirect else Controller(K_r))
    regressor = Regressor(basis, feedforward=feedforward)
    if known.integrals:
        regressor = regressor.with_arguments(integrals=known.integrals)
    loop.add("regressor", regressor)
    loop.add("error", TrackingError())
    loop.add("filter", PredictionErrorFilter(known.A_m, known.B))
    loop.add("tuner", tuner)
    optional = {"disturbance": disturbance, "actuator": actuator, "sensor": sensor, "observer": observer}
    for name, block in (optional | {"hidden": hidden}).items():
        if block is not None:
            loop.add(name, block)
    if known.C is not None:
        unwinding = reference.B_h[-known.integrals :] if hedged else None
        loop.add("integrator", IntegralAction(known.C, anti_windup=unwinding))
    if hedged and indirect:
        loop.add("hedge", GainHedge())

    wire_control(loop, hedged)
    wire_measurement(loop)
    try:
        wire_adaptation(loop)
        loop.check()
    except ValueError:
        _require_fitting_estimate(loop, known)
        raise
    warn_of_slips(loop, B_was_given=B is not None, hedging=hedging)
    return loop


def with_options(tuner: Block, **options: Any) -> Block:
    """A tuner with those of `scale`, `smoothing` and `input_gain` that aren't None."""
    if not (given := {name: value for name, value in options.items() if value is not None}):
        return tuner
    if not isinstance(tuner, TunerBlock):
        raise TypeError(f"{' and '.join(given)}= need a tuner that is a TunerBlock, found {tuner!r}")
    tuner = tuner.with_arguments(**given)
    if hidden := [name for name in given if name not in options_of(tuner).used()]:
        raise TypeError(
            f"{type(tuner).__name__} has an argument {hidden[0]!r} of its own, which hides the option of "
            "that name. Rename it, or hand it on to super().__init__"
        )
    return tuner


def regressor_parts(
    n: int, integrals: int, basis: Basis, commands: int, hidden: Block | None
) -> dict[str, int]:
    """How many columns of Θ each part of φ needs. `commands` is zero without feedforward."""
    counts = {"state(s)": n, "integral(s)": integrals}
    if functions := basis_functions(basis):
        with np.errstate(all="ignore"):
            counts["basis value(s)"] = len(evaluate_basis(functions, np.ones(n)))
    counts |= {"command(s)": commands, "hidden unit(s)": 0 if hidden is None else hidden.units}
    return {what: count for what, count in counts.items() if count}


def _require_fitting_estimate(loop: Diagram, known: Knowledge) -> None:
    """The usual cause of a misfit, in the user's terms."""
    tuner, regressor, (size, m) = loop["tuner"], loop["regressor"], known.B.shape
    commands = loop["reference"].B_m.shape[1] if "r" in regressor.inputs else 0
    try:
        counts = regressor_parts(
            size - known.integrals, known.integrals, regressor.basis, commands, loop.blocks.get("hidden")
        )
    except ValueError:
        return  # the basis is at fault, and has said so
    if isinstance(tuner, TunerBlock) and tuner.theta0.shape != (wanted := (m, sum(counts.values()))):
        columns = " + ".join(f"{count} {what}" for what, count in counts.items())
        raise WiringError(
            f"the tuner's theta0 must be {shape_text(wanted)}, for {m} control(s) and {columns}, found "
            f"{shape_text(tuner.theta0.shape)}"
        ) from None


def with_disturbance(plant: Block) -> Block:
    """A plant with the input d."""
    if isinstance(plant, Block):
        if "d" in plant.inputs:
            return plant
        if inner := _inner_plants(plant):
            return plant.with_arguments(**{name: with_disturbance(each) for name, each in inner.items()})
        if "B_d" in plant.arguments:
            return declarations_of(plant).with_tied_arguments(B_d="B")
    raise WiringError("disturbance= needs a plant with an input d, such as one with B_d=")


def with_output(plant: Block, observer: Block) -> Block:
    """A plant that has a state but no output gives the observer's C x."""
    states = ports_of_kind(plant, "output", Kind.STATE)
    if not states or ports_of_kind(plant, "output", Kind.OUTPUT):
        return plant
    if inner := _inner_plants(plant):
        return plant.with_arguments(**{name: with_output(each, observer) for name, each in inner.items()})
    if "C" not in plant.arguments or plant.shape_of(states[0]) != observer.C.shape[1:]:
        raise WiringError(
            f"an observer needs a plant with an output: give {type(plant).__name__} a C=, or a port of "
            "Kind.OUTPUT"
        )
    return plant.with_arguments(C=observer.C)


def _inner_plants(plant: Block) -> dict[str, Block]:
    return {name: value for name, value in plant.arguments.items() if isinstance(value, Block)}


def wire_control(loop: Diagram, hedged: bool) -> None:
    """From the command to the plant, and the shortfall back to what it hedges."""
    for name in ("reference", "controller", "plant", "regressor", "integrator"):
        for port in ports_of_kind(loop.blocks.get(name), "input", Kind.COMMAND):
            loop["command"] >> loop[name][port]
    plant, applied = loop["plant"], loop["controller"]
    if "disturbance" in loop.blocks:
        loop["disturbance"] >> plant.d
    if "actuator" in loop.blocks:
        applied = applied >> loop["actuator"]
    applied >> plant[next(iter(ports_of_kind(plant, "input", Kind.CONTROL)), 0)]
    for name in ("observer", "tuner"):
        for port in ports_of_kind(loop.blocks.get(name), "input", Kind.CONTROL):
            applied >> loop[name][port]
    if hedged:
        shortfall = applied >> loop["hedge"] if "hedge" in loop.blocks else applied
        shortfall >> loop["reference"]
        if "integrator" in loop.blocks:
            shortfall >> loop["integrator"].shortfall


def wire_measurement(loop: Diagram) -> None:
    """From the plant to the regressor and the prediction error."""
    measured = loop["plant"]
    if "observer" in loop.blocks and (outputs := ports_of_kind(measured, "output", Kind.OUTPUT)):
        measured = measured[outputs[0]]
    if "sensor" in loop.blocks:
        measured = measured >> loop["sensor"]
    if "observer" in loop.blocks:
        measured = measured >> loop["observer"][0]
    if "hidden" in loop.blocks:
        measured >> loop["hidden"].x
    if "integrator" in loop.blocks:
        measured = measured >> loop["integrator"].x
    loop["reference"] >> loop["error"].x_m
    measured >> loop["error"].x >> loop["filter"]
    measured >> loop["regressor"].x


def wire_adaptation(loop: Diagram) -> None:
    """Through the tuner to the controller."""
    tuner, regressor = loop["tuner"], loop["regressor"]
    loop["filter"] >> tuner >> loop["controller"]
    if "hidden" in loop.blocks:
        regressor = regressor >> loop["hidden"]
        loop["filter"] >> regressor
        tuner >> regressor
    if "hedge" in loop.blocks:
        tuner >> loop["hedge"]
    regressor >> loop["controller"]
    regressor >> tuner
