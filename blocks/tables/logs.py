"""From a table to a log: the rows as the file has them, with their times in seconds."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.symbolic import Array
from .columns import ColumnKey, choose_log_columns
from .rows import RowReader
from .table import CsvTable
from .times import TimeColumn, log_times


class LogColumns(NamedTuple):
    """The contents of a log's file. `values` has a column for each heading, with NaN for a missing value."""

    t: Array | None  # in seconds, or None if the file has no times
    headings: list[str]
    values: Array
    doubts: list[str]


def read_log(
    path: Path,
    *,
    time: ColumnKey | None,
    columns: Sequence[ColumnKey] | None,
    unit: float | None,
    has_dt: bool,
    delimiter: str | None,
    decimal: str | None,
    first_line: int | None,
) -> LogColumns:
    """Return the times and the channels of a text file. The arguments are those of `load_log`.

    `unit` is in seconds. `has_dt` is True if the caller knows the sample time, so no time column is needed.
    """
    commas_divide = not has_dt or len(columns or ()) > 1 or delimiter is not None or decimal is not None
    reader = RowReader(path, delimiter, decimal)
    table = CsvTable(reader, decimal, commas_divide, first_line, finds_time=time is None, is_log=True)
    time_column, chosen = choose_log_columns(table, time, columns, has_dt)
    headings = [table.headings[i] or f"column {i}" for i in chosen]
    if time_column is None:
        if not has_dt:
            raise ValueError(
                f"no column seems to be time. {table.listing()}. Pass the sample time in seconds as dt=, or "
                "name the time column with time="
            )
        values = [table.numbers(chunk, chosen, may_be_missing=True) for chunk in table.chunks()]
        return LogColumns(None, headings, np.vstack(values), table.doubts)
    times = TimeColumn(table, time_column, unit)
    advice = f". If column {time_column + 1} isn't time, pass time=False and dt=" if time is None else ""
    stamps, values = [], []
    for chunk, piece in times.rising(advice):
        stamps.append(piece)
        values.append(table.numbers(chunk, chosen, may_be_missing=True))
    t = np.concatenate(stamps)
    if times.is_numeric:
        t = log_times(t, table.headings[time_column], unit, table.doubts)
    elif times.is_clock:
        t -= t[0]
    return LogColumns(t, headings, np.vstack(values), table.doubts)
