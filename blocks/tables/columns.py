"""Deciding which column is time, and which are the channels of a command or a log.

The caller's `time=` and `columns=` always win. Otherwise columns of remarks and a leading column of row
numbers are set aside, which leaves the candidates. The time column is then the first of these that applies:

- The candidate whose heading is most like time, or whose cells are dates or clock times.
- The first candidate, if there is exactly one more than the number of channels wanted.
- The first candidate, if that number isn't known and its values rise.

If none applies, each row is one step. The other candidates are the channels, except those that repeat the
time or count the rows.

A log is more likely than a command to have a temperature called T, and a channel that only rises. So in a
log, a column that isn't clearly headed as time must also rise evenly, or it brings a warning.
"""

import re
from array import array
from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np

from ..core.symbolic import Array
from .headings import (
    Likeness,
    find_heading,
    is_axis_heading,
    is_counter_heading,
    is_date_heading,
    is_remarks_heading,
    names_a_counter,
    time_likeness,
)
from .stamps import is_clock, is_date, is_stamp
from .table import CsvTable

ColumnKey = str | int  # a column's heading, or its index


def column_list(columns: ColumnKey | Iterable[ColumnKey] | None) -> list[ColumnKey] | None:
    """Return one column or several as a list, after checking that each is a heading or an index."""
    if columns is None:
        return None
    listed = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]
    if not listed or not all(isinstance(column, str | Integral) for column in listed):
        raise ValueError(f"columns must be one or more headings or indices, found {columns!r}")
    return listed


def is_regular(values: Array) -> bool:
    """Return True if values rise as a log's times do: half of the steps are within 30 % of the median."""
    steps = np.diff(values)
    if not len(steps) or not (steps >= 0).all():
        return False
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(abs(steps - usual) <= 0.3 * usual) >= 0.5)


def choose_columns(
    table: CsvTable, time: ColumnKey | None, columns: Sequence[ColumnKey] | None, channels: int | None
) -> tuple[int | None, list[int]]:
    """Return the index of a command's time column, or None, and the indices of its channels.

    It also sets `table.in_use`, and adds a warning to `table.doubts` for each doubtful guess.
    """
    time_column, wanted, candidates, has_counter = _candidates(table, time, columns, channels)
    if time is None:
        time_column = _guessed_time(table, candidates, wanted, channels, has_counter)
    if not wanted:
        wanted = _other_columns(table, candidates, time_column, channels)
        if time_column is not None:
            wanted = _without_counters(table, wanted, time_column, channels)
    if not wanted or channels not in (None, len(wanted)):
        beside = "" if time_column is None else " beside the time column"
        raise ValueError(
            f"expected {channels or 'some'} command column(s){beside}, found {len(wanted)}. "
            f"{table.listing()}. Choose with columns= and time="
        )
    return time_column, wanted


def choose_log_columns(
    table: CsvTable, time: ColumnKey | None, columns: Sequence[ColumnKey] | None, has_dt: bool
) -> tuple[int | None, list[int]]:
    """Return the index of a log's time column, or None, and the indices of its channels.

    It has the side effects of `choose_columns`. If the caller `has_dt`, only a column that is labelled as
    time is taken for it.
    """
    time_column, wanted, candidates, has_counter = _candidates(table, time, columns, None)
    candidates = [i for i in candidates if i == time_column or not _is_named_counter(table, i)] or candidates
    if time is None and has_dt:
        time_column = _labelled_time(table, [i for i in candidates if i not in wanted], all_needed=True)
    elif time is None:
        has_counter = has_counter or candidates[0] > table.in_use[0]
        time_column = _guessed_time(table, candidates, wanted, None, has_counter)
    wanted = wanted or [i for i in candidates if not _repeats_time(table, i, time_column)]
    if not wanted:
        raise ValueError(f"expected some columns beside the time, found none. {table.listing()}")
    return time_column, wanted


def _candidates(
    table: CsvTable, time: ColumnKey | None, columns: Sequence[ColumnKey] | None, channels: int | None
) -> tuple[int | None, list[int], list[int], bool]:
    """Return the caller's time column and channels, the candidates, and whether a column numbers the rows."""
    wanted = [_column_index(table, column, "columns") for column in columns or ()]
    time_column = None if time is None or time is False else _column_index(table, time, "time")
    every = range(len(table.headings))
    candidates = [i for i in every if not table.holds_remarks(i) or _has_stamps(table, i)]
    if not wanted:
        _warn_of_numbers_in_remarks(table, [i for i in every if i not in candidates])
    candidates = candidates or list(every)  # if all are text, parsing them will report the line
    table.in_use = sorted({*candidates, *wanted})
    has_counter = (
        len(candidates) > (channels or 1)
        and candidates[0] != time_column
        and _is_counter(table, candidates[0])
    )
    if has_counter:
        del candidates[0]
    return time_column, wanted, candidates, has_counter


