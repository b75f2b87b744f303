"""Judging whether a run followed its design, and summarising how closely it did.

The tests are heuristics that need no limit from the user. They compare the deviation with the size of the
designed response and with the initial error.
"""

import numpy as np

from hotloop.blocks.core.symbolic import Array

from .result import Response, Result

_LEARNING_STEPS = 200  # A run of at most this many steps may end while the loop is still learning.
_RUNAWAY = 1e15  # Without a designed response, only a signal this large counts as a failure.


def failure_of(result: Result) -> str:
    """Return a phrase that says how a run failed, or "" if it didn't."""
    if result.steps < 0:
        return "it blew up at once"
    for response in result.responses.values():
        if found := _tracking_failure(response):
            return found
    for name, values in result.items():
        if (peak := np.abs(values).max()) > _RUNAWAY and not result.responses:
            return f"{name} reached {peak:.2g}"
    return ""


def norms(values: Array) -> Array:
    """Return the Euclidean norm of each row. It is computed without squaring, which could overflow."""
    return np.asarray(np.hypot.reduce(values.reshape(len(values), -1), axis=1, initial=0.0))


def runs_away(values: Array) -> bool:
    """Return True if a signal grows steadily and far.

    The time since the signal first moved is cut into quarters. The peak must more than double from each
    quarter to the next, and grow over a hundredfold from the first to the last.
    """
    sizes = np.trim_zeros(norms(values), "f") if len(values) else values
    if len(sizes) < 8:
        return False
    peaks = np.array([quarter.max() for quarter in np.array_split(sizes, 4)])
    return bool((peaks[1:] / 2 > peaks[:-1]).all() and peaks[-1] / 100 > peaks[0])


def _tracking_failure(response: Response) -> str | None:
    """Return a phrase that says how far a plant strayed from its design, or None if it followed.

    The deviation is compared with a scale: the larger of the designed peak and the initial deviation. The
    loop fails if the deviation exceeds twice the scale in the last tenth of the run, or 1000 times the scale
    at any step. A long run also fails if the mean deviation in its last tenth exceeds both half the designed
    peak and twice the initial deviation.
    """
    with np.errstate(over="ignore"):
        deviation, designed = norms(response.actual - response.ideal), norms(response.ideal).max()
    tenth = max(1, len(deviation) // 10)
    # With no command and no initial error, only growth tells a failure from the response to a disturbance.
    moved = deviation[deviation > 0]
    scale = max(designed, deviation[0]) or 1e4 * (moved[0] if len(moved) else 1)
    ending = deviation[-tenth:]
    lost = len(deviation) > _LEARNING_STEPS and 0 < max(designed / 2, 2 * deviation[0]) < ending.mean()
    if not lost and ending.max() <= 2 * scale and deviation.max() <= 1e3 * scale:
        return None
    return (
        f"{response.signal} went {deviation.max():.2g} from the designed response, which peaks at "
        f"{designed:.2g}"
    )


def summary_of(result: Result) -> list[str]:
    """Return a line for each loop that says how far the plant was from the designed response."""
    if result.steps < 0:
        return []
    lines = []
    for response in result.responses.values():
        with np.errstate(over="ignore"):
            deviation = norms(response.actual - response.ideal)
        designed = norms(response.ideal).max()
        lines.append(
            f"deviation of {response.signal} from the designed response, which peaks at {designed:.4g}: "
            f"{norm_summary(deviation)}"
        )
    return lines


def norm_summary(sizes: Array) -> str:
    """Return the RMS, the peak and the last value of a norm over a run, as text."""
    return (
        f"RMS {np.hypot.reduce(sizes / np.sqrt(len(sizes))):.4g}, peak {sizes.max():.4g}, last "
        f"{sizes[-1]:.4g}"
    )
