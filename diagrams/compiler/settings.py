"""A block's numbers as parameters of a single run, so that its machine code serves for others too."""

from typing import Any

import numpy as np

from hotloop.blocks import Block

from ..wiring.structure import Split, join, split_of
from .branches import as_parameters
from .graph import Graph

# A larger array is data, such as a recorded command, and stays in the trace.
_MOST_ROWS, _MOST_ELEMENTS = 64, 400


def whole_split(block: Block) -> Split:
    """Also of a user's block, which raises RecursionError if its data contains itself."""
    return split if (split := split_of(block)).ours else Split(block)


def settings_of(split: Split) -> list[Any]:
    """The floats that a trace leaves open, in the order of its parameters."""
    return [value for value in split.floats if _is_setting(value)]


def data_of(split: Split) -> list[bytes]:
    """The other floats, for comparison."""
    return [split.numbers[i] for i, value in enumerate(split.floats) if not _is_setting(value)]


def with_open_settings(block: Block, graph: Graph) -> Block:
    """A copy with new parameters of a graph for its settings."""
    floats = whole_split(block).floats
    symbolic: Block = join(
        block, (as_parameters(graph, np.array([v])) if _is_setting(v) else v for v in floats)
    )
    return symbolic


def _is_setting(value: Any) -> bool:
    return isinstance(value, float) or (value.size <= _MOST_ELEMENTS and value.shape[:1] <= (_MOST_ROWS,))
