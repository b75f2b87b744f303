"""Reading a log from a .mat or .npz file.

A saved workspace may hold several logs, and much else. So every signal in it is collected first, each with
its times if it has any. `recordings.py` reads those in structs and objects. A plain array takes its times
from a vector of its length that is named like time, or else from its own first column if that rises.

Signals with the same times then make one log, unless their names clash. If that leaves several logs, the
caller must choose. Signals that the caller lists are merged even if their times differ.
"""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.tables import (
    ColumnKey,
    Likeness,
    LogColumns,
    find_heading,
    is_matlab,
    is_regular,
    log_times,
    time_likeness,
    unit_of,
)

from ..support.reading import FileContentError
from .naming import is_model_object
from .recordings import ArrayReader, Clock, Signal, is_recording, signals_of, split_channels
from .search import UNOPENED, is_within, search
from .variables import Deferred, Record, Unreadable, Variables, listing, split_name, text_of

MAX_BYTES = 256 * 10**6
_FEWEST_ROWS = 10  # a shorter array is taken for a parameter, if the file has a longer one


def holds_variables(path: Path) -> bool:
    """Return True if a file is a MATLAB, Octave or NumPy file of named variables, and not a text table."""
    if path.suffix.lower() == ".npz":
        return True
    if not path.is_file():  # a pipe can be read only once
        return False
    with path.open("rb") as file:
        start = file.read(400)
    if is_matlab(start) or start.startswith(b"# Created by Octave"):
        return True
    # MATLAB's `save -ascii` writes a text table under the same suffix.
    return path.suffix.lower() == ".mat" and (b"\0" in start or b"# name: " in start)


def read_saved_log(
    path: Path,
    variable: str | Sequence[str] | None,
    time: ColumnKey | None,
    columns: Sequence[ColumnKey] | None,
    unit: float | None,
    has_dt: bool,
) -> LogColumns:
    """Return the times and the signals of one log in a file. The arguments are those of `read_log`."""
    # A model object is kept whole, so that its matrices aren't taken for signals.
    variables = search(path, MAX_BYTES, lambda record: is_recording(record) or is_model_object(record))
    reader = ArrayReader(MAX_BYTES)
    owners = [variable] if isinstance(variable, str) else list(variable or ())
    doubts: list[str] = []
    signals = _all_signals(variables, owners, time, has_dt, reader)
    if time is False:
        signals = [signal._replace(clock=None) for signal in signals]
    is_named = bool(columns) and all(len(_matches(signals, key, by_name=True)) == 1 for key in columns or ())
    if not is_named and len(owners) < 2:
        signals = _only_log(signals)
    if columns:
        signals = [_chosen(signals, key) for key in columns]
    clock, values = _merged(signals, unit, reader)
    if clock is None and not has_dt:
        sample_times = [name for name in variables if re.fullmatch(r"(?i)(.*\.)?(t_?s|dt)", name)]
        hint = f", which may be the file's {sample_times[0]}" if sample_times else ""
        raise FileContentError(
            f"found no times for {signals[0].owner}. Pass the sample time in seconds as dt={hint}, or name "
            "the variable or the column of times with time="
        )
    for name, value in variables.items():
        if isinstance(value, Unreadable) and UNOPENED in value.kind and not owners and not is_named:
            doubts.append(f"{name} is left out, as a {value.kind}. Choose the log with variable=")
    if time is None and clock and signals[0].column is not None and not is_regular(clock.stamps):
        doubts.append(
            f"the first column of {signals[0].owner} may be time or a signal, and is read as time. Pass "
            "time=0, or dt= if it isn't"
        )
    try:
        t = None if clock is None else log_times(clock.stamps, split_name(clock.name)[1], clock.unit, doubts)
    except ValueError as error:
        raise FileContentError(str(error)) from None
    return LogColumns(t, _headings(signals), values, doubts)


