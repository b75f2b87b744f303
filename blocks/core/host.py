"""Running named equations on bdsim, which wants one flat state vector and ports by position."""

from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .equations import Equations, Values
from .ports import shape_text
from .symbolic import Array, as_signal


class _Input(NamedTuple):
    position: int
    name: str
    shape: tuple[int, ...] | None


class Host:
    """One block's equations in bdsim's terms.

    bdsim computes step k at time (k + 1)·dt, so its clock can't say which step it is. A block that
    needs to know gets a counter at the end of its state.
    """

    def __init__(
        self,
        equations: Equations,
        input_shapes: Mapping[str, tuple[int, ...] | None],
        feedthrough: Container[str],
    ) -> None:
        self._equations = equations
        inputs = [_Input(index, name, shape) for index, (name, shape) in enumerate(input_shapes.items())]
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
        """The states by name, as read-only views."""
        flat = flat.view()
        flat.setflags(write=False)
        states = {}
        for name, part, shape in self._slices:
            states[name] = flat[part] if len(shape) == 1 else flat[part].reshape(shape)
        return states

    def output(self, inputs: Sequence[Any], flat: Array | None) -> list[Any]:
        """bdsim's `output`. Only the inputs with feedthrough are up to date."""
        known: Values = {}
        if flat is not None:
            known = self.states(flat)
            if self._equations.counts_steps:
                self._k = int(flat[-1])
        _read(self._for_outputs, inputs, known)
        outputs = self._equations.outputs(known, self._k)
        self._known = outputs | known
        return list(outputs.values())

    def next(self, inputs: Sequence[Any]) -> Array:
        """bdsim's `next`, which always follows `output` on the same state."""
        _read(self._for_state, inputs, self._known)
        return self._flatten(self._equations.next_state(self._known, self._k), self._k + 1)

    def _flatten(self, state: Values, k: int) -> Array:
        flat = np.empty(self._size)
        for name, part, _ in self._slices:
            flat[part] = state[name].ravel()
        if self._equations.counts_steps:
            flat[-1] = k
        return flat


def _read(ports: list[_Input], inputs: Sequence[Any], known: Values) -> None:
    for position, name, shape in ports:
        value = inputs[position]
        # bdsim delivers an array of one element as a scalar.
        known[name] = value = as_signal(np.array([value]) if isinstance(value, float) else value)
        if value.shape != shape and shape is not None:
            raise ValueError(f"input {name} must be {shape_text(shape)}, found {shape_text(value.shape)}")