def _warn_of_numbers_in_remarks(table: CsvTable, remarks: list[int]) -> None:
    """Add a doubt for each column of remarks with a cell such as (1.5), which may be a number."""
    for i in remarks:
        bracketed = [cell for cell in table.sample[i] if re.match(r"[-+.]*\([-+.(]*\d", cell)]
        if bracketed and not is_remarks_heading(table.headings[i]):
            table.doubts.append(
                f"column {i + 1} is left out as remarks, though {bracketed[0][:40]!r} may be a number. "
                "Choose the channels with columns="
            )


def _guessed_time(
    table: CsvTable, candidates: list[int], wanted: list[int], channels: int | None, has_counter: bool
) -> int | None:
    """Return the index of the column that seems to be time, or None if each row is a step.

    `candidates` are the columns that may be time or a channel. `wanted` are those that the caller chose as
    channels, and `channels` is how many it needs. `has_counter` is True if a column numbers the rows.

    A doubtful guess adds a warning to `table.doubts`.
    """
    # The number of candidates beyond those that the channels need, if that is known.
    spare = None if wanted or not channels else len(candidates) - channels
    time_column = _labelled_time(table, [i for i in candidates if i not in wanted], all_needed=spare == 0)
    if time_column is not None:
        return time_column
    time_like = [i for i in wanted if time_likeness(table.headings[i]) >= Likeness.SMALL_T]
    if time_like:
        heading = table.headings[time_like[0]]
        raise ValueError(
            f"columns= is for the channels, but {heading!r} looks like time. Leave it out, or pass time=False"
        )
    if len(candidates) < 2 or candidates[0] in wanted:
        return None
    first = candidates[0]
    heading = table.headings[first]
    if has_counter and spare is None and (not time_likeness(heading) or _ever_falls(table, first)):
        return None  # the counter stands for time
    if not _may_be_time(table, first, spare):
        return None
    remedy = (
        f"{table.listing()}. Pass time={heading!r}, or time=False if each row is a step, and choose the "
        "channels with columns="
    )
    is_unlike_time = bool(heading) and not time_likeness(heading)
    if table.is_log:
        remedy = f"{table.listing()}. Pass time={heading or first!r}, or dt= if no column is time"
        is_vague = time_likeness(heading) != Likeness.HINT
        if is_date_heading(heading):
            return first
        if is_unlike_time or (is_vague and not is_regular(_whole_column(table, first))):
            table.doubts.append(f"column {first + 1} may be time or a channel, and is read as time. {remedy}")
        return first
    if is_unlike_time and wanted:
        raise ValueError(f"{heading!r} may be time or a channel. {remedy}")
    # A heading that only hints at time also gets a warning if the column follows a counter, or if there is
    # only one row. The first release read such a column as a channel.
    if is_unlike_time or (spare is None and (has_counter or len(table.sample[0]) == 1)):
        table.doubts.append(f"{heading!r} may be time or a channel, and is read as time. {remedy}")
    return first


def _other_columns(
    table: CsvTable, candidates: list[int], time_column: int | None, channels: int | None
) -> list[int]:
    """Return the candidates that aren't time.

    Empty columns are left out if exactly `channels` columns then remain. Otherwise an empty one is an error.
    """
    others = [i for i in candidates if not _repeats_time(table, i, time_column)]
    empty = [i for i in others if not any(table.sample[i])]
    if empty and len(others) - len(empty) != channels:
        raise ValueError(
            f"line {next(table.chunks())[0][0]}: expected a number in column {empty[0] + 1}, found an "
            f"empty cell. {table.listing()}. To leave it out, pass columns="
        )
    return [i for i in others if i not in empty]


def _without_counters(
    table: CsvTable, columns: list[int], time_column: int, channels: int | None
) -> list[int]:
    """Return a command's channels without those that are headed as counters, unless they are needed.

    Releases read such a column as a channel, so leaving it out unasked adds a warning to `table.doubts`. So
    does keeping a column before the time that counts under another heading.
    """
    kept = [i for i in columns if not _is_named_counter(table, i)]
    if not kept or channels not in (None, len(kept)):
        return columns
    for i in columns if channels is None else ():
        heading, counts = table.headings[i], _whole_numbers(table, i)
        if i not in kept:
            table.doubts.append(f"{heading!r} is left out as a counter. Choose the channels with columns=")
        elif i < time_column and len(kept) > 1 and len(counts) > 4 and (np.diff(counts) == 1).all():
            table.doubts.append(
                f"{heading!r} may be a counter, but is read as a channel. Choose with columns="
            )
    return kept


def _column_index(table: CsvTable, column: ColumnKey, argument: str) -> int:
    """Return the index of `column`, a heading or an index. `argument` names it in errors."""
    found = find_heading(table.headings, column)
    if len(found) != 1:
        raise ValueError(
            f"{argument}= must give a column's heading or its index from 0, but {column!r} fits "
            f"{len(found) or 'none'}. {table.listing()}"
        )
    return found[0]


