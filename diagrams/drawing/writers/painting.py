"""Turn a scene into filled and stroked paths, and paint those on matplotlib's axes or into a PNG.

The PDF writer draws the same paths.
"""

import io
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import GraphicsContextBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from PIL import Image

from ..scene import DASH, DASH_GAP, DOT_RADIUS, FRAME_LINE, OPEN_RADIUS, WIRE_LINE, XY, Scene, Theme
from ..text import has_glyphs, outline


class Mark(NamedTuple):
    """A path in the scene's coordinates, with its fill colour, line colour and line width.

    The colours are written as in a `Theme`. None means no fill, or no line.
    """

    path: Path
    fill: str | None = None
    line: str | None = None
    width: float = 0.0


_DPI = 300
_MOST_PIXELS = 16_000  # along the longer side


def marks(scene: Scene, theme: Theme) -> Iterator[Mark]:
    """Yield the paths of a scene in painting order, from the back to the front."""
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
    """Return the dashed outline of a polygon, spaced so that each side starts and ends with a dash."""
    ends = []
    for start, end in pairwise(np.array([*corners, corners[0]])):
        length = float(np.linalg.norm(end - start))
        for along in np.linspace(0, length - DASH, round((length + DASH_GAP) / (DASH + DASH_GAP))):
            ends += [start + (end - start) * each / length for each in (along, along + DASH)]
    return Path(ends, [Path.MOVETO, Path.LINETO] * (len(ends) // 2))


def _rectangle(left: float, top: float, right: float, bottom: float) -> Path:
    return _polygon([(left, top), (right, top), (right, bottom), (left, bottom)])


def paint(scene: Scene, theme: Theme, axes: Axes) -> None:
    """Draw a scene on axes. Text is drawn as outlines, so that it scales with the axes."""
    axes.set(xlim=(0, scene.width), ylim=(scene.height, 0), aspect="equal")
    axes.set_axis_off()
    for path, fill, line, width in marks(scene, theme):
        patch = PathPatch(path, fc=_colour(fill), ec=_colour(line), lw=width, antialiased=True)
        patch.set(snap=None if line else False, sketch_params=None, path_effects=[])
        axes.add_artist(patch)


def png(scene: Scene, theme: Theme) -> bytes:
    """Return the picture as a PNG. It uses the renderer directly, since a figure would read `rcParams`."""
    dpi = min(_DPI, 72 * _MOST_PIXELS / max(scene.width, scene.height))
    columns, rows = int(scene.width * dpi / 72), int(scene.height * dpi / 72)
    renderer = RendererAgg(columns, rows, dpi)  # type: ignore[no-untyped-call]
    to_pixels = Affine2D().scale(dpi / 72, -dpi / 72).translate(0, rows)
    for path, fill, line, width in marks(scene, theme):
        pen = GraphicsContextBase()
        pen.set_foreground(_colour(line))
        pen.set_linewidth(width)
        pen.set_joinstyle("miter")
        pen.set_snap(None if line else False)
        path.should_simplify = False
        renderer.draw_path(pen, path, to_pixels, to_rgba(_colour(fill)))  # type: ignore[no-untyped-call]
    buffer = io.BytesIO()
    pixels = np.asarray(renderer.buffer_rgba())  # type: ignore[no-untyped-call]
    Image.fromarray(pixels).save(buffer, "png", dpi=(dpi, dpi))
    return buffer.getvalue()


def _colour(digits: str | None) -> str:
    return "none" if digits is None else f"#{digits}"
