"""The settings that some instruments write around their data.

Three layouts say more than their headings do:

- LabVIEW's .lvm has lines for the units and the sample time above the headings. It may leave its time column
  empty.
- A Rigol oscilloscope numbers its rows, and puts the first time and the sample time in the row of units.
- A Tektronix oscilloscope has no headings. Its settings fill the top of three columns beside each channel.
"""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import count, zip_longest
from typing import NamedTuple

from .headings import with_unit, words
from .rows import NUMBER


class Export(NamedTuple):
    """What an instrument's settings say about the columns of its file."""

    headings: list[str]
    units: Sequence[str] = ()  # those that the headings don't state
    settings: Sequence[int] = ()  # the columns that hold settings and no data
    clock: tuple[float, float] | None = None  # the first time and the sample time, if no column has the times


def recognise(above: list[list[str]], data: list[list[str]], headings: list[str]) -> Export:
    """Return what the rows above the data, or beside them, add to the headings. For most files, nothing."""
    above = [[cell.strip() for cell in cells] for cells in above]
    if headings and words(headings[0]) == "x value":
        return _labview(above, data, headings)
    if (
        len(above) > 1
        and words(above[-1][0]) == "sequence"
        and {"start", "increment"} <= {*map(words, above[-2])}
    ):
        return _rigol(*above[-2:])
    starts = [] if any(headings) else [i for i in range(len(data[0]) - 4) if _begins_settings(data, i)]
    if starts[:1] == [0]:
        return _tektronix(data, starts)
    return Export(headings)


def clock_cells(first: float, interval: float) -> Iterator[str]:
    """Return an endless iterator of evenly spaced times, written as 125e-3, which suits any decimal mark."""
    start, step = Decimal(repr(first)), Decimal(repr(interval))
    exponent = min(int(start.as_tuple().exponent), int(step.as_tuple().exponent))
    ticks = count(int(start.scaleb(-exponent)), int(step.scaleb(-exponent)))
    return (f"{tick}e{exponent}" for tick in ticks)


def _labview(above: list[list[str]], data: list[list[str]], headings: list[str]) -> Export:
    """Return the units of an .lvm file, and its clock if its time column is empty.

    A setting has its name in the time column, and a value above each channel.
    """
    settings = {cells[0]: cells[1:] for cells in above}
    units = ["", *settings.get("Y_Unit_Label", ())]
    starts = set(filter(None, settings.get("X0", ()))) or {"0"}
    intervals = set(filter(None, settings.get("Delta_X", ())))
    if any(cells[0] for cells in data) or len(starts) != 1 or len(intervals) != 1:
        return Export(headings, units)
    return Export(headings, units, clock=_clock(starts.pop(), intervals.pop()))


def _rigol(names: list[str], units: list[str]) -> Export:
    """Return the headings and the clock from a Rigol's two header rows."""
    keys = [words(name) for name in names]
    below = dict(zip_longest(keys, units, fillvalue=""))
    channels = [with_unit(names[i], below[keys[i]]) for i in range(1, keys.index("start"))]
    return Export(["Sequence", *channels], clock=_clock(below["start"], below["increment"]))


def _begins_settings(data: list[list[str]], column: int) -> bool:
    """Return True if a column begins with a setting's name, and has times and values three columns on."""
    name, _, _, *numbers = data[0][column : column + 5]
    ends_early = not any(data[-1][column : column + 3])
    is_name = words(name) == "record length" or (name[:1].isalpha() and ends_early)
    return is_name and all(map(NUMBER.fullmatch, numbers))


def _tektronix(data: list[list[str]], starts: list[int]) -> Export:
    """Return headings for a Tektronix's columns. Each channel's settings begin in one of `starts`."""
    headings = [""] * len(data[0])
    ignored: list[int] = []
    for first in starts:
        settings = {cells[first]: cells[first + 1] for cells in data if len(cells) > first + 1}
        headings[first + 3] = "time (s)"
        if settings.get("Source"):
            headings[first + 4] = with_unit(settings["Source"], settings.get("Vertical Units", ""))
        ignored += range(first, first + 3)
    return Export(headings, settings=ignored)


def _clock(first: str, interval: str) -> tuple[float, float] | None:
    """Return a first time and a sample time as numbers, or None if they aren't valid."""
    try:
        start, step = float(first.replace(",", ".")), float(interval.replace(",", "."))
    except ValueError:
        return None
    return (start, step) if math.isfinite(start + step) and step > 0 else None
