"""Choosing each output's transfer function: its order, its noise model, and how the log begins.

Models of rising order are fitted to the first part of the log, and judged by how well they predict both that
part and the rest, which is held out. Each parameter has a price, as in the Bayesian information criterion.
The winner's simulation of the held-out part gives the reported fit. Only then is it fitted to the whole log.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from hotloop.blocks.core.symbolic import Array

from .estimation import Estimate, Guess, refined, regression
from .responses import delayed
from .sampling import LEAST_ROWS, Series
from .starts import extended, scanned

MAX_ORDER = 4  # unless the user asks for more
_EVIDENCE = 1000  # A longer log counts as this many rows, or any trifle would justify another pole.
_NOISE_ORDERS = ((0, 0), (1, 0), (1, 1), (2, 1), (2, 2))


class Request(NamedTuple):
    """What the user has fixed. None, or NaN for a dead time, leaves the choice to the fit."""

    poles: int | None
    zeros: int | None
    delays: Array  # in samples
    integrating: bool | None


@dataclass(frozen=True)
class Selection:
    """One output's model, and how it did on the held-out rows."""

    estimate: Estimate  # from the whole log
    noise: Estimate  # the same, unless `estimate` ignores the noise's colour
    split: int | None  # the first step that was held out, or None if none was
    validation: Array  # the simulation of the held-out rows, or else of all rows
    score: float  # the fit to those rows, in percent
    loss: float  # the criterion by which the model was chosen
    feedback: bool


def select(series: Series, request: Request, advance: Callable[[], None]) -> Selection:
    """Return the best model of one output. `advance` is called after each order."""
    search = _Search(series, request)
    best = search.run(advance)
    feedback = _has_feedback(best)
    noise = _with_best_noise(refined(Estimate(best.guess, series), 30))
    estimate = noise
    if not feedback:
        # A real plant is never quite linear. The noise model then trades the slow response, which matters
        # most, for the fast one. Without feedback, the plain simulation error is a sound cost too.
        plain = refined(Estimate(_with_noise(best.guess, 0, 0), search.training))
        if search.simulation_error(plain) < 0.8 * search.simulation_error(best):
            best = plain
            estimate = refined(Estimate(plain.guess, series), 30)
    if search.split is None:
        best = estimate
    errors = search.errors(best)[search.judged]
    measured = series.y[search.judged]
    score = 100 * (1 - np.linalg.norm(errors) / np.linalg.norm(measured - measured.mean()))
    return Selection(
        estimate, noise, search.split, measured - errors, float(score), search.best_loss, feedback
    )


