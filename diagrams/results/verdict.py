"""Judging whether a run followed its design, and summarising how closely it did.

`failure_of` is the one verdict on a run, so that `diagnose`, the studies, the command line and the explorer
agree. Its tests are heuristics that need no limit from the user. In order, they look for:

1. A plant that ends far from its designed response, compared with that response and the initial error.
2. Without a designed response, a watched signal that is still growing, or any signal that is huge.
3. In a cascade, an inner loop's command that runs away.

`strays` is a milder finding, for a run that doesn't fail but still tracks badly at some time.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from hotloop.blocks import Port
from hotloop.blocks.core.ports import unit_of
from hotloop.blocks.core.symbolic import Array

from ..network import AdaptiveLoop, LoopBlocks, owner_of
from .result import Response, Result, less_trim

_LEARNING_STEPS = 200  # A run of at most this many steps may end while the loop is still learning.
_RUNAWAY = 1e15  # Without a designed response, a signal this large counts as a failure.
# A signal is still growing if its peak in the last tenth of a run is this many times its earlier peak.
_GROWTH = 2


def failure_of(result: Result, loops: Iterable[LoopBlocks] = (), *, watched: str | None = None) -> str | None:
    """Return a phrase that says how a run failed, or None if it didn't.

    Args:
        result: The run. If it blew up, this is the part before that.
        loops: The loops whose commands to check, in case they are the inner loops of a cascade.
        watched: A signal that must not be growing at the end. It counts only if the run has no designed
            response.
    """
    if result.steps < 0:
        return "it blew up at once"
    return next(filter(None, _findings(result, loops, watched)), None)


def strays(actual: Array, reference: Array, allowed_error: float) -> bool:
    """Return True if the peak tracking error, less an allowance, exceeds the peak of the reference.

    The allowance is the initial error or `allowed_error`, whichever is larger. A signal whose reference is
    always zero never strays.
    """
    error = np.abs(actual - reference)
    allowance = max(error[0].max(), allowed_error)
    return bool(0 < np.abs(reference).max() < error.max() - allowance)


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


def _findings(result: Result, loops: Iterable[LoopBlocks], watched: str | None) -> Iterator[str | None]:
    """Yield the outcome of each test in turn: a phrase if the run fails it, and otherwise None."""
    yield from map(_tracking_failure, result.responses.values())
    if not result.responses:
        if watched is not None:
            yield _growth_failure(result, watched)
        yield _size_failure(result)
    for loop in loops:
        if isinstance(loop, AdaptiveLoop):
            yield _cascade_failure(result, loop)


def _tracking_failure(response: Response) -> str | None:
    """Return a phrase that says how far a plant strayed from its design, or None if it followed.

    The deviation is compared with a scale: the larger of the designed peak and the initial deviation. The
    loop fails if the deviation exceeds twice the scale in the last tenth of the run, or 1000 times the scale
    at any step. A long run also fails if the mean deviation in its last tenth exceeds both half the designed
    peak and twice the initial deviation.
    """
    original, response = response, response.from_trim()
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
        f"{response.signal} went {amount(deviation.max(), response.port)} from the designed response, which "
        f"{_peak_in_words(original, designed, 2)}"
    )


def _growth_failure(result: Result, signal: str) -> str | None:
    """Return a phrase if a signal's peak in the last tenth of the run is over twice its earlier peak."""
    moves = less_trim(result[signal], result.ports.get(signal, Port()))
    with np.errstate(over="ignore"):
        before, ending = np.split(norms(moves), [result.steps + 1 - result.steps // 10])
    if ending.max(initial=0) > _GROWTH * before.max() > 0:
        return f"{signal} is still growing at the end, where it reaches {ending.max():.2g}"
    return None


def _size_failure(result: Result) -> str | None:
    """Return a phrase about the first signal whose peak exceeds `_RUNAWAY`, or None if there is none."""
    for name, values in result.items():
        peak = np.abs(values).max()
        if peak > _RUNAWAY:
            return f"{name} reached {peak:.2g}"
    return None


def _cascade_failure(result: Result, loop: AdaptiveLoop) -> str | None:
    """Return a phrase if a loop's command runs away although none of the sources behind it does.

    In a cascade, the plant may follow its reference model well while the outer loop drives both away.
    """
    network = loop.network
    for command in loop.fed_back_commands:
        if command not in result or not runs_away(result[command]):
            continue
        sources = [name for name in network.upstream([owner_of(command)]) if not network.sources[name]]
        outputs = [f"{name}.{port}" for name in sources for port in network.blocks[name].outputs]
        if not any(runs_away(result[name]) for name in outputs if name in result):
            return f"the inner loop's command, {command}, ran away to {norms(result[command]).max():.2g}"
    return None


def summary_of(result: Result) -> list[str]:
    """Return a line for each loop that says how far the plant was from the designed response."""
    if result.steps < 0:
        return []
    lines = []
    for response in result.responses.values():
        with np.errstate(over="ignore"):
            deviation = norms(response.actual - response.ideal)
        peak = _peak_in_words(response, norms(response.from_trim().ideal).max(), 4)
        lines.append(
            f"deviation of {response.signal} from the designed response, which {peak}: "
            f"{norm_summary(deviation)}"
        )
    return lines


def amount(size: float, port: Port, digits: int = 2) -> str:
    """Return the size of a signal as text, with the unit that its elements share, if any."""
    return f"{size:.{digits}g} {unit_of(port)}".rstrip()


def _peak_in_words(response: Response, size: float, digits: int) -> str:
    """Return a phrase for the designed peak `size`, which is measured from any trim."""
    text = amount(size, response.port, digits)
    return f"moves {text} from the trim" if response.port.trim else f"peaks at {text}"


def norm_summary(sizes: Array) -> str:
    """Return the RMS, the peak and the last value of a norm over a run, as text."""
    return f"RMS {rms_of(sizes):.4g}, peak {sizes.max():.4g}, last {sizes[-1]:.4g}"


def rms_of(sizes: Array) -> float:
    """Return the root mean square of some numbers. It is computed without squaring, which could overflow."""
    return float(np.hypot.reduce(sizes / np.sqrt(len(sizes))))
