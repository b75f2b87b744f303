"""A finished picture, in points from the top left corner. Every geometric writer draws this."""

from dataclasses import dataclass, field
from typing import NamedTuple

from hotloop.blocks.core.names import suggestion

from .text import Text

XY = tuple[float, float]
BOX_LINE, WIRE_LINE = 0.9, 0.7
ARROW_LENGTH, ARROW_WIDTH = 6.0, 4.2
DOT_RADIUS, OPEN_RADIUS = 1.6, 1.9


class Theme(NamedTuple):
    """Colours, as six hexadecimal digits."""

    paper: str
    ink: str
    fill: str
    highlight: str
    warning: str


_THEMES = {
    "light": Theme("FFFFFF", "16181D", "F2F4F8", "FFE2A0", "C62828"),
    "dark": Theme("0D1117", "E6EDF3", "1F2630", "6B4E0C", "FF7B72"),
}


def theme_named(name: str) -> Theme:
    """The light or the dark theme."""
    if name not in _THEMES:
        raise ValueError(f"there is no theme {name!r}; {suggestion(name, _THEMES)}")
    return _THEMES[name]


class Shape(NamedTuple):
    """A block's box or summing circle."""

    name: str
    centre: XY
    half: XY
    circle: bool
    highlighted: bool


class Wire(NamedTuple):
    """A line that ends in an arrowhead. It starts at a block, or at a dot on the same signal."""

    source: str
    target: str  # empty for an output that feeds nothing
    points: list[XY]

    def arrowhead(self) -> list[XY]:
        """The tip, then the two corners."""
        (x0, y0), (x, y) = self.points[-2:]
        dx, dy = (x > x0) - (x < x0), (y > y0) - (y < y0)
        back_x, back_y = x - ARROW_LENGTH * dx, y - ARROW_LENGTH * dy
        return [
            (x, y),
            *((back_x + side * dy, back_y + side * dx) for side in (ARROW_WIDTH / 2, -ARROW_WIDTH / 2)),
        ]

    def shaft(self) -> list[XY]:
        """The line, stopped inside the arrowhead so that it doesn't blunt the tip."""
        tip, (x1, y1), (x2, y2) = self.arrowhead()
        return [*self.points[:-1], ((tip[0] + 2 * x1 + 2 * x2) / 5, (tip[1] + 2 * y1 + 2 * y2) / 5)]


class OpenInput(NamedTuple):
    """A stub from a ring to the block."""

    target: str
    ring: XY
    edge: XY


class Label(NamedTuple):
    """Text, centred on x with its baseline at y. `inside` names the block whose box holds it."""

    text: Text
    at: XY
    inside: str = ""
    warning: bool = False


@dataclass
class Scene:
    """Everything in a picture."""

    width: float
    height: float
    shapes: list[Shape] = field(default_factory=list)
    wires: list[Wire] = field(default_factory=list)
    dots: list[XY] = field(default_factory=list)
    open_inputs: list[OpenInput] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)


def number(value: float) -> str:
    """A coordinate for a text format."""
    return f"{value:z.2f}".rstrip("0").rstrip(".")
