"""Measuring a loop's dead time and input gain, by stepping its blocks with the loop opened.

The stability proof assumes that a change in the control shows in the next prediction error, with unit gain.
To test that, the blocks from the control to the filter are stepped on their own, with their other inputs at
zero. One run has no control, and one more for each channel has a small step in it. The first difference in
the prediction error gives the dead time and the gain.
"""

import copy
import math
from itertools import repeat
from typing import NamedTuple

import numpy as np

from hotloop.blocks import Kind, TunerBlock
from hotloop.blocks.core.equations import Equations
from hotloop.blocks.core.placement import placement_of, update_placement
from hotloop.blocks.core.symbolic import Array, as_signal
from hotloop.blocks.tuner import options_of

from .network import Evaluator, Network
from .parts import Parts
from .wires import owner_of, ports_of_kind

_LONGEST_DEAD_TIME = 200  # steps


class ControlPath(NamedTuple):
    """The path from the control that the controller believes is applied, to the plant."""

    believed: str  # the signal: the controller's output, or that of an actuator that hedges
    unknown: list[str]  # the blocks between that signal and the plant, which the controller doesn't know of


class ControlResponse(NamedTuple):
    """How the prediction error responds to the control. The paper assumes no dead time and gain I."""

    dead_time: int  # in steps of the filter
    gain: Array  # of the first response, as a multiple of the B that the filter knows


def control_path(network: Network, parts: Parts) -> ControlPath | None:
    """Return the path of a loop's control to its plant, or None if it can't be followed.

    It is followed back from the plant, as far as a block that takes estimates or whose shortfall is used.
    """
    used = {source for sources in network.sources.values() for source in sources.values()}
    name, passed = parts.plant, [parts.plant]
    while (signal := control_into(network, name)) is not None:
        name = owner_of(signal)
        if name in passed:
            break
        block = network.blocks[name]
        hedges = any(f"{name}.{port}" in used for port in ports_of_kind(block, "output", Kind.SHORTFALL))
        if hedges or ports_of_kind(block, "input", Kind.PARAMETERS):
            return ControlPath(signal, passed[:0:-1])
        passed.append(name)
    return None


def response_to_control(network: Network, parts: Parts, k: int = 0) -> ControlResponse | None:
    """Return the response to a step in the control at step k, from the initial state.

    Return None if it can't be measured, or if the control has no effect.
    """
    path, filter_ = control_path(network, parts), filter_of(network, parts)
    if path is None or filter_ is None:
        return None
    eps = f"{filter_}.{ports_of_kind(network.blocks[filter_], 'output', Kind.PREDICTION_ERROR)[0]}"
    opened = network.upstream([filter_], stop_at=[owner_of(path.believed), *_estimators(network)])
    if set(opened) & set(network.stock("continuous")):
        return None
    try:
        return _first_response(network.without(set(network.blocks) - set(opened)), path.believed, eps, k)
    except (ArithmeticError, ValueError, LookupError, Warning):  # such as a table that ends before step k
        return None


def filter_of(network: Network, parts: Parts) -> str | None:
    """Return the name of the block that computes a loop's prediction error, or None unless there is one."""
    filters = [
        n for n, block in network.blocks.items() if ports_of_kind(block, "output", Kind.PREDICTION_ERROR)
    ]
    states = [owner_of(signal) for signal in (parts.measured[-1], parts.reference)]
    own = [
        name
        for name in filters
        if owner_of(parts.error) in network.upstream([name], stop_at=[*states, *_estimators(network)])
    ]
    return own[0] if len(own) == 1 else None


def _estimators(network: Network) -> list[str]:
    return [n for n, block in network.blocks.items() if ports_of_kind(block, "output", Kind.PARAMETERS)]


def control_into(network: Network, name: str) -> str | None:
    """Return the signal that a block takes as its control, or None if that is ambiguous.

    An input that declares the kind is preferred, then one that is wired to a control, then the only input.
    """
    sources = network.sources[name]
    typed = [sources[port] for port in ports_of_kind(network.blocks[name], "input", Kind.CONTROL)]
    wired = [source for source in sources.values() if network.signals[source].kind is Kind.CONTROL]
    found = typed or wired or list(sources.values())
    return found[0] if len(found) == 1 else None


def _first_response(opened: Network, control: str, eps: str, first: int) -> ControlResponse | None:
    """Step the opened loop from step `first`, and return the first response of `eps`, or None."""
    outside = {
        s for name in opened.blocks for s in opened.sources[name].values() if owner_of(s) not in opened.blocks
    }
    at_rest = {signal: as_signal(np.zeros(opened.shape(signal))) for signal in outside}
    size = 1e-3  # small, so that no limit acts
    nudges = [np.zeros(opened.shape(control)), *(size * np.eye(opened.shape(control)[0]))]
    every = placement_of(opened.blocks[owner_of(eps)]).every
    first -= first % math.lcm(*(placement_of(block).every for block in opened.blocks.values()))
    inputs = [at_rest | {control: as_signal(nudge)} for nudge in nudges]
    runs = [Evaluator(opened.copy()).steps(repeat(given), first) for given in inputs]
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
    update_placement(tuner, every=1)  # it is stepped here by its own steps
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
