"""From the rows of a CSV file to headings and numbers.

`CsvTable` guesses the layout from the first `SAMPLE_ROWS` rows, and parses the rest in chunks. A command
needs a number in every cell. A log may have missing values, which become NaN.
"""

import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import islice, zip_longest
from statistics import median_low

import numpy as np

from ..core.arguments import whole
from ..core.symbolic import Array
from .headings import is_remarks_heading, split_unit, with_unit
from .instruments import clock_cells, recognise
from .layout import (
    PLACEHOLDER,
    RATING,
    filled_width,
    find_headings,
    first_data_row,
    has_time_heading,
    is_value,
    log_headings,
    may_head_one_column,
    resplit_headings,
)
from .rows import NUMBER, SAMPLE_ROWS, Row, RowReader, is_comment

MAX_NUMBERS = 5 * 10**7
# A number such as 1,234, whose mark may be decimal or may separate thousands.
_MAY_BE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
# For each decimal mark, the numbers that have separators between their thousands.
_THOUSANDS = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+({re.escape(mark)}\d*)?")
    for mark, other in (".,", ",.")
}
_LOGICAL = {"false": 0.0, "true": 1.0, "off": 0.0, "on": 1.0}
_CELLS_AT_ONCE = 2**12
_ROWS_AT_ONCE = 300  # more would trigger the garbage collector, which doubles the time


