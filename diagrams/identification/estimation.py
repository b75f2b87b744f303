"""Estimating one output's transfer function of a given order, by the prediction-error method.

    y = Σⱼ Nⱼ(s)/D(s) · uⱼ(t − Lⱼ) + offset + transients + v,        a(q) v = c(q) e

Time is counted in samples. The noise v is an ARMA process, and the fit minimises the squares of its white
innovations e. Modelling v removes the bias that feedback would cause, and makes the covariance realistic.

The output is linear in the numerators, the offset and the transients, so those are solved for at each step of
the search (variable projection). `least_squares` searches only the poles, the dead times and the noise model.
The poles are searched as sections s² + a s + a b, and one s + a if their number is odd. Using log a and log b
keeps them stable, and lets a pair pass freely between real and complex.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from hotloop.blocks.core.symbolic import Array

from .responses import Complex, basis_responses, delayed, filtered
from .sampling import Series

SLOWEST = 0.1  # the slowest pole, times the length of the log
FASTEST = 8.0  # in rad/sample
_NUDGE = 1e-5  # for finite differences


@dataclass(frozen=True, eq=False)
class Guess:
    """The structure of a transfer function, and the values of the parameters that must be searched for."""

    sections: Array  # log a and log b of each pair of poles, and then log a of a single one
    delays: Array
    free_delays: tuple[int, ...]  # the inputs whose dead times are searched for
    ar: Array  # the reflection coefficients of a(q), which is stable if they are within ±1
    ma: Array  # those of c(q), as shares of `ar`, so that c can't hide slow errors by outweighing a
    zeros: int = 0
    integrators: int = 0
    at_rest: bool = False  # whether the log starts in equilibrium, and so has no initial transient
    was_off: bool = (
        False  # whether that equilibrium is with the inputs at zero, and not at their first values
    )
    drifts: bool = False  # whether the output has a steady trend that the inputs don't cause

    @property
    def order(self) -> int:
        """The number of poles, with any integrators."""
        return len(self.sections) + self.integrators

    @property
    def poles(self) -> Complex:
        """The poles, with any integrators last."""
        values = np.exp(self.sections)
        poles = []
        for a, b in zip(values[0::2], values[1::2], strict=False):
            fast = -(a + np.emath.sqrt(a * a - 4 * a * b)) / 2
            poles += [fast, a * b / fast]
        if len(values) % 2:
            poles.append(-values[-1])
        return np.array(poles + [0.0] * self.integrators)

    def with_poles(self, poles: Complex) -> "Guess":
        """Return a copy with these poles. Complex ones must come in conjugate pairs."""
        real = np.sort(-poles[(poles.imag == 0) & (poles != 0)].real)[::-1]
        pairs = [(-2 * pole.real, abs(pole) ** 2) for pole in poles[poles.imag > 0]]
        pairs += [(p + q, p * q) for p, q in zip(real[0::2], real[1::2], strict=False)]
        values = [each for total, product in pairs for each in (total, product / total)]
        if len(real) % 2:
            values.append(real[-1])
        integrators = int(np.sum(poles == 0))
        drifts = self.drifts and not integrators  # an integrator's bias is a drift already
        return replace(self, sections=np.log(values), integrators=integrators, drifts=drifts)

    @property
    def vector(self) -> Array:
        """The parameters to search for: the sections, the free dead times, and the noise model."""
        return np.concatenate([self.sections, self.delays[list(self.free_delays)], self.ar, self.ma])

    def with_vector(self, vector: Array) -> "Guess":
        """Return a copy with another `vector`."""
        first, noise = len(self.sections), len(self.sections) + len(self.free_delays)
        delays = self.delays.copy()
        delays[list(self.free_delays)] = vector[first:noise]
        ar, ma = vector[noise : noise + len(self.ar)], vector[noise + len(self.ar) :]
        return replace(self, sections=vector[:first], delays=delays, ar=ar, ma=ma)

    def bounds(self, steps: int) -> tuple[Array, Array]:
        """Return the least and the greatest `vector` for a log of this length."""
        slowest = np.log(SLOWEST / steps)
        # A lightly damped pair has a small a and a large b.
        limits = [(slowest, np.log(1e4 if i % 2 else FASTEST)) for i in range(len(self.sections))]
        limits += [(0, steps / 2)] * len(self.free_delays)
        limits += [(-1, 1)] * len(self.ar) + [(-0.99, 0.998)] * len(self.ma)
        return np.array([lower for lower, _ in limits]), np.array([upper for _, upper in limits])

    def whitened(self, signals: Array) -> Array:
        """Return the signals filtered by a(q)/c(q), which turns the noise into its innovations."""
        if not len(self.ar) + len(self.ma):
            return signals
        return filtered(*self._noise_polynomials(), signals)

    def coloured(self, signals: Array) -> Array:
        """Return the signals filtered by c(q)/a(q), which turns innovations into the noise."""
        return filtered(*self._noise_polynomials()[::-1], signals)

    def _noise_polynomials(self) -> tuple[list[float], list[float]]:
        return _polynomial(self.ar), _polynomial(self.ma * self.ar[: len(self.ma)])

    def has_bias(self, series: Series) -> bool:
        """Return True if the model integrates, and the log doesn't show which inputs hold it still."""
        return self.integrators > 0 and not (self.was_off or (self.at_rest and series.starts_steady))

    def regressors(self, series: Series) -> Array:
        """Return the signals of which the output is a linear combination, a row for each.

        First come the terms of the numerators, by power of s and then by input. The offset follows, then any
        bias of an integrator's input or else any drift, the initial transient, and last the transient after
        each gap.
        """
        inputs, steps = series.u.shape
        poles, has_bias = self.poles, self.has_bias(series)
        moves = series.u - series.off[:, None] if self.was_off else series.u
        if self.at_rest and not series.restarts and not has_bias:
            forced = basis_responses(poles, moves, self.delays, self.zeros + 1)
            rows = [forced.reshape(-1, steps), np.ones((1, steps))]
        else:
            # What follows a pulse spans every free response.
            u = np.zeros((inputs + 1, steps + 1))
            u[:inputs, :steps], u[inputs, 0] = moves, 1
            responses = basis_responses(poles, u, [*self.delays, 0], self.order)
            free = responses[:, inputs, 1:]
            rows = [responses[: self.zeros + 1, :inputs, :steps].reshape(-1, steps), np.ones((1, steps))]
            if has_bias:
                rows.append(np.cumsum(free[:1], axis=1))
            if not self.at_rest:
                rows.append(free[1:] if self.integrators else free)  # an integrator's state is the offset
            rows += [delayed(free, step) for step in series.restarts]
        if self.drifts:
            rows.insert(2, np.arange(steps, dtype=float)[None])
        regressors = np.concatenate(rows)
        return regressors if len(series.rows) == steps else regressors[:, series.rows]


