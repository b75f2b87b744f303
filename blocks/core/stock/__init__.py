"""Stock blocks: bdsim's own blocks and users' subclasses of them, wrapped so that a `Diagram` can hold them.

block.py        `StockBlock`, the wrapper
findings.py     What the diagram's check found out about a wrapped block
kinds.py        What is known about bdsim's blocks from their class
probing.py      Trial calls that find a block's output types and its wiring errors
rebuilding.py   Changing a stock block's arguments
sinks.py        Feeding scopes and other sinks
values.py       Converting signals to the types that bdsim's blocks expect
internals.py    Access to bdsim's private attributes
"""

from .block import StockBlock, class_name, pass_scalars_as_arrays, wrap_stock_block
from .rebuilding import constructor_arguments
from .values import as_in_bdsim

__all__ = [
    "StockBlock",
    "as_in_bdsim",
    "class_name",
    "constructor_arguments",
    "pass_scalars_as_arrays",
    "wrap_stock_block",
]
