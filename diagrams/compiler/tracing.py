"""Running a network's own equations once, on symbols."""

import copy
import linecache
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hotloop.blocks.core.equations import Equations, Values
from hotloop.blocks.core.stock import StockBlock
from hotloop.blocks.core.symbolic import as_signal, row

from ..wiring.network import Evaluator, Network, noise_key
from .functions import symbolic_constructors
from .graph import Graph, TooLarge
from .scalars import Untraceable
from .symbols import Symbol, as_array, from_nodes, graph_in, to_nodes

_NOT_THE_USERS = ("numpy", "scipy", "bdsim", "hotloop.diagrams.compiler", "hotloop.blocks.core.equations")
Outcome = TypeVar("Outcome")


class TraceError(TypeError):
    """A block that can't be compiled. It still runs on bdsim."""


class State(NamedTuple):
    """One scalar of the state, as nodes: itself, its value at step 0, and its value at the next step."""

    node: int
    initial: int
    following: int


@dataclass
class Trace:
    """One step of a network."""

    graph: Graph
    step: int
    inputs: dict[str, list[int]]
    signals: dict[str, list[int]]
    states: dict[tuple[str, str], list[State]]  # by block and name
    state_shapes: dict[tuple[str, str], tuple[int, ...]]


def trace(
    network: Network,
    graph: Graph | None = None,
    seed: Any = 0,
    trial: Any = 0,
    steps: int | None = None,
    inputs: Mapping[str, tuple[int, ...]] = {},
) -> Trace:
    """Trace a step. With `steps`, a source that can't be traced is tabulated instead."""
    graph = graph or Graph()
    graph.restart_count()
    if obstacle := network.obstacle("why_not_compiled", "compiled"):
        raise TraceError(obstacle)

    def symbols(kind: str, shape: tuple[int, ...], size: int) -> Any:
        return _as_signal(from_nodes(graph, [graph.leaf(kind) for _ in range(size)], shape))

    def equations(name: str) -> Equations:
        return _Persistent(name, network, noise_key(name, network.blocks[name], seed, trial), steps)

    with np.errstate(all="ignore"):
        evaluator = Evaluator(network, equations=equations)
        step = Symbol(graph, graph.leaf("step"))
        given = {name: symbols("input", shape, int(np.prod(shape))) for name, shape in inputs.items()}
        now = {
            block: {name: symbols("state", value.shape, value.size) for name, value in state.items()}
            for block, state in evaluator.initial.items()
        }
        signals, following = evaluator.step(now, step, given)
    states = {
        (block, name): list(
            map(State, *(to_nodes(graph, each[block][name]) for each in (now, evaluator.initial, following)))
        )
        for block in now
        for name in now[block]
    }
    shapes = {(block, name): now[block][name].shape for block, name in states}
    nodes = {name: to_nodes(graph, value) for name, value in signals.items()}
    return Trace(graph, step.node, {name: nodes[name] for name in inputs}, nodes, states, shapes)


def _as_signal(value: Any) -> Any:
    if (graph := graph_in(value)) is None:
        return as_signal(np.array(value.tolist()) if isinstance(value, np.ndarray) else value)
    array: Any = as_array(value)
    if any(map(graph.is_truth, to_nodes(graph, array))):
        array = as_array(array * 1.0)
    array = array.reshape(array.shape or 1)
    array.setflags(write=False)
    return array


class _Persistent(Equations):
    """Equations that try each way of being traced before they give up."""

    def __init__(self, name: str, network: Network, key: Any, steps: int | None) -> None:
        self._name, self._network, self._steps = name, network, steps
        self._traced = block = network.blocks[name]
        if isinstance(block, StockBlock):
            self._traced = copy.deepcopy(block)
        self._attempt(lambda: Equations.__init__(self, self._traced, key, _as_signal))

    def outputs(self, known: Values, k: Any) -> Values:
        def checked() -> Values:
            outputs = Equations.outputs(self, known, k)
            for port, value in outputs.items():
                if value.shape != self._network.shape(f"{self._name}.{port}"):
                    raise Untraceable(f"its output {port} has another shape on symbols than on numbers")
            return outputs

        try:
            return self._repeatable(checked)
        except TraceError as error:
            if known or self._steps is None or self._key is not None:
                raise
            try:
                plain = Equations(self._traced, None)
                rows = [plain.outputs({}, step) for step in range(self._steps + 1)]
            except (Exception, Untraceable):
                raise error from None
            return {port: row(np.array([each[port] for each in rows]), k) for port in rows[0]}

    def next_state(self, known: Values, k: Any) -> Values:
        return self._repeatable(lambda: Equations.next_state(self, known, k))

    def _repeatable(self, evaluate: Callable[[], Values]) -> Values:
        """A pure equation gives the very same operations when it is traced again."""

        def twice() -> Values:
            first, second = evaluate(), evaluate()
            graph = graph_in([*first.values(), *second.values()]) or Graph()
            if any(to_nodes(graph, first[name]) != to_nodes(graph, second[name]) for name in first):
                raise Untraceable(
                    "it gives something else at each call, so it has hidden state or randomness. Keep "
                    "what changes in the block's state, and draw noise from the argument rng"
                )
            return first

        return self._attempt(twice)

    def _attempt(self, evaluate: Callable[[], Outcome]) -> Outcome:
        try:
            return evaluate()
        except TooLarge:
            raise
        except (Exception, Untraceable):
            if isinstance(self._traced, StockBlock):  # many tell arrays from numbers by type
                self._traced._scalars_as_arrays = True
        try:
            with symbolic_constructors():
                return evaluate()
        except TooLarge:
            raise
        except (Exception, Untraceable) as error:
            raise TraceError(_explanation(error)) from error


def _explanation(error: BaseException) -> str:
    advice = str(error)
    if not isinstance(error, Untraceable):
        advice = (
            f"on symbols it raised {type(error).__name__}: {error}. Write it with arithmetic, @, indexing by "
            "constants, np.where and NumPy's elementary functions"
        )
    frames = traceback.walk_tb(error.__traceback__)
    own = [
        (f.f_code.co_filename, n)
        for f, n in frames
        if not f.f_globals.get("__name__", "").startswith(_NOT_THE_USERS)
    ]
    if not own:
        return f"can't be compiled: {advice}"
    file, number = own[-1]
    return f"can't compile {file}, line {number}:\n    {linecache.getline(file, number).strip()}\n{advice}"
