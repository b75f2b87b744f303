"""Which column is time, and which are the command."""

import re
from array import array
from collections.abc import Sequence

import numpy as np

from ..core.symbolic import Array
from .headings import Likeness, counts_rows, time_likeness, words
from .stamps import is_clock, is_date, is_stamp
from .table import Table

Column = str | int


def choose(
    table: Table, time: Column | None, columns: Sequence[Column] | None, channels: int | None
) -> tuple[int | None, list[int]]:
    """The time column, if there is one, and the command's."""
    wanted = [_find(table, column, "columns") for column in columns or ()]
    clock = None if time is None or time is False else _find(table, time, "time")
    every = range(len(table.headings))
    free = [i for i in every if not table.holds_remarks(i) or is_stamp(table.sample[i][0])]
    free = free or list(every)  # to be refused with the line
    table.in_use = sorted({*free, *wanted})
    counted = len(free) > (channels or 1) and free[0] != clock and _is_counter(table, free[0])
    if counted:
        del free[0]
    if time is None:
        clock = _guessed_time(table, free, wanted, channels, counted)
    wanted = wanted or _other_columns(table, free, clock, channels)
    if not wanted or channels not in (None, len(wanted)):
        beside = "" if clock is None else " beside the time column"
        raise ValueError(
            f"expected {channels or 'some'} command column(s){beside}, found {len(wanted)}. "
            f"{table.listing()}. Choose with columns= and time="
        )
    return clock, wanted


def _guessed_time(
    table: Table, free: list[int], wanted: list[int], channels: int | None, counted: bool
) -> int | None:
    spare = None if wanted or not channels else len(free) - channels
    clock = _headed_time(table, [i for i in free if i not in wanted], all_needed=spare == 0)
    if clock is not None:
        return clock
    if timely := [i for i in wanted if time_likeness(table.headings[i]) >= Likeness.SMALL_T]:
        raise ValueError(
            f"columns= is for the channels, but {table.headings[timely[0]]!r} looks like time. Leave it out, "
            "or pass time=False"
        )
    if len(free) < 2 or free[0] in wanted:
        return None
    if counted and spare is None and not time_likeness(table.headings[free[0]]):
        return None  # the counter stands for time
    return _unheaded_time(table, free[0], spare)


def _other_columns(table: Table, free: list[int], clock: int | None, channels: int | None) -> list[int]:
    others = [i for i in free if not _is_time_too(table, i, clock)]
    empty = [i for i in others if not any(table.sample[i])]
    if empty and len(others) - len(empty) != channels:
        raise ValueError(
            f"line {next(table.blocks())[0][0]}: expected a number in column {empty[0] + 1}, found an "
            f"empty cell. {table.listing()}. To leave it out, pass columns="
        )
    return [i for i in others if i not in empty]


def _find(table: Table, column: Column, argument: str) -> int:
    """By its heading, then by that in any case or without its unit, and then by its index."""
    found = []
    if isinstance(column, str) and column:
        found = [i for i, heading in enumerate(table.headings) if heading == column]
        for i, heading in enumerate([] if found else table.headings):
            if words(column) in (words(heading), words(re.split(r"[(\[]", heading)[0])):
                found.append(i)
    if not found and str(column).isdecimal() and int(column) < len(table.headings):
        return int(column)
    if len(found) != 1:
        raise ValueError(
            f"{argument}= must give a column's heading or its index from 0, but {column!r} fits "
            f"{len(found) or 'none'}. {table.listing()}"
        )
    return found[0]


def _headed_time(table: Table, columns: list[int], all_needed: bool) -> int | None:
    """The column that its heading, or else its dates or clock times, show to be time."""
    ranks = {i: time_likeness(table.headings[i]) for i in columns}
    best = max(ranks.values(), default=Likeness.NONE)
    stamped = [i for i in columns if is_stamp(table.sample[i][0])]
    if best > Likeness.CAPITAL_T or (best == Likeness.CAPITAL_T and not all_needed and not stamped):
        found = [i for i in columns if ranks[i] == best]
    else:
        found = [i for i in stamped if is_clock(table.sample[i][0])] or stamped
    if any(table.sample[i] != table.sample[found[0]] for i in found):
        raise ValueError(
            f"more than one column may be time. {table.listing()}. Choose with time= and columns="
        )
    return found[0] if found else None


def _unheaded_time(table: Table, first: int, spare: int | None) -> int | None:
    """The first column, if it rises or there is one to spare. Under some other heading it is in doubt."""
    if spare is not None and spare != 1:
        return None
    if spare is None and not (len(table.sample[first]) == 1 and time_likeness(table.headings[first])):
        values = _whole_column(table, first)
        later, earlier = values[1:], values[:-1]
        # One that mostly rises is time with a fault, to be reported.
        needed = 1 / 3 if (later >= earlier).all() else 2 / 3
        if not len(later) or (later > earlier).mean() < needed:
            return None
    if (heading := table.headings[first]) and not time_likeness(heading):
        raise ValueError(
            f"{heading!r} may be time or a channel. {table.listing()}. Pass time={heading!r}, or time=False "
            "if each row is a step, and choose the channels with columns="
        )
    return first


def _is_counter(table: Table, column: int) -> bool:
    numbered = re.fullmatch(r"[-+.,eE\d]+", table.sample[column][0])
    if not (numbered and any(table.headings) and counts_rows(table.headings[column])):
        return False
    values = _whole_column(table, column)
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _is_time_too(table: Table, column: int, clock: int | None) -> bool:
    """Some instruments repeat the time for each channel, and some loggers add the date."""
    first = table.sample[column][0]
    if column == clock or is_clock(first) or is_date(first):
        return True
    heading = table.headings[column]
    if clock is None or heading != table.headings[clock] or time_likeness(heading) <= Likeness.HINT:
        return False
    if table.sample[column] != table.sample[clock]:
        raise ValueError(f"the channels have times of their own. {table.listing()}. Choose with columns=")
    return True


def _whole_column(table: Table, column: int) -> Array:
    values = array("d")
    for block in table.blocks():
        values.frombytes(table.numbers(block, [column]).tobytes())
    return np.frombuffer(values)
