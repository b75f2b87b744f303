"""The geometry of a finished picture, which the layout makes and the writers draw.

Lengths are in points. The origin is the top left corner, so y grows downwards.
"""

from dataclasses import dataclass, field
from math import hypot
from typing import Literal, NamedTuple

from hotloop.blocks.core.names import suggestion

from .graph import RIGHT, Direction, Form
from .text import Text

XY = tuple[float, float]
BOX_LINE, WIRE_LINE, FRAME_LINE = 0.9, 0.7, 0.6
DASH, DASH_GAP = 3.0, 2.0
ARROW_LENGTH, ARROW_WIDTH = 6.0, 4.2
DOT_RADIUS, OPEN_RADIUS = 1.6, 1.9
_SECOND_OUTLINE = 2.2  # the gap between the two outlines of a closed subsystem
_TAG_POINT = 4.0  # the length of a tag's pointed end


class Theme(NamedTuple):
    """The colours of a picture, each as six hexadecimal digits."""

    paper: str
    ink: str
    fill: str
    highlight: str
    warning: str
    frame: str
    frame_highlight: str


_THEMES = {
    "light": Theme("FFFFFF", "16181D", "F2F4F8", "FFE2A0", "C62828", "697180", "FFF6DE"),
    "dark": Theme("0D1117", "E6EDF3", "1F2630", "6B4E0C", "FF7B72", "8B949E", "2B2310"),
}


def theme_named(name: str) -> Theme:
    """Return the theme called "light" or "dark"."""
    if name not in _THEMES:
        raise ValueError(f"there is no theme {name!r}; {suggestion(name, _THEMES)}")
    return _THEMES[name]


class Shape(NamedTuple):
    """The outline of a block, of a frame or of a tag. A tag's name is that of its signal."""

    name: str
    centre: XY
    half: XY  # half of the width, and half of the height
    form: Form | Literal["frame", "tag"]
    highlighted: bool
    facing: Direction = RIGHT

    @property
    def circle(self) -> bool:
        """True for a summing junction."""
        return self.form == "circle"

    @property
    def line_width(self) -> float:
        """The width of the outline's stroke."""
        return {"frame": FRAME_LINE, "tag": WIRE_LINE, "subsystem": WIRE_LINE}.get(self.form, BOX_LINE)

    def outlines(self) -> list[list[XY]]:
        """Return the corners of each polygon to draw. A circle has none, and a closed subsystem has two."""
        (x, y), (dx, dy) = self.centre, self.facing
        long, broad = self.half if dx else self.half[::-1]

        def polygon(*half: XY) -> list[XY]:
            """Return a symmetric polygon from its corners on one side, given as (forwards, sideways)."""
            corners = [*half, *((a, -b) for a, b in reversed(half) if b)]
            return [(x + a * dx + b * dy, y + a * dy + b * dx) for a, b in corners]

        if self.form == "triangle":
            return [polygon((-long, broad), (long, 0))]
        if self.form == "tag":
            return [polygon((-long, broad), (long - _TAG_POINT, broad), (long, 0))]
        insets = {"circle": [], "subsystem": [0, _SECOND_OUTLINE]}.get(self.form, [0])
        return [polygon((inset - long, broad - inset), (long - inset, broad - inset)) for inset in insets]

    def fill(self, theme: Theme) -> str:
        """Return the colour that fills the shape."""
        if self.highlighted:
            return theme.frame_highlight if self.form == "frame" else theme.highlight
        return {"bar": theme.ink, "tag": theme.paper, "frame": theme.paper}.get(self.form, theme.fill)


class Wire(NamedTuple):
    """A line that ends in an arrowhead. It starts at a block, a tag, or a junction dot of its signal."""

    source: str
    target: str  # empty for an output that feeds nothing
    points: list[XY]
    from_tag: bool = False

    def arrowhead(self) -> list[XY]:
        """Return the arrowhead's tip, and then its two other corners."""
        (x0, y0), (x, y) = self.points[-2:]
        length = hypot(x - x0, y - y0)
        dx, dy = (x - x0) / length, (y - y0) / length
        back_x, back_y = x - ARROW_LENGTH * dx, y - ARROW_LENGTH * dy
        return [
            (x, y),
            *((back_x + side * dy, back_y - side * dx) for side in (ARROW_WIDTH / 2, -ARROW_WIDTH / 2)),
        ]

    def shaft(self) -> list[XY]:
        """Return the points of the line. It stops inside the arrowhead, so that it doesn't blunt the tip."""
        tip, (x1, y1), (x2, y2) = self.arrowhead()
        return [*self.points[:-1], ((tip[0] + 2 * x1 + 2 * x2) / 5, (tip[1] + 2 * y1 + 2 * y2) / 5)]


class OpenInput(NamedTuple):
    """An unwired input, which is drawn as a short line from a ring to the edge of the block."""

    target: str
    ring: XY
    edge: XY


class Label(NamedTuple):
    """Text, centred on x with its baseline at y. It belongs to a block or frame, or else to a signal."""

    text: Text
    at: XY
    block: str = ""
    signal: str = ""
    inside: bool = False  # whether it lies within its block's outline, or within a tag
    warning: bool = False  # whether it has the warning colour


@dataclass
class Scene:
    """Everything in a picture."""

    width: float
    height: float
    shapes: list[Shape] = field(default_factory=list)
    wires: list[Wire] = field(default_factory=list)
    dots: dict[XY, str] = field(default_factory=dict)  # each junction, with the name of its signal
    open_inputs: list[OpenInput] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    frames: list[Shape] = field(default_factory=list)  # an outer frame comes before those inside it
    tags: list[Shape] = field(default_factory=list)

    def add(self, part: "Scene", at: XY) -> None:
        """Add the scene of one block to this one, with its origin moved to the point `at`."""

        def moved(point: XY) -> XY:
            return at[0] + point[0], at[1] + point[1]

        self.shapes += [shape._replace(centre=moved(shape.centre)) for shape in part.shapes]
        self.tags += [tag._replace(centre=moved(tag.centre)) for tag in part.tags]
        self.wires += [wire._replace(points=list(map(moved, wire.points))) for wire in part.wires]
        self.open_inputs += [
            OpenInput(name, moved(ring), moved(edge)) for name, ring, edge in part.open_inputs
        ]
        self.labels += [label._replace(at=moved(label.at)) for label in part.labels]


def number(value: float) -> str:
    """Return a coordinate as text, with at most two decimals and no trailing zeros."""
    return f"{value:z.2f}".rstrip("0").rstrip(".")
