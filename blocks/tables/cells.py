"""From a CSV file as people save it to rows of text, a few at a time."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from .stamps import is_stamp

Row = tuple[int, list[str]]  # the line that it ends on, and its cells
MAX_BYTES = 100 * 10**6
SAMPLE = 1000  # the rows from which a file's layout is told
NUMBER = re.compile(r"[-+]?(\d+([.,' ]\d{3})*([.,]\d+|\.)?|[.,]\d+)([eE][-+]?\d+)?")
_MAX_LINE = 10**6
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "−": "-", "–": "-", "\ufeff": "", "\x1a": ""}
_PLAIN |= {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
_COMMENT = re.compile(r"(?!#(N/A|[A-Z/0]+[!?])\s*$)[#%]|```")  # but a spreadsheet's error is a cell


class Cells:
    """A file's rows that aren't empty. Each pass over them reads it anew, so it is never held whole."""

    def __init__(self, path: Path, delimiter: str | None, decimal: str | None) -> None:
        self._path = path
        with path.open("rb") as file:
            self._piped = None if file.seekable() else file.read(MAX_BYTES + 1)
            self._encoding = _encoding((self._piped or file.read(400))[:400])
        if max(path.stat().st_size, len(self._piped or b"")) > MAX_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_BYTES // 10**6} MB")
        lines = list(islice(self._lines(), SAMPLE))
        declared = re.fullmatch(r'(?i)"?sep=(.)"?\n', "".join(lines[:1]))  # Excel's hint
        self._skipped = 1 if declared else 0
        self.delimiter = delimiter or (declared[1] if declared else _likely_delimiter(lines, decimal))

    def __iter__(self) -> Iterator[Row]:
        reader = csv.reader(self._lines(), delimiter=self.delimiter, skipinitialspace=True)
        try:
            for cells in islice(reader, self._skipped, None):
                if "".join(cells).strip() or cells == [""]:  # a quoted empty cell is no empty row
                    yield reader.line_num, _spaced(cells) if self.delimiter == " " else cells
        except csv.Error as error:
            raise ValueError(f"line {reader.line_num} can't be read as CSV: {error}") from None

    def _lines(self) -> Iterator[str]:
        return chain.from_iterable(map(io.StringIO, self._pieces()))

    def _pieces(self) -> Iterator[str]:
        file = self._path.open("rb") if self._piped is None else io.BytesIO(self._piped)
        errors = "surrogateescape" if self._encoding == "utf-8-sig" else "strict"
        with io.TextIOWrapper(file, self._encoding, errors) as text:
            try:
                while piece := text.read(2**14) + text.readline(_MAX_LINE):
                    yield _plain(piece)
            except UnicodeDecodeError:
                raise ValueError(f"it is cut short, or isn't {self._encoding} throughout") from None


def is_comment(cells: list[str]) -> bool:
    """Whether a row begins with # or %."""
    return _COMMENT.match(cells[0]) is not None


def _encoding(start: bytes) -> str:
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook or an archive; save the sheet as CSV")
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) / 4:  # UTF-16 without its mark
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def _plain(text: str) -> str:
    if "\0" in text:
        raise ValueError("it is not a text file")
    if len(text) > _MAX_LINE:
        raise ValueError(f"a line is longer than the limit of {_MAX_LINE:,} characters; give each step a row")
    if not text.isascii() or "\x1a" in text:
        if re.search("[\udc80-\udcff]", text):  # digits are the same in every legacy code page
            text = text.encode(errors="surrogateescape").decode("cp1252", errors="replace")
        text = text.translate(str.maketrans(_PLAIN))
    return re.sub(r"(?m)^ +$", "", text) if "\n " in text or text.startswith(" ") else text


def _spaced(cells: list[str]) -> list[str]:
    """Cells that spaces divide. A unit in brackets stays with its heading, and so does np.savetxt's #."""
    joined: list[str] = []
    for cell in filter(None, cells):
        is_unit = cell[0] in "([" and bool(joined) and joined[-1][0] not in "(["  # but not in a row of units
        if is_unit or (joined and re.search(r"^[#%]$|[(\[][^)\]]*$", joined[-1])):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined or [""]


def _likely_delimiter(lines: list[str], decimal: str | None) -> str:
    """What best divides the lines into numbers. A comma loses a tie, since it may be a decimal mark."""
    marks = ";\t| " if decimal == "," else ";\t| ,"
    lines = [re.sub(r'"[^"]*"', "0", line[:1000]).strip(" \n") for line in lines if not is_comment([line])]
    votes: Counter[str] = Counter()
    for line in [line for line in lines if line and not is_stamp(line)][-50:]:
        scores = {mark: _score(line, mark) for mark in marks if mark in line}
        if scores and max(scores.values()) > 0:
            votes[max(scores, key=scores.__getitem__)] += max(scores.values())
    if votes:
        return votes.most_common(1)[0][0]
    unmistakable = [mark for mark in ";\t|" if any(mark in line for line in lines[-1:])]
    return (unmistakable or ["\t" if decimal == "," else ","])[0]


def _score(line: str, mark: str) -> int:
    cells = [cell.strip() for cell in line.split(mark) if cell.strip()]
    values = sum(1 for cell in cells if NUMBER.fullmatch(cell) or is_stamp(cell))
    if values < (2 if mark == " " else 1):
        return 0
    if mark != "," and values == len(cells) > 1:
        return 10 * values
    return max(3 * values - len(cells), 0 if mark == " " else 1)
