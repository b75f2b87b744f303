"""The adapter that runs a block in bdsim.

Our equations take signals and states by name. bdsim passes inputs by position, and keeps a block's state in
one flat vector. `Block.output` and `Block.next`, which bdsim calls, hand each call to the block's `Host`,
which translates between the two forms. No other engine uses a `Host`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from bdsim.components import Clock

from .declarations import declarations_of
from .equations import Equations, Values
from .noise import stream_key
from .placement import placement_of
from .ports import shape_text
from .symbolic import Array, as_signal


class _Input(NamedTuple):
    position: int
    name: str
    shape: tuple[int, ...] | None  # None leaves the shape unchecked


class Host:
    """Runs one block's `Equations` on bdsim's flat state vector and positional inputs.

    bdsim computes step k at time (k + 1)·dt, so its clock can't say which step it is. If the equations need
    the step, a counter is appended to the flat state.
    """

    def __init__(self, block: Any, noise_key: Any) -> None:
        if noise_key is None:
            noise_key = stream_key(block.name or "")
        self._equations = equations = Equations(block, noise_key)
        inputs = [_Input(index, name, _input_shape(block, name)) for index, name in enumerate(block.inputs)]
        feedthrough = declarations_of(block).feedthrough_inputs()
        self._for_outputs = [each for each in inputs if each.name in feedthrough]
        self._for_state = [each for each in inputs if each.name not in feedthrough]
        self._slices = []
        start = 0
        for name, value in equations.initial.items():
            self._slices.append((name, slice(start, start + value.size), value.shape))
            start += value.size
        self._size = start + equations.counts_steps
        self.initial = self._flatten(equations.initial, 0)
        self._known: Values = {}
        self._k = 0

    def states(self, flat: Array) -> Values:
        """Return the states by name, as read-only views of the flat vector."""
        flat = flat.view()
        flat.setflags(write=False)
        states = {}
        for name, part, shape in self._slices:
            states[name] = flat[part] if len(shape) == 1 else flat[part].reshape(shape)
        return states

    def output(self, inputs: Sequence[Any], flat: Array | None) -> list[Any]:
        """Return the outputs, and keep this step's values for `next`.

        Only the inputs with feedthrough are read, because bdsim may not have computed the others yet.
        """
        known: Values = {}
        if flat is not None:
            known = self.states(flat)
            if self._equations.counts_steps:
                self._k = int(flat[-1])
        _read_inputs(self._for_outputs, inputs, known)
        outputs = self._equations.outputs(known, self._k)
        self._known = outputs | known
        return list(outputs.values())

    def next(self, inputs: Sequence[Any]) -> Array:
        """Return the next flat state. bdsim always calls `output` on the same state first."""
        _read_inputs(self._for_state, inputs, self._known)
        return self._flatten(self._equations.next_state(self._known, self._k), self._k + 1)

    def _flatten(self, state: Values, k: int) -> Array:
        flat = np.empty(self._size)
        for name, part, _ in self._slices:
            flat[part] = state[name].ravel()
        if self._equations.counts_steps:
            flat[-1] = k
        return flat


def attach_to_clock(block: Any, clock: Clock | None, noise_key: Any) -> None:
    """Make a block ready to run in bdsim on `clock`, in place. `noise_key` is from `stream_key`."""
    block._noise_key = noise_key
    block._attach(clock)


def named_states(block: Any, flat: Array) -> Values:
    """Return the states of an attached block by name, as read-only views of bdsim's flat vector."""
    host: Host = block._host
    return host.states(flat)


def _input_shape(block: Any, name: str) -> tuple[int, ...] | None:
    """Return the shape of an input as wired, or else as declared in numbers, or else None."""
    declared = block.inputs[name].shape
    is_numeric = declared and all(isinstance(size, int) for size in declared)
    return placement_of(block).shapes.get(name, block.shape_of(name) if is_numeric else None)


def _read_inputs(ports: list[_Input], inputs: Sequence[Any], known: Values) -> None:
    """Add the values of these ports to `known` as signals, and check their shapes."""
    for position, name, shape in ports:
        value = inputs[position]
        # bdsim delivers an array of one element as a scalar.
        value = as_signal(np.array([value]) if isinstance(value, float) else value)
        known[name] = value
        if value.shape != shape and shape is not None:
            raise ValueError(f"input {name} must be {shape_text(shape)}, found {shape_text(value.shape)}")
