"""State-space realisations of transfer functions.

`state_space` is for plants and reference models. Its states are the output and its derivatives as far as
possible, so that a plant and a model of the same order have comparable states. `companion_form` is for
filters, whose states needn't mean anything. Polynomials list their highest power first.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import block_diag, matrix_balance

from ..core.arguments import vector
from ..core.array_like import ArrayLike
from ..core.symbolic import Array
from .linear import reachable

Polynomials = Sequence[Sequence[Any]]  # indexed by output, and then by input


def state_space(numerators: Polynomials, denominators: Polynomials) -> tuple[Array, Array, Array]:
    """Return A, B and C of a strictly proper transfer matrix.

    Each output is realised on its own, with y as its first state. If several outputs share modes, the
    duplicates are removed, and the states then lose that meaning.
    """
    rows = [_one_output(*row) for row in zip(numerators, denominators, strict=True)]
    A, B = block_diag(*(A for A, _ in rows)), np.vstack([B for _, B in rows])
    C = block_diag(*(np.eye(1, len(A)) for A, _ in rows))
    if len(rows) > 1:  # outputs may share their modes
        balanced, (sizes, _) = matrix_balance(A, permute=False, separate=True)
        kept = reachable(balanced.astype(float), B / sizes[:, None])
        if kept.shape[1] < len(A):
            return kept.T @ balanced @ kept, kept.T @ (B / sizes[:, None]), C * sizes @ kept
    return A, B, C


def proper(num: ArrayLike, den: ArrayLike) -> tuple[Array, Array]:
    """Return the numerator and the denominator without leading zeros. Raise if the fraction is improper."""
    top, bottom = np.trim_zeros(vector(num, "num"), "f"), np.trim_zeros(vector(den, "den"), "f")
    if not len(bottom):
        raise ValueError("den must have a coefficient that isn't zero, found none")
    if len(top) > len(bottom):
        raise ValueError(
            f"the transfer function must be proper, found an improper one: num has degree {len(top) - 1} and "
            f"den has degree {len(bottom) - 1}. Give it more poles, as in s / (0.01 s + 1) for s"
        )
    return (top if len(top) else np.zeros(1)), bottom


def companion_form(numerator: Array, denominator: Array) -> tuple[Array, Array, Array, float]:
    """Return A, B, C and D of a proper fraction, in a balanced companion form.

    B is a column, C is a flat row and D is a number.
    """
    n = len(denominator) - 1
    a, b = denominator / denominator[0], np.r_[np.zeros(n + 1 - len(numerator)), numerator] / denominator[0]
    A: Any = np.eye(n, k=-1)
    sizes: Any = np.ones(n)
    if n:
        A[0] = -a[1:]
        A, (sizes, _) = matrix_balance(A, permute=False, separate=True)
    return A, np.eye(n, 1) / sizes[:, None], (b[1:] - b[0] * a[1:]) * sizes, float(b[0])


def _one_output(numerators: Sequence[Any], denominators: Sequence[Any]) -> tuple[Array, Array]:
    """Return A and B for one output, which is the first state.

    A single input gives the normal form. Several give the observability form, in which A is a companion
    matrix and each column of B holds the Markov parameters of one input.
    """
    fractions = [_strictly_proper(*pair) for pair in zip(numerators, denominators, strict=True)]
    if len(fractions) == 1 and len(fractions[0][0]):
        return _normal_form(*fractions[0])
    distinct = {tuple(denominator) for _, denominator in fractions}
    common = reduce(np.convolve, sorted(distinct), np.ones(1))
    n = len(common) - 1
    if not n:
        raise ValueError("the transfer function must depend on its input, found zero")
    A, B = np.eye(n, k=1), np.zeros((n, len(fractions)))
    A[-1] = -common[:0:-1]
    for column, (numerator, denominator) in zip(B.T, fractions, strict=True):
        if len(numerator):
            column[:] = _markov_parameters(numerator, denominator, n)
    return A + 0.0, B


def _normal_form(numerator: Array, denominator: Array) -> tuple[Array, Array]:
    """Return A and B in the normal form, for one input and one output.

    The first states are y and its derivatives, as many as the relative degree. The rest are ξ and its
    derivatives, which are the zero dynamics. B has a single non-zero element, the high-frequency gain b.
    Write the fraction as b·zeros(s) / (Q(s) zeros(s) + R(s)). Then Q(s) y + R(s) ξ = b u, and zeros(s) ξ = y.
    """
    zeros = numerator / numerator[0]
    Q = np.polydiv(denominator, zeros)[0]
    R = (denominator - np.convolve(Q, zeros))[len(Q) :]
    degree, n = len(Q) - 1, len(denominator) - 1
    A, B = np.eye(n, k=1), np.zeros((n, 1))
    A[degree - 1], B[degree - 1] = -np.r_[Q[:0:-1], R[::-1]], numerator[0]
    if len(R):
        A[-1] = np.r_[np.eye(degree)[0], -zeros[:0:-1]]
    return A + 0.0, B


def _markov_parameters(numerator: Array, denominator: Array, count: int) -> Array:
    """Return the first `count` coefficients of the fraction's series in 1/s, by long division."""
    order = len(denominator) - 1
    rest = np.concatenate([np.zeros(order - len(numerator)), numerator, np.zeros(count)])
    for i in range(count):
        rest[i + 1 : i + 1 + order] -= rest[i] * denominator[1:]
    return rest[:count]


def _strictly_proper(numerator: Any, denominator: Any) -> tuple[Array, Array]:
    """Return the fraction with a monic denominator. Raise unless it is strictly proper."""
    top = np.trim_zeros(vector(numerator, "the numerator"), "f")
    bottom = np.trim_zeros(vector(denominator, "the denominator"), "f")
    if len(top) >= len(bottom):
        raise ValueError(
            "the transfer function must be strictly proper, since the input can't reach the output within a "
            f"step; found an improper or biproper one, with a numerator of degree {len(top) - 1} and a "
            f"denominator of degree {len(bottom) - 1}"
        )
    return _without_rounding(top / bottom[0], bottom / bottom[0]), bottom / bottom[0]


def _without_rounding(numerator: Array, denominator: Array) -> Array:
    """Return the numerator without leading coefficients that are only rounding errors.

    SciPy's ss2tf leaves about 1e-13 where there should be 0, which would add a zero near infinity. It
    computes the numerator as the difference of two polynomials, so their roots set the size of the error. A
    term is dropped only if it is that small, and is also negligible beside the other terms at the fastest
    root.
    """
    if len(numerator) < 2:
        return numerator
    speed = np.abs([*np.roots(denominator), *np.roots(np.polyadd(denominator, numerator))]).max()
    terms = np.abs(numerator) * speed ** -np.arange(len(denominator) - len(numerator), len(denominator))
    return numerator[np.argmax(terms >= min(1e-13, 1e-4 * terms.max())) :]
