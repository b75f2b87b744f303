"""TikZ, with the geometry of the other pictures and named styles to edit."""

import re
import unicodedata

from .scene import (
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
from .text import GREEK, Text

_SPECIAL = {char: "\\" + char for char in "_$%&#{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\textquotedbl{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "-": "-{}",  # no ligatures
    ",": ",{}",
}
_LATIN_LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_MATHS = (
    {letter: "\\" + name for letter, name in GREEK.items()}
    | {letter.upper(): "\\" + name.capitalize() for letter, name in GREEK.items()}
    | {letter: rf"\mathrm{{{latin}}}" for letter, latin in _LATIN_LOOKALIKES.items()}
    | {"ε": r"\varepsilon", "φ": r"\varphi", "ϕ": r"\phi", "ϵ": r"\epsilon", "ϑ": r"\vartheta", "−": "-"}
    | {"∫": r"\smallint", "∑": r"\Sigma", "∞": r"\infty", "≤": r"\leq", "≥": r"\geq", "‖": r"\|", "′": "'"}
    | {"∂": r"\partial", "∇": r"\nabla", "≈": r"\approx", "≠": r"\neq", "⁺": "^+", "⁻": "^-"}
    | {chr(ord("₀") + digit): f"_{digit}" for digit in range(10)}
)
_MATHS_ACCENTS = {
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0304": "bar",
    "\u0307": "dot",
    "\u0308": "ddot",
}

_PREAMBLE = r"""% Compile this file as it is, or load the standalone package and \input it.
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
    """The picture as a standalone LaTeX document."""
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
        lines.append(rf"\node[{style}] at {_at(label.at)} {{{_text(label.text)}}};")
    return "\n".join([*lines, r"\end{tikzpicture}", r"\end{document}", ""])


def _block(shape: Shape, name: str) -> list[str]:
    """A node to refer to, which draws itself if it is a plain box or a circle."""
    style = {"circle": "block, circle", "subsystem": "subsystem", "bar": "bar"}.get(shape.form, "block")
    if shape.highlighted:
        style += ", highlighted"
    wide, tall = (number(2 * half) for half in shape.half)
    size = f"minimum width={wide}bp, minimum height={tall}bp"
    where = f"({name}) at {_at(shape.centre)} {{}}; % {_text(Text(shape.name))}"
    if shape.form in ("triangle", "subsystem"):
        return [rf"\node[{size}] {where}", *_polygons(shape, style)]
    return [rf"\node[{style}, {size}] {where}"]


def _polygons(shape: Shape, style: str) -> list[str]:
    return [rf"\path[{style}] {' -- '.join(map(_at, corners))} -- cycle;" for corners in shape.outlines()]


def _at(point: XY) -> str:
    return f"({number(point[0])},{number(point[1])})"


def _text(text: Text) -> str:
    if text.words:
        return f"{_text(Text(text.words))} {_text(text._replace(words=''))}"
    if text.maths:
        tex = re.sub(r"(?<!\\)([%#&])", r"\\\1", text.content)
        return "$" + "".join(f"{{{_MATHS[char]}}}" if char in _MATHS else char for char in tex) + "$"
    letters = re.findall(r".[\u0300-\u036f]*", unicodedata.normalize("NFC", text.content))
    return re.sub(r"(?<= ) ", r"\\ ", "".join(map(_letter, letters)))  # TeX would merge spaces


def _letter(letter: str) -> str:
    """One character with its accents. pdflatex knows accented Latin letters, but Greek only as maths."""
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if letter in _MATHS:
        return f"${_MATHS[letter]}$"
    if (base in _MATHS or len(letter) > 1) and all(accent in _MATHS_ACCENTS for accent in accents):
        tex = _MATHS.get(base) or rf"\mbox{{{_SPECIAL.get(base, base)}}}"
        for accent in accents:
            tex = rf"\{_MATHS_ACCENTS[accent]}{{{tex}}}"
        return f"${tex}$"
    return "".join(_SPECIAL.get(char, char) for char in letter)
