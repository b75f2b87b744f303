"""The signals in the structs and objects that Simulink, MATLAB and dSPACE record.

Each layout is recognised by its fields, and gives a list of `Signal`:

- Simulink's structure, with or without time, has `time` and `signals(i).values`.
- A timeseries has `Data_` and `TimeInfo`. Even times are stored as a start and an increment.
- dSPACE has times in `X(i).Data`, and signals in `Y(j).Data` that name their times by `XIndex`.
"""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.tables import seconds_in, with_unit

from ..support.reading import FileContentError, require_size
from .variables import Record, as_record, elements, flattened, text_of, value_of

MAX_SIGNALS = 10_000


class Clock(NamedTuple):
    """The times of a signal, as the file has them. `unit` is in seconds, or None if the file has none."""

    name: str
    stamps: Array
    unit: float | None


class Signal(NamedTuple):
    """One recorded quantity. `owner` is what `variable=` must be to choose it."""

    owner: str
    heading: str
    clock: Clock | None
    values: Array
    column: int | None = None  # its index in a matrix that has a column of times too


class ArrayReader:
    """Reads a file's arrays as floats, and refuses to go beyond `limit` bytes in all."""

    def __init__(self, limit: int) -> None:
        self._limit, self._used = limit, 0

    def reserve(self, count: int) -> None:
        """Count this many more numbers towards the limit."""
        self._used += 8 * count
        require_size(self._used, self._limit)

    def numbers(self, name: str, value: Any, skips_complex: bool = False) -> Array:
        """Return a variable as an array of floats. Raise if it is anything but real numbers.

        If `skips_complex`, complex numbers give an empty array. A workspace may hold a spectrum, say.
        """
        variable = dict(flattened(name, value, self._limit))
        self.reserve(math.prod(getattr(variable.get(name), "shape", ())))
        array = np.asarray(value_of(variable, name))
        if array.dtype.kind == "c" and skips_complex:
            return np.zeros(0)
        if array.dtype.kind == "c":
            raise FileContentError(f"{name} must hold real numbers, found complex ones")
        return array.astype(float, copy=False)


def is_recording(record: Record) -> bool:
    """Return True if a struct or an object has one of the layouts that `signals_of` reads."""
    fields = record.fields or {}
    if "X" in fields and "Y" in fields:
        return all("Data" in each for key in "XY" for each in _structs(fields[key])[:1] or [{}])
    is_structure = "time" in fields and any("values" in each for each in _structs(fields.get("signals")))
    return is_structure or {"Data_", "TimeInfo"} <= fields.keys()


def signals_of(name: str, record: Record, reader: ArrayReader, label: str) -> list[Signal]:
    """Return the signals in the recording `name`. Those that have no name of their own are called `label`."""
    fields = record.fields or {}
    if "TimeInfo" in fields:
        return _timeseries(name, fields, reader, label)
    if "signals" in fields:
        return _structure(name, fields, reader, label)
    return _dspace(name, fields, reader)


def split_channels(
    owner: str, label: str, unit: str, clock: Clock | None, values: Array, axis: int | None = None
) -> list[Signal]:
    """Return a signal for each element of an array. Those of a vector signal x are x[0], x[1] and so on.

    `axis` is that of time. By default it is the one of the clock's length, or else the longest. Simulink
    puts time first in a matrix, but last in an array of more dimensions.
    """
    if not values.size:
        return []
    values = np.atleast_1d(values)
    count = max(values.shape) if clock is None else len(clock.stamps)
    fitting = [i for i, size in enumerate(values.shape) if size == count]
    if count == 1 and axis is None:  # MATLAB drops a last axis of length 1
        values, fitting = values.reshape(1, -1), [0]
    if not fitting or axis not in (None, *fitting):
        raise FileContentError(f"{owner} must have {count} values, one for each time, found {values.shape}")
    if axis is None:
        axis = fitting[-1] if values.ndim > 2 else fitting[0]
    moved = np.moveaxis(values, axis, 0)
    shape = [size for size in moved.shape[1:] if size > 1]
    if math.prod(shape) > MAX_SIGNALS:
        raise FileContentError(f"{owner} has more than the limit of {MAX_SIGNALS:,} signals; pass variable=")
    places = [f"[{','.join(map(str, index))}]" if index else "" for index in np.ndindex(*shape)]
    columns = zip(places, moved.reshape(count, -1).T, strict=True)
    return [Signal(owner, with_unit(label + place, unit), clock, column) for place, column in columns]


