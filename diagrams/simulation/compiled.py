"""One run as machine code."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..compiler import (
    Batch,
    Graph,
    Memory,
    Parameters,
    TooLarge,
    Trace,
    TraceError,
    Trial,
    Watch,
    as_parameters,
    audit,
    data_of,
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
from ..wiring.structure import layout_of, split_of

# Of networks with no code but ours. Other settings can't make such a trace wrong, so it is checked once.
_traces: Memory[Trace] = Memory()


def run_compiled(
    network: Network, steps: int, names: list[str], seed: int, trial: int, progress: Callable[[int], object]
) -> Result:
    """Run steps 0 … steps and record the named signals."""
    for name in network.stock("sink"):
        raise TraceError(
            f"{label(name, network.blocks[name])} shows or stops a run, which only bdsim can do. Remove it"
        )
    run = Run(network, steps, seed, trial)
    question = run.question()
    if (traced := _traces.recall(question)) is None:
        traced, plain = run.traced()
        parameters = traced.graph.parameters
    else:
        plain, parameters = None, dict(zip(traced.graph.parameters, run.settings()[:, None], strict=True))
    outputs = [traced.signals[name] for name in names]
    watched = Watch.outputs(traced) if traced.foreign else []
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
    if plain is not None and watch is not None:
        verify_visits(traced, [plain], watch.visits)
    elif plain is not None:
        audit(traced, batch, steps, {0: plain})
        _traces.keep(question, traced, traced.graph)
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
    """The run may not have recorded that signal, so it is repeated with all of them."""
    owners = [name for name, nodes in traced.signals.items() for _ in nodes]
    everything = [node for nodes in traced.signals.values() for node in nodes]
    batch = Batch(plan_of(traced, [everything], seldom=True), parameters, 1, step)
    rows = batch.new_output(min(batch.longest_window(workers), 1024), len(owners))
    while batch.step <= step:
        batch.advance(min(len(rows), step + 1 - batch.step), [rows], workers, lambda _: None)
    return owners[int(np.argmin(np.isfinite(rows[step % len(rows), :, 0])))]


class Run(NamedTuple):
    """One run. Its seed, its trial and our own blocks' numbers are settings, which a trace leaves open."""

    network: Network
    steps: int
    seed: int
    trial: int

    def settings(self) -> Array:
        """End to end, in the order of the trace's parameters."""
        splits = [each for each in map(split_of, self.network.blocks.values()) if each.ours]
        floats = [value for each in splits for value in settings_of(each)]
        return np.concatenate([[self.seed, self.trial], *floats], axis=None, dtype=float)

    def question(self) -> Hashable | None:
        """All else that its trace depends on, or None if some of the code isn't ours."""
        splits = list(map(split_of, self.network.blocks.values()))
        if not all(each.ours for each in splits):
            return None
        data = (numbers for each in splits for numbers in data_of(each))
        return layout_of(self.network), self.steps, *(each.structure for each in splits), *data

    def traced(self) -> tuple[Trace, Trial]:
        """A trace that has passed the checks before a run, and the plain run that it stands for."""
        graph = Graph(single=True)
        seed, trial = as_parameters(graph, np.array([[self.seed, self.trial]]))
        blocks = {
            name: with_open_settings(block, graph) if split_of(block).ours else block
            for name, block in self.network.blocks.items()
        }
        try:
            return self._verified(trace(replace(self.network, blocks=blocks), graph, seed, trial, self.steps))
        except TooLarge:
            raise
        except TraceError:  # an equation may need its block's numbers
            graph = Graph(single=True)
            graph.takes_other_values = False
        return self._verified(trace(self.network, graph, self.seed, self.trial, self.steps))

    def _verified(self, traced: Trace) -> tuple[Trace, Trial]:
        parameters = {node: values[0] for node, values in traced.graph.parameters.items()}
        plain = Trial(self.network, self.seed, self.trial, parameters)
        verify(traced, [plain], self.steps)
        return traced, plain
