"""Measuring a loop's dead time and input gain, and its tuner's gain margin, by stepping blocks on their own.

The stability proof assumes that a change in the control shows in the next prediction error, with unit gain.
To test that, the blocks from the control to the filter are stepped on their own, with their other inputs at
their trims. One run has the control there too, and one more for each channel has a small step in it. The
first difference in the prediction error gives the dead time and the gain.
"""

import copy
import math
from itertools import repeat
from typing import NamedTuple

import numpy as np

from hotloop.blocks import Kind, TunerBlock
from hotloop.blocks.core.equations import Equations
from hotloop.blocks.core.placement import placement_of, update_placement
from hotloop.blocks.core.ports import trim_of
from hotloop.blocks.core.symbolic import Array, as_signal
from hotloop.blocks.core.timing import TOLERANCE
from hotloop.blocks.delay_model import believed_steps
from hotloop.blocks.tuner import options_of

from .loops import AdaptiveLoop
from .network import Evaluator, Network
from .roles import gives_estimates
from .wires import owner_of, ports_of_kind

_LONGEST_DEAD_TIME = 200  # steps


class ControlResponse(NamedTuple):
    """How the prediction error responds to the control. The paper assumes no dead time and gain I."""

    dead_time: int  # in steps of the filter
    gain: Array  # of the first response, as a multiple of the B that the filter knows


def response_to_control(loop: AdaptiveLoop, k: int = 0) -> ControlResponse | None:
    """Return the dead time and gain from the control to the prediction error, for a step at step k.

    The blocks start from their initial states. Return None if the response can't be measured, or if the
    control has no effect. A dead time that the controller has a model of isn't counted.
    """
    network, path, eps = loop.network, loop.control_path, loop.prediction_error
    if path is None or eps is None:
        return None
    estimators = [name for name, block in network.blocks.items() if gives_estimates(block)]
    # A model of the dead time is bypassed, since its shortfall would show in the prediction error at once.
    controls, known = [path.believed], 0
    for name, block in network.blocks.items():
        steps = believed_steps(block)
        if steps is not None and path.believed in network.sources[name].values():
            controls += [f"{name}.{port}" for port in ports_of_kind(block, "output", Kind.CONTROL)]
            known = math.ceil(steps.min() * block.dt / loop.dt - TOLERANCE)
    stepped = set(network.upstream([owner_of(eps)], stop_at=[*map(owner_of, controls), *estimators]))
    if any(block.continuous for name, block in network.stock_blocks().items() if name in stepped):
        return None
    try:
        response = _first_response(network.without(network.blocks.keys() - stepped), controls, eps, k)
    except (ArithmeticError, ValueError, LookupError, Warning):  # such as a table that ends before step k
        return None
    return None if response is None else response._replace(dead_time=max(response.dead_time - known, 0))


def _first_response(open_loop: Network, controls: list[str], eps: str, first: int) -> ControlResponse | None:
    """Return the first response of the signal `eps` to a step in all of `controls`, or None.

    `open_loop` holds only the blocks between the two. They are stepped from step `first`.
    """
    sources = {source for name in open_loop.blocks for source in open_loop.sources[name].values()}
    outside = [source for source in sources if owner_of(source) not in open_loop.blocks]
    at_rest = {signal: as_signal(trim_of(open_loop.signals[signal])) for signal in outside}
    size = 1e-3  # small, so that no limit acts
    nudges = [np.zeros(open_loop.shape(controls[0])), *(size * np.eye(open_loop.shape(controls[0])[0]))]
    every = placement_of(open_loop.blocks[owner_of(eps)]).every
    first -= first % math.lcm(*(placement_of(block).every for block in open_loop.blocks.values()))
    trim = trim_of(open_loop.signals[controls[0]])
    inputs = [at_rest | dict.fromkeys(controls, as_signal(trim + nudge)) for nudge in nudges]
    runs = [Evaluator(open_loop.copy()).steps(repeat(given), first) for given in inputs]
    with np.errstate(all="ignore"):
        for step in range(_LONGEST_DEAD_TIME * min(every, 10)):
            errors = [next(run).signals[eps] for run in runs]
            gain = (np.array(errors[1:]) - errors[0]).T / size
            if not np.isfinite(gain).all():
                break
            if gain.any():
                return ControlResponse(max(step // every - 1, 0), gain)
    return None


def tuner_gain_margin(tuner: TunerBlock) -> float | None:
    """Return the gain margin of a tuner's rule, or None if the rule learns nothing.

    The margin is the largest factor on the assumed input gain at which the error still shrinks. It is found
    by bisection between 0.25 and 256, with a large, constant regressor.
    """
    if "modifications" in tuner.arguments:  # a bound on Θ would hide the ringing
        tuner = tuner.with_arguments(modifications=()).at_sample_time(tuner.dt)
    tuner = copy.copy(tuner)
    update_placement(tuner, every=1)  # so that each step below is one of the tuner's own
    equations = Equations(tuner, 0)
    m, q = tuner.theta0.shape
    phi = as_signal(np.full(q, 1e4) * options_of(tuner).weights())

    def error_left(gain: float) -> float:
        """Return the prediction error after 200 steps, as a fraction of the initial one."""
        state, eps, ideal = equations.initial, as_signal(np.zeros(m)), tuner.theta0 + 1
        for k in range(200):
            known = state | {"phi": phi, "eps": eps}
            outputs = equations.outputs(known, k)
            state = equations.next_state(outputs | known, k)
            eps = as_signal(gain * (outputs["theta"] - ideal) @ phi)
        return float(np.abs(eps).max() / (gain * phi.sum()))

    low, high = 0.25, 256.0
    with np.errstate(all="ignore"):
        if math.isclose(error_left(1.0), 1):
            return None
        while high > 1.02 * low:
            middle = np.sqrt(low * high)
            low, high = (middle, high) if error_left(middle) < 1 else (low, middle)
    return float(low)
