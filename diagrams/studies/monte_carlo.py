"""`monte_carlo`, which runs many trials of one diagram."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from hotloop.blocks.core.array_like import ArrayLike

from ..results import Ensemble, Measure
from ..simulation import on_engine
from ..support.progress import progress_bar
from ..wiring import Diagram
from .trials import Recording, Setup, run_compiled, run_trials_on_bdsim


def monte_carlo(
    diagram: Diagram,
    steps: int,
    *,
    vary: Mapping[str, ArrayLike] | None = None,
    record: Measure | Iterable[Measure] | None = None,
    engine: str = "auto",
    seed: int = 0,
    executor: Any = None,
    trials: int | None = None,
    threads: int | None = None,
) -> Ensemble:
    """Run a diagram many times, and return an `Ensemble`. It doesn't depend on `threads` or `executor`.

    Args:
        diagram: The diagram. Its scopes and other sinks are left out.
        steps: The last step.
        vary: For any numeric constructor argument, as "block.argument", one value per trial on the
            first axis.
        record: Signals' names, `Deviation()`, `Norm`, `Mean`, `Quantiles`, or metrics such as `RMS`. All
            signals by default.
        engine: "compiled", "bdsim", or "auto" to compile if possible and warn if not.
        seed: Picks the noise, which differs between trials.
        executor: A `concurrent.futures` executor or a Dask client to run on.
        trials: The number of trials, when only the noise varies.
        threads: How many threads to use, by default one for each core. With an executor, the least
            number of jobs to cut the work into.
    """
    setup = Setup.of("monte_carlo", diagram, steps, vary, trials, seed, engine, executor, threads)
    if not setup.varied and trials is None:
        raise TypeError("monte_carlo needs vary= or, if only the noise varies, trials=")
    setup.require_data()
    network, steps = setup.network, setup.conditions.steps
    recording = Recording(network, steps, network.signals if record is None else record)
    study = recording.trials(setup.varied, np.arange(setup.conditions.trials))
    with progress_bar(len(study) * (steps + 1), "Monte Carlo") as progress, np.errstate(all="ignore"):
        task = (study, recording, setup.seed, setup.workers, progress)
        (records, finite_steps), _ = on_engine(
            engine, steps, partial(run_compiled, *task), partial(run_trials_on_bdsim, *task)
        )
    diverged_at = np.where(finite_steps > steps, -1, finite_steps).astype(np.int64)
    return Ensemble(records, diverged_at, network.dt, steps, setup.conditions)