def _polynomial(reflections: Array) -> list[float]:
    """Return the monic polynomial in q⁻¹ that has these reflection coefficients, by Levinson's recursion."""
    polynomial = [1.0]
    for k in reflections:
        padded = [*polynomial, 0.0]
        polynomial = [a - k * b for a, b in zip(padded, reversed(padded), strict=True)]
    return polynomial


def regression(regressors: Array, targets: Array) -> Array:
    """Return the least-squares coefficients of the regressors, a row for each, for one target or several.

    The normal equations are many times faster than `lstsq` here. A slight ridge keeps them solvable.
    """
    gram = regressors @ regressors.T
    ridge = np.diag(1e-12 * gram.diagonal() + 1e-60)
    return np.asarray(np.linalg.solve(gram + ridge, regressors @ targets.T).T)


class Estimate:
    """A guess, with the linear coefficients that suit it best on a series."""

    def __init__(self, guess: Guess, series: Series) -> None:
        self.guess, self.series = guess, series
        self.regressors = guess.regressors(series)
        self.white_regressors = guess.whitened(self.regressors)
        white_output = guess.whitened(series.y)
        self.coefficients = regression(self.white_regressors, white_output)
        self.innovations = white_output - self.coefficients @ self.white_regressors

    @property
    def variance(self) -> float:
        """The mean square of the innovations."""
        return float(self.innovations @ self.innovations) / len(self.innovations)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.guess.vector) + len(self.coefficients)

    @property
    def numerators(self) -> Array:
        """The coefficients of the numerators, with a row for each power of s and a column for each input."""
        shape = (self.guess.zeros + 1, len(self.series.u))
        return self.coefficients[: shape[0] * shape[1]].reshape(shape)

    @cached_property
    def errors(self) -> Array:
        """The output less the model's simulation of it, which is the noise v."""
        return np.asarray(self.series.y - self.coefficients @ self.regressors)

    def parts(self) -> Array:
        """Return the part of the output that each input causes, a row for each."""
        terms = self.regressors[: self.numerators.size].reshape(*self.numerators.shape, -1)
        return np.asarray(np.einsum("ij,ijk->jk", self.numerators, terms))

    def sensitivities(self) -> Array:
        """Return the innovations' derivative by each entry of the guess's `vector`, a row for each."""
        guess, vector = self.guess, self.guess.vector
        dynamic = len(guess.sections) + len(guess.free_delays)
        rows = np.empty((len(vector), len(self.innovations)))
        for i, nudge in enumerate(_NUDGE * np.eye(len(vector))):
            nudged = guess.with_vector(vector + nudge)
            errors = self.errors
            if i < dynamic:
                errors = self.series.y - self.coefficients @ nudged.regressors(self.series)
            rows[i] = (nudged.whitened(errors) - self.innovations) / _NUDGE
        return rows


def refined(start: Estimate, evaluations: int = 15) -> Estimate:
    """Return the estimate at the nearest minimum of the innovations' variance, within so many evaluations."""
    guess, series = start.guess, start.series
    if not len(guess.vector):
        return start
    lower, upper = guess.bounds(series.steps)
    origin = np.clip(guess.vector, lower + 1e-3, upper - 1e-3)
    latest = start

    def estimate(offset: Array) -> Estimate:
        nonlocal latest
        if not np.array_equal(origin + offset, latest.guess.vector):
            latest = Estimate(guess.with_vector(origin + offset), series)
        return latest

    def innovations(offset: Array) -> Array:
        return np.asarray(estimate(offset).innovations)

    def jacobian(offset: Array) -> Array:
        # Kaufman's approximation: leave out what a change of the linear coefficients would undo.
        at = estimate(offset)
        rows = at.sensitivities()
        return np.asarray((rows - regression(at.white_regressors, rows) @ at.white_regressors).T)

    scale = np.ones(len(origin))
    delays = slice(len(guess.sections), len(guess.sections) + len(guess.free_delays))
    scale[delays] += origin[delays] / 2 + series.steps / 200
    # The search is for an offset from the start, because the first trust region then has the size `scale`.
    solution = least_squares(
        innovations,
        np.zeros(len(origin)),
        jacobian,
        (lower - origin, upper - origin),
        x_scale=scale,
        ftol=max(0.05 / len(series.y), 2e-5),  # far less than one standard error
        gtol=None,
        max_nfev=evaluations,
    )
    # The search only nears its bounds. A dead time that has all but reached zero is zero.
    offset = solution.x
    offset[delays] = np.where((origin + offset)[delays] < 0.01, -origin[delays], offset[delays])
    return estimate(offset)
