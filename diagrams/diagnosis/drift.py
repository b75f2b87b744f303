"""Telling an estimate that drifts from one that converges.

Both move slowly, so the test asks what the movement achieves. It cuts the run into quarters, and takes the
mean estimates and the RMS error of each. An element is suspect if it moves one way at a pace that hardly
slows. It drifts if one of these holds too:

- The error grows meanwhile.
- The error doesn't fall, and the element has crept like that from the start, whereas learning is quick at
  first. Or the error doesn't fall, and the estimates move well away from the ideal ones.

Estimates that approach the ideal ones for the diagram's plant never drift. Moving away from them is not
enough by itself, since the run may come from a rig whose plant is another. A stretch in which the error leaps
doesn't count, since the tuner then has something new to learn.

A drift may end before the run does, at a bound or in a burst. So shorter and shorter beginnings of the run
are tested too. Their lengths shrink geometrically, so the work is linear in the run.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hotloop.blocks import Kind, Role
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.tuner import options_of

from ..network import LoopBlocks, outputs_of_kind
from ..results import Finding, norms, rms_of
from .watched import Watched

# Moves are shares of an element's size, which is at least this share of the norm of its row.
_LEAST_SIZE = 0.2
_MOVING = 0.007  # the least move from one quarter to the next that counts
_ABOVE_RIPPLE = 1.0  # A move must also exceed this many standard deviations of the element within a quarter.
_STEADY = (0.6, 2.0)  # the bounds on the ratio of one such move to the one before
_WORSE, _NO_BETTER = 1.15, 0.7  # ratios of a late error to an earlier one
_SUDDEN = 4  # If the error grows this much in a quarter, the plant or the command has changed.
_CREEPING = 0.3  # the least share of its whole travel that a creeping element covers in the last two moves
_RECEDING = 1.15  # the factor by which estimates must otherwise move away from the ideal ones
_FAR = 0.5  # how far an element must go in all, for a drift that ended before the run did
_DAMAGE = 1.5  # and the factor by which the error or the norm of the estimates must have grown by then
_LEAST_TIME_CONSTANTS, _LEAST_STEPS = 20, 100  # of a stretch that is tested


def drift_findings(watched: Watched, ideal: Array | None) -> Iterator[Finding]:
    """Yield the finding for a loop's estimates, if any. `ideal` is the nearest there is to Θ_*, or None."""
    loop = watched.loop or LoopBlocks(watched.network)
    signals = _estimate_signals(watched, loop)
    if not signals:
        return
    if not watched.recorded(signals):
        detail = "Whether the estimates settle isn't known."
        yield Finding("unknown", None, None, detail, f"Record {signals[0]}.")
        return
    signal = watched.recorded(signals)[0]
    theta = watched.result[signal]
    theta = theta.reshape(len(theta), -1, theta.shape[-1])  # A user's block may give a vector.
    if (theta == theta[0]).all():
        yield Finding("ok", signal, 0.0, "The estimates never move.")
        return
    shortest = _shortest_stretch(loop)
    if len(theta) < shortest:
        detail = "The run is too short to show whether the estimates settle."
        yield Finding("unknown", signal, None, detail, f"Run for at least {shortest} steps.")
        return

    scale = options_of(loop.tuner).scale
    weights = scale if scale is not None and len(scale) == theta.shape[2] else 1.0
    scaled, error = theta * weights, _error_sizes(watched)
    target = ideal * weights if ideal is not None and ideal.shape == theta.shape[1:] else None
    length = len(theta)
    while length >= max(shortest, len(theta) / 100):
        moves = _drifting_moves(scaled, error, length, target)
        if moves.any():
            yield _drifting(watched, loop, signal, theta, moves, length)
            return
        length = int(0.7 * length)
    means = _quarter_means(scaled)
    move = float(np.abs((means[3] - means[2]) / _sizes(scaled[0], means[1])).max())
    detail = "The estimates hardly move by the end of the run."
    if move > 3 * _MOVING:
        detail = "The estimates still move, as they do while the tuner learns."
    yield Finding("ok", signal, move, detail)


