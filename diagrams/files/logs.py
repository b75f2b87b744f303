"""`load_log`, which reads the signals of a test from a file, and the `Log` that it returns."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import overload

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hotloop.blocks.core.arguments import positive
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.printing import printable, prints_anywhere
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.tables import (
    LogColumns,
    checked_unit,
    column_list,
    find_heading,
    naming_file,
    read_log,
    split_unit,
)

from ..support.figures import escape_mathtext, new_figure
from ..support.reading import FileContentError, errors_named_after
from ..support.tables import aligned
from ..support.writing import PathLike
from .saved_logs import holds_variables, read_saved_log

_GAP = 5  # a step between two rows is a gap if it is this many times the usual one
_MOST_DOTS = 100  # a log with more rows is drawn without a dot on each
_MOST_PANELS = 48
_PANELS_IN_A_COLUMN = 8


@prints_anywhere
class Log:
    """The signals of a test, with their times. `load_log` returns one.

    `log["T1"]` is a signal as a read-only 1-D array, with NaN where a value is missing. `log[0]` is the first
    in `names`. A slice such as `log[:500]` is a `Log` of those rows. For example::

        log = Log([0, 1, 2], {"Q": [0, 50, 50], "T": [20, 20, 21]}, units={"T": "°C"})

    Args:
        t: The time of each row in seconds. The times may be uneven, but must not fall.
        signals: The values of each signal, by name.
        units: The units that are known, by name.
    """

    def __init__(
        self, t: ArrayLike, signals: Mapping[str, ArrayLike], *, units: Mapping[str, str] | None = None
    ) -> None:
        self.t = _read_only(t, "t")
        if not len(self.t) or not np.isfinite(self.t).all() or (np.diff(self.t) < 0).any():
            raise ValueError(f"t must be one or more finite times that never fall, found {self.t}")
        self._signals = {name: _read_only(values, repr(name)) for name, values in signals.items()}
        if not self._signals or not all(isinstance(name, str) for name in signals):
            raise ValueError(f"signals must have one or more names as its keys, found {list(signals)}")
        for name, values in self._signals.items():
            if len(values) != len(self.t):
                raise ValueError(f"{name!r} must have {len(self.t)} values, as t does, found {len(values)}")
        self.units = dict(units or {})
        if not self.units.keys() <= self._signals.keys():
            raise ValueError(f"units must be for the signals {self.names}, found {list(self.units)}")

    @property
    def names(self) -> list[str]:
        """The names of the signals, in the file's order. Time isn't among them."""
        return list(self._signals)

    def __len__(self) -> int:
        return len(self.t)

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __contains__(self, name: object) -> bool:
        return name in self._signals

    @overload
    def __getitem__(self, key: str | int) -> Array: ...
    @overload
    def __getitem__(self, key: slice) -> "Log": ...
    def __getitem__(self, key: str | int | slice) -> "Array | Log":
        if isinstance(key, slice):
            signals = {name: values[key] for name, values in self._signals.items()}
            return Log(self.t[key], signals, units=self.units)
        return self._signals[self._name(key)]

    def __repr__(self) -> str:
        rows = [["", "", "unit", "first", "min", "max", "missing"]]
        for index, (name, values) in enumerate(self._signals.items()):
            known = values[~np.isnan(values)]
            figures = [f"{x:.4g}" for x in (known[0], known.min(), known.max())] if len(known) else [""] * 3
            missing = len(values) - len(known)
            rows.append([f"[{index}]", name, self.units.get(name, ""), *figures, f"{missing:,}"])
        return "\n".join([self._timing(), *aligned(rows, "><<>>>>")])

    def plot(self, signals: str | int | Iterable[str | int] | None = None) -> Figure:
        """Return a figure with a panel for each signal, or for those that `signals` gives by name or index.

        A gap in time is shaded and breaks the line. A red tick marks each missing value.
        """
        names = [self._name(key) for key in column_list(signals) or self.names]
        if len(names) > _MOST_PANELS:
            raise ValueError(
                f"that would be {len(names)} panels, over {_MOST_PANELS}; name fewer in signals="
            )
        columns = -(-len(names) // _PANELS_IN_A_COLUMN)
        rows = -(-len(names) // columns)
        figure = new_figure(2 + 5 * columns, 1 + 1.4 * rows, layout="constrained")
        gaps, shared = self._gaps(), None
        shaded = [[(self.t[i], 0), (self.t[i], 1), (self.t[i + 1], 1), (self.t[i + 1], 0)] for i in gaps]
        broken_t = np.insert(self.t, gaps + 1, np.nan)
        for index, name in enumerate(names):
            column, row = divmod(index, rows)
            axes = shared = figure.add_subplot(rows, columns, row * columns + column + 1, sharex=shared)
            values = np.insert(self._signals[name], gaps + 1, np.nan)
            # A value between two missing ones has no line, so it needs a dot.
            absent = np.isnan(np.r_[np.nan, values, np.nan])
            dotted = None if len(self) <= _MOST_DOTS else absent[:-2] & absent[2:]
            axes.plot(broken_t, values, ".-", lw=1, ms=3, markevery=dotted)
            missing, by_height = self.t[np.isnan(self._signals[name])], axes.get_xaxis_transform()
            axes.plot(missing, np.full(len(missing), 0.04), "|", color="C3", transform=by_height)
            axes.add_collection(PolyCollection(shaded, color="0.9", transform=by_height), autolim=False)
            axes.set_title(escape_mathtext(name), loc="left", fontsize="medium")
            axes.set_ylabel(escape_mathtext(self.units.get(name, "")))
            axes.grid(alpha=0.3)
            axes.margins(x=0.012)
            if row == rows - 1 or index == len(names) - 1:
                axes.set_xlabel("time (s)")
            else:
                axes.tick_params(labelbottom=False)
        return figure

    def _name(self, key: str | int) -> str:
        """Return the name of the signal that a key means. It may differ in case, or include the unit."""
        if isinstance(key, str) and key in self._signals:
            return key
        names = self.names
        found = find_heading([f"{name} ({self.units.get(name, '')})" for name in names], key)
        if len(found) != 1:
            listed = ", ".join(map(repr, names[:40])) + (", ..." if len(names) > 40 else "")
            raise KeyError(f"expected a signal's name or index, found {key!r}; the log has {listed}")
        return names[found[0]]

    def _gaps(self) -> NDArray[np.intp]:
        """Return the index of the last row before each gap in time."""
        steps = np.diff(self.t)
        return np.flatnonzero(steps > _GAP * np.median(steps[steps > 0]) if steps.any() else [])

    def _timing(self) -> str:
        """Return sentences on the number of rows, their spacing and any gaps."""
        steps, gaps = np.diff(self.t), self._gaps()
        if not steps.any():
            return f"A log of {len(self):,} row(s) at {self.t[0]:.6g} s."
        text = f"A log of {len(self):,} rows from {self.t[0]:.6g} to {self.t[-1]:.6g} s, "
        usual, ordinary = np.median(steps[steps > 0]), np.delete(steps, gaps)
        if np.ptp(ordinary) <= 0.01 * usual:
            text += f"every {usual:.4g} s."
        else:
            text += f"about every {usual:.3g} s ({ordinary.min():.3g} to {ordinary.max():.3g} s)."
        if len(gaps):
            at = gaps[steps[gaps].argmax()]
            which = "a gap" if len(gaps) == 1 else f"{len(gaps):,} gaps, the longest"
            text += f"\nIt has {which} of {steps[at]:.4g} s after t = {self.t[at]:.6g} s."
        return text


def load_log(
    path: PathLike,
    *,
    dt: float | None = None,
    time: str | int | None = None,
    columns: str | int | Iterable[str | int] | None = None,
    names: Sequence[str] | None = None,
    unit: str | None = None,
    variable: str | Sequence[str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    first_line: int | None = None,
) -> Log:
    """Read the signals of a test from a text, .mat or .npz file, and return them as a `Log`.

    Uneven times and gaps are kept. Dates, clock times and Unix times count from the first row. A missing
    value becomes NaN, with a warning. The limits are 100 MB of text, or 256 MB of arrays. For example::

        log = load_log("step.csv")
        log = load_log("dryer.dat", dt=0.08, names=["heater (V)", "air (V)"])

    Args:
        path: The file. Where it could be read in two ways, a warning or an error names the argument that
            settles it.
        dt: The sample time in seconds, for a file that has no times.
        time: The heading, the variable's name or the column's index from 0 that holds the times. False means
            that none does, and needs `dt`.
        columns: The signals to read, by heading or by index from 0. By default all that hold numbers.
        names: New names for the signals, one for each. A unit may follow in brackets.
        unit: The unit of the file's times: "s", "ms", "us", "ns", "min", "h" or "d". By default it is the
            one that the file states, or else seconds.
        variable: Which log to read from a .mat or .npz file that has several. A list of them is merged.
        delimiter: The character between the cells of a text file. By default it is detected.
        decimal: The decimal mark, "." or ",". By default it is detected.
        first_line: The number of the first line of data, from 1. By default it is detected.
    """
    dt = None if dt is None else positive(dt, "dt")
    seconds, wanted = checked_unit(unit), column_list(columns)
    if time is False and dt is None:
        raise ValueError("time=False needs the sample time in seconds: pass dt=")
    with errors_named_after(path, "a .mat or .npz file"):
        found = None
        if holds_variables(Path(path)):
            if (delimiter, decimal, first_line) != (None, None, None):
                raise FileContentError("delimiter=, decimal= and first_line= are for a text file")
            found = read_saved_log(Path(path), variable, time, wanted, seconds, has_dt=dt is not None)
        elif variable is not None:
            raise FileContentError("variable= is for a .mat or .npz file; choose signals with columns=")
    with naming_file(path):
        found = found or read_log(
            Path(path),
            time=time,
            columns=wanted,
            unit=seconds,
            has_dt=dt is not None,
            delimiter=delimiter,
            decimal=decimal,
            first_line=first_line,
        )
        log = _assemble_log(found, _times(found, dt, unit), names, keeps_empty=wanted is not None)
    for doubt in found.doubts:
        warnings.warn(printable(f"{path}: {doubt}"), stacklevel=2)
    return log


def _times(found: LogColumns, dt: float | None, unit: str | None) -> Array:
    """Return the file's times, or multiples of `dt` if it has none. Raise if the two disagree."""
    if found.t is None:
        if unit is not None:
            raise ValueError("unit= is for the file's own times, but it has none; dt= is in seconds")
        return np.arange(len(found.values), dtype=np.float64) * (dt or 0.0)
    if dt is not None and len(found.t) > 1:
        usual = np.median(np.diff(found.t))
        if abs(usual - dt) > 0.05 * dt:
            raise ValueError(
                f"it has its own times, every {usual:.4g} s, found dt = {dt:g}. Leave dt out, pass unit= if "
                "they aren't in seconds, or pass time=False to ignore them"
            )
    return found.t


