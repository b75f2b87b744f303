"""A scene as filled and stroked paths, which is all that a figure, a PNG or a PDF needs."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from .scene import BOX_LINE, DOT_RADIUS, OPEN_RADIUS, WIRE_LINE, XY, Scene, Theme
from .text import has_glyphs, outline


class Mark(NamedTuple):
    """A path in the scene's coordinates, its colours as in a `Theme`, and the width of its line."""

    path: Path
    fill: str | None = None
    line: str | None = None
    width: float = 0.0


def marks(scene: Scene, theme: Theme) -> Iterator[Mark]:
    """From the back to the front."""
    yield Mark(_rectangle(0, 0, scene.width, scene.height), theme.paper)
    for wire in scene.wires:
        yield Mark(Path(wire.shaft()), None, theme.ink, WIRE_LINE)
    for stub in scene.open_inputs:
        yield Mark(Path([stub.ring, stub.edge]), None, theme.warning, WIRE_LINE)
        yield Mark(Path.circle(stub.ring, OPEN_RADIUS), theme.paper, theme.warning, WIRE_LINE)
    for shape in scene.shapes:
        (x, y), (wide, tall) = shape.centre, shape.half
        path = (
            Path.circle((x, y), wide) if shape.circle else _rectangle(x - wide, y - tall, x + wide, y + tall)
        )
        yield Mark(path, theme.highlight if shape.highlighted else theme.fill, theme.ink, BOX_LINE)
    for wire in scene.wires:
        yield Mark(_polygon(wire.arrowhead()), theme.ink)
    for dot in scene.dots:
        yield Mark(Path.circle(dot, DOT_RADIUS), theme.ink)
    for label in scene.labels:
        if not has_glyphs(label.text):
            warnings.warn(f"our fonts lack some of {label.text.content!r}; draw it as .svg", stacklevel=2)
        glyphs = outline(label.text).transformed(Affine2D().scale(1, -1).translate(*label.at))
        if len(glyphs):
            yield Mark(glyphs, theme.warning if label.warning else theme.ink)


def _polygon(corners: list[XY]) -> Path:
    return Path([*corners, corners[0]], closed=True)


def _rectangle(left: float, top: float, right: float, bottom: float) -> Path:
    return _polygon([(left, top), (right, top), (right, bottom), (left, bottom)])
