"""Linear algebra that several blocks share."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.linalg import eigvals, expm, logm

from ..core.arguments import matrix, positive, square
from ..core.array_like import ArrayLike
from ..core.symbolic import Array, call_batched

_TAYLOR = [1 / math.factorial(power) for power in range(13)]
_TAYLOR_NORM = 0.3  # up to this norm, those terms give the matrix exponential to within rounding
_MOST_SQUARINGS = 6
_SERIES_RADIUS, _SERIES_POWER = 0.7, 121  # within this spectral radius, later powers are lost in rounding
_LEAST_POLE = 1e-12  # a smaller discrete pole is lost in rounding, and so is the rate of its mode


def spectral_radius(A: Array) -> float:
    """Return the largest magnitude of an eigenvalue."""
    radius: float = call_batched(_spectral_radii, A).item()
    return radius


def _spectral_radii(A: Array) -> Any:
    return np.abs(np.linalg.eigvals(A)).max(axis=-1)


def decay(time_constant: Any, dt: float) -> Any:
    """Return exp(−dt/τ), the pole of a first-order lag. It is zero for τ = 0."""
    with np.errstate(under="ignore"):
        return np.exp(-dt / np.maximum(time_constant, dt / 1000))


def schur_stable(value: ArrayLike, name: str) -> Array:
    """Return a square matrix, after checking that every eigenvalue is inside the unit circle."""
    A = square(value, name)
    radius = spectral_radius(A)
    if radius >= 1:
        message = (
            f"{name} must be Schur-stable (eigenvalues inside the unit circle), found one of magnitude "
            f"{radius:.6g}"
        )
        if (np.linalg.eigvals(A).real < 0).all():
            message += ". It looks continuous-time: discretise it with zoh(A, B, dt=...)"
        raise ValueError(message)
    return A


def full_column_rank(value: ArrayLike, name: str, rows: int) -> Array:
    """Return a matrix, after checking that it has `rows` rows and independent columns."""
    B = matrix(value, name, rows)
    rank = call_batched(np.linalg.matrix_rank, B)
    if rank < B.shape[1]:
        raise ValueError(f"{name} must have independent columns, found rank {rank} with {B.shape[1]} columns")
    return B


def reachable(A: Array, B: Array) -> Array:
    """Return an orthonormal basis of the controllable subspace.

    The basis is extended one product at a time, and orthogonalised at each. The controllability matrix [B,
    AB, …] itself would be ill-conditioned at a short sample time.
    """
    n = len(A)
    shifted = A - np.trace(A) / n * np.eye(n)
    reached, fresh, tolerance = np.zeros((n, 0)), B, 1e-12 * np.linalg.norm(B)
    while fresh.size and reached.shape[1] < n:
        for _ in range(2):  # the second pass removes the rounding of the first
            fresh = fresh - reached @ (reached.T @ fresh)
        directions, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
        reached = np.hstack([reached, directions[:, sizes > tolerance]])
        fresh, tolerance = shifted @ directions[:, sizes > tolerance], 1e-11 * np.linalg.norm(A)
    return reached


def natural_sizes(A: Array, B: Array, rate: float) -> Array:
    """Return a typical size for each state: roughly how far a unit input moves it in 1/rate steps.

    Dividing the states by these sizes makes a computation independent of the user's units. A state that the
    input doesn't reach gets the largest size.
    """
    step, moved, total = (A - np.eye(len(A))) / rate, B / rate, np.zeros(len(A))
    step = step / max(1, spectral_radius(step))
    for _ in range(len(A)):
        total, moved = np.hypot(total, np.linalg.norm(moved, axis=1)), step @ moved
    return np.where(total > 0, total, total.max() or 1)


def controllable_rank(A: Array, B: Array, rate: float) -> int:
    """Return the dimension of the controllable subspace of (A, B).

    Each state is first scaled by roughly how far a unit input moves it in 1/rate steps, so that the result
    doesn't depend on the user's units.
    """
    sizes = natural_sizes(A, B, rate)
    return int(reachable(A * sizes / sizes[:, None], B / sizes[:, None]).shape[1])


def with_integrals(
    A: Array, B: Array, B_r: Array | None, C: Array, dt: float | None
) -> tuple[Array, Array, Array]:
    """Return A, B and B_r of the model extended by the integrals z⁺ = z + (C x − r)·dt.

    With dt=None the model is continuous, and ż = C x − r.
    """
    p, n = C.shape
    scale, kept = (1.0, np.zeros((p, p))) if dt is None else (dt, np.eye(p))
    return (
        np.block([[A, np.zeros((n, p))], [scale * C, kept]]),
        np.vstack([B, np.zeros((p, B.shape[1]))]),
        np.vstack([np.zeros((n, p)) if B_r is None else B_r, -scale * np.eye(p)]),
    )


def transmission_zeros(A: Array, B: Array, C: Array, rate: float) -> Any:
    """Return the finite zeros of a discrete model. The result is empty unless the model is square.

    `rate` only sets the units in which they are computed.
    """
    (n, m), sizes = B.shape, natural_sizes(A, B, rate)
    if len(C) != m:
        return np.zeros(0)
    B, C = B / sizes[:, None], C * sizes
    pencil = np.block([
        [(A - np.eye(n)) * sizes / sizes[:, None] / rate, B / np.linalg.norm(B, axis=0)],
        [C / np.linalg.norm(C, axis=1, keepdims=True), np.zeros((m, m))],
    ])  # fmt: skip
    roots = eigvals(pencil, np.diag([1.0] * n + [0.0] * m))
    return 1 + rate * roots[np.isfinite(roots)]


def pole_frequencies(A: Array, dt: float) -> Array:
    """Return the natural frequencies of a discrete model's poles in rad/s, capped at half the sample rate."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.minimum(np.abs(np.log(np.linalg.eigvals(A).astype(complex))), np.pi) / dt)


