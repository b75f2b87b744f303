"""The layout of named arrays in one flat vector: end to end, each in C order."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from hotloop.blocks.core.equations import Values
from hotloop.blocks.core.symbolic import Array, as_signal

from .network import States

Shape = tuple[int, ...]


class Packing:
    """The places of some signals, or of one block's states, in a vector. They span `start` to `end`."""

    def __init__(self, shapes: Mapping[str, Shape], start: int = 0) -> None:
        self.shapes, self.end = shapes, start
        self._slices = {}
        for name, shape in shapes.items():
            size = math.prod(shape)
            self._slices[name] = slice(self.end, self.end + size)
            self.end += size

    def pack(self, values: Values) -> Array:
        """Return a new vector of the values that have a place. Any others are left out."""
        return np.concatenate([[], *(values[name] for name in self.shapes)], axis=None)

    def unpack(self, vector: Array, names: Iterable[str] | None = None) -> Values:
        """Return read-only copies of the named values in a vector. By default all are returned."""
        return {
            name: as_signal(np.array(vector[self._slices[name]], float).reshape(self.shapes[name]))
            for name in (self.shapes if names is None else names)
        }

    def write(self, vector: Array, values: Values) -> None:
        """Overwrite the places of these values in a vector, and leave the rest of it as it is."""
        for name, value in values.items():
            vector[self._slices[name]] = value.ravel()


class StatePacking:
    """The places of a network's states in a vector, block by block. `shapes` is by block and state."""

    def __init__(self, shapes: Mapping[tuple[str, str], Shape]) -> None:
        by_block: dict[str, dict[str, Shape]] = {}
        for (block, name), shape in shapes.items():
            by_block.setdefault(block, {})[name] = shape
        self.shapes, self.size = shapes, 0
        self._blocks = {}
        for block, own in by_block.items():
            self._blocks[block] = Packing(own, self.size)
            self.size = self._blocks[block].end

    @classmethod
    def of(cls, states: States) -> "StatePacking":
        """Return the packing with the names, shapes and order of these states."""
        return cls({(block, name): x.shape for block, own in states.items() for name, x in own.items()})

    def pack(self, states: States) -> Array:
        """Return a new vector of the states that have a place. Any others are left out."""
        return np.concatenate([[], *(states[block][name] for block, name in self.shapes)], axis=None)

    def unpack(self, vector: Array, blocks: Iterable[str] | None = None) -> States:
        """Return read-only copies of the named blocks' states in a vector. By default all are returned."""
        return {
            block: self._blocks[block].unpack(vector)
            for block in (self._blocks if blocks is None else blocks)
        }

    def write(self, vector: Array, states: States) -> None:
        """Overwrite the places of these blocks' states in a vector, and leave the rest of it as it is."""
        for block, own in states.items():
            self._blocks[block].write(vector, own)