def _drifting_moves(theta: Array, error: Array, length: int, ideal: Array | None) -> Array:
    """Return how far each element that drifts in the first `length` steps moves in a quarter of them.

    The result is zero for every other element. `theta` and `ideal` are in the tuner's scaled coordinates.
    """
    first, second, third, fourth = _quarter_means(theta[:length])
    size = _sizes(theta[0], second)
    earlier, later = (third - second) / size, (fourth - third) / size
    pace = later / earlier
    drifts = (np.abs(later) > _MOVING) & (_STEADY[0] < pace) & (pace < _STEADY[1])
    drifts &= np.abs(fourth - third) > _ABOVE_RIPPLE * theta[3 * length // 4 : length].std(axis=0)
    # This is the factor by which the distance from the ideal estimates grows.
    receding = 1.0 if ideal is None else np.linalg.norm(fourth - ideal) / np.linalg.norm(second - ideal)
    if not drifts.any() or receding < 1:
        return np.zeros_like(size)

    errors = [rms_of(quarter) for quarter in np.array_split(error[:length], 4)]
    if any(after > _SUDDEN * before for before, after in pairwise(errors)):
        return np.zeros_like(size)
    is_worse = errors[3] > _WORSE * errors[1] and errors[3] > errors[2] > errors[1]
    if not is_worse:
        drifts &= errors[3] >= _NO_BETTER * max(errors[1:3])
        drifts &= (second - first) * later > 0
        drifts &= ((fourth - second) / (fourth - theta[0]) > _CREEPING) | (receding > _RECEDING)
    if length < len(theta):
        # Learning also moves steadily for a while and then stops. A drift that has stopped left damage.
        last = slice(-(len(theta) // 4), None)
        final, final_error = theta[last].mean(axis=0), rms_of(error[last])
        is_inflated = (norms(final) > _DAMAGE * norms(second)) & (final_error >= _NO_BETTER * errors[1])
        drifts &= (final - second) / size * np.sign(later) > _FAR
        drifts &= is_inflated[:, None] | (final_error > _DAMAGE * max(errors[:2]))
    return np.where(drifts, np.abs(later), 0.0)


def _quarter_means(theta: Array) -> list[Array]:
    return [quarter.mean(axis=0) for quarter in np.array_split(theta, 4)]


def _sizes(initial: Array, later: Array) -> Array:
    """Return the size with which each element's moves are compared. It is infinite in a row of zeros."""
    sizes = np.maximum(np.abs(initial), np.abs(later))
    sizes = np.maximum(sizes, _LEAST_SIZE * norms(sizes)[:, None])
    return np.where(sizes > 0, sizes, np.inf)


def _drifting(
    watched: Watched, loop: LoopBlocks, signal: str, theta: Array, moves: Array, length: int
) -> Finding:
    """Return the finding that names the element that drifts fastest, or the input gain if that drifts."""
    is_gain = np.zeros(moves.shape, bool)
    if options_of(loop.tuner).input_gain is not None:
        is_gain[:, -len(moves) :] = True
    row, column = np.unravel_index(np.argmax(moves * np.where(is_gain, 1e3, 1)), moves.shape)
    name = f"{signal}[{row},{column}]" if watched.result[signal].ndim == 3 else f"{signal}[{column}]"
    if is_gain[row, column]:
        name += ", the estimated input gain,"
    values = theta[:, row, column]
    start, end = values[length // 4], values[-1]
    detail = (
        f"The estimates drift: {name} goes steadily from {start:.3g} at "
        f"{length // 4 * watched.result.dt:.3g} s to {end:.3g} at the end, and the tracking gains little or "
        "nothing by it. Unless the plant itself is changing, a longer run may get worse, or burst."
    )
    remedy = "Build the loop with adaptive_loop(..., supervised=True)."
    if loop.is_supervised:
        remedy = "Lower the bandwidth, or bound the estimates with a BoxProjection."
    advice = f"Delay, lag and noise make estimates drift. {remedy} endurance(loop) shows where it leads."
    return Finding("problem", signal, float(moves[row, column]), detail, advice)


def _estimate_signals(watched: Watched, loop: LoopBlocks) -> list[str]:
    """Return the loop's estimates, from the nearest to the control law backwards.

    A supervised tuner's own are left out, since the control law never gets them.
    """
    network = loop.network
    blocks = watched.fed_back_blocks if watched.loop is None else watched.loop.learning_blocks
    proposals = {source for name in loop.supervisors for source in network.sources[name].values()}
    signals = [
        signal
        for name in reversed(list(network.blocks))
        if name in blocks
        for signal in outputs_of_kind(network, name, Kind.PARAMETERS)
    ]
    return [signal for signal in signals if signal not in proposals]


def _error_sizes(watched: Watched) -> Array:
    """Return the norm of the deviation or else of a tracking error, or ones if neither was recorded."""
    for response in watched.result.responses.values():
        return norms(response.actual - response.ideal)
    errors = [each.error for each in watched.comparisons] if watched.loop is None else [watched.loop.error]
    if recorded := watched.recorded(errors):
        return norms(watched.result[recorded[0]])
    return np.ones(watched.result.steps + 1)


def _shortest_stretch(loop: LoopBlocks) -> int:
    """Return the fewest steps in which drift can be told from the first response to the command."""
    reference = loop.block(Role.REFERENCE_MODEL)
    # The median pole sets the pace, since the slowest may be one that the command hardly stirs.
    rate = 1.0 if reference is None else float(np.median(np.abs(1 - np.linalg.eigvals(reference.A_m))))
    steps = _LEAST_TIME_CONSTANTS / rate if rate else 0
    return round(max(steps, _LEAST_STEPS) * loop.dt / loop.network.dt)
