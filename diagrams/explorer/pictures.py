"""The diagram and the equations as vector graphics for the page, whose style sheet supplies the colours."""

from collections.abc import Hashable

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import declarations_of

from ..drawing import Picture, Text, Theme, checked_tex, extent, path_data, plain, svg
from ..wiring import Diagram, Nested, flat_view
from .messages import Message

# Each colour is its own name, as in fill="#paper", for the style sheet to select on.
_NAMED_COLOURS = Theme(*Theme._fields)


def appearance(loop: Diagram, depth: int) -> Hashable:
    """Return a key of all that the picture depends on.

    Most knobs leave it unchanged, which saves a redraw.
    """
    flat = flat_view(loop, depth)
    blocks = [
        (path, type(block), _drawing_key(block), *block.inputs.items(), *block.outputs.items())
        for path, block in flat.blocks.items()
    ]
    return loop.dt, *blocks, *flat.wires.items(), *(place.every for place in flat.places.values())


def _drawing_key(block: Block) -> Hashable:
    """Return the declarations that decide how a block is drawn."""
    return (
        declarations_of(block).drawn_as,
        block.signs,
        str(declarations_of(block).inscription),
        declarations_of(block).keeps_kind,
    )


def diagram(loop: Diagram, depth: int) -> Message:
    """Return the message that holds the diagram as SVG.

    It also lists the subsystems that are drawn closed, and the aliases of signals that have another name
    inside a subsystem.
    """
    drawn = svg(Picture(loop, depth=depth).scene(on_a_page=False), _NAMED_COLOURS)
    closed = [path for path, block in flat_view(loop, depth).blocks.items() if isinstance(block, Nested)]
    return {"svg": drawn, "closed": closed, "aliases": list(flat_view(loop).aliases.items())}


def equation(tex: str) -> Message:
    """Return one line of TeX as an SVG path with its bounding box, or only as text if it can't be typeset."""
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
