"""Turn text and TeX into outlines, with the same result on any thread and whatever matplotlib's settings.

matplotlib's own typesetting reads `rcParams`, and all threads share its parser. Changing the settings for a
moment would change them for every thread. So this module loads a second copy of `matplotlib._mathtext`, and
gives that copy the default settings, its own parser and its own font objects.

That relies on private parts of matplotlib and pyparsing, which any release may change. No other module uses
them, and each use has a public fallback:

| Private part | Fallback | What the fallback loses |
|---|---|---|
| `matplotlib._mathtext` | `MathTextParser` | It reads `rcParams`, and shares its parser with other threads. |
| pyparsing's `_parseNoCache` | The parser as it comes | Some speed |
| `FT2Font(_fallback_list=)` | `font_manager.get_font` | It reads `rcParams`. |

With matplotlib's default settings, the fallbacks give the same outlines.
"""

import importlib.util
import io
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path as FilePath
from types import SimpleNamespace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.font_manager import FontEntry, FontProperties, fontManager, get_font
from matplotlib.ft2font import FT2Font, LoadFlags
from matplotlib.mathtext import MathTextParser
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

EM = 100.0  # the font size, in the units of an outline
_DPI = 72
# Both fonts ship with matplotlib. STIX has the widths of Times, which the SVG and TeX writers ask for.
_FAMILY, _SECOND_FAMILY = "STIXGeneral", "DejaVu Sans"
_MISSING = "\N{WHITE LARGE SQUARE}"
_PRIVATE_MODULE = "matplotlib._mathtext"
_TRIAL_FORMULA = r"\frac{x_k}{2}"  # which has both glyphs and a rule
_lock = threading.RLock()  # the fonts and the parser have state

Typesetter = Callable[[str], Path]  # from TeX to its outline


def missing_characters(text: str) -> str:
    """Return the characters of a text that neither of our fonts can draw."""
    with _lock:
        fonts = [_cached_font(_find_font(family)) for family in (_FAMILY, _SECOND_FAMILY)]
        return "".join(char for char in text if not any(font.get_char_index(ord(char)) for font in fonts))


def text_outline(text: str) -> Path:
    """Return the outline of plain text. A character that our fonts lack is drawn as a box."""
    drawable = text.translate({ord(char): _MISSING for char in missing_characters(text)})
    with _lock:
        font = _private_text_font() or _public_text_font()
        places, shapes, _ = text_to_path.get_glyphs_with_font(font, drawable)
    return _join_paths([(shapes[glyph][0] + (x, y), shapes[glyph][1]) for glyph, x, y, _ in places])


def tex_outline(tex: str) -> Path:
    """Return the outline of a formula without $ signs. Raise `ValueError` if matplotlib can't set it."""
    with _lock:
        typeset = _private_typesetter()
        if typeset is not None:
            try:
                return typeset(tex)
            except ValueError:
                raise  # the formula is at fault
            except Exception:
                pass  # a private part has changed that the trial formula doesn't reach
        return _typeset_publicly(tex)


@cache
def _private_typesetter() -> Typesetter | None:
    """Return a function that sets TeX with matplotlib's private module, or None if that no longer works.

    It is tried on `_TRIAL_FORMULA`, first with `fast=True` and then with `fast=False`.
    """
    for fast in (True, False):
        with suppress(Exception):  # a change to a private part may raise anything
            typeset = _load_private_typesetter(fast)
            typeset(_TRIAL_FORMULA)
            return typeset
    return None


def _load_private_typesetter(fast: bool) -> Typesetter:
    """Load a second copy of matplotlib's typesetter, and return a function that sets TeX with it.

    The copy ignores the user's `rcParams`. With `fast`, most of its parser's rules skip pyparsing's cache.
    """
    spec: Any = importlib.util.find_spec(_PRIVATE_MODULE)
    mathtext = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(mathtext)
    defaults = SimpleNamespace(rcParams=matplotlib.rcParamsDefault)
    vars(mathtext).update(mpl=defaults, findfont=_find_font, get_font=_cached_font)
    parser = mathtext.Parser()
    if fast:
        _skip_packrat_cache(mathtext, parser)

    def typeset(tex: str) -> Path:
        fonts = mathtext.StixFonts(_FAMILY, LoadFlags.NO_HINTING)
        formula = mathtext.ship(parser.parse(f"${tex}$", fonts, EM, _DPI)).to_vector()
        return _formula_outline(formula.glyphs, formula.rects)

    return typeset


