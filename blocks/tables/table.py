"""From a CSV file to headings and numbers.

`RowReader` turns the bytes into rows of text. It detects the encoding and the delimiter. `CsvTable` finds
where the data begin, takes the headings from the rows above, and parses the cells as numbers.

The layout is guessed from the first `SAMPLE_ROWS` rows. The rest is read in chunks, and each pass reads the
file again, so that memory doesn't grow with the file. Only a pipe is held whole, since it can be read only
once.
"""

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
from .headings import Likeness, is_remarks_heading, time_likeness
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
# The next three match cells that stand where a number should. A row of them is bad data, and not a title.
# This one matches #DIV/0!, n/a, nan and the like.
_PLACEHOLDER = re.compile(r"(?i)#[A-Z/0]+[!?]?|n/?a|[-+]?(nan|inf(inity)?)|null|none|true|false|\?")
_PREFIXED_NUMBER = re.compile(r"\D+\d+[.,]\d+")  # such as $1.50
_MISTYPED = re.compile(r"[-+.]*\d(?!.*[A-Za-z]{3})\S*")  # such as 1.5x or 1..5
# A number such as 1,234, whose mark may be decimal or may separate thousands.
_MAY_BE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
# For each decimal mark, the numbers that have separators between their thousands.
_THOUSANDS = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+({re.escape(mark)}\d*)?")
    for mark, other in (".,", ",.")
}
_CELLS_AT_ONCE = 2**12
_ROWS_AT_ONCE = 300  # more would trigger the garbage collector, which doubles the time


class RowReader:
    """An iterable of a file's non-empty rows. Each iteration reads the file from its start."""

    def __init__(self, path: Path, delimiter: str | None, decimal: str | None) -> None:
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
                    yield reader.line_num, _rejoined(cells) if self.delimiter == " " else cells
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


def _detect_encoding(start: bytes) -> str:
    """Return the encoding that a file's first bytes suggest. Raise if they are those of a workbook."""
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


def _rejoined(cells: list[str]) -> list[str]:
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


