"""A diagram with its drawing options, in any format."""

from collections.abc import Callable
from typing import Unpack

from ..wiring.diagram import Diagram
from .layout import laid_out
from .options import Options, Style
from .reading import Reading
from .scene import Scene, theme_named
from .writers import dot, mermaid, pdf, png, svg, tikz


class Picture:
    """The arguments are those of `draw`."""

    def __init__(self, diagram: Diagram, **style: Unpack[Style]) -> None:
        self.theme = theme_named(style.get("theme", "light"))
        self.options = Options(diagram, style)
        self.reading = Reading(diagram, self.options)
        self.graph = self.reading.graph

    def scene(self, on_a_page: bool = True) -> Scene:
        """The laid-out picture. For a page it may fold, where a screen has room for it to run wide."""
        pins = self.options.pins
        pinned = {i: pins[node.name] for i, node in enumerate(self.graph.nodes) if node.name in pins}
        return laid_out(self.graph, pinned, on_a_page)

    def render(self, suffix: str) -> bytes:
        """The contents of a file with one of the suffixes in `WRITERS`."""
        content = WRITERS[suffix](self)
        return content.encode() if isinstance(content, str) else content


WRITERS: dict[str, Callable[[Picture], str | bytes]] = {
    ".svg": lambda picture: svg(picture.scene(), picture.theme),
    ".png": lambda picture: png(picture.scene(), picture.theme),
    ".pdf": lambda picture: pdf(picture.scene(), picture.theme),
    ".tex": lambda picture: tikz(picture.scene(), picture.theme),
    ".dot": lambda picture: dot(picture.graph, picture.theme),
    ".mmd": lambda picture: mermaid(picture.graph, picture.theme),
}
