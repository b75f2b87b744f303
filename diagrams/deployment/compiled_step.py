"""A controller's step as machine code, for a `Stepper`.

The step is traced once. Where possible, the blocks' numbers are traced as parameters, so that `Stepper.set`
can change them without compiling again. The state and those parameters share one array, which the kernel
updates in place.

A step fails if a result isn't finite or one of the trace's guards doesn't hold. It must then change nothing.
So the kernel keeps the old state, and the outputs go to two buffers in turn, which preserves those of the
last good step.
"""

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
    extract,
    large_arrays_of,
    nan_unless_finite,
    settings_of,
    signals_to_test,
    trace,
    verify,
    whole_split,
    with_open_settings,
)
from ..wiring.network import States
from .controller import Controller, U

_MOST_OPERATIONS = 50_000  # which take some seconds to compile


class _Buffer(NamedTuple):
    """One of the two output buffers, with a call of the kernel that writes to it."""

    run: Callable[[int], None]
    sound: Any  # its first element is whether the step succeeded
    u: Array
    signals: Array


class CompiledStep:
    """A compiled step, with its state. It reads its inputs from the array `inputs` at each call."""

    def __init__(self, controller: Controller, inputs: Array) -> None:
        try:
            self._trace, self._places = _traced(controller, parametric=True)
        except TooLarge:
            raise
        except (TraceError, RecursionError):  # an equation may need its block's actual numbers
            self._trace, self._places = _traced(controller, parametric=False)
        traced, graph = self._trace, self._trace.graph
        self._blocks = dict(controller.blocks)

        # A step that fails leaves the state, and the signals of the step before, as they were.
        tested = nan_unless_finite(graph, graph.constant(0), signals_to_test(graph, traced.results))
        sound = graph.apply("eq", tested, tested)
        for guard in traced.guards:
            sound = graph.apply("and", sound, guard)
        states = [
            s._replace(next_value=graph.apply("select", sound, s.next_value, s.node)) for s in traced.scalars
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

        def buffer_at(output: Array) -> _Buffer:
            u = output[1:end].reshape(controller.cut.shape_of_u)
            return _Buffer(kernel.one_step(self._work, inputs, output), output.data, u, output[end:])

        self._last, self._next = map(buffer_at, np.zeros((2, len(outputs))))

    def take(self, k: int) -> Array | None:
        """Take step k and return the control, or None if the step failed and so changed nothing."""
        run, sound, u, _ = buffer = self._next
        run(k)
        if not sound[0]:
            return None
        self._next, self._last = self._last, buffer
        return u.copy()

    @property
    def signals(self) -> Array:
        """The last step's signals, end to end. This is a view, which later steps overwrite."""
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

    def try_update_parameters(self, blocks: Mapping[str, Block]) -> bool:
        """Switch to the numbers of these new blocks, and return True.

        Return False, and change nothing, if a block differs in more than the numbers that were traced as
        parameters. The step must then be compiled again.
        """
        if not blocks.keys() <= self._places.keys():
            return False
        splits = {name: whole_split(block) for name, block in blocks.items()}
        for name, new in splits.items():
            old = whole_split(self._blocks[name])
            if (old.structure, large_arrays_of(old)) != (new.structure, large_arrays_of(new)):
                return False
        for name, new in splits.items():
            self._settings[self._places[name]] = np.concatenate([[], *settings_of(new)], axis=None)
        return True


def _traced(controller: Controller, parametric: bool) -> tuple[Trace, dict[str, slice]]:
    """Return a verified trace, and the slice of its parameters that holds each block's numbers.

    Without `parametric`, the numbers are traced as constants and there are no slices.
    """
    graph, blocks, places = Graph(single=True), dict(controller.blocks), {}
    for name, block in controller.blocks.items():
        if parametric and not isinstance(block, StockBlock):
            first = len(graph.parameters)
            blocks[name] = with_open_settings(block, graph)
            places[name] = slice(first, len(graph.parameters))
    traced = trace(replace(controller, blocks=blocks), graph, inputs=controller.inputs, whole_queues=True)
    plain = Trial(controller, parameters={node: values[0] for node, values in graph.parameters.items()})
    verify(traced, [plain], probes=WIDE_PROBES if traced.user_blocks else PROBES)
    return traced, places
