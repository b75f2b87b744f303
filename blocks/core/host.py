"""Running named equations on bdsim, which wants one flat state vector and ports by position."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .equations import Equations, Values
from .ports import shape_text
from .symbolic import Array, as_signal


class Host:
    """One block's equations in bdsim's terms.

    bdsim computes step k at time (k + 1)·dt, so its clock can't say which step it is. A block that
    needs to know gets a counter at the end of its state.
    """

    def __init__(self, equations: Equations, input_shapes: Mapping[str, tuple[int, ...] | None]) -> None:
        self._equations = equations
        self._input_shapes = list(input_shapes.items())
        self._slices = []
        start = 0
        for name, value in equations.initial.items():
            self._slices.append((name, slice(start, start + value.size), value.shape))
            start += value.size
        self.initial = self._flatten(equations.initial, 0)
        self._known: Values = {}
        self._k = 0
        self._has_inputs = False

    def output(self, inputs: Sequence[Any], flat: Array | None) -> list[Any]:
        """bdsim's `output`. Without feedthrough, `inputs` is empty."""
        known: Values = {}
        if flat is not None:
            flat = flat.view()
            flat.setflags(write=False)
            for name, part, shape in self._slices:
                known[name] = flat[part] if len(shape) == 1 else flat[part].reshape(shape)
            if self._equations.counts_steps:
                self._k = int(flat[-1])
        self._read(inputs, known)
        outputs = self._equations.outputs(known, self._k)
        self._known, self._has_inputs = outputs | known, bool(inputs)
        return list(outputs.values())

    def next(self, inputs: Sequence[Any]) -> Array:
        """bdsim's `next`, which always follows `output` on the same state."""
        if not self._has_inputs:
            self._read(inputs, self._known)
        return self._flatten(self._equations.next_state(self._known, self._k), self._k + 1)

    def _read(self, inputs: Sequence[Any], known: Values) -> None:
        for index, value in enumerate(inputs):
            name, shape = self._input_shapes[index]
            # bdsim delivers an array of one element as a scalar.
            known[name] = value = as_signal(np.array([value]) if isinstance(value, float) else value)
            if value.shape != shape and shape is not None:
                raise ValueError(f"input {name} must be {shape_text(shape)}, found {shape_text(value.shape)}")

    def _flatten(self, state: Values, k: int) -> Array:
        counter = [k] if self._equations.counts_steps else []
        return np.concatenate([*state.values(), counter], axis=None)
