"""Running a network's own equations once, on symbols."""

import copy
import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.equations import Values
from hotloop.blocks.core.queues import Queued

from ...wiring.network import Evaluator, Network, States, label, noise_key, owner_of
from ...wiring.structure import split_of
from ..errors import TraceError, as_trace_errors, explanation
from ..graph.graph import Graph, State
from .reachable_state import Holdings, left_as_found
from .scalar_rules import WHOLE
from .symbols import StepSymbol, from_nodes, graph_in, to_nodes
from .trace_block import TracedEquations, symbolic_signal

_LONGEST_SHIFTED = 8  # rows of a queue that stay plain states, in registers
_KEEP_IN_THE_STATE = "Keep what changes in the block's state, and draw noise from the argument rng"


@dataclass(eq=False)
class Trace:
    """One step of a network."""

    graph: Graph
    step: int
    inputs: dict[str, list[int]]
    signals: dict[str, list[int]]
    states: dict[tuple[str, str], list[State]]  # by block and name
    state_shapes: dict[tuple[str, str], tuple[int, ...]]
    guards: dict[int, str]  # the conditions under which it is right, and what breaks each
    foreign: list[str]  # the blocks with code that isn't this library's
    taken: list[int]  # their states and inputs
    made: list[int]  # their comparisons, outputs and next states
    shortened: list[str] = field(default_factory=list)  # the blocks that were traced with a queue of one row
    lags: dict[int, int] = field(default_factory=dict)  # the steps until those rows take their next value

    @property
    def scalars(self) -> list[State]:
        """The whole state, end to end."""
        return [state for each in self.states.values() for state in each]

    @property
    def results(self) -> list[int]:
        """The signals and then the next state, end to end."""
        return [node for each in self.signals.values() for node in each] + [s.following for s in self.scalars]

    @cached_property
    def record(self) -> Hashable:
        """Equal for traces that compute the same."""
        parts = [*self.scalars, *self.signals.values(), *self.lags.items(), self.guards, [self.step]]
        nodes = tuple(map(tuple, parts))
        return self.graph.record(node for each in nodes for node in each), nodes, *self.guards.values()

    @cached_property
    def evaluate(self) -> Callable[[Mapping[int, Any]], list[Any]]:
        """The results and then the guards, by NumPy, from the values of the leaves."""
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
    """Trace a step, and leave the network as it is. With `steps`, an untraceable source is tabulated."""
    if obstacle := network.obstacle("why_not_compiled", "compiled"):
        raise TraceError(obstacle)
    foreign = [name for name, block in network.blocks.items() if _is_foreign(block)]
    dead_times = {} if whole_queues else long_queues(network)
    network = with_copies_of(with_short_queues(network, dead_times), foreign)
    with left_as_found(network.blocks[name] for name in foreign) as holdings, np.errstate(all="ignore"):
        before = dict(zip(foreign, holdings, strict=True))
        for name, held in before.items():
            if (iterator := held.iterator()) is not None:
                _refuse_hidden_state(network, name, held, iterator)
        tracer = _Tracer(network, graph or Graph(), seed, trial, steps, inputs)
        traced = tracer.traced(foreign)
        if foreign:
            tracer.require_no_memory(before)
    for name, steps in dead_times.items():
        lags = np.maximum(steps, 1) * np.ones(traced.state_shapes[name, "queue"])
        row = (state.node for state in traced.states[name, "queue"])
        traced.lags.update(zip(row, to_nodes(traced.graph, lags), strict=True))
        traced.shortened.append(name)
    return traced


def _is_foreign(block: Block) -> bool:
    return not split_of(block).ours and Holdings(block).foreign


def long_queues(network: Network) -> dict[str, Any]:
    """The steps of each dead time that is long or varied, by its block."""
    found = {}
    for name, block in network.blocks.items():
        if isinstance(block, Queued) and block._placed_every == 1 and block._can_be_shortened():
            steps = block._queue_lateness()
            if graph_in(steps) is not None or np.max(steps) > _LONGEST_SHIFTED:
                found[name] = steps
    return found


def with_short_queues(network: Network, names: Iterable[str]) -> Network:
    """A network in which the named blocks' queues have one row."""
    short = {name: network.blocks[name]._with_one_row() for name in names}
    return replace(network, blocks={**network.blocks, **short}) if short else network


def with_copies_of(network: Network, names: Iterable[str]) -> Network:
    """A network in which the named blocks can be run without a mark on the user's."""
    copies = {name: copy.deepcopy(network.blocks[name]) for name in names}
    return replace(network, blocks={**network.blocks, **copies})


