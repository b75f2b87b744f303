"""`compile_step`, the one way from a network to a verified trace, and the ways to run that trace.

A single run, a study, a `Stepper` and `export_c` all need one step of a network, traced on symbols and
verified against the blocks on plain numbers. They differ in which numbers may change afterwards without a
new trace. Each says so with a subclass of `Parameters`:

- A single run has `RunSettings`: the seed, the trial's number, and the settings of hotloop's own blocks.
- A `Stepper` has `Settings`: the settings of its blocks, including the user's.
- A study has `StudyParameters`, in studies/trials/planning.py: the arguments that it varies, and the noise.
- `linearize` has none, and uses `Parameters` itself.
- `export_c` has `Tunables`, in deployment/c: the arguments that are tunable in C.

A block's settings are its floats and its small arrays of floats.

A trace or a plan is cached only after a run of it has passed its checks, because a cached one isn't checked
again. One with a user's code is never cached, because that code may read something that has changed.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.equations import Values
from hotloop.blocks.core.stock import StockBlock
from hotloop.blocks.core.symbolic import Array, as_signal

from ..network import Network, StatePacking, States, flatten_block, layout_of
from ..support.workers import Workers
from .checks.audit import Watch, audit, extreme_folds
from .checks.verification import Trial, verify, verify_visits
from .errors import TooLarge, TraceError
from .graph.cache import LRUCache
from .graph.graph import Graph, State
from .graph.program import extract
from .native.batch import Batch
from .native.divergence import nan_unless_finite, signals_to_test
from .native.jit import Kernel
from .native.plan import Plan, plan_of
from .tracing.parameters import (
    ParameterValues,
    as_parameters,
    large_arrays_of,
    settings_of,
    whole_split,
    with_open_settings,
)
from .tracing.symbols import Symbol, to_nodes
from .tracing.trace_network import Trace, trace

_traces: LRUCache[Trace] = LRUCache()


def compile_step(
    network: Network,
    parameters: "Parameters",
    steps: int | None = None,
    inputs: Mapping[str, tuple[int, ...]] = {},
    whole_queues: bool = False,
) -> "VerifiedStep":
    """Return one step of a network, traced and verified. Raise a TraceError if it can't be compiled.

    No machine code is made until the step runs.

    Args:
        network: The checked loop, on plain numbers. It is left unchanged.
        parameters: The numbers that may change without a new trace.
        steps: The last step of the run, or None for a controller, which runs without end.
        inputs: The shape of each signal that is supplied from outside at every step.
        whole_queues: If True, long dead times stay ordinary states, and need no ring buffers.
    """
    key, values = parameters.cache_query(network, steps)
    known = _traces.get(key)
    if known is not None:
        return VerifiedStep(known, dict(zip(known.graph.parameters, values[:, None], strict=True)), [], key)

    def verified() -> VerifiedStep:
        symbolic, graph = parameters.on_symbols(network), parameters.graph
        graph.guards = {}  # Several traces may share a graph, but each has its own guards.
        traced = trace(symbolic, graph, parameters.seed, parameters.trial, steps, inputs, whole_queues)
        parameters.require_suitable(traced)
        trials = parameters.trials_to_verify(network, traced)
        verify(traced, trials, steps)
        return VerifiedStep(traced, graph.parameters, trials, key)

    try:
        return verified()
    except TooLarge:
        raise
    except (TraceError, RecursionError):
        if not parameters.try_constants():
            raise
    return verified()


def cache_key(network: Network, steps: int | None, any_settings: bool) -> Hashable | None:
    """Return a cache key for a network's trace, or None if any block has a user's code.

    The key holds the network's layout, `steps`, and each block's structure and numbers. With `any_settings`
    it leaves out the blocks' settings, for a trace that has them as parameters.
    """
    blocks = list(map(flatten_block, network.blocks.values()))
    if not all(each.ours for each in blocks):
        return None
    data = ((each.structure, *(large_arrays_of(each) if any_settings else each.numbers)) for each in blocks)
    return layout_of(network), steps, *data


class CacheQuery(NamedTuple):
    """A key into `_traces`, or None for no caching, and this run's values in `graph.parameters` order."""

    key: Hashable | None
    values: Array


class Parameters:
    """The numbers of a network that become parameters of `graph`. This base class has none.

    `seed` and `trial` pick the noise. Each is a number, or a symbol of the graph.
    """

    def __init__(self, graph: Graph, seed: Any = 0, trial: Any = 0) -> None:
        self.graph, self.seed, self.trial = graph, seed, trial

    def cache_query(self, network: Network, steps: int | None) -> CacheQuery:
        """Return the key under which to look for a cached trace, and the values for that trace's parameters.

        This base class gives the key None, which turns the cache off, and no values.
        """
        return CacheQuery(None, np.empty(0))

    def on_symbols(self, network: Network) -> Network:
        """Return the network to trace. This base class returns `network` itself.

        A subclass adds parameters to `graph`, and returns a copy whose blocks hold their symbols.
        """
        return network

    def require_suitable(self, traced: Trace) -> None:
        """Raise if the trace uses a parameter in a way that the caller can't support."""

    def trials_to_verify(self, network: Network, traced: Trace) -> list[Trial]:
        """Return the runs on plain numbers that the trace must agree with."""
        return [Trial(network)]

    def try_constants(self) -> bool:
        """Turn the parameters into constants, for a second attempt. Return False if that isn't allowed."""
        return False


