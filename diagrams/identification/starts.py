"""Starting points for the search of poles and dead times.

The cost has many local minima in the dead time. So for each of a range of poles, a cross-correlation tries
every whole number of samples at once. A model of higher order starts from a simpler one, with poles added.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from hotloop.blocks.core.symbolic import Array

from .estimation import FASTEST, Estimate, Guess
from .responses import Complex, basis_responses, delayed
from .sampling import Series


def scanned(series: Series, template: Guess, order: int) -> Iterator[Guess]:
    """Yield guesses with one real pole or a complex pair, from fast to slow, at their best dead times."""
    y = np.interp(np.arange(series.steps), series.rows, series.y)
    if order == 1:
        choices = [np.array([-speed]) for speed in np.geomspace(1, 1 / series.steps, 7)]
    else:
        choices = [_pair(frequency, 0.25) for frequency in np.geomspace(1.5, 15 / series.steps, 10)]
    for poles in choices:
        responses = basis_responses(poles, series.u, np.zeros(len(series.u)), 1)[0]
        # The signals themselves suit a noisy log. Their differences suit one with drift or feedback.
        plain = _best_delays(responses, y, template)
        differenced = _best_delays(np.diff(responses), np.diff(y), template)
        for delays in np.unique([plain, differenced, template.delays], axis=0):
            yield replace(template.with_poles(poles), delays=delays)


def rescanned(estimate: Estimate) -> Guess:
    """Return the estimate's guess with the whole dead times that suit its own poles, zeros and noise best."""
    guess, series = estimate.guess, estimate.series
    terms = basis_responses(guess.poles, series.u, np.zeros(len(series.u)), guess.zeros + 1)
    responses = np.einsum("ij,ijk->jk", estimate.numerators, terms)
    forced = np.interp(np.arange(series.steps), series.rows, estimate.errors + estimate.parts().sum(axis=0))
    return replace(guess, delays=_best_delays(guess.whitened(responses), guess.whitened(forced), guess))


def _best_delays(responses: Array, y: Array, template: Guess) -> Array:
    """Return the whole delay of each response at which it explains the most of what the others leave of y."""
    steps = len(y)
    longest, length = steps // 3, next_fast_len(2 * steps, real=True)
    delays = template.delays.copy()
    explained = np.zeros_like(responses)
    passes = 1 if len(responses) == 1 else 2
    for j in template.free_delays * passes:
        x = responses[j]
        rest = y - explained.sum(axis=0) + explained[j]
        products = irfft(rfft(rest - rest.mean(), length) * rfft(x, length).conj(), length)[:longest]
        squares = (np.cumsum(x**2) - np.cumsum(x) ** 2 / steps)[::-1][:longest] + 1e-9 * (x @ x) + 1e-60
        # A periodic input fits about as well half a period later, so a longer delay must earn its place.
        best = int(np.argmax(products**2 / squares * np.linspace(1, 0.8, longest)))
        delays[j] = best
        explained[j] = products[best] / squares[best] * delayed(x, best)
    return delays


def extended(parent: Estimate, order: int, zeros: int) -> Iterator[Guess]:
    """Yield guesses of this order from an estimate that has as many poles, or one or two fewer."""
    guess = replace(parent.guess, zeros=zeros)
    poles = guess.poles
    speeds = np.clip(np.abs(poles), 1 / parent.series.steps, FASTEST / 3)
    lag = max(float(guess.delays.min()), 1.0)
    additions: list[Complex] = []
    if order == guess.order:
        additions = [np.zeros(0)]
    elif order == guess.order + 1:
        added = [2 / lag, 3 * speeds.max()] + ([speeds.min() / 4] if zeros > parent.guess.zeros else [])
        additions = [np.array([-speed]) for speed in added]
    elif order == guess.order + 2:
        additions = [_pair(frequency, 0.1) for frequency in _ringing(parent)]
    for addition in additions:
        # A new lag, or an inverse response, accounts for some of what looked like dead time.
        lag_added = float(np.sum(-1 / addition).real)
        for delays in np.unique(
            [guess.delays, np.maximum(guess.delays - lag_added, 0), guess.delays / 3], axis=0
        ):
            is_free = np.isin(np.arange(len(delays)), guess.free_delays)
            yield replace(
                guess.with_poles(np.append(poles, addition)), delays=np.where(is_free, delays, guess.delays)
            )


def _ringing(estimate: Estimate) -> list[float]:
    """Return the frequencies, in rad/sample, at which the errors and their differences are strongest."""
    series = estimate.series
    spectrum = np.abs(rfft(np.interp(np.arange(series.steps), series.rows, estimate.errors)))[1:]
    frequencies = 2 * np.pi * np.arange(1, len(spectrum) + 1) / series.steps
    return [frequencies[np.argmax(spectrum * weight)] for weight in (1, np.minimum(frequencies, 0.5))]


def _pair(frequency: float, damping: float) -> Complex:
    """Return a pair of complex poles."""
    return np.asarray(frequency * (-damping + np.array([1j, -1j]) * np.sqrt(1 - damping**2)))
