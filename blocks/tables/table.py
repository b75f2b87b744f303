"""From rows of text to headings and numbers."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from ..core.symbolic import Array
from .headings import Likeness, heads_remarks, time_likeness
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
_MISSING = re.compile(r"(?i)#[A-Z/0]+[!?]?|n/?a|[-+]?(nan|inf(inity)?)|null|none|true|false|\?")
_DAMAGED = re.compile(r"\D+\d+[.,]\d+")
_MISTYPED = re.compile(r"[-+.]*\d(?!.*[A-Za-z]{3})\S*")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_THOUSANDS = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+({re.escape(mark)}\d*)?")
    for mark, other in (".,", ",.")
}
_CELLS_AT_ONCE = 2**12
_ROWS_AT_ONCE = 300  # more would wake the garbage collector, which doubles the time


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


class Table:
    """The rows below any titles. `headings` and `sample` have an entry for each column."""

    def __init__(self, cells: Cells, decimal: str | None, commas_divide: bool) -> None:
        self._cells, self._decimal = cells, decimal
        self.doubts: list[str] = []  # how what could be read two ways was read, and what settles it
        self.in_use: Sequence[int] = ()  # the columns whose numbers settle the decimal mark
        rows = [cells for _, cells in islice(cells, SAMPLE)]
        self._first = _first_data_row(rows)
        above = rows[: self._first]
        if cells.delimiter == "," and not commas_divide and self._has_decimal_commas(above):
            cells.delimiter = "\t"
        data = [[cell.strip() for cell in cells] for _, cells in islice(self._rows(), SAMPLE)]
        headings = _headings(above, len(data[0]))
        if len(headings) > (longest := max(map(len, data))) and not _names_time(headings):
            headings = []  # a title
        elif cells.delimiter == " ":
            numbered = [cells[0] for cells in data[:2]] in (["0", "1"], ["1", "2"])
            if numbered and len(headings) == longest - 1 and _names_time(headings):
                headings.insert(0, "")  # R and pandas put nothing above the row numbers
            headings = headings[:longest]
        width = max(_filled_width(headings), _filled_width(data[0]))
        self.headings = (headings + [""] * width)[:width]
        self.sample = [[row[i] if i < len(row) else "" for row in data] for i in range(width)]

    def listing(self) -> str:
        """The columns, for a message."""
        names = [
            f"[{i}] {heading[:40]!r}" if heading else f"[{i}] from {self.sample[i][0][:40]!r}"
            for i, heading in enumerate(self.headings[:30])
        ]
        return f"The columns are {', '.join(names)}" + (", ..." if len(self.headings) > 30 else "")

    def holds_remarks(self, column: int) -> bool:
        """Whether a column is no channel. One with damaged or missing numbers still is, to be reported."""
        heading, cells = self.headings[column], self.sample[column]
        if heads_remarks(heading):
            return not all(map(NUMBER.fullmatch, cells))
        if not any(cells):
            return not heading
        return any(self.headings) and not any(re.match(r"[-+.]*\d", c) or _is_value(c) for c in cells)

    def blocks(self) -> Iterator[list[Row]]:
        """All the rows, a few at a time, each with a cell for every column."""
        width, rows = len(self.headings), self._rows()
        while block := list(islice(rows, min(_CELLS_AT_ONCE // width + 2, _ROWS_AT_ONCE))):
            for line, cells in [row for row in block if len(row[1]) != width]:
                if (last := _filled_width(cells)) > width:
                    raise ValueError(
                        f"line {line}: found {cells[last - 1][:40]!r} in column {last}, "
                        "where the other rows have none"
                    )
                cells += [""] * (width - len(cells))
            yield block

    def numbers(self, block: list[Row], columns: Sequence[int]) -> Array:
        """Some columns of a block."""
        texts = [cells[i] for _, cells in block for i in columns]
        joined = "".join(texts)
        mark = self._mark if "." in joined or "," in joined else "."
        if "_" not in joined and (mark == "." or "." not in joined):
            with suppress(ValueError):  # then cell by cell, to find the line
                values = np.array(texts if mark == "." else [text.replace(",", ".") for text in texts], float)
                if np.isfinite(values).all():
                    return values.reshape(len(block), -1)
        return np.array([[_number(row, i, mark) for i in columns] for row in block])

    def _rows(self) -> Iterator[Row]:
        rows = islice(self._cells, self._first, None)
        return (row for row in rows if row[1][0][:1].isdigit() or not is_comment(row[1]))

    def _has_decimal_commas(self, above: list[list[str]]) -> bool:
        """Lines like 0,5 are one number under a heading of one cell, and two under one of two."""
        titles = [cells for cells in above if not is_comment(cells)]
        wide = [cells for cells in above if len(cells) > 1]
        if any(_names_time(cells) for cells in wide) or len((titles or wide or [[]])[-1]) > 1:
            return False
        rows = list(islice(self._rows(), SAMPLE))
        pairs = [(line, ",".join(cells).strip()) for line, cells in rows if len(cells) == 2]
        single = all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*", ",".join(cells)) for _, cells in rows)
        if not pairs or not single:
            return False
        if titles and _may_head_one_column(titles[-1][0]):
            return True
        if above and any(re.search(r"^-0,|,0\d", text) for _, text in pairs):  # no whole numbers
            return True
        if wide or any("e" in text.lower() for _, text in pairs):
            return False
        doubt = f"line {pairs[0][0]}: {pairs[0][1]!r} may be two numbers, or one with a decimal comma"
        remedy = "Give each column a heading, or pass decimal='.' or decimal=','"
        if not (above and _may_head_one_column(above[-1][0])):  # as a comment, which np.savetxt writes
            raise ValueError(f"{doubt}. {remedy}")
        self.doubts.append(f"{doubt}, and is read as one. {remedy}")
        return True

    @cached_property
    def _mark(self) -> str:
        """The decimal mark: the last mark of the first number in which it can't be grouping thousands."""
        if self._decimal:
            return self._decimal
        doubtful = None
        for block in self.blocks():
            for line, cell in ((line, cells[i].strip()) for line, cells in block for i in self.in_use):
                if (at := max(cell.rfind("."), cell.rfind(","))) < 0 or not NUMBER.fullmatch(cell):
                    continue
                if not _GROUPED.fullmatch(cell):
                    return cell[at]
                if cell[at] == "," or self._cells.delimiter == ";":
                    doubtful = doubtful or f"line {line}: the mark in {cell!r}"
        if doubtful:
            raise ValueError(
                f"{doubtful} may be decimal or may group thousands. Pass decimal='.' or decimal=','"
            )
        return "."


