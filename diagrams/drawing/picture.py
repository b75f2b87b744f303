"""A diagram with its drawing options, in any format."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import TypedDict

from ..wiring.diagram import Diagram
from ..wiring.wires import find_block
from .compose import compose
from .figure import png
from .flowchart import dot, mermaid
from .graph import graph_of
from .pdf import pdf
from .place import place
from .route import route
from .scene import Scene, theme_named
from .svg import svg
from .tikz import tikz

Positions = Mapping[str, tuple[int, int]]


class Style(TypedDict, total=False):
    """The options of `draw`."""

    equations: bool
    sizes: bool
    highlight: str | Iterable[str]
    theme: str
    positions: Positions | None


class Picture:
    """The arguments are those of `draw`."""

    def __init__(
        self,
        diagram: Diagram,
        equations: bool = False,
        sizes: bool = False,
        highlight: str | Iterable[str] = (),
        theme: str = "light",
        positions: Positions | None = None,
    ) -> None:
        self.theme = theme_named(theme)
        self.nodes = graph_of(diagram, equations, sizes, highlight)
        self._pins = _pins(diagram, positions or {})

    def scene(self) -> Scene:
        """The laid-out picture."""
        return compose(route(self.nodes, place(self.nodes, self._pins)))

    def render(self, suffix: str) -> bytes:
        """The contents of a file with one of the suffixes in `WRITERS`."""
        content = WRITERS[suffix](self)
        return content.encode() if isinstance(content, str) else content


WRITERS: dict[str, Callable[[Picture], str | bytes]] = {
    ".svg": lambda picture: svg(picture.scene(), picture.theme),
    ".png": lambda picture: png(picture.scene(), picture.theme),
    ".pdf": lambda picture: pdf(picture.scene(), picture.theme),
    ".tex": lambda picture: tikz(picture.scene(), picture.theme),
    ".dot": lambda picture: dot(picture.nodes, picture.theme),
    ".mmd": lambda picture: mermaid(picture.nodes, picture.theme),
}


def _pins(diagram: Diagram, positions: Positions) -> dict[int, tuple[int, int]]:
    taken: dict[tuple[int, int], str] = {}
    for name, position in positions.items():
        find_block(diagram.blocks, name)
        pair = isinstance(position, tuple | list) and len(position) == 2
        if not pair or not all(isinstance(value, Integral) for value in position):
            raise TypeError(
                f"the position of {name!r} must be (column, row) in whole numbers, found {position!r}"
            )
        if (other := taken.setdefault((int(position[0]), int(position[1])), name)) != name:
            raise ValueError(f"{other!r} and {name!r} are both pinned to {tuple(position)}")
    return {list(diagram).index(name): position for position, name in taken.items()}
