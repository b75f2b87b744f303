"""The remedies that `adaptive_loop` derives from the designed response."""

import numpy as np

from hotloop.blocks import EModification
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.modes import fast_states

from .response import FAR, Design
from .sizes import Sizes

INPUT_GAIN = (0.1, 10.0)
_TIME_CONSTANTS = 60  # of the slowest pole, in a run
_LEAK = 0.1  # the share of what was learnt that leaks in a step, were ε as large as the control
_CONTROL_SCALES = {False: 1.4, True: 0.35}  # times the control's size, without an observer and with one
_LEAST_SMOOTHING = 8  # steps, which stands three of delay with room to spare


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
