"""Choosing each output's transfer function: its order, its noise model, and how the log begins.

Models of rising order are fitted to the first part of the log, and judged by how well they predict both that
part and the rest, which is held out. Each parameter has a price, as in the Bayesian information criterion.
The winner's simulation of the held-out part gives the reported fit. Only then is it fitted to the whole log.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks.core.symbolic import Array

from .estimation import Estimate, Guess, refined, regression
from .feedback import has_feedback
from .responses import delayed
from .sampling import LEAST_ROWS, Rows, Series
from .starts import extended, rescanned, scanned

MAX_ORDER = 4  # unless the user asks for more
_EVIDENCE = 1000  # A longer log counts as this many rows, or any trifle would justify another pole.
_STARTS = {1: 2, 2: 3}  # how many starts are refined, by order. A higher order builds on a good lower one.
_NOISE_ORDERS = ((0, 0), (1, 0), (1, 1), (2, 1), (2, 2))


class Request(NamedTuple):
    """What the user has fixed. None, or NaN for a dead time, leaves the choice to the fit."""

    poles: int | None
    zeros: int | None
    delays: Array  # in samples
    integrating: bool | None


class Candidate(NamedTuple):
    """An estimate from the training rows, and the criterion by which it is judged."""

    loss: float
    estimate: Estimate


@dataclass(frozen=True)
class Selection:
    """One output's model, and how it did on the held-out rows."""

    estimate: Estimate  # from the whole log
    noise: Estimate  # the same, unless `estimate` ignores the noise's colour
    split: int | None  # the first step that was held out, or None if none was
    validation_rows: Rows  # the held-out rows, or else all rows
    validation: Array  # their simulation
    score: float  # the fit to those rows, in percent
    error: float  # the RMS error on them, as a share of the whole output's standard deviation
    loss: float  # the criterion by which the model was chosen
    feedback: bool


def select(series: Series, request: Request, advance: Callable[[], None]) -> Selection:
    """Return the best model of one output. `advance` is called after each order."""
    search = _Search(series, request)
    loss, best = search.run(advance)
    is_blind = _blind_rows(best.guess, series)
    if 0 < is_blind.mean() < 0.3:
        series = series.only(~is_blind)
        if is_blind.sum() > len(is_blind) / _EVIDENCE:  # fewer can't have swayed the choice much
            search = _Search(series, request)
            loss, best = search.run(advance)
    feedback = has_feedback(best)
    noise = _with_best_noise(refined(Estimate(best.guess, series), 30))
    estimate = noise
    if not feedback:
        # A real plant is never quite linear. The noise model then trades the slow response, which matters
        # most, for the fast one. Without feedback, the plain simulation error is a sound cost too.
        plain = refined(Estimate(_with_noise(best.guess, 0, 0), search.training))
        ratio = search.simulation_error(plain) / search.simulation_error(best)
        if ratio < 1.1:
            rival = refined(Estimate(plain.guess, series), 30)
            # If it differs without being clearly better, it has fitted a slow disturbance.
            if ratio < 0.8 or _agree(rival, noise):
                best, estimate = plain, rival
    if search.split is None:
        errors, judged = estimate.errors, series
    else:
        errors, judged = search.errors(best)[search.judged], search.series.only(search.judged)
    error = float(np.sqrt(np.mean(errors**2)))
    score = 100 * (1 - error / float(judged.y.std()))
    return Selection(
        estimate, noise, search.split, judged.rows, judged.y - errors, score, error, loss, feedback
    )


