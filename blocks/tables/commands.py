"""From a table to one command for each step.

Without a time column, each row is one step. With one, a row takes effect at the first step at or after its
time, and is held until the next row does (a zero-order hold). `Timeline` works out which time is step 0.
"""

import io
import math
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ..core.printing import printable
from ..core.symbolic import Array
from .columns import ColumnKey, choose_columns, column_list
from .headings import Likeness, time_likeness
from .rows import Row, RowReader
from .stamps import is_stamp, stamp_in_seconds
from .table import MAX_NUMBERS, CsvTable, naming_file
from .times import TimeColumn, can_count_from_zero, checked_unit, unit_of_numbers

TOLERANCE = 1e-3  # in steps, since a file's times are rounded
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
    first_line: int | None,
) -> Array:
    """Return an array with a row for each step. The arguments are those of `Samples.from_csv`."""
    seconds, wanted = checked_unit(unit), column_list(columns)
    several = max(channels or 1, len(wanted or ())) > 1 or not (time is None or time is False)
    with naming_file(path):
        commas_divide = several or delimiter is not None or decimal is not None
        reader = RowReader(Path(path), delimiter, decimal)
        table = CsvTable(reader, decimal, commas_divide, first_line, finds_time=time is None)
        time_column, chosen = choose_columns(table, time, wanted, channels)
        if time_column is not None:
            times = Timeline(table, time_column, dt, seconds, start)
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
    for doubt in table.doubts:
        warnings.warn(printable(f"{path}: {doubt}"), stacklevel=3)
    return np.frombuffer(values.getvalue()).reshape(-1, len(chosen))


class Timeline:
    """Converts the times in a table's time column to steps.

    `unit` is the caller's unit in seconds, and `start` is the caller's time of step 0. Either is guessed if
    it is None.
    """

    def __init__(
        self, table: CsvTable, column: int, dt: float, unit: float | None, start: float | str | None
    ) -> None:
        self._table, self._dt, self._given_unit = table, dt, unit
        self._times = times = TimeColumn(table, column, unit)
        stamps = times.stamps(next(table.chunks()))
        self._unit, from_first = 1.0, times.is_clock
        if times.is_numeric:
            heading, listing = table.headings[column], table.listing()
            self._unit, from_first = unit_of_numbers(stamps, heading, unit, dt, table.doubts, listing)
        if start == "first" or (start is None and from_first):
            self._start = stamps[0]
            is_guess = start is None and unit is None and times.is_numeric
            if is_guess and can_count_from_zero(stamps[0] * self._unit, dt):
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
        for chunk, stamps in self._times.rising(advice):
            last = stamps[-1]
            with np.errstate(over="ignore"):
                steps = np.ceil((stamps - self._start) * self._unit / self._dt - rounding)
            yield chunk, np.maximum(steps, 0)
        if last < self._start:
            raise ValueError(f"start must not be after the last time, {last:.15g}, found {self._start:.15g}")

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
            stamps = self._times.stamps(chunk)
            early += int((stamps < 0).sum())
            if stamps.max() > 0:
                if early > 1:
                    self._table.doubts.append(f"{early:,} rows before t = 0 are left out. {_START_REMEDY}")
                return 0.0
        if stamps[-1] > first:
            self._warn_of_start(first)
        return first

    def _given_start(self, start: float | str) -> float:
        """Return the caller's `start` on the same scale as `TimeColumn.stamps`."""
        times = self._times
        try:
            if not times.is_numeric and isinstance(start, str) and is_stamp(start):
                return stamp_in_seconds(start, times.first, self._given_unit)
            if not times.is_clock and np.isfinite(float(start)):
                return float(start)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"start must be 'first' or a time like {times.first!r}, found {start!r}")


def _held_rows(
    table: CsvTable, columns: list[int], times: Timeline, advice: str, dt: float, duration: float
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
