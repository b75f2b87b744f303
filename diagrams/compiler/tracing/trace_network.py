"""Trace one step of a network, by running its blocks' own equations on symbols.

The states, the step k and any inputs become leaves of a graph. The network's ordinary `Evaluator` then takes
one step, and the graph records the arithmetic. That record is valid at every step only if the equations are
pure functions of their arguments.

Our own blocks are pure. A block that can reach any other code is called a user block, and is tested. It is
traced a second time on the same symbols. The graph shares repeated operations, so a pure block returns the
very same nodes. Everything that its code can reach is also compared between the calls, and is restored
afterwards.
"""

import copy
import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, cast

import numpy as np

from hotloop.blocks.core.equations import Values
from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.queues import Queued, can_be_shortened, dead_time_steps, with_one_row

from ...network import Evaluator, Network, States, block_label, noise_key, owner_of
from ..errors import TraceError, as_trace_errors, explanation
from ..graph.graph import Graph, State
from .reachable_state import ReachableState, is_user_block, restoring
from .scalar_rules import INT64
from .symbols import StepSymbol, from_nodes, graph_in, to_nodes
from .trace_block import TracedEquations, symbolic_signal

_LONGEST_SHIFTED = 8  # a queue with up to this many rows stays as ordinary states
_KEEP_IN_THE_STATE = "Keep what changes in the block's state, and draw noise from the argument rng"


@dataclass(eq=False)
class Trace:
    """One step of a network, as nodes of a graph. Each signal and state is flattened to a list of scalars."""

    graph: Graph
    step: int
    inputs: dict[str, list[int]]
    signals: dict[str, list[int]]
    states: dict[tuple[str, str], list[State]]  # by block and name
    signal_shapes: dict[str, tuple[int, ...]]
    state_shapes: dict[tuple[str, str], tuple[int, ...]]
    guards: dict[int, str]  # each guard's condition, and the message if it fails
    user_blocks: list[str]  # the blocks that can reach code from outside hotloop
    user_inputs: list[int]  # the nodes of those blocks' states and inputs
    user_results: list[int]  # the nodes of their comparisons, outputs and next states
    shortened: list[str] = field(default_factory=list)  # the blocks that were traced with a queue of one row
    lags: dict[int, int] = field(default_factory=dict)  # for each state in those rows, the node of its lag

    @property
    def scalars(self) -> list[State]:
        """Every scalar of the state, in one list."""
        return [state for each in self.states.values() for state in each]

    @property
    def results(self) -> list[int]:
        """The nodes of all signals and then of the next state, in one list."""
        return [node for each in self.signals.values() for node in each] + [
            s.next_value for s in self.scalars
        ]

    @cached_property
    def fingerprint(self) -> Hashable:
        """A cache key, which is equal for traces that record the same computation."""
        parts = [*self.scalars, *self.signals.values(), *self.lags.items(), self.guards, [self.step]]
        nodes = tuple(map(tuple, parts))
        return self.graph.fingerprint(node for each in nodes for node in each), nodes, *self.guards.values()

    @cached_property
    def evaluate(self) -> Callable[[Mapping[int, Any]], list[Any]]:
        """A function that computes the results and then the guards with NumPy, from the leaves' values."""
        return self.graph.evaluator([*self.results, *self.guards])


@as_trace_errors()
def trace(
    network: Network,
    graph: Graph | None = None,
    seed: Any = 0,
    trial: Any = 0,
    steps: int | None = None,
    inputs: Mapping[str, tuple[int, ...]] = {},
    whole_queues: bool = False,
) -> Trace:
    """Return the trace of one step, or raise a TraceError. The network is left unchanged.

    Args:
        network: The checked loop. Its blocks may hold symbols for parameters of `graph`.
        graph: The graph to record in. By default a new one.
        seed: The seed of the noise, as a number or a symbol.
        trial: The trial's number, which also picks the noise, as a number or a symbol.
        steps: The last step of the run. If it is given, a source that can't be traced is tabulated.
        inputs: The shape of each signal that is supplied from outside at every step.
        whole_queues: If True, long dead times stay ordinary states, and need no ring buffers.
    """
    obstacle = network.stock_block_error(lambda block: block.why_not_compiled, "compiled")
    if obstacle:
        raise TraceError(obstacle)
    user_blocks = [name for name, block in network.blocks.items() if is_user_block(block)]
    dead_times = {} if whole_queues else long_queues(network)
    network = with_copies_of(with_short_queues(network, dead_times), user_blocks)
    with restoring(network.blocks[name] for name in user_blocks) as snapshots, np.errstate(all="ignore"):
        before = dict(zip(user_blocks, snapshots, strict=True))
        for name, held in before.items():
            if (iterator := held.iterator()) is not None:
                _refuse_hidden_state(network, name, held, iterator)
        tracer = _Tracer(network, graph or Graph(), seed, trial, steps, inputs)
        traced = tracer.traced(user_blocks)
        if user_blocks:
            tracer.require_no_hidden_state(before)
    for name, steps in dead_times.items():
        lags = np.maximum(steps, 1) * np.ones(traced.state_shapes[name, "queue"])
        row = (state.node for state in traced.states[name, "queue"])
        traced.lags.update(zip(row, to_nodes(traced.graph, lags), strict=True))
        traced.shortened.append(name)
    return traced


