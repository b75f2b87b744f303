"""Designing a discrete reference model by LQR or pole placement, and adding integral states to a model."""

from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from hotloop.blocks import ReferenceModel
from hotloop.blocks.core.arguments import matrix, numbers, positive, square, vector
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.linear import spectral_radius, with_integrals
from hotloop.blocks.numerics.poles import placing_gain


def augment_integral(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, *, dt: float | None = None
) -> tuple[Array, Array, Array]:
    """Append the states ∫(C x − r) to a model, and return its A, B and B_r.

    Args:
        A: The state matrix, continuous unless `dt` is given.
        B: The input matrix.
        C: One row for each output that should follow the command.
        dt: The sample time of a discrete model, whose new states are z⁺ = z + (C x − r)·dt.
    """
    A = square(A, "A")
    n = len(A)
    B, C = matrix(B, "B", n), matrix(C, "C", None, n)
    return with_integrals(A, B, None, C, None if dt is None else positive(dt, "dt"))


def lqr_reference(
    A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, *, B_m: ArrayLike | None = None
) -> tuple[ReferenceModel, Array]:
    """Return the reference model A_m = A + B K of the discrete LQR, and its gain K, for u = +K x.

    Args:
        A: The discrete state matrix.
        B: The discrete input matrix.
        Q: The state cost: a matrix or its diagonal.
        R: The control cost: a matrix or its diagonal.
        B_m: How the command enters the reference model, B by default.
    """
    A = square(A, "A")
    B = matrix(B, "B", len(A))
    Q, R = _cost(Q, "Q", len(A), definite=False), _cost(R, "R", B.shape[1], definite=True)
    advice = "A and B must be discrete and stabilisable, and Q must weigh every mode on the unit circle"
    try:
        P = solve_discrete_are(A, B, Q, R)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise ValueError(f"the LQR has no solution: {advice}") from error

    def gain(P: Any) -> Array:
        return np.asarray(-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), float)

    K = gain(P)
    if spectral_radius(A + B @ K) >= 1:
        raise ValueError(f"the LQR isn't stable: {advice}")
    # One Newton step: with a pole near the unit circle, SciPy's solution is good to only about 1e-7.
    K = gain(solve_discrete_lyapunov((A + B @ K).T, Q + K.T @ R @ K, method="bilinear"))
    return ReferenceModel(A + B @ K, B if B_m is None else B_m), K


def pole_reference(
    A: ArrayLike, B: ArrayLike, poles: ArrayLike, *, B_m: ArrayLike | None = None
) -> tuple[ReferenceModel, Array]:
    """Return the reference model A_m = A + B K with the given poles, and its gain K, for u = +K x.

    Args:
        A: The discrete state matrix.
        B: The discrete input matrix.
        poles: The n discrete poles. For continuous poles s, pass `np.exp(s * dt)`.
        B_m: How the command enters the reference model, B by default.
    """
    A = square(A, "A")
    B = matrix(B, "B", len(A))
    poles = np.ravel(poles)
    if (largest := vector(np.abs(poles), "poles", len(A)).max()) >= 1:
        raise ValueError(
            f"poles must be inside the unit circle, found one of magnitude {largest:g}. For continuous "
            "poles s, pass np.exp(s * dt)"
        )
    K = placing_gain(A, B, poles)
    # At a high sample rate all poles are near 1, so compare their distances from 1.
    if not np.allclose(np.poly(A + B @ K - np.eye(len(A))), np.poly(poles - 1), rtol=0.01, atol=0):
        raise ValueError("these poles can't be placed: A and B must be controllable")
    return ReferenceModel(A + B @ K, B if B_m is None else B_m), K


def _cost(value: ArrayLike, name: str, size: int, definite: bool) -> Array:
    """Return an LQR cost as a matrix. Raise unless it is symmetric and positive (semi)definite."""
    array = numbers(value, name)
    cost = np.diag(vector(array, name, size)) if array.ndim < 2 else matrix(array, name, size, size)
    least = np.linalg.eigvalsh(cost).min()
    if not np.allclose(cost, cost.T) or least < -1e-12 * np.abs(cost).max() or (definite and least <= 0):
        raise ValueError(
            f"{name} must be symmetric and positive {'definite' if definite else 'semidefinite'}"
        )
    return cost
