"""A block's declared data, split into its floats and its structure, which is all the rest."""

import copy
import dataclasses
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from hotloop.blocks import Block, Port

from ..compiler.symbols import graph_in, to_nodes


def _holds_floats(value: Any) -> bool:
    return isinstance(value, float) or (type(value) is np.ndarray and value.dtype == float)


def _children(value: Any) -> dict[Any, Any] | None:
    if isinstance(value, Block):
        return value.equation_data()
    if type(value) in (list, tuple, dict):
        return value if isinstance(value, dict) else dict(enumerate(value))
    if dataclasses.is_dataclass(value) and not isinstance(value, Port | type):
        return vars(value)
    return None


def split(value: Any, floats: list[Any]) -> Hashable:
    """Append a value's floats to a list, and return all else about it, for comparison."""
    if _holds_floats(value):
        floats.append(value)
        return ("floats", np.shape(value))
    if (children := _children(value)) is not None:
        return (type(value), *((name, split(child, floats)) for name, child in children.items()))
    if (graph := graph_in(value)) is not None:
        return ("symbols", *to_nodes(graph, value))
    if isinstance(value, np.ndarray):
        return (value.shape, value.dtype, *value.ravel().tolist())
    return value if isinstance(value, Hashable) else _Identity(value)


def join(value: Any, floats: Iterator[Any]) -> Any:
    """A copy of a value with its floats, in the order of `split`, taken from an iterator."""
    if _holds_floats(value):
        return next(floats)
    if (children := _children(value)) is None:
        return value
    new = {name: join(child, floats) for name, child in children.items()}
    if type(value) in (list, tuple, dict):
        return new if isinstance(value, dict) else type(value)(new.values())
    if isinstance(value, Block):
        return value.with_equation_data(new)
    other = copy.copy(value)
    vars(other).update(new)  # a frozen dataclass, whose constructor has run already
    return other


class _Identity:
    """Equal only for the same object, which it keeps alive so that its id isn't reused."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self._value is other._value

    def __hash__(self) -> int:
        return id(self._value)
