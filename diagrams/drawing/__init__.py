"""Pictures of diagrams: graph -> place -> route -> compose, then one writer per format."""

from .draw import draw
from .options import Style, named_texts
from .page import describe, picture_path
from .picture import Picture
from .reading import drawable
from .scene import Theme
from .tables import Column, Table, Tabular
from .text import Text, checked_tex, extent, plain
from .writers import path_data, svg

__all__ = [
    "Column",
    "Picture",
    "Style",
    "Table",
    "Tabular",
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
