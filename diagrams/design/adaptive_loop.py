"""`adaptive_loop`, which designs a practical loop from a model and a command.

It discretises the model, and designs a reference model and nominal gains for it (`response.py`). From the
designed response it predicts how large each signal gets, and derives the tuner's scales and the other
defaults (`defaults.py`). `mrac` then wires the blocks. An argument that the user gives wins over a default.
"""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from hotloop.blocks import (
    Actuator,
    Bias,
    Block,
    HighOrderTuner,
    Kind,
    Observer,
    Plant,
    Sensor,
)
from hotloop.blocks.core.arguments import matrix, positive
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.construction import constructor_parameters, snapshot
from hotloop.blocks.core.declarations import is_linear_model, last_change, nominal_of, outputs_differ
from hotloop.blocks.core.names import suggestion
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.core.trims import from_trim, is_given_a_start
from hotloop.blocks.numerics.basis import Basis, basis_functions
from hotloop.blocks.numerics.systems import realisation
from hotloop.blocks.numerics.tuner_options import INPUT_GAIN

from ..network import ports_of_kind
from ..wiring import Diagram, TunerRecipe, choices_of, recipes_of
from . import defaults
from .choices import choices
from .dead_times import planned_dead_time
from .defaults import Sizes, command_values, ideal_sizes
from .measurements import States, described_states, with_model_output, with_unwrapping
from .mrac import mrac
from .operating_point import LoopPoint, plant_of_own_point
from .plants import model_and_plants
from .response import Design, designed_response
from .supervision import with_supervisor

Tuner = Block | Callable[[Array], Block]


class Remedies(TypedDict, total=False):
    """The arguments that `adaptive_loop` passes on to `mrac`."""

    actuator: Block | None
    hedging: bool
    sensor: Block | None
    disturbance: Block | None
    feedforward: bool
    duration: float | None
    smoothing: float | None
    input_gain: ArrayLike | None
    observer: Block | None
    hidden: Block | None
    B: ArrayLike
    K_r: ArrayLike


