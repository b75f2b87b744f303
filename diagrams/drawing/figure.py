"""matplotlib: on axes, or as a PNG."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import GraphicsContextBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.patches import PathPatch
from matplotlib.transforms import Affine2D
from PIL import Image

from .marks import marks
from .scene import Scene, Theme

_DPI = 300
_MOST_PIXELS = 16_000  # along the longer side


def paint(scene: Scene, theme: Theme, axes: Axes) -> None:
    """Draw on axes. Text is outlined, so that it scales with them."""
    axes.set(xlim=(0, scene.width), ylim=(scene.height, 0), aspect="equal")
    axes.set_axis_off()
    for path, fill, line, width in marks(scene, theme):
        patch = PathPatch(path, fc=_colour(fill), ec=_colour(line), lw=width, antialiased=True)
        patch.set(snap=None if line else False, sketch_params=None, path_effects=[])
        axes.add_artist(patch)


def png(scene: Scene, theme: Theme) -> bytes:
    """The picture as a PNG, straight from the renderer, since a figure would read the user's settings."""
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
