"""Finding where a file's data begin, and which of the rows above them are the headings."""

import re
from itertools import zip_longest

from .headings import Likeness, is_unit, states_time_unit, time_likeness, with_unit
from .rows import NUMBER, is_comment, rejoined
from .stamps import is_stamp

# The next three match cells that stand where a number should. A row of them is bad data, and not a title.
# This one matches #DIV/0!, n/a, nan and the like.
PLACEHOLDER = re.compile(r"(?i)#[A-Z/0]+[!?]?|n/?a|[-+]?(nan|inf(inity)?)|null|none|true|false|\?")
_PREFIXED_NUMBER = re.compile(r"\D+\d+[.,]\d+")  # such as $1.50
_MISTYPED = re.compile(r"[-+.]*\d(?!.*[A-Za-z]{3})\S*")  # such as 1.5x or 1..5
_LABEL = re.compile(r"\d[\d.]*_?[A-Za-z]\S*")  # a heading that begins with a digit, such as 3V3 or 2nd
RATING = re.compile(r"[\d.]+(m?[VA]|k?Hz)\d*")  # the likeliest of those, such as 12V


def filled_width(cells: list[str]) -> int:
    """Return the number of cells up to the last one that isn't empty. A row of empty cells counts as one."""
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip(" ()")), default=0) or len(cells[:1])


def may_head_one_column(text: str) -> bool:
    """Return True if a text is like a heading and not a title: it has up to two words, or ends in ) or ]."""
    return len(text.split()) <= 2 or text.strip().endswith((")", "]"))


def is_value(cell: str) -> bool:
    """Return True if a cell matches `NUMBER`, `PLACEHOLDER` (such as n/a) or `_PREFIXED_NUMBER`."""
    return bool(NUMBER.fullmatch(cell) or PLACEHOLDER.fullmatch(cell) or _PREFIXED_NUMBER.fullmatch(cell))


def has_time_heading(cells: list[str]) -> bool:
    return any(time_likeness(cell.strip("#% ")) > Likeness.HINT for cell in cells)


def first_data_row(rows: list[list[str]]) -> int:
    """Return the index of the first row of data.

    First find a row that is clearly data. Then move up over the rows above it that hold any number, because a
    damaged first row must be reported, and not skipped as a title.
    """
    places = [index for index, cells in enumerate(rows) if not is_comment(cells)]
    if places and _is_pandas_header(rows[places[0]]):
        del places[0]
    first = next((index for index in places if _is_data(rows[index])), len(rows))
    if _are_labels(rows[max(first - 1, 0) : first], rows[first : first + 2]):
        return first + 1
    for index in reversed([index for index in places if index < first]):
        cells, below = [cell.strip() for cell in rows[index]], rows[first % len(rows)]
        # A Rigol's row of units ends with two numbers, to the right of the data.
        tested = cells[: filled_width(below)] if cells[0].lower() == "sequence" else cells
        numeric = any(NUMBER.fullmatch(cell) or _PREFIXED_NUMBER.fullmatch(cell) for cell in tested)
        stamped = len(cells) > 1 and is_stamp(cells[0]) and is_stamp(below[0].strip())
        above_comments = index + 1 < first and (not index or len(cells) != len(below))
        if has_time_heading(cells[:1]) or above_comments or not (numeric or stamped):
            break
        first = index
    if first == len(rows):
        raise ValueError("it has no row of numbers")
    return first


def _are_labels(before: list[list[str]], rows: list[list[str]]) -> bool:
    """Return True if the first of two rows holds headings that begin with digits, and the second is numbers.

    They are damaged data if the row `before` them, which may be absent, already has a heading for each.
    """
    if len(rows) < 2:
        return False
    labels, below = ([cell.strip() for cell in cells[: filled_width(cells)]] for cells in rows)
    if any(filled_width(cells) == len(labels) and not is_comment(cells) for cells in before):
        return False
    if len(labels) == 1 and not RATING.fullmatch(labels[0]):
        return False  # one cell such as 1.5x is more likely a slip of the finger
    is_text = all(_LABEL.fullmatch(cell) and not is_value(cell) and not is_stamp(cell) for cell in labels)
    return is_text and all(map(NUMBER.fullmatch, below))


def _is_pandas_header(cells: list[str]) -> bool:
    """Return True for pandas' default header: an empty cell above the index, and then 0, 1, 2 …"""
    return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]


