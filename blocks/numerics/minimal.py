"""Minimal realisation: dropping the states of a discrete system that are uncontrollable or unobservable.

There are two passes. The first drops the states that no chain of non-zero elements connects to both an input
and an output. It is exact, and the other states keep their meaning. The second balances the system, and
projects it onto its controllable and then its observable subspace. That mixes the states, so its result is
used only if it is smaller.
"""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order

from ..core.symbolic import Array

_TOLERANCE = 1e-8  # relative; well above the error of a central difference


def minimal(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Return A, B and C of a minimal system with the same transfer function."""
    kept = connected_states(A, B, C)
    A, B, C = A[np.ix_(kept, kept)], B[kept], C[:, kept]
    if not len(A):
        return A, B, C
    _, (scale, _) = scipy.linalg.matrix_balance(A - np.diag(np.diag(A)), permute=False, separate=True)
    a, b, c = A * scale / scale[:, None], B / scale[:, None], C * scale
    basis = _controllable_basis(a, b)
    a, b, c = basis.T @ a @ basis, basis.T @ b, c @ basis
    basis = _controllable_basis(a.T, c.T)
    return (A, B, C) if basis.shape[1] == len(A) else (basis.T @ a @ basis, basis.T @ b, c @ basis)


def connected_states(A: Array, B: Array, C: Array) -> NDArray[np.intp]:
    """Return the indices of the states that chains of non-zero elements join to an input and to an output."""
    return np.intersect1d(_reached_states(A, B), _reached_states(A.T, C.T))


def _reached_states(A: Array, B: Array) -> NDArray[np.intp]:
    """Return the indices of the states that a chain of non-zero elements leads to from an input."""
    # The graph has a node for each state, and a last one that stands for all the inputs.
    links = np.pad(A.T != 0, (0, 1))
    links[-1, :-1] = B.any(axis=1)
    return np.asarray(breadth_first_order(links, len(A), return_predecessors=False)[1:])


def _controllable_basis(A: Array, B: Array) -> Array:
    """Return an orthonormal basis of the span of B, AB, A²B and so on."""
    # A − I gives the same span as A, and loses fewer digits when fast sampling puts A close to I.
    change = A - np.eye(len(A))
    basis, newest, size = np.zeros((len(A), 0)), B / np.maximum(np.linalg.norm(B, axis=0), 1e-300), 1.0
    while newest.size and basis.shape[1] < len(A):
        for _ in range(2):  # the second pass removes the rounding of the first
            newest = newest - basis @ (basis.T @ newest)
        directions, lengths, _ = np.linalg.svd(newest, full_matrices=False)
        directions = directions[:, lengths > _TOLERANCE * size]
        basis, newest = np.hstack([basis, directions]), change @ directions
        size = max(float(np.linalg.norm(newest)), 1e-3 * float(np.abs(change).max()))
    return basis
