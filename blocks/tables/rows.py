"""From the bytes of a file to rows of text. `RowReader` detects the encoding and the delimiter.

Each pass reads the file again, so that memory doesn't grow with the file. Only a pipe is held whole, since it
can be read only once.
"""

import codecs
import csv
import io
import re
import struct
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from .stamps import is_stamp

Row = tuple[int, list[str]]  # the number of the line that the row ends on, and its cells
MAX_BYTES = 100 * 10**6
SAMPLE_ROWS = 1000  # the layout of a file is guessed from this many rows
NUMBER = re.compile(r"[-+]?(\d+([.,' ]\d{3})*([.,]\d+|\.)?|[.,]\d+)([eE][-+]?\d+)?")
_MAX_LINE = 10**6
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TO_ASCII = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "−": "-", "–": "-", "\ufeff": "", "\x1a": ""}
_TO_ASCII |= {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
# A comment starts with #, % or a Markdown fence. A spreadsheet's error, such as #N/A, is not a comment.
_COMMENT = re.compile(r"(?!#(N/A|[A-Z/0]+[!?])\s*$)[#%]|```")


class RowReader:
    """An iterable of a file's non-empty rows. Each iteration reads the file from its start."""

    def __init__(self, path: Path, delimiter: str | None, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', found {decimal!r}")
        if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
            raise ValueError(f"delimiter must be one character, found {delimiter!r}")
        self._path = path
        with path.open("rb") as file:
            self._piped = None if file.seekable() else file.read(MAX_BYTES + 1)
            self._encoding = _detect_encoding((self._piped or file.read(400))[:400])
        if max(path.stat().st_size, len(self._piped or b"")) > MAX_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_BYTES // 10**6} MB")
        lines = list(islice(self._lines(), SAMPLE_ROWS))
        declared = re.fullmatch(
            r'(?i)"?sep=(.)"?\n', "".join(lines[:1])
        )  # Excel's line that names the delimiter
        self._skipped = 1 if declared else 0
        self.delimiter = delimiter or (declared[1] if declared else _likely_delimiter(lines, decimal))

    def __iter__(self) -> Iterator[Row]:
        reader = csv.reader(self._lines(), delimiter=self.delimiter, skipinitialspace=True)
        try:
            for cells in islice(reader, self._skipped, None):
                if "".join(cells).strip() or cells == [""]:  # a row with just "" has a missing value
                    yield reader.line_num, rejoined(cells) if self.delimiter == " " else cells
        except csv.Error as error:
            raise ValueError(f"line {reader.line_num} can't be read as CSV: {error}") from None

    def _lines(self) -> Iterator[str]:
        return chain.from_iterable(map(io.StringIO, self._text_chunks()))

    def _text_chunks(self) -> Iterator[str]:
        """Yield the decoded and normalised text, in pieces that end with a whole line."""
        file = self._path.open("rb") if self._piped is None else io.BytesIO(self._piped)
        errors = "surrogateescape" if self._encoding == "utf-8-sig" else "strict"
        with io.TextIOWrapper(file, self._encoding, errors) as text:
            try:
                while piece := text.read(2**14) + text.readline(_MAX_LINE):
                    yield _normalised(piece)
            except UnicodeDecodeError:
                raise ValueError(f"it is cut short, or isn't {self._encoding} throughout") from None


def is_comment(cells: list[str]) -> bool:
    """Return True if a row is a comment."""
    return _COMMENT.match(cells[0]) is not None


def is_matlab(start: bytes) -> bool:
    """Return True if a file's first 400 bytes are those of a binary .mat file, of any version."""
    if start[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM"):
        return True
    # Version 4 has no signature. It begins with a type, two sizes, a flag and the length of a name.
    for order in "<>" if len(start) > 20 else "":
        kind, _, _, is_complex, name_length = struct.unpack_from(f"{order}5I", start)
        if kind < 1053 and is_complex < 2 and 1 < name_length < 65:
            return True
    return False


def _detect_encoding(start: bytes) -> str:
    """Return the encoding that a file's first bytes suggest. Raise if they are those of another format."""
    if is_matlab(start):
        raise ValueError(
            "it is a MATLAB file. Read it with load_log, and make a command with Schedule(log.t, log[name])"
        )
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook or an archive; save the sheet as CSV")
    for mark, name in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) / 4:  # UTF-16 without a byte order mark
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def _normalised(text: str) -> str:
    """Return the text with Unicode spaces, minus signs and full-width characters replaced by ASCII.

    Lines of spaces become empty. Raise if the text is binary, or if a line is too long.
    """
    if "\0" in text:
        raise ValueError("it is not a text file")
    if len(text) > _MAX_LINE:
        raise ValueError(f"a line is longer than the limit of {_MAX_LINE:,} characters; give each step a row")
    if not text.isascii() or "\x1a" in text:
        # Bytes that aren't UTF-8 are read as cp1252. If the code page is another, the digits are still right.
        if re.search("[\udc80-\udcff]", text):
            text = text.encode(errors="surrogateescape").decode("cp1252", errors="replace")
        text = text.translate(str.maketrans(_TO_ASCII))
    return re.sub(r"(?m)^ +$", "", text) if "\n " in text or text.startswith(" ") else text


def rejoined(cells: list[str]) -> list[str]:
    """Return the cells of a space-delimited row, with the parts of each heading joined again.

    A unit in brackets stays with its heading, and so does the # that np.savetxt writes before the first.
    """
    joined: list[str] = []
    for cell in filter(None, cells):
        previous = joined[-1] if joined else None
        # A bracket after another bracketed cell starts a new cell, as in a row that holds only units.
        is_unit = previous is not None and cell[0] in "([" and previous[0] not in "(["
        is_unfinished = previous is not None and re.search(r"^[#%]$|[(\[][^)\]]*$", previous)
        if is_unit or is_unfinished:
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined or [""]


def _likely_delimiter(lines: list[str], decimal: str | None) -> str:
    """Return the delimiter that best splits the lines into numbers.

    Each of the last 50 lines votes for its best delimiter. A comma loses a tie, since it may be a decimal
    mark.
    """
    if re.search(r"(?m)^\*{3}End_of_Header.*\nX_Value\t", "".join(lines)):
        return "\t"  # LabVIEW's row of one number with a decimal comma would vote for the comma
    marks = ";\t| " if decimal == "," else ";\t| ,"
    lines = [re.sub(r'"[^"]*"', "0", line[:1000]).strip(" \n") for line in lines if not is_comment([line])]
    votes: Counter[str] = Counter()
    for line in [line for line in lines if line and not is_stamp(line)][-50:]:
        scores = {mark: _delimiter_score(line, mark) for mark in marks if mark in line}
        if scores and max(scores.values()) > 0:
            votes[max(scores, key=scores.__getitem__)] += max(scores.values())
    if votes:
        return votes.most_common(1)[0][0]
    for mark in ";\t|":
        if lines and mark in lines[-1]:
            return mark
    return "\t" if decimal == "," else ","  # there is one column, which a tab leaves whole


def _delimiter_score(line: str, mark: str) -> int:
    """Return a score for how well a delimiter splits a line into numbers and time stamps."""
    cells = [cell.strip() for cell in line.split(mark) if cell.strip()]
    values = sum(1 for cell in cells if NUMBER.fullmatch(cell) or is_stamp(cell))
    if values < (2 if mark == " " else 1):
        return 0
    if mark != "," and values == len(cells) > 1:
        return 10 * values
    return max(3 * values - len(cells), 0 if mark == " " else 1)
