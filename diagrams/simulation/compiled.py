"""One run as machine code."""

from collections.abc import Callable

from ..compiler import RunSettings, TraceError, compile_step
from ..network import Network, block_label
from ..results import DivergenceError, Result


def run_compiled(
    network: Network, steps: int, names: list[str], seed: int, trial: int, progress: Callable[[int], object]
) -> Result:
    """Run steps 0 … steps and return the named signals. Raise a TraceError if the run can't be compiled."""
    if sinks := network.sinks():
        name = sinks[0]
        raise TraceError(
            f"{block_label(name, network.blocks[name])} shows or stops a run, which only bdsim can do. "
            "Remove it"
        )
    step = compile_step(network, RunSettings(seed, trial), steps)
    arrays, rows = step.run(steps, names, progress)
    signals = {
        name: array[:rows].reshape(rows, *network.shape(name))
        for name, array in zip(names, arrays, strict=True)
    }
    result = Result(signals, network.signals, network.dt, rows - 1)
    if rows <= steps:
        raise DivergenceError(rows, step.first_not_finite(rows), result)
    return result
