"""The stability and the exact margins of a discrete loop gain L, which is closed as 1 + L.

A chain of d states that only shift is z^-d. So each chain is merged into one state with a lag of d steps, and
only a small core is solved at each frequency, however long the dead times are.

A margin is a change that puts an eigenvalue of L on −1 at some frequency. Those frequencies are bracketed on
a grid, and then solved for. The grid is refined until the eigenvalues of L, and the characteristic
polynomials of the open and the closed loop, change little between neighbours. A lightly damped pole turns its
polynomial's phase by π however weakly it shows in L, so the refinement finds it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..core.symbolic import Array
from .minimal import connected_states, shift_chains

_NEUTRAL = 2e-8  # a mode that grows by less in a step may be a double pole at 1, split by rounding
_LOWEST = 1e-10  # in radians per step. It stands for the frequency 0, where an integrator has no value.
_OFF_CIRCLE = 1e-15  # keeps the response finite at an undamped pole
_FURTHEST = 1e8  # a boundary beyond this many steps, or this factor of gain, is an effect of rounding
_LARGEST_CHANGE = 1.0  # of a complex logarithm, between neighbours on the grid
_MOST_EIGENVALUES = 100  # with more states, the unstable poles are counted by the argument principle
_MAX_WORK = 10**10  # the limit on the operations for one grid of frequencies, which take a few seconds
_NUMBERS_AT_ONCE = 2**18

Response = Callable[[Array], Any]  # takes frequencies in radians per step, and returns a row for each


class LaggedSystem(NamedTuple):
    """A discrete system in which each state has its own dead time of one step or more.

    x_i[k + lags_i] = (A x[k] + B u[k])_i,    y[k] = C x[k] + D u[k]
    """

    A: Array
    B: Array
    C: Array
    D: Array
    lags: Array

    @classmethod
    def of(cls, A: csr_array, B: Array, C: Array, D: Array) -> "LaggedSystem":
        """Return an ordinary system with each chain of shifts merged into its last state.

        Raise a ValueError if too many states are left to analyse.
        """
        first, last, of_state = shift_chains(A, B, C)
        _require_little_work(4 * len(B), len(last))
        lags = np.bincount(of_state[of_state >= 0]).astype(float)
        return cls(A[first].toarray()[:, last], B[first], C[:, last], D, lags)

    def connected(self) -> "LaggedSystem":
        """Return the system without the states that lie on no path from an input to an output."""
        kept = connected_states(csr_array(self.A), self.B, self.C)
        return LaggedSystem(
            self.A[np.ix_(kept, kept)], self.B[kept], self.C[:, kept], self.D, self.lags[kept]
        )

    def closed(self) -> "LaggedSystem":
        """Return the system with the feedback u = −y. Only its A and its lags have a meaning."""
        return self._replace(A=self.A - self.B @ np.linalg.solve(np.eye(len(self.D)) + self.D, self.C))

    def pencil(self, s: Any) -> Any:
        """Return diag(z^lags) − A at each z = exp(s). It keeps its digits when z and A are close to 1."""
        diagonal = np.arange(len(self.A))
        pencil = np.tile((np.eye(len(self.A)) - self.A).astype(complex), (len(s), 1, 1))
        pencil[:, diagonal, diagonal] += np.expm1(s[:, None] * self.lags)
        return pencil

    def poles(self) -> Any:
        """Return the poles. Beyond `_MOST_EIGENVALUES` states, return those of the states outside chains."""
        if self.lags.sum() > _MOST_EIGENVALUES:
            return np.linalg.eigvals(self.A[np.ix_(self.lags == 1, self.lags == 1)])
        ends = np.cumsum(self.lags).astype(int)
        whole = np.eye(int(self.lags.sum()), k=-1)
        starts = ends - self.lags.astype(int)
        whole[starts] = 0
        whole[np.ix_(starts, ends - 1)] = self.A
        return np.linalg.eigvals(whole)


def is_stable(system: LaggedSystem) -> bool:
    """Return True if a system has no pole clearly outside the unit circle."""
    if system.lags.sum() <= _MOST_EIGENVALUES or (system.lags == 1).all():
        return bool(np.all(np.abs(system.poles()) <= 1 + _NEUTRAL))

    def characteristic(frequencies: Array) -> Any:
        s = _NEUTRAL + 1j * frequencies
        return _log_characteristic(system.pencil(s), s * system.lags.sum())[:, None]

    _, values = _refined(_in_batches(characteristic, system), np.append(0, _first_grid(system)), _log_steps)
    # Each pole outside the circle turns the phase back by π along the upper half of the circle.
    phase = np.unwrap(values[:, 0].imag)
    return bool(abs(phase[-1] - phase[0]) < np.pi / 2)


def nearest_boundaries(loop: LaggedSystem) -> tuple[float, float, tuple[float, float]]:
    """Return the delay, the lag, and the gains below and above 1, that take a stable loop to the unit circle.

    The delay and the lag's time constant are in steps. Where there is no boundary, the result is inf, or 0
    for the lesser gain. Raise a ValueError if the loop is too large to analyse.
    """

    def response(frequencies: Array) -> Any:
        """Return the logarithms of the two characteristic polynomials, and then the eigenvalues of L."""
        s = _OFF_CIRCLE + 1j * frequencies
        pencil = loop.pencil(s)
        eigenvalues = _eigenvalues(loop.C @ np.linalg.solve(pencil, loop.B[None]) + loop.D)
        opened = _log_characteristic(pencil, s * loop.lags.sum())
        return np.column_stack([opened, opened + np.log(1 + eigenvalues).sum(axis=1), eigenvalues])

    def changes(values: Any) -> Array:
        return np.maximum(_log_steps(values[:, :2]), _eigenvalue_steps(values[:, 2:]))

    evaluate = _in_batches(response, loop)
    grid, values = _refined(evaluate, _first_grid(loop, loop.closed()), changes)

    def crossings(locus: Callable[[Array, Any], Any], distance: Callable[[Any], Array]) -> tuple[Array, Any]:
        """Return the frequencies at which `distance` is zero on a locus, and the locus's points there."""
        on_grid = locus(grid, values[:, 2:])
        found = _zeros(lambda w: distance(locus(w, evaluate(w)[:, 2:])), grid, distance(on_grid))
        points = locus(found, evaluate(found)[:, 2:])
        # A change of sign may also be a jump at a pole, and the ends of the grid are only candidates.
        rows, columns = np.nonzero(np.abs(distance(points)) < 1e-3)
        return found[rows], points[rows, columns]

    frequencies, points = crossings(lambda _, L: L, lambda L: np.log(np.abs(L)))
    delay = np.min(np.angle(-points) % (2 * np.pi) / frequencies, initial=np.inf)
    if np.abs(values[-1, 2:]).max() > 1:
        delay = 0.0  # One step of delay changes the sign of L(−1), which then lies on the other side of −1.

    _, points = crossings(lambda _, L: L, _sine_of_phase)
    gains = -1 / points.real[points.real < 0]
    least = np.max(gains[(gains <= 1) & (gains > 1 / _FURTHEST)], initial=0.0)
    largest = np.min(gains[gains >= 1], initial=np.inf)

    # The lag is 1 / (1 + b·(1 − 1/z)) with b = a / (1 − a), so the boundary has (1 + L) / (1 − 1/z) = −b.
    _, points = crossings(lambda w, L: (1 + L) / -np.expm1(-1j * w)[:, None], _sine_of_phase)
    b = np.min(-points.real[points.real < 0], initial=np.inf)
    lag = 1 / math.log1p(1 / b) if b < _FURTHEST else math.inf
    return _unless_too_far(delay), lag, (float(least), _unless_too_far(largest))


