"""Write a scene as TikZ, with named styles that the user can edit."""

from ...support.escapes import for_tex, formula_for_tex
from ..scene import (
    ARROW_LENGTH,
    ARROW_WIDTH,
    BOX_LINE,
    DASH,
    DASH_GAP,
    DOT_RADIUS,
    FRAME_LINE,
    OPEN_RADIUS,
    WIRE_LINE,
    XY,
    Scene,
    Shape,
    Theme,
    number,
)
from ..text import Text

_PREAMBLE = r"""% Compile this file as it is, or \input it, with this in your preamble:
%   \usepackage{standalone, tikz, amsmath} \usetikzlibrary{arrows.meta}
\documentclass[tikz]{standalone}
\usepackage[T1]{fontenc}
\usepackage{amsmath, mathptmx}
\usetikzlibrary{arrows.meta}
\begin{document}"""
_STYLES = rf"""\begin{{tikzpicture}}[x=1bp, y=-1bp, inner sep=0, color=hlink,
  font=\fontsize{{10}}{{12}}\selectfont,
  block/.style={{draw, line width={BOX_LINE}bp, fill=hlfill}},
  subsystem/.style={{block, line width={WIRE_LINE}bp}},
  bar/.style={{block, fill=hlink}},
  tag/.style={{draw, line width={WIRE_LINE}bp, fill=hlpaper}},
  frame/.style={{draw=hlframe, line width={FRAME_LINE}bp, dash pattern=on {DASH}bp off {DASH_GAP}bp}},
  highlighted/.style={{fill=hlhighlight}},
  highlighted frame/.style={{frame, fill=hlframehighlight}},
  wire/.style={{line width={WIRE_LINE}bp, -{{Triangle[length={ARROW_LENGTH}bp, width={ARROW_WIDTH}bp]}}}},
  open/.style={{color=hlwarning, line width={WIRE_LINE}bp}},
  caption/.style={{anchor=base}}]"""


def tikz(scene: Scene, theme: Theme) -> str:
    """Return the picture as a standalone LaTeX document."""
    lines = [
        _PREAMBLE,
        *(
            rf"\definecolor{{hl{name.replace('_', '')}}}{{HTML}}{{{value}}}%"
            for name, value in theme._asdict().items()
        ),
    ]
    lines += [
        _STYLES,
        rf"\fill[hlpaper, use as bounding box] (0,0) rectangle {_at((scene.width, scene.height))};",
    ]
    for frame in scene.frames:
        lines += _polygons(frame, "highlighted frame" if frame.highlighted else "frame")
    lines.append("% Wires")  # first, since a slanted arrow passes behind its block
    lines += [rf"\draw[wire] {' -- '.join(map(_at, wire.points))};" for wire in scene.wires]
    lines += [line for tag in scene.tags for line in _polygons(tag, "tag")]
    lines += [rf"\fill {_at(dot)} circle[radius={DOT_RADIUS}bp];" for dot in scene.dots]
    for stub in scene.open_inputs:
        lines.append(rf"\draw[open] {_at(stub.ring)} -- {_at(stub.edge)};")
        lines.append(rf"\draw[open, fill=hlpaper] {_at(stub.ring)} circle[radius={OPEN_RADIUS}bp];")
    lines.append("% Blocks")
    for index, shape in enumerate(scene.shapes, 1):
        lines += _block(shape, f"b{index}")
    lines.append("% Labels")
    for label in scene.labels:
        style = "caption, open" if label.warning else "caption"
        lines.append(rf"\node[{style}] at {_at(label.at)} {{{_tex(label.text)}}};")
    return "\n".join([*lines, r"\end{tikzpicture}", r"\end{document}", ""])


def _block(shape: Shape, name: str) -> list[str]:
    """Return the lines that draw a block, including a named node that the user's own TikZ can refer to.

    A box, a bar or a circle is the node itself. A triangle or a subsystem is drawn over an invisible node.
    """
    style = {"circle": "block, circle", "subsystem": "subsystem", "bar": "bar"}.get(shape.form, "block")
    if shape.highlighted:
        style += ", highlighted"
    wide, tall = (number(2 * half) for half in shape.half)
    size = f"minimum width={wide}bp, minimum height={tall}bp"
    where = f"({name}) at {_at(shape.centre)} {{}}; % {for_tex(shape.name)}"
    if shape.form in ("triangle", "subsystem"):
        return [rf"\node[{size}] {where}", *_polygons(shape, style)]
    return [rf"\node[{style}, {size}] {where}"]


def _tex(text: Text) -> str:
    """Return the LaTeX source of a label: its plain words, if it has any, and then its text or formula."""
    content = formula_for_tex(text.content) if text.maths else for_tex(text.content)
    return f"{for_tex(text.words)} {content}" if text.words else content


def _polygons(shape: Shape, style: str) -> list[str]:
    return [rf"\path[{style}] {' -- '.join(map(_at, corners))} -- cycle;" for corners in shape.outlines()]


def _at(point: XY) -> str:
    return f"({number(point[0])},{number(point[1])})"