class _Search:
    """The search over orders for one output."""

    def __init__(self, series: Series, request: Request) -> None:
        self.series, self.request = series, request
        self.split = _split(series)
        self.training = series if self.split is None else series.until(self.split)
        self.judged = slice(0 if self.split is None else len(self.training.y), None)
        self.best_loss = np.inf
        # If the inputs move only at the very start, their effect can't be told from an initial transient.
        later = series.u[:, max(series.steps // 25, 3) :]
        self.beginnings = (True, False) if np.ptp(later, axis=1).max() > 0.5 else (True,)

    def run(self, advance: Callable[[], None]) -> Estimate:
        """Return the best estimate from the training rows."""
        request = self.request
        least = request.poles or (request.zeros or 0) + 1
        found: dict[tuple[int, int], Estimate] = {}
        losses: dict[tuple[int, int], float] = {}
        allowed: dict[Estimate, float] = {}
        for order in range(1, (request.poles or max(MAX_ORDER, least)) + 1):
            counts = range(order) if request.zeros is None else [min(request.zeros, order - 1)]
            for zeros in counts:
                estimate = self._best_of(self._starts(found, losses, order, zeros))
                found[order, zeros], losses[order, zeros] = estimate, self.loss(estimate)
                if order >= least:
                    allowed |= {each: self.loss(each) for each in self._variants(estimate)}
            advance()
            if order >= max(least, 3) and min(losses, key=losses.__getitem__)[0] < order:
                break
        best = min(allowed, key=allowed.__getitem__)
        self.best_loss = allowed[best]
        return best

    def _starts(
        self,
        found: dict[tuple[int, int], Estimate],
        losses: dict[tuple[int, int], float],
        order: int,
        zeros: int,
    ) -> list[Guess]:
        """Return the guesses from which to search for a model of this order."""
        starts: list[Guess] = []
        if order <= 2 and (zeros == 0 or self.request.zeros):
            delays = self.request.delays
            free = tuple(np.flatnonzero(np.isnan(delays)).tolist())
            template = Guess(
                np.zeros(0), np.nan_to_num(delays), free, np.array([0.9, 0]), np.array([0.5]), zeros
            )
            starts += scanned(self.training, template, order)
        for fewer in range(3):
            parents = [key for key in found if key[0] == order - fewer and key[1] <= zeros]
            if parents and (fewer < 2 or zeros != 1):
                starts += extended(found[min(parents, key=losses.__getitem__)], order, zeros)
        return starts

    def _best_of(self, starts: Iterable[Guess]) -> Estimate:
        """Refine the most promising starts, and return the best result."""
        ranked = []
        for guess in starts:
            guess = replace(guess, at_rest=guess.at_rest or len(self.beginnings) == 1)
            ranked.append((self._training_loss(Estimate(guess, self.training)), guess))
        ranked.sort(key=lambda each: each[0])
        first = ranked[0][1]
        # The second start is one with other dead times, since the local minima differ mostly in those.
        others = [guess for _, guess in ranked if np.abs(guess.delays - first.delays).max() >= 1]
        chosen = [first, *others[:1]] if first.order <= 2 else [first]
        best = min((refined(Estimate(each, self.training)) for each in chosen), key=self._training_loss)
        if len(self.beginnings) > 1:
            other = Estimate(replace(best.guess, at_rest=not best.guess.at_rest), self.training)
            if self._training_loss(other) < self._training_loss(best) + 20:
                best = min(best, refined(other), key=self._training_loss)
        return best

    def _variants(self, estimate: Estimate) -> list[Estimate]:
        """Return those that the request allows of an estimate and its versions with integrators."""
        integrating = self.request.integrating
        variants = [] if integrating else [estimate]
        if integrating is False:
            return variants
        poles = estimate.guess.poles
        poles = poles[np.argsort(np.abs(poles))]
        for count in range(1, min(len(poles), 2) + 1):
            if variants and abs(poles[count - 1]) * self.training.steps > 12:
                break
            rest = poles[count:].copy()
            if np.sum(rest.imag > 0) != np.sum(rest.imag < 0):  # the integrator took one of a pair
                rest[0] = 2 * rest[0].real
            guess = estimate.guess.with_poles(np.append(rest, np.zeros(count)))
            variants.append(self._best_of([guess]))
        return variants

    def errors(self, estimate: Estimate) -> Array:
        """Return the errors of an estimate's simulation of the whole log, in which nothing is fitted again.

        There are two exceptions. The state after a held-out gap has to be estimated. And an integrator would
        carry every earlier disturbance into the held-out part, so it starts there from the measured level.
        """
        if self.split is None:
            return estimate.errors
        regressors = estimate.guess.regressors(self.series)
        known = len(estimate.coefficients)
        errors = self.series.y - estimate.coefficients @ regressors[:known]
        if len(regressors) > known:
            errors -= regression(regressors[known:], errors) @ regressors[known:]
        return np.asarray(errors)

    def simulation_error(self, estimate: Estimate) -> float:
        """Return the norm of the errors on the held-out rows, or on all rows if none are held out."""
        return float(np.linalg.norm(self.errors(estimate)[self.judged]))

    def loss(self, estimate: Estimate) -> float:
        """Return the criterion for the choice of a model, from the training rows and the held-out ones."""
        if np.abs(estimate.guess.poles.imag).max() > np.pi:
            return np.inf  # an alias of a slower oscillation
        rows = len(self.series.y)
        held_out = estimate.guess.whitened(self.errors(estimate))[self.judged]
        share = len(held_out) / rows
        misfit = (1 - share) * np.log(estimate.variance) + share * np.log(np.mean(held_out**2))
        return float(min(rows, _EVIDENCE) * misfit + estimate.size * np.log(rows))

    def _training_loss(self, estimate: Estimate) -> float:
        rows = len(estimate.innovations)
        return float(min(rows, _EVIDENCE) * np.log(estimate.variance) + estimate.size * np.log(rows))


def _split(series: Series) -> int | None:
    """Return a step before which every input moves, and after which an input and the output do, or None."""
    for share in (2 / 3, 0.6, 0.75, 0.5, 0.4, 0.8, 0.3):
        step = int(share * series.steps)
        count = np.searchsorted(series.rows, step)
        if min(count, 2 * (len(series.y) - count)) < LEAST_ROWS:
            continue
        teaches = series.u[:, : int(0.9 * step)].std(axis=1).min() > 0.3
        tests = series.u[:, step:].std(axis=1).max() > 0.3 and series.y[count:].std() > 0.25
        if teaches and tests:
            return step
    return None


def gains_from_shift(estimate: Estimate) -> bool:
    """Return True if the innovations follow an input's change in the same row, before it could have acted."""
    series = estimate.series
    moves = np.diff(series.u, prepend=0)[:, series.rows]
    explained = regression(moves, estimate.innovations) @ moves
    return bool(explained @ explained > 15 * estimate.variance)


def _with_noise(guess: Guess, ar: int, ma: int) -> Guess:
    """Return a copy of the guess with a noise model of these orders, cut from its own or padded."""
    return replace(guess, ar=np.append(guess.ar, [0, 0])[:ar], ma=np.append(guess.ma, [0, 0])[:ma])


def _with_best_noise(estimate: Estimate) -> Estimate:
    """Return the estimate with the noise model that the Bayesian information criterion prefers."""
    rows = len(estimate.innovations)
    estimates = [
        refined(Estimate(_with_noise(estimate.guess, ar, ma), estimate.series)) for ar, ma in _NOISE_ORDERS
    ]
    return min(estimates, key=lambda each: rows * np.log(each.variance) + each.size * np.log(rows))


def _has_feedback(estimate: Estimate) -> bool:
    """Return True if the output's past innovations help to predict an input, as in Granger's test."""
    series, lags = estimate.series, range(1, 7)
    u = series.u[:, series.rows]
    own_past = np.vstack([np.ones(len(series.y)), *(delayed(u, lag) for lag in lags)])
    with_output = np.vstack([own_past, *(delayed(estimate.innovations, lag) for lag in lags)])
    without, within = (
        np.sum((u - regression(regressors, u) @ regressors) ** 2, axis=1) + 1e-6
        for regressors in (own_past, with_output)
    )
    statistic = (len(series.y) - len(with_output)) * np.log(without / within).max()
    return bool(chdtrc(len(lags), max(statistic, 0)) < 1e-4)
