"""From a CSV file to one command for each step."""

import io
import math
import os
import warnings
from collections.abc import Iterable, Iterator
from numbers import Integral
from pathlib import Path

import numpy as np

from ..core.printing import printable
from ..core.symbolic import Array
from .cells import Cells
from .columns import Column, choose
from .headings import UNITS, Likeness, seconds_in, time_likeness
from .table import Table
from .times import MAX_NUMBERS, TOLERANCE, Times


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