def adaptive_loop(
    model: Any,
    command: Block,
    *,
    dt: float,
    bandwidth: float | None = None,
    Q: ArrayLike | None = None,
    R: ArrayLike = 1,
    track: ArrayLike | None = None,
    measure: Literal["state", "output"] = "state",
    integral: bool = False,
    plant: Any = None,
    tuner: Tuner = HighOrderTuner,
    basis: Basis = (),
    scale: ArrayLike | None = None,
    continuous: bool | None = None,
    supervised: bool = False,
    predictor: bool | None = None,
    u_trim: ArrayLike | None = None,
    y_trim: ArrayLike | None = None,
    x_trim: ArrayLike | None = None,
    units: Mapping[str, str | Sequence[str]] | None = None,
    wrap: float | Sequence[float | None] | None = None,
    states: States | None = None,
    **arguments_of_mrac: Unpack[Remedies],
) -> Diagram:
    """Design and return a loop that tolerates delay, noise and a wrong gain. Print it to see its choices.

    Args:
        model: What you believe the plant is: a state-space system, a transfer function, a linear plant
            block, or a `Model`, whose delay the controller allows for.
        command: The source of the command, with a channel for each tracked output.
        dt: The sample time in seconds.
        bandwidth: In rad/s, for a reference model with Butterworth poles. With neither this nor Q, the
            model's slow modes are sped up a few times, with the least control.
        Q: The state cost of an LQR instead: a number, a diagonal or a matrix. Integrals come last.
        R: Its control cost.
        track: The matrix of the outputs that follow the command with unit gain, the model's C by default.
        measure: "state", or "output" to measure only C x and estimate the rest.
        integral: Whether to add the integral of the tracking error, with anti-windup.
        plant: The block or system to simulate as the true plant, the model by default. If it has a
            delay, that is the true one, and the model's is only believed. Otherwise the model's is simulated.
        tuner: A class or function that makes a tuner from Θ_0, such as `FixedGains`; or a tuner. With an
            observer, a `GradientTuner` or `HighOrderTuner` so made gets an `EModification`, unless it was
            given `modifications=`.
        basis: The basis functions that the controller knows.
        scale: The tuner's `scale`, by default from the peaks of the designed response. It may leave out u.
            The default is at least 0.3 for a radial basis. For an observer's estimate of a far faster mode,
            it is so large that the gain on that estimate hardly adapts.
        continuous: Whether the model is continuous-time. Needed only when the model or the plant doesn't say.
        supervised: Whether to add a `Supervisor`, and a bias to the basis, so that the loop doesn't drift.
            Use it for any loop that will be left running.
        predictor: Whether to control from the state that is predicted one dead time ahead. By default it is
            on for a `Fit`, and where the model's dead time would otherwise make an exact model overshoot its
            design by over 5 %. The dead time then limits the default bandwidth.
        u_trim: The control at the operating point, by default the model's. With an operating point, the
            command, the limits and every signal are in absolute units. A linear plant and the basis describe
            deviations from it, and any other plant is absolute.
        y_trim: The model's outputs at the operating point. By default the model's, or C x_trim.
        x_trim: Its state there. By default the model's, or the least state that gives y_trim.
        units: For plots, tables and C, such as {"y": "°C", "u": "%"}, by default the model's. The keys are
            "u", "y", "x" and "r". A list gives a unit for each element.
        wrap: The period of the tracked output, if it is an angle whose measurement wraps: 2π or 360. A list
            has a period or None for each measurement. The command is never wrapped.
        states: The states of a larger `plant` that the model describes, by index or label, in the
            model's order.
        arguments_of_mrac: Such as `actuator=` or `sensor=`. `smoothing=`, `input_gain=` and `observer=`
            replace what would be chosen, and None turns the first two off.
    """
    _check_arguments(measure, integral, supervised, tuner, arguments_of_mrac)
    dt = positive(dt, "dt")
    given_model, given_plant = model, plant
    model, nominal, plant = model_and_plants(model, plant, dt, continuous)
    plant = plant_of_own_point(given_plant, plant, dt)
    track = _tracked(model, nominal, track)
    C = track if nominal.C is None else nominal.C
    given = {"u_trim": u_trim, "y_trim": y_trim, "x_trim": x_trim, "units": units}
    point = LoopPoint.of(given_model, given, C, track, nominal.B.shape[1])
    rows = described_states(states, plant, len(nominal.A), dt)
    respond = partial(designed_response, nominal.A, nominal.B, track, dt, integral, bandwidth, Q, R)
    dead_time = planned_dead_time(model, plant, arguments_of_mrac, predictor, respond, track, dt)
    plant, design = dead_time.plant, dead_time.design

    options = _default_options(design, nominal, command, dt) | arguments_of_mrac
    if measure == "output" and options.get("observer") is None:
        speed = defaults.observer_bandwidth(design, len(C), len(track) if integral else 0, dt)
        options["observer"] = Observer(nominal.A, nominal.B, C, speed)
    is_observed = options.get("observer") is not None
    if is_observed and rows is not None:
        plant = with_model_output(plant, getattr(options["observer"], "C", C), rows)
    if not is_observed and rows is None and outputs_differ(plant, nominal):
        warnings.warn(
            f"the plant's C, {np.asarray(nominal_of(plant).C).tolist()}, differs from the model's, "
            f"{np.asarray(nominal.C).tolist()}. The loop steers the state, so the output won't follow the "
            "command. Give both the same states, or pass measure='output'",
            stacklevel=2,
        )
    basis = basis_functions(basis)
    if (is_observed or supervised) and not any(isinstance(function, Bias) for function in basis):
        basis = (*basis, Bias())  # to learn the observer's disturbance, or a steady load

    x0 = np.zeros(len(nominal.A)) if is_observed else _initial_state(plant, point.x.trim, rows, dt)
    steps = round((arguments_of_mrac.get("duration") or 10 * _usual_duration(design, command)) / dt)
    size = _command_size(command, point.r.trim, dt, steps)
    if (
        "duration" not in arguments_of_mrac
        and size.any()
        and not _command_size(command, point.r.trim, dt, steps // 10).any()
    ):
        warnings.warn(
            f"the command is {'at its trim' if point.r.trim.any() else 'zero'} throughout the default run of "
            f"{options['duration']:g} s. Pass duration=",
            stacklevel=2,
        )
    sizes = ideal_sizes(design, size, x0, basis, max(steps, 2))
    if (hidden := options.get("hidden")) is not None and hidden.arguments.get("scale") is None:
        options["hidden"] = hidden.with_arguments(scale=sizes.x[: len(x0)])

    recipe = _tuner_recipe(design, sizes, options, {**arguments_of_mrac, "scale": scale}, dt, supervised)
    tuner = recipe.built(tuner)
    options["smoothing"] = options["input_gain"] = None  # the tuner has them now

    options["actuator"] = dead_time.actuator
    integrate = track if integral else None
    wiring: dict[str, Any] = {"basis": basis, "integrate": integrate, "states": None if is_observed else rows}
    loop = mrac(plant, design.reference, tuner, command, dt=dt, **wiring, **options)
    if wrap is not None:
        loop = with_unwrapping(loop, wrap, track, point.measured(options.get("observer")).trim)
    is_output = nominal.C is not None and np.array_equal(track, nominal.C)
    if not is_output and not integral:  # so that `IAE` can find the tracked output
        loop = loop.replace("reference", loop["reference"].with_arguments(C=track))
    recipes_of(loop)["tuner"] = recipe
    loop = dead_time.wired(loop)
    weighting = defaults.weighting(design, track, sizes, is_observed)
    loop = loop.replace("filter", loop["filter"].with_arguments(weighting=weighting))
    choices_of(loop).update(choices(loop, design.how, realisation(model), track))
    loop = point.applied(loop, nominal, rows)
    return with_supervisor(loop) if supervised else loop


def _check_arguments(
    measure: str, integral: object, supervised: object, tuner: object, arguments_of_mrac: Remedies
) -> None:
    """Raise if an argument has the wrong type, or is one that `adaptive_loop` doesn't have."""
    if not isinstance(supervised, int | np.bool_):
        raise TypeError(f"supervised must be True or False, found {supervised!r}")
    if not isinstance(integral, int | np.bool_):
        raise TypeError(f"integral must be True or False, found {integral!r}; track= says which outputs")
    if not callable(tuner) and not isinstance(tuner, Block):
        raise TypeError(f"tuner must be such as GradientTuner or FixedGains, built or not, found {tuner!r}")
    if not isinstance(hidden := arguments_of_mrac.get("hidden"), Block | None):
        raise TypeError(f"hidden must be a block such as HiddenLayer(6), found {hidden!r}")
    if measure not in ("state", "output"):
        raise ValueError(f"measure must be 'state' or 'output', found {measure!r}")
    if unknown := sorted(set(arguments_of_mrac) - set(Remedies.__annotations__)):
        known = [*inspect.signature(adaptive_loop).parameters, *Remedies.__annotations__]
        advice = suggestion(unknown[0], known)
        for argument, block in (("actuator", Actuator), ("sensor", Sensor)):
            if unknown[0] in constructor_parameters(block):
                advice = f"pass {argument}={block.__name__}({unknown[0]}=...)"
        raise TypeError(f"adaptive_loop has no argument {unknown[0]!r}; {advice}")


def _default_options(design: Design, nominal: Plant, command: Block, dt: float) -> Remedies:
    last_step = command.last_step if isinstance(command, Block) else None
    return {
        "B": nominal.B,
        "K_r": design.K_r,
        "smoothing": defaults.smoothing(design, dt),
        "input_gain": INPUT_GAIN,
        "duration": last_step * dt if last_step else _usual_duration(design, command),
    }


def _usual_duration(design: Design, command: Block) -> float:
    return defaults.duration(design, last_change(command) if isinstance(command, Block) else 0)


def _tracked(model: Any, nominal: Plant, track: ArrayLike | None) -> Array:
    """Return the matrix of the outputs that follow the command: `track`, or by default the model's C."""
    n = len(nominal.A)
    if track is not None:
        return matrix(track, "track", None, n)
    if np.any(D := realisation(model).D):
        raise ValueError(
            f"the model must be strictly proper, found D = {np.asarray(D).tolist()}: its input reaches its "
            "output within a step. Pass track=, a matrix of the states to follow"
        )
    if nominal.C is None and n > 1:
        raise TypeError(
            f"the model has no C, so pass track=, such as {np.eye(1, n, dtype=int)[0].tolist()} for its "
            "first state"
        )
    return np.eye(1) if nominal.C is None else nominal.C


def _initial_state(plant: Block, trim: Array, rows: list[int] | None, dt: float) -> Array:
    """Return how far from the trim the plant starts, or zeros if that is unknown. Raise if the sizes differ.

    `rows` are the states that the model describes, or None for all. If the command stays at its trim, the
    expected sizes of the loop's signals come from this state alone.
    """
    plant, n = Diagram(dt).add("plant", plant), len(trim)
    ports = ports_of_kind(plant, "output", Kind.STATE)
    if not ports:
        return np.zeros(n)
    shape = plant.outputs[ports[0]].shape
    if rows is None and shape not in ((n,), None) and isinstance(shape[0], int):
        raise ValueError(
            f"the plant has {shape[0]} states and the model {n}, so the controller can't measure the "
            "model's. Pass measure='output', or name the model's among them with states="
        )
    x0 = np.asarray(plant.initial_state().get(ports[0], ()), float)
    x0 = x0[rows] if rows is not None and x0.size else x0
    starts_at_trim = is_linear_model(plant) and not is_given_a_start(plant)
    if x0.shape != (n,) or (starts_at_trim and trim.any()):
        return np.zeros(n)
    return from_trim(x0, trim)


def _command_size(command: Block, trim: Array, dt: float, steps: int) -> Array:
    """Return the command's peak distance from its trim, by channel. Raise unless it is a fitting source."""
    source = Diagram(dt).add("command", command)
    if source.inputs or not source.outputs:
        raise TypeError(f"command must be a source such as Step(1), found {command!r}")
    values = command_values(source, steps)
    if values.shape[1:] != trim.shape:
        raise ValueError(
            f"the command must have a channel for each of {len(trim)} tracked output(s), found "
            f"{values[0].size}"
        )
    return np.asarray(np.abs(from_trim(values, trim)).max(axis=0))


def _tuner_recipe(
    design: Design, sizes: Sizes, options: Remedies, given: Mapping[str, Any], dt: float, supervised: bool
) -> TunerRecipe:
    """Return how to build the loop's tuner. It starts from the nominal gains, scaled by the peaks of φ.

    `options` are all the arguments for `mrac`, and `given` are the arguments that the user passed.
    """
    is_observed = options.get("observer") is not None
    phi = _regressor_sizes(sizes._replace(x=defaults.state_scale(design, sizes, dt, is_observed)), options)
    m, n = design.K.shape
    chosen = {"scale": phi, "smoothing": options["smoothing"], "input_gain": options["input_gain"]}
    return TunerRecipe(
        np.hstack([design.K, np.zeros((m, len(phi) - n))]),
        forced={name: snapshot(given[name]) for name in chosen if given.get(name) is not None},
        defaults={name: snapshot(value) for name, value in chosen.items() if value is not None},
        control_scale=defaults.control_scale(sizes, is_observed),
        leak=defaults.leak(sizes) if is_observed and not supervised else None,  # a supervisor brings its own
    )


def _regressor_sizes(sizes: Sizes, options: Remedies) -> Array:
    """Return the expected peak of each element of φ."""
    parts = [sizes.x, sizes.f]
    if options.get("feedforward"):
        parts.append(sizes.r)
    if (hidden := options.get("hidden")) is not None:
        parts.append(np.ones(hidden.units))
    return np.concatenate(parts)