class CsvTable:
    """The data of a file, below any titles and headings.

    `headings` has a heading for each column, which may be "". `sample` has each column's first cells, as
    text. `commas_divide` is True if the caller's arguments rule out reading a line such as 0,5 as one number.
    `first_line` is the caller's first line of data, if any. `finds_time` is True if the caller said nothing
    of time, in which case an instrument's clock fills the first column. `is_log` is False for a command.
    """

    def __init__(
        self,
        reader: RowReader,
        decimal: str | None,
        commas_divide: bool,
        first_line: int | None,
        *,
        finds_time: bool,
        is_log: bool = False,
    ) -> None:
        self._reader, self._decimal, self.is_log = reader, decimal, is_log
        self._clock: tuple[float, float] | None = None
        self._unsure_line: int | None = None  # the first line of data, if it was guessed
        self.doubts: list[str] = []  # warnings about guesses, each with the argument that would settle it
        self.in_use: Sequence[int] = ()  # the columns from which the decimal mark is detected
        above = self._find_data(first_line)
        if reader.delimiter == "," and not commas_divide and self._has_decimal_commas(above):
            reader.delimiter = "\t"  # there is one column, which a tab leaves whole
        data = self._sampled_rows()
        export = recognise(above, data, self._headings(above, data))
        headings, self._settings = export.headings, export.settings
        if is_log and export.units:
            pairs = zip_longest(headings, export.units[: len(headings)], fillvalue="")
            headings = [name if split_unit(name)[1] else with_unit(name, unit) for name, unit in pairs]
        if finds_time and export.clock:
            self._clock, headings = export.clock, ["time (s)", *headings[1:]]
            data = self._sampled_rows()
        width = max(filled_width(headings), filled_width(data[0]))
        if is_log:  # its first row may end in missing values
            width = max(width, median_low(map(filled_width, data)))
        self.headings = (headings + [""] * width)[:width]
        self.sample = [[row[i] if i < len(row) else "" for row in data] for i in range(width)]

    def _find_data(self, first_line: int | None) -> list[list[str]]:
        """Return the rows above the data, and set `_first` to their number."""
        if first_line is not None:
            first_line = whole(first_line, "first_line", 1)
            nearest: deque[list[str]] = deque(maxlen=SAMPLE_ROWS)
            for index, (line, cells) in enumerate(self._reader):
                if line >= first_line and not is_comment(cells):
                    self._first = index
                    return list(nearest)
                nearest.append(cells)
            raise ValueError(f"it has no data from line {first_line} on; pass a smaller first_line=")
        numbered = list(islice(self._reader, SAMPLE_ROWS))
        rows = [cells for _, cells in numbered]
        self._first = first_data_row(rows)
        self._unsure_line = numbered[self._first][0]
        above = rows[: self._first]
        if above and len(above[-1]) == 1 and RATING.fullmatch(above[-1][0].strip()):
            self.doubts.append(
                f"{above[-1][0]!r} may be a damaged number, but is read as a heading. "
                f"Pass first_line={self._unsure_line} if it is one"
            )
        return above

    def _sampled_rows(self) -> list[list[str]]:
        return [[cell.strip() for cell in cells] for _, cells in islice(self._rows(), SAMPLE_ROWS)]

    def _headings(self, above: list[list[str]], data: list[list[str]]) -> list[str]:
        """Return the headings of the columns in `data`, or [] if the rows `above` are only titles."""
        delimiter, longest = self._reader.delimiter, max(map(len, data))
        headings = find_headings(above, len(data[0]), self.is_log)
        if delimiter == " " or not has_time_heading(headings):
            resplit = resplit_headings(above, delimiter, filled_width(data[0]), self.is_log)
            if resplit:
                # An empty column is no fault unless it has a heading, and releases saw none here.
                return [
                    name if any(any(row[i : i + 1]) for row in data) else "" for i, name in enumerate(resplit)
                ]
        if self.is_log:
            headings = log_headings(above, headings, filled_width(data[0]))
        if len(headings) > longest and not has_time_heading(headings):
            return []  # it has more cells than the data, so it is a title
        if delimiter != " ":
            return headings
        numbered = [cells[0] for cells in data[:2]] in (["0", "1"], ["1", "2"])
        if numbered and len(headings) == longest - 1 and has_time_heading(headings):
            headings.insert(0, "")  # R and pandas put nothing above the row numbers
        return headings[:longest]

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
        if column in self._settings:
            return True
        if is_remarks_heading(heading):
            return not all(map(NUMBER.fullmatch, cells))
        if not any(cells):
            return not heading
        if self.is_log and all(cell.lower() in _LOGICAL for cell in cells if cell):
            return False
        return any(self.headings) and not any(re.match(r"[-+.]*\d", c) or is_value(c) for c in cells)

    def chunks(self) -> Iterator[list[Row]]:
        """Yield all the rows of data, a few at a time. Short rows are padded with empty cells."""
        width, rows, count = len(self.headings), self._rows(), 0
        while chunk := list(islice(rows, min(_CELLS_AT_ONCE // width + 2, _ROWS_AT_ONCE))):
            count += len(chunk) * width
            if self.is_log and count > MAX_NUMBERS:  # padding can make a log far larger than its file
                raise ValueError(f"it has more than the limit of {MAX_NUMBERS:,} cells")
            for line, cells in [row for row in chunk if len(row[1]) != width]:
                last = filled_width(cells)
                if last > width:
                    raise ValueError(
                        f"line {line}: found {cells[last - 1][:40]!r} in column {last}, "
                        "where the other rows have none"
                    )
                cells += [""] * (width - len(cells))
            yield chunk

    def numbers(self, chunk: list[Row], columns: Sequence[int], may_be_missing: bool = False) -> Array:
        """Return some columns of a chunk as an array of finite numbers, with a row for each row.

        If `may_be_missing`, an empty cell or one such as n/a becomes NaN, and true or on becomes 1.
        """
        texts = [cells[i] for _, cells in chunk for i in columns]
        joined = "".join(texts)
        mark = self._decimal_mark if "." in joined or "," in joined else "."
        if "_" not in joined and (mark == "." or "." not in joined):
            # Try the whole chunk at once. If that fails, the slow way below finds the line at fault.
            with suppress(ValueError):
                values = np.array(texts if mark == "." else [text.replace(",", ".") for text in texts], float)
                if np.isfinite(values).all():
                    return values.reshape(len(chunk), -1)
        return np.array([[self._number(row, i, mark, may_be_missing) for i in columns] for row in chunk])

    def _number(self, row: Row, column: int, mark: str, may_be_missing: bool) -> float:
        """Return one cell as a number with this decimal mark, or raise an error that names its line."""
        line, cell, other = row[0], row[1][column].strip(), "," if mark == "." else "."
        text = re.sub(f"[{other} ']", "", cell) if _THOUSANDS[mark].fullmatch(cell) else cell
        if other not in text and "_" not in text:  # float() would accept 1_000
            with suppress(ValueError):
                value = float(text.replace(",", "."))
                if math.isfinite(value):
                    return value
        if may_be_missing and cell.lower() in _LOGICAL:
            return _LOGICAL[cell.lower()]
        if may_be_missing and (not cell.strip("-") or PLACEHOLDER.fullmatch(cell)):
            return math.nan
        found = repr(cell[:40]) if cell else "an empty cell"
        wanted = f"a number with the decimal mark {mark!r}" if other in cell else "a finite number"
        advice = ""
        if line == self._unsure_line:
            advice = f". If that line isn't data, pass first_line={line + 1}" if cell else ""
            advice += f". {self.listing()}. Choose with columns= and time=, which is False if none is time"
        elif may_be_missing:
            advice = ". Empty the cell if its value is missing, or leave the column out with columns="
        raise ValueError(f"line {line}: expected {wanted} in column {column + 1}, found {found}{advice}")

    def _rows(self) -> Iterator[Row]:
        """Return an iterator over the rows of data, without comments."""
        rows = islice(self._reader, self._first, None)
        data = (row for row in rows if row[1][0][:1].isdigit() or not is_comment(row[1]))
        if self._clock is None:
            return data
        timed = zip(data, clock_cells(*self._clock), strict=False)
        return ((line, [time, *cells[1:]]) for (line, cells), time in timed)

    def _has_decimal_commas(self, above: list[list[str]]) -> bool:
        """Return True if lines such as 0,5 are one number with a decimal comma, and not two numbers.

        The rows `above` the data decide: one heading means one number, and two mean two. Raise if nothing
        decides.

        If only a heading in a comment decides, a warning is added to `doubts`.
        """
        titles = [cells for cells in above if not is_comment(cells)]
        wide = [cells for cells in above if len(cells) > 1]
        candidates = titles or wide
        if any(map(has_time_heading, wide)) or (candidates and len(candidates[-1]) > 1):
            return False
        if len(resplit_headings(above, ",", 2, is_log=False)) == 2:
            return False
        rows = list(islice(self._rows(), SAMPLE_ROWS))
        pairs = [(line, ",".join(cells).strip()) for line, cells in rows if len(cells) == 2]
        single = all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*", ",".join(cells)) for _, cells in rows)
        if not pairs or not single:
            return False
        if titles and may_head_one_column(titles[-1][0]):
            return True
        # Nobody writes the whole numbers -0 or 05, so -0,5 and 1,05 have decimal commas.
        if above and any(re.search(r"^-0,|,0\d", text) for _, text in pairs):
            return True
        if wide or any("e" in text.lower() for _, text in pairs):
            return False
        doubt = f"line {pairs[0][0]}: {pairs[0][1]!r} may be two numbers, or one with a decimal comma"
        remedy = "Give each column a heading, or pass decimal='.' or decimal=','"
        # What remains is a single heading in a comment, as np.savetxt writes it, or no heading at all.
        if not (above and may_head_one_column(above[-1][0])):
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


@contextmanager
def naming_file(path: object) -> Iterator[None]:
    """Add a file's path to an OSError or a ValueError that is raised inside the `with` statement."""
    try:
        yield
    except OSError as error:
        raise type(error)(f"can't read {path}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