class _Leaves(NamedTuple):
    """What a step starts from."""

    states: States
    k: StepSymbol
    given: Values


_Results = dict[tuple[str, str], list[int]]  # by block, each signal's nodes and each next state's


class _Tracer:
    """The passes over one network."""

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

    def traced(self, foreign: list[str]) -> Trace:
        """The record of the first pass."""
        graph, now = self._graph, self._leaves.states
        states, shapes = {}, {}
        for block, state in now.items():
            for name, value in state.items():
                versions = (value, self._evaluator.initial[block][name], self._following[block][name])
                states[block, name] = list(map(State, *(to_nodes(graph, each) for each in versions)))
                shapes[block, name] = value.shape
        signals = {name: to_nodes(graph, value) for name, value in self._signals.items()}
        inputs = {name: signals[name] for name in self._inputs}
        taken, made = [], []
        for block in foreign:
            own = [each for name in now.get(block, ()) for each in states[block, name]]
            taken += [each.node for each in own]
            taken += [node for source in self._network.sources[block].values() for node in signals[source]]
            made += [n for nodes in self._equations[block].nodes for n in nodes if graph.is_truth(n)]
            made += [n for port in self._network.blocks[block].outputs for n in signals[f"{block}.{port}"]]
            made += [each.following for each in own]
        taken, made = ([n for n in dict.fromkeys(each) if n not in graph.constants] for each in (taken, made))
        step, guards = self._leaves.k.node, dict(graph.guards)
        return Trace(graph, step, inputs, signals, states, shapes, guards, foreign, taken, made)

    def require_no_memory(self, before: dict[str, Holdings]) -> None:
        """A pure equation gives the very same operations again, whatever it was called with in between."""
        first = self._results(self._signals, self._following)
        held = {name: Holdings(self._equations[name].block) for name in before}
        self._require_repeat(first, before, held)
        marked = [name for name in before if held[name].changed_since(before[name]) is not None]
        if not marked:
            return
        # Scratch space, or the last call's values? A call on other symbols tells them apart.
        own = {node for value in self._values(self._leaves) for node in to_nodes(self._graph, value)}
        for (block, _), nodes in self._pass(self._new_leaves(), self._evaluator).items():
            if block in before and not own.isdisjoint(self._graph.needed(nodes, {})):
                _refuse_hidden_state(
                    self._network, block, held[block], held[block].changed_since(before[block])
                )
        self._require_repeat(first, before, held)

    def _require_repeat(
        self, first: _Results, before: dict[str, Holdings], held: dict[str, Holdings]
    ) -> None:
        again = self._pass_of(held.keys())
        for block, earlier in held.items():
            if (name := Holdings(self._equations[block].block).changed_since(earlier)) is not None:
                _refuse_hidden_state(self._network, block, earlier, name)
        for (block, value), nodes in first.items():
            if block in held and again[block, value] != nodes:
                _refuse_hidden_state(
                    self._network, block, held[block], held[block].changed_since(before[block])
                )

    def _pass_of(self, names: Collection[str]) -> _Results:
        """Some blocks alone, with the inputs of the first pass."""
        if type(self._evaluator) is not Evaluator:  # it may call them in its own way
            return self._pass(self._leaves, self._evaluator)
        others = self._network.blocks.keys() - names
        evaluator = Evaluator(self._network.without(others), equations=self._equations.__getitem__)
        states = {name: state for name, state in self._leaves.states.items() if name in names}
        given = {name: value for name, value in self._signals.items() if owner_of(name) not in names}
        return self._pass(_Leaves(states, self._leaves.k, given), evaluator)

    def _pass(self, leaves: _Leaves, evaluator: Evaluator) -> _Results:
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

        k = StepSymbol(graph, graph.leaf("step"), WHOLE)
        given = {name: symbols("input", shape) for name, shape in self._inputs.items()}
        states = {
            block: {name: symbols("state", value.shape) for name, value in state.items()}
            for block, state in self._evaluator.initial.items()
        }
        return _Leaves(states, k, given)

    @staticmethod
    def _values(leaves: _Leaves) -> list[Any]:
        return [leaves.k, *leaves.given.values(), *(v for s in leaves.states.values() for v in s.values())]


def _refuse_hidden_state(network: Network, block: str, held: Holdings, name: str | None) -> NoReturn:
    evidence = f"{name!r} changes from call to call" if name else "it gives something else at each call"
    advice = f"{evidence}, so it has hidden state or randomness. {_KEEP_IN_THE_STATE}"
    raise TraceError(
        f"{label(block, network.blocks[block])}: {explanation(held.line_of(name or ''), advice)}"
    )