def long_queues(network: Network) -> dict[str, Any]:
    """Return the dead time in steps of each block whose queue should become a ring buffer.

    The block must run at every step and pass `can_be_shortened`. Its dead time must exceed `_LONGEST_SHIFTED`
    steps, or be a symbol and so able to vary.
    """
    found = {}
    for name, block in network.blocks.items():
        if isinstance(block, Queued) and placement_of(block).every == 1 and can_be_shortened(block):
            steps = dead_time_steps(block)
            if graph_in(steps) is not None or np.max(steps) > _LONGEST_SHIFTED:
                found[name] = steps
    return found


def with_short_queues(network: Network, names: Iterable[str]) -> Network:
    """Return a copy of the network in which each block in `names` has a queue of one row.

    If `names` is empty, return the network itself.
    """
    short = {name: with_one_row(cast(Queued, network.blocks[name])) for name in names}
    return network.with_blocks(short) if short else network


def with_copies_of(network: Network, names: Iterable[str]) -> Network:
    """Return a copy of the network in which each block in `names` is a deep copy.

    Running it then can't change the user's own block objects.
    """
    copies = {name: copy.deepcopy(network.blocks[name]) for name in names}
    return network.with_blocks(copies)


class _Leaves(NamedTuple):
    """The symbols from which a step starts: the states, the step number and the outside inputs."""

    states: States
    k: StepSymbol
    given: Values


_Results = dict[tuple[str, str], list[int]]  # by block, each signal's nodes and each next state's


