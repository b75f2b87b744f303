"""A finished picture, in points from the top left corner. Every geometric writer draws this."""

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
_SECOND_OUTLINE = 2.2  # within a closed subsystem's first
_TAG_POINT = 4.0


class Theme(NamedTuple):
    """Colours, as six hexadecimal digits."""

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
    """The light or the dark theme."""
    if name not in _THEMES:
        raise ValueError(f"there is no theme {name!r}; {suggestion(name, _THEMES)}")
    return _THEMES[name]


class Shape(NamedTuple):
    """A block's symbol, a frame, or a connector's tag, which has its signal's name."""

    name: str
    centre: XY
    half: XY
    form: Form | Literal["frame", "tag"]
    highlighted: bool
    facing: Direction = RIGHT

    @property
    def circle(self) -> bool:
        """Whether it is a summing circle."""
        return self.form == "circle"

    @property
    def line_width(self) -> float:
        """Of its outlines."""
        return {"frame": FRAME_LINE, "tag": WIRE_LINE, "subsystem": WIRE_LINE}.get(self.form, BOX_LINE)

    def outlines(self) -> list[list[XY]]:
        """The corners of each polygon in it. A circle has none."""
        (x, y), (dx, dy) = self.centre, self.facing
        long, broad = self.half if dx else self.half[::-1]

        def polygon(*half: XY) -> list[XY]:
            """From the corners on one side of its axis, as (forwards, sideways)."""
            corners = [*half, *((a, -b) for a, b in reversed(half) if b)]
            return [(x + a * dx + b * dy, y + a * dy + b * dx) for a, b in corners]

        if self.form == "triangle":
            return [polygon((-long, broad), (long, 0))]
        if self.form == "tag":
            return [polygon((-long, broad), (long - _TAG_POINT, broad), (long, 0))]
        insets = {"circle": [], "subsystem": [0, _SECOND_OUTLINE]}.get(self.form, [0])
        return [polygon((inset - long, broad - inset), (long - inset, broad - inset)) for inset in insets]

    def fill(self, theme: Theme) -> str:
        """Its colour."""
        if self.highlighted:
            return theme.frame_highlight if self.form == "frame" else theme.highlight
        return {"bar": theme.ink, "tag": theme.paper, "frame": theme.paper}.get(self.form, theme.fill)


class Wire(NamedTuple):
    """A line that ends in an arrowhead. It starts at a block, at a tag, or at a dot on the same signal."""

    source: str
    target: str  # empty for an output that feeds nothing
    points: list[XY]
    from_tag: bool = False

    def arrowhead(self) -> list[XY]:
        """The tip, then the two corners."""
        (x0, y0), (x, y) = self.points[-2:]
        length = hypot(x - x0, y - y0)
        dx, dy = (x - x0) / length, (y - y0) / length
        back_x, back_y = x - ARROW_LENGTH * dx, y - ARROW_LENGTH * dy
        return [
            (x, y),
            *((back_x + side * dy, back_y - side * dx) for side in (ARROW_WIDTH / 2, -ARROW_WIDTH / 2)),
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
    """Text, centred on x with its baseline at y. It belongs to a block or frame, or else to a signal."""

    text: Text
    at: XY
    block: str = ""
    signal: str = ""
    inside: bool = False  # its block's outline, or a tag
    warning: bool = False


@dataclass
class Scene:
    """Everything in a picture."""

    width: float
    height: float
    shapes: list[Shape] = field(default_factory=list)
    wires: list[Wire] = field(default_factory=list)
    dots: dict[XY, str] = field(default_factory=dict)  # each with its signal
    open_inputs: list[OpenInput] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    frames: list[Shape] = field(default_factory=list)  # each before those in it
    tags: list[Shape] = field(default_factory=list)

    def add(self, part: "Scene", at: XY) -> None:
        """Take in a block's own scene, with its origin at a point."""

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
    """A coordinate for a text format."""
    return f"{value:z.2f}".rstrip("0").rstrip(".")
