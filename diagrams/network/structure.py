"""Splitting a block's data into its floats and its structure, which is everything else.

Two blocks with the same structure differ only in their numbers. So they fit the same wires, and can share
compiled code. `FlattenedBlock` walks through lists, dicts, dataclasses and nested blocks. It collects each
float and array of floats, and leaves its shape in the structure. `join` walks in the same order and puts
other values, such as the compiler's symbols, in their places.
"""

import copy
import dataclasses
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from enum import Enum
from functools import cached_property
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hotloop.blocks import Block, Port
from hotloop.blocks.core.construction import recorded_arguments, tied_arguments
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.placement import placement_key
from hotloop.blocks.core.symbolic import Symbolic
from hotloop.blocks.core.trims import operating_point_of

from .network import Network

_PLAIN = frozenset({int, bool, str, type(None), np.int64, np.bool_, np.ufunc, range})
_ONLY_SHOWN = ("formula", "_declared_formula")
Data = Callable[[Block], Mapping[str, Any]]


def equation_data(block: Block) -> Mapping[str, Any]:
    """Return the attributes that a block's equations use. Formulas are only for display, so are left out."""
    return {
        name: value
        for name, value in declarations_of(block).equation_data().items()
        if name not in _ONLY_SHOWN
    }


def given_arguments(block: Block) -> Mapping[str, Any]:
    """Return the arguments that a block's constructor was given. The key "" holds what it got later."""
    return {**recorded_arguments(block), "": (dict(tied_arguments(block)), operating_point_of(block))}


class FlattenedBlock:
    """A block's `floats`, in order, and its `structure`, which can be compared and hashed.

    `ours` is True if the block holds only plain data and this library's code. Only then do the floats and the
    structure determine all that it does. With `only_ours`, the walk stops descending once it meets anything
    else, so both are then incomplete.
    """

    def __init__(self, block: Block, data: Data = equation_data, only_ours: bool = False) -> None:
        self.floats: list[Any] = []
        self.ours, self._data, self._only_ours = True, data, only_ours
        self.structure = self._split(block)

    @cached_property
    def numbers(self) -> tuple[bytes, ...]:
        """The floats as bytes, for exact comparison."""
        return tuple(np.asarray(each).tobytes() for each in self.floats)

    def _split(self, value: Any) -> Hashable:
        """Return the structure of a value, and append its floats to `floats`."""
        if type(value) in _PLAIN:
            return type(value).__name__, value
        if type(value) is Port:  # as plain values, which are far quicker to hash
            return value.kind.name, value.shape, value.symbol, value.labels, value.trim, value.units
        if _holds_floats(value):
            self.floats.append(value)
            return "floats", getattr(value, "shape", ())
        if isinstance(value, Symbolic):
            return "symbols", value.identity()
        if isinstance(value, np.ndarray):
            self.ours &= value.dtype.kind != "O"
            return value.shape, value.dtype, *map(self._split, value.ravel().tolist())
        self.ours &= _is_ours(value)
        if self._only_ours and not self.ours:
            return None
        if (children := _children(value, self._data)) is not None:
            return type(value), *[(name, self._split(child)) for name, child in children.items()]
        return value if isinstance(value, Hashable) else _Identity(value)


_splits: dict[Data, WeakKeyDictionary[Block, FlattenedBlock]] = defaultdict(WeakKeyDictionary)
_layouts: WeakKeyDictionary[Network, Hashable] = WeakKeyDictionary()


def flatten_block(block: Block, data: Data = equation_data) -> FlattenedBlock:
    """Return the `FlattenedBlock` of a block. `data(block)` gives the values to examine.

    If the block holds only plain data and this library's code, it can't change, so the result is cached.
    Otherwise the result has `ours` False, and is incomplete.
    """
    found = _splits[data].get(block)
    if found is None:
        found = FlattenedBlock(block, data, only_ours=True)
        if found.ours:
            _splits[data][block] = found
    return found


def for_a_trial_step(block: Block) -> Block:
    """Return a block that can be stepped as a test without changing the original.

    That is the block itself if it holds only plain data and this library's code, and otherwise a deep copy.
    """
    return block if flatten_block(block).ours else copy.deepcopy(block)


def layout_of(network: Network) -> Hashable:
    """Return a hashable key of a network's dt, wires and placement, without its blocks' data."""
    if network not in _layouts:
        places = (
            (name, *network.sources[name].items(), placement_key(each))
            for name, each in network.blocks.items()
        )
        _layouts[network] = network.dt, *places
    return _layouts[network]


def join(value: Any, floats: Iterator[Any]) -> Any:
    """Return a copy of a value, with its floats taken from an iterator in `FlattenedBlock`'s order."""
    if _holds_floats(value):
        return next(floats)
    if (children := _children(value, equation_data)) is None:
        return value
    new = {name: join(child, floats) for name, child in children.items()}
    if type(value) in (list, tuple, dict):
        return new if isinstance(value, dict) else type(value)(new.values())
    if isinstance(value, Block):
        return declarations_of(value).with_equation_data(new)
    other = copy.copy(value)
    vars(other).update(new)  # a frozen dataclass, whose constructor has run already
    return other


def _holds_floats(value: Any) -> bool:
    return isinstance(value, float) or (type(value) is np.ndarray and value.dtype == float)


def _children(value: Any, data: Data) -> Mapping[Any, Any] | None:
    """Return the parts of a container, a block or a dataclass by key, or None for any other value."""
    if type(value) in (list, tuple, dict):
        return value if isinstance(value, dict) else dict(enumerate(value))
    if isinstance(value, Block):
        return data(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, Port | type):
        return vars(value) if hasattr(value, "__dict__") else None
    return None


def _is_ours(value: Any) -> bool:
    """Return True for a plain container or this library's code. What the value holds isn't examined."""
    if type(value) in (list, tuple, dict):
        return True
    if isinstance(value, FunctionType):
        return str(value.__module__).startswith("hotloop.") and not value.__closure__
    is_record = isinstance(value, Block | Enum) or dataclasses.is_dataclass(value)
    is_stock = type(value).__module__.startswith("hotloop.blocks.core.stock")
    return is_record and not is_stock and type(value).__module__.startswith("hotloop.")


class _Identity:
    """A hashable wrapper that compares by identity. It keeps the object alive, so its id isn't reused."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self._value is other._value

    def __hash__(self) -> int:
        return id(self._value)