def _filled_width(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip(" ()")), default=0) or len(cells[:1])


def _may_head_one_column(text: str) -> bool:
    return len(text.split()) <= 2 or text.strip().endswith((")", "]"))


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or _MISSING.fullmatch(cell) or _DAMAGED.fullmatch(cell))


def _names_time(cells: list[str]) -> bool:
    return any(time_likeness(cell.strip("#% ")) > Likeness.HINT for cell in cells)


def _first_data_row(rows: list[list[str]]) -> int:
    """A damaged row counts too: it must be reported, not skipped like a title."""
    places = [index for index, cells in enumerate(rows) if not is_comment(cells)]
    if places and _is_numbering(rows[places[0]]):
        del places[0]
    first = next((index for index in places if _is_data(rows[index])), len(rows))
    for index in reversed([index for index in places if index < first]):
        cells, below = [cell.strip() for cell in rows[index]], rows[first % len(rows)]
        numeric = any(NUMBER.fullmatch(cell) or _DAMAGED.fullmatch(cell) for cell in cells)
        stamped = len(cells) > 1 and is_stamp(cells[0]) and is_stamp(below[0].strip())
        above_comments = index + 1 < first and (not index or len(cells) != len(below))
        if _names_time(cells[:1]) or above_comments or not (numeric or stamped):
            break
        first = index
    if first == len(rows):
        raise ValueError("it has no row of numbers")
    return first


def _is_numbering(cells: list[str]) -> bool:
    """pandas' default header: nothing above the index, and then 0, 1, 2 …"""
    return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]


def _is_data(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    if not filled:
        return False
    if is_stamp(filled[0]):  # alone, it is a title
        return any(map(_is_value, filled[1:]))
    damaged = all(_MISSING.fullmatch(cell) or _MISTYPED.fullmatch(cell) for cell in filled)
    return damaged or bool(NUMBER.fullmatch(filled[0]))


def _headings(above: list[list[str]], width: int) -> list[str]:
    """The last row that is no title or, if that holds units, the one above it with them."""
    rows = [cells for cells in above if len(cells) == width or sum(map(bool, cells)) > 1]
    plain = [cells for cells in rows if not is_comment(cells)]
    if any(map(_names_time, plain[-2:])) or not any(map(_names_time, rows[-2:])):
        rows = plain or rows  # np.savetxt's heading is a comment, but a real one comes first
    names, last = ([cell.strip("#% ") for cell in cells] for cells in [[], [], *rows][-2:])
    own_time = any(_names_time([cell]) and re.match("(?i)[tzx]|elapsed", cell) for cell in last)
    if sum(map(bool, names)) > 1 and _names_time(names) and not own_time and not any(map(is_stamp, names)):
        pairs = zip_longest(names, last, fillvalue="")
        return [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs]
    padded_title = len(last) > 1 and not any(last[1:]) and not time_likeness(last[0])
    return [] if padded_title else last


def _number(row: Row, column: int, mark: str) -> float:
    cell, other = row[1][column].strip(), "," if mark == "." else "."
    text = re.sub(f"[{other} ']", "", cell) if _THOUSANDS[mark].fullmatch(cell) else cell
    with suppress(ValueError):
        if other not in text and "_" not in text and np.isfinite(value := float(text.replace(",", "."))):
            return value
    found = repr(cell[:40]) if cell else "an empty cell"
    wanted = f"a number with the decimal mark {mark!r}" if other in cell else "a finite number"
    raise ValueError(f"line {row[0]}: expected {wanted} in column {column + 1}, found {found}")
