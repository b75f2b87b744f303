"""One run of a diagram."""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from hotloop.blocks.core.arguments import whole
from hotloop.blocks.core.noise import checked_seed

from ..network import Derived, tracking_in, with_derived
from ..results import (
    DivergenceError,
    Measure,
    Response,
    Result,
    checked_measures,
    likely_cause,
    signal_behind,
    with_tracking,
)
from ..support.memory import require_memory
from ..support.progress import progress_bar
from ..wiring import MAX_STEPS, Diagram, network_of, steps_of
from .compiled import run_compiled
from .engines import on_engine
from .on_bdsim import run_on_bdsim


def simulate(
    diagram: Diagram,
    steps: int | None = None,
    *,
    record: Measure | Iterable[Measure] | None = None,
    engine: str = "bdsim",
    seed: int = 0,
    trial: int = 0,
) -> Result:
    """Run a diagram from step 0 to step `steps`, and return the recorded signals.

    A run that blows up raises `DivergenceError`.

    Args:
        diagram: The diagram, which stays as it is.
        steps: The last step, so that each signal has steps + 1 rows. By default the diagram's duration.
        record: The signals to keep, as "block.port", or `Deviation()`. A measure keeps its signal. All by
            default.
        engine: "bdsim", "compiled", or "auto" to compile if possible and warn if not.
        seed: Picks the noise.
        trial: Picks the noise of this trial of a Monte Carlo study with the same seed.
    """
    network = network_of(diagram)
    steps = network.checked_steps(steps_of(diagram, steps, "simulate"), MAX_STEPS)
    if record is None:
        asked = [name for name in diagram.signals if name not in network.aliases]
    else:
        asked = [signal_behind(each) for each in checked_measures(record)]
    derived = with_derived(network, asked, judged=record is None)
    compared = [signal for each in derived.comparisons.values() for signal in (each.actual, each.reference)]
    names = list(dict.fromkeys([*derived.signals.values(), *compared]))
    seed, trial = checked_seed(seed), whole(trial, "trial")
    width = sum(math.prod(derived.network.shape(name)) for name in names + compared)
    require_memory(8 * (steps + 1) * width, "Name fewer signals in record=, or run fewer steps.")
    with progress_bar(steps + 1, "simulating") as progress:
        task = (derived.network, steps, names, seed, trial, progress)
        try:
            run, _ = on_engine(engine, steps, partial(run_compiled, *task), partial(run_on_bdsim, *task))
        except DivergenceError as error:
            result = _as_asked(error.result, derived)
            raise DivergenceError(error.step, error.signal, result, likely_cause(network, result)) from None
    return with_tracking(_as_asked(run, derived), tracking_in(network))


def _as_asked(run: Result, derived: Derived) -> Result:
    """Return a new `Result` with the signals under the names asked for, and each loop's `Response`."""
    responses = {}
    for name, each in derived.comparisons.items():
        # A slower loop is compared at its own steps, and the values are held between them.
        rows = slice(None) if each.every == 1 else np.arange(run.steps + 1) // each.every * each.every
        actual, ideal = run[each.actual][rows], run[each.reference][rows] @ each.C.T
        responses[name] = Response(each.plant, each.wrapped or each.actual, actual, ideal).at(
            run.ports[each.actual]
        )
    signals = {name: run[signal] for name, signal in derived.signals.items()}
    ports = {name: run.ports[signal] for name, signal in derived.signals.items()}
    return Result(signals, ports, run.dt, run.steps, responses, _other_names(derived))


def _other_names(derived: Derived) -> dict[str, str]:
    """Return a dict from each other name of a recorded signal to the name that it is recorded under.

    A subsystem's output is also an inner block's output, so it has two names.
    """
    recorded = {signal: name for name, signal in derived.signals.items()}
    return {
        name: recorded[signal]
        for alias, signal in derived.network.aliases.items()
        for name in (alias, signal)
        if signal in recorded and name not in derived.signals
    }
