"""Commands from a table."""

import os
from collections.abc import Iterable
from typing import Self

import numpy as np

from .core.arguments import matrix, numbers, positive, vector, whole
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import Role
from .core.ports import Kind, Port
from .core.symbolic import Array, row
from .core.timing import reached
from .tables import read_commands


class Samples(Block):
    """A command given step by step. A run of n steps needs n + 1 rows.

        r_k = values[k]

    Args:
        values: A row for each step, or a flat list for one channel.
        dt: The sample time that the rows are for. A diagram with another is refused.
    """

    role = Role.COMMAND
    formula = (r"$r[k] = \mathrm{values}\,[k]",)

    def __init__(self, values: ArrayLike, *, dt: float | None = None) -> None:
        array = numbers(values, "values")
        self.values = matrix(array, "values", len(array) if array.ndim else 1)
        self.sample_time = None if dt is None else positive(dt, "dt")
        self.last_step = len(self.values) - 1
        self.outputs = {"r": Port(Kind.COMMAND, self.values.shape[1])}

    @classmethod
    def from_csv(
        cls,
        path: str | os.PathLike[str],
        dt: float,
        *,
        time: str | int | None = None,
        columns: str | int | Iterable[str | int] | None = None,
        unit: str | None = None,
        start: float | str | None = None,
        channels: int | None = None,
        duration: float | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        first_line: int | None = None,
    ) -> Self:
        """Read a command from a CSV file of up to 100 MB, with or without a header and a time column.

        Args:
            path: The file. Where it could be read two ways, a warning or an error names the argument that
                settles it.
            dt: The sample time. Values are held between time stamps; with none, each row is a step.
            time: The time column's heading or index from 0, or False if each row is a step.
            columns: The channels' headings or indices, in the order wanted. By default all but the time.
            unit: The unit of time: "s", "ms", "us", "ns", "min", "h" or "d". By default it is taken from the
                heading, or else it is seconds.
            start: The time of step 0 as the file writes it, or "first" for the first row's. By default 0, or
                the first row's for dates and other readings of a clock.
            channels: The number of channels that the command must have.
            duration: With a time column, hold the last value until at least this many seconds.
            delimiter: The character between cells. By default it is detected.
            decimal: The decimal mark, "." or ",". By default it is detected.
            first_line: The number of the first line of data, from 1. By default it is detected.
        """
        values = read_commands(
            path,
            positive(dt, "dt"),
            time=time,
            columns=columns,
            unit=unit,
            start=start,
            channels=None if channels is None else whole(channels, "channels", 1),
            duration=None if duration is None else positive(duration, "duration"),
            delimiter=delimiter,
            decimal=decimal,
            first_line=first_line,
        )
        return cls(values, dt=dt)

    @property
    def _table_of_values(self) -> Array:
        return self.values

    def output_equation(self, k: int) -> Array:
        value: Array = row(self.values, k)
        return value


class Schedule(Block):
    """A command that changes at a few given times, and is zero before the first.

        r = values[i] for times[i] ≤ t < times[i + 1]

    Args:
        times: Increasing times in seconds.
        values: A row for each time, or a flat list for one channel.
    """

    role = Role.COMMAND
    formula = (r"$r[k] = ${values:v}[i],\quad t_i \leq t_k < t_{i+1}",)

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self.times = vector(times, "times")
        if (np.diff(self.times) <= 0).any():
            at = int(np.argmax(np.diff(self.times) <= 0))
            raise ValueError(f"times must increase, found {self.times[at + 1]:g} after {self.times[at]:g}")
        values = matrix(values, "values", len(self.times))
        self.levels = np.concatenate([np.zeros((1, values.shape[1])), values])
        self.outputs = {"r": Port(Kind.COMMAND, values.shape[1])}

    @property
    def _table_of_values(self) -> Array:
        return self.levels

    @property
    def _last_change(self) -> float:
        return float(self.times[-1])

    def output_equation(self, t: float) -> Array:
        value: Array = row(self.levels, np.sum(reached(t, self.times, self.dt)))
        return value