class CsvTable:
    """The data of a file, below any titles and headings.

    `headings` has a heading for each column, which may be "". `sample` has each column's first cells, as
    text. `commas_divide` is True if the caller's arguments rule out reading a line such as 0,5 as one number.
    """

    def __init__(self, reader: RowReader, decimal: str | None, commas_divide: bool) -> None:
        self._reader, self._decimal = reader, decimal
        self.doubts: list[str] = []  # warnings about guesses, each with the argument that would settle it
        self.in_use: Sequence[int] = ()  # the columns from which the decimal mark is detected
        rows = [cells for _, cells in islice(reader, SAMPLE_ROWS)]
        self._first = _first_data_row(rows)
        above = rows[: self._first]
        if reader.delimiter == "," and not commas_divide and self._has_decimal_commas(above):
            reader.delimiter = "\t"  # there is one column, which a tab leaves whole
        data = [[cell.strip() for cell in cells] for _, cells in islice(self._rows(), SAMPLE_ROWS)]
        headings = _headings(above, len(data[0]))
        longest = max(map(len, data))
        if len(headings) > longest and not _has_time_heading(headings):
            headings = []  # it has more cells than the data, so it is a title
        elif reader.delimiter == " ":
            numbered = [cells[0] for cells in data[:2]] in (["0", "1"], ["1", "2"])
            if numbered and len(headings) == longest - 1 and _has_time_heading(headings):
                headings.insert(0, "")  # R and pandas put nothing above the row numbers
            headings = headings[:longest]
        width = max(_filled_width(headings), _filled_width(data[0]))
        self.headings = (headings + [""] * width)[:width]
        self.sample = [[row[i] if i < len(row) else "" for row in data] for i in range(width)]

    def listing(self) -> str:
        """Return a sentence that lists the columns, for a message."""
        names = [
            f"[{i}] {heading[:40]!r}" if heading else f"[{i}] from {self.sample[i][0][:40]!r}"
            for i, heading in enumerate(self.headings[:30])
        ]
        return f"The columns are {', '.join(names)}" + (", ..." if len(self.headings) > 30 else "")

    def holds_remarks(self, column: int) -> bool:
        """Return True if a column holds text and not a channel.

        A column of damaged or missing numbers counts as a channel, so that its faults are reported.
        """
        heading, cells = self.headings[column], self.sample[column]
        if is_remarks_heading(heading):
            return not all(map(NUMBER.fullmatch, cells))
        if not any(cells):
            return not heading
        return any(self.headings) and not any(re.match(r"[-+.]*\d", c) or _is_value(c) for c in cells)

    def chunks(self) -> Iterator[list[Row]]:
        """Yield all the rows of data, a few at a time. Short rows are padded with empty cells."""
        width, rows = len(self.headings), self._rows()
        while chunk := list(islice(rows, min(_CELLS_AT_ONCE // width + 2, _ROWS_AT_ONCE))):
            for line, cells in [row for row in chunk if len(row[1]) != width]:
                last = _filled_width(cells)
                if last > width:
                    raise ValueError(
                        f"line {line}: found {cells[last - 1][:40]!r} in column {last}, "
                        "where the other rows have none"
                    )
                cells += [""] * (width - len(cells))
            yield chunk

    def numbers(self, chunk: list[Row], columns: Sequence[int]) -> Array:
        """Return some columns of a chunk as an array of finite numbers, with a row for each row."""
        texts = [cells[i] for _, cells in chunk for i in columns]
        joined = "".join(texts)
        mark = self._decimal_mark if "." in joined or "," in joined else "."
        if "_" not in joined and (mark == "." or "." not in joined):
            # Try the whole chunk at once. If that fails, the slow way below finds the line at fault.
            with suppress(ValueError):
                values = np.array(texts if mark == "." else [text.replace(",", ".") for text in texts], float)
                if np.isfinite(values).all():
                    return values.reshape(len(chunk), -1)
        return np.array([[_parse_number(row, i, mark) for i in columns] for row in chunk])

    def _rows(self) -> Iterator[Row]:
        """Return an iterator over the rows of data, without comments."""
        rows = islice(self._reader, self._first, None)
        return (row for row in rows if row[1][0][:1].isdigit() or not is_comment(row[1]))

    def _has_decimal_commas(self, above: list[list[str]]) -> bool:
        """Return True if lines such as 0,5 are one number with a decimal comma, and not two numbers.

        The rows `above` the data decide: one heading means one number, and two mean two. Raise if nothing
        decides.

        If only a heading in a comment decides, a warning is added to `doubts`.
        """
        titles = [cells for cells in above if not is_comment(cells)]
        wide = [cells for cells in above if len(cells) > 1]
        candidates = titles or wide
        if any(map(_has_time_heading, wide)) or (candidates and len(candidates[-1]) > 1):
            return False
        rows = list(islice(self._rows(), SAMPLE_ROWS))
        pairs = [(line, ",".join(cells).strip()) for line, cells in rows if len(cells) == 2]
        single = all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*", ",".join(cells)) for _, cells in rows)
        if not pairs or not single:
            return False
        if titles and _may_head_one_column(titles[-1][0]):
            return True
        # Nobody writes the whole numbers -0 or 05, so -0,5 and 1,05 have decimal commas.
        if above and any(re.search(r"^-0,|,0\d", text) for _, text in pairs):
            return True
        if wide or any("e" in text.lower() for _, text in pairs):
            return False
        doubt = f"line {pairs[0][0]}: {pairs[0][1]!r} may be two numbers, or one with a decimal comma"
        remedy = "Give each column a heading, or pass decimal='.' or decimal=','"
        # What remains is a single heading in a comment, as np.savetxt writes it, or no heading at all.
        if not (above and _may_head_one_column(above[-1][0])):
            raise ValueError(f"{doubt}. {remedy}")
        self.doubts.append(f"{doubt}, and is read as one. {remedy}")
        return True

    @cached_property
    def _decimal_mark(self) -> str:
        """The decimal mark. It is the last mark in the first number where that can't separate thousands."""
        if self._decimal:
            return self._decimal
        doubtful = None
        for chunk in self.chunks():
            for line, cell in ((line, cells[i].strip()) for line, cells in chunk for i in self.in_use):
                at = max(cell.rfind("."), cell.rfind(","))
                if at < 0 or not NUMBER.fullmatch(cell):
                    continue
                if not _MAY_BE_GROUPED.fullmatch(cell):
                    return cell[at]
                if cell[at] == "," or self._reader.delimiter == ";":
                    doubtful = doubtful or f"line {line}: the mark in {cell!r}"
        if doubtful:
            raise ValueError(
                f"{doubtful} may be decimal or may group thousands. Pass decimal='.' or decimal=','"
            )
        return "."


def _filled_width(cells: list[str]) -> int:
    """Return the number of cells up to the last one that isn't empty. A row of empty cells counts as one."""
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip(" ()")), default=0) or len(cells[:1])


def _may_head_one_column(text: str) -> bool:
    """Return True if a text is like a heading and not a title: it has up to two words, or ends in ) or ]."""
    return len(text.split()) <= 2 or text.strip().endswith((")", "]"))


def _is_value(cell: str) -> bool:
    """Return True if a cell matches `NUMBER`, `_PLACEHOLDER` (such as n/a) or `_PREFIXED_NUMBER`."""
    return bool(NUMBER.fullmatch(cell) or _PLACEHOLDER.fullmatch(cell) or _PREFIXED_NUMBER.fullmatch(cell))


def _has_time_heading(cells: list[str]) -> bool:
    return any(time_likeness(cell.strip("#% ")) > Likeness.HINT for cell in cells)


def _first_data_row(rows: list[list[str]]) -> int:
    """Return the index of the first row of data.

    First find a row that is clearly data. Then move up over the rows above it that hold any number, because a
    damaged first row must be reported, and not skipped as a title.
    """
    places = [index for index, cells in enumerate(rows) if not is_comment(cells)]
    if places and _is_pandas_header(rows[places[0]]):
        del places[0]
    first = next((index for index in places if _is_data(rows[index])), len(rows))
    for index in reversed([index for index in places if index < first]):
        cells, below = [cell.strip() for cell in rows[index]], rows[first % len(rows)]
        numeric = any(NUMBER.fullmatch(cell) or _PREFIXED_NUMBER.fullmatch(cell) for cell in cells)
        stamped = len(cells) > 1 and is_stamp(cells[0]) and is_stamp(below[0].strip())
        above_comments = index + 1 < first and (not index or len(cells) != len(below))
        if _has_time_heading(cells[:1]) or above_comments or not (numeric or stamped):
            break
        first = index
    if first == len(rows):
        raise ValueError("it has no row of numbers")
    return first


def _is_pandas_header(cells: list[str]) -> bool:
    """Return True for pandas' default header: an empty cell above the index, and then 0, 1, 2 …"""
    return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]


