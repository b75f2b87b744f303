"""Write a scene as SVG.

Text is drawn as outlines, because the viewer's fonts might not fit the boxes. An invisible copy of the text
lies under each outline, so that it can be searched and selected.

The elements of a block or a frame are in a group whose `data-block` attribute is its path. The elements of a
signal are in a group whose `data-signal` attribute is its name.
"""

from collections import defaultdict
from functools import lru_cache
from xml.sax.saxutils import escape, quoteattr

from matplotlib.path import Path

from ...network import owner_of
from ..scene import DASH, DASH_GAP, DOT_RADIUS, OPEN_RADIUS, WIRE_LINE, XY, Label, Scene, Shape, Theme, number
from ..text import SIZE, Text, has_glyphs, outline, plain

_FONTS = "'Times New Roman', Times, STIXGeneral, 'Liberation Serif', 'Nimbus Roman', serif"
_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}


def svg(scene: Scene, theme: Theme, zoom: float = 1.0) -> str:
    """Return the picture as an SVG document. `zoom` scales its displayed size, and not its coordinates."""
    width, height = number(scene.width), number(scene.height)
    size = f'width="{number(zoom * scene.width)}pt" height="{number(zoom * scene.height)}pt"'
    frames = {frame.name: _shape(frame, theme) for frame in scene.frames}
    blocks = {shape.name: _shape(shape, theme) for shape in scene.shapes}
    signals: dict[str, list[str]] = defaultdict(list)
    for wire in scene.wires:
        signals[wire.source] += [
            f'<polyline points="{_points(wire.shaft())}" {_stroke(theme.ink, WIRE_LINE)} fill="none"/>',
            f'<polygon points="{_points(wire.arrowhead())}"/>',
        ]
    for dot, signal in scene.dots.items():
        signals[signal].append(f"<circle {_circle(dot, DOT_RADIUS)}/>")
    for tag in scene.tags:
        signals[tag.name] += _shape(tag, theme)[1:]  # without the tooltip
    for stub in scene.open_inputs:
        red = _stroke(theme.warning, WIRE_LINE)
        blocks[owner_of(stub.target)] += [
            f'<polyline points="{_points([stub.ring, stub.edge])}" {red} fill="none"/>',
            f'<circle {_circle(stub.ring, OPEN_RADIUS)} fill="#{theme.paper}" {red}/>',
        ]
    for label in scene.labels:
        owner = signals[label.signal] if label.signal else (blocks.get(label.block) or frames[label.block])
        owner.append(_label(label, theme))
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {width} {height}">',
        f'<rect width="{width}" height="{height}" fill="#{theme.paper}"/>',
        f'<g fill="#{theme.ink}" font-family="{_FONTS}" font-size="{number(SIZE)}" text-anchor="middle">',
    ]
    for attribute, groups in (("data-block", frames), ("data-signal", signals), ("data-block", blocks)):
        for name, elements in groups.items():
            lines += [f"<g {attribute}={quoteattr(name)}>", *elements, "</g>"]
    return "\n".join([*lines, "</g>", "</svg>", ""])


@lru_cache(maxsize=4096)
def path_data(text: Text) -> str:
    """Return the outline of a text, as the `d` attribute of an SVG path."""
    return "".join(
        "Z" if code == Path.CLOSEPOLY else _COMMANDS[code] + _points([(a, -b) for a, b in xy.reshape(-1, 2)])
        for xy, code in outline(text).iter_segments(simplify=False)
    )


def _shape(shape: Shape, theme: Theme) -> list[str]:
    """Return the elements of a shape: first a tooltip with its name, and then its outlines."""
    paint = f'fill="#{shape.fill(theme)}" '
    if shape.form == "frame":
        paint += f'{_stroke(theme.frame, shape.line_width)} stroke-dasharray="{DASH:g} {DASH_GAP:g}"'
    else:
        paint += _stroke(theme.ink, shape.line_width)
    outlines = [f'<polygon points="{_points(corners)}" {paint}/>' for corners in shape.outlines()]
    circle = f"<circle {_circle(shape.centre, shape.half[0])} {paint}/>"
    return [f"<title>{escape(shape.name)}</title>", *(outlines or [circle])]


def _stroke(colour: str, width: float) -> str:
    return f'stroke="#{colour}" stroke-width="{width}"'


def _points(points: list[XY]) -> str:
    return " ".join(f"{number(x)},{number(y)}" for x, y in points)


def _circle(centre: XY, radius: float) -> str:
    return f'cx="{number(centre[0])}" cy="{number(centre[1])}" r="{number(radius)}"'


def _label(label: Label, theme: Theme) -> str:
    """Return the elements of a label. If our fonts lack one of its characters, it is left as SVG text."""
    x, y = map(number, label.at)
    fill = f' fill="#{theme.warning}"' if label.warning else ""
    text = escape(plain(label.text))
    if not has_glyphs(label.text):
        return f'<text x="{x}" y="{y}" xml:space="preserve"{fill}>{text}</text>'
    return (
        f'<text x="{x}" y="{y}" xml:space="preserve" fill-opacity="0">{text}</text>\n'
        f'<path transform="translate({x} {y})"{fill} d="{path_data(label.text)}"/>'
    )