def _structs(value: Any) -> list[Mapping[str, Any]]:
    """Return the fields of each struct in an array, or of a single struct or object. Else return []."""
    is_array = isinstance(value, np.ndarray) and value.dtype.names
    records = map(as_record, elements(value).ravel("F") if is_array else [value])
    return [record.fields for record in records if record and record.fields]


def _structure(name: str, fields: Mapping[str, Any], reader: ArrayReader, label: str) -> list[Signal]:
    """Return the signals of Simulink's structure. One that was saved without time has an empty `time`."""
    stamps = reader.numbers(f"{name}.time", fields["time"]).ravel()
    clock = Clock(f"{name}.time", stamps, 1.0) if stamps.size else None
    entries, signals = _structs(fields["signals"]), []
    for i, entry in enumerate(entries):
        values = reader.numbers(f"{name}.signals({i + 1}).values", entry["values"])
        block = text_of(entry.get("blockName")).rpartition("/")[2]
        own = text_of(entry.get("label")).strip("<>") or text_of(entry.get("title")) or block
        signals += split_channels(
            name, own or (label if len(entries) == 1 else f"{label}[{i}]"), "", clock, values
        )
    return signals


def _timeseries(name: str, fields: Mapping[str, Any], reader: ArrayReader, label: str) -> list[Signal]:
    """Return the signals of a timeseries object."""
    timing = (_structs(fields["TimeInfo"]) or [{}])[0]
    values = reader.numbers(f"{name}.Data", fields["Data_"])
    if not values.size:
        return []

    def numbers(place: Mapping[str, Any], field: str) -> Array:
        return reader.numbers(f"{name}.{field}", place.get(field, np.zeros(0))).ravel()

    stamps = max(numbers(fields, "Time_"), numbers(timing, "Time_"), key=len)
    if not stamps.size:
        even = np.concatenate([numbers(timing, field) for field in ("Start_", "Increment_", "Length")])
        if len(even) != 3 or even[2] not in (1, *values.shape):
            raise FileContentError(f"{name} has no times that fit its data, of shape {values.shape}")
        stamps = even[0] + even[1] * np.arange(even[2])
    clock = Clock(f"{name}.Time", stamps, _time_unit(name, text_of(timing.get("Units"))))
    unit = (_structs(fields.get("DataInfo")) or [{}])[0].get("Units")
    unit = next((each.get("Name") for each in _structs(unit)), unit)  # Simulink's is an object
    own = text_of(fields.get("Name"))
    is_time_first = len(stamps) > 1 and numbers(fields, "IsTimeFirst_").any()
    label = label if own in ("", "unnamed") else own
    return split_channels(name, label, text_of(unit), clock, values, 0 if is_time_first else None)


def _dspace(name: str, fields: Mapping[str, Any], reader: ArrayReader) -> list[Signal]:
    """Return the signals of a ControlDesk export. Each raster X(i) is the owner of its own."""
    clocks = []
    for i, raster in enumerate(_structs(fields["X"]), 1):
        stamps = reader.numbers(f"{name}.X({i}).Data", raster["Data"]).ravel()
        clocks.append(Clock(f"{name}.X({i})", stamps, _time_unit(name, text_of(raster.get("Unit")))))
    entries = _structs(fields["Y"])
    names = [text_of(entry.get("Name")).strip('"') for entry in entries]
    signals = []
    for i, (label, entry) in enumerate(zip(names, entries, strict=True), 1):
        index = reader.numbers(f"{name}.Y({i}).XIndex", entry.get("XIndex", np.ones(1))).ravel().tolist()
        if len(index) != 1 or index[0] not in range(1, len(clocks) + 1):
            raise FileContentError(f"{name}.Y({i}).XIndex must be from 1 to {len(clocks)}, found {index}")
        block = text_of(entry.get("Path")).rpartition("/")[2]
        # Many signals are only called In1, Out1 or Value, and are known by their block.
        if block and (names.count(label) > 1 or re.fullmatch(r"(In|Out)\d*|Value|", label)):
            label = f"{block}/{label}"
        clock = clocks[int(index[0]) - 1]
        values = reader.numbers(f"{name}.Y({i}).Data", entry["Data"])
        signals += split_channels(clock.name, label or f"Y({i})", text_of(entry.get("Unit")), clock, values)
    return signals


def _time_unit(name: str, unit: str) -> float:
    """Return the length in seconds of a recording's unit of time, which is seconds if it is empty."""
    seconds = seconds_in(unit or "s")
    if seconds is None:
        raise FileContentError(f"the times of {name} must be in a unit from ns to days, found {unit!r}")
    return seconds