def _skip_packrat_cache(mathtext: Any, parser: Any) -> None:
    """Turn off pyparsing's cache of matches for all but the recursive rules, which alone need it.

    For the other rules, keeping the cache takes a third of the parser's time.
    """
    for rule in parser._math_expression.visit_all():
        if not isinstance(rule, mathtext.Forward):
            rule._parse = rule._parseNoCache


def _typeset_publicly(tex: str) -> Path:
    """Return the outline of a formula, as matplotlib's public parser sets it."""
    properties = _font_properties(_FAMILY)
    properties.set_math_fontfamily("stix")
    formula = MathTextParser("path").parse(f"${tex}$", _DPI, properties)
    # Reading a glyph changes the state of its font, so use our own copies of matplotlib's fonts.
    glyphs = [(_cached_font(str(font.fname)), *rest) for font, *rest in formula.glyphs]
    return _formula_outline(glyphs, formula.rects)


def _formula_outline(glyphs: list[Any], rules: list[Any]) -> Path:
    """Return one path for a formula's glyphs and its rules, such as fraction bars."""
    parts = []
    for font, size, character, *_, x, y in glyphs:  # matplotlib 3.11 added a field in the middle
        font.set_size(EM, _DPI)
        font.load_char(character, flags=LoadFlags.NO_HINTING)
        vertices, codes = font.get_path()
        parts.append((vertices * (size / EM) + (x, y), codes))
    for x, y, width, height in rules:
        corners = [(x, y), (x, y + height), (x + width, y + height), (x + width, y), (x, y), (0, 0)]
        parts.append((corners, [Path.MOVETO, *[Path.LINETO] * 4, Path.CLOSEPOLY]))
    return _join_paths(parts)


def _join_paths(parts: list[tuple[Any, Any]]) -> Path:
    """Return one path from pairs of vertices and path codes."""
    inked = [(vertices, codes) for vertices, codes in parts if len(codes)]
    if not inked:
        return Path(np.empty((0, 2)))
    vertices, codes = zip(*inked, strict=True)
    return Path(np.concatenate(vertices), np.concatenate(codes))


def _font_properties(pattern: str) -> FontProperties:
    """Return the properties that a fontconfig pattern asks for. Those that it leaves open are "normal"."""
    wanted = FontProperties(style="normal", variant="normal", weight="normal", stretch="normal", size=EM)
    wanted.set_fontconfig_pattern(pattern)
    return wanted


@cache
def _find_font(pattern: str) -> str:
    """Return the file of one of matplotlib's own fonts, such as "STIXGeneral:italic"."""
    wanted = _font_properties(pattern)

    def mismatch(font: FontEntry) -> float:
        style = fontManager.score_style(wanted.get_style(), font.style)
        return style + fontManager.score_weight(wanted.get_weight(), font.weight)

    family = [font for font in fontManager.ttflist if font.name in wanted.get_family()]
    shipped = [font for font in family if FilePath(font.fname).is_relative_to(matplotlib.get_data_path())]
    return min(shipped or family, key=mismatch).fname  # a Linux distribution may package them separately


@cache
def _cached_font(file: str) -> FT2Font:
    return _open_font(file)


@cache
def _private_text_font() -> FT2Font | None:
    """Return our own font for plain text, or None if matplotlib no longer takes `_fallback_list`."""
    try:
        font = _open_font(_find_font(_FAMILY), _fallback_list=[_open_font(_find_font(_SECOND_FAMILY))])
    except TypeError:
        return None
    font.set_size(EM, _DPI)
    return font


def _public_text_font() -> FT2Font:
    """Reset the size of the plain-text font in matplotlib's shared cache to `EM`, and return the font."""
    font = get_font([_find_font(_FAMILY), _find_font(_SECOND_FAMILY)])
    font.set_size(EM, _DPI)
    return font


def _open_font(file: str, **options: Any) -> FT2Font:
    # Read it into memory, since a forked process would share an open file's position with its parent.
    return FT2Font(io.BytesIO(FilePath(file).read_bytes()), **options)
