"""Draw a diagram to a file, to a matplotlib figure or in a notebook."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import overload

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..support.figures import figure_of, new_figure
from ..support.writing import PathLike, write_bytes
from ..wiring import Diagram
from .options import Positions, Style
from .page import describe
from .picture import WRITERS, Picture
from .reading import drawable
from .writers import paint, svg

_SCREEN_ZOOM = 1.5  # 10-point type is too small to read on a screen


@overload
def draw(
    diagram: Diagram,
    path: None = None,
    *,
    ax: Axes | None = None,
    equations: bool = False,
    sizes: bool = False,
    highlight: str | Iterable[str] = (),
    theme: str = "light",
    positions: Positions | None = None,
    depth: int | None = None,
    labels: Mapping[str, str] | None = None,
    symbols: Mapping[str, str] | None = None,
    adaptation_arrow: bool = False,
) -> Figure: ...


@overload
def draw(
    diagram: Diagram,
    path: PathLike,
    *,
    ax: None = None,
    equations: bool = False,
    sizes: bool = False,
    highlight: str | Iterable[str] = (),
    theme: str = "light",
    positions: Positions | None = None,
    depth: int | None = None,
    labels: Mapping[str, str] | None = None,
    symbols: Mapping[str, str] | None = None,
    adaptation_arrow: bool = False,
) -> None: ...
def draw(
    diagram: Diagram,
    path: PathLike | None = None,
    *,
    ax: Axes | None = None,
    equations: bool = False,
    sizes: bool = False,
    highlight: str | Iterable[str] = (),
    theme: str = "light",
    positions: Positions | None = None,
    depth: int | None = None,
    labels: Mapping[str, str] | None = None,
    symbols: Mapping[str, str] | None = None,
    adaptation_arrow: bool = False,
) -> Figure | None:
    """Draw a diagram, finished or not. With no path, return a matplotlib figure.

    Args:
        diagram: The diagram, of up to 250 blocks and 600 wires.
        path: The file: .svg, .png, .pdf, .tex (TikZ), .dot, .mmd (Mermaid) or .md (see `describe`).
        ax: Axes to draw on instead.
        equations: Print each block's equation in its box.
        sizes: Print each signal's size on its wire.
        highlight: The names or paths of blocks to colour.
        theme: "light" or "dark".
        positions: A (column, row) by a block's name or path. The forward path is row 0 and starts in
            column 0; rows count downwards.
        depth: How many levels of subsystems to open as frames: 0 for none, all by default.
        labels: Text to show for a block, or on the wire of an output: {"plant.x": "pitch rate"}.
        symbols: TeX for the wire of an output, which the equations then use too: {"plant.x": "q"}.
        adaptation_arrow: Draw the estimates as a slanted arrow through the controller.
    """
    options = Style(
        equations=equations,
        sizes=sizes,
        highlight=highlight,
        theme=theme,
        positions=positions,
        depth=depth,
        labels=labels,
        symbols=symbols,
        adaptation_arrow=adaptation_arrow,
    )
    if path is None:
        return _draw_on_axes(Picture(diagram, **options), ax)
    if ax is not None:
        raise TypeError("draw takes a path or ax=, found both")
    suffix = Path(path).suffix.lower()
    if suffix == ".md":
        describe(diagram, path, **options)
    elif suffix in WRITERS:
        write_bytes(path, Picture(diagram, **options).render(suffix))
    else:
        raise ValueError(
            f"can't draw to {path}: expected the suffix {', '.join(WRITERS)} or .md, found {suffix!r}"
        )
    return None


def _draw_on_axes(picture: Picture, axes: Axes | None) -> Figure:
    """Paint a picture on the given axes, or else on a new figure, and return the figure."""
    scene = picture.scene()
    if axes is None:
        size = (_SCREEN_ZOOM * scene.width / 72, _SCREEN_ZOOM * scene.height / 72)
        axes = new_figure(*size, facecolor=f"#{picture.theme.paper}").add_axes((0, 0, 1, 1))
    paint(scene, picture.theme, axes)
    return figure_of(axes)


def _notebook_svg(diagram: Diagram) -> str | None:
    """Return the SVG that Jupyter shows for a diagram, or None if the diagram is empty or too large.

    A diagram that is too large with its subsystems open is drawn with them closed.
    """
    depth = None if drawable(diagram) else 0
    if not drawable(diagram, depth):
        return None  # Jupyter then shows the text
    picture = Picture(diagram, depth=depth)
    return svg(picture.scene(), picture.theme, _SCREEN_ZOOM)


# The drawing code imports diagram.py, so defining this method there would make an import cycle.
Diagram._repr_svg_ = _notebook_svg  # type: ignore[attr-defined]
