"""The modes that a gain had better not move, and the smaller model that is left to design for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, schur

from ..core.symbolic import Array
from .linear import natural_sizes, transmission_zeros


class Split(NamedTuple):
    """Any gain K for the model A, B gives the whole model those poles, and the ones set aside."""

    A: Array
    B: Array
    coordinates: Array  # from the whole state to this model's
    fixed_gain: Array
    fast: int  # how many modes keep their own poles
    zeros: int  # how many poles are put on zeros

    def whole_gain(self, K: Array) -> Array:
        """The gain on the whole state."""
        return self.fixed_gain + K @ self.coordinates


def split_modes(A: Array, B: Array, rate: float, fast: float, hidden: Sequence[Array] = ()) -> Split:
    """Set aside the modes that decay faster than `fast`, and any `hidden_motions`. Rates are per step.

    Nothing is set aside if no mode would be left.
    """
    whole = Split(A, B, np.eye(len(A)), np.zeros(B.T.shape), 0, 0)
    sizes = natural_sizes(A, B, rate)
    A, B = A * sizes / sizes[:, None], B / sizes[:, None]
    vectors = _fast_directions(A, fast)
    count = vectors.shape[1]

    # Each column is a state that stays among these columns, above the control that keeps it there.
    unforced = np.vstack([vectors * sizes[:, None], np.zeros((B.shape[1], count))])
    states, controls = np.vsplit(np.column_stack([unforced, *hidden]), [len(A)])
    lengths = np.linalg.norm(states / sizes[:, None], axis=0)
    states, controls = states / sizes[:, None] / lengths, controls / lengths
    if not 0 < len(lengths) < len(A) or np.linalg.cond(states) > 1e6:
        return whole
    rest = null_space(states.T).T
    fixed_gain = controls @ np.linalg.pinv(states) / sizes
    return Split(rest @ A @ rest.T, rest @ B, rest / sizes, fixed_gain, count, len(hidden))


def fast_states(A: Array, fast: float) -> Array:
    """Whether each state belongs mostly to the modes that decay faster than `fast`, by its participation."""
    right, left = _fast_directions(A, fast), _fast_directions(A.T, fast)
    participation = np.diagonal(right @ np.linalg.pinv(left.T @ right) @ left.T)
    return np.asarray(np.abs(participation - 1) < 0.5)


def _fast_directions(A: Array, fast: float) -> Array:
    # Element by element, so that a trace gives up here and not inside SciPy, which would warn.
    numbers = np.reshape([float(each) for each in A.flat], A.shape)
    _, vectors, count = schur(numbers, sort=lambda real, imag: np.hypot(real, imag) < np.exp(-fast))
    return np.asarray(vectors[:, :count])


def hidden_motions(A: Array, B: Array, C: Array, rate: float, slow: float) -> list[Array]:
    """[x; u] with A x + B u = z x and C x = 0, for each zero z that is slower than `slow`.

    A complex pair gives its real and imaginary parts. A zero needs a damping of a half, or x would ring.
    """
    sizes = natural_sizes(A, B, rate)
    lengths = np.linalg.norm(B / sizes[:, None], axis=0) / rate
    motions = []
    for zero in transmission_zeros(A, B, C, rate):
        if zero.imag < 0 or abs(zero - 1) >= min(slow, 2 * (1 - abs(zero))):
            continue
        shifted = A - (zero if zero.imag else zero.real) * np.eye(len(A))
        steps = np.hstack([shifted * sizes, B / lengths]) / sizes[:, None] / rate
        outputs = np.hstack([C * sizes, np.zeros((len(C), len(lengths)))])
        pencil = np.vstack([steps, outputs / np.linalg.norm(outputs, axis=1, keepdims=True)])
        motion = np.linalg.svd(pencil)[2][-1].conj() * np.concatenate([sizes, 1 / lengths])
        motions += [motion.real, motion.imag] if zero.imag else [motion]
    return motions