class _Tracer:
    """Steps one network on symbols. The constructor takes one step, which is called the first pass.

    `require_no_hidden_state` repeats that step for the user blocks, and compares the passes.
    """

    def __init__(
        self,
        network: Network,
        graph: Graph,
        seed: Any,
        trial: Any,
        steps: int | None,
        inputs: Mapping[str, tuple[int, ...]],
    ) -> None:
        self._network, self._graph, self._inputs = network, graph, inputs
        self._equations: dict[str, TracedEquations] = {}
        graph.restart_count()

        def equations(name: str) -> TracedEquations:
            block = network.blocks[name]
            shapes = {port: network.shape(f"{name}.{port}") for port in block.outputs}
            key = noise_key(name, block, seed, trial)
            self._equations[name] = TracedEquations(block, key, shapes, graph, steps)
            return self._equations[name]

        self._evaluator = network.evaluator(equations=equations)
        self._leaves = self._new_leaves()
        self._signals, self._following = self._evaluator.step(*self._leaves)

    def traced(self, user_blocks: list[str]) -> Trace:
        """Return the step that the constructor took, as a `Trace`."""
        graph, now = self._graph, self._leaves.states
        states, shapes = {}, {}
        for block, state in now.items():
            for name, value in state.items():
                versions = (value, self._evaluator.initial[block][name], self._following[block][name])
                states[block, name] = list(map(State, *(to_nodes(graph, each) for each in versions)))
                shapes[block, name] = value.shape
        signals = {name: to_nodes(graph, value) for name, value in self._signals.items()}
        signal_shapes = {name: value.shape for name, value in self._signals.items()}
        inputs = {name: signals[name] for name in self._inputs}
        user_inputs, user_results = [], []
        for block in user_blocks:
            own = [each for name in now.get(block, ()) for each in states[block, name]]
            user_inputs += [each.node for each in own]
            user_inputs += [
                node for source in self._network.sources[block].values() for node in signals[source]
            ]
            user_results += [n for nodes in self._equations[block].nodes for n in nodes if graph.is_truth(n)]
            user_results += [
                n for port in self._network.blocks[block].outputs for n in signals[f"{block}.{port}"]
            ]
            user_results += [each.next_value for each in own]
        user_inputs, user_results = (
            [n for n in dict.fromkeys(each) if n not in graph.constants]
            for each in (user_inputs, user_results)
        )
        step, guards = self._leaves.k.node, dict(graph.guards)
        return Trace(
            graph,
            step,
            inputs,
            signals,
            states,
            signal_shapes,
            shapes,
            guards,
            user_blocks,
            user_inputs,
            user_results,
        )

    def require_no_hidden_state(self, before: dict[str, ReachableState]) -> None:
        """Raise a TraceError if a user block has hidden state.

        `before` has what each such block could reach before the first pass. A block may write to a scratch
        array or fill a cache, as long as no result depends on an earlier call.
        """
        first = self._results(self._signals, self._following)
        held = {name: ReachableState(self._equations[name].block) for name in before}
        self._require_repeat(first, before, held)
        changed = [name for name in before if held[name].changed_since(before[name]) is not None]
        if not changed:
            return
        # The first call changed something, which may be scratch space or a memory of its arguments. Call
        # the block on new symbols: if its results depend on the old ones, it remembers.
        own = {node for value in self._values(self._leaves) for node in to_nodes(self._graph, value)}
        for (block, _), nodes in self._pass(self._new_leaves(), self._evaluator).items():
            if block in before and not own.isdisjoint(self._graph.dependencies(nodes)):
                _refuse_hidden_state(
                    self._network, block, held[block], held[block].changed_since(before[block])
                )
        self._require_repeat(first, before, held)

    def _require_repeat(
        self, first: _Results, before: dict[str, ReachableState], held: dict[str, ReachableState]
    ) -> None:
        """Trace the user blocks again, and refuse any that differs from the first pass.

        `first` has the nodes of the first pass, which each block must give again. `before` and `held` are
        snapshots of what each block could reach before and after that pass. It must still match `held`.
        """
        again = self._pass_of(held.keys())
        for block, earlier in held.items():
            if (name := ReachableState(self._equations[block].block).changed_since(earlier)) is not None:
                _refuse_hidden_state(self._network, block, earlier, name)
        for (block, value), nodes in first.items():
            if block in held and again[block, value] != nodes:
                _refuse_hidden_state(
                    self._network, block, held[block], held[block].changed_since(before[block])
                )

    def _pass_of(self, names: Collection[str]) -> _Results:
        """Trace only the named blocks again, with the inputs of the first pass, and return their nodes."""
        if type(self._evaluator) is not Evaluator:  # a subclass may call the blocks in its own way
            return self._pass(self._leaves, self._evaluator)
        others = self._network.blocks.keys() - names
        evaluator = Evaluator(self._network.without(others), equations=self._equations.__getitem__)
        states = {name: state for name, state in self._leaves.states.items() if name in names}
        given = {name: value for name, value in self._signals.items() if owner_of(name) not in names}
        return self._pass(_Leaves(states, self._leaves.k, given), evaluator)

    def _pass(self, leaves: _Leaves, evaluator: Evaluator) -> _Results:
        """Take another step on symbols and return its nodes. Any guards that it adds are discarded."""
        guards = dict(self._graph.guards)
        self._graph.restart_count()
        results = self._results(*evaluator.step(*leaves))
        self._graph.guards = guards
        return results

    def _results(self, signals: Values, following: States) -> _Results:
        values = {(owner_of(name), name): value for name, value in signals.items()}
        values |= {
            (block, name): value for block, state in following.items() for name, value in state.items()
        }
        return {key: to_nodes(self._graph, value) for key, value in values.items()}

    def _new_leaves(self) -> _Leaves:
        graph = self._graph

        def symbols(kind: str, shape: tuple[int, ...]) -> Any:
            return symbolic_signal(
                from_nodes(graph, [graph.leaf(kind) for _ in range(math.prod(shape))], shape)
            )

        k = StepSymbol(graph, graph.leaf("step"), INT64)
        given = {name: symbols("input", shape) for name, shape in self._inputs.items()}
        states = {
            block: {name: symbols("state", value.shape) for name, value in state.items()}
            for block, state in self._evaluator.initial.items()
        }
        return _Leaves(states, k, given)

    @staticmethod
    def _values(leaves: _Leaves) -> list[Any]:
        return [leaves.k, *leaves.given.values(), *(v for s in leaves.states.values() for v in s.values())]


def _refuse_hidden_state(network: Network, block: str, held: ReachableState, name: str | None) -> NoReturn:
    """Raise the TraceError for hidden state. `name` is the variable that changed, if known."""
    evidence = f"{name!r} changes from call to call" if name else "it gives something else at each call"
    advice = f"{evidence}, so it has hidden state or randomness. {_KEEP_IN_THE_STATE}"
    line = held.line_of(name) if name else None
    raise TraceError(f"{block_label(block, network.blocks[block])}: {explanation(line, advice)}")
