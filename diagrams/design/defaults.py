"""The defaults that `adaptive_loop` derives from the designed response.

Times and bandwidths follow from the poles of the reference model. Scales follow from the peak that each
signal reaches when the loop behaves as designed. Those peaks are computed in closed form, from the reference
model's response to a step of the command and to the initial state. Dividing by them makes the tuner's speed
independent of the signals' units.
"""

from typing import NamedTuple

import numpy as np

from hotloop.blocks import Block, Role
from hotloop.blocks.core.declarations import table_of_values
from hotloop.blocks.core.equations import Equations
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.basis import BasisFunction, evaluate_basis
from hotloop.blocks.numerics.features import least_scale
from hotloop.blocks.numerics.linear import pole_frequencies
from hotloop.blocks.numerics.modes import fast_states

from .response import FAR, Design

_SAMPLES = 300  # about how many steps of the command are sampled; a third as many of the response

_TIME_CONSTANTS = 60  # the length of a default run, in time constants of the slowest pole
_LEAK = 0.1  # the share of what was learnt that would leak in one step if ε were as large as the control
# The scale of u as a multiple of the control's size, by whether the loop has an observer.
CONTROL_SCALES = {False: 1.4, True: 0.35}
_LEAST_SMOOTHING = 8  # in steps; enough to tolerate a delay of three steps with room to spare
# With a predictor, the least smoothing in dead times, by whether the loop is supervised. Unlike a supervisor,
# a tuner can't tell a wrong dead time from a wrong gain, so it has to smooth that error away.
_PREDICTED_SMOOTHING = {False: 1.5, True: 0.6}


class Sizes(NamedTuple):
    """The expected peak of each element of the state, the basis, the command and the control."""

    x: Array
    f: Array
    r: Array
    u: Array
    jump: Array  # how far u jumps at a step of the command, or its peak if it doesn't jump


def command_values(command: Block, steps: int) -> Array:
    """Return values of a source, one to a row, among which are about its least and its largest.

    A command with a `table_of_values` is read in full. Any other source is sampled up to its `last_step`, or
    else up to step `steps`. One with a state is run for at most 10·`_SAMPLES` steps.
    """
    # Read the whole table, since samples could miss a pulse.
    table = table_of_values(command) if command.role is Role.COMMAND else None
    if table is not None:
        return table
    equations = Equations(command, 0)
    last = steps if command.last_step is None else command.last_step
    state, values = equations.initial, []
    # A source with a state has to be stepped through. Any other is sampled at uneven steps, so that a
    # periodic command can't alias to zero.
    sampled_steps = np.r_[
        np.arange(_SAMPLES) * 0.618034 % 1 * last, np.geomspace(1, max(last, 1), 30)
    ].astype(int)
    visited = range(min(last, 10 * _SAMPLES) + 1) if state else np.minimum(sampled_steps, last).tolist()
    for k in visited:
        outputs = equations.outputs(state, k)
        values.append(next(iter(outputs.values())))
        state = equations.next_state(outputs | state, k)
    return np.array(values)


