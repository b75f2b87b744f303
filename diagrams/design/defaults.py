"""The remedies that `adaptive_loop` derives from the designed response."""

from typing import NamedTuple

import numpy as np

from hotloop.blocks import Block, EModification, Role
from hotloop.blocks.core.equations import Equations
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.basis import BasisFunction, evaluate_basis
from hotloop.blocks.numerics.modes import fast_states

from .response import FAR, Design

_LOOKS = 300  # at the command, and at the response

INPUT_GAIN = (0.1, 10.0)
_TIME_CONSTANTS = 60  # of the slowest pole, in a run
_LEAK = 0.1  # the share of what was learnt that leaks in a step, were ε as large as the control
_CONTROL_SCALES = {False: 1.4, True: 0.35}  # times the control's size, without an observer and with one
_LEAST_SMOOTHING = 8  # steps, which stands three of delay with room to spare


class Sizes(NamedTuple):
    """The peak of each element."""

    x: Array
    f: Array
    r: Array
    u: Array
    jump: Array  # of u at a step of the command, or its peak if it has none


def command_size(command: Block, steps: int) -> Array:
    """The peak of each channel of a source within some steps, or in all of its table."""
    if command.role is Role.COMMAND and command._table_of_values is not None:  # a look could miss a pulse
        return np.asarray(np.abs(command._table_of_values).max(axis=0))
    equations = Equations(command, 0)
    last = steps if command.last_step is None else command.last_step
    state, values = equations.initial, []
    # A source with a state has to be stepped through. Any other is looked at unevenly, lest a wave hide.
    looks = np.r_[np.arange(_LOOKS) * 0.618034 % 1 * last, np.geomspace(1, max(last, 1), 30)].astype(int)
    for k in range(min(last, 10 * _LOOKS) + 1) if state else np.minimum(looks, last).tolist():
        outputs = equations.outputs(state, k)
        values.append(next(iter(outputs.values())))
        state = equations.next_state(outputs | state, k)
    return np.asarray(np.abs(values).max(axis=0))


def ideal_sizes(design: Design, r: Array, x0: Array, basis: tuple[BasisFunction, ...], steps: int) -> Sizes:
    """In the answer to a step of r on each channel, and from the initial state x0, which lacks integrals."""
    A_m, B_m, K, K_r = design.reference.A_m, design.reference.B_m, design.K, design.K_r
    effort = np.linalg.norm(np.linalg.solve(np.eye(len(A_m)) - A_m, B_m), axis=0)
    if not r.any() and not x0.any():
        r = np.ones(len(r))
    r = np.maximum(r, 0.1 * (r * effort).max() / effort)  # a channel at rest is still disturbed by the others
    steady = np.linalg.solve(np.eye(len(A_m)) - A_m, B_m * r)
    start = np.concatenate([x0, np.zeros(len(A_m) - len(x0))])
    looks = np.unique(np.r_[0, np.geomspace(1, steps, _LOOKS // 3)].astype(int))
    decays = np.array([np.linalg.matrix_power(A_m, k) for k in looks])
    x = np.concatenate([steady - decays @ steady, (decays @ start)[:, :, None]], axis=2)
    u = K @ x + np.hstack([K_r * r, np.zeros((len(K), 1))])
    states = np.moveaxis(x, 2, 1).reshape(-1, len(A_m))[:, : len(x0)]
    # The state of a very fast mode follows any jump in the control, even where the response has none.
    x_sizes = np.maximum(_peaks(x), np.abs(design.B) @ _peaks(u))
    jump = np.abs(K_r * r).max(axis=1)
    jump = np.where(jump > 0, np.clip(jump, _peaks(u) / 5, _peaks(u)), _peaks(u))
    return Sizes(x_sizes, _basis_sizes(basis, states), _or_one(r), _peaks(u), jump)


def _basis_sizes(basis: tuple[BasisFunction, ...], states: Array) -> Array:
    if not basis:
        return np.zeros(0)
    with np.errstate(all="ignore"):
        f = [evaluate_basis(basis, each) for each in [*states, *-states]]
        least = [np.full(np.size(each(states[0])), getattr(each, "_least_scale", 0)) for each in basis]
    return _or_one(np.maximum(np.nanmax(np.abs(f), axis=0), np.concatenate(least)))


def _peaks(responses: Array) -> Array:
    return _or_one(np.abs(responses).max(axis=(0, 2)))


def _or_one(sizes: Array) -> Array:
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)


def duration(design: Design, last_change: float) -> float:
    """In seconds, of which at least half the usual come after the command's last change."""
    usual = _rounded(_TIME_CONSTANTS / design.speeds.min())
    return max(usual, last_change + usual / 2)


def smoothing(design: Design, dt: float) -> float:
    """In seconds."""
    return _rounded(max(0.4 / design.speeds.max(), _LEAST_SMOOTHING * dt))


def leak(sizes: Sizes, pace: float) -> EModification:
    """For a loop with an observer, which has no guarantee to lose. `pace` is the tuner's γ over its default.

    An observer's lag makes the estimates creep, over minutes, until fixed gains would do better. A steady
    leak would stop that too, but forget the plant between moves.
    """
    return EModification(_rounded(_LEAK * pace / np.linalg.norm(sizes.u).item()))


def observer_bandwidth(design: Design, outputs: int, integrals: int, dt: float) -> float:
    """Ten times the reference model's.

    With three states to an output, that would estimate mostly noise. With more, an observer slow enough for
    noise no longer stands a wrong gain.
    """
    poles = design.speeds
    order = (len(poles) - integrals) / outputs
    wanted = 6 * np.median(poles) if 2 < order <= 3 else 10 * poles.max()
    return min(float(wanted), 1 / dt)


def state_scale(design: Design, sizes: Sizes, dt: float, is_observed: bool) -> Array:
    """The peaks of the states, but so large for the estimate of a far faster mode that its gain stays put.

    Such an estimate, as of a motor's current, is little more than the control. Its gain would trade places
    with Λ̂, and drift until it closes a fast loop that a step of delay upsets.
    """
    if not is_observed:
        return sizes.x
    A_m = design.reference.A_m * sizes.x / sizes.x[:, None]
    return np.where(fast_states(A_m, FAR * design.speeds.max() * dt), 1000 * sizes.x, sizes.x)


def control_scale(sizes: Sizes, is_observed: bool) -> Array:
    """The scale of u, which sets how fast the input gain is learnt.

    A larger one keeps a delay from being taken for a low gain. But an observer passes on so little of a gain
    error that it has to be learnt faster.
    """
    return _CONTROL_SCALES[is_observed] * (sizes.u if is_observed else sizes.jump)


def effort(control_scale: Array, is_observed: bool) -> Array:
    """Return the designed size of each control, from the tuner's scale for it."""
    return control_scale / _CONTROL_SCALES[is_observed]


def weighting(design: Design, track: Array, sizes: Sizes, is_observed: bool) -> Array:
    """The filter's, such that the states' units don't matter.

    Where it can, it weighs an error by its steady effect on the tracked outputs. The tuner then cancels that
    effect even of an error that doesn't enter with the control.
    """
    m, n = design.K.shape
    if is_observed or track.shape != (m, n):  # an integral does as much, and spare inputs need more rows
        return np.diag(1 / sizes.x)
    return np.asarray(track @ np.linalg.inv(np.eye(n) - design.reference.A_m))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
