"""Names and symbols: their outlines, their sizes, and a plain-text form of TeX."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path

from .typesetting import EM, missing_characters, tex_outline, text_outline

SIZE = 10.0  # points

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
GREEK = {chr(ord("α") + index): name for index, name in enumerate(_GREEK_NAMES.split())}
_UNICODE = (
    {name: letter for letter, name in GREEK.items()}
    | {name.capitalize(): letter.upper() for letter, name in GREEK.items()}
    | {"varepsilon": "ε", "varphi": "φ", "times": "×", "pm": "±", "leq": "≤", "geq": "≥", "nabla": "∇"}
    | {"in": "∈", "cdot": "·", "quad": " ", "mathrm": "", "left": "", "right": "", "leftarrow": "←"}
)
_ACCENTS = {"bar": "\u0304", "hat": "\u0302", "tilde": "\u0303", "dot": "\u0307"}


class Text(NamedTuple):
    """A name as typed, or TeX."""

    content: str
    maths: bool = False


class Extent(NamedTuple):
    """The room that text takes: its width, and how far it reaches above and below its baseline."""

    width: float
    ascent: float
    descent: float


@lru_cache(maxsize=4096)
def outline(text: Text) -> Path:
    """The glyphs in points, centred on x = 0 with the baseline at y = 0."""
    glyphs = tex_outline(text.content) if text.maths else text_outline(text.content)
    points = np.asarray(glyphs.vertices) * (SIZE / EM)
    if len(points):
        drawn = points[np.asarray(glyphs.codes) != Path.CLOSEPOLY, 0]
        points[:, 0] -= (drawn.min() + drawn.max()) / 2
    return Path(points, glyphs.codes)


@lru_cache(maxsize=4096)
def extent(text: Text) -> Extent:
    """How much room text needs."""
    path = outline(text)
    x, y = np.asarray(path.vertices)[np.asarray(path.codes) != Path.CLOSEPOLY].reshape(-1, 2).T
    width = 2 * float(x.max(initial=0))
    if not text.maths:  # a viewer has fonts for scripts that ours lack, and those letters are square
        width = max(width, SIZE * sum(unicodedata.east_asian_width(c) in "WF" for c in text.content))
    return Extent(width, float(y.max(initial=0.7 * SIZE)), -float(y.min(initial=-0.22 * SIZE)))


def has_glyphs(text: Text) -> bool:
    """Whether our fonts can draw all of a text."""
    return text.maths or not missing_characters(text.content)


def checked_tex(tex: str, what: str) -> str:
    """TeX that matplotlib can set, which also rules out commands that do more than typeset."""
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
    """Text without TeX, for formats that have no maths."""
    if not text.maths:
        return text.content
    tex = re.sub(
        r"\\([A-Za-z]+)", lambda m: m[0] if m[1] in _ACCENTS else _UNICODE.get(m[1], m[1]), text.content
    )
    tex = re.sub(r"\\([a-z]+)\{(.)\}", lambda m: m[2] + _ACCENTS[m[1]], tex)
    tex = re.sub(r"_(?:\{(\w+),)(k[^}]*)\}", r"_\1[\2]", tex)
    tex = re.sub(r"_(?:\{(k[^}]*)\}|(k)\b)", lambda m: f"[{m[1] or m[2]}]", tex)
    return re.sub(r"\\[, ;]", " ", tex).replace(r"\|", "‖").translate(str.maketrans("", "", "{}\\"))