def _all_signals(
    variables: Variables, owners: list[str], time: ColumnKey | None, has_dt: bool, reader: ArrayReader
) -> list[Signal]:
    """Return the signals within `owners`, or all of the file's if that is empty. Raise if there are none."""
    chosen = [name for name in variables if not owners or _is_wanted(name, owners)]
    arrays = _PlainArrays(variables, reader, time, has_dt)
    lengths = {name: arrays.length(name) for name in chosen}
    recordings = {
        name for name in chosen if isinstance(variables[name], Record) and is_recording(variables[name])
    }
    shortest = _FEWEST_ROWS if recordings or max(lengths.values(), default=0) >= _FEWEST_ROWS else 2
    signals = []
    for name in chosen:
        if name in recordings and (time is None or time is False):
            signals += signals_of(name, variables[name], reader, _label(variables, name))
        elif lengths[name] >= (2 if name in owners else shortest):
            signals += arrays.signals(name)
    signals = [each for each in signals if not owners or any(is_within(each.owner, o) for o in owners)]
    absent = [owner for owner in owners if not any(is_within(each.owner, owner) for each in signals)]
    if absent or not signals:
        where = f" in variable={absent[0]!r}" if absent else ""
        timed = "" if time is None or time is False else f" that fit time={time!r}"
        raise FileContentError(f"found no signals{where}{timed}; the file holds {listing(variables)}")
    return signals


def _is_wanted(name: str, owners: list[str]) -> bool:
    """Return True if a variable is within one of the owners, or is a recording that one of them is within."""
    return any(is_within(name, owner) or is_within(owner, name) for owner in owners)


def _label(variables: Variables, name: str) -> str:
    """Return what to call a recording's signal. In a Simulink Dataset, its name is beside its `Values`."""
    scope, last = split_name(name)
    return (text_of(variables.get(f"{scope}Name")) if last == "Values" else "") or last


class _PlainArrays:
    """Finds the times of a file's plain arrays. `time` is the caller's choice, if any."""

    def __init__(
        self, variables: Variables, reader: ArrayReader, time: ColumnKey | None, has_dt: bool
    ) -> None:
        self._variables, self._reader, self._time, self._has_dt = variables, reader, time, has_dt
        self._read: dict[str, Array] = {}
        vectors = [name for name in variables if 1 < self.length(name) == np.prod(variables[name].shape)]
        self._time_names = []
        if time is None:
            self._time_names = [name for name in vectors if self._seems_time(name)]
        elif isinstance(time, str) and not time.isdecimal():
            short = [split_name(name)[1] for name in vectors]
            self._time_names = [time] if time in vectors else [vectors[i] for i in find_heading(short, time)]

    def length(self, name: str) -> int:
        """Return the length of an array's longest axis, or 0 if the variable isn't real numbers."""
        value = self._variables[name]
        is_real = isinstance(value, Deferred) or (isinstance(value, np.ndarray) and value.dtype.kind != "c")
        return max(value.shape, default=0) if is_real else 0

    def signals(self, name: str) -> list[Signal]:
        """Return the signals in one array. A vector of times has none."""
        if name in self._time_names:
            return []
        clock, label = self._clock(name), split_name(name)[1]
        if clock is not None:
            label = name.removeprefix(split_name(clock.name)[0])
            signals = split_channels(name, label, "", clock, self._numbers(name))
            # Simulink's To File and Scope repeat the time in their first row or column.
            is_repeated = len(signals) > 1 and np.array_equal(signals[0].values, clock.stamps)
            return signals[1:] if is_repeated else signals
        signals = split_channels(name, label, "", None, self._numbers(name))
        if self._time is False or (self._time is None and not _starts_with_time(signals, self._has_dt)):
            return signals
        key = str(self._time or 0)
        if not key.isdecimal() or int(key) >= len(signals) or len(signals) < 2:
            return []
        clock = Clock(f"{name}.column {key}", signals[int(key)].values, None)
        return [each._replace(clock=clock, column=i) for i, each in enumerate(signals) if i != int(key)]

    def _numbers(self, name: str) -> Array:
        if name not in self._read:
            self._read[name] = self._reader.numbers(name, self._variables[name], skips_complex=True)
        return self._read[name]

    def _seems_time(self, name: str) -> bool:
        """Return True if a vector is named as time. If its name only hints at that, it must rise evenly."""
        last = split_name(name)[1]
        likeness = time_likeness(last)
        if likeness >= Likeness.SMALL_T or last == "tout":
            return True
        is_hinted = likeness > Likeness.NONE or re.match(r"t_", last) is not None
        return is_hinted and is_regular(self._numbers(name).ravel())

    def _clock(self, name: str) -> Clock | None:
        """Return the vector of an array's times, from its own struct or the nearest around it, or None."""
        fitting = [each for each in self._time_names if self.length(each) == self.length(name)]
        if self._time not in fitting:
            fitting = [each for each in fitting if name.startswith(split_name(each)[0])]
            nearest = max((split_name(each)[0] for each in fitting), key=len, default="")
            fitting = [each for each in fitting if split_name(each)[0] == nearest]
        if not fitting:
            return None
        stamps = self._numbers(fitting[0]).ravel()
        others = [each for each in fitting[1:] if not np.array_equal(self._numbers(each).ravel(), stamps)]
        if others:
            raise FileContentError(
                f"the times of {name} could be {fitting[0]} or {others[0]}. Say which with "
                f"time={fitting[0]!r}, and list the signals that have those times with variable="
            )
        return Clock(fitting[0], stamps, None)


