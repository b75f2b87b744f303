"""Draw diagrams, and describe them in Markdown.

A picture is made in three stages:

1. `reading` turns a diagram and its `options` into a `DiagramGraph`: the blocks, wires, frames and labels to
   show. `loops` finds its adaptive loops, and `notation` chooses its mathematical symbols.
2. `layout` turns the graph into a `Scene`, in which everything has coordinates.
3. `writers` turns the scene into a file. DOT and Mermaid are written from the graph instead.

`Picture` runs the stages, and `draw` and `describe` are the public functions. All stages share `text`,
which measures text and gets its outlines from `typesetting`.

Code outside this folder imports only the names that are listed here.
"""

from .options import Style, named_texts
from .page import describe, picture_path
from .picture import Picture
from .reading import drawable
from .render import draw
from .scene import Theme
from .text import Text, checked_tex, extent, plain
from .writers import path_data, svg

__all__ = [
    "Picture",
    "Style",
    "Text",
    "Theme",
    "checked_tex",
    "describe",
    "draw",
    "drawable",
    "extent",
    "named_texts",
    "path_data",
    "picture_path",
    "plain",
    "svg",
]