def _is_data(cells: list[str]) -> bool:
    """Return True if a row starts with a number, is a time stamp with values, or is all bad numbers."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if not filled:
        return False
    if is_stamp(filled[0]):  # a date with no values beside it is a title
        return any(map(_is_value, filled[1:]))
    damaged = all(_PLACEHOLDER.fullmatch(cell) or _MISTYPED.fullmatch(cell) for cell in filled)
    return damaged or bool(NUMBER.fullmatch(filled[0]))


def _headings(above: list[list[str]], width: int) -> list[str]:
    """Return the headings from the rows above the data, or [] if there are only titles.

    They are usually the last row that isn't a title. If that row holds units, the names come from the row
    above it, and each heading is "name (unit)".
    """
    rows = [cells for cells in above if len(cells) == width or sum(map(bool, cells)) > 1]
    plain = [cells for cells in rows if not is_comment(cells)]
    if any(map(_has_time_heading, plain[-2:])) or not any(map(_has_time_heading, rows[-2:])):
        rows = plain or rows  # np.savetxt writes headings as a comment, but plain rows are preferred
    last_two = [[], [], *rows][-2:]  # padded with empty rows
    names, last = ([cell.strip("#% ") for cell in cells] for cells in last_two)
    own_time = any(_has_time_heading([cell]) and re.match("(?i)[tzx]|elapsed", cell) for cell in last)
    if (
        sum(map(bool, names)) > 1
        and _has_time_heading(names)
        and not own_time
        and not any(map(is_stamp, names))
    ):
        pairs = zip_longest(names, last, fillvalue="")
        return [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs]
    padded_title = len(last) > 1 and not any(last[1:]) and not time_likeness(last[0])
    return [] if padded_title else last


def _parse_number(row: Row, column: int, mark: str) -> float:
    """Return one cell as a finite number with this decimal mark, or raise an error that names its line."""
    cell, other = row[1][column].strip(), "," if mark == "." else "."
    text = re.sub(f"[{other} ']", "", cell) if _THOUSANDS[mark].fullmatch(cell) else cell
    if other not in text and "_" not in text:  # float() would accept 1_000
        with suppress(ValueError):
            value = float(text.replace(",", "."))
            if np.isfinite(value):
                return value
    found = repr(cell[:40]) if cell else "an empty cell"
    wanted = f"a number with the decimal mark {mark!r}" if other in cell else "a finite number"
    raise ValueError(f"line {row[0]}: expected {wanted} in column {column + 1}, found {found}")
