"""Carrying arguments over when a block is replaced.

A block can declare three sorts of argument:

- A kept argument passes from the old block to its replacement, unless the replacement has its own. The
  hedging of a reference model is one.
- A copied argument equals an attribute of another block, as the filter's A_m equals the reference model's. It
  is updated when that block is replaced.
- A derived argument was computed from such an attribute. It can't be updated here, so the user is warned.
"""

import warnings
from typing import Any

import numpy as np

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.construction import arguments_to_hand_on
from hotloop.blocks.core.declarations import declarations_of

from ..network import Blocks, Wires, ports_of_kind

# The kinds of signal that lead from a reference model to its filter, and on to its tuner and controller.
_ERROR_PATH = (Kind.REFERENCE_STATE, Kind.TRACKING_ERROR, Kind.ANY)
_ADAPTATION_PATH = (*_ERROR_PATH, Kind.PREDICTION_ERROR, Kind.PARAMETERS)


def with_kept_arguments(old: Block, new: Block) -> Block:
    """Return a copy of `new` in which each kept argument that is None takes its value from `old`.

    The kept arguments are those that either block lists in `kept_arguments`. Return `new` itself if there is
    no value to take, or if it refuses one and the two blocks' ports differ in size.
    """
    before, after = arguments_to_hand_on(old), new.arguments
    kept = {
        name: before[name]
        for name in (*declarations_of(old).kept_arguments, *declarations_of(new).kept_arguments)
        if before.get(name) is not None and name in after and after[name] is None
    }
    if kept:
        try:
            return new.with_arguments(**kept).at_sample_time(new.dt)
        except ValueError:
            if _same_sizes(old, new):  # if the sizes differ, checking the wires gives a better message
                raise
    return new


def _same_sizes(old: Block, new: Block) -> bool:
    shared = old.inputs.keys() & new.inputs.keys() | old.outputs.keys() & new.outputs.keys()
    return all(old.shape_of(port)[:1] == new.shape_of(port)[:1] for port in shared)


def followers(old: Blocks, replacements: Blocks, gone: list[str], wires: Wires) -> Blocks:
    """Return new versions of the blocks that hold a copy of a replaced block's attribute, by path.

    Also warn about each argument that was derived from such an attribute, since it can't be updated.

    `old` holds all the blocks before the replacement, and `wires` their wires. `replacements` maps an old
    block's path to the new block that does its job. `gone` lists the paths of the old blocks that were
    replaced, alone or with their subsystem.
    """
    following = {}
    kept = {name: block for name, block in old.items() if name not in gone}
    several_loops = sum(bool(ports_of_kind(each, "output", Kind.TRACKING_ERROR)) for each in old.values()) > 1
    for name, new in replacements.items():
        for other in _downstream(name, old, wires, _ERROR_PATH) & kept.keys():
            if changes := _changed_copies(kept[other], old[name], new):
                following[other] = kept[other].with_arguments(**changes).at_sample_time(kept[other].dt)
        concerned = _downstream(name, old, wires, _ADAPTATION_PATH) if several_loops else kept.keys()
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
    """Return the changes to `block`'s copied arguments that follow from replacing `old` by `new`.

    An argument follows only if it equals the attribute of `old`. Otherwise the user chose it, and it is kept.
    """
    changes = {}
    for argument, attribute in declarations_of(block).copied_arguments.items():
        value, held = _new_value(attribute, old, new), block.arguments.get(argument)
        if value is None or held is None or np.size(value) != np.size(held):
            continue  # the wires will refuse another size
        if np.array_equal(np.ravel(held), np.ravel(getattr(old, attribute))):
            changes[argument] = value
    return changes


def _new_value(attribute: str, old: Block, new: Block) -> Any:
    """Return an attribute of the new block if it differs from the old one's, or else None.

    The result is also None if either block lacks the attribute.
    """
    before, after = getattr(old, attribute, None), getattr(new, attribute, None)
    return None if before is None or after is None or np.array_equal(before, after) else after


def _downstream(name: str, blocks: Blocks, wires: Wires, carrying: tuple[Kind, ...]) -> set[str]:
    """Return a block's name and all that it reaches along outputs of the kinds in `carrying`."""
    links = [(s.block, t.block) for t, s in wires.items() if blocks[s.block].outputs[s.port].kind in carrying]
    reached = {name}
    while further := {target for source, target in links if source in reached} - reached:
        reached |= further
    return reached
