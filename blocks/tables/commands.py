"""From a CSV file to one command for each step."""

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
from .columns import Column, choose
from .headings import UNITS, Likeness, hints_at_a_factor, seconds_in, time_likeness, unit_of, words
from .stamps import is_clock, is_date, is_stamp, seconds
from .table import Cells, Row, Table

MAX_NUMBERS = 5 * 10**7
TOLERANCE = 1e-3  # in steps, since a file's times are rounded
_LATE = 1e4  # a first time past this many units and steps is the reading of some clock
_DAY = 86400.0
_UNIX = (1e9, 4e9)  # seconds, in the years 2001 to 2096
_START_REMEDY = "Pass start='first' or start=0"


def read_commands(
    path: str | os.PathLike[str],
    dt: float,
    *,
    time: Column | None,
    columns: Column | Iterable[Column] | None,
    unit: str | None,
    start: float | str | None,
    channels: int | None,
    duration: float | None,
    delimiter: str | None,
    decimal: str | None,
) -> Array:
    """A row for each step. The arguments are those of `Samples.from_csv`."""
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
        table = Table(Cells(Path(path), delimiter, decimal), decimal, commas_divide)
        clock, chosen = choose(table, time, wanted, channels)
        if clock is not None:
            times = Times(table, clock, dt, seconds_in(unit or ""), start)
            advice = ""
            if time is None and time_likeness(table.headings[clock]) < Likeness.SMALL_T:
                advice = f". If column {clock + 1} isn't time, pass time=False or channels={len(chosen) + 1}"
            pieces = _held(table, chosen, times, advice, dt, duration or 0)
        elif unit is not None or start is not None:
            raise ValueError(f"unit= and start= need a time column. {table.listing()}. Name it with time=")
        else:
            pieces = (table.numbers(block, chosen) for block in table.blocks())
        values = io.BytesIO()  # it grows in place, and blocks share an array of bytes instead of copying it
        for piece in pieces:
            values.write(piece.data)
    except OSError as error:
        raise type(error)(printable(f"can't read {path}: {error.strerror}")) from None
    except ValueError as error:
        raise ValueError(printable(f"{path}: {error}")) from None
    for doubt in table.doubts:
        warnings.warn(printable(f"{path}: {doubt}"), stacklevel=3)
    return np.frombuffer(values.getvalue()).reshape(-1, len(chosen))


def _as_list(columns: Column | Iterable[Column]) -> list[Column]:
    listed = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]
    if not listed or not all(isinstance(column, str | Integral) for column in listed):
        raise ValueError(f"columns must be one or more headings or indices, found {columns!r}")
    return listed


