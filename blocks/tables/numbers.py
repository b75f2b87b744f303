"""From rows of text to a header and a table of numbers."""

import re
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ..core.symbolic import Array
from .cells import Cells, Row
from .headings import time_likeness

_NUMBER = re.compile(r"[-+]?(\d[\d., ']*|[.,]\d+)([eE][-+]?\d+)?")
_MISSING = re.compile(
    r"#[A-Z/0]+[!?]?|n/?a|[-+]?(nan|inf(inity)?)|null|none|true|false|\?|[-+.]*\d\S*", re.IGNORECASE
)
_DAMAGED = re.compile(rf"{_NUMBER.pattern}|\D+\d+[.,]\d+")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
_THOUSANDS = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+({re.escape(mark)}\d*)?")
    for mark, other in (".,", ",.")
}


class Table(NamedTuple):
    """Numbers, with the text above each column and the line of each row."""

    headers: list[str]
    values: Array
    lines: list[int]


def read_table(cells: Cells, decimal: str | None, commas_divide: bool) -> Table:
    """Skip titles and comments, and convert the rest. `commas_divide` rules out decimal commas."""
    rows, lines = cells.rows, cells.lines
    if cells.delimiter == " ":
        rows = [_spaced(row) for row in rows]
    first = _first_data_row(rows)
    above, rows, lines = rows[:first], rows[first:], lines[first:]
    if any(map(_is_comment, rows)):
        lines = [line for row, line in zip(rows, lines, strict=True) if not _is_comment(row)]
        rows = [row for row in rows if not _is_comment(row)]
    if cells.delimiter == "," and not commas_divide and not any(len(row) > 1 for row in above):
        _require_no_decimal_commas(rows, lines)

    headers = _headers(above, len(rows[0]))
    columns = _columns(rows, lines, headers if cells.delimiter != " " or len(headers) == len(rows[0]) else [])
    mark = decimal or _decimal_mark(list(columns.values()), lines, cells.delimiter)
    values = np.column_stack([_converted(column, i, lines, mark) for i, column in columns.items()])
    return Table([headers[i] if i < len(headers) else "" for i in columns], values, lines)


def _spaced(row: Row) -> Row:
    """Cells that spaces divide. A unit in brackets stays with its heading, and so does np.savetxt's #."""
    if not row[0].startswith(("#", "%")) and (not row[-1] or row[-1][-1].isdigit()):
        return tuple(filter(None, row))
    return tuple(re.findall(r"(?:[#%] *)?\S+(?: *[(\[][^)\]]*[)\]])?", " ".join(row)))


def _headers(above: list[Row], width: int) -> list[str]:
    """The row above the numbers or, if that holds units, the one above it with them."""
    rows = [[cell.strip("#% ") for cell in row] for row in above[-2:]]
    filled = [sum(map(bool, row)) for row in rows]
    if not rows or (filled[-1] < 2 and len(rows[-1]) != width):
        return []  # only a title
    times = [[i for i, cell in enumerate(row) if time_likeness(cell)] for row in rows]
    own_time = any(re.match("(?i)[tz]|elapsed", rows[-1][i]) for i in times[-1])
    if len(rows) == 2 and filled[0] > 1 and times[0] and not own_time:
        return [f"{name} ({unit.strip('()[]')})" for name, unit in zip_longest(*rows, fillvalue="")]
    return rows[-1]


def _columns(rows: list[Row], lines: list[int], headers: list[str]) -> dict[int, list[str]]:
    """The columns by position, without those that are empty or, under a heading, hold only remarks."""
    width = max(map(len, rows))
    rows = rows if min(map(len, rows)) == width else [row + ("",) * (width - len(row)) for row in rows]
    columns = {i: column for i in range(width) if any(map(str.strip, column := [row[i] for row in rows]))}
    headed = [i for i, header in enumerate(headers) if header.strip(" ()")]
    if empty := [i for i in headed if i not in columns]:
        raise ValueError(f"line {lines[0]}: expected a number in column {empty[0] + 1}, found an empty cell")
    numeric = {i: column for i, column in columns.items() if not _is_note(column)}
    columns = numeric if headed and numeric and len(rows) > 1 else columns
    for i, column in columns.items():
        if not column[0].strip() and i > max(
            headed or [j for j, cell in enumerate(rows[0]) if cell.strip()], default=i
        ):
            at = next(index for index, cell in enumerate(column) if cell.strip())
            raise ValueError(
                f"line {lines[at]}: found {column[at][:40]!r} in column {i + 1}, "
                "where the other rows have none"
            )
    return columns