def _unless_too_far(boundary: float) -> float:
    return float(boundary) if boundary < _FURTHEST else math.inf


def _sine_of_phase(points: Any) -> Array:
    return np.asarray(points.imag / np.abs(points))


def _eigenvalues(matrices: Any) -> Any:
    """Return the eigenvalues of each matrix. Those that are zero but for rounding get one harmless value."""
    values = matrices[:, 0] if matrices.shape[1] == 1 else np.linalg.eigvals(matrices)
    floor = np.maximum(1e-12 * np.abs(values).max(axis=1, keepdims=True), 0.01 / _FURTHEST)
    return np.where(np.abs(values) < floor, 1e-30j, values)


def _log_characteristic(pencil: Any, log_of_leading_term: Any) -> Any:
    """Return the logarithm of each determinant, divided by its leading term so that it is 1 at z = ∞."""
    sign, log_size = np.linalg.slogdet(pencil)
    return log_size + 1j * np.angle(sign) - log_of_leading_term


def _log_steps(logs: Any) -> Array:
    """Return the largest change from each row of complex logarithms to the next, ignoring whole turns."""
    steps = np.diff(logs, axis=0)
    return np.asarray(np.hypot(steps.real, (steps.imag + np.pi) % (2 * np.pi) - np.pi).max(axis=1))


def _eigenvalue_steps(values: Any) -> Array:
    """Return the largest relative distance from an eigenvalue to the nearest one in the next row.

    Eigenvalues that are too small or too large to give a boundary are left out.
    """
    distances = np.abs(np.log(values[1:, None, :] / values[:-1, :, None])).min(axis=2)
    matters = np.abs(np.log(np.abs(values))) < math.log(_FURTHEST)
    return np.asarray(np.where(matters[:-1], distances, 0).max(axis=1))


