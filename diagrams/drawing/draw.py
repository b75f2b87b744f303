"""Drawing a diagram to a file, a figure or a notebook."""

from collections.abc import Iterable
from pathlib import Path
from typing import overload

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..support.figures import figure_of, new_figure
from ..support.writing import PathLike, write_bytes
from ..wiring.diagram import Diagram
from .figure import paint
from .graph import drawable
from .page import describe
from .picture import WRITERS, Picture, Positions, Style
from .svg import svg

_ON_SCREEN = 1.5  # 10-point type is small on a screen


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
) -> Figure | None:
    """Draw a diagram, finished or not. With no path, return a matplotlib figure.

    Args:
        diagram: The diagram, of up to 250 blocks and 600 wires.
        path: The file: .svg, .png, .pdf, .tex (TikZ), .dot, .mmd (Mermaid) or .md (see `describe`).
        ax: Axes to draw on instead.
        equations: Print each block's equation in its box.
        sizes: Print each signal's size on its wire.
        highlight: The names of blocks to colour.
        theme: "light" or "dark".
        positions: A (column, row) by block name. The forward path is row 0 and starts in column 0;
            rows count downwards.
    """
    options = Style(equations=equations, sizes=sizes, highlight=highlight, theme=theme, positions=positions)
    if path is None:
        return _on_axes(Picture(diagram, **options), ax)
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


def _on_axes(picture: Picture, axes: Axes | None) -> Figure:
    scene = picture.scene()
    if axes is None:
        size = (_ON_SCREEN * scene.width / 72, _ON_SCREEN * scene.height / 72)
        axes = new_figure(*size, facecolor=f"#{picture.theme.paper}").add_axes((0, 0, 1, 1))
    paint(scene, picture.theme, axes)
    return figure_of(axes)


def _in_a_notebook(diagram: Diagram) -> str | None:
    if not drawable(diagram):
        return None  # Jupyter then shows the text
    picture = Picture(diagram)
    return svg(picture.scene(), picture.theme, _ON_SCREEN)


# Set from here, so that diagram.py doesn't import the drawing code that imports it.
Diagram._repr_svg_ = _in_a_notebook  # type: ignore[attr-defined]
