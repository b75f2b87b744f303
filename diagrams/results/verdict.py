"""Whether a run did what was designed."""

import numpy as np

from hotloop.blocks.core.symbolic import Array

from .result import Response, Result

_SHORT = 200  # steps, in which a loop may still be learning
_RUNAWAY = 1e15  # with nothing to compare it to, a signal this large can only have blown up


def failure_of(result: Result) -> str:
    """In words, how a run failed. Empty if it didn't."""
    if result.steps < 0:
        return "it blew up at once"
    for response in result.responses.values():
        if found := _missed(response):
            return found
    for name, values in result.items():
        if (peak := np.abs(values).max()) > _RUNAWAY and not result.responses:
            return f"{name} reached {peak:.2g}"
    return ""


def norms(values: Array) -> Array:
    """Of each row, without overflow."""
    return np.asarray(np.hypot.reduce(values.reshape(len(values), -1), axis=1, initial=0.0))


def runs_away(values: Array) -> bool:
    """Whether a signal's peak doubles in each quarter since it first moved, and grows a hundredfold."""
    sizes = np.trim_zeros(norms(values), "f") if len(values) else values
    if len(sizes) < 8:
        return False
    peaks = np.array([quarter.max() for quarter in np.array_split(sizes, 4)])
    return bool((peaks[1:] / 2 > peaks[:-1]).all() and peaks[-1] / 100 > peaks[0])


def _missed(response: Response) -> str:
    """A loop fails if it ends far from its reference, for how far that goes and for where the loop began."""
    with np.errstate(over="ignore"):
        deviation, designed = norms(response.actual - response.ideal), norms(response.ideal).max()
    tenth = max(1, len(deviation) // 10)
    # With no command and no initial error, only growth tells a failure from the answer to a disturbance.
    moved = deviation[deviation > 0]
    usual = max(designed, deviation[0]) or 1e4 * (moved[0] if len(moved) else 1)
    ending = deviation[-tenth:]
    lost = len(deviation) > _SHORT and 0 < max(designed / 2, 2 * deviation[0]) < ending.mean()
    if not lost and ending.max() <= 2 * usual and deviation.max() <= 1e3 * usual:
        return ""
    return (
        f"{response.signal} went {deviation.max():.2g} from the designed response, which peaks at "
        f"{designed:.2g}"
    )


def summary_of(result: Result) -> list[str]:
    """For each loop, how far the plant was from the designed response."""
    lines = []
    for response in result.responses.values() if result.steps >= 0 else ():
        with np.errstate(over="ignore"):
            deviation = norms(response.actual - response.ideal)
        designed = norms(response.ideal).max()
        lines.append(
            f"deviation of {response.signal} from the designed response, which peaks at {designed:.4g}: "
            f"{figures(deviation)}"
        )
    return lines


def figures(sizes: Array) -> str:
    """Of a norm over a run."""
    return (
        f"RMS {np.hypot.reduce(sizes / np.sqrt(len(sizes))):.4g}, peak {sizes.max():.4g}, last "
        f"{sizes[-1]:.4g}"
    )
