"""Access to bdsim's private attributes, kept in one place because a new bdsim may change them.

Only our own subclasses of bdsim's classes use such attributes elsewhere.
"""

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
    """Return a block's attributes, without those that bdsim keeps in every block."""
    return {name: value for name, value in vars(block).items() if name not in _MACHINERY}


def port_names(block: BdsimBlock) -> tuple[list[str] | None, list[str] | None]:
    """Return the names of a block's inputs and of its outputs. Either is None if they have no names."""
    return block._inport_names, block._outport_names


def clock_of(block: BdsimBlock) -> Clock | None:
    """Return the clock of a sampled block, or None for any other."""
    return block._clock if block.isclocked else None


def present_state(block: BdsimBlock) -> Array:
    """Return a block's state in the evaluation that its bdsim diagram is now making."""
    return np.asarray(block.bd._state_map[block])


def animates(sink: Any) -> bool:
    """Return True if a graphics block must draw every step. The block must have been started."""
    return bool(sink._run_options.animation or sink.movie)


def name_exactly(block: BdsimBlock, name: str, title: str | None = None) -> None:
    """Set a block's name and title as given. bdsim's setter would strip TeX from them."""
    block._name, block._name_tex = name, title or name


def detached(block: Any, clock: Clock | None = None) -> Any:
    """Return a deep copy of a block, without its diagram, its wires or the other blocks on its clock.

    If `clock` is given, a sampled copy is put on that clock. A sink reports to the user, so the copy shares
    its files, lists and callbacks.
    """
    # deepcopy takes an entry in its memo as the finished copy of that object.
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
    """Return a clock of the same period, with no blocks and no diagram."""
    other = copy.copy(clock)
    other.blocklist, other.bd = [], None
    return other


def take_names(block: BdsimBlock, original: BdsimBlock) -> None:
    """Give a block the name of `original`, and its port names too if they have equally many ports."""
    block._name, block._name_tex = original._name, original._name_tex
    if (block.nin, block.nout) == (original.nin, original.nout):
        block._inport_names, block._outport_names = port_names(original)


def take_wiring(block: BdsimBlock, original: BdsimBlock) -> None:
    """Give a block the name, the diagram and the wires of `original`, so that its hooks can read them."""
    for name in ("_bd", "_name", "_name_tex", *_WIRING):
        vars(block)[name] = vars(original)[name]


def show_inputs(block: BdsimBlock, values: Sequence[Any]) -> None:
    """Tell a block the types and shapes of its inputs from example `values`, as bdsim's compile would."""
    block.compile()
    for index, value in enumerate(values):
        slot = PortValueSlot()
        slot.value, slot.signature = value, Signature.of(value)
        block.bind_input_slot(index, slot)


def contents(block: BdsimBlock) -> bytes | None:
    """Return a block's attributes as bytes that can be compared, or None if they can't be pickled."""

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
    """Return the options for a quiet run.

    They are built without bdsim's constructor, which would read options from the environment variable BDSIM.
    """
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
