"""Pole placement."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..core.symbolic import Array
from .linear import natural_sizes

_ROUNDING = 1e-12
_ROUNDS = 8  # of SciPy's search for robust eigenvectors, which in natural units settles within about five


def butterworth(order: int, rate: float) -> Any:
    """Discrete poles with a Butterworth pattern, at `rate` radians a step."""
    return np.exp(-rate * np.exp(1j * np.pi * (np.arange(order) - (order - 1) / 2) / max(order, 1)))


def unit_free_gain(A: Array, B: Array, poles: Any, rate: float) -> Array:
    """As `placing_gain`, for poles at about `rate` radians a step, whatever the units and the sample time."""
    sizes = natural_sizes(A, B, rate)
    A, B = (A - np.eye(len(A))) * sizes / sizes[:, None] / rate, B / sizes[:, None] / rate
    lengths = np.linalg.norm(B, axis=0)
    lengths[lengths == 0] = 1
    K = placing_gain(A, B / lengths, (poles - 1) / rate, rtol=0, maxiter=_ROUNDS)
    return np.asarray(K / sizes / lengths[:, None])


def placing_gain(A: Array, B: Array, poles: Any, rtol: float = 1e-3, maxiter: int = 30) -> Array:
    """K, such that A + B K has these poles. With rtol=0, SciPy doesn't warn that it could be more robust."""
    from scipy.signal import place_poles  # here, since importing it takes half a second

    real, upper = _in_pairs(np.asarray(poles, complex))
    paired = np.concatenate([real, upper, upper.conj()]) if len(upper) else real

    def places(K: Array) -> bool:
        return np.allclose(np.poly(A + B @ K), np.poly(paired), atol=1e-6)

    with suppress(np.linalg.LinAlgError, ValueError):  # SciPy repeats a pole at most once for each input
        if places(K := -place_poles(A, B, paired, rtol=rtol, maxiter=maxiter).gain_matrix):
            return np.asarray(K, float)
    if not places(K := _one_at_a_time(A, B, [*real, *upper])):
        raise ValueError("these poles can't be placed: A and B must be controllable")
    return K


def _in_pairs(poles: Any) -> tuple[Any, Any]:
    """The real poles, and one of each conjugate pair. Those from np.exp are conjugate only to rounding."""
    real = np.abs(poles.imag) <= _ROUNDING
    upper, lower = poles[poles.imag > _ROUNDING], list(poles[poles.imag < -_ROUNDING].conj())
    for pole in upper:
        if not lower or abs((nearest := min(lower, key=lambda other: abs(other - pole))) - pole) > 1e-9:
            raise ValueError(f"these poles can't be placed: {pole:.6g} lacks its complex conjugate")
        lower.remove(nearest)
    if lower:
        raise ValueError(f"these poles can't be placed: {lower[0].conj():.6g} lacks its complex conjugate")
    return poles[real].real, upper


def _one_at_a_time(A: Array, B: Array, poles: list[Any]) -> Array:
    """Give each pole an eigenvector, and go on in the directions that are orthogonal to it."""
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
            if len(cheapest) > 1 and np.linalg.cond(_parts(choice[:size])) > 1e6:  # v must not be real
                choice = choice + 1j * solutions @ cheapest[1]
            choice = _parts(choice)
        v, w = np.split(choice.reshape(len(choice), -1), [size])
        K += (speed / lengths)[:, None] * w @ np.linalg.pinv(v) @ rest.T
        rest = rest @ np.linalg.svd(v)[0][:, v.shape[1] :]
    return K


def _parts(vector: Any) -> Any:
    return np.column_stack([vector.real, vector.imag])