class Times:
    """A table's time column."""

    def __init__(
        self, table: Table, column: int, dt: float, unit: float | None, start: float | str | None
    ) -> None:
        self._table, self._dt, self._given_unit = table, dt, unit
        self._columns = [column]
        if is_clock(first := table.sample[column][0]):
            dates = [i for i, cells in enumerate(table.sample) if is_date(cells[0])]
            if len(dates) == 1 and is_clock(f"{table.sample[dates[0]][0]} {first}"):
                self._columns.insert(0, dates[0])
        self._first = " ".join(table.sample[i][0] for i in self._columns)
        stamps = self._stamps(next(table.blocks()))
        self._unit, from_first = 1.0, is_clock(first) or is_date(first)
        if not is_stamp(first):
            self._unit, from_first = self._unit_of_numbers(table.headings[column], stamps)
        if start == "first" or (start is None and from_first):
            self._start = stamps[0]
            if (
                start is None
                and unit is None
                and not is_stamp(first)
                and self._can_count_from_zero(stamps[0] * self._unit)
            ):
                self._doubt_start(stamps[0])
        else:
            self._start = self._usual_start(stamps[0]) if start is None else self._given_start(start)

    def steps(self, advice: str) -> Iterator[tuple[list[Row], Array]]:
        """Each block of rows, with the step from which each row holds."""
        last = -np.inf
        rounding = max(TOLERANCE, 2 * np.spacing(abs(self._start)) * self._unit / self._dt)
        for block in self._table.blocks():
            stamps = self._stamps(block)
            before = np.r_[last, stamps[:-1]]
            for at in np.flatnonzero(stamps < before)[:1]:
                raise ValueError(
                    f"line {block[at][0]}: time runs backwards, "
                    f"from {before[at]:.15g} to {stamps[at]:.15g}{advice}"
                )
            last = stamps[-1]
            with np.errstate(over="ignore"):
                steps = np.ceil((stamps - self._start) * self._unit / self._dt - rounding)
            yield block, np.maximum(steps, 0)
        if last < self._start:
            raise ValueError(f"start must not be after the last time, {last:.15g}, found {self._start:.15g}")

    def _stamps(self, block: list[Row]) -> Array:
        if not is_stamp(self._first):
            return self._table.numbers(block, self._columns)[:, 0]
        stamps = []
        for line, cells in block:
            try:
                text = " ".join(cells[i].strip() for i in self._columns)
                stamps.append(seconds(text, self._first, self._given_unit))
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None
        return np.array(stamps)

    def _unit_of_numbers(self, heading: str, stamps: Array) -> tuple[float, bool]:
        """The unit, and whether the numbers are a clock's, which didn't start with the log."""
        first, gap = stamps[0], np.median(np.diff(stamps)) if len(stamps) > 1 else 0
        unit = None if self._given_unit else unit_of(heading)
        if not self._given_unit and hints_at_a_factor(heading):
            taken = f"the times under {heading!r} are taken to count {unit or 1:g} s, with no factor"
            self._table.doubts.append(f"{taken}. If they do, pass unit=; if not, rescale them")
        if unit == _DAY and re.search(r"(?i)[ _]d$", heading):  # which also stands for "desired"
            fits = self._can_count_from_zero((stamps[-1] - first) * _DAY)
            unit, name = (_DAY, "days") if fits else (1.0, "seconds")
            self._table.doubts.append(f"the times under {heading!r} are read as {name}. Pass unit='d' or 's'")
        if unit:
            return unit, first * unit >= _LATE * max(1, self._dt)
        ticks = "stamp" in words(heading)
        late = first >= _LATE / 10 if ticks else first * (self._given_unit or 1) >= _LATE * max(1, self._dt)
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
        """Return True if a run from t = 0 can reach this time in seconds, as the first release needed."""
        return bool(time / self._dt <= MAX_NUMBERS)

    def _doubt_start(self, first: float) -> None:
        self._table.doubts.append(
            f"the run starts at the first time, {first:.15g}, and not at 0. {_START_REMEDY}"
        )

    def _usual_start(self, first: float) -> float:
        """Zero, unless that leaves no run."""
        if first >= 0:
            return 0.0
        early = 0
        for block in self._table.blocks():
            stamps = self._stamps(block)
            early += int((stamps < 0).sum())
            if stamps.max() > 0:
                if early > 1:
                    self._table.doubts.append(f"{early:,} rows before t = 0 are left out. {_START_REMEDY}")
                return 0.0
        if stamps[-1] > first:
            self._doubt_start(first)
        return first

    def _given_start(self, start: float | str) -> float:
        try:
            if is_stamp(self._first) and (isinstance(start, str) and is_stamp(start)):
                return seconds(start, self._first, self._given_unit)
            if not (is_clock(self._first) or is_date(self._first)) and np.isfinite(float(start)):
                return float(start)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"start must be 'first' or a time like {self._first!r}, found {start!r}")


def _held(
    table: Table, columns: list[int], times: Times, advice: str, dt: float, duration: float
) -> Iterator[Array]:
    """Each row until the next one's time. The first also holds from the start."""
    end = np.ceil(duration / dt - TOLERANCE)
    done, latest = 0, None
    for block, steps in times.steps(advice):
        if (last := max(steps[-1], end)) * len(columns) > MAX_NUMBERS:
            raise ValueError(
                f"{last * dt:g} s at dt = {dt:g} s is more than the limit of {MAX_NUMBERS:,} numbers. If the "
                "times aren't seconds from the start of the run, pass unit= or start='first'"
            )
        values = table.numbers(block, columns)
        rows = np.vstack([values[:1] if latest is None else latest, values[:-1]])
        yield np.repeat(rows, np.diff(steps.astype(int), prepend=done), axis=0)
        done, latest = int(steps[-1]), values[-1:]
    yield np.repeat(values[-1:], max(math.ceil(end) - done, 0) + 1, axis=0)