def _starts_with_time(signals: list[Signal], has_dt: bool) -> bool:
    """Return True if a matrix's first column may be its times.

    It may if it rises evenly. Unless the caller has a sample time, it need only rise in most rows,
    and never fall.
    """
    if len(signals) < 2:
        return False
    steps = np.diff(signals[0].values)
    mostly_rises = bool((steps >= 0).all() and np.mean(steps > 0) >= 2 / 3)
    return is_regular(signals[0].values) or (mostly_rises and not has_dt)


def _is_constant(signal: Signal) -> bool:
    """Return True for a signal of one sample, which is how Simulink records a constant."""
    return len(signal.values) == 1


def _have_same_times(one: Signal, other: Signal) -> bool:
    if one.clock is None or other.clock is None:
        return one.clock is other.clock and len(one.values) == len(other.values)
    if one.clock.stamps is other.clock.stamps:
        return True
    return one.clock.unit == other.clock.unit and np.array_equal(one.clock.stamps, other.clock.stamps, True)


def _only_log(signals: list[Signal]) -> list[Signal]:
    """Return the signals of the file's one log, with any constants. Raise if it has several logs."""
    longest_timed = max((len(each.values) for each in signals if each.clock), default=0)
    signals = [each for each in signals if each.clock or len(each.values) > longest_timed]
    by_owner: dict[str, list[Signal]] = {}
    for signal in signals:
        if not _is_constant(signal):
            by_owner.setdefault(signal.owner, []).append(signal)
    logs: list[list[Signal]] = []
    for own in by_owner.values():
        log = next((log for log in reversed(logs) if _belong_together(log, own)), None)
        if log is None:
            logs.append(own)
        else:
            log += own
    if len(logs) > 1:
        choices = [f"variable={_choice(log, signals)!r} ({len(log[0].values):,} rows)" for log in logs[:10]]
        raise FileContentError(
            f"it has {len(logs)} logs. Say which with {' or '.join(choices)}. To merge several, list them all"
        )
    return signals


def _belong_together(log: list[Signal], others: list[Signal]) -> bool:
    """Return True if signals can join a log. A matrix with its own times is a whole log."""
    is_matrix = log[0].column is not None or others[0].column is not None
    has_clash = not {each.heading for each in log}.isdisjoint(each.heading for each in others)
    return not is_matrix and not has_clash and _have_same_times(log[0], others[0])


def _choice(log: list[Signal], signals: list[Signal]) -> str | list[str]:
    """Return the shortest `variable=` that chooses exactly one log from the signals."""
    owners = list(dict.fromkeys(each.owner for each in log))
    struct = split_name(owners[0])[0].removesuffix(".")
    if len(owners) == 1:
        return owners[0]
    return (
        struct if {each.owner for each in signals if is_within(each.owner, struct)} == set(owners) else owners
    )


