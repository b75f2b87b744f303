"""Fast, exact responses of a linear system to inputs that are held between samples.

Time is counted in samples here. A system is kept in triangular form, so each state is a first-order filter of
the input and the later states, and one call of `lfilter` runs it over the whole log. Unlike a transfer
function's polynomials, that form stays accurate for poles that are repeated or very slow.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, schur

from hotloop.blocks.core.symbolic import Array

Complex = NDArray[Any]  # real if every pole is
_TINY = 1e-100  # keeps a decaying state out of the subnormal numbers, which are many times slower


def filtered(numerator: Any, denominator: Any, signals: Complex) -> Complex:
    """Return `lfilter` of the signals, along their last axis."""
    from scipy.signal import lfilter  # too slow to import with the package

    return np.asarray(lfilter(numerator, denominator, signals))


def delayed(signal: Complex, samples: int) -> Complex:
    """Return the signal some samples later along its last axis, with zeros before it."""
    late = np.zeros_like(signal)
    late[..., samples:] = signal[..., : max(signal.shape[-1] - samples, 0)]
    return late


def triangular_states(T: Complex, b: Complex, u: Array, delays: Sequence[float] | Array) -> Complex:
    """Return the states of ẋ = T x + b u(t − delay) from rest, for each row of u and its own delay.

    T must be upper triangular. The result has the shape (states, rows of u, samples).
    """
    n = len(T)
    whole, fractions = np.divmod(delays, 1)
    augmented = np.zeros((n + 1, n + 1), T.dtype)
    augmented[:n, :n], augmented[:n, n] = T, b
    holds = {fraction: expm(augmented * (1 - fraction)) for fraction in {0.0, *fractions}}
    step = holds[0.0]
    states = np.full((n, *u.shape), _TINY, T.dtype)
    for row, (samples, fraction) in enumerate(zip(whole, fractions, strict=True)):
        late = delayed(u[row], int(samples))
        # Within a step, the older input acts first and the newer one for the rest.
        newer = holds[fraction][:n, n, None]
        states[:, row] += newer * late
        states[:, row, 1:] += (step[:n, n, None] - newer) * late[:-1]
    for i in reversed(range(n)):
        for j in range(i + 1, n):
            states[i] += step[i, j] * states[j]
        states[i] = filtered([0, 1], [1, -step[i, i]], states[i])
    return states


def basis_responses(poles: Complex, u: Array, delays: Sequence[float] | Array, count: int) -> Array:
    """Return the responses of sⁱ/D(s) for i below `count`, with the shape (count, rows of u, samples).

    D(s) has a factor 1 − s/p for each pole p, and a factor s for each pole at zero. So the first response has
    unit gain.
    """
    n = len(poles)
    speeds = np.where(poles == 0, 1.0, np.abs(poles))
    T = np.diag(poles) + np.diag(speeds[:-1], 1)
    states = triangular_states(T, speeds[-1] * np.eye(n)[-1], u, delays)
    derivatives = np.array([np.linalg.matrix_power(T, i)[0] for i in range(count)])
    return np.asarray((derivatives @ states.reshape(n, -1)).real.reshape(count, *u.shape))


def output_response(A: Array, B: Array, C: Array, u: Array, delays: Array) -> Array:
    """Return the outputs of ẋ = A x + B u(t − delays), y = C x from rest. u and y have a row per channel."""
    T, Z = schur(A, output="complex")
    inputs = Z.conj().T @ B
    states = sum(triangular_states(T, inputs[:, j], u[[j]], delays[[j]])[:, 0] for j in range(len(u)))
    return np.asarray((C @ Z @ states).real)
