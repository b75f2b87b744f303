"""Putting a `Supervisor` between the tuner and the controller of the standard loop."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from hotloop.blocks import Bias, Block, Supervisor, TunerBlock
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.hedge import Detour
from hotloop.blocks.predictor import predicts
from hotloop.blocks.tuner import options_of

from ..network import copies_of_observer, copies_of_tuner, fitted_tuner, is_supervisor
from ..wiring import (
    Diagram,
    SupervisorScales,
    TunerRecipe,
    choices_of,
    controller_at_signals,
    flat_view,
    network_of,
    recipes_of,
    signals_at,
    with_blocks,
)
from . import defaults
from .choices import tuner_choices
from .mrac import regressor_parts

_NEEDED = ("reference", "regressor", "error", "filter", "tuner")
_SMALL_BASIS = 4  # So many features are learnt at the usual speed. A larger basis shares their variance.
_MOST_RAISED = 8  # The scale of a feature rises by at most this factor, so that a huge basis still learns.


def with_supervisor(loop: Diagram) -> Diagram:
    """Return a copy of a loop from `adaptive_loop`, with a supervisor added and a `Bias` in its basis.

    The supervisor takes its scales from the tuner's. A loop that has one already comes back as it is.
    """
    if any(is_supervisor(block) for block in flat_view(loop).blocks.values()):
        return loop
    if missing := [name for name in _NEEDED if name not in loop.blocks]:
        raise ValueError(
            f"only a loop from adaptive_loop can be supervised, found one with no {missing[0]!r}"
        )
    is_predicted = predicts(loop.blocks.get("predictor"))
    if is_predicted:
        loop = _with_less_smoothing(loop)
    *_, smoothing = _tuner_scales(loop["tuner"])
    if smoothing < loop.dt:
        raise ValueError(
            f"a supervised loop needs smoothing of at least dt = {loop.dt:g} s, found {smoothing:g} s"
        )
    loop = _with_bias(loop)

    tuner, observer = loop["tuner"], loop.blocks.get("observer")
    copies = copies_of_tuner(tuner) | copies_of_observer(observer, loop["filter"])
    copies = {name: value for name, value in copies.items() if value is not None}
    if is_predicted:
        copies["predicted"] = True
    bias = _bias_index(loop)
    factors = _feature_factors(tuner.theta0.shape[1], len(loop["reference"].A_m), bias)
    scales = SupervisorScales(factors, defaults.CONTROL_SCALES[observer is not None])
    supervisor = Supervisor(**scales.arguments(tuner), bias=bias, **copies)

    # The recipe is taken before the tuner gets the supervisor's leak, which `replace` adds to any tuner.
    recipe = recipes_of(loop).get("tuner") or TunerRecipe.like(tuner)
    loop = loop.replace("tuner", fitted_tuner(tuner, supervisor.at_sample_time(loop.dt)))
    recipes_of(loop)["tuner"] = replace(recipe, supervisor=scales)
    loop.add("supervisor", supervisor)
    _wire(loop)
    signals = signals_at(network_of(loop), "supervisor")
    loop = with_blocks(loop, {"supervisor": controller_at_signals(loop["supervisor"], signals)})
    loop.check()
    choices = choices_of(loop)
    choices.pop("controller", None)  # the warning that it is unsupervised
    choices["tuner"] = tuner_choices(loop["tuner"])
    choices["supervisor"] = f"time_scale={smoothing:g} s, and a bias in the basis"
    return loop


def _with_less_smoothing(loop: Diagram) -> Diagram:
    """Return a copy of a loop with a predictor that has a supervised loop's default smoothing.

    Return the loop itself if the user chose its smoothing.
    """
    recipe, tuner = recipes_of(loop).get("tuner"), loop["tuner"]
    *_, present = _tuner_scales(tuner)
    if recipe is None or "smoothing" in recipe.forced or recipe.defaults.get("smoothing") != present:
        return loop
    less = defaults.supervised_smoothing(present, loop["reference"].A_m, loop["predictor"].delay, loop.dt)
    return loop.replace("tuner", tuner.with_arguments(smoothing=less))


def _wire(loop: Diagram) -> None:
    """Wire the new supervisor between the tuner and every block that took the tuner's estimates, in place.

    The supervisor gets the tuner's inputs too. The tuner then learns only from the part of the prediction
    error that the supervisor can't explain. With a predictor, a `Detour` is added for the supervisor.
    """
    for source, target in loop.wires:
        if source == "tuner.theta":
            loop.disconnect(target)
            loop.connect("supervisor.theta", target)
        elif target in ("tuner.phi", "tuner.eps", "tuner.u"):
            loop.connect(source, target.replace("tuner", "supervisor"))
    loop.disconnect("tuner.eps")
    loop.connect("supervisor.unexplained", "tuner.eps")
    loop.connect("tuner.theta", "supervisor.proposal")
    loop.connect("error.e", "supervisor.e")
    if "detour" in loop["supervisor"].inputs:
        loop.add("detour", Detour(loop["reference"].A_m, loop["reference"].B_h))
        loop.connect("hedge.h", "detour.h")
        loop.connect("predictor.shortfall", "detour.expected")
        loop.connect("detour.y", "supervisor.detour")
        loop.connect("belief.u_early", "supervisor.u_early")


def _tuner_scales(tuner: Block) -> tuple[Array, Array, float]:
    """Return a tuner's scales for φ and for u, and its smoothing."""
    if not isinstance(tuner, TunerBlock):
        raise TypeError(f"a supervised loop needs a tuner that is a TunerBlock, found {tuner!r}")
    options = options_of(tuner)
    if options.scale is None or not options.smoothing or options.input_gain is None:
        missing = [name for name, value in vars(options).items() if not np.any(value)]
        raise ValueError(
            f"a supervised loop needs a tuner with {' and '.join(missing)}, found none. Build the loop with "
            f"adaptive_loop, and leave {missing[-1]}= at its default"
        )
    m, q = tuner.theta0.shape
    scale = np.resize(options.scale, q + m)  # which may be one number for all
    return scale[:q], scale[q:], options.smoothing


