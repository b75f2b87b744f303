"""Trace norms and the factorisations of small matrices, by writing them out element by element."""

from typing import Any

import numpy as np

from ..errors import Untraceable
from .indexing import require
from .scalar_rules import FLOAT
from .symbols import as_array, converted, graph_in
from .ufuncs import where

LARGEST_MATRIX = 12  # of signals; elimination takes about 2n³ operations


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    """Trace np.linalg.norm, for any vector norm and for the Frobenius norm of a matrix."""
    x, over = converted(x, FLOAT), {"axis": axis, "keepdims": keepdims}
    of_vectors = x.ndim == 1 if axis is None else np.size(axis) == 1
    if ord in (None, "fro") or (of_vectors and ord == 2):
        return np.sqrt(np.sum(x * x, **over))
    if not of_vectors:
        raise Untraceable("of the matrix norms, only Frobenius' is traced. Write it with np.sum and np.max")
    if ord == 0:
        return np.sum(x != 0, **over) * 1.0
    if np.isinf(ord):
        return (np.max if ord > 0 else np.min)(abs(x), **over)
    return np.sum(abs(x) ** ord, **over) ** (1 / ord)


def solve(a: Any, b: Any) -> Any:
    """Trace np.linalg.solve, by Gaussian elimination. A guard checks that no pivot is zero."""
    a, b = _square(a), converted(b, FLOAT)
    n = len(a)
    if b.ndim > 2 or len(b) != n:
        raise ValueError(f"expected a vector or a matrix with {n} rows, found shape {b.shape}")
    rows, _ = _eliminated(np.hstack([a, b.reshape(n, -1)]))
    require(rows.diagonal() != 0, "a matrix is singular. Add a small multiple of np.eye to it")
    x = rows[:, n:]
    for i in reversed(range(n)):
        x[i] = x[i] / rows[i, i]
        x[:i] = x[:i] - rows[:i, i, None] * x[i]
    return x.reshape(b.shape)


def inv(a: Any) -> Any:
    """Trace np.linalg.inv."""
    return solve(a, np.eye(len(a)))


def det(a: Any) -> Any:
    """Trace np.linalg.det."""
    rows, sign = _eliminated(_square(a))
    return where(np.any(rows.diagonal() == 0), 0.0, sign * np.prod(rows.diagonal()))


def cholesky(a: Any, *, upper: bool = False) -> Any:
    """Trace np.linalg.cholesky. Like NumPy, it reads only one triangle of the matrix."""
    rest = (_square(a).T if upper else _square(a)).copy()
    lower = as_array(np.zeros(rest.shape))
    for j in range(len(rest)):
        require(
            np.logical_not(rest[j, j] <= 0),
            "a matrix isn't positive definite. Add a multiple of np.eye to it",
        )
        lower[j, j] = np.sqrt(rest[j, j])
        lower[j + 1 :, j] = column = rest[j + 1 :, j] / lower[j, j]
        rest[j + 1 :, j + 1 :] -= column[:, None] * column
    return lower.T if upper else lower


def matrix_power(a: Any, n: int) -> Any:
    """Trace np.linalg.matrix_power, by repeated squaring."""
    if n < 0:
        return matrix_power(inv(a), -n)
    a = as_array(a)
    if n < 2:
        return a if n else np.full_like(a, np.eye(len(a)))
    half = matrix_power(a, n // 2)
    return half @ half @ a if n % 2 else half @ half


def _square(a: Any) -> Any:
    """Return a square matrix as floats. Refuse one that holds symbols and has over `LARGEST_MATRIX` rows."""
    a = converted(a, FLOAT)
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise ValueError(f"expected one square matrix, found shape {a.shape}")
    if len(a) > LARGEST_MATRIX and graph_in(a) is not None:
        raise Untraceable(
            f"a matrix of signals is factorised up to {LARGEST_MATRIX} rows, found {len(a)}. Update its "
            "inverse or its factor as a state instead"
        )
    return a


def _eliminated(matrix: Any) -> tuple[Any, Any]:
    """Return the rows after Gaussian elimination with partial pivoting, and the sign of the row swaps.

    The entries below the diagonal aren't set to zero, and must not be read.
    """
    rows, sign = as_array(matrix).copy(), 1.0
    for j in range(len(rows)):
        for i in range(j + 1, len(rows)):
            top, other = rows[j, j:], rows[i, j:]
            swap = np.abs(other[0]) > np.abs(top[0])
            rows[j, j:], rows[i, j:] = where(swap, other, top), where(swap, top, other)
            sign = where(swap, -sign, sign)
        factors = rows[j + 1 :, j, None] / rows[j, j]
        rows[j + 1 :, j + 1 :] -= factors * rows[j, j + 1 :]
    return rows, sign
