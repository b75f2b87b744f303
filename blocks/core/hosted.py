"""A block as bdsim sees it."""

from typing import Any

from bdsim.block import Block as BdsimBlock
from bdsim.components import Clock

from .declarations import declarations_of
from .definition import Definition
from .equations import Equations
from .host import Host
from .noise import stream_key
from .symbolic import Array


class Hosted(Definition):
    """Answers the calls of a bdsim diagram with the block's equations."""

    _blockclass = "sampled"
    _noise_key: Any = None

    def _join_bdsim(self, clock: Clock | None, **options: Any) -> None:
        BdsimBlock.__init__(self, nin=len(self.inputs), nout=len(self.outputs), **options)
        self._inport_names, self._outport_names = list(self.inputs), list(self.outputs)
        self._fixed = True
        if clock is not None:
            self._set_sample_time(clock.T)
            self._attach(clock)

    def _attach(self, clock: Clock | None) -> None:
        key = stream_key(self.name or "") if self._noise_key is None else self._noise_key
        declared = {name: port.shape for name, port in self.inputs.items()}
        fixed = {n: self.shape_of(n) for n, s in declared.items() if s and all(isinstance(i, int) for i in s)}
        shapes = {name: self._shapes.get(name, fixed.get(name)) for name in self.inputs}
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
        """bdsim calls this when it compiles a diagram."""
        if "_host" not in vars(self):
            self._attach(None)

    def output(self, t: float, u: Any, x: Any) -> list[Any]:
        """bdsim's name for `output_equation`."""
        return self._host.output(u, x)

    def next(self, t: float, u: Any, x: Any) -> Array:
        """bdsim's name for `state_equation`."""
        return self._host.next(u)
