"""`margins`, which finds how much delay, lag and gain error a loop tolerates.

`margin_search.py` describes the search.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.declarations import has_limits
from hotloop.blocks.core.symbolic import Array

from ..results.measures import Deviation
from ..support.progress import progress_bar
from ..wiring.diagram import Diagram
from . import margin_search
from .experiment import Points, Progress, trial_failure
from .margin_search import Change, Stress
from .margins_result import Margins, Region
from .setup import Setup

_USUAL_RUNS = 250
_MAP_DELAYS, _MAP_GAINS = 41, 49
_DEVIATION = Deviation()


class FailsUnchanged(ValueError):
    """The loop fails even without a change, so it has no margins."""


def margins(
    loop: Diagram,
    steps: int | None = None,
    *,
    limit: float | None = None,
    vary: Mapping[str, ArrayLike] | None = None,
    on: str | None = None,
    signal: str | Deviation = _DEVIATION,
    engine: str = "auto",
    seed: int = 0,
    executor: Any = None,
    trials: int | None = None,
    threads: int | None = None,
) -> Margins:
    """Return how far the plant's input can be delayed, lagged or scaled without the controller knowing.

    Every smaller change that was tried passes too. The result is evidence from this command and this
    duration, and not a proof.

    Args:
        loop: The diagram.
        steps: The last step. By default the diagram's duration.
        limit: A run passes while the peak of ‖Deviation‖ is within this. By default the peak of the ideal
            response plus that of the unchanged loop's deviation, which lets bounded ringing pass.
        vary: Trials, as for `monte_carlo`. A change passes only if it does in all of them.
        on: The input or output to change, as "block.port". By default the plant's control input.
        signal: What to watch in place of the deviation. Its default limit is twice its unchanged peak.
        engine: As for `monte_carlo`.
        seed: Picks the noise, which is the same under each change.
        executor: As for `monte_carlo`.
        trials: The number of trials, when only the noise varies.
        threads: As for `monte_carlo`.
    """
    setup = Setup.of("margins", loop, steps, vary, trials, seed, engine, executor, threads)
    setup.require_data()
    stress = Stress(setup, _USUAL_RUNS, on, signal, limit)
    dt, duration = loop.dt, max(setup.conditions.steps, 1) * loop.dt
    delay, lag = margin_search.delay_ladder(stress.longest_delay), margin_search.lag_ladder(duration, dt)
    low, high = margin_search.gain_ladder(0), margin_search.gain_ladder(margin_search.LARGEST_GAIN)
    with progress_bar(stress.experiment.work(_USUAL_RUNS), "margins") as progress:
        peaks, ideals = stress.unchanged(Points([], 1), progress)
        limits = stress.limits(peaks, ideals)
        if not (peaks + ideals).any():
            raise ValueError(
                "nothing moves, so every change would pass. Give the loop a command or an initial state"
            )
        _require_a_pass(stress, peaks[0], limits[0])
        # The default limit grows with the unchanged peak, so even a runaway loop would pass it.
        if limit is None:
            worst = int(np.argmax(peaks[0]))
            if failure := trial_failure(setup.conditions.diagram(None, worst), setup, worst, str(signal)):
                raise _failing(
                    f"{failure}. To judge it by a limit of your own, pass limit=", worst, len(peaks[0])
                )
        margin_search.climb([delay, lag, low, high], partial(_passes, stress, limits, progress))
    longest, slowest, largest = (
        math.inf if each.failed is None else each.passed for each in (delay, lag, high)
    )
    gain = (low.passed, largest)
    return Margins(
        delay=longest * dt,
        lag=slowest,
        gain=gain,
        limit=float(limits.max()),
        signal=str(signal),
        on=stress.on,
        dt=dt,
        _conditions=setup.conditions,
        _region=partial(_region, stress, limits, longest, gain),
        _may_ring=limit is None and any(map(has_limits, setup.network.blocks.values())),
    )


def _passes(stress: Stress, limits: Array, progress: Progress, changes: list[Change]) -> NDArray[np.bool_]:
    """Return a mask that is True for each change under which every trial stays within its limit."""
    return np.asarray(stress.excess(Points([], 1), limits, changes, progress)[0] <= 1)


def _require_a_pass(stress: Stress, peaks: Array, limits: Array) -> None:
    """Raise `FailsUnchanged` for the first trial that blows up, or else the first that exceeds its limit."""
    if diverged := np.flatnonzero(~np.isfinite(peaks)).tolist():
        raise _failing("it blows up. Try diagnose(loop)", diverged[0], len(peaks))
    if over_limit := np.flatnonzero(peaks > limits).tolist():
        trial = over_limit[0]
        what = f"{stress.peak} is {peaks[trial]:.3g}, over the limit of {limits[trial]:.3g}"
        raise _failing(what, trial, len(peaks))


def _failing(how: str, trial: int, trials: int) -> FailsUnchanged:
    where = f" in trial {trial}" if trials > 1 else ""
    return FailsUnchanged(f"the loop fails unchanged{where}, so it has no margins: {how}")


def _region(stress: Stress, limits: Array, delay: float, gain: tuple[float, float]) -> Region:
    """Simulate the loop on a grid of delays and gains, and return the results as a `Region`.

    `delay` is the delay margin in steps, and `gain` holds the lower and upper gain margins. The grid extends
    past them where it can, but keeps to gains from 0.05 to 100 and delays up to `stress.longest_delay`.
    """
    longest = min(max(3 * delay, 8), stress.longest_delay)
    delays = np.arange(0, longest + 1, math.ceil(longest / (_MAP_DELAYS - 1)))
    gains = np.geomspace(min(max(gain[0] / 2, 0.05), 0.25), max(min(2 * gain[1], 100), 4), _MAP_GAINS)
    changes = [Change(each, gain=factor) for each in delays.tolist() for factor in gains.tolist()]
    with progress_bar(stress.experiment.work(len(changes)), "mapping") as progress:
        excess = stress.excess(Points([], 1), limits, changes, progress)
    return Region(delays * stress.dt, gains, excess.reshape(len(delays), len(gains)))
