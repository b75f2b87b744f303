"""From rows of text to headings and numbers."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice, zip_longest

import numpy as np

from ..core.symbolic import Array
from .cells import NUMBER, SAMPLE, Cells, Row, is_comment
from .headings import Likeness, heads_remarks, time_likeness
from .stamps import is_stamp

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
