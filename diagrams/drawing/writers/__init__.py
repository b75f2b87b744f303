"""Write a picture in each file format.

`svg`, `tikz`, `pdf` and `painting` (PNG and matplotlib) all draw the same `Scene`, so their pictures have the
same geometry. `flowchart` writes the `DiagramGraph` for Graphviz and Mermaid, which do their own layout.

A writer gives the same bytes for the same picture, in any process. To add a format, write a function of a
scene and a theme, export it here, and list it in `WRITERS` in `picture.py`.
"""

from .flowchart import dot, mermaid
from .painting import paint, png
from .pdf import pdf
from .svg import path_data, svg
from .tikz import tikz

__all__ = ["dot", "mermaid", "paint", "path_data", "pdf", "png", "svg", "tikz"]
