"""Minimal realisation: dropping the states of a discrete system that are uncontrollable or unobservable.

There are two passes. The first drops the states that repeat another, and those that no chain of non-zero
elements connects to both an input and an output. It is exact, and the other states keep their meaning. The
second scales the states so that their units don't matter, finds the directions that the inputs can't reach or
the outputs can't see, and eliminates a state for each. Its result is used only if it is smaller and has the
same frequency response.

A dead time is a long chain of states that only shift. The scaling merges each chain into one state, and the
search for hidden directions handles one state of a chain at a time, so neither works on a large dense matrix.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.sparse import csc_array, csr_array, diags_array, eye_array
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import splu

from ..core.symbolic import Array

Indices = NDArray[np.intp]

# A direction counts as hidden below the first of these relative sizes that keeps the frequency response. The
# largest is well above the error of a central difference. A loop with huge gains needs the smaller ones.
_TOLERANCES = (1e-8, 1e-10, 1e-12)
_SLOWEST = 1e-5  # the least rate by which a state is scaled, as a fraction of the fastest


def minimal(A: Array | csr_array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Return A, B and C of a minimal system with the same transfer function."""
    merged = _without_repeats(*_connected_part(csr_array(A), B, C))
    links, B, C = _connected_part(*merged)  # The terms of two merged states may have cancelled.
    if not len(B):
        return links.toarray(), B, C
    scale, slowest = _natural_units(links, B, C)
    scaled = diags_array(1 / scale) @ links @ diags_array(scale), B / scale[:, None], C * scale
    frequencies = np.geomspace(min(slowest / 3, 0.1), 3, 10)
    for tolerance in _TOLERANCES:
        reduced = _without_hidden_states(*scaled, tolerance)
        if reduced is None:
            break
        if _respond_alike(scaled, reduced, frequencies):
            return reduced
    return links.toarray(), B, C


def _without_repeats(A: csr_array, B: Array, C: Array) -> tuple[csr_array, Array, Array]:
    """Return a system in which states with the same equation are merged. An input must lead to every state.

    The states are visited in order of their distance from the inputs, so dead times side by side merge too.
    """
    to, start = A.nonzero()
    n, original = len(B), np.arange(len(B))
    by_equation: dict[tuple[bytes, ...], int] = {}
    for state in _reached_states(start, to, B).tolist():
        terms = slice(A.indptr[state], A.indptr[state + 1])
        equation = original[A.indices[terms]].tobytes(), A.data[terms].tobytes(), B[state].tobytes()
        original[state] = by_equation.setdefault(equation, state)
    kept, places = np.unique(original, return_inverse=True)
    copies = csr_array((np.ones(n), (np.arange(n), places)), (n, len(kept)))
    return A[kept] @ copies, B[kept], np.asarray(C @ copies)


def _without_hidden_states(A: Any, B: Array, C: Array, tolerance: float) -> tuple[Array, Array, Array] | None:
    """Return a system without its unreachable and unseen directions, or None if it has none."""
    unreached, unseen = _unreachable(A, B, tolerance), _unreachable(A.T, C.T, tolerance)
    if not unreached.size and not unseen.size:
        return None
    # An unseen direction is left after the first elimination only if it can be reached.
    _, cosines, combinations = np.linalg.svd(unreached.T @ unseen)
    unseen = unseen @ combinations[np.count_nonzero(cosines > tolerance) :].T
    a, b, c, kept = _eliminated(A.toarray(), B, C, unreached)
    a, c, b, _ = _eliminated(a.T, c.T, b.T, unseen[kept])
    return a.T, b.T, c.T


def _respond_alike(whole: tuple[Any, Array, Array], reduced: tuple[Array, ...], frequencies: Array) -> bool:
    """Return True if two systems have the same response at some frequencies, in radians per step."""
    _, B, C = whole
    sizes = np.maximum(np.outer(np.abs(C).max(axis=1), np.abs(B).max(axis=0)), 1e-300)

    def response(A: Any, B: Array, C: Array) -> Any:
        change, identity = csc_array(A) - eye_array(len(B)), eye_array(len(B), format="csc")
        # The points lie a little outside the unit circle, so that none falls on an undamped pole.
        pencils = (csc_array(each * identity - change) for each in np.expm1((1e-3 + 1j) * frequencies))
        return np.array([C @ splu(pencil).solve(B + 0j) for pencil in pencils]) / sizes

    expected = response(*whole)
    found = response(*reduced) if len(reduced[0]) else 0
    # Where the response is zero by cancellation, its rounding is measured against that of a single state.
    floor = max(1e-10 * np.abs(expected).max(), 1e-14 / frequencies[0])
    return bool(np.all(np.abs(found - expected) <= 1e-7 * np.abs(expected) + floor))


