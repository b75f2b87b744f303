"""The exact margins of a loop's linearisation, which bound those that `margins` finds by running it."""

from typing import NamedTuple

import numpy as np

from hotloop.blocks.numerics.loop_gain import LaggedSystem, is_stable, nearest_boundaries

from ..network import Network
from ..wiring import Tap
from .frozen_loop import FrozenLoop, operating_point


class LinearMargins(NamedTuple):
    """The nearest changes at which a linear loop reaches the unit circle.

    Where there is no boundary, a margin is inf, or 0 for the least gain. An unstable loop has the
    margins 0, 0 and (1, 1).
    """

    stable: bool  # True if the unchanged loop has no mode clearly outside the unit circle
    delay: float  # in seconds, and not rounded to whole steps
    lag: float  # the time constant in seconds of y = a·y⁻ + (1 − a)·u, with a = exp(−dt / lag)
    gain: tuple[float, float]  # the least and the largest


def linear_margins(network: Network, tap: Tap, last: int, seed: int, trial: int) -> LinearMargins | None:
    """Return the margins of the frozen loop at step `last`, for the same change in every channel of `tap`.

    Return None if the loop can't be linearised at the tap, or if its slopes mean nothing: there is rounding
    or a relay on the path, or no path at all. With several rates, the changes act once a period.
    """
    network = network.without(network.sinks())
    if network.stock_block_error(lambda block: block.why_not_pure, "linearized"):
        return None
    try:
        frozen = FrozenLoop(network, [tap], [tap.signal], last)
        frozen.require_a_slow_wire(tap.signal, tap)
        A, B, C, D, has_jumps = frozen.slopes(
            operating_point(network, 0 if frozen.is_linear else last, seed, trial)
        )
        whole = LaggedSystem.of(A, B, -C, -D)
        loop = whole.connected()
        if has_jumps or not len(loop.A):
            return None
        with np.errstate(all="ignore"):
            if not is_stable(whole.closed()):
                return LinearMargins(False, 0.0, 0.0, (1.0, 1.0))
            delay, lag, gain = nearest_boundaries(loop)
    except (ValueError, ArithmeticError):  # NumPy's LinAlgError is a ValueError
        return None
    dt = network.dt * frozen.period
    return LinearMargins(True, delay * dt, lag * dt, gain)
