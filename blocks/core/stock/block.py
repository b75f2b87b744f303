"""One of bdsim's own blocks, seen as one of ours."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bdsim.block import Block as BdsimBlock
from bdsim.block import SinkBlock, SubsystemBlock
from bdsim.blocks.displays import Scope

from ..base import Block
from ..equations import CLOCKED
from ..ports import Port
from ..symbolic import Array


class StockBlock(Block):
    """Evaluates a stock block at step time, k·dt, where bdsim would read it one tick ahead.

    A continuous block or a sink also has a `twin` in the bdsim diagram. The first is integrated by
    bdsim's solver and sampled here at each tick; the second is handed each step's inputs from here.
    """

    _twin: Any = None
    _scalars_as_arrays = False  # for the compiler, whose scalars are no floats

    def __init__(self, block: BdsimBlock) -> None:
        if isinstance(block, SubsystemBlock):
            raise TypeError(
                f"{type(block).__name__} is a bdsim subsystem, which a Diagram can't hold. Add its parts one "
                "by one, or write it as a Block"
            )
        self.block: Any = detached(block)
        self.inputs = _ports(block._inport_names, block.nin, "u")
        self.outputs = _ports(block._outport_names, block.nout, "y")
        self.continuous = block.nstates > 0
        self.sink = isinstance(block, SinkBlock)
        self.signs = getattr(block, "signs", "") if getattr(block, "mode", None) is None else ""
        self.sample_time = block._clock.T if block.isclocked and block._clock else None
        if block.isclocked and block._clock and block._clock.offset:
            raise ValueError(f"the clock of {type(block).__name__} must have no offset")

    def _finish(self, given: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        super()._finish({}, *args, **kwargs)  # the original would drag its diagram into a pickle

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(self.block.parameters())

    def with_arguments(self, **changes: Any) -> "StockBlock":
        block = detached(self.block)
        for name, value in changes.items():
            block.set_param(name, value)
        return StockBlock(block)

    def equation_data(self) -> dict[str, Any]:
        # The rest of it is bdsim's machinery.
        plain = (int, float, str, list, tuple, np.ndarray)
        return {name: value for name, value in vars(self.block).items() if isinstance(value, plain)}

    def with_equation_data(self, data: Mapping[str, Any]) -> "StockBlock":
        block = copy.deepcopy(self)
        vars(block.block).update(data)
        return block

    @property
    def feedthrough(self) -> bool:
        return bool(self.inputs) and (not self.block.hasstate or bool(self.block.feedthrough))

    def initial_state(self) -> dict[str, Any]:
        if self.block.hasstate:
            return {"state": np.array(self.block.getstate0())}
        return {"state": 0.0} if self.sink else {}  # a state puts the sink on the clock

    def output_equation(self, t: float, state: Array | None = None, **inputs: Array) -> dict[str, Any]:
        values = self.block.output(t, self._by_position(inputs), None if state is None else state.copy())
        return dict(zip(self.outputs, map(copy.copy, values), strict=True))

    def state_equation(self, t: float, state: Any = None, **known: Array) -> Any:
        if not (self.continuous or self.sink):
            return self.block.next(t, self._by_position(known), state.copy())
        if self._twin is None:
            self._require_scope_to_fit(known)
            return state
        if self.continuous:
            return self._twin.bd._state_map[self._twin].copy()
        self._twin.deliver(t, self._by_position(known))
        return state

    def _require_scope_to_fit(self, known: dict[str, Array]) -> None:
        """bdsim would find out only when it draws."""
        if isinstance(self.block, Scope) and self.block.vector is None:
            for name in self.inputs:
                if (size := known[name].size) > 1:
                    raise ValueError(f"it takes single numbers, found {size} at {name}; pass vector={size}")

    def _by_position(self, known: dict[str, Array]) -> list[Any]:
        # Stock blocks expect a vector of one element as a scalar.
        values = (known.get(name) for name in self.inputs)
        only = (0, ...) if self._scalars_as_arrays else 0
        return [v if v is None else v[only] if v.shape == (1,) else v.copy() for v in values]

    def __deepcopy__(self, memo: dict[int, Any]) -> "StockBlock":
        other = copy.copy(self)
        other.__dict__["block"] = detached(self.block)
        return other

    def __repr__(self) -> str:
        return f"bdsim.{type(self.block).__name__}"


def class_name(block: Block) -> str:
    """The name of the class that the user built."""
    return type(block.block if isinstance(block, StockBlock) else block).__name__


def detached(block: Any) -> Any:
    """A copy of a stock block without its diagram, wires or the other blocks on its clock."""
    shared = [block._bd, *(vars(block).get(name) for name in _COMPILED)]
    memo: dict[int, Any] = {id(item): None for item in shared if item is not None}
    if (file := vars(block).get("file")) is not None:
        memo[id(file)] = file
    if (clock := vars(block).get("_clock")) is not None:
        memo[id(clock)] = bare = copy.copy(clock)
        bare.blocklist, bare.bd = [], None
    return copy.deepcopy(block, memo)


_COMPILED = ("_input_wires", "_output_wires", "_parents", "_inport_slots", "_outport_slots", "_simstate")


def _ports(names: Sequence[str] | None, count: int, stem: str) -> dict[str, Port]:
    if not names or not all(name.isidentifier() and name not in {*CLOCKED, "state"} for name in names):
        names = [stem] if count == 1 else [f"{stem}{i}" for i in range(count)]
    return dict.fromkeys(names, Port())
