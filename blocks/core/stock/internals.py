"""All that we do with bdsim's private names, outside of our own subclasses of its classes."""

import copy
import io
import os
import pickle
from collections.abc import Sequence
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from bdsim.block import Block as BdsimBlock
from bdsim.block import PortValueSlot, SinkBlock
from bdsim.blocks import Null
from bdsim.components import Clock, OptionsBase
from bdsim.run_sim import Options
from bdsim.signature import Signature

from ..symbolic import Array

_WIRING = ("_input_wires", "_output_wires", "_parents", "_inport_slots", "_outport_slots")
_MACHINERY = frozenset({*vars(Null()), *_WIRING, "_simstate", "_sequence", "_running"})


def attributes(block: BdsimBlock) -> dict[str, Any]:
    """What a block holds, less what bdsim keeps in every block."""
    return {name: value for name, value in vars(block).items() if name not in _MACHINERY}


def port_names(block: BdsimBlock) -> tuple[list[str] | None, list[str] | None]:
    """The names of a block's inputs and of its outputs, where it has any."""
    return block._inport_names, block._outport_names


def clock_of(block: BdsimBlock) -> Clock | None:
    """The clock of a sampled block."""
    return block._clock if block.isclocked else None


def present_state(block: BdsimBlock) -> Array:
    """A block's state in the evaluation that its diagram is at."""
    return np.asarray(block.bd._state_map[block])


def animates(sink: Any) -> bool:
    """Whether a graphics block that has started must draw every step."""
    return bool(sink._run_options.animation or sink.movie)


def name_exactly(block: BdsimBlock, name: str, title: str | None = None) -> None:
    """Name a block. bdsim's setter would strip TeX."""
    block._name, block._name_tex = name, title or name


def detached(block: Any, clock: Clock | None = None) -> Any:
    """A copy of a block without its diagram, its wires or the other blocks on its clock.

    A sink reports to the user, so its files, lists and callbacks stay the same objects.
    """
    memo: dict[int, Any] = {}
    if isinstance(block, SinkBlock):
        for name, value in attributes(block).items():
            if callable(value) or not (block.isgraphics or name.startswith("_")):
                memo[id(value)] = value
    elif (file := vars(block).get("file")) is not None:
        memo[id(file)] = file
    for name in ("_bd", "_simstate", *_WIRING):
        if (value := vars(block).get(name)) is not None:
            memo[id(value)] = None
    if (own := vars(block).get("_clock")) is not None:
        memo[id(own)] = clock or empty_clock(own)
    other = copy.deepcopy(block, memo)
    other._running = False
    if clock is not None and other.isclocked:
        clock.add_block(other)
    return other


def empty_clock(clock: Clock) -> Clock:
    """A clock of the same period, with no blocks and no diagram."""
    other = copy.copy(clock)
    other.blocklist, other.bd = [], None
    return other


def take_names(block: BdsimBlock, original: BdsimBlock) -> None:
    """Give a block the names of another and of its ports."""
    block._name, block._name_tex = original._name, original._name_tex
    if (block.nin, block.nout) == (original.nin, original.nout):
        block._inport_names, block._outport_names = port_names(original)


def take_wiring(block: BdsimBlock, original: BdsimBlock) -> None:
    """Let a block see the diagram and the wires of another."""
    for name in ("_bd", "_name", "_name_tex", *_WIRING):
        vars(block)[name] = vars(original)[name]


def show_inputs(block: BdsimBlock, values: Sequence[Any]) -> None:
    """Give a block the signatures of its inputs, as compiling a diagram would."""
    block.compile()
    for index, value in enumerate(values):
        slot = PortValueSlot()
        slot.value, slot.signature = value, Signature.of(value)
        block.bind_input_slot(index, slot)


def contents(block: BdsimBlock) -> bytes | None:
    """A block's attributes in a form that can be compared, if they have one."""

    class ByContent(pickle.Pickler):
        def persistent_id(self, value: Any) -> Any:
            if value is block:
                return "the block"
            if isinstance(value, FunctionType):
                return id(value.__code__)
            return id(value) if isinstance(value, type | ModuleType | io.IOBase) else None

    pickler = ByContent(file := io.BytesIO())
    pickler.fast = True  # or the bytes would also tell which values are the same object
    try:
        pickler.dump(attributes(block))
    except Exception:  # an object may refuse pickling with any error
        return None
    return file.getvalue()


def fixed_options(graphics: bool) -> Options:
    """Quiet options of a run. bdsim's constructor would take others from the variable BDSIM."""
    if os.getenv("BDSIM_NO_GRAPHICS", "").strip().lower() in ("1", "true", "yes", "on"):
        graphics = False
    unset = ("backend", "tiles", "shape", "movies", "outfile", "jsonfile", "npzfile")
    unset_in_solver = ("simtime", "dt", "method", "atol", "rtol", "max_step")
    off = ("animation", "hold", "progress", "verbose", "blocks", "param")
    values: dict[str, Any] = dict.fromkeys([*unset, *unset_in_solver]) | dict.fromkeys(off, False)
    values |= {"graphics": graphics, "quiet": True, "check": True, "altscreen": True, "debug": ""}
    values |= {"animation_rate": 20.0, "max_frames": 1000, "setparam": [], "setglob": []}
    options = Options.__new__(Options)
    OptionsBase.__init__(options, args=values)
    options._parser, options._argv = None, []
    return options
