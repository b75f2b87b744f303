"""Measure and outline the text in a picture, and convert TeX to plain text."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from ..support.escapes import GREEK
from .typesetting import EM, missing_characters, tex_outline, text_outline

SIZE = 10.0  # the font size, in points

_UNICODE = (
    {name: letter for letter, name in GREEK.items()}
    | {name.capitalize(): letter.upper() for letter, name in GREEK.items()}
    | {"varepsilon": "ε", "varphi": "φ", "times": "×", "pm": "±", "leq": "≤", "geq": "≥", "nabla": "∇"}
    | {"in": "∈", "cdot": "·", "quad": " ", "mathrm": "", "left": "", "right": "", "leftarrow": "←"}
    | {"sim": "~", "mathcal": "", "ell": "ℓ", "circ": "∘", "ldots": "…"}
    | dict.fromkeys(["mathbf", "mathit", "mathsf", "mathbb", "boldsymbol", "text", "operatorname"], "")
)
_ACCENTS = {"bar": "\u0304", "hat": "\u0302", "tilde": "\u0303", "dot": "\u0307", "ddot": "\u0308"}


class Text(NamedTuple):
    """One line of plain text, or one formula."""

    content: str
    maths: bool = False  # whether the content is TeX
    words: str = ""  # plain text that is shown before the TeX


class Extent(NamedTuple):
    """The room that text takes: its width, and how far it reaches above and below its baseline."""

    width: float
    ascent: float
    descent: float


@lru_cache(maxsize=4096)
def outline(text: Text) -> Path:
    """Return the outline of a text in points. It is centred on x = 0, with the baseline at y = 0 and y up."""
    glyphs = tex_outline(_tighten_subscripts(text.content)) if text.maths else text_outline(text.content)
    if text.words.strip():
        words = text_outline(text.words)
        after = Affine2D().translate(np.asarray(words.vertices)[:, 0].max() + EM / 3, 0)
        glyphs = Path.make_compound_path(words, glyphs.transformed(after))
    points = np.asarray(glyphs.vertices) * (SIZE / EM)
    if len(points):
        drawn = points[np.asarray(glyphs.codes) != Path.CLOSEPOLY, 0]
        points[:, 0] -= (drawn.min() + drawn.max()) / 2
    return Path(points, glyphs.codes)


def _tighten_subscripts(tex: str) -> str:
    """Return TeX with braces around the commas and signs in subscripts.

    Without the braces, matplotlib puts space around them, which TeX itself doesn't.
    """
    return re.sub(r"_\{[^{}]*\}", lambda found: re.sub(r"(?<!\\)[-+,]", r"{\g<0>}", found[0]), tex)


@lru_cache(maxsize=4096)
def extent(text: Text) -> Extent:
    """Return the width, ascent and descent of a text. Short letters still get a full line's height."""
    path = outline(text)
    x, y = np.asarray(path.vertices)[np.asarray(path.codes) != Path.CLOSEPOLY].reshape(-1, 2).T
    width = 2 * float(x.max(initial=0))
    if not text.maths:  # an SVG viewer draws East Asian characters in its own font, each a full square
        width = max(width, SIZE * sum(unicodedata.east_asian_width(c) in "WF" for c in text.content))
    return Extent(width, float(y.max(initial=0.7 * SIZE)), -float(y.min(initial=-0.22 * SIZE)))


def height(text: Text) -> float:
    """Return the distance from the top of a line of text to its bottom."""
    return extent(text).ascent + extent(text).descent


def align_equations(lines: Sequence[Text]) -> tuple[list[float], float]:
    """Return a horizontal shift for each line, and the width of all the lines together.

    The shifts move centred lines so that their equals signs line up. A line without such a sign stays
    centred.
    """
    widths = [extent(line).width for line in lines]
    before = {i: width for i, width in enumerate(map(_left_side_width, lines)) if width}
    left = max(before.values(), default=0)
    right = max((widths[i] - width for i, width in before.items()), default=0)
    shifts = [(left - right + widths[i]) / 2 - before[i] if i in before else 0 for i in range(len(lines))]
    return shifts, max([left + right, *widths])


def _left_side_width(line: Text) -> float:
    """Return the width of an equation up to the end of its first =, ← or ~.

    Return 0 if it has no such sign, if the sign is inside braces, or if the width is `5 * SIZE` or more.
    """
    sign = re.search(r"=|\\leftarrow\b|\\sim\b", line.content) if line.maths else None
    try:
        width = extent(Text(line.content[: sign.end()], maths=True)).width if sign else 0
    except ValueError:  # the sign is inside braces, so the part before it isn't valid TeX
        return 0
    return width if width < 5 * SIZE else 0


def has_glyphs(text: Text) -> bool:
    """Return True if our fonts have every character of a plain text, or of a formula's `words`."""
    return not missing_characters(text.words if text.maths else text.content)


def checked_tex(tex: str, what: str) -> str:
    r"""Return `tex` unchanged, or raise `ValueError` if matplotlib can't set it.

    `what` is the subject of the error message, such as "formula". The check also keeps commands such as
    `\input`, which do more than typeset, out of the TikZ files.
    """
    try:
        if re.search(r"[$\n]|\^\^", tex):
            raise ValueError(tex)
        outline(Text(tex, maths=True))
    except ValueError:
        raise ValueError(
            f"{what} must be TeX that matplotlib can set, without $ signs, found {tex!r}"
        ) from None
    return tex


def plain(text: Text) -> str:
    r"""Return a text with its TeX converted to Unicode, for formats that can't show mathematics.

    For example, `\Theta_{k+1}` becomes `Θ[k+1]`.
    """
    if not text.maths:
        return text.content
    if text.words:
        return f"{text.words} {plain(text._replace(words=''))}"
    group = r"\{((?:[^{}]|\{[^{}]*\})*)\}"
    tex = re.sub(rf"\\d?frac{group}{group}", lambda m: f"{_bracketed(m[1])}/{_bracketed(m[2])}", text.content)
    # An accent keeps a space after its name, so that the next command's letters don't join it.
    tex = re.sub(
        r"\\([A-Za-z]+)", lambda m: m[0] + " " if m[1] in _ACCENTS else _UNICODE.get(m[1], m[1]), tex
    )
    tex = re.sub(rf"\\({'|'.join(_ACCENTS)}) +(\{{*)(.)", lambda m: m[2] + m[3] + _ACCENTS[m[1]], tex)
    # The step moves from the subscript into brackets: x_{m,k} becomes x_m[k], and x_k becomes x[k].
    tex = re.sub(r"_(?:\{([\w,]+),)(k[^}]*)\}", r"_\1[\2]", tex)
    tex = re.sub(r"_(?:\{(k[^}]*)\}|(k)\b)", lambda m: f"[{m[1] or m[2]}]", tex)
    return (
        re.sub(r"\\[, ;]", " ", tex.replace(r"\!", ""))
        .replace(r"\|", "‖")
        .translate(str.maketrans("", "", "{}\\"))
    )


def _bracketed(tex: str) -> str:
    """Return a numerator or a denominator, in parentheses if it has a sign or a space in it."""
    return f"({tex})" if re.search(r"[-+ ]", tex) else tex
