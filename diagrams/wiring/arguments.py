"""Addressing a constructor argument by a key such as "plant.A" or "tuner.modifications.0.width"."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.names import UnknownName, suggestion

from .wires import Blocks

Path = tuple[str, ...]


def parse_key(blocks: Blocks, key: str) -> tuple[str, Path]:
    """Return the block's name and the path that a key names. Raise unless the argument is numeric.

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
    """Return a block or an argument, built anew with other values at some paths.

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


def _parts(value: Any) -> dict[str, Any]:
    """Return what the next step of a path can name in a value: arguments, items or fields."""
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
