"""One run as machine code.

The network is stepped once on symbols, which gives a trace. The trace is verified against the blocks on plain
numbers, compiled, and run as a batch of one trial. After the run it is verified again, at states that the run
visited.

The seed, the trial's number and the settings of hotloop's own blocks are parameters of the trace. So a run
that differs only in those reuses the cached trace and its machine code. A trace that includes a user's code
is never cached here, because that code may read something that has changed.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..compiler import (
    Batch,
    Graph,
    LRUCache,
    Parameters,
    TooLarge,
    Trace,
    TraceError,
    Trial,
    Watch,
    as_parameters,
    audit,
    large_arrays_of,
    plan_of,
    require_guards,
    settings_of,
    trace,
    verify,
    verify_visits,
    with_open_settings,
)
from ..results.result import DivergenceError, Result
from ..support.workers import Workers
from ..wiring.network import Network, label
from ..wiring.structure import flatten_block, layout_of

# Traces of networks that hold only hotloop's code. Other settings can't make such a trace wrong, so it is
# verified only once.
_traces: LRUCache[Trace] = LRUCache()


def run_compiled(
    network: Network, steps: int, names: list[str], seed: int, trial: int, progress: Callable[[int], object]
) -> Result:
    """Run steps 0 … steps and return the named signals. Raise a TraceError if the run can't be compiled."""
    if sinks := network.stock("sink"):
        name = sinks[0]
        raise TraceError(
            f"{label(name, network.blocks[name])} shows or stops a run, which only bdsim can do. Remove it"
        )
    run = _SingleRun(network, steps, seed, trial)
    key = run.cache_key()
    if (traced := _traces.get(key)) is None:
        traced, plain = run.traced()
        parameters = traced.graph.parameters
    else:
        plain, parameters = None, dict(zip(traced.graph.parameters, run.settings()[:, None], strict=True))
    outputs = [traced.signals[name] for name in names]
    watched = Watch.outputs(traced) if traced.user_blocks else []
    batch, workers = Batch(plan_of(traced, outputs + watched), parameters, 1, steps), Workers(threads=1)
    arrays = [batch.new_output(steps + 1, len(each)) for each in outputs]
    watch = Watch(traced, batch, steps) if watched else None
    while batch.step <= min(steps, batch.finite_steps[0]):
        rest = [array[batch.step :] for array in arrays]
        if watch is None:
            batch.advance(min(batch.longest_window(workers), steps + 1 - batch.step), rest, workers, progress)
        else:
            watch.advance(rest, workers, progress)
    require_guards(batch, lambda _: trial)
    # `plain` is None for a cached trace, which has passed these checks already.
    if plain is not None and watch is not None:
        verify_visits(traced, [plain], watch.visits)
    elif plain is not None:
        audit(traced, batch, steps, {0: plain})
        _traces.put(key, traced, traced.graph)
    rows = int(batch.finite_steps[0])
    signals = {
        name: array[:rows].reshape(rows, *network.shape(name))
        for name, array in zip(names, arrays, strict=True)
    }
    result = Result(signals, network.signals, network.dt, rows - 1)
    if rows <= steps:
        raise DivergenceError(rows, _first_not_finite(traced, parameters, rows, workers), result)
    return result


def _first_not_finite(traced: Trace, parameters: Parameters, step: int, workers: Workers) -> str:
    """Return the name of the first signal that isn't finite at a step.

    The run may not have recorded that signal, so it is repeated with all signals, into a buffer that is
    reused.
    """
    owners = [name for name, nodes in traced.signals.items() for _ in nodes]
    everything = [node for nodes in traced.signals.values() for node in nodes]
    batch = Batch(plan_of(traced, [everything], seldom=True), parameters, 1, step)
    rows = batch.new_output(min(batch.longest_window(workers), 1024), len(owners))
    while batch.step <= step:
        batch.advance(min(len(rows), step + 1 - batch.step), [rows], workers, lambda _: None)
    return owners[int(np.argmin(np.isfinite(rows[step % len(rows), :, 0])))]


class _SingleRun(NamedTuple):
    """The inputs of one run, split into the settings that a trace takes as parameters, and the rest."""

    network: Network
    steps: int
    seed: int
    trial: int

    def settings(self) -> Array:
        """Return the seed, the trial and our blocks' settings as a vector, in the parameters' order."""
        splits = [each for each in map(flatten_block, self.network.blocks.values()) if each.ours]
        floats = [value for each in splits for value in settings_of(each)]
        return np.concatenate([[self.seed, self.trial], *floats], axis=None, dtype=float)

    def cache_key(self) -> Hashable | None:
        """Return a key for all else that the trace depends on, or None if the network has a user's code."""
        splits = list(map(flatten_block, self.network.blocks.values()))
        if not all(each.ours for each in splits):
            return None
        data = (numbers for each in splits for numbers in large_arrays_of(each))
        return layout_of(self.network), self.steps, *(each.structure for each in splits), *data

    def traced(self) -> tuple[Trace, Trial]:
        """Return a verified trace, and the run on plain numbers that it was verified against."""
        graph = Graph(single=True)
        seed, trial = as_parameters(graph, np.array([[self.seed, self.trial]]))
        blocks = {
            name: with_open_settings(block, graph) if flatten_block(block).ours else block
            for name, block in self.network.blocks.items()
        }
        try:
            return self._verified(trace(replace(self.network, blocks=blocks), graph, seed, trial, self.steps))
        except TooLarge:
            raise
        # An equation may need its block's settings as numbers, so trace again with constants.
        except TraceError:
            graph = Graph(single=True)
            graph.takes_other_values = False
        return self._verified(trace(self.network, graph, self.seed, self.trial, self.steps))

    def _verified(self, traced: Trace) -> tuple[Trace, Trial]:
        parameters = {node: values[0] for node, values in traced.graph.parameters.items()}
        plain = Trial(self.network, self.seed, self.trial, parameters)
        verify(traced, [plain], self.steps)
        return traced, plain
