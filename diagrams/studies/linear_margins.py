"""The exact margins of a loop's linearisation, which bound those that `margins` finds by running it."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hotloop.blocks.numerics.loop_gain import LaggedSystem, is_stable, nearest_boundaries

from ..network import Network
from ..wiring import Tap
from .frozen_loop import FrozenLoop, operating_point, require_a_slow_wire


class LinearMargins(NamedTuple):
    """The nearest changes at which a linear loop reaches the unit circle.

    Where there is no boundary, a margin is inf, or 0 for the least gain. An unstable loop tolerates no change.
    """

    stable: bool  # True if the unchanged loop has no mode clearly outside the unit circle
    delay: float  # in seconds, and not rounded to whole steps
    lag: float  # the time constant in seconds of y = a·y⁻ + (1 − a)·u, with a = exp(−dt / lag)
    gain: tuple[float, float]  # the least and the largest


def linear_margins(network: Network, tap: Tap, last: int, seed: int, trial: int) -> LinearMargins | None:
    """Return the margins of the frozen loop at step `last`, for the same change in every channel of `tap`."""
    network = network.without(network.sinks())
    if network.stock_block_error(lambda block: block.why_not_pure, "linearized"):
        return None
    try:
        frozen = FrozenLoop(
            network, [tap], [tap.signal], *operating_point(network, min(last, 50), seed), last
        )
        require_a_slow_wire(network, tap.signal, tap, frozen.rates)
        A, B, C, D = frozen.matrices()
        whole = LaggedSystem.of(csr_array(A), B, -C, -D)
        loop = whole.connected()
        if not len(loop.A):
            return None
        with np.errstate(all="ignore"):
            if not is_stable(whole.closed()):
                return LinearMargins(False, 0.0, 0.0, (1.0, 1.0))
            delay, lag, gain = nearest_boundaries(loop)
    except ValueError:
        return None
    dt = network.dt * frozen.period
    return LinearMargins(True, delay * dt, lag * dt, gain)
