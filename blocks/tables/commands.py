"""From a table of numbers to one command for each step."""

import math
import os
from pathlib import Path

import numpy as np

from ..core.printing import printable
from ..core.symbolic import Array
from .cells import read_cells
from .headings import counts_rows, seconds_per_unit, time_likeness
from .numbers import Table, read_table

MAX_NUMBERS = 5 * 10**7
_STAMP_TOLERANCE = 1e-3  # in steps, since a file's times are rounded


def read_commands(
    path: str | os.PathLike[str],
    dt: float,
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
    try:
        commas_divide = (channels or 1) > 1 or delimiter is not None or decimal is not None
        table = read_table(read_cells(Path(path), delimiter, decimal), decimal, commas_divide)
        return _by_step(table, dt, channels, duration)
    except OSError as error:
        raise type(error)(printable(f"can't read {path}: {error.strerror}")) from None
    except ValueError as error:
        raise ValueError(printable(f"{path}: {error}")) from None


def _by_step(table: Table, dt: float, channels: int | None, duration: float | None) -> Array:
    headers, values = table.headers, table.values
    numbered = values[0, 0] in (0, 1) and (np.diff(values[:, 0]) == 1).all()
    counted = len(headers) > (channels or 1) and any(headers) and counts_rows(headers[0]) and numbered
    if counted:
        headers, values = headers[1:], values[:, 1:]
    likeness = [time_likeness(header) for header in headers]
    column = likeness.index(max(likeness)) if max(likeness) > (channels == len(headers)) else None
    guessed = column is None and channels is None and not counted and _looks_like_time(values)
    if guessed or (column is None and len(headers) - 1 == channels):
        column = 0
    found = len(headers) - (column is not None)
    if not found or channels not in (None, found):
        beside = " beside the time column" * (column is not None)
        raise ValueError(f"expected {channels or 'some'} command column(s){beside}, found {found}")
    if column is None:
        return values

    unit = seconds_per_unit(headers[column])
    stamps = values[:, column]
    if (backwards := np.flatnonzero(np.diff(stamps) < 0)).size:
        at = backwards[0] + 1
        doubt = f". If the first column isn't time, pass channels={len(headers)}" * guessed
        raise ValueError(
            f"line {table.lines[at]}: time runs backwards, from {stamps[at - 1]:g} to {stamps[at]:g}{doubt}"
        )
    changes = stamps * unit / dt - _STAMP_TOLERANCE
    last = max(changes[-1], 0, (duration or 0) / dt - _STAMP_TOLERANCE)
    if last * (len(headers) - 1) > MAX_NUMBERS:
        raise ValueError(
            f"{last * dt:g} s at dt = {dt:g} s is more than the limit of {MAX_NUMBERS:,} numbers. "
            "Time must be counted from the start of the run"
        )
    held = np.searchsorted(changes, np.arange(math.ceil(last) + 1), side="right") - 1
    return np.delete(values, column, axis=1)[np.maximum(held, 0)]


def _looks_like_time(values: Array) -> bool:
    """A first column that mostly rises. One that sometimes falls is reported, not taken for a command."""
    rises = np.diff(values[:, 0])
    if values.shape[1] < 2 or not len(rises):
        return False
    never_falls = (rises >= 0).all() and (rises > 0).mean() >= 1 / 3
    return bool(never_falls or (rises > 0).mean() >= 2 / 3)