def _connected_part(A: csr_array, B: Array, C: Array) -> tuple[csr_array, Array, Array]:
    kept = connected_states(A, B, C)
    return A[kept][:, kept], B[kept], C[:, kept]


def connected_states(A: csr_array, B: Array, C: Array) -> Indices:
    """Return the indices of the states that chains of non-zero elements join to an input and to an output."""
    to, start = A.nonzero()
    return np.intersect1d(_reached_states(start, to, B), _reached_states(to, start, C.T))


def _reached_states(start: Any, to: Any, B: Array) -> Indices:
    """Return the indices of the states that the links from `start` to `to` lead to from an input."""
    # The graph has a node for each state, and a last one that stands for all the inputs.
    n, driven = len(B), np.flatnonzero(B.any(axis=1))
    ends = np.array([np.append(start, np.full(len(driven), n)), np.append(to, driven)], np.int32)
    links = csr_array((np.ones(ends.shape[1]), tuple(ends)), (n + 1, n + 1))
    return np.asarray(breadth_first_order(links, n, return_predecessors=False)[1:])


class Chains(NamedTuple):
    """The states of a system, grouped into chains that only shift. Most chains have just one state."""

    first: Indices  # of each chain, the state at which its value enters
    last: Indices  # the state at which it leaves, which is the only one that anything else reads
    of_state: Indices  # the chain to which each state belongs, or −1 for a ring that nothing enters


def shift_chains(A: csr_array, B: Array, C: Array) -> Chains:
    """Return the longest chains in which each state is a copy of the one before, which nothing else reads."""
    rows, columns = A.nonzero()
    n = len(B)
    is_only_term = (np.bincount(rows, minlength=n) + B.any(axis=1))[rows] == 1
    is_only_reader = (np.bincount(columns, minlength=n) + C.any(axis=0))[columns] == 1
    copies = is_only_term & is_only_reader & (A.data[A.data != 0] == 1) & (rows != columns)
    before = dict(zip(rows[copies].tolist(), columns[copies].tolist(), strict=True))
    last = np.setdiff1d(np.arange(n), columns[copies])
    first, of_state = last.copy(), np.full(n, -1)
    for chain, state in enumerate(last.tolist()):
        of_state[state] = chain
        while state in before:
            state = before[state]
            of_state[state] = chain
        first[chain] = state
    return Chains(first, last, of_state)


def _natural_units(A: csr_array, B: Array, C: Array) -> tuple[Array, float]:
    """Return a scale for each state, and the rate of the slowest state.

    On its scale, the strongest path from an input to a state is as strong as that from the state to an
    output. A path's strength is the product of its elements, each divided by the rate of a state on it.
    Strengths and scales change with the units in the same way, so the scaled system doesn't depend on them.
    Balancing A alone can't do that, because it leaves the units free between parts that form no loop.
    """
    chains = shift_chains(A, B, C)
    core = A[chains.first].toarray()[:, chains.last]
    np.fill_diagonal(core, 0)
    rates = np.log2(_rates(core, A.diagonal()[chains.last]))
    with np.errstate(divide="ignore"):
        links, inputs, outputs = (np.log2(np.abs(M)) for M in (core, B[chains.first], C[:, chains.last]))
    inputs, outputs = inputs[:, B.any(axis=0)], outputs[C.any(axis=1)]

    driven = _strongest_paths(links, inputs, rates)
    gains = np.column_stack([(outputs + each).max(axis=1) for each in driven.T])
    # The inputs and outputs have units too. Those are chosen to bring the gains between them close to 1.
    exists, of_outputs = np.isfinite(gains), np.zeros((len(gains), 1))
    for average in [np.mean] * 8 + [_largest]:
        of_inputs = average(gains - of_outputs, axis=0, where=exists, keepdims=True)
        of_outputs = average(gains - of_inputs, axis=1, where=exists, keepdims=True)
    seen = _strongest_paths(links.T, (outputs - of_outputs).max(axis=0)[:, None], rates)[:, 0]
    exponents = np.rint(((driven - of_inputs).max(axis=1) - seen) / 2)
    return np.asarray(2.0 ** exponents.clip(-500, 500))[chains.of_state], float(2 ** rates.min())