def _feature_factors(size: int, states: int, bias: int) -> Array:
    """Return a factor on the scale of each element of φ. It exceeds 1 for the features of a large basis.

    The features are the elements after the first `states`, except the one at the index `bias`.

    If the loop repeats one motion, a large basis can mimic a wrong input gain. But no function of the state
    jumps when the control does. The supervisor's estimator would mistake those unexplained jumps for a lag,
    and would stop trusting its estimates.
    """
    is_feature = (np.arange(size) >= states) & (np.arange(size) != bias)
    factor = np.clip(np.sqrt(is_feature.sum() / _SMALL_BASIS), 1, _MOST_RAISED)
    return np.where(is_feature, factor, 1.0)


def _with_bias(loop: Diagram) -> Diagram:
    """Return the loop if its basis has a `Bias`, or else a copy with one, and a column for it in Θ_0."""
    regressor, tuner = loop["regressor"], loop["tuner"]
    if any(isinstance(function, Bias) for function in regressor.basis):
        return loop
    index = _bias_index(loop)
    scale = np.insert(np.concatenate(_tuner_scales(tuner)[:2]), index, 1.0)
    tuner = tuner.with_arguments(theta0=np.insert(tuner.theta0, index, 0.0, axis=1), scale=scale)
    return loop.replace("tuner", tuner, regressor=regressor.with_arguments(basis=(*regressor.basis, Bias())))


def _bias_index(loop: Diagram) -> int:
    """Return the index in φ of the first `Bias`, or the index that one appended to the basis would get."""
    regressor, states = loop["regressor"], len(loop["reference"].A_m)
    integrals = regressor.arguments["integrals"] or 0
    before = tuple(takewhile(lambda function: not isinstance(function, Bias), regressor.basis))
    return sum(regressor_parts(states - integrals, integrals, before, commands=0, hidden=None).values())