class _Search:
    """The search over orders for one output."""

    def __init__(self, series: Series, request: Request) -> None:
        self.series, self.request = series, request
        self.split = _split(series)
        self.training = series if self.split is None else series.until(self.split)
        self.judged = slice(0 if self.split is None else len(self.training.y), None)
        # If the inputs move only at the very start, their effect can't be told from an initial transient.
        later = series.u[:, max(series.steps // 25, 3) :]
        self.can_start_moving = np.ptp(later, axis=1).max() > 0.5

    def run(self, advance: Callable[[], None]) -> Candidate:
        """Return the best estimate from the training rows."""
        request = self.request
        found: list[Candidate] = []
        least = request.poles or (request.zeros or 0) + 1
        for order in range(1, (request.poles or max(MAX_ORDER, least)) + 1):
            counts = range(order) if request.zeros is None else [min(request.zeros, order - 1)]
            for zeros in counts:
                estimate = self._best_of(self._starts(found, order, zeros))
                found += [Candidate(self._loss(each), each) for each in self._variants(estimate)]
            advance()
            if order >= max(least, 3) and _best(found).estimate.guess.order < order:
                break
        allowed = [each for each in found if each.estimate.guess.order >= least]
        # A noise model can predict the next sample well and so hide a model that simulates badly.
        errors = [self.simulation_error(each.estimate) if each.loss < np.inf else np.inf for each in allowed]
        return _best(each for each, error in zip(allowed, errors, strict=True) if error <= 1.5 * min(errors))

    def _starts(self, found: list[Candidate], order: int, zeros: int) -> list[Guess]:
        """Return the guesses from which to search for a model of this order."""
        starts: list[Guess] = []
        if order <= 2:
            delays = self.request.delays
            free = tuple(np.flatnonzero(np.isnan(delays)).tolist())
            ar, ma = np.array([0.9, 0]), np.array([0.5])
            template = Guess(np.zeros(0), np.nan_to_num(delays), free, ar, ma, zeros)
            starts += scanned(self.training, template, order)
        for simpler in range(max(order - 2, 1), order + 1):
            parents = [
                each
                for each in found
                if each.estimate.guess.order == simpler and each.estimate.guess.zeros <= zeros
            ]
            if parents:
                starts += extended(_best(parents).estimate, order, zeros)
        return starts

    def _best_of(self, starts: list[Guess]) -> Estimate:
        """Refine the most promising starts, and return the best result."""
        if not self.can_start_moving:
            starts = [replace(guess, at_rest=True) for guess in starts]
        starts = sorted(starts, key=lambda guess: _training_loss(Estimate(guess, self.training)))
        # The local minima differ mostly in their dead times, so take starts that are far apart in those.
        chosen: list[Guess] = []
        for guess in starts:
            if all(
                np.any(np.abs(guess.delays - other.delays) > 0.3 * other.delays + 0.5) for other in chosen
            ):
                chosen.append(guess)
        count = _STARTS.get(starts[0].order, 1)
        best = min((refined(Estimate(each, self.training)) for each in chosen[:count]), key=_training_loss)
        realigned = rescanned(best)
        if np.abs(realigned.delays - best.guess.delays).max() > 1:
            best = min(best, refined(Estimate(realigned, self.training)), key=_training_loss)
        if self.can_start_moving:
            best = self._better(best, replace(best.guess, at_rest=not best.guess.at_rest, was_off=False))
            # Many logs begin in the very row in which the plant is switched on.
            if not best.guess.at_rest and np.any(self.series.off):
                best = self._better(best, replace(best.guess, at_rest=True, was_off=True))
        # After a single step, a drift couldn't be told from a slow pole.
        if self.split is not None and not best.guess.integrators:
            best = self._better(best, replace(best.guess, drifts=not best.guess.drifts))
        return best

    def _better(self, estimate: Estimate, guess: Guess) -> Estimate:
        """Return the better of an estimate and a guess, which is refined only if it has a chance."""
        other = Estimate(guess, self.training)
        # The search has already tuned the poles to the larger model's extra terms, so allow the smaller more.
        margin = 20 if other.size < estimate.size else 5
        if _training_loss(other) > _training_loss(estimate) + margin:
            return estimate
        return min(estimate, refined(other), key=_training_loss)

    def _variants(self, estimate: Estimate) -> list[Estimate]:
        """Return versions of an estimate with each number of integrators that is allowed and plausible."""
        guess, steps = estimate.guess, self.training.steps
        poles = guess.poles[np.argsort(np.abs(guess.poles))]
        slow = int(np.sum(np.abs(poles) * steps < 12))
        # Two integrators and a zero would only imitate one integrator with a drifting load.
        most = min(slow, 1 if guess.zeros else 2)
        counts = {None: range(most + 1), True: range(1, max(most, 1) + 1), False: range(1)}
        variants = []
        for count in counts[self.request.integrating]:
            if count == guess.integrators:
                variants.append(estimate)
                continue
            rest = np.where(poles == 0, -1 / steps, poles)[count:]
            if np.sum(rest.imag > 0) != np.sum(rest.imag < 0):  # the integrator took one of a pair
                rest[0] = 2 * rest[0].real
            variants.append(self._best_of([guess.with_poles(np.append(rest, np.zeros(count)))]))
        return variants

    def errors(self, estimate: Estimate) -> Array:
        """Return the errors of an estimate's simulation of the whole log.

        Nothing is fitted to the held-out rows, except the state after a long gap in them.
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

    def _loss(self, estimate: Estimate) -> float:
        """Return the criterion for the choice of a model, from the training rows and the held-out ones."""
        guess, rows = estimate.guess, len(self.series.y)
        if np.abs(guess.poles.imag).max() > np.pi:
            return np.inf  # an alias of a slower oscillation
        errors = self.errors(estimate)
        held_out = guess.whitened(errors)[self.judged]
        variance = np.mean(held_out**2)
        if self.split is not None:
            # A new disturbance must not favour a model whose noise model happens to forgive it.
            past = np.array([delayed(errors, lag)[self.judged] for lag in range(1, 5)])
            unpredicted = errors[self.judged] - regression(past, errors[self.judged]) @ past
            variance = min(variance, np.sum(unpredicted**2) / (len(held_out) - 2 * len(past)))
        share = len(held_out) / rows
        misfit = (1 - share) * np.log(estimate.variance) + share * np.log(variance)
        # A zero, or a time constant longer than the log, can imitate a disturbance. So each counts twice.
        doubtful = guess.zeros + np.sum((guess.poles != 0) & (np.abs(guess.poles) * self.series.steps < 1))
        if guess.integrators and guess.zeros:
            gain, lead = np.abs(estimate.numerators[:2]).max(axis=1)
            if lead > gain * self.series.steps / 5:  # the zero all but cancels the integrator
                return np.inf
        return float(min(rows, _EVIDENCE) * misfit + _price(estimate, rows) + doubtful * np.log(rows))


def _best(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda each: each.loss)


def _training_loss(estimate: Estimate) -> float:
    """Return the information criterion of an estimate on the rows that it was fitted to."""
    rows = len(estimate.innovations)
    return float(rows * np.log(estimate.variance) + _price(estimate, rows))


def _price(estimate: Estimate, rows: int) -> float:
    """Return the price of an estimate's parameters. It rises in a short log, and a drift counts twice."""
    size = estimate.size + estimate.guess.drifts
    return float(size * np.log(rows) * rows / max(rows - size - 1, 1))


def _split(series: Series) -> int | None:
    """Return a step before which every input moves, and after which an input and the output do, or None."""
    shares = [2 / 3, 0.6, 0.75, 0.5, 0.4, 0.8, 0.3]
    opening = series.until(series.steps // 20)
    if len(opening.y) >= 250 and min(opening.y.std(), *opening.u.std(axis=1)) > 0.6:
        shares.insert(0, 0.3)  # enough of a long log that is lively from its start, and faster to search
    for share in shares:
        count = int(share * len(series.y))
        step = int(series.rows[count])
        if min(count, 2 * (len(series.y) - count)) < LEAST_ROWS:
            continue
        teaches = series.u[:, : int(0.9 * step)].std(axis=1).min() > 0.3
        tests = series.u[:, step : series.rows[-1]].std(axis=1).max() > 0.3 and series.y[count:].std() > 0.25
        if teaches and tests:
            return step
    return None


def _blind_rows(guess: Guess, series: Series) -> NDArray[np.bool_]:
    """Return which rows respond to inputs that weren't logged, and would cost the model needless poles.

    They are the rows within a dead time of the end of a gap, or of the start of a log that isn't at rest.
    """
    is_blind = np.zeros(len(series.rows), bool)
    if guess.delays.any():
        for start in series.restarts if guess.at_rest else (0, *series.restarts):
            is_blind |= (start <= series.rows) & (series.rows <= start + np.ceil(guess.delays.max()))
    return is_blind


def _agree(one: Estimate, other: Estimate) -> bool:
    """Return True if two estimates have about the same gains and dead times."""
    gains = other.numerators[0]
    same_gains = np.allclose(one.numerators[0], gains, rtol=0, atol=0.05 * np.abs(gains).max())
    return same_gains and np.allclose(one.guess.delays, other.guess.delays, rtol=0.1, atol=0.1)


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
