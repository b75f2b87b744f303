"""Pole placement, with the convention u = K x.

SciPy's robust method is tried first. It can't repeat a pole more often than there are inputs, so the fallback
places one pole at a time by deflation. Either result is checked against the characteristic polynomial that
was asked for.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from ..core.symbolic import Array
from .linear import natural_sizes

_ROUNDING = 1e-12
# The iterations of SciPy's search for robust eigenvectors. In natural units it settles within about five.
_ROUNDS = 8


def butterworth(order: int, rate: float) -> Any:
    """Return `order` discrete poles in a Butterworth pattern, with a bandwidth of `rate` radians a step."""
    return np.exp(-rate * np.exp(1j * np.pi * (np.arange(order) - (order - 1) / 2) / max(order, 1)))


def unit_free_gain(A: Array, B: Array, poles: Any, rate: float) -> Array:
    """Return a gain as `placing_gain` does, but well conditioned for any units and any sample time.

    The poles should be at about `rate` radians a step. The problem is solved for (A − I) / rate, with the
    states and the inputs scaled to sizes near 1.
    """
    sizes = natural_sizes(A, B, rate)
    A, B = (A - np.eye(len(A))) * sizes / sizes[:, None] / rate, B / sizes[:, None] / rate
    lengths = np.linalg.norm(B, axis=0)
    lengths[lengths == 0] = 1
    K = placing_gain(A, B / lengths, (poles - 1) / rate, rtol=0, maxiter=_ROUNDS)
    return np.asarray(K / sizes / lengths[:, None])


def placing_gain(A: Array, B: Array, poles: Any, rtol: float = 1e-3, maxiter: int = 30) -> Array:
    """Return K such that A + B K has these poles, or raise ValueError.

    `rtol` and `maxiter` go to SciPy's `place_poles`. With rtol=0 it doesn't warn that K could be more robust.
    """
    from scipy.signal import place_poles  # here, since importing it takes half a second

    real, upper = _real_and_upper(np.asarray(poles, complex))
    paired = np.concatenate([real, upper, upper.conj()]) if len(upper) else real

    def places(K: Array) -> bool:
        return np.allclose(np.poly(A + B @ K), np.poly(paired), atol=1e-6)

    with suppress(np.linalg.LinAlgError, ValueError):  # SciPy repeats a pole at most once for each input
        K = -place_poles(A, B, paired, rtol=rtol, maxiter=maxiter).gain_matrix
        if places(K):
            return np.asarray(K, float)
    K = _place_by_deflation(A, B, [*real, *upper])
    if not places(K):
        raise ValueError("these poles can't be placed: A and B must be controllable")
    return K


def _real_and_upper(poles: Any) -> tuple[Any, Any]:
    """Return the real poles, and the upper pole of each conjugate pair.

    Pairs are matched with a tolerance, since those from np.exp are conjugate only up to rounding.
    """
    real = np.abs(poles.imag) <= _ROUNDING
    upper, lower = poles[poles.imag > _ROUNDING], list(poles[poles.imag < -_ROUNDING].conj())
    for pole in upper:
        nearest = min(lower, key=lambda other: abs(other - pole), default=None)
        if nearest is None or abs(nearest - pole) > 1e-9:
            raise ValueError(f"these poles can't be placed: {pole:.6g} lacks its complex conjugate")
        lower.remove(nearest)
    if lower:
        raise ValueError(f"these poles can't be placed: {lower[0].conj():.6g} lacks its complex conjugate")
    return poles[real].real, upper


def _place_by_deflation(A: Array, B: Array, poles: list[Any]) -> Array:
    """Return a gain that places the poles one at a time. A complex pole stands for its pair.

    Each pole gets the eigenvector that needs the least control. The later poles are placed in the orthogonal
    complement of that eigenvector, where they can't disturb it. `rest` is a basis of that complement.
    """
    K, rest = np.zeros(B.T.shape), np.eye(len(A))
    lengths = np.linalg.norm(B, axis=0)
    lengths[lengths == 0] = 1
    speed = np.linalg.norm(A - np.eye(len(A))) or 1  # so that neither part of the pencil drowns the other
    for pole in poles:
        size = rest.shape[1]
        pencil = np.hstack([rest.T @ A @ rest - pole * np.eye(size), rest.T @ B * speed / lengths])
        solutions = np.linalg.svd(pencil)[2][size:].conj().T  # [v; w] with (A − pole) v + B w = 0
        cheapest = np.linalg.svd(solutions[:size])[2].conj()
        choice = solutions @ cheapest[0]
        if np.iscomplexobj(pole):
            if (
                len(cheapest) > 1 and np.linalg.cond(_real_and_imaginary(choice[:size])) > 1e6
            ):  # v must not be real
                choice = choice + 1j * solutions @ cheapest[1]
            choice = _real_and_imaginary(choice)
        v, w = np.split(choice.reshape(len(choice), -1), [size])
        K += (speed / lengths)[:, None] * w @ np.linalg.pinv(v) @ rest.T
        rest = rest @ np.linalg.svd(v)[0][:, v.shape[1] :]
    return K


def _real_and_imaginary(vector: Any) -> Any:
    return np.column_stack([vector.real, vector.imag])
