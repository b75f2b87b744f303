"""Run the stages of drawing: read a diagram, lay it out, and write it in a chosen format."""

from collections.abc import Callable
from typing import Unpack

from ..wiring import Diagram
from .layout import lay_out
from .options import Options, Style
from .reading import Reading
from .scene import Scene, theme_named
from .writers import dot, mermaid, pdf, png, svg, tikz


class Picture:
    """A diagram with its drawing options, ready to be laid out and written in any format.

    The options are those of `draw`.
    """

    def __init__(self, diagram: Diagram, **style: Unpack[Style]) -> None:
        self.theme = theme_named(style.get("theme", "light"))
        self.options = Options(diagram, style)
        self.reading = Reading(diagram, self.options)
        self.graph = self.reading.graph

    def scene(self, on_a_page: bool = True) -> Scene:
        """Lay out the picture, and return its geometry.

        Args:
            on_a_page: Rearrange an adaptive loop that is too wide for a page. Pass False for a screen, where
                the picture can be as wide as it needs.
        """
        pins = self.options.pins
        pinned = {i: pins[node.name] for i, node in enumerate(self.graph.nodes) if node.name in pins}
        return lay_out(self.graph, pinned, on_a_page)

    def render(self, suffix: str) -> bytes:
        """Return the contents of a file. The suffix must be one of those in `WRITERS`."""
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