class Settings(Parameters):
    """The settings of every block except bdsim's own.

    If an equation needs them as numbers, the network is traced again with no parameters.
    """

    def __init__(self) -> None:
        super().__init__(Graph(single=True))
        self._as_constants = False
        # Each block that has parameters, as it was traced, and the position of those among the graph's.
        self._blocks: dict[str, tuple[Block, slice]] = {}

    def on_symbols(self, network: Network) -> Network:
        symbolic = {}
        for name, block in network.blocks.items():
            if not self._as_constants and self._has_parameters(block):
                first = len(self.graph.parameters)
                symbolic[name] = with_open_settings(block, self.graph)
                self._blocks[name] = block, slice(first, len(self.graph.parameters))
        return network.with_blocks(symbolic)

    def try_constants(self) -> bool:
        self.graph, self._as_constants, self._blocks = Graph(single=True), True, {}
        self.graph.takes_other_values = False
        return True

    def try_update(self, values: Array, blocks: Mapping[str, Block]) -> bool:
        """Write the settings of these new blocks to `values`, the vector of all parameters, and return True.

        Return False, and write nothing, if a block differs from the traced one in more than its parameters.
        """
        if not blocks.keys() <= self._blocks.keys():
            return False
        splits = {name: whole_split(block) for name, block in blocks.items()}
        for name, new in splits.items():
            old = whole_split(self._blocks[name][0])
            if (old.structure, large_arrays_of(old)) != (new.structure, large_arrays_of(new)):
                return False
        for name, new in splits.items():
            values[self._blocks[name][1]] = np.concatenate([[], *settings_of(new)], axis=None)
        return True

    def _has_parameters(self, block: Block) -> bool:
        return not isinstance(block, StockBlock)


class RunSettings(Settings):
    """The seed, the trial's number, and the settings of hotloop's own blocks.

    A run that differs from an earlier one only in these reuses its trace, and so its machine code.
    """

    def __init__(self, seed: int, trial: int) -> None:
        super().__init__()
        self.seed, self.trial = self._noise = seed, trial

    def cache_query(self, network: Network, steps: int | None) -> CacheQuery:
        key = cache_key(network, steps, any_settings=True)
        if key is None:
            return super().cache_query(network, steps)
        settings = [value for each in network.blocks.values() for value in settings_of(flatten_block(each))]
        return CacheQuery(key, np.concatenate([self._noise, *settings], axis=None, dtype=float))

    def on_symbols(self, network: Network) -> Network:
        if self._as_constants:
            self.seed, self.trial = self._noise
        else:
            self.seed, self.trial = as_parameters(self.graph, np.array([self._noise]))
        return super().on_symbols(network)

    def trials_to_verify(self, network: Network, traced: Trace) -> list[Trial]:
        return [Trial(network, *self._noise)]

    def _has_parameters(self, block: Block) -> bool:
        return flatten_block(block).ours


