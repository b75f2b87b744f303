"""The supervisor's estimator: a Kalman filter with instrumental variables, for one input of the plant.

It fits the error δ of the plant's model to

    w = −δ·ξ + noise,    ξ = [−u;  u − L u;  L u − L² u;  φ]

Here w is the prediction error that the nominal gains would have had, and L is a first-order lag. The first
element of δ is the error in the input gain. The next two take up delay and lag, which would otherwise be
mistaken for a low gain. The rest are errors in the gains on φ, with the bias first.

Noise and loads act on both w and ξ, which biases least squares. So the filter correlates its innovation with
an instrument ζ instead: the ξ of the designed response, which neither can reach. But an instrument shows
nothing of a change while the command rests. So when the innovation is an outlier the filter uses ξ itself,
which is least squares. The supervisor also passes ξ as the instrument just after the command moves, and while
the plant is far from the designed response.

Signals are in units of their designed peaks, and times in units of the supervisor's time scale, so no
constant depends on the plant. The constants were fitted on random plants from benchmarks/endurance_plants.py.
"""

from typing import Any, NamedTuple

import numpy as np

from ..core.symbolic import Array

# Where each term is in δ and ξ.
GAIN, LAGS, BIAS = 0, slice(1, 3), 3
PHI = slice(BIAS, None)

# The covariance of δ at the start, which says what is suspected first: a lag, then the input gain, then the
# gains on φ, and last a steady load.
PRIOR = 0.02  # of a gain on φ, and the others are multiples of it
PRIOR_GAIN, PRIOR_LAGS, PRIOR_BIAS = 3.0, (5.0, 10.0), 1 / 3

LAG_MISFIT = 0.1  # the share of the lag terms' square that counts as noise, as they only resemble a delay
OUTLIER = 12.0  # a squared innovation, over its variance, that shows that the plant has changed

AVERAGING_TIME = 60.0  # of the innovation's variance, and of the other mean squares
FORGETTING_TIME = 2500.0  # in which δ returns to zero and its covariance to the prior, without new data
RESETTING_TIME = 2.5  # in which the covariance does so while the innovation is an outlier

# The share of the prior that is added to the covariance at each step is at least this. That is more than
# single precision can round away, so the covariance stays positive definite at any sample rate.
LEAST_RESET = 1e-6
# Only the first terms have a full covariance. Later ones have a variance each, so that the cost of a large
# basis grows with its size, and not with the square of that.
MOST_COUPLED = 36


class Fit(NamedTuple):
    """What the estimator knows of one input."""

    estimate: Array  # δ
    covariance: Array  # of its first terms
    variances: Array  # of the others
    noise: Any  # the mean square of the innovation


def first_fit(terms: int, step: float) -> Fit:
    """Return the fit before any data. `step` is the sample time over the time scale."""
    # More steps in a time scale repeat the same information, so each of them has to weigh less.
    prior = PRIOR * step * np.concatenate([[PRIOR_GAIN, *PRIOR_LAGS, PRIOR_BIAS], np.ones(terms - BIAS - 1)])
    return Fit(np.zeros(terms), np.diag(prior[:MOST_COUPLED]), prior[MOST_COUPLED:], 0.0)


def updated_fit(fit: Fit, w: Any, xi: Array, instrument: Array, least_variance: Any, step: float) -> Fit:
    """Return the fit after one step of the filter.

    `least_variance` is added to the variance that the filter has learnt for its innovation.
    """
    innovation = w + fit.estimate @ xi
    lag_terms = fit.estimate[LAGS] @ xi[LAGS]
    variance = fit.noise + least_variance + LAG_MISFIT * lag_terms**2
    is_outlier = innovation**2 > OUTLIER * variance
    zeta = np.where(is_outlier, xi, instrument)

    coupled = len(fit.covariance)
    P_zeta = np.concatenate([fit.covariance @ zeta[:coupled], fit.variances * zeta[coupled:]])
    kalman_gain = P_zeta * (1 / (variance + zeta @ P_zeta))
    estimate = (fit.estimate - kalman_gain * innovation) * (1 - step / FORGETTING_TIME)
    covariance = fit.covariance - np.outer(kalman_gain[:coupled], P_zeta[:coupled])
    variances = fit.variances - kalman_gain[coupled:] * P_zeta[coupled:]

    prior = first_fit(len(xi), step)
    reset = np.maximum(step / FORGETTING_TIME, LEAST_RESET) + np.where(is_outlier, step / RESETTING_TIME, 0.0)
    covariance = _symmetric((1 - reset) * covariance + reset * prior.covariance)
    variances = (1 - reset) * variances + reset * prior.variances

    # An outlier counts only up to a limit, or a change of the plant would be taken for noise.
    noise = averaged(fit.noise, np.minimum(innovation**2, OUTLIER * variance), step)
    return Fit(_without_negative_lags(estimate, covariance), covariance, variances, noise)


def averaged(mean: Any, value: Any, step: float) -> Any:
    """Return an exponential moving average after one more value.

    `step` is the sample time divided by the supervisor's time scale.
    """
    return mean + step / AVERAGING_TIME * (value - mean)


def _symmetric(matrix: Array) -> Array:
    """Return a copy of the matrix with its upper triangle mirrored, which undoes rounding."""
    return np.where(np.triu(np.ones(matrix.shape, bool)), matrix, matrix.T)


def _without_negative_lags(estimate: Array, covariance: Array) -> Array:
    """Return a copy of δ in which each negative lag term is moved to zero, one after the other.

    Each move also shifts the other coupled terms, in proportion to their covariance with that term.
    """
    coupled, rest = estimate[: len(covariance)], estimate[len(covariance) :]
    for j in range(LAGS.start, LAGS.stop):
        coupled = coupled - covariance[j] * (np.minimum(coupled[j], 0) / covariance[j, j])
    return np.concatenate([coupled, rest])
