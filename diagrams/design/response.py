"""The response that `adaptive_loop` designs: a reference model with unit gain from the command."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from hotloop.blocks import ReferenceModel
from hotloop.blocks.core.arguments import positive
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.linear import natural_sizes, reached_rank, speeds
from hotloop.blocks.numerics.modes import hidden_motions, split_modes
from hotloop.blocks.numerics.poles import butterworth, unit_free_gain

from .references import augment_integral, lqr_reference

# In radians a step.
FASTEST = 2 * np.pi / 10
_DEFAULT_RANGE = (0.01, 0.04)  # the faster still leaves a margin for a few steps of delay
FAR = 5  # times faster or slower than the bandwidth


class Design(NamedTuple):
    """A reference model, and the gains u = K x + K_r r that make the nominal plant follow it."""

    reference: ReferenceModel
    B: Array
    K: Array
    K_r: Array
    speeds: Array  # in rad/s, of the poles that shape the response
    how: str


def designed_response(
    A: Array,
    B: Array,
    track: Array,
    dt: float,
    integral: bool,
    bandwidth: float | None,
    Q: ArrayLike | None,
    R: ArrayLike,
) -> Design:
    """For a discrete model. The arguments are those of `adaptive_loop`."""
    if bandwidth is not None and Q is not None:
        raise TypeError("pass bandwidth= for Butterworth poles or Q= for an LQR, found both")
    if Q is None and not np.array_equal(R, 1):
        raise TypeError("R= is the control cost of an LQR, so it needs Q= too")
    rate = _default_rate(A) if bandwidth is None else _checked_rate(bandwidth, dt)
    _require_trackable(A, B, track, rate)
    B_r, outputs = None, track
    if integral:
        A, B, B_r = augment_integral(A, B, track, dt=dt)
        outputs = np.hstack([track, np.zeros((len(track), len(track)))])
    if Q is None:
        K, poles, how = _placed(A, B, outputs, rate, dt, is_given=bandwidth is not None)
    else:
        K = lqr_reference(A, B, _for_each(Q, len(A)), _for_each(R, B.shape[1]))[1]
        poles, how = speeds(A + B @ K, dt), "the LQR for Q and R"
    A_m = A + B @ K
    if B_r is not None:
        return Design(ReferenceModel(A_m, B_r, dt=dt), B, K, np.zeros((B.shape[1], len(track))), poles, how)
    K_r = np.linalg.pinv(track @ np.linalg.solve(np.eye(len(A)) - A_m, B), rtol=1e-15)
    return Design(ReferenceModel(A_m, B @ K_r, dt=dt), B, K, K_r, poles, how)


def _placed(A: Array, B: Array, C: Array, rate: float, dt: float, is_given: bool) -> tuple[Array, Array, str]:
    """The gain for a bandwidth that the user gave or not, the speeds that it sets, and how in words."""
    _require_controllable(A, B, rate)
    # Slowing a fast mode takes positive feedback that nearly cancels it, which no wrong gain or delay leaves
    # stable. Poles far faster than a zero make the output overshoot by about their ratio.
    hidden = hidden_motions(A, B, C, rate, slow=rate / FAR if is_given else rate / 3)
    split = split_modes(A, B, rate, FAR * rate, hidden)
    if is_given:
        K = unit_free_gain(split.A, split.B, butterworth(len(split.A), rate), rate)
        how = f"Butterworth poles at {rate / dt:.4g} rad/s"
        if split.fast:
            how += f", with {split.fast} far faster mode(s) left alone"
    else:
        K = _least_effort(split.A, split.B, rate)
        how = (
            f"a bandwidth of {rate / dt:.3g} rad/s, from the model's poles and dt, with its faster modes "
            "left alone"
        )
    if split.zeros:
        how += f", and a pole on each of {split.zeros} slow zero(s), against overshoot"
    return split.whole_gain(K), speeds(split.A + split.B @ K, dt), how


def first_trackable(A: Array, B: Array, C: Array) -> list[int]:
    """The first rows of C, at most one for each input, that a constant control can hold at any values."""
    rows: list[int] = []
    for row in range(len(C)):
        if _trackable(A, B, C[[*rows, row]], _default_rate(A)) > len(rows) and len(rows) < B.shape[1]:
            rows.append(row)
    return rows


def _for_each(cost: ArrayLike, size: int) -> ArrayLike:
    return np.full(size, cost) if np.ndim(cost) == 0 else cost


def _checked_rate(bandwidth: float, dt: float) -> float:
    if positive(bandwidth, "bandwidth") * dt > FASTEST:
        raise ValueError(
            f"bandwidth must be at most a tenth of the sample rate, {FASTEST / dt:.4g} rad/s at dt = {dt:g} "
            f"s, found {bandwidth:g} rad/s"
        )
    return float(bandwidth) * dt


def _default_rate(A: Array) -> float:
    """A few times as fast as the model is by itself, and enough to damp it, as far as dt allows."""
    own = speeds(A, 1.0)
    own = own[own > 1e-6]
    typical = 3 * np.exp(np.mean(np.log(own))) if len(own) else np.sqrt(np.prod(_DEFAULT_RANGE))
    poles = np.linalg.eigvals(A)
    ringing = np.abs(np.angle(poles[np.abs(poles) > np.exp(-np.abs(np.angle(poles)) / 2)]))
    damping = min(0.7 * ringing.max(initial=0), 2 * _DEFAULT_RANGE[1])
    return float(max(np.clip(typical, *_DEFAULT_RANGE), damping))


def _least_effort(A: Array, B: Array, rate: float) -> Array:
    """The smallest control that makes every mode decay. It mirrors the slow poles in the line at −rate/2."""
    sizes, growth = natural_sizes(A, B, rate), np.exp(rate / 2)
    A, B = growth * A * sizes / sizes[:, None], growth * B / sizes[:, None]
    lengths = np.linalg.norm(B, axis=0) / rate
    lengths[lengths == 0] = 1
    B = B / lengths
    # A pole on the line itself needs some cost on the state to be moved.
    P = solve_discrete_are(A, B, 1e-4 * np.eye(len(A)), np.eye(B.shape[1]))
    return np.asarray(
        -np.linalg.solve(np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A) / sizes / lengths[:, None]
    )


def _require_controllable(A: Array, B: Array, rate: float) -> None:
    if (reached := reached_rank(A, B, rate)) < len(A):
        raise ValueError(
            f"the model must be controllable, but its input reaches only {reached} of {len(A)} states. "
            "Remove the others or, if they are stable, pass Q="
        )


def _require_trackable(A: Array, B: Array, track: Array, rate: float) -> None:
    if len(track) > B.shape[1]:
        raise ValueError(
            f"{B.shape[1]} input(s) can't track {len(track)} outputs. Pass track=, a row of C for each "
            "output that should follow the command"
        )
    if (rank := _trackable(A, B, track, rate)) < len(track):
        raise ValueError(
            f"track={track.tolist()} can't be tracked: a constant control holds {rank} of its {len(track)} "
            "output(s) at a value of our choice. The model has a zero at s = 0 there, as a rate has. Pass "
            "another track="
        )


def _trackable(A: Array, B: Array, C: Array, rate: float) -> int:
    sizes = natural_sizes(A, B, rate)
    steady = np.hstack(
        [(A - np.eye(len(A))) * sizes, B / np.maximum(np.abs(B / sizes[:, None]).max(axis=0), 1e-300) * rate]
    )
    steady = steady / sizes[:, None]
    _, values, directions = np.linalg.svd(steady)
    equilibria = directions[np.sum(values > 1e-11 * values[0]) :, : len(A)]
    outputs = C * sizes / np.maximum(np.linalg.norm(C * sizes, axis=1, keepdims=True), 1e-300)
    return int(np.linalg.matrix_rank(outputs @ equilibria.T, tol=1e-9))
