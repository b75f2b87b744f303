"""One run of a diagram."""

import math
from collections.abc import Iterable
from functools import partial

from hotloop.blocks.core.arguments import whole
from hotloop.blocks.core.noise import checked_seed

from ..results.result import Result
from ..support.resources import progress_bar, require_memory
from ..wiring.diagram import Diagram, network_of
from .compiled import run_compiled
from .engines import MAX_STEPS, on_engine
from .on_bdsim import run_on_bdsim


def simulate(
    diagram: Diagram,
    steps: int | None = None,
    *,
    record: str | Iterable[str] | None = None,
    engine: str = "bdsim",
    seed: int = 0,
    trial: int = 0,
) -> Result:
    """Run a diagram from step 0 to step `steps`. A run that blows up raises `DivergenceError`.

    Args:
        diagram: The diagram, which stays as it is.
        steps: The last step, so that each signal has steps + 1 rows. By default the diagram's duration.
        record: The signals to keep, as "block.port". All by default.
        engine: "bdsim", "compiled", or "auto" to compile if possible and warn if not.
        seed: Picks the noise.
        trial: Picks the noise of this trial of a Monte Carlo study with the same seed.
    """
    network = network_of(diagram)
    if steps is None:
        if diagram.duration is None:
            raise TypeError("simulate needs steps=, since the diagram has no duration")
        steps = round(diagram.duration / diagram.dt)
    steps = network.checked_steps(steps, MAX_STEPS)
    names = network.checked_signals(diagram.signals if record is None else record)
    seed, trial = checked_seed(seed), whole(trial, "trial")
    width = sum(math.prod(network.shape(name)) for name in names)
    require_memory(8 * (steps + 1) * width, "Name fewer signals in record=, or run fewer steps.")
    with progress_bar(steps + 1, "simulating") as progress:
        task = (network, steps, names, seed, trial, progress)
        return on_engine(engine, steps, partial(run_compiled, *task), partial(run_on_bdsim, *task))
