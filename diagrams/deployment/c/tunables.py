"""Keeping some arguments tunable in C.

A block with a tunable argument is built again with symbols for it. Whatever its constructor computes from the
argument then becomes part of the graph, and so of the C step.

A constructor also branches, mostly to check its arguments. Each branch is decided by the present values, and
its condition is recorded. The C function set_parameters accepts only values that meet all of those
conditions, because the trace is valid only for them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.arguments import numbers
from hotloop.blocks.core.symbolic import Array

from ...compiler import (
    Graph,
    Parameters,
    Trace,
    TraceError,
    Untraceable,
    as_parameters,
    catch_refusals,
    symbolic_constructors,
    to_nodes,
)
from ...network import Network, Path, unchecked_override, value_at
from ...wiring import rebuilt
from ..changes import changeable
from ..controller import Controller


class Parameter(NamedTuple):
    """One tunable argument: its key, its present value, and a node for each element."""

    key: str
    value: Array
    nodes: list[int]


class Tunables(Parameters):
    """A controller's tunable arguments as `parameters` of a new graph, and the `conditions` on their values.

    The attribute `controller` has symbols for those arguments.
    """

    def __init__(self, controller: Controller, keys: list[str]) -> None:
        super().__init__(Graph())
        self.parameters: list[Parameter] = []
        self.conditions: list[int] = []
        self.unchecked: list[str] = []  # the blocks whose check of their gains couldn't be traced
        changes: dict[str, dict[Path, Any]] = {}
        for key in dict.fromkeys(keys):
            places = changeable(controller, key)
            name, path = places[0]
            given = value_at(controller.blocks[name], path)
            if given is None:
                raise ValueError(f"{key!r} is None, so it can't be tunable; give it a value to start from")
            value = numbers(given, key, bound=True)
            symbols = as_parameters(self.graph, value[None])
            for name, path in places:
                changes.setdefault(name, {})[path] = symbols
            self.parameters.append(Parameter(key, value, to_nodes(self.graph, symbols)))
        self._blocks = {
            name: self._built(name, controller.blocks[name], own) for name, own in changes.items()
        }
        self.controller = controller.with_blocks(self._blocks)

    def on_symbols(self, network: Network) -> Network:
        return network.with_blocks(self._blocks)

    def require_suitable(self, traced: Trace) -> None:
        """Raise ValueError for a parameter that sets where a state starts, or how large it is."""
        fixed = set(self.graph.dependencies([*traced.lags.values(), *(s.initial for s in traced.scalars)]))
        for each in self.parameters:
            if not fixed.isdisjoint(each.nodes):
                raise ValueError(
                    f"{each.key!r} can't be tunable, since it sets where a state starts or how large it is. "
                    "To restore estimates, export with rig=True"
                )

    def require_effect(self, used: set[int]) -> None:
        """Raise ValueError for a parameter that C would ignore. `used` are the nodes that a step needs."""
        for each in self.parameters:
            if used.isdisjoint(each.nodes):
                raise ValueError(f"{each.key!r} can't be tunable, since it has no effect on the control")

    def _built(self, name: str, old: Block, symbols: dict[Path, Any]) -> Block:
        """Return a block rebuilt with `symbols` for its arguments, and add its conditions to `conditions`.

        If tracing fails, try again without the block's check of its gains, and add `name` to `unchecked`.
        """
        for waived in ({}, unchecked_override(old)):
            try:
                block = self._traced(name, old, symbols | waived)
            except TraceError as error:
                cause = error
            else:
                if waived:
                    self.unchecked.append(name)
                return block
        keys = " and ".join(repr(".".join([name, *path])) for path in symbols)
        raise TraceError(
            f"{keys} can't be tunable: what the block's constructor makes of it is more than arithmetic"
        ) from cause

    def _traced(self, name: str, old: Block, changes: dict[Path, Any]) -> Block:
        """Run a block's constructor on symbols, record its conditions, and return the block."""
        graph, leader = self.graph, _PresentValues(self.graph)
        graph.leader = leader
        try:
            with catch_refusals(), symbolic_constructors():
                block = rebuilt(name, old, changes)
            self.conditions += [*leader.conditions, *graph.guards]
        finally:
            graph.leader, graph.guards = None, {}
        return block


class _PresentValues:
    """Decides a constructor's branches by the present values, and records each condition as taken."""

    def __init__(self, graph: Graph) -> None:
        self.conditions: list[int] = []
        self._graph = graph
        self._values = {node: values[0] for node, values in graph.parameters.items()}

    def number(self, node: int) -> float:
        """Return the present value of a condition as 0 or 1, and add it or its negation to `conditions`.

        Raise `Untraceable` for a node that isn't a truth value.
        """
        graph = self._graph
        if not graph.is_truth(node):
            raise Untraceable("it needs a number")
        holds = bool(np.asarray(graph.evaluator([node])(self._values)[0]))
        self.conditions.append(node if holds else graph.apply("not", node))
        return float(holds)

    def type_of(self, kind: np.dtype[Any]) -> type:
        return float

    def call(self, function: Callable[..., Array], *operands: Any) -> NoReturn:
        raise Untraceable(f"{function.__name__} needs numbers")
