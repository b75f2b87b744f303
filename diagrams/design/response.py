"""Designing the response for `adaptive_loop`: a reference model with unit gain from the command.

The state feedback K comes from one of three methods. With Q it is the LQR. With a bandwidth it places
Butterworth poles. With neither, it is the least control that speeds the slow modes up to a default bandwidth.
The last two leave far faster modes alone, and put a pole on each slow, well-damped zero. Unit gain then comes
from the feedforward gain K_r, or from integral action.

The model is discrete. Throughout this module, a `rate` is a bandwidth in radians per step.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from hotloop.blocks import ReferenceModel
from hotloop.blocks.core.arguments import positive
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.linear import controllable_rank, natural_sizes, pole_frequencies, spectral_radius
from hotloop.blocks.numerics.modes import split_modes, zero_directions
from hotloop.blocks.numerics.poles import butterworth, unit_free_gain

from .references import augment_integral, lqr_reference

# Bandwidths, in radians per step.
FASTEST = 2 * np.pi / 10
_DEFAULT_RANGE = (0.01, 0.04)  # The upper end still leaves a margin for a few steps of delay.
_FASTEST_PREDICTED = 0.15  # A predictor takes out the known delay, so a fast plant needs less margin.
_PREDICTED_SPEED_UP = 3.5
FAR = 5  # A mode or zero is far from the bandwidth if it is this many times faster or slower.


class Design(NamedTuple):
    """A reference model, and the gains u = K x + K_r r that make the nominal plant follow it."""

    reference: ReferenceModel
    B: Array
    K: Array
    K_r: Array
    frequencies: Array  # in rad/s, of the poles that shape the response
    how: str  # the method, in words
    A: Array  # the model's, with any integrals
    horizon: float = 0.0  # the dead time in seconds over which the state is predicted, if it is


def designed_response(
    A: Array,
    B: Array,
    track: Array,
    dt: float,
    integral: bool,
    bandwidth: float | None,
    Q: ArrayLike | None,
    R: ArrayLike,
    horizon: float = 0.0,
) -> Design:
    """Return the design for a discrete model. The arguments are those of `adaptive_loop`.

    `horizon` is the dead time in seconds that a predictor will span. It limits the default bandwidth.
    """
    if bandwidth is not None and Q is not None:
        raise TypeError("pass bandwidth= for Butterworth poles or Q= for an LQR, found both")
    if Q is None and not np.array_equal(R, 1):
        raise TypeError("R= is the control cost of an LQR, so it needs Q= too")
    rate = _default_rate(A) if bandwidth is None else _checked_rate(bandwidth, dt)
    origin = "the model's poles and dt"
    if bandwidth is None and horizon:
        rate, origin = _rate_with_predictor(A, rate, horizon / dt), "the model's poles, its dead time and dt"
    _require_trackable(A, B, track, rate)
    B_r, outputs = None, track
    if integral:
        A, B, B_r = augment_integral(A, B, track, dt=dt)
        outputs = np.hstack([track, np.zeros((len(track), len(track)))])
    if Q is None:
        K, poles, how = _placed(A, B, outputs, rate, dt, origin if bandwidth is None else None)
    else:
        K = lqr_reference(A, B, _as_diagonal(Q, len(A)), _as_diagonal(R, B.shape[1]))[1]
        poles, how = pole_frequencies(A + B @ K, dt), "the LQR for Q and R"
    A_m = A + B @ K
    if B_r is not None:
        K_r = np.zeros((B.shape[1], len(track)))
        return Design(ReferenceModel(A_m, B_r, dt=dt), B, K, K_r, poles, how, A, horizon)
    K_r = np.linalg.pinv(track @ np.linalg.solve(np.eye(len(A)) - A_m, B), rtol=1e-15)
    return Design(ReferenceModel(A_m, B @ K_r, dt=dt), B, K, K_r, poles, how, A, horizon)


def _placed(
    A: Array, B: Array, C: Array, rate: float, dt: float, origin: str | None
) -> tuple[Array, Array, str]:
    """Return the gain K for a bandwidth, the frequencies of the placed poles, and the method in words.

    `origin` says what a default bandwidth was derived from. It is None if the user chose the bandwidth.
    """
    is_given = origin is None
    _require_controllable(A, B, rate)
    # Fast modes are left alone. Slowing one takes positive feedback that nearly cancels it, and a wrong gain
    # or a delay would make that unstable. Slow zeros are cancelled, because poles far faster than a zero make
    # the output overshoot by about their ratio.
    hidden = zero_directions(A, B, C, rate, slow=rate / FAR if is_given else rate / 3)
    split = split_modes(A, B, rate, FAR * rate, hidden)
    if is_given:
        K = unit_free_gain(split.A, split.B, butterworth(len(split.A), rate), rate)
        how = f"Butterworth poles at {rate / dt:.4g} rad/s"
        if split.fast:
            how += f", with {split.fast} far faster mode(s) left alone"
    else:
        K = _least_effort(split.A, split.B, rate)
        how = f"a bandwidth of {rate / dt:.3g} rad/s, from {origin}, with its faster modes left alone"
    if split.zeros:
        how += f", and a pole on each of {split.zeros} slow zero(s), against overshoot"
    return split.whole_gain(K), pole_frequencies(split.A + split.B @ K, dt), how


def first_trackable(A: Array, B: Array, C: Array) -> list[int]:
    """Return the indices of some rows of C whose outputs a constant control can hold at independent values.

    The rows are tried in order, and each is kept if it can be held along with those kept so far. At most one
    row is kept for each input.
    """
    rows: list[int] = []
    for row in range(len(C)):
        if _steady_state_rank(A, B, C[[*rows, row]], _default_rate(A)) > len(rows) and len(rows) < B.shape[1]:
            rows.append(row)
    return rows


def _as_diagonal(cost: ArrayLike, size: int) -> ArrayLike:
    """Return a scalar cost repeated `size` times, and any other cost unchanged."""
    return np.full(size, cost) if np.ndim(cost) == 0 else cost


def _checked_rate(bandwidth: float, dt: float) -> float:
    """Return a bandwidth in radians per step. Raise if it exceeds a tenth of the sample rate."""
    if positive(bandwidth, "bandwidth") * dt > FASTEST:
        raise ValueError(
            f"bandwidth must be at most a tenth of the sample rate, {FASTEST / dt:.4g} rad/s at dt = {dt:g} "
            f"s, found {bandwidth:g} rad/s"
        )
    return float(bandwidth) * dt


def _default_rate(A: Array) -> float:
    """Return the default bandwidth in radians per step.

    It is three times the geometric mean of the model's pole frequencies, integrators aside, clipped to
    `_DEFAULT_RANGE`. For a lightly damped model it is raised to 0.7 times the highest ringing frequency, but
    to no more than twice the top of that range.
    """
    own = pole_frequencies(A, 1.0)
    own = own[own > 1e-6]
    typical = 3 * np.exp(np.mean(np.log(own))) if len(own) else np.sqrt(np.prod(_DEFAULT_RANGE))
    poles = np.linalg.eigvals(A)
    ringing = np.abs(np.angle(poles[np.abs(poles) > np.exp(-np.abs(np.angle(poles)) / 2)]))
    damping = min(0.7 * ringing.max(initial=0), 2 * _DEFAULT_RANGE[1])
    return float(max(np.clip(typical, *_DEFAULT_RANGE), damping))


def _rate_with_predictor(A: Array, rate: float, steps: float) -> float:
    """Return the default bandwidth with a predictor over this many steps. `rate` is the one without.

    `_least_effort` takes a mode that decays at the rate a to `rate` − a. The slowest mode is made at least
    `_PREDICTED_SPEED_UP` times as fast, as far as the sample rate allows. But its time constant stays above
    half the dead time, so that the loop tolerates a dead time that is wrong by a fifth.
    """
    slowest = max(-np.log(max(spectral_radius(A), 1e-9)), 0.0)
    wanted = max(rate, min((1 + _PREDICTED_SPEED_UP) * slowest, _FASTEST_PREDICTED))
    return float(min(wanted, slowest + 2 / steps))


def _least_effort(A: Array, B: Array, rate: float) -> Array:
    """Return the gain of least control effort that makes every mode decay at rate/2 or faster.

    This is an LQR with almost no state cost, on a model that is scaled to grow at rate/2. In the s-plane, it
    mirrors each slower pole in the vertical line at −rate/2.
    """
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
    if (reached := controllable_rank(A, B, rate)) < len(A):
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
    if (rank := _steady_state_rank(A, B, track, rate)) < len(track):
        raise ValueError(
            f"track={track.tolist()} can't be tracked: a constant control holds {rank} of its {len(track)} "
            "output(s) at a value of our choice. The model has a zero at s = 0 there, as a rate has. Pass "
            "another track="
        )


def _steady_state_rank(A: Array, B: Array, C: Array, rate: float) -> int:
    """Return how many of the outputs C x a constant control can hold at independent values.

    That is the rank of C on the equilibria, which are the null space of [A − I, B]. All is scaled first, so
    that the units don't affect the rank.
    """
    sizes = natural_sizes(A, B, rate)
    steady = np.hstack(
        [(A - np.eye(len(A))) * sizes, B / np.maximum(np.abs(B / sizes[:, None]).max(axis=0), 1e-300) * rate]
    )
    steady = steady / sizes[:, None]
    _, values, directions = np.linalg.svd(steady)
    equilibria = directions[np.sum(values > 1e-11 * values[0]) :, : len(A)]
    outputs = C * sizes / np.maximum(np.linalg.norm(C * sizes, axis=1, keepdims=True), 1e-300)
    return int(np.linalg.matrix_rank(outputs @ equilibria.T, tol=1e-9))