def _first_grid(*systems: LaggedSystem) -> Array:
    """Return frequencies that follow the phase of the dead times, and surround each lightly damped pole."""
    poles = np.concatenate([system.poles() for system in systems])
    poles = poles[(poles.imag > 0) & (np.abs(np.abs(poles) - 1) < 0.1)]
    widths = np.maximum(np.abs(np.abs(poles) - 1), _NEUTRAL)
    near_poles = np.angle(poles)[:, None] + widths[:, None] * [-10, -3, -1, -0.3, 0.3, 1, 3, 10]
    even = np.linspace(0, np.pi, 4 * int(systems[0].lags.sum()) + 32)
    grid = np.concatenate([np.geomspace(_LOWEST, 3, 120), even, near_poles], axis=None)
    return np.unique(np.clip(grid, _LOWEST, np.pi))


def _refined(evaluate: Response, grid: Array, changes: Callable[[Any], Array]) -> tuple[Array, Any]:
    """Return a finer grid and the values on it, such that the `changes` between neighbours are small."""
    values, most = evaluate(grid), 8 * len(grid) + 10_000
    while True:
        coarse = np.flatnonzero((changes(values) > _LARGEST_CHANGE) & (np.diff(grid) > 1e-10 * grid[1:]))
        if not len(coarse):
            return grid, values
        if len(grid) > most:
            raise ValueError("the frequency response is lost in rounding")
        grid, values = _subdivided(evaluate, grid, values, coarse)


def _subdivided(evaluate: Response, grid: Array, values: Any, intervals: Any) -> tuple[Array, Any]:
    """Return the grid and its values with some intervals split into four. Interval i begins at point i."""
    added = (grid[intervals, None] + np.diff(grid)[intervals, None] * [0.25, 0.5, 0.75]).ravel()
    places = np.repeat(intervals + 1, 3)
    return np.insert(grid, places, added), np.insert(values, places, evaluate(added), axis=0)


def _zeros(function: Response, grid: Array, values: Array) -> Array:
    """Return the ends of the grid, and the frequencies at which an element of `function` changes its sign.

    `values` has the function on the grid. The elements may come in any order, since each row is sorted.
    """

    def evaluate(frequencies: Array) -> Array:
        return np.sort(function(frequencies), axis=1)

    values = np.sort(values, axis=1)
    for _ in range(6):  # A curve that turns back close to zero may cross it twice between two points.
        before, after = values[:-2] - values[1:-1], values[2:] - values[1:-1]
        turns_back = (before * values[1:-1] > 0) & (after * values[1:-1] > 0)
        close = np.abs(values[1:-1]) < np.minimum(np.abs(before + after), 0.5)
        turns = np.flatnonzero((turns_back & close).any(axis=1))
        if not len(turns):
            break
        grid, values = _subdivided(evaluate, grid, values, np.union1d(turns, turns + 1))

    # All brackets are solved at once, by the Illinois form of false position.
    rows, columns = np.nonzero((values[:-1] < 0) != (values[1:] < 0))
    old, new, at_old, at_new = grid[rows], grid[rows + 1], values[rows, columns], values[rows + 1, columns]
    for _ in range(30):
        live = np.flatnonzero((np.abs(at_new) > 1e-10) & (np.abs(new - old) > 1e-12 * new))
        if not len(live):
            break
        guess = new[live] - at_new[live] * (new - old)[live] / (at_new - at_old)[live]
        at_guess = evaluate(guess)[np.arange(len(live)), columns[live]]
        crossed = (at_guess < 0) != (at_new[live] < 0)
        old[live] = np.where(crossed, new[live], old[live])
        at_old[live] = np.where(crossed, at_new[live], at_old[live] / 2)
        new[live], at_new[live] = guess, at_guess
    return np.concatenate([grid[[0, -1]], new])


def _in_batches(response: Response, system: LaggedSystem) -> Response:
    """Return `response` in a form that limits its temporary arrays, and refuses too much work."""
    size = len(system.A) + len(system.D)
    at_once = max(1, _NUMBERS_AT_ONCE // size**2)

    def evaluate(frequencies: Array) -> Any:
        _require_little_work(len(frequencies), size)
        starts = range(0, len(frequencies), at_once)
        return np.concatenate([response(frequencies[start : start + at_once]) for start in starts])

    return evaluate


def _require_little_work(frequencies: int, states: int) -> None:
    if frequencies * states**2 * (states + 30) > _MAX_WORK:
        raise ValueError(f"{states:,} states at {frequencies:,} frequencies are too many to analyse")
