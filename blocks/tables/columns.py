"""Which column is time, and which are the command."""

import re
from array import array
from collections.abc import Sequence

import numpy as np

from ..core.symbolic import Array
from .headings import Likeness, counts_rows, heads_an_axis, heads_remarks, time_likeness, words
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
    free = [i for i in every if not table.holds_remarks(i) or _has_stamps(table, i)]
    for i in [] if wanted else sorted(set(every) - set(free)):
        bracketed = [cell for cell in table.sample[i] if re.match(r"[-+.]*\([-+.(]*\d", cell)]
        if bracketed and not heads_remarks(table.headings[i]):
            table.doubts.append(
                f"column {i + 1} is left out as remarks, though {bracketed[0][:40]!r} may be a number. "
                "Choose the channels with columns="
            )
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
    if counted and spare is None and (not time_likeness(table.headings[free[0]]) or _falls(table, free[0])):
        return None  # the counter stands for time
    if not _may_be_time(table, free[0], spare):
        return None
    heading = table.headings[free[0]]
    remedy = (
        f"{table.listing()}. Pass time={heading!r}, or time=False if each row is a step, and choose the "
        "channels with columns="
    )
    is_unlike_time = bool(heading) and not time_likeness(heading)
    if is_unlike_time and wanted:
        raise ValueError(f"{heading!r} may be time or a channel. {remedy}")
    # The first release took a hint of time for a channel's heading, behind a counter or above a single row.
    if is_unlike_time or (spare is None and (counted or len(table.sample[0]) == 1)):
        table.doubts.append(f"{heading!r} may be time or a channel, and is read as time. {remedy}")
    return free[0]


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
    axes = [i for i in columns if heads_an_axis(table.headings[i]) and not is_stamp(table.sample[i][0])]
    paths = [i for i in axes if len(columns) == 1 or _falls(table, i)]
    ranks = {i: time_likeness(table.headings[i]) for i in columns if i not in paths}
    timely = [i for i in ranks if ranks[i] >= Likeness.LOOSE]
    if len(timely) > 1 and not any(is_stamp(table.sample[i][0]) for i in timely):
        likeliest = max(timely, key=ranks.__getitem__)
        if likeliest != timely[0] and _falls(table, likeliest):
            first, other = table.headings[timely[0]], table.headings[likeliest]
            table.doubts.append(
                f"{other!r} runs backwards, so {first!r} is read as time. Pass time={first!r}"
            )
            return timely[0]
    best = max(ranks.values(), default=Likeness.NONE)
    stamped = [i for i in columns if is_stamp(table.sample[i][0])]
    if best > Likeness.CAPITAL_T or (best == Likeness.CAPITAL_T and not all_needed and not stamped):
        found = [i for i in ranks if ranks[i] == best]
    else:
        found = [i for i in stamped if is_clock(table.sample[i][0])] or stamped
    if any(table.sample[i] != table.sample[found[0]] for i in found):
        remedy = f"{table.listing()}. Choose with time= and columns="
        if stamped:
            raise ValueError(f"more than one column may be time. {remedy}")
        table.doubts.append(f"more than one column may be time, and the first is taken. {remedy}")
    elif found and found[0] in axes and found[0] != columns[0]:
        heading = table.headings[found[0]]
        table.doubts.append(
            f"{heading!r} is read as time. Pass time={heading!r}, or another time= if it isn't"
        )
    return found[0] if found else None


def _may_be_time(table: Table, first: int, spare: int | None) -> bool:
    """Return True if the first column rises, or if there is one column to spare."""
    if spare is not None:
        return spare == 1
    if len(table.sample[first]) == 1:
        return bool(time_likeness(table.headings[first]))
    values = _whole_column(table, first)
    later, earlier = values[1:], values[:-1]
    # One that mostly rises is time with a fault, to be reported.
    needed = 1 / 3 if (later >= earlier).all() else 2 / 3
    return bool((later > earlier).mean() >= needed)


def _falls(table: Table, column: int) -> bool:
    return bool((np.diff(_whole_column(table, column)) < 0).any())


def _has_stamps(table: Table, column: int) -> bool:
    """Return True for a column of dates or times. One date that is only repeated is a remark."""
    cells = table.sample[column]
    return is_stamp(cells[0]) and not (is_date(cells[0]) and len(set(cells)) == 1)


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
        table.doubts.append(
            f"the channels may have times of their own, but column {column + 1} is read as a channel. "
            f"{table.listing()}. Choose with columns="
        )
        return False
    return True


def _whole_column(table: Table, column: int) -> Array:
    values = array("d")
    for block in table.blocks():
        values.frombytes(table.numbers(block, [column]).tobytes())
    return np.frombuffer(values)