def _labelled_time(table: CsvTable, columns: list[int], all_needed: bool) -> int | None:
    """Return the column that is time by its heading or by its time stamps, or None.

    `all_needed` means that the channels need every column. A heading "T" then doesn't count as time.

    A doubtful guess adds a warning to `table.doubts`.
    """
    axes = [i for i in columns if is_axis_heading(table.headings[i]) and not is_stamp(table.sample[i][0])]
    # An "X axis" that is alone, or that ever falls, is a coordinate of a path and not time.
    paths = [i for i in axes if len(columns) == 1 or _ever_falls(table, i)]
    ranks = {i: time_likeness(table.headings[i]) for i in columns if i not in paths}
    if table.is_log:  # T is a temperature, unless it comes first and rises evenly
        for i in [i for i in ranks if ranks[i] == Likeness.CAPITAL_T and i not in axes]:
            if i != columns[0] or is_stamp(table.sample[i][0]) or not is_regular(_whole_column(table, i)):
                del ranks[i]
    time_like = [i for i in ranks if ranks[i] >= Likeness.LOOSE]
    if len(time_like) > 1 and not any(is_stamp(table.sample[i][0]) for i in time_like):
        likeliest = max(time_like, key=ranks.__getitem__)
        if likeliest != time_like[0] and _ever_falls(table, likeliest):
            first, other = table.headings[time_like[0]], table.headings[likeliest]
            table.doubts.append(
                f"{other!r} runs backwards, so {first!r} is read as time. Pass time={first!r}"
            )
            return time_like[0]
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


def _may_be_time(table: CsvTable, first: int, spare: int | None) -> bool:
    """Return True if the column `first` can be time, although its heading doesn't clearly say so.

    `spare` is the number of columns beyond those that the channels need. If it is known, it must be 1.
    Otherwise the column must rise or, in a file of one row, have a heading that hints at time.
    """
    if spare is not None:
        return spare == 1
    if len(table.sample[first]) == 1:
        return bool(time_likeness(table.headings[first]))
    values = _whole_column(table, first)
    later, earlier = values[1:], values[:-1]
    # A column that never falls may repeat many of its values. One that mostly rises counts too: it is time
    # with a fault, which will be reported.
    needed = 1 / 3 if (later >= earlier).all() else 2 / 3
    return bool((later > earlier).mean() >= needed)


def _ever_falls(table: CsvTable, column: int) -> bool:
    return bool((np.diff(_whole_column(table, column)) < 0).any())


def _has_stamps(table: CsvTable, column: int) -> bool:
    """Return True for a column of dates or times. One date that is only repeated is a remark."""
    cells = table.sample[column]
    return is_stamp(cells[0]) and not (is_date(cells[0]) and len(set(cells)) == 1)


def _is_counter(table: CsvTable, column: int) -> bool:
    """Return True if a column numbers the rows from 0 or 1, under a heading that suits that."""
    numbered = re.fullmatch(r"[-+.,eE\d]+", table.sample[column][0])
    if not (numbered and any(table.headings) and is_counter_heading(table.headings[column])):
        return False
    values = _whole_column(table, column)
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _is_named_counter(table: CsvTable, column: int) -> bool:
    """Return True if a column is headed as a counter, and begins with whole numbers that rise evenly."""
    if not names_a_counter(table.headings[column]):
        return False
    counts = _whole_numbers(table, column)
    return len(counts) > 2 and is_regular(counts)


def _whole_numbers(table: CsvTable, column: int) -> Array:
    """Return a column's first cells if all are whole numbers without a sign, and otherwise an empty array."""
    matches = [re.fullmatch(r"(\d{1,20})(?:[.,]0*)?", cell) for cell in table.sample[column]]
    return np.array([match[1] for match in matches if match] if all(matches) else [], float)


def _repeats_time(table: CsvTable, column: int, time_column: int | None) -> bool:
    """Return True for the time column, a copy of it, or another column of dates or clock times.

    Some instruments repeat the time for each channel, and some loggers add the date.

    A column with the time column's heading but other values gives False, and a warning in `table.doubts`.
    """
    first = table.sample[column][0]
    if column == time_column or is_clock(first) or is_date(first):
        return True
    heading = table.headings[column]
    if (
        time_column is None
        or heading != table.headings[time_column]
        or time_likeness(heading) <= Likeness.HINT
    ):
        return False
    if table.sample[column] != table.sample[time_column]:
        table.doubts.append(
            f"the channels may have times of their own, but column {column + 1} is read as a channel. "
            f"{table.listing()}. Choose with columns="
        )
        return False
    return True


def _whole_column(table: CsvTable, column: int) -> Array:
    """Return all the numbers of one column. This reads the whole file."""
    values = array("d")
    for chunk in table.chunks():
        values.frombytes(table.numbers(chunk, [column], may_be_missing=table.is_log).tobytes())
    return np.frombuffer(values)
