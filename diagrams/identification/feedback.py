"""Tests of how a log's inputs are related to a model's innovations.

In open loop, and with each input logged before its effect, the two are unrelated. A controller makes an input
follow past innovations. If a logger writes an input beside its first effect, the innovations follow it.
"""

import numpy as np
from scipy.special import chdtrc

from hotloop.blocks.core.symbolic import Array

from .estimation import Estimate, regression
from .responses import delayed

_LAGS = 6  # how many past innovations an input is tested against
_OWN_LAGS = 24  # how many of its own past values may explain it first
_ROWS = 20_000  # enough for a verdict


def has_feedback(estimate: Estimate) -> bool:
    """Return True if an input reacts to the output's innovations, as in Granger's test."""
    series, innovations = estimate.series, estimate.innovations[:_ROWS]
    past = np.array([delayed(innovations, lag + 1) for lag in range(_LAGS)])
    for u, gain in zip(series.u[:, series.rows[:_ROWS]], estimate.numerators[0], strict=True):
        lags = range(min(_OWN_LAGS, len(u) // 8))
        own_past = np.vstack([np.ones(len(u)), *(delayed(u, lag + 1) for lag in lags)])
        if _improves(own_past, past, u):
            return True
        # Steps of the set-point dwarf the reaction to noise, so look again between the largest moves.
        moves = np.abs(np.diff(u, prepend=0))
        is_calm = np.convolve(moves > 6 * np.median(moves), np.ones(2 * _LAGS + 1), "same") == 0
        if np.median(moves) < 1e-9 or is_calm.sum() < 2 * len(own_past):
            continue
        # A controller may also react within the row. Unlike the plant's response, that opposes the gain.
        reaction = regression(np.vstack([innovations, own_past])[:, is_calm], u[is_calm])[0]
        causes = np.vstack([innovations, past]) if gain * reaction < 0 else past
        if _improves(own_past[:, is_calm], causes[:, is_calm], u[is_calm]):
            return True
    return False


def _improves(regressors: Array, more: Array, target: Array) -> bool:
    """Return True if more regressors explain clearly more of the target, beyond reasonable doubt."""
    both = np.vstack([regressors, more])
    before, after = (
        np.sum((target - regression(each, target) @ each) ** 2) + 1e-6 for each in (regressors, both)
    )
    if before < 1.1 * after:
        return False
    return bool(chdtrc(len(more), max(len(target) - len(both), 0) * np.log(before / after)) < 1e-5)


def responds_within_row(estimate: Estimate) -> bool:
    """Return True if the innovations follow an input's change in the same row, before it could have acted."""
    series = estimate.series
    moves = np.diff(series.u, prepend=0)[:, series.rows]
    explained = regression(moves, estimate.innovations) @ moves
    return bool(explained @ explained > 15 * estimate.variance)
