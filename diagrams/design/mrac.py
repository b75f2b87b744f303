"""`mrac`, which builds the standard loop: the paper's Algorithm 1, with the options that a real plant needs.

It first adds the blocks under fixed names. Three functions then wire the control, the measurement and the
adaptation, each among whichever of those blocks are present.
"""

import numpy as np

from hotloop.blocks import (
    Block,
    Controller,
    GainHedge,
    IntegralAction,
    Kind,
    PredictionErrorFilter,
    Regressor,
    Select,
    TrackingError,
    TunerBlock,
)
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.numerics.basis import Basis, basis_functions, evaluate_basis

from ..network import WiringError, ports_of_kind
from ..wiring import Diagram, with_options
from .design_warnings import warn_of_likely_mistakes
from .measurements import States, state_indices
from .nominal_model import NominalModel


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
    states: States | None = None,
) -> Diagram:
    """Wire and return a model-reference adaptive loop. With no options it is the paper's.

    A block that is passed in gets the name of its argument. The other blocks are named controller, regressor,
    error and filter, and, where they are needed, integrator and hedge.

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
        states: The states of a larger plant to measure and adapt on, by index or label, in the order of the
            reference model's. It can't go with an observer.
    """
    loop = Diagram(dt, duration=duration)
    loop.add("command", command)
    if disturbance is not None:
        plant = _with_disturbance(plant)
    if observer is not None:
        plant = _with_output(plant, observer)
    plant = loop.add("plant", plant)
    rows = None if states is None else state_indices(states, plant)
    if rows is not None:
        if observer is not None:
            raise WiringError("states= can't go with an observer, which measures the plant's output y")
        labels = plant.outputs[ports_of_kind(plant, "output", Kind.STATE)[0]].labels
        loop.add("states", Select(rows, labels=[labels[row] for row in rows if labels]))
    known = NominalModel.of(plant, reference, B, observer, integrate, dt, rows)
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

    _wire_control(loop, hedged)
    _wire_measurement(loop)
    try:
        _wire_adaptation(loop)
        loop.check()
    except ValueError:
        _require_fitting_estimate(loop, known)
        raise
    warn_of_likely_mistakes(loop, B_was_given=B is not None, hedging=hedging)
    return loop


def regressor_parts(
    n: int, integrals: int, basis: Basis, commands: int, hidden: Block | None
) -> dict[str, int]:
    """Return how many columns of Θ each part of φ needs. `commands` is zero without feedforward."""
    counts = {"state(s)": n, "integral(s)": integrals}
    if functions := basis_functions(basis):
        with np.errstate(all="ignore"):
            counts["basis value(s)"] = len(evaluate_basis(functions, np.ones(n)))
    counts |= {"command(s)": commands, "hidden unit(s)": 0 if hidden is None else hidden.units}
    return {what: count for what, count in counts.items() if count}


def _require_fitting_estimate(loop: Diagram, known: NominalModel) -> None:
    """Raise a clear error if theta0 has the wrong shape, which is the usual reason why wiring fails."""
    tuner, regressor, (size, m) = loop["tuner"], loop["regressor"], known.B.shape
    commands = loop["reference"].B_m.shape[1] if "r" in regressor.inputs else 0
    try:
        counts = regressor_parts(
            size - known.integrals, known.integrals, regressor.basis, commands, loop.blocks.get("hidden")
        )
    except ValueError:
        return  # The basis is at fault, and the original error says so.
    wanted = (m, sum(counts.values()))
    if isinstance(tuner, TunerBlock) and tuner.theta0.shape != wanted:
        columns = " + ".join(f"{count} {what}" for what, count in counts.items())
        raise WiringError(
            f"the tuner's theta0 must be {shape_text(wanted)}, for {m} control(s) and {columns}, found "
            f"{shape_text(tuner.theta0.shape)}"
        ) from None


def _with_disturbance(plant: Block) -> Block:
    """Return the plant if it has an input d, or else a copy in which d enters as the control does."""
    if isinstance(plant, Block):
        if "d" in plant.inputs:
            return plant
        if inner := _inner_plants(plant):
            return plant.with_arguments(**{name: _with_disturbance(each) for name, each in inner.items()})
        if "B_d" in plant.arguments:
            return declarations_of(plant).with_tied_arguments(B_d="B")
    raise WiringError("disturbance= needs a plant with an input d, such as one with B_d=")


def _with_output(plant: Block, observer: Block) -> Block:
    """Return the plant, or a copy of it, that has an output for the observer to read.

    A plant that exposes only its state is copied and given the observer's C matrix. Raise WiringError if it
    can't take that matrix. Any other plant is returned unchanged.
    """
    states = ports_of_kind(plant, "output", Kind.STATE)
    if not states or ports_of_kind(plant, "output", Kind.OUTPUT):
        return plant
    if inner := _inner_plants(plant):
        return plant.with_arguments(**{name: _with_output(each, observer) for name, each in inner.items()})
    if "C" not in plant.arguments or plant.shape_of(states[0]) != observer.C.shape[1:]:
        raise WiringError(
            f"an observer needs a plant with an output: give {type(plant).__name__} a C=, or a port of "
            "Kind.OUTPUT"
        )
    return plant.with_arguments(C=observer.C)


def _inner_plants(plant: Block) -> dict[str, Block]:
    """Return the blocks among a plant's arguments, such as the plant that it wraps, by argument name."""
    return {name: value for name, value in plant.arguments.items() if isinstance(value, Block)}


def _wire_control(loop: Diagram, hedged: bool) -> None:
    """Wire the command, the control's path to the plant, and the shortfall that hedges."""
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


def _wire_measurement(loop: Diagram) -> None:
    """Wire the plant, through any sensor and observer, to the regressor and the prediction error filter."""
    measured = loop["plant"]
    if "observer" in loop.blocks and (outputs := ports_of_kind(measured, "output", Kind.OUTPUT)):
        measured = measured[outputs[0]]
    if "states" in loop.blocks:
        measured = measured[ports_of_kind(measured, "output", Kind.STATE)[0]] >> loop["states"]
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


def _wire_adaptation(loop: Diagram) -> None:
    """Wire the prediction error and the regressor to the tuner, and the estimates to their users."""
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
