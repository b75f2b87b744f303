"""Searching every struct, cell array, table and object in a file, however deeply they are nested.

`search` knows nothing of models or logs. Its caller says which structs and objects it wants whole, and gets
those and every array outside them, in the flat dictionary that `variables.py` describes.
"""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..support.reading import FileContentError, read_npz
from .matlab import read_values, read_with_matio
from .variables import (
    MAX_ELEMENTS,
    SEARCH_DEPTH,
    Record,
    Unreadable,
    Variables,
    as_record,
    elements,
    flattened,
    require_few,
)

UNOPENED = "object that can't be opened"


def search(path: Path, limit: int, is_whole: Callable[[Record], bool]) -> Variables:
    """Return the records in a .mat or .npz file that pass `is_whole`, and the arrays and texts outside them.

    `limit` is the most bytes that the file may take unpacked. An object that mat-io can't read is returned as
    `Unreadable`, so that it doesn't hide the rest of the file.
    """
    values: dict[str, Any]
    if path.suffix.lower() == ".npz":
        arrays = read_npz(path, limit)
        values = {name: Unreadable("pickle") if array is None else array for name, array in arrays.items()}
    else:
        values = dict(read_values(path, limit, is_deep=True))
    found = {name: _Walk(is_whole, limit).members(name, value) for name, value in values.items()}
    closed = [name for name, members in found.items() if any(map(_is_closed, members.values()))]
    opened, reason = _opened(path, closed, limit)
    found |= {name: _Walk(is_whole, limit).members(name, value) for name, value in opened.items()}
    return {
        name: Unreadable(f"{value.kind} {UNOPENED}{reason}") if _is_closed(value) else value
        for members in found.values()
        for name, value in members.items()
    }


def is_within(name: str, container: str) -> bool:
    """Return True if `name` is the variable `container`, or one of its members at any depth."""
    return name == container or name.startswith((f"{container}.", f"{container}(", f"{container}{{"))


def _is_closed(value: Any) -> bool:
    return isinstance(value, Record) and value.fields is None


def _opened(path: Path, names: list[str], limit: int) -> tuple[dict[str, Any], str]:
    """Return those of the variables that mat-io can read, and advice to append for any others."""
    if not names:
        return {}, ""
    try:
        return read_with_matio(path, names, limit), ""
    except ImportError:
        return {}, ' without `pip install "hotloop[matlab]"`'
    except FileContentError:
        raise
    except Exception:  # mat-io raises all sorts, so find the variables that it fails on by halving
        half = len(names) // 2
        if not half:
            return {}, ""
        return _opened(path, names[:half], limit)[0] | _opened(path, names[half:], limit)[0], ""


class _Walk:
    """One walk through a variable. Handle objects can refer to each other, so none is entered from itself."""

    def __init__(self, is_whole: Callable[[Record], bool], limit: int) -> None:
        self._is_whole, self._limit, self._visits = is_whole, limit, 0

    def members(self, name: str, value: Any) -> Variables:
        """Return what `search` finds in one variable."""
        return dict(self._visit(name, value, ()))

    def _visit(self, name: str, value: Any, outer: tuple[int, ...]) -> Iterator[tuple[str, Any]]:
        """Yield the names and values in `value`. `outer` has the ids of the containers around it."""
        self._visits += 1
        require_few(self._visits)
        record = as_record(value) or _as_table(value)
        is_array = isinstance(value, np.ndarray)
        if id(value) in outer or len(outer) > SEARCH_DEPTH:
            yield name, Unreadable("nested too deeply")
        elif record and (record.fields is None or self._is_whole(record)):
            yield name, record
        elif record:
            for field, member in (record.fields or {}).items():
                yield from self._visit(f"{name}.{field}", member, (*outer, id(value)))
        elif (
            is_array and value.dtype.hasobject and value.dtype.kind != "T" and 0 < value.size <= MAX_ELEMENTS
        ):
            is_cell = not (value.dtype.names or hasattr(value, "classname"))
            for number, element in enumerate(elements(value).ravel("F"), 1):
                place = f"{{{number}}}" if is_cell else f"({number})"
                yield from self._visit(name + place, element, (*outer, id(value)))
        elif is_array and value.dtype.kind in "mM" and value.size:  # MATLAB's duration and datetime
            since = value - value.flat[0] if value.dtype.kind == "M" else value
            yield f"{name} (s)", since / np.timedelta64(1, "s")
        else:
            yield from flattened(name, value, self._limit)


def _as_table(value: Any) -> Record | None:
    """Return the columns of a table, or the entries of a map, as the fields of a record. Else return None."""
    if isinstance(value, np.ndarray) and value.dtype.names and not value.dtype.hasobject:
        return Record("table", {name: value[name] for name in value.dtype.names})
    if isinstance(value, Mapping):
        return Record("map", {str(key): member for key, member in value.items()})
    if not hasattr(value, "columns"):  # mat-io gives a table as a pandas DataFrame
        return None
    columns = {str(name).replace(".", "_"): column.to_numpy() for name, column in value.items()}
    if value.index.dtype.kind in "mM":
        columns = {"time": value.index.to_numpy(), **columns}
    return Record("table", {name: column for name, column in columns.items() if column.dtype != object})