@dataclass(frozen=True)
class VerifiedStep:
    """A verified trace of one step, with the values of its parameters."""

    trace: Trace
    values: ParameterValues
    _trials: list[Trial]  # those that it was verified against, or none if it came from the cache
    _key: Hashable | None

    # For a single run.

    def run(
        self, steps: int, signals: list[str], progress: Callable[[int], object]
    ) -> tuple[list[Array], int]:
        """Run steps 0 … steps. Return an array for each name in `signals`, and the number of finite steps.

        Raise a TraceError if a guard fails, or if the trace differs from the blocks at a state that the run
        visited. A trace that passes is cached, unless it has user blocks or `LRUCache.put` declines it.
        """
        traced, workers = self.trace, Workers(threads=1)
        outputs = [traced.signals[name] for name in signals]
        watched = Watch.outputs(traced) if traced.user_blocks else []
        batch = Batch(plan_of(traced, outputs + watched), self.values, 1, steps)
        arrays = [batch.new_output(steps + 1, len(each)) for each in outputs]
        watch = Watch(traced, batch, steps) if watched else None
        while batch.step <= min(steps, batch.finite_steps[0]):
            rest = [array[batch.step :] for array in arrays]
            if watch is None:
                window = min(batch.longest_window(workers), steps + 1 - batch.step)
                batch.advance(window, rest, workers, progress)
            else:
                watch.advance(rest, workers, progress)
        batch.require_guards()
        if watch is not None:
            verify_visits(traced, self._trials, watch.visits)
        else:
            self._audit_and_cache(batch, steps)
        return arrays, int(batch.finite_steps[0])

    def states_at(self, last: int, initial: States, progress: Callable[[int], object]) -> States:
        """Run a single trial, and return the states that step `last` begins with. It is checked as in `run`.

        `initial` has the blocks' own states at step 0. Each long queue is rebuilt from the values that
        entered it, since the trace has only the rows that are read.
        """
        traced, workers = self.trace, Workers(threads=1)
        queues = {name: initial[name]["queue"] for name in traced.shortened}
        outputs = [
            [state.next_value for state in traced.states[name, "queue"][: queue[0].size]]
            for name, queue in queues.items()
        ]
        outputs.append([state.node for state in traced.scalars])
        batch = Batch(plan_of(traced, outputs, seldom=True), self.values, 1, last)
        window = min(batch.longest_window(workers), last + 1, 4096)
        *entering, whole = arrays = [batch.new_output(window, len(each)) for each in outputs]
        while batch.step < last:
            count = min(window, last - batch.step)
            batch.advance(count, arrays, workers, progress)
            for (name, queue), values in zip(queues.items(), entering, strict=True):
                newest = values[:count, :, 0].reshape(count, *queue.shape[1:])
                queues[name] = np.concatenate([queue, newest])[count:]
        batch.advance(1, arrays, workers, lambda _: None)
        batch.require_guards()
        self._audit_and_cache(batch, last)
        states = StatePacking(traced.state_shapes).unpack(whole[0, :, 0])
        for name, queue in queues.items():
            states[name]["queue"] = as_signal(queue)
        return states

    def _audit_and_cache(self, batch: Batch, steps: int) -> None:
        """Cache the trace of a finished single run, or raise a TraceError if it differs from the blocks."""
        if self._trials:  # A trace from the cache has passed its audit already.
            audit(self.trace, batch, steps, {0: self._trials[0]})
            _traces.put(self._key, self.trace, self.trace.graph)

    def first_not_finite(self, k: int) -> str:
        """Return the name of the first signal that isn't finite at step k of a single run.

        The run may not have recorded that signal. So it is repeated with all signals, into a buffer that is
        reused.
        """
        traced, workers = self.trace, Workers(threads=1)
        owners = [name for name, nodes in traced.signals.items() for _ in nodes]
        everything = [node for nodes in traced.signals.values() for node in nodes]
        batch = Batch(plan_of(traced, [everything], seldom=True), self.values, 1, k)
        rows = batch.new_output(min(batch.longest_window(workers), 1024), len(owners))
        while batch.step <= k:
            batch.advance(min(len(rows), k + 1 - batch.step), [rows], workers, lambda _: None)
        return owners[int(np.argmin(np.isfinite(rows[k % len(rows), :, 0])))]

    # For a study.

    def fold(self, update: Callable[[Any, Any], Any]) -> State:
        """Add a state to the graph, and return it. It starts at zero, and becomes `update(value, k)`."""
        graph = self.trace.graph
        leaf = graph.leaf("state")
        updated = update(Symbol(graph, leaf), Symbol(graph, self.trace.step))
        return State(leaf, graph.constant(0), *to_nodes(graph, updated))

    def plan(self, outputs: Sequence[Sequence[int]], folds: Iterable[State]) -> Plan:
        """Return a plan that records each group of nodes in `outputs`, and accumulates the folds.

        Further folds follow those. They hold the extremes of what the user's blocks were given, from which a
        study chooses the trials to audit.
        """
        return plan_of(self.trace, outputs, [*folds, *extreme_folds(self.trace)])

    def audit(self, batch: Batch, steps: int, chosen: Mapping[int, Trial]) -> None:
        """Raise a TraceError unless some trials of a finished batch, by index, agree with their blocks."""
        audit(self.trace, batch, steps, chosen)

    # For a linearisation.

    def verified_leaves(self, k: int, inputs: Values, states: States) -> dict[int, float]:
        """Return the leaves' values for some inputs and states. Raise if the trace is wrong at them."""
        traced = self.trace
        leaves = [node for nodes in traced.inputs.values() for node in nodes]
        leaves += [state.node for state in traced.scalars]
        values = [*map(inputs.__getitem__, traced.inputs), StatePacking(traced.state_shapes).pack(states)]
        point = np.concatenate(values, axis=None)
        verify_visits(traced, self._trials, [{k: point}])
        return dict(zip(leaves, point.tolist(), strict=True))

    # For a Stepper.

    def kernel(self, outputs: Sequence[int]) -> Kernel:
        """Return a kernel that takes one step from the trace's inputs, or changes no state if the step fails.

        A step fails if a result isn't finite or a guard doesn't hold. The kernel writes 1 for success or 0
        for failure, and then the nodes in `outputs`. Its work array holds the whole state in the trace's
        order, and then the parameters.
        """
        traced, graph = self.trace, self.trace.graph
        tested = nan_unless_finite(graph, graph.constant(0), signals_to_test(graph, traced.results))
        succeeded = graph.apply("eq", tested, tested)
        for guard in traced.guards:
            succeeded = graph.apply("and", succeeded, guard)
        states = [
            state._replace(next_value=graph.apply("select", succeeded, state.next_value, state.node))
            for state in traced.scalars
        ]
        kept = [state.node for state in states]
        inputs = [node for nodes in traced.inputs.values() for node in nodes]
        return Kernel(extract(graph, states, [[succeeded, *outputs]], kept, inputs, list(graph.parameters)))
