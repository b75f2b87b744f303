"""One run as machine code."""

from collections.abc import Callable

import numpy as np

from ..compiler.audit import audit
from ..compiler.batch import Batch
from ..compiler.plan import Plan
from ..compiler.refusals import TraceError
from ..compiler.tracing import Trace, trace
from ..compiler.verification import Trial, verify
from ..results.result import DivergenceError, Result
from ..support.workers import Workers
from ..wiring.network import Network, label


def run_compiled(
    network: Network, steps: int, names: list[str], seed: int, trial: int, progress: Callable[[int], object]
) -> Result:
    """Run steps 0 … steps and record the named signals."""
    for name in network.stock("sink"):
        raise TraceError(
            f"{label(name, network.blocks[name])} shows or stops a run, which only bdsim can do. Remove it"
        )
    traced = trace(network, seed=seed, trial=trial, steps=steps)
    plain = Trial(network, seed, trial)
    verify(traced, [plain], steps)
    batch, workers = Batch(Plan(traced, [traced.signals[name] for name in names])), Workers(threads=1)
    arrays = [batch.new_output(steps + 1, len(traced.signals[name])) for name in names]
    while batch.step <= min(steps, batch.finite_steps[0]):
        window = min(batch.longest_window(workers), steps + 1 - batch.step)
        batch.advance(window, [array[batch.step :] for array in arrays], workers, progress)
    audit(traced, batch, steps, [0], lambda _: plain)
    rows = int(batch.finite_steps[0])
    signals = {
        name: array[:rows].reshape(rows, *network.shape(name))
        for name, array in zip(names, arrays, strict=True)
    }
    result = Result(signals, network.signals, network.dt, rows - 1)
    if rows <= steps:
        raise DivergenceError(rows, _first_not_finite(traced, rows, workers), result)
    return result


def _first_not_finite(traced: Trace, step: int, workers: Workers) -> str:
    """The run may not have recorded that signal, so it is repeated with all of them."""
    owners = [name for name, nodes in traced.signals.items() for _ in nodes]
    batch = Batch(Plan(traced, [[node for nodes in traced.signals.values() for node in nodes]]))
    rows = batch.new_output(min(batch.longest_window(workers), 1024), len(owners))
    while batch.step <= step:
        batch.advance(min(len(rows), step + 1 - batch.step), [rows], workers, lambda _: None)
    return owners[int(np.argmin(np.isfinite(rows[step % len(rows), :, 0])))]
