"""Setting aside the modes that pole placement shouldn't move.

Slowing down a mode that is already fast wastes control. A slow zero is best cancelled by a pole, which hides
its motion from the output. Each kind of mode spans a subspace of the state that a known control keeps
invariant: no control for a fast mode, and the zero's own input for a zero. A fixed gain supplies that
control. The remaining poles are placed on a smaller model, which describes the orthogonal complement of those
subspaces.

All of this is computed in the units of `natural_sizes`, so that it doesn't depend on the user's units.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, schur

from ..core.symbolic import Array
from .linear import natural_sizes, transmission_zeros


class ReducedModel(NamedTuple):
    """The smaller model A, B that is left to design for, and the way back to the whole model.

    With `whole_gain(K)`, the whole model has the poles of A + B K and those that were set aside.
    """

    A: Array
    B: Array
    coordinates: Array  # the matrix that maps the whole state to this model's
    fixed_gain: Array  # the gain on the whole state that puts poles on the zeros
    fast: int  # how many modes keep their own poles
    zeros: int  # how many poles are put on zeros

    def whole_gain(self, K: Array) -> Array:
        """Return the gain on the whole state, for a gain K on the smaller model."""
        return self.fixed_gain + K @ self.coordinates


def split_modes(A: Array, B: Array, rate: float, fast: float, hidden: Sequence[Array] = ()) -> ReducedModel:
    """Return the model without the modes that decay faster than `fast`, and without the `hidden` motions.

    `hidden` comes from `zero_directions`. Rates are per step. Nothing is set aside if no mode would be left,
    or if the directions to set aside are nearly dependent.
    """
    whole = ReducedModel(A, B, np.eye(len(A)), np.zeros(B.T.shape), 0, 0)
    sizes = natural_sizes(A, B, rate)
    A, B = A * sizes / sizes[:, None], B / sizes[:, None]
    vectors = _fast_directions(A, fast)
    count = vectors.shape[1]

    # Each column is [x; u]: a direction x to set aside, and the control u that keeps the next state within
    # the span of those directions.
    unforced = np.vstack([vectors * sizes[:, None], np.zeros((B.shape[1], count))])
    states, controls = np.vsplit(np.column_stack([unforced, *hidden]), [len(A)])
    lengths = np.linalg.norm(states / sizes[:, None], axis=0)
    states, controls = states / sizes[:, None] / lengths, controls / lengths
    if not 0 < len(lengths) < len(A) or np.linalg.cond(states) > 1e6:
        return whole
    rest = null_space(states.T).T
    fixed_gain = controls @ np.linalg.pinv(states) / sizes
    return ReducedModel(rest @ A @ rest.T, rest @ B, rest / sizes, fixed_gain, count, len(hidden))


def fast_states(A: Array, fast: float) -> Array:
    """Return a mask of the states whose participation factors in the fast modes add up to 1 ± 0.5.

    A mode is fast if its pole's magnitude is below exp(−`fast`).
    """
    right, left = _fast_directions(A, fast), _fast_directions(A.T, fast)
    participation = np.diagonal(right @ np.linalg.pinv(left.T @ right) @ left.T)
    return np.asarray(np.abs(participation - 1) < 0.5)


def _fast_directions(A: Array, fast: float) -> Array:
    """Return an orthonormal basis of the invariant subspace of the modes that decay faster than `fast`."""
    # float() refuses a symbol. So tracing fails here, and not inside SciPy, which would also warn.
    numbers = np.reshape([float(each) for each in A.flat], A.shape)
    _, vectors, count = schur(numbers, sort=lambda real, imag: np.hypot(real, imag) < np.exp(-fast))
    return np.asarray(vectors[:, :count])


def zero_directions(A: Array, B: Array, C: Array, rate: float, slow: float) -> list[Array]:
    """Return the direction [x; u] of each zero z that is slower than `slow`: A x + B u = z x and C x = 0.

    The output doesn't show such a motion. A complex pair gives its real and imaginary parts. A zero with a
    damping ratio below about 0.5 is skipped, because the state would ring.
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
