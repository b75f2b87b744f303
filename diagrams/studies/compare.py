"""`compare`, which runs several loops over the same trials."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.symbolic import Array

from ..results.measures import RMS, Deviation, Metric, Norm, Peak, Quantiles
from ..wiring.diagram import Diagram, checked_diagram
from ..wiring.horizon import steps_of
from .comparison import Comparison
from .experiment import checked_metric
from .margins import FailsUnchanged, margins
from .monte_carlo import monte_carlo

MAX_LOOPS = 100
_DEVIATION = Deviation()


def compare(
    loops: Mapping[str, Diagram],
    steps: int | None = None,
    *,
    vary: Mapping[str, ArrayLike] | None = None,
    metrics: Metric | Iterable[Metric] | Mapping[str, Metric] | None = None,
    signal: str | Deviation = _DEVIATION,
    margins: bool | Mapping[str, Any] = False,
    engine: str = "auto",
    seed: int = 0,
    executor: Any = None,
    trials: int | None = None,
    threads: int | None = None,
) -> Comparison:
    """Run several loops with the same plants and noise, and return a `Comparison`. It prints as a table.

    Args:
        loops: The diagrams by name. They may differ in dt, but must run for the same time.
        steps: The last step. By default each diagram's duration.
        vary: The trials, as for `monte_carlo`. One trial by default.
        metrics: The table's columns, as a list or as a dict by heading. By default the RMS and the peak of
            `signal`.
        signal: What the loops are judged by, in their margins too. The figure shows its norm.
        margins: Whether to add each loop's delay and gain margins over these trials; or arguments for
            `margins`, such as {"limit": 0.2}. By default each has its own limit, wider for a worse loop.
        engine: As for `monte_carlo`.
        seed: Picks the noise. Blocks of the same name get the same noise in every loop.
        executor: As for `monte_carlo`.
        trials: The number of trials, when only the noise varies.
        threads: As for `monte_carlo`.
    """
    lengths = _steps_of_each(loops, steps)
    if metrics is None:
        metrics = [RMS(signal), Peak(signal)]
    if not isinstance(metrics, Mapping):
        several = metrics if isinstance(metrics, Iterable) and not isinstance(metrics, str) else [metrics]
        metrics = {str(each): each for each in several}
    columns = list(map(checked_metric, metrics.values()))
    options: dict[str, Any] = {
        "vary": vary,
        "engine": engine,
        "seed": seed,
        "executor": executor,
        "threads": threads,
    }
    options["trials"] = 1 if trials is None and not vary else trials
    ensembles, found = {}, {}
    for name, loop in loops.items():
        try:
            ensembles[name] = monte_carlo(
                loop, lengths[name], record=[*columns, Quantiles(Norm(signal))], **options
            )
            if margins:
                further = {} if margins is True else margins
                found[name] = _margins_of(loop, lengths[name], {"signal": signal, **options, **further})
        except Exception as error:
            error.add_note(f"in the loop {name!r}")
            raise
    return Comparison(
        ensembles, {str(heading): str(each) for heading, each in metrics.items()}, str(signal), found
    )


def _margins_of(loop: Diagram, steps: int, options: Mapping[str, Any]) -> Array:
    """Return a loop's delay, lag, least gain, largest gain and limit. All are NaN if it fails unchanged."""
    try:
        found = margins(loop, steps, **options)
    except FailsUnchanged:
        return np.full(5, np.nan)
    return np.array([found.delay, found.lag, *found.gain, found.limit])


def _steps_of_each(loops: Mapping[str, Diagram], steps: int | None) -> dict[str, int]:
    """Return each loop's last step. Raise unless all the loops run for the same time."""
    if not isinstance(loops, Mapping) or not loops or not all(isinstance(name, str) for name in loops):
        raise TypeError(f"compare takes loops by name, such as {{'GD': a, 'HT': b}}, found {loops!r}")
    if len(loops) > MAX_LOOPS:
        raise ValueError(f"compare takes at most {MAX_LOOPS} loops, found {len(loops)}")
    lengths = {
        name: steps_of(checked_diagram(loop), steps, f"compare, for {name!r},")
        for name, loop in loops.items()
    }
    seconds = {name: lengths[name] * loop.dt for name, loop in loops.items()}
    if not math.isclose(min(seconds.values()), max(seconds.values())):
        found = ", ".join(f"{name!r} for {time:g} s" for name, time in seconds.items())
        advice = "pass steps=" if len({loop.dt for loop in loops.values()}) == 1 else "give them one duration"
        raise ValueError(f"the loops must run for the same time, found {found}; {advice}")
    return lengths
