"""A scene as filled and stroked paths, which is all that a figure, a PNG or a PDF needs."""

import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from .scene import DASH, DASH_GAP, DOT_RADIUS, FRAME_LINE, OPEN_RADIUS, WIRE_LINE, XY, Scene, Theme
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
    for frame in scene.frames:
        (corners,) = frame.outlines()
        yield Mark(_polygon(corners), frame.fill(theme))
        yield Mark(_dashed(corners), None, theme.frame, FRAME_LINE)
    for wire in scene.wires:
        yield Mark(Path(wire.shaft()), None, theme.ink, WIRE_LINE)
    for stub in scene.open_inputs:
        yield Mark(Path([stub.ring, stub.edge]), None, theme.warning, WIRE_LINE)
        yield Mark(Path.circle(stub.ring, OPEN_RADIUS), theme.paper, theme.warning, WIRE_LINE)
    for shape in scene.shapes + scene.tags:
        paths = (
            [Path.circle(shape.centre, shape.half[0])] if shape.circle else map(_polygon, shape.outlines())
        )
        for path in paths:
            yield Mark(path, shape.fill(theme), theme.ink, shape.line_width)
    for wire in scene.wires:
        yield Mark(_polygon(wire.arrowhead()), theme.ink)
    for dot in scene.dots:
        yield Mark(Path.circle(dot, DOT_RADIUS), theme.ink)
    for label in scene.labels:
        if not has_glyphs(label.text):
            warnings.warn(
                f"our fonts lack some of {label.text.words or label.text.content!r}; draw it as .svg",
                stacklevel=2,
            )
        glyphs = outline(label.text).transformed(Affine2D().scale(1, -1).translate(*label.at))
        if len(glyphs):
            yield Mark(glyphs, theme.warning if label.warning else theme.ink)


def _polygon(corners: list[XY]) -> Path:
    return Path([*corners, corners[0]], closed=True)


def _dashed(corners: list[XY]) -> Path:
    """With a dash at both ends of each side."""
    ends = []
    for start, end in pairwise(np.array([*corners, corners[0]])):
        length = float(np.linalg.norm(end - start))
        for along in np.linspace(0, length - DASH, round((length + DASH_GAP) / (DASH + DASH_GAP))):
            ends += [start + (end - start) * each / length for each in (along, along + DASH)]
    return Path(ends, [Path.MOVETO, Path.LINETO] * (len(ends) // 2))


def _rectangle(left: float, top: float, right: float, bottom: float) -> Path:
    return _polygon([(left, top), (right, top), (right, bottom), (left, bottom)])
