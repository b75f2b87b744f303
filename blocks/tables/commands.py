"""From a table to one command for each step.

Without a time column, each row is one step. With one, a row takes effect at the first step at or after its
time, and is held until the next row does (a zero-order hold). `TimeColumn` works out the unit of the times,
and which time is step 0.
"""

import io
import math
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from numbers import Integral
from pathlib import Path

import numpy as np

from ..core.printing import printable
from ..core.symbolic import Array
from .columns import ColumnKey, choose_columns
from .headings import UNITS, Likeness, hints_at_a_factor, seconds_in, time_likeness, unit_of, words
from .stamps import is_clock, is_date, is_stamp, stamp_in_seconds
from .table import CsvTable, Row, RowReader

MAX_NUMBERS = 5 * 10**7
TOLERANCE = 1e-3  # in steps, since a file's times are rounded
# If the first time exceeds this many seconds and this many steps, it is taken for the reading of a clock that
# was running before the log began.
_CLOCK_READING = 1e4
_DAY = 86400.0
_UNIX = (1e9, 4e9)  # Unix times in seconds, for the years 2001 to 2096
_START_REMEDY = "Pass start='first' or start=0"


def read_commands(
    path: str | os.PathLike[str],
    dt: float,
    *,
    time: ColumnKey | None,
    columns: ColumnKey | Iterable[ColumnKey] | None,
    unit: str | None,
    start: float | str | None,
    channels: int | None,
    duration: float | None,
    delimiter: str | None,
    decimal: str | None,
) -> Array:
    """Return an array with a row for each step. The arguments are those of `Samples.from_csv`."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', found {decimal!r}")
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise ValueError(f"delimiter must be one character, found {delimiter!r}")
    if unit is not None and not seconds_in(str(unit)):
        raise ValueError(f"unit must be {UNITS}, found {unit!r}")
    wanted = None if columns is None else _as_list(columns)
    several = max(channels or 1, len(wanted or ())) > 1 or not (time is None or time is False)
    try:
        commas_divide = several or delimiter is not None or decimal is not None
        table = CsvTable(RowReader(Path(path), delimiter, decimal), decimal, commas_divide)
        time_column, chosen = choose_columns(table, time, wanted, channels)
        if time_column is not None:
            times = TimeColumn(table, time_column, dt, seconds_in(unit or ""), start)
            advice = ""  # added to the error if the times run backwards
            if time is None and time_likeness(table.headings[time_column]) < Likeness.SMALL_T:
                remedy = f"pass time=False or channels={len(chosen) + 1}"
                advice = f". If column {time_column + 1} isn't time, {remedy}"
            pieces = _held_rows(table, chosen, times, advice, dt, duration or 0)
        elif unit is not None or start is not None:
            raise ValueError(f"unit= and start= need a time column. {table.listing()}. Name it with time=")
        else:
            pieces = (table.numbers(chunk, chosen) for chunk in table.chunks())
        # A BytesIO grows in place. An array that is backed by bytes can't change, so blocks needn't copy it.
        values = io.BytesIO()
        for piece in pieces:
            values.write(piece.data)
    except OSError as error:
        raise type(error)(f"can't read {path}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for doubt in table.doubts:
        warnings.warn(printable(f"{path}: {doubt}"), stacklevel=3)
    return np.frombuffer(values.getvalue()).reshape(-1, len(chosen))


def _as_list(columns: ColumnKey | Iterable[ColumnKey]) -> list[ColumnKey]:
    """Return one column or several as a list, after checking that each is a heading or an index."""
    listed = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]
    if not listed or not all(isinstance(column, str | Integral) for column in listed):
        raise ValueError(f"columns must be one or more headings or indices, found {columns!r}")
    return listed


class TimeColumn:
    """A table's time column, which converts each row's time to a step.

    `unit` is the caller's unit in seconds, and `start` is the caller's time of step 0. Either is guessed if
    it is None. Clock times are joined with their dates if those are in a column of their own.
    """

    def __init__(
        self, table: CsvTable, column: int, dt: float, unit: float | None, start: float | str | None
    ) -> None:
        self._table, self._dt, self._given_unit = table, dt, unit
        self._columns = [column]
        first = table.sample[column][0]
        if is_clock(first):
            dates = [i for i, cells in enumerate(table.sample) if is_date(cells[0])]
            if len(dates) == 1 and is_clock(f"{table.sample[dates[0]][0]} {first}"):
                self._columns.insert(0, dates[0])
        self._first = " ".join(table.sample[i][0] for i in self._columns)
        stamps = self._stamps(next(table.chunks()))
        self._unit, from_first = 1.0, is_clock(first) or is_date(first)
        if not is_stamp(first):
            self._unit, from_first = self._unit_of_numbers(table.headings[column], stamps)
        if start == "first" or (start is None and from_first):
            self._start = stamps[0]
            is_guess = start is None and unit is None and not is_stamp(first)
            if is_guess and self._can_count_from_zero(stamps[0] * self._unit):
                self._warn_of_start(stamps[0])
        elif start is None:
            self._start = self._default_start(stamps[0])
        else:
            self._start = self._given_start(start)

    def steps(self, advice: str) -> Iterator[tuple[list[Row], Array]]:
        """Yield each chunk of rows, with the step at which each of its rows takes effect.

        Rows before the start get step 0. Raise if time runs backwards, with `advice` at the end of the
        message.
        """
        last = -np.inf
        # Large times, such as Unix times, are rounded more coarsely than the usual tolerance allows.
        rounding = max(TOLERANCE, 2 * np.spacing(abs(self._start)) * self._unit / self._dt)
        for chunk in self._table.chunks():
            stamps = self._stamps(chunk)
            before = np.r_[last, stamps[:-1]]
            backwards = stamps < before
            if backwards.any():
                at = int(np.argmax(backwards))
                raise ValueError(
                    f"line {chunk[at][0]}: time runs backwards, "
                    f"from {before[at]:.15g} to {stamps[at]:.15g}{advice}"
                )
            last = stamps[-1]
            with np.errstate(over="ignore"):
                steps = np.ceil((stamps - self._start) * self._unit / self._dt - rounding)
            yield chunk, np.maximum(steps, 0)
        if last < self._start:
            raise ValueError(f"start must not be after the last time, {last:.15g}, found {self._start:.15g}")

    def _stamps(self, chunk: list[Row]) -> Array:
        """Return the times of a chunk: numbers as the file has them, or time stamps in seconds."""
        if not is_stamp(self._first):
            return self._table.numbers(chunk, self._columns)[:, 0]
        stamps = []
        for line, cells in chunk:
            try:
                text = " ".join(cells[i].strip() for i in self._columns)
                stamps.append(stamp_in_seconds(text, self._first, self._given_unit))
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None
        return np.array(stamps)

    def _unit_of_numbers(self, heading: str, stamps: Array) -> tuple[float, bool]:
        """Return the unit of numeric times in seconds, and whether the run should start at the first time.

        It should if the numbers are the readings of a clock that was running before the log began (see
        `_CLOCK_READING`). A doubtful guess adds a warning to the table's `doubts`.
        """
        first, gap = stamps[0], np.median(np.diff(stamps)) if len(stamps) > 1 else 0
        unit = None if self._given_unit else unit_of(heading)
        if not self._given_unit and hints_at_a_factor(heading):
            taken = f"the times under {heading!r} are taken to count {unit or 1:g} s, with no factor"
            self._table.doubts.append(f"{taken}. If they do, pass unit=; if not, rescale them")
        if unit == _DAY and re.search(r"(?i)[ _]d$", heading):  # the d of "t_d" may also mean "desired"
            fits = self._can_count_from_zero((stamps[-1] - first) * _DAY)
            unit, name = (_DAY, "days") if fits else (1.0, "seconds")
            self._table.doubts.append(f"the times under {heading!r} are read as {name}. Pass unit='d' or 's'")
        if unit:
            return unit, first * unit >= _CLOCK_READING * max(1, self._dt)
        # A "timestamp" often counts milliseconds or ticks, so large values are suspected sooner.
        ticks = "stamp" in words(heading)
        if ticks:
            late = first >= _CLOCK_READING / 10
        else:
            late = first * (self._given_unit or 1) >= _CLOCK_READING * max(1, self._dt)
        unix = _UNIX[0] <= first <= _UNIX[1] and gap < max(100, 10 * self._dt)
        if not self._given_unit and not unix and (late or (ticks and gap >= 1000 * max(1, self._dt))):
            shown = ", ".join(f"{stamp:.15g}" for stamp in stamps[:3])
            doubt = f"the times begin {shown}, which may not be seconds"
            remedy = f"{self._table.listing()}. Pass unit=, as {UNITS}"
            if not self._can_count_from_zero(stamps[-1]):
                raise ValueError(f"{doubt}. {remedy}")
            self._table.doubts.append(f"{doubt}, but are read as seconds from the start of the run. {remedy}")
            return 1.0, False
        return self._given_unit or 1.0, late

    def _can_count_from_zero(self, time: float) -> bool:
        """Return True if `time`, in seconds, is at most `MAX_NUMBERS` steps after t = 0.

        The first release always counted from 0. So a file that passes this test may have been read that way.
        """
        return bool(time / self._dt <= MAX_NUMBERS)

    def _warn_of_start(self, first: float) -> None:
        self._table.doubts.append(
            f"the run starts at the first time, {first:.15g}, and not at 0. {_START_REMEDY}"
        )

    def _default_start(self, first: float) -> float:
        """Return the time of step 0: zero, or the first time if that is negative and none is positive.

        It adds a warning to the table's `doubts` if that leaves out several rows, or moves the start of a run
        of several times.
        """
        if first >= 0:
            return 0.0
        early = 0
        for chunk in self._table.chunks():
            stamps = self._stamps(chunk)
            early += int((stamps < 0).sum())
            if stamps.max() > 0:
                if early > 1:
                    self._table.doubts.append(f"{early:,} rows before t = 0 are left out. {_START_REMEDY}")
                return 0.0
        if stamps[-1] > first:
            self._warn_of_start(first)
        return first

    def _given_start(self, start: float | str) -> float:
        """Return the caller's `start` on the same scale as `_stamps`."""
        try:
            if is_stamp(self._first) and (isinstance(start, str) and is_stamp(start)):
                return stamp_in_seconds(start, self._first, self._given_unit)
            if not (is_clock(self._first) or is_date(self._first)) and np.isfinite(float(start)):
                return float(start)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"start must be 'first' or a time like {self._first!r}, found {start!r}")


def _held_rows(
    table: CsvTable, columns: list[int], times: TimeColumn, advice: str, dt: float, duration: float
) -> Iterator[Array]:
    """Yield the command at every step, in pieces. Each row is held until the next row's step.

    The first row also covers any steps before its own. The last is held until `duration`.
    """
    end = np.ceil(duration / dt - TOLERANCE)
    done, latest = 0, None
    for chunk, steps in times.steps(advice):
        last = max(steps[-1], end)
        if last * len(columns) > MAX_NUMBERS:
            raise ValueError(
                f"{last * dt:g} s at dt = {dt:g} s is more than the limit of {MAX_NUMBERS:,} numbers. If the "
                "times aren't seconds from the start of the run, pass unit= or start='first'"
            )
        values = table.numbers(chunk, columns)
        rows = np.vstack([values[:1] if latest is None else latest, values[:-1]])
        yield np.repeat(rows, np.diff(steps.astype(int), prepend=done), axis=0)
        done, latest = int(steps[-1]), values[-1:]
    yield np.repeat(values[-1:], max(math.ceil(end) - done, 0) + 1, axis=0)