def _headings(signals: list[Signal]) -> list[str]:
    """Return each signal's heading. One that several owners share is preceded by its owner's name."""
    counts = Counter(heading for heading, _ in {(each.heading, each.owner) for each in signals})
    headings = []
    for signal in signals:
        scope, last = split_name(signal.owner)
        prefix = scope if signal.heading.startswith(last) else f"{signal.owner}."
        headings.append(prefix + signal.heading if counts[signal.heading] > 1 else signal.heading)
    return headings


def _matches(signals: list[Signal], key: ColumnKey, by_name: bool = False) -> list[int]:
    """Return the indices of the signals that an entry of `columns=` may mean."""
    if not str(key).isdecimal():
        return find_heading(_headings(signals), key)
    if by_name:
        return []
    if signals[0].column is not None and signals[0].owner == signals[-1].owner:
        return [i for i, each in enumerate(signals) if each.column == int(key)]
    return find_heading(_headings(signals), key)


def _chosen(signals: list[Signal], key: ColumnKey) -> Signal:
    """Return the signal that an entry of `columns=` means."""
    found = _matches(signals, key)
    if len(found) != 1:
        listed = ", ".join(map(repr, _headings(signals)[:40])) + (", ..." if len(signals) > 40 else "")
        raise FileContentError(
            f"columns= must give a signal's name or its index from 0, but {key!r} fits "
            f"{len(found) or 'none'}. The signals are {listed}"
        )
    return signals[found[0]]


def _merged(signals: list[Signal], unit: float | None, reader: ArrayReader) -> tuple[Clock | None, Array]:
    """Return the times of all the signals, and a column of values for each, with NaN where it has none.

    A constant is repeated at every time. `unit` is the caller's unit of time, which overrides the file's.
    """
    varying = [each for each in signals if not _is_constant(each)] or signals
    first = varying[0]
    for clock in {id(each.clock): each.clock for each in varying if each.clock}.values():
        _require_rising(clock)
    differing = [each for each in varying if not _have_same_times(first, each)]
    if not differing:
        reader.reserve(len(first.values) * (len(signals) - len(varying)))
        values = np.column_stack([np.broadcast_to(each.values, first.values.shape) for each in signals])
        values[np.isinf(values)] = np.nan
        return first.clock and first.clock._replace(unit=unit or first.clock.unit), values
    if not all(each.clock for each in varying):
        raise FileContentError(
            f"{first.owner} ({len(first.values):,} rows) and {differing[0].owner} "
            f"({len(differing[0].values):,} rows) can't be merged, unless both have times"
        )
    times = {id(each.clock): _in_seconds(each.clock, unit) for each in varying if each.clock}
    t = np.unique(np.concatenate(list(times.values())))
    reader.reserve(len(t) * len(signals))
    values = np.full((len(t), len(signals)), np.nan)
    for column, signal in zip(values.T, signals, strict=True):
        rows = slice(None) if _is_constant(signal) else np.searchsorted(t, times[id(signal.clock)])
        column[rows] = np.where(np.isinf(signal.values), np.nan, signal.values)
    return Clock("time", t, 1.0), values


def _in_seconds(clock: Clock, unit: float | None) -> Array:
    """Return a clock's times in seconds, rounded so that 3 × 0.1 and 0.3 are the same time."""
    return np.round(clock.stamps * (unit or clock.unit or unit_of(split_name(clock.name)[1]) or 1), 12)


def _require_rising(clock: Clock) -> None:
    """Raise unless the times are finite and never fall."""
    faults = np.flatnonzero(~np.isfinite(clock.stamps) | np.r_[False, clock.stamps[1:] < clock.stamps[:-1]])
    if len(faults):
        found = " and then ".join(f"{x:.15g}" for x in clock.stamps[max(faults[0] - 1, 0) : faults[0] + 1])
        raise FileContentError(
            f"{clock.name} must be finite times that never fall, found {found} at index {faults[0]}. If it "
            "isn't time, pass another time=, or time=False and dt="
        )
