"""Write a scene as a PDF file.

matplotlib's PDF writer takes its fonts and colours from the user's settings, and publishers refuse the Type 3
fonts that it embeds by default. So this module writes the file itself.

As in the SVG, text is drawn as outlines, with an invisible copy for searching. The copy is set in an embedded
font of one blank glyph. A ToUnicode map tells the viewer which character each code stands for.
"""

import io
import zlib
from collections.abc import Iterator
from functools import cache

import numpy as np
from fontTools.fontBuilder import FontBuilder
from fontTools.ttLib.tables._g_l_y_f import Glyph
from matplotlib.path import Path

from ..scene import Label, Scene, Theme
from ..text import SIZE, extent, plain
from .painting import Mark, marks

_FONT_NAME = "Unseen"
_ADVANCE, _ASCENT, _DESCENT = 500, 800, -200  # of the blank glyph, in thousandths of the font size


def pdf(scene: Scene, theme: Theme) -> bytes:
    """Return the picture as a PDF of one page."""
    labels = [label for label in scene.labels if extent(label.text).width and plain(label.text)]
    alphabet = sorted({char for label in labels for char in plain(label.text)})
    codes = {char: f"{index:04X}" for index, char in enumerate(alphabet, 1)}
    page = [f"1 0 0 -1 0 {scene.height:.3f} cm"]  # a scene's y runs downwards
    for mark in marks(scene, theme):
        page += _paint_operators(mark)
    page += [_invisible_text(label, codes) for label in labels]
    return _document(
        "<< /Type /Catalog /Pages 2 0 R >>",
        "<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
        f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {scene.width:.3f} {scene.height:.3f}] "
        "/Contents 4 0 R /Resources << /Font << /F 5 0 R >> >> >>",
        _stream("\n".join(page).encode()),
        f"<< /Type /Font /Subtype /Type0 /BaseFont /{_FONT_NAME} /Encoding /Identity-H "
        "/ToUnicode 6 0 R /DescendantFonts [7 0 R] >>",
        _stream(_unicode_map(codes).encode()),
        f"<< /Type /Font /Subtype /CIDFontType2 /BaseFont /{_FONT_NAME} /DW {_ADVANCE} "
        "/CIDSystemInfo << /Registry (Adobe) /Ordering (Identity) /Supplement 0 >> "
        "/CIDToGIDMap 8 0 R /FontDescriptor 9 0 R >>",
        _stream(b"\0\1" * (len(codes) + 1)),  # every character is glyph 1
        f"<< /Type /FontDescriptor /FontName /{_FONT_NAME} /Flags 5 /ItalicAngle 0 /StemV 80 "
        f"/FontBBox [0 {_DESCENT} {_ADVANCE} {_ASCENT}] /Ascent {_ASCENT} /Descent {_DESCENT} "
        f"/CapHeight {_ASCENT} /FontFile2 10 0 R >>",
        _stream(_blank_font(), f"/Length1 {len(_blank_font())}"),
    )


def _paint_operators(mark: Mark) -> Iterator[str]:
    """Yield the PDF operators that fill and stroke one path."""
    if mark.fill:
        yield f"{_rgb(mark.fill)} rg"
    if mark.line:
        yield f"{_rgb(mark.line)} RG {mark.width} w"
    last = np.zeros(2)
    for points, code in mark.path.iter_segments(simplify=False):
        if code == Path.CURVE3:  # PDF has only cubic curves
            control, end = points[:2], points[2:]
            points = np.concatenate([(last + 2 * control) / 3, (end + 2 * control) / 3, end])
        if code == Path.CLOSEPOLY:
            yield "h"
        else:
            operator = {Path.MOVETO: "m", Path.LINETO: "l"}.get(code, "c")
            yield " ".join([*(f"{each:.3f}" for each in points), operator])
        last = points[-2:]
    if mark.fill:
        yield "B" if mark.line else "f"
    else:
        yield "S"


def _rgb(colour: str) -> str:
    return " ".join(f"{level / 255:.4f}" for level in bytes.fromhex(colour))


def _invisible_text(label: Label, codes: dict[str, str]) -> str:
    """Return the operators for the invisible copy of a label, stretched to the width of its outline."""
    text, width, (x, y) = plain(label.text), extent(label.text).width, label.at
    stretch = 1000 * width / (_ADVANCE * len(text))
    place = f"{stretch:.3f} 0 0 {-SIZE} {x - width / 2:.3f} {y:.3f} Tm"
    return f"BT 3 Tr /F 1 Tf {place} <{''.join(codes[char] for char in text)}> Tj ET"


def _unicode_map(codes: dict[str, str]) -> str:
    """Return the ToUnicode map, which takes each code of the invisible text back to its character."""
    lines = [
        "/CIDInit /ProcSet findresource begin 12 dict begin begincmap",
        "/CIDSystemInfo << /Registry (Adobe) /Ordering (UCS) /Supplement 0 >> def",
        "/CMapName /Adobe-Identity-UCS def /CMapType 2 def",
        "1 begincodespacerange <0000> <FFFF> endcodespacerange",
        *(
            f"1 beginbfchar <{code}> <{char.encode('utf-16-be').hex()}> endbfchar"
            for char, code in codes.items()
        ),
        "endcmap CMapName currentdict /CMap defineresource pop end end",
    ]
    return "\n".join(lines)


@cache
def _blank_font() -> bytes:
    """Return a TrueType font that draws nothing. Publishers want even an invisible font embedded."""
    glyphs = [".notdef", "blank"]
    builder = FontBuilder(1000)
    builder.updateHead(created=0, modified=0)
    builder.setupGlyphOrder(glyphs)
    builder.setupCharacterMap({ord(" "): "blank"})
    builder.setupGlyf({name: Glyph() for name in glyphs})
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (_ADVANCE, 0)))
    builder.setupHorizontalHeader(ascent=_ASCENT, descent=_DESCENT)
    builder.setupNameTable({"familyName": _FONT_NAME, "styleName": "Regular", "psName": _FONT_NAME})
    builder.setupOS2(fsType=0)
    builder.setupPost()
    buffer = io.BytesIO()
    builder.save(buffer)
    return buffer.getvalue()


def _stream(content: bytes, entries: str = "") -> bytes:
    """Return a compressed PDF stream. `entries` are added to its dictionary."""
    packed = zlib.compress(content)
    head = f"<< /Length {len(packed)} /Filter /FlateDecode {entries}>>"
    return head.encode() + b"\nstream\n" + packed + b"\nendstream"


def _document(*objects: str | bytes) -> bytes:
    """Return a PDF file of these objects, which are numbered from 1. The first must be the catalog."""
    file = bytearray(b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n")
    index = [f"xref\n0 {len(objects) + 1}", "0000000000 65535 f "]
    for number, body in enumerate(objects, 1):
        index.append(f"{len(file):010} 00000 n ")
        file += b"%d 0 obj\n%b\nendobj\n" % (number, body.encode() if isinstance(body, str) else body)
    index += [f"trailer\n<< /Size {len(objects) + 1} /Root 1 0 R >>", f"startxref\n{len(file)}", "%%EOF\n"]
    return bytes(file) + "\n".join(index).encode()
