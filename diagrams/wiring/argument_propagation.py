"""What a replacement means for the arguments that blocks declare as kept, copied or derived."""

import warnings
from typing import Any

import numpy as np

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.declarations import declarations_of

from .wires import Blocks, Wires, ports_of_kind

_ERRORS = (Kind.REFERENCE_STATE, Kind.TRACKING_ERROR, Kind.ANY)
_ADAPTATION = (*_ERRORS, Kind.PREDICTION_ERROR, Kind.PARAMETERS)


def with_kept_arguments(old: Block, new: Block) -> Block:
    """A replacement, with what it takes over from the old block: the hedging of a reference model, say."""
    before, after = old._handed_on(), new.arguments
    kept = {
        name: before[name]
        for name in (*declarations_of(old).kept_arguments, *declarations_of(new).kept_arguments)
        if before.get(name) is not None and name in after and after[name] is None
    }
    if kept:
        try:
            return new.with_arguments(**kept).at_sample_time(new.dt)
        except ValueError:
            if _same_sizes(old, new):  # or else the wires will report them
                raise
    return new


def _same_sizes(old: Block, new: Block) -> bool:
    shared = old.inputs.keys() & new.inputs.keys() | old.outputs.keys() & new.outputs.keys()
    return all(old.shape_of(port)[:1] == new.shape_of(port)[:1] for port in shared)


def followers(old: Blocks, replacements: Blocks, gone: list[str], wires: Wires) -> Blocks:
    """The blocks that hold a copy of something of a replaced reference model, with its new value."""
    following = {}
    kept = {name: block for name, block in old.items() if name not in gone}
    several_loops = sum(bool(ports_of_kind(each, "output", Kind.TRACKING_ERROR)) for each in old.values()) > 1
    for name, new in replacements.items():
        for other in _reached(name, old, wires, _ERRORS) & kept.keys():
            if changes := _changed_copies(kept[other], old[name], new):
                following[other] = kept[other].with_arguments(**changes).at_sample_time(kept[other].dt)
        concerned = _reached(name, old, wires, _ADAPTATION) if several_loops else kept.keys()
        for other in filter(concerned.__contains__, kept):
            for argument, attribute in declarations_of(kept[other]).derived_arguments.items():
                if _new_value(attribute, old[name], new) is not None:
                    warnings.warn(
                        f"the new {name!r} has another {attribute}, but {other!r} keeps its {argument}. "
                        "Replace that too, or call mrac again",
                        stacklevel=4,
                    )
    return following


def _changed_copies(block: Block, old: Block, new: Block) -> dict[str, Any]:
    changes = {}
    for argument, attribute in declarations_of(block).copied_arguments.items():
        value, held = _new_value(attribute, old, new), block.arguments.get(argument)
        if value is None or held is None or np.size(value) != np.size(held):
            continue  # the wires will refuse another size
        if np.array_equal(np.ravel(held), np.ravel(getattr(old, attribute))):
            changes[argument] = value
    return changes


def _new_value(attribute: str, old: Block, new: Block) -> Any:
    """An attribute of the new block, if the old one has it too and it differs."""
    before, after = getattr(old, attribute, None), getattr(new, attribute, None)
    return None if before is None or after is None or np.array_equal(before, after) else after


def _reached(name: str, blocks: Blocks, wires: Wires, carrying: tuple[Kind, ...]) -> set[str]:
    links = [(s.block, t.block) for t, s in wires.items() if blocks[s.block].outputs[s.port].kind in carrying]
    reached = {name}
    while further := {target for source, target in links if source in reached} - reached:
        reached |= further
    return reached
