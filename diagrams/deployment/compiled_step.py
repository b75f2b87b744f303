"""A controller's step as machine code."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.stock import StockBlock
from hotloop.blocks.core.symbolic import Array, as_signal

from ..compiler import (
    PROBES,
    WIDE_PROBES,
    Graph,
    Kernel,
    TooLarge,
    Trace,
    TraceError,
    Trial,
    data_of,
    extract,
    poisoned,
    settings_of,
    to_test,
    trace,
    verify,
    whole_split,
    with_open_settings,
)
from ..wiring.network import States
from .controller import Controller, U

_MOST_OPERATIONS = 50_000  # which take some seconds to compile


class _Turn(NamedTuple):
    """The kernel, and where it writes. Two take turns."""

    run: Callable[[int], None]
    sound: Any  # its first element is whether the step succeeded
    u: Array
    signals: Array


class CompiledStep:
    """It holds the state, and the blocks' numbers, which may be changed without compiling again."""

    def __init__(self, controller: Controller, inputs: Array) -> None:
        try:
            self._trace, self._places = _traced(controller, leaving_open=True)
        except TooLarge:
            raise
        except (TraceError, RecursionError):  # an equation may need its block's numbers
            self._trace, self._places = _traced(controller, leaving_open=False)
        traced, graph = self._trace, self._trace.graph
        self._blocks = dict(controller.blocks)

        # A step that fails leaves the state, and the signals of the step before, as they were.
        tested = poisoned(graph, graph.constant(0), to_test(graph, traced.results))
        sound = graph.apply("eq", tested, tested)
        for guard in traced.guards:
            sound = graph.apply("and", sound, guard)
        states = [
            s._replace(following=graph.apply("select", sound, s.following, s.node)) for s in traced.scalars
        ]
        signals = [node for name in controller.own_signals for node in traced.signals[name]]
        outputs = [sound, *traced.signals[U], *signals]
        given = [node for nodes in traced.inputs.values() for node in nodes]
        program = extract(graph, states, [outputs], [s.node for s in states], given, list(graph.parameters))
        if len(program.code.ops) > _MOST_OPERATIONS:
            raise TooLarge(f"one step takes more than {_MOST_OPERATIONS:,} operations; use engine='numpy'")

        self._work = np.concatenate([np.zeros(len(states)), *graph.parameters.values()])
        self._settings = self._work[len(states) :]
        slots = {state.node: slot for slot, state in enumerate(program.states)}
        self._slots = {key: [slots[state.node] for state in each] for key, each in traced.states.items()}
        kernel, end = Kernel(program), 1 + controller.size(U)

        def turn(output: Array) -> _Turn:
            u = output[1:end].reshape(controller.cut.shape_of_u)
            return _Turn(kernel.one_step(self._work, inputs, output), output.data, u, output[end:])

        self._last, self._next = map(turn, np.zeros((2, len(outputs))))

    def take(self, k: int) -> Array | None:
        """The control, or None if something isn't finite or NumPy would raise an error."""
        run, sound, u, _ = turn = self._next
        run(k)
        if not sound[0]:
            return None
        self._next, self._last = self._last, turn
        return u.copy()

    @property
    def signals(self) -> Array:
        """Those of the last step, end to end. The next step but one writes over them."""
        return self._last.signals

    @property
    def states(self) -> States:
        """A copy of the state."""
        states: States = {}
        for (block, name), slots in self._slots.items():
            value = self._work[slots].reshape(self._trace.state_shapes[block, name])
            states.setdefault(block, {})[name] = as_signal(value)
        return states

    @states.setter
    def states(self, states: States) -> None:
        for (block, name), slots in self._slots.items():
            self._work[slots] = states[block][name].ravel()

    def took(self, blocks: Mapping[str, Block]) -> bool:
        """Use other blocks' numbers, if that is all that they differ in."""
        if not blocks.keys() <= self._places.keys():
            return False
        splits = {name: whole_split(block) for name, block in blocks.items()}
        for name, new in splits.items():
            old = whole_split(self._blocks[name])
            if (old.structure, data_of(old)) != (new.structure, data_of(new)):
                return False
        for name, new in splits.items():
            self._settings[self._places[name]] = np.concatenate([[], *settings_of(new)], axis=None)
        return True


def _traced(controller: Controller, leaving_open: bool) -> tuple[Trace, dict[str, slice]]:
    """A checked trace, and where each block's numbers are among its parameters."""
    graph, blocks, places = Graph(single=True), dict(controller.blocks), {}
    for name, block in controller.blocks.items():
        if leaving_open and not isinstance(block, StockBlock):
            first = len(graph.parameters)
            blocks[name] = with_open_settings(block, graph)
            places[name] = slice(first, len(graph.parameters))
    traced = trace(replace(controller, blocks=blocks), graph, inputs=controller.inputs, whole_queues=True)
    plain = Trial(controller, parameters={node: values[0] for node, values in graph.parameters.items()})
    verify(traced, [plain], probes=WIDE_PROBES if traced.foreign else PROBES)
    return traced, places
