"""Reading a table's time column, and working out the unit of its numbers."""

import re
from collections.abc import Iterator

import numpy as np

from ..core.symbolic import Array
from .headings import UNITS, hints_at_a_factor, is_date_heading, seconds_in, unit_of, words
from .rows import Row
from .stamps import is_clock, is_date, is_stamp, stamp_in_seconds
from .table import MAX_NUMBERS, CsvTable

# If the first time exceeds this many seconds and this many steps, it is taken for the reading of a clock that
# was running before the log began.
_CLOCK_READING = 1e4
_DAY = 86400.0
_UNIX = (1e9, 4e9)  # Unix times in seconds, for the years 2001 to 2096
_SERIAL_DAYS = (2e4, 8e5)  # dates as a spreadsheet or MATLAB's datenum counts them
_LOG_STEP = 0.2  # a log has no loop's sample time to judge its times by, so this many seconds stand in


class TimeColumn:
    """A table's time column. Clock times are joined with their dates if those are in a column of their own.

    `unit` is the caller's unit in seconds, or None. `first` is the first time as the file writes it.
    """

    def __init__(self, table: CsvTable, column: int, unit: float | None) -> None:
        self._table, self._unit = table, unit
        self._columns = [column]
        first = table.sample[column][0]
        if is_clock(first):
            dates = [i for i, cells in enumerate(table.sample) if is_date(cells[0])]
            if len(dates) == 1 and is_clock(f"{table.sample[dates[0]][0]} {first}"):
                self._columns.insert(0, dates[0])
        self.first = " ".join(table.sample[i][0] for i in self._columns)
        self.is_clock = is_clock(first) or is_date(first)
        self.is_numeric = not is_stamp(first)

    def stamps(self, chunk: list[Row]) -> Array:
        """Return the times of a chunk: numbers as the file has them, or time stamps in seconds."""
        if self.is_numeric:
            return self._table.numbers(chunk, self._columns)[:, 0]
        stamps = []
        for line, cells in chunk:
            try:
                text = " ".join(cells[i].strip() for i in self._columns)
                stamps.append(stamp_in_seconds(text, self.first, self._unit))
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None
        return np.array(stamps)

    def rising(self, advice: str) -> Iterator[tuple[list[Row], Array]]:
        """Yield each chunk of rows with its times. Raise if time runs backwards, and append `advice`."""
        last = -np.inf
        for chunk in self._table.chunks():
            stamps = self.stamps(chunk)
            before = np.r_[last, stamps[:-1]]
            backwards = stamps < before
            if backwards.any():
                at = int(np.argmax(backwards))
                raise ValueError(
                    f"line {chunk[at][0]}: time runs backwards, "
                    f"from {before[at]:.15g} to {stamps[at]:.15g}{advice}"
                )
            last = stamps[-1]
            yield chunk, stamps


def checked_unit(unit: str | None) -> float | None:
    """Return the length in seconds of the caller's unit of time, or None if there is none."""
    if unit is not None and not seconds_in(str(unit)):
        raise ValueError(f"unit must be {UNITS}, found {unit!r}")
    return seconds_in(unit or "")


def can_count_from_zero(time: float, dt: float) -> bool:
    """Return True if `time`, in seconds, is at most `MAX_NUMBERS` steps after t = 0.

    The first release always counted from 0. So a file that passes this test may have been read that way.
    """
    return bool(time / dt <= MAX_NUMBERS)


def log_times(stamps: Array, heading: str, unit: float | None, doubts: list[str]) -> Array:
    """Return a log's numeric times in seconds. Dates, such as Unix times, count from the first.

    `unit` is the caller's, in seconds. A doubtful guess of it adds a warning to `doubts`.
    """
    if unit in (None, _DAY) and is_date_heading(heading) and _SERIAL_DAYS[0] <= stamps[0] <= _SERIAL_DAYS[1]:
        seconds: Array = (stamps - stamps[0]) * _DAY
        return seconds.round(4)  # a count of days has no finer digits
    unit, _ = unit_of_numbers(stamps[:300], heading, unit, _LOG_STEP, doubts)
    if _UNIX[0] <= stamps[0] * unit <= _UNIX[1]:
        stamps = stamps - stamps[0]
    # Division gives 9 ms as 0.009, where multiplication by 0.001 would give 0.009000000000000001.
    return stamps * unit if unit >= 1 else stamps / round(1 / unit)


def unit_of_numbers(
    stamps: Array, heading: str, given: float | None, dt: float, doubts: list[str], listing: str = ""
) -> tuple[float, bool]:
    """Return the unit of numeric times in seconds, and whether a run should start at the first time.

    It should if the numbers are the readings of a clock that was running before the log began (see
    `_CLOCK_READING`). `given` is the caller's unit. A doubtful guess adds a warning to `doubts`, which
    includes the sentence `listing`.
    """
    first, gap = stamps[0], np.median(np.diff(stamps)) if len(stamps) > 1 else 0
    unit = None if given else unit_of(heading)
    if not given and hints_at_a_factor(heading):
        taken = f"the times under {heading!r} are taken to count {unit or 1:g} s, with no factor"
        doubts.append(f"{taken}. If they do, pass unit=; if not, rescale them")
    if unit == _DAY and re.search(r"(?i)[ _]d$", heading):  # the d of "t_d" may also mean "desired"
        fits = can_count_from_zero((stamps[-1] - first) * _DAY, dt)
        unit, name = (_DAY, "days") if fits else (1.0, "seconds")
        doubts.append(f"the times under {heading!r} are read as {name}. Pass unit='d' or 's'")
    if unit:
        return unit, first * unit >= _CLOCK_READING * max(1, dt)
    # A "timestamp" often counts milliseconds or ticks, so large values are suspected sooner.
    ticks = "stamp" in words(heading)
    late = first >= _CLOCK_READING / 10 if ticks else first * (given or 1) >= _CLOCK_READING * max(1, dt)
    unix = _UNIX[0] <= first <= _UNIX[1] and gap < max(100, 10 * dt)
    if given or unix:
        return given or 1.0, late
    shown = ", ".join(f"{stamp:.15g}" for stamp in stamps[:3])
    doubt = f"the times begin {shown}, which may not be seconds"
    remedy = f"{listing}{'. ' if listing else ''}Pass unit=, as {UNITS}"
    looks_like_ticks = late or (ticks and gap >= 1000 * max(1, dt))
    if looks_like_ticks and not can_count_from_zero(stamps[-1], dt):
        raise ValueError(f"{doubt}. {remedy}")
    if looks_like_ticks or _may_be_milliseconds(stamps, dt):
        doubts.append(f"{doubt}, but are read as seconds since t = 0. {remedy}")
    return 1.0, False


def _may_be_milliseconds(stamps: Array, dt: float) -> bool:
    """Return True for times like a microcontroller's: whole numbers that begin late, or are far apart."""
    if len(stamps) < 3 or (stamps % 1).any():
        return False
    gap = np.median(np.diff(stamps))
    begins_late = stamps[0] >= 1000 * max(1, dt) and gap >= min(2, 500 * dt)
    are_far_apart = len(stamps) >= 20 and gap >= max(2, 500 * dt)
    return bool(begins_late or are_far_apart)
