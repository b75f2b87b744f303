"""Write a picture in each file format."""

from .escapes import for_markdown, for_tex
from .flowchart import dot, mermaid
from .painting import paint, png
from .pdf import pdf
from .svg import path_data, svg
from .tikz import tikz

__all__ = ["dot", "for_markdown", "for_tex", "mermaid", "paint", "path_data", "pdf", "png", "svg", "tikz"]