def _assemble_log(found: LogColumns, t: Array, names: Sequence[str] | None, keeps_empty: bool) -> Log:
    """Return the log, with a unique name for each signal. Missing values add a warning to `found.doubts`."""
    is_missing = np.isnan(found.values)
    kept = np.flatnonzero(keeps_empty | ~is_missing.all(axis=0))
    if not len(kept):
        raise ValueError("expected some signals, found only missing values")
    empty = [repr(heading) for i, heading in enumerate(found.headings) if i not in kept]
    if empty:
        found.doubts.append(f"left out for having no values: {', '.join(empty[:10])}. Choose with columns=")
    labels = [split_unit(found.headings[i]) for i in kept]
    repeated = {name for name, count in Counter(name for name, _ in labels).items() if count > 1}
    # "P (bar)" and "P (psi)" keep their units in their names, to tell them apart.
    labels = [(f"{name} ({unit})" if unit and name in repeated else name, unit) for name, unit in labels]
    if names is not None:
        labels = _renamed(labels, names)
    signals, units = {}, {}
    for i, (label, unit) in zip(kept, labels, strict=True):
        name, copies = label, 1
        while name in signals:
            copies += 1
            name = f"{label} #{copies}"
        signals[name] = found.values[:, i]
        if unit:
            units[name] = unit
    counts = zip(signals, is_missing[:, kept].sum(axis=0), strict=True)
    missing = [f"{count:,} in {name!r}" for name, count in counts if count]
    if missing:
        first = t[is_missing[:, kept].any(axis=1)][0]
        listed = ", ".join(missing[:10]) + (", ..." if len(missing) > 10 else "")
        found.doubts.append(f"missing values are NaN: {listed}. The first is at t = {first:.6g} s")
    return Log(t, signals, units=units)


def _renamed(labels: list[tuple[str, str | None]], names: Sequence[str]) -> list[tuple[str, str | None]]:
    """Return each signal's name and unit, with the caller's names. A name without a unit keeps the file's."""
    listed = [names] if isinstance(names, str) else list(names)
    new = [split_unit(name) for name in listed if isinstance(name, str) and name.strip()]
    if not len(listed) == len(dict(new)) == len(labels):
        own = [name for name, _ in labels]
        raise ValueError(f"names must be {len(own)} different names, for {own[:40]}, found {names!r}")
    return [(name, unit or old) for (name, unit), (_, old) in zip(new, labels, strict=True)]


def _read_only(values: ArrayLike, name: str) -> Array:
    """Return a copy of a flat list of real numbers that can't be changed. It may hold NaN."""
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a flat list of real numbers, found {array.dtype} {array.shape}")
    copy = array.astype(float)
    copy.setflags(write=False)
    return copy