def _first_data_row(rows: list[Row]) -> int:
    """A damaged row counts too: it must be reported, not skipped like a title."""
    first = next((index for index, row in enumerate(rows) if _is_data(row)), len(rows))
    while first and not _is_comment(row := rows[first - 1]):
        numbered_channels = time_likeness(row[0])
        if numbered_channels or not any(_DAMAGED.fullmatch(cell.strip()) for cell in row):
            break
        first -= 1
    if first == len(rows):
        raise ValueError("it has no row of numbers")
    return first


def _is_note(column: list[str]) -> bool:
    return not any(
        _DAMAGED.fullmatch(cell) or _MISSING.fullmatch(cell) or cell[:1].isdigit()
        for cell in map(str.strip, column)
    )


def _is_comment(row: Row) -> bool:
    return row[0].startswith(("#", "%")) and not _MISSING.fullmatch(row[0].strip())  # but #N/A is a cell


def _is_data(row: Row) -> bool:
    filled = [cell.strip() for cell in row if cell.strip()]
    if not filled or _is_comment(row):
        return False
    return bool(_NUMBER.fullmatch(filled[0])) or all(_NUMBER.fullmatch(c) or _is_missing(c) for c in filled)


def _is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell)) and not re.fullmatch(r"\d{4}-\d\d-\d\d\S*|\d.*[A-Za-z]{3}.*", cell)


def _require_no_decimal_commas(rows: list[Row], lines: list[int]) -> None:
    if all(re.fullmatch(r"[-+]?\d+(,\d+)?", ",".join(row)) for row in rows):
        for row, line in zip(rows, lines, strict=True):
            if len(row) == 2:
                raise ValueError(
                    f"line {line}: {','.join(row)!r} may be two numbers, or one with a decimal comma. "
                    "Give each column a heading, or pass decimal='.' or decimal=','"
                )


def _decimal_mark(columns: list[list[str]], lines: list[int], delimiter: str) -> str:
    marks = [mark for mark in ".," if any(mark in "".join(column) for column in columns)]
    doubtful = None
    for mark in marks:
        if mark == "." and marks == ["."] and delimiter != ";":
            return mark
        for column in columns:
            for cell, line in zip(column, lines, strict=True):
                if (at := cell.rfind(mark)) >= 0 and at > cell.rfind(",."[mark == ","]):
                    if not _GROUPED[mark].fullmatch(cell.strip()):
                        return mark
                    doubtful = doubtful or (cell, line)
    if doubtful:
        raise ValueError(
            f"line {doubtful[1]}: the mark in {doubtful[0]!r} may be decimal or may group thousands. Pass "
            "decimal='.' or decimal=','"
        )
    return "."


def _converted(column: list[str], index: int, lines: list[int], mark: str) -> Array:
    joined = "\n".join(column)
    if "_" not in joined and (mark == "." or "." not in joined):
        try:
            values = np.array(column if mark == "." else [cell.replace(",", ".") for cell in column], float)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass  # cell by cell, to find the line
    return np.array(
        [_number(cell.strip(), index, line, mark) for cell, line in zip(column, lines, strict=True)]
    )


def _number(cell: str, index: int, line: int, mark: str) -> float:
    other = ",."[mark == ","]
    text = re.sub(f"[{other} ']", "", cell) if _THOUSANDS[mark].fullmatch(cell) else cell
    try:
        if other not in text and "_" not in text and np.isfinite(value := float(text.replace(",", "."))):
            return value
    except ValueError:
        pass
    found = repr(cell[:40]) if cell else "an empty cell"
    wanted = f"a number with the decimal mark {mark!r}" if other in cell else "a finite number"
    advice = ". Write time as a plain number of seconds" * bool(re.search(r"\d:\d\d|\d ?(s|sec|ms)$", cell))
    raise ValueError(f"line {line}: expected {wanted} in column {index + 1}, found {found}{advice}")