def _exponentials(M: Array) -> Any:
    """Return the exponential of a matrix, or of each matrix in a stack.

    SciPy would take a stack one matrix at a time, which is slow for a large study. So a stack is done all at
    once, by scaling and squaring with a Taylor series. Only matrices that would need many squarings go to
    SciPy.
    """
    if M.ndim == 2:
        return expm(M)
    norms = np.sqrt(np.einsum("tij,tij->t", M, M))
    squarings = np.ceil(np.log2(np.maximum(norms / _TAYLOR_NORM, 1)))
    too_large = squarings > _MOST_SQUARINGS
    X = M * np.exp2(-squarings)[:, None, None]
    square, identity = X @ X, np.eye(M.shape[-1])
    cube = square @ X
    # Horner's rule in X³, with three terms of the series at a time.
    total = _TAYLOR[12] * cube
    for power in (9, 6, 3, 0):
        total += _TAYLOR[power + 2] * square + _TAYLOR[power + 1] * X + _TAYLOR[power] * identity
        if power:
            total = total @ cube
    for done in range(int(squarings.max(initial=0, where=~too_large))):
        total = np.where((squarings > done)[:, None, None], total @ total, total)
    if too_large.any():
        total[too_large] = expm(M[too_large])
    return total


def zoh(A: ArrayLike, B: ArrayLike, *more: ArrayLike, dt: float) -> tuple[Array, ...]:
    """Discretise ẋ = A x + B u with a zero-order hold: `A, B = zoh(A, B, dt=0.01)`.

    Args:
        A: The continuous state matrix.
        B: The continuous input matrix.
        more: Further input matrices, such as B_r. They are returned after A and B, in the same order.
        dt: The sample time in seconds.
    """
    A = square(A, "A")
    n = len(A)
    inputs = [matrix(B, "B", n), *(matrix(M, f"input matrix {i}", n) for i, M in enumerate(more, 2))]
    top = np.hstack([A, *inputs])
    width = top.shape[1]
    with np.errstate(all="ignore"):
        whole = np.vstack([top, np.zeros((width - n, width))]) * positive(dt, "dt")
        held = call_batched(_exponentials, whole)[:n]
    if not np.isfinite(held).all():
        raise ValueError(f"A grows too fast to discretise at dt = {dt:g}: its exponential overflows")
    return tuple(np.hsplit(held, np.cumsum([n, *(M.shape[1] for M in inputs[:-1])])))


def continuous_form(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """Return the continuous A and B whose zero-order hold gives these, which undoes `zoh`.

    Of all such systems, it is the one with no mode above half the sample rate. Raise ValueError if A has a
    pole at zero or on the negative real axis, since there is then no such system.
    """
    n, m = B.shape
    rates = call_batched(_logarithms, np.vstack([np.hstack([A, B]), np.eye(n + m)[n:]]))[:n] / dt
    if not np.isfinite(rates).all():
        raise ValueError(
            "no continuous plant can be recovered from these samples, since A has a pole at zero or on the "
            "negative real axis"
        )
    return rates[:, :n], rates[:, n:]


def _logarithms(M: Array) -> Any:
    """Return the principal logarithm of a matrix, or of each in a stack. It is NaN where there is none.

    SciPy takes one matrix at a time, which is slow for a large study. So it gets only those with a pole far
    from 1. The rest use the series log M = 2 (Z + Z³/3 + Z⁵/5 + …), where Z = (M + I)⁻¹ (M − I).
    """
    stack, identity = M.reshape(-1, *M.shape[-2:]), np.eye(M.shape[-1])
    poles, found = np.linalg.eigvals(stack), np.full(stack.shape, np.nan)
    is_near = (np.abs(poles - 1) < _SERIES_RADIUS * np.abs(poles + 1)).all(axis=1)
    Z = np.linalg.solve(stack[is_near] + identity, stack[is_near] - identity)
    Z_squared, total = Z @ Z, np.zeros_like(Z)
    for power in range(_SERIES_POWER, 0, -2):
        total = total @ Z_squared + identity / power
    found[is_near] = 2 * Z @ total
    # Rounding can split a repeated negative pole into a pair just off the axis.
    exists = ((np.abs(poles) > _LEAST_POLE) & (np.abs(np.angle(poles)) < np.pi - 1e-4)).all(axis=1)
    far = exists & ~is_near
    if far.any():
        distinct, index = np.unique(stack[far], axis=0, return_inverse=True)
        with warnings.catch_warnings(action="ignore"):  # SciPy warns of errors from about 1e-13 on
            found[far] = np.real([logm(each) for each in distinct])[index.ravel()]
    return found.reshape(M.shape)