def ideal_sizes(design: Design, r: Array, x0: Array, basis: tuple[BasisFunction, ...], steps: int) -> Sizes:
    """Return the peak that each signal reaches when the loop behaves as designed.

    The peaks are taken over two cases, each `steps` long: a step of size r on each channel of the command,
    and a start from the state x0. x0 leaves out any integrals. If both r and x0 are zero, a unit step is
    assumed.
    """
    A_m, B_m, K, K_r = design.reference.A_m, design.reference.B_m, design.K, design.K_r
    dc_gain = np.linalg.norm(np.linalg.solve(np.eye(len(A_m)) - A_m, B_m), axis=0)
    if not r.any() and not x0.any():
        r = np.ones(len(r))
    # A channel at rest is still disturbed by the others.
    r = np.maximum(r, 0.1 * (r * dc_gain).max() / dc_gain)
    steady = np.linalg.solve(np.eye(len(A_m)) - A_m, B_m * r)
    start = np.concatenate([x0, np.zeros(len(A_m) - len(x0))])
    sampled_steps = np.unique(np.r_[0, np.geomspace(1, steps, _SAMPLES // 3)].astype(int))
    decays = np.array([np.linalg.matrix_power(A_m, k) for k in sampled_steps])
    x = np.concatenate([steady - decays @ steady, (decays @ start)[:, :, None]], axis=2)
    u = K @ x + np.hstack([K_r * r, np.zeros((len(K), 1))])
    states = np.moveaxis(x, 2, 1).reshape(-1, len(A_m))[:, : len(x0)]
    # The state of a very fast mode follows any jump in the control, even where the response has none.
    x_sizes = np.maximum(_peaks(x), np.abs(design.B) @ _peaks(u))
    jump = np.abs(K_r * r).max(axis=1)
    jump = np.where(jump > 0, np.clip(jump, _peaks(u) / 5, _peaks(u)), _peaks(u))
    return Sizes(x_sizes, _basis_sizes(basis, states), _or_one(r), _peaks(u), jump)


def _basis_sizes(basis: tuple[BasisFunction, ...], states: Array) -> Array:
    """Return the peak magnitude of each basis value over `states` and their negatives.

    Each is at least its function's `least_scale`. A peak that is zero or not finite becomes 1.
    """
    if not basis:
        return np.zeros(0)
    with np.errstate(all="ignore"):
        f = [evaluate_basis(basis, each) for each in [*states, *-states]]
        least = [np.full(np.size(each(states[0])), least_scale(each)) for each in basis]
    return _or_one(np.maximum(np.nanmax(np.abs(f), axis=0), np.concatenate(least)))


def _peaks(responses: Array) -> Array:
    return _or_one(np.abs(responses).max(axis=(0, 2)))


def _or_one(sizes: Array) -> Array:
    """Return a copy of `sizes` with 1 in place of any that isn't positive and finite."""
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)


def duration(design: Design, last_change: float) -> float:
    """Return the default length of a run in seconds.

    It is normally `_TIME_CONSTANTS` time constants of the slowest pole, rounded to two digits. With a
    predictor, that time constant counts as at least half the dead time. The run is extended so that at least
    half its usual length follows `last_change`, the time of the command's last change.
    """
    usual = _rounded(_TIME_CONSTANTS * max(1 / design.frequencies.min(), design.horizon / 2))
    return max(usual, last_change + usual / 2)


def smoothing(design: Design, dt: float) -> float:
    """Return the default time constant of the tuner's smoothing, in seconds."""
    return _smoothing(design.frequencies, dt, _PREDICTED_SMOOTHING[False] * design.horizon)


def supervised_smoothing(present: float, A_m: Array, horizon: float, dt: float) -> float:
    """Return the smoothing for a predictor's loop with a supervisor, given its default without one."""
    if present != _rounded(_PREDICTED_SMOOTHING[False] * horizon):  # The dead time didn't decide it.
        return present
    return _smoothing(pole_frequencies(A_m, dt), dt, _PREDICTED_SMOOTHING[True] * horizon)


def _smoothing(frequencies: Array, dt: float, least: float) -> float:
    return _rounded(max(0.4 / frequencies.max(), _LEAST_SMOOTHING * dt, least))


def leak(sizes: Sizes) -> float:
    """Return the σ of the e-modification for a loop with an observer, and a tuner with its default γ.

    An observer's lag makes the estimates drift over minutes, until fixed gains would do better. This
    modification pulls them back in proportion to the error. A constant pull would stop the drift too, but
    would forget the plant between moves of the command. No proof covers a loop with an observer, so no
    guarantee is lost.
    """
    return _LEAK / np.linalg.norm(sizes.u).item()


def observer_bandwidth(design: Design, outputs: int, integrals: int, dt: float) -> float:
    """Return the observer's bandwidth in rad/s, which is at most 1/dt.

    It is normally ten times the fastest designed pole. If the model has more than two and at most three
    states for each measured output, that would mostly amplify noise. It is then six times the median pole.
    With still more states, so slow an observer wouldn't tolerate a wrong gain, so the normal rule applies
    again.

    `outputs` counts the measured outputs, and `integrals` the design's integral states, which aren't
    observed.
    """
    poles = design.frequencies
    order = (len(poles) - integrals) / outputs
    wanted = 6 * np.median(poles) if 2 < order <= 3 else 10 * poles.max()
    return min(float(wanted), 1 / dt)


def state_scale(design: Design, sizes: Sizes, dt: float, is_observed: bool) -> Array:
    """Return the tuner's scale for each state, which is normally the state's peak.

    An observer's estimate of a far faster mode, such as a motor's current, gets 1000 times its peak, so that
    its gain hardly adapts. Such an estimate is almost proportional to the control. The tuner couldn't tell
    its gain from Λ̂, and the gain would drift until it closed a fast loop that one step of delay
    destabilises.
    """
    if not is_observed:
        return sizes.x
    A_m = design.reference.A_m * sizes.x / sizes.x[:, None]
    return np.where(fast_states(A_m, FAR * design.frequencies.max() * dt), 1000 * sizes.x, sizes.x)


def control_scale(sizes: Sizes, is_observed: bool) -> Array:
    """Return the tuner's scale for u, which sets how fast the input gain is learnt.

    A larger scale learns more slowly, which keeps a delay from being mistaken for a low gain. But an observer
    passes on so little of a gain error that the gain has to be learnt faster.
    """
    return CONTROL_SCALES[is_observed] * (sizes.u if is_observed else sizes.jump)


def weighting(design: Design, track: Array, sizes: Sizes, is_observed: bool) -> Array:
    """Return the weighting of the prediction error filter, chosen so that the states' units don't matter.

    It is track·(I − A_m)⁻¹, an error's steady-state effect on the tracked outputs. The tuner then cancels
    that effect even for an unmatched error, which doesn't enter with the control. With an observer, integral
    action or more inputs than tracked outputs, it is diag(1 / sizes.x) instead.
    """
    m, n = design.K.shape
    # An integral already removes the steady error, and spare inputs would need more rows than `track` has.
    if is_observed or track.shape != (m, n):
        return np.diag(1 / sizes.x)
    return np.asarray(track @ np.linalg.inv(np.eye(n) - design.reference.A_m))


def _rounded(value: float) -> float:
    """Return the value rounded to two significant digits."""
    return float(f"{value:.2g}")
