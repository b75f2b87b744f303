"""Our own drawing of the diagram and of equations, in colours that the page's style sheet picks."""

from collections.abc import Hashable

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import declarations_of

from ..drawing import Picture, Text, Theme, checked_tex, extent, path_data, plain, svg
from ..wiring.diagram import Diagram, opened
from ..wiring.nesting import Nested
from .messages import Message

_BY_NAME = Theme(*Theme._fields)  # fill="#paper", and so on


def appearance(loop: Diagram, depth: int) -> Hashable:
    """All that a picture depends on, so that a knob seldom needs a new one."""
    flat = opened(loop, depth)
    blocks = [
        (path, type(block), _face(block), *block.inputs.items(), *block.outputs.items())
        for path, block in flat.blocks.items()
    ]
    return loop.dt, *blocks, *flat.wires.items(), *(place.every for place in flat.places.values())


def _face(block: Block) -> Hashable:
    return (
        declarations_of(block).drawn_as,
        block.signs,
        str(declarations_of(block).inscription),
        declarations_of(block).keeps_kind,
    )


def diagram(loop: Diagram, depth: int) -> Message:
    """The picture, and which of its wires carry a signal that has another name inside a subsystem."""
    drawn = svg(Picture(loop, depth=depth).scene(on_a_page=False), _BY_NAME)
    closed = [path for path, block in opened(loop, depth).blocks.items() if isinstance(block, Nested)]
    return {"svg": drawn, "closed": closed, "aliases": list(opened(loop).aliases.items())}


def equation(tex: str) -> Message:
    """A line's outline, or only its text if it can't be set."""
    try:
        text = Text(checked_tex(tex, "a formula"), maths=True)
    except ValueError:
        return {"text": tex}
    width, ascent, descent = extent(text)
    return {
        "text": plain(text),
        "path": path_data(text),
        "box": [-width / 2, -ascent, width, ascent + descent],
    }
