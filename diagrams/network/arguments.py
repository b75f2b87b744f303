"""Changing a block's arguments.

A key such as "plant.A" or "tuner.modifications.0.width" is a block's name and a path to an argument. A block
is immutable, so `with_values_at` changes an argument by running the block's constructor again. `stand_in`
also gives the new block the old one's sample time and placement, and `port_misfit` checks it against the old
one's wires.

What else may change depends on who asks. There are three policies:

- A trial of a study (`vary=`) starts afresh, but shares the checked network. So the block's states may
  change, but its wires and the evaluation order may not. See `require_fit_for_trial`.
- A running controller (`Stepper.set`) keeps its state. So the ports and the shapes of the states must all
  stay as they are. See `fits_while_running`.
- An edit of a diagram (`Diagram.replace`, and `variant` in variants.py) may change anything, because the new
  diagram is checked again. Only `replace` also updates the blocks that depend on the changed one.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.equations import Equations
from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.placement import placed_like
from hotloop.blocks.core.ports import shape_text

from .wires import Blocks

Path = tuple[str, ...]


def parse_key(blocks: Blocks, key: str) -> tuple[str, Path]:
    """Split a key into the block's name and the argument's path. Raise unless the argument is numeric.

    For example, "tuner.modifications.0.width" gives ("tuner", ("modifications", "0", "width")).
    """
    owners = [name for name in blocks if str(key).startswith(f"{name}.")]
    if not owners:
        known = [f"{name}.{argument}" for name, block in blocks.items() for argument in block.arguments]
        raise UnknownName(f"{key!r} must be 'block.argument'; {suggestion(key, known)}")
    name = max(owners, key=len)  # a block's name may contain dots
    path = tuple(key[len(name) + 1 :].split("."))
    value: Any = blocks[name]
    for depth, part in enumerate(path):
        parts = _parts(value)
        if part not in parts:
            known = [".".join([name, *path[:depth], each]) for each in parts]
            raise UnknownName(f"there is no argument {key!r}; {suggestion(key, known)}")
        value = parts[part]
    first = next(iter(value), 0) if isinstance(value, list | tuple) else value
    if isinstance(first, str | bool | dict | Block) or callable(first) or dataclasses.is_dataclass(first):
        raise TypeError(f"{key!r} is not a numeric argument: it holds a {type(first).__name__}")
    return name, path


def value_at(owner: Any, path: Path) -> Any:
    """Return the value at a path within a block or an argument."""
    return value_at(_parts(owner)[path[0]], path[1:]) if path else owner


def with_values_at(owner: Any, changes: Mapping[Path, Any]) -> Any:
    """Return a rebuilt copy of `owner`, a block or an argument, that has each value in `changes` at its path.

    The constructors run again at every level of a path, so they check the new values.
    """
    if () in changes:
        return changes[()]
    parts = _parts(owner) if any(len(path) > 1 for path in changes) else {}
    new = {
        head: with_values_at(
            parts.get(head), {path[1:]: value for path, value in changes.items() if path[0] == head}
        )
        for head in dict.fromkeys(path[0] for path in changes)
    }
    if isinstance(owner, Block):
        return owner.with_arguments(**new)
    if isinstance(owner, dict):
        return owner | new
    if isinstance(owner, list | tuple | np.ndarray):
        return [new.get(str(index), item) for index, item in enumerate(owner)]
    return new["0"] if "0" in new else dataclasses.replace(owner, **new)


def unchecked_override(block: Block) -> dict[Path, Any]:
    """Return the change that makes a block accept gains that no proof covers, or {} if none is needed."""
    return {("unchecked",): True} if "unchecked" in block.arguments else {}


def stand_in(old: Block, changes: Mapping[Path, Any]) -> Block:
    """Return a copy of `old` rebuilt with `changes`. It keeps the sample time and placement of `old`.

    The values may be the compiler's symbols. Whether the block still fits is left to the caller's policy.
    """
    new: Block = with_values_at(old, changes)
    return placed_like(new, old)


def port_misfit(name: str, old: Block, new: Block) -> str | None:
    """Return a message if `new` doesn't fit the wires of `old`, the block called `name`, or else None."""
    for ports, old_ports in ((new.inputs, old.inputs), (new.outputs, old.outputs)):
        for port_name, port in ports.items():
            if port_name not in old_ports:
                return f"it would give the block a port {port_name!r}, which has no wire"
            if port.shape == old_ports[port_name].shape:
                continue
            wired = old.shape_of(port_name)
            if any(isinstance(a, int) and a != b for a, b in zip(port.shape or (), wired, strict=False)):
                found = shape_text(port.shape)
                return f"{name}.{port_name} is wired with size {shape_text(wired)}, found {found}"
    return None


def require_fit_for_trial(name: str, old: Block, new: Block) -> None:
    """Raise if `new` doesn't fit the wires of `old`, or has direct feedthrough where `old` has none."""
    misfit = port_misfit(name, old, new)
    if misfit is not None:
        raise ValueError(misfit)
    if new.feedthrough and not old.feedthrough:
        raise ValueError(
            "it would give the block direct feedthrough, which changes the order of a step. Build the "
            "diagram with a block that has it"
        )


def fits_while_running(name: str, old: Block, new: Block) -> bool:
    """Return True if a new block can take over all of an old one's wires, and its present state."""
    same_states = _state_shapes(old) == _state_shapes(new)
    same_ports = {*old.inputs, *old.outputs} == {*new.inputs, *new.outputs}
    return same_states and same_ports and port_misfit(name, old, new) is None


def _state_shapes(block: Block) -> dict[str, tuple[int, ...]]:
    return {name: value.shape for name, value in Equations(block, 0).initial.items()}


def _parts(value: Any) -> dict[str, Any]:
    """Return a value's arguments, items or fields, keyed by the path component that selects each."""
    if isinstance(value, Block):
        return value.arguments
    if isinstance(value, dict):
        return value
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        return {str(index): item for index, item in enumerate(value)}
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
        return fields | {"0": value}  # a lone modification may be addressed as a list of one
    return {}
