"""The second layer of `Block`: the adapter to bdsim.

Our equations take signals and states by name. bdsim passes inputs by position, and keeps a block's state in
one flat vector. `Hosted` has the methods that bdsim calls, and hands each call to a `Host`, which translates
between the two forms. Engines other than bdsim use neither.
"""

from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from bdsim.block import Block as BdsimBlock
from bdsim.components import Clock

from .declarations import declarations_of
from .definition import Definition
from .equations import Equations, Values
from .noise import stream_key
from .placement import placement_of
from .ports import shape_text
from .symbolic import Array, as_signal


class Hosted(Definition):
    """A `Definition` that can run in a bdsim diagram."""

    _blockclass = "sampled"
    # A run of a Diagram sets this from its seed and trial. In plain bdsim the block's name seeds the noise.
    _noise_key: Any = None

    def _join_bdsim(self, clock: Clock | None, **options: Any) -> None:
        """Initialise bdsim's base class, and make the block immutable. With a clock, attach it too."""
        BdsimBlock.__init__(self, nin=len(self.inputs), nout=len(self.outputs), **options)
        self._inport_names, self._outport_names = list(self.inputs), list(self.outputs)
        self._fixed = True
        if clock is not None:
            self._set_sample_time(clock.T)
            self._attach(clock)

    def _attach(self, clock: Clock | None) -> None:
        """Build the block's `Host`, and register the block with the clock if it has a state.

        A block without a state needs no clock. bdsim then treats it as a function or a source.
        """
        key = stream_key(self.name or "") if self._noise_key is None else self._noise_key
        shapes: dict[str, tuple[int, ...] | None] = {}  # None leaves an input's shape unchecked
        for name, port in self.inputs.items():
            is_numeric = port.shape and all(isinstance(size, int) for size in port.shape)
            shapes[name] = placement_of(self).shapes.get(name, self.shape_of(name) if is_numeric else None)
        self._host = Host(Equations(self, key), shapes, declarations_of(self).feedthrough_inputs())
        self._x0 = self._host.initial
        self._ndstates = len(self._x0)
        if not self._ndstates:
            self._blockclass = "function" if self.inputs else "source"
        elif clock is None:
            raise ValueError(
                f"{type(self).__name__} has a state or counts steps, so it needs clock=bd.clock(dt)"
            )
        else:
            self._clocked, self._clock = True, clock
            clock.add_block(self)

    @property
    def sources(self) -> list[BdsimBlock]:
        """The blocks that bdsim must evaluate before this one."""
        needed = declarations_of(self).feedthrough_inputs()
        return [block for block, name in zip(super().sources, self.inputs, strict=True) if name in needed]

    def check(self) -> None:
        """Attach a block that was given no clock. bdsim calls this when it compiles a diagram."""
        if "_host" not in vars(self):
            self._attach(None)

    def output(self, t: float, u: Any, x: Any) -> list[Any]:
        """Return the outputs as a list. This is how bdsim calls `output_equation`."""
        return self._host.output(u, x)

    def next(self, t: float, u: Any, x: Any) -> Array:
        """Return the next state as a flat vector. This is how bdsim calls `state_equation`."""
        return self._host.next(u)


def attach_to_clock(block: Hosted, clock: Clock | None, noise_key: Any) -> None:
    """Make a block ready to run in bdsim on `clock`, in place. `noise_key` is from `stream_key`."""
    block._noise_key = noise_key
    block._attach(clock)


def named_states(block: Hosted, flat: Array) -> Values:
    """Return the states of an attached block by name, as read-only views of bdsim's flat vector."""
    return block._host.states(flat)


class _Input(NamedTuple):
    position: int
    name: str
    shape: tuple[int, ...] | None


class Host:
    """Runs one block's `Equations` on bdsim's flat state vector and positional inputs.

    bdsim computes step k at time (k + 1)·dt, so its clock can't say which step it is. If the equations need
    the step, a counter is appended to the flat state.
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


def _read_inputs(ports: list[_Input], inputs: Sequence[Any], known: Values) -> None:
    """Add the values of these ports to `known` as signals, and check their shapes."""
    for position, name, shape in ports:
        value = inputs[position]
        # bdsim delivers an array of one element as a scalar.
        value = as_signal(np.array([value]) if isinstance(value, float) else value)
        known[name] = value
        if value.shape != shape and shape is not None:
            raise ValueError(f"input {name} must be {shape_text(shape)}, found {shape_text(value.shape)}")