def _is_data(cells: list[str]) -> bool:
    """Return True if a row starts with a number, is a time stamp with values, or is all bad numbers."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if not filled:
        return False
    if is_stamp(filled[0]):  # a date with no values beside it is a title
        return any(map(is_value, filled[1:]))
    damaged = all(PLACEHOLDER.fullmatch(cell) or _MISTYPED.fullmatch(cell) for cell in filled)
    return damaged or bool(NUMBER.fullmatch(filled[0]))


def find_headings(above: list[list[str]], width: int, is_log: bool) -> list[str]:
    """Return the headings from the rows above the data, or [] if there are only titles.

    They are usually the last row that isn't a title. If that row holds units, the names come from the row
    above it, and each heading is "name (unit)".
    """
    rows = [cells for cells in above if len(cells) == width or sum(map(bool, cells)) > 1]
    plain = [cells for cells in rows if not is_comment(cells)]
    if any(map(has_time_heading, plain[-2:])) or not any(map(has_time_heading, rows[-2:])):
        rows = plain or rows  # np.savetxt writes headings as a comment, but plain rows are preferred
    last_two = [[], [], *rows][-2:]  # padded with empty rows
    names, last = (_heading_cells(cells, is_log) for cells in last_two)
    own_time = any(has_time_heading([cell]) and re.match("(?i)[tzx]|elapsed", cell) for cell in last)
    if (
        sum(map(bool, names)) > 1
        and has_time_heading(names)
        and not own_time
        and not any(map(is_stamp, names))
    ):
        return _named_units(names, last)
    padded_title = len(last) > 1 and not any(last[1:]) and not time_likeness(last[0])
    return [] if padded_title else last


def _heading_cells(cells: list[str], is_log: bool) -> list[str]:
    """Return a row's cells without the # or % of a comment. In a log, a % at the end of a cell is a unit."""
    if is_log:
        return [re.sub(r"^[#%]+ *(?=\S)|^#$", "", cell.strip()) for cell in cells]
    return [cell.strip("#% ") for cell in cells]


def resplit_headings(above: list[list[str]], delimiter: str, width: int, is_log: bool) -> list[str]:
    """Return the headings of a line that has another separator than the data below it, or [].

    A title can be split too, and releases read such a line as one. So for a command, the parts count only if
    they say something that the numbers don't: the unit of time, or that time isn't the first column.
    """
    if not above or width < 2 or (delimiter != " " and filled_width(above[-1]) > 1):
        return []
    line = (" ".join(above[-1]) if delimiter == " " else above[-1][0]).lstrip("#% ")
    for mark in ",;\t|":
        cells = [cell.strip() for cell in line.strip(mark).split(mark)]
        is_time_later = any(time_likeness(cell) >= Likeness.SMALL_T for cell in cells[1:])
        if len(cells) == width and (is_log or is_time_later or states_time_unit(cells[0])):
            return cells
    cells = rejoined(line.split())
    if delimiter == " " or len(cells) < 2 or any(map(NUMBER.fullmatch, cells)):
        return []
    timed = [cell for cell in cells if time_likeness(cell) >= Likeness.SMALL_T]
    if len(cells) == width and (any(map(states_time_unit, [cells[0], *timed])) or (is_log and timed)):
        return cells
    if cells[0] in timed and states_time_unit(cells[0]):
        return cells[:1]  # the other names have spaces in them, so they can't be told apart
    return []


def log_headings(above: list[list[str]], headings: list[str], width: int) -> list[str]:
    """Return a log's headings. A log needs its names, so it looks further up than `find_headings` does.

    The last row may hold units although no name is time. Or a third row may follow the names and the units,
    as in a Campbell Scientific logger's file.
    """
    rows = [_heading_cells(cells, is_log=True) for cells in above[-3:] if len(cells) >= width > 1]
    if len(rows) < 2:
        return headings

    def are_names(cells: list[str]) -> bool:
        return filled_width(cells) == width and not any(is_value(cell) or is_stamp(cell) for cell in cells)

    has_third_row = len(rows) == 3 and time_likeness(rows[0][0]) == Likeness.SPELT and are_names(rows[0])
    if has_third_row and not has_time_heading(headings):
        return _named_units(rows[0], rows[1])
    names, units = rows[-2], [cell.strip("()[]") for cell in rows[-1]]
    is_last_used = rows[-1] == headings or units[0] == "%"  # a row that starts with % passes for a comment
    are_units = all(is_unit(unit) or unit in ("", "-") for unit in units)
    return _named_units(names, units) if is_last_used and are_units and are_names(names) else headings


def _named_units(names: list[str], units: list[str]) -> list[str]:
    """Return "name (unit)" for each column."""
    return [with_unit(name, unit.strip("()[]")) for name, unit in zip_longest(names, units, fillvalue="")]