def _largest(values: Array, **options: Any) -> Any:
    return np.max(values, initial=-np.inf, **options)


def _rates(links: Array, diagonal: Array) -> Array:
    """Return how far each state moves in a step, by itself or through the loops that it is part of."""
    _, part = connected_components(csr_array(links), connection="strong")
    balanced = np.abs(lapack.dgebal(links * (part == part[:, None]), scale=1)[0])
    rates = np.max([np.abs(diagonal - 1), balanced.max(axis=0), balanced.max(axis=1)], axis=0)
    # An integrator has no rate of its own, so it takes the slowest of the others.
    rates[rates == 0] = rates.min(where=rates > 0, initial=1)
    return np.asarray(np.maximum(rates, _SLOWEST * rates.max()))


def _strongest_paths(links: Array, entries: Array, rates: Array) -> Array:
    """Return the strength of the strongest path from each column of `entries` to each state.

    All are logarithms. No loop is stronger than the rates of its states, so the search ends.
    """
    to, start = np.nonzero(np.isfinite(links))
    steps = (links[to, start] - rates[to])[:, None]
    strengths = entries - rates[:, None]
    for _ in range(len(links)):
        before = strengths.copy()
        np.maximum.at(strengths, to, before[start] + steps)
        if np.all(strengths <= before + 0.01):
            break
    return strengths


def _unreachable(A: Any, B: Array, tolerance: float) -> Array:
    """Return an orthonormal basis of the directions that are orthogonal to B, AB, A²B and so on.

    This is the staircase algorithm. It keeps a basis only for what is still unreached among the states that
    it has touched. Along a dead time that basis stays small: each step touches one state and reaches one.
    """
    n = len(B)
    # A − I gives the same span as A, and loses fewer digits when fast sampling puts A close to I.
    change = csr_array(A - eye_array(n))
    least_size = 1e-3 * float(np.abs(change.data).max(initial=0))
    unreached, touched = np.zeros((n, 0), order="F"), np.zeros(n, bool)
    newest = B / np.maximum(np.abs(B).max(axis=0), 1e-300)
    newest, size = newest / np.maximum(np.linalg.norm(newest, axis=0), 1), 1.0
    while True:
        fresh = np.flatnonzero(newest.any(axis=1) & ~touched)
        unreached, touched[fresh] = _with_unit_vectors(unreached, fresh), True
        directions, lengths, _ = np.linalg.svd(unreached.T @ newest, full_matrices=False)
        count = np.count_nonzero(lengths > tolerance * size)
        if not count:
            return _with_unit_vectors(unreached, np.flatnonzero(~touched))
        # Reflect the basis, so that its first columns are the directions that have just been reached.
        reflectors, factors, *_ = lapack.dgeqrf(directions[:, :count])
        unreached = lapack.dormqr("R", "N", reflectors, factors, unreached, n, overwrite_c=True)[0]
        newest, unreached = change @ unreached[:, :count], unreached[:, count:]
        size = max(float(np.linalg.norm(newest)), least_size)


def _with_unit_vectors(basis: Array, indices: Indices) -> Array:
    """Return a basis with a further column for each of some states, in the order that LAPACK works in."""
    if not len(indices):
        return basis
    count = basis.shape[1]
    wider = np.zeros((len(basis), count + len(indices)), order="F")
    wider[:, :count] = basis
    wider[indices, count + np.arange(len(indices))] = 1
    return wider


def _eliminated(A: Array, B: Array, C: Array, unreached: Array) -> tuple[Array, Array, Array, Indices]:
    """Return a system without one state for each unreachable direction, and the indices of the others.

    The state is always orthogonal to those directions, which gives the dropped states in terms of the rest.
    """
    count = unreached.shape[1]
    if not count:
        return A, B, C, np.arange(len(A))
    R, order = scipy.linalg.qr(unreached.T, mode="r", pivoting=True)
    dropped, kept = order[:count], np.sort(order[count:]).astype(np.intp)
    in_terms = -scipy.linalg.solve_triangular(R[:, :count], R[:, count:])[:, np.argsort(order[count:])]
    in_terms[np.abs(in_terms) < 1e-14] = 0  # Rounding would close a loop around a dead time.
    A = A[kept]
    return A[:, kept] + A[:, dropped] @ in_terms, B[kept], C[:, kept] + C[:, dropped] @ in_terms, kept
