"""The outlines of text and TeX, the same whatever matplotlib's settings and on any thread.

matplotlib's own typesetting reads `rcParams`, and all threads share its parser. Changing the settings for a
moment would change them for every thread, so a second copy of the typesetter sees the defaults.
"""

import importlib.util
import io
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path as FilePath
from types import SimpleNamespace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.font_manager import FontEntry, FontProperties, fontManager
from matplotlib.ft2font import FT2Font, LoadFlags
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

EM = 100.0  # the size of the type, in the units of an outline
_DPI = 72
# Both ship with matplotlib. STIX has the widths of Times, which the SVG and TeX writers ask for.
_FAMILY, _FALLBACK = "STIXGeneral", "DejaVu Sans"
_MISSING = "\N{WHITE LARGE SQUARE}"
_lock = threading.RLock()  # the fonts and the parser have state


def missing_characters(text: str) -> str:
    """Those that our fonts can't draw."""
    with _lock:
        fonts = [_font(_find(family)) for family in (_FAMILY, _FALLBACK)]
        return "".join(char for char in text if not any(font.get_char_index(ord(char)) for font in fonts))


def text_outline(text: str) -> Path:
    """Text as typed, with a box for each character that our fonts lack."""
    drawable = text.translate({ord(char): _MISSING for char in missing_characters(text)})
    with _lock:
        places, shapes, _ = text_to_path.get_glyphs_with_font(_text_font(), drawable)
    return _joined([(shapes[glyph][0] + (x, y), shapes[glyph][1]) for glyph, x, y, _ in places])


def tex_outline(tex: str) -> Path:
    """A formula without its $ signs. `ValueError` if matplotlib can't set it."""
    parts = []
    with _lock:
        mathtext, parser = _typesetter()
        fonts = mathtext.StixFonts(_FAMILY, LoadFlags.NO_HINTING)
        formula = mathtext.ship(parser.parse(f"${tex}$", fonts, EM, _DPI)).to_vector()
        for font, size, character, *_, x, y in formula.glyphs:
            font.set_size(EM, _DPI)
            font.load_char(character, flags=LoadFlags.NO_HINTING)
            vertices, codes = font.get_path()
            parts.append((vertices * (size / EM) + (x, y), codes))
    for x, y, width, height in formula.rects:
        corners = [(x, y), (x, y + height), (x + width, y + height), (x + width, y), (x, y), (0, 0)]
        parts.append((corners, [Path.MOVETO, *[Path.LINETO] * 4, Path.CLOSEPOLY]))
    return _joined(parts)


def _joined(parts: list[tuple[Any, Any]]) -> Path:
    inked = [(vertices, codes) for vertices, codes in parts if len(codes)]
    if not inked:
        return Path(np.empty((0, 2)))
    vertices, codes = zip(*inked, strict=True)
    return Path(np.concatenate(vertices), np.concatenate(codes))


@cache
def _typesetter() -> tuple[Any, Any]:
    spec: Any = importlib.util.find_spec("matplotlib._mathtext")
    mathtext = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(mathtext)
    defaults = SimpleNamespace(rcParams=matplotlib.rcParamsDefault)
    vars(mathtext).update(mpl=defaults, findfont=_find, get_font=_font)
    parser = mathtext.Parser()
    # Only the recursive rules need pyparsing's memory of matches. For the rest it takes a third of the time.
    with suppress(AttributeError):  # a version without these names is only slower
        for rule in parser._math_expression.visit_all():
            if not isinstance(rule, mathtext.Forward):
                rule._parse = rule._parseNoCache
    return mathtext, parser


@cache
def _find(pattern: str) -> str:
    """The file of one of matplotlib's own fonts, such as "STIXGeneral:italic"."""
    wanted = FontProperties(style="normal", variant="normal", weight="normal", stretch="normal", size=EM)
    wanted.set_fontconfig_pattern(pattern)

    def mismatch(font: FontEntry) -> float:
        style = fontManager.score_style(wanted.get_style(), font.style)
        return style + fontManager.score_weight(wanted.get_weight(), font.weight)

    family = [font for font in fontManager.ttflist if font.name in wanted.get_family()]
    shipped = [font for font in family if FilePath(font.fname).is_relative_to(matplotlib.get_data_path())]
    return min(shipped or family, key=mismatch).fname  # a Linux distribution may ship them apart


@cache
def _font(file: str) -> FT2Font:
    return _open(file)


@cache
def _text_font() -> FT2Font:
    font = _open(_find(_FAMILY), _fallback_list=[_open(_find(_FALLBACK))])
    font.set_size(EM, _DPI)
    return font


def _open(file: str, **options: Any) -> FT2Font:
    # From memory, since a forked process would share an open file's position with its parent.
    return FT2Font(io.BytesIO(FilePath(file).read_bytes()), **options)
