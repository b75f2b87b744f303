"""Reading Octave's text format, which its `save` writes by default.

The file is a flat list of entries. Each has the comment lines `# name:` and `# type:`, further settings such
as `# rows:`, and then its data. The members of a struct or a cell are the entries that follow it, so they are
read recursively from one shared iterator.
"""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.reading import require_size
from .variables import Deferred, Record, Unreadable

_ENTRY = re.compile(r"(?m)^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n")
_SETTING = re.compile(r"(?m)^[#%] (\w+): (.*)\n")
_NUMERIC = re.compile(r"(float |u?int\d+ |sparse |null_)?(complex |bool )?(diagonal )?(scalar|matrix|bool)")


def read_octave(path: Path, limit: int) -> dict[str, Any]:
    """Return the file's variables. Numeric arrays are `Deferred`, and parsed only if wanted."""
    text = path.read_text("utf-8", errors="replace")
    parts = iter(_ENTRY.split(text))
    if next(parts) == text or not text.endswith("\n"):
        raise EOFError("it has no whole variable")
    entries = zip(parts, parts, parts, strict=True)
    return {name: _variable(kind, body, entries, limit) for name, kind, body in entries}


def _variable(kind: str, body: str, entries: Iterator[tuple[str, str, str]], limit: int) -> Any:
    """Return the value of one variable, given Octave's name for its type and the text below that.

    `entries` yields the name, type and text of the variables that follow in the file. A struct or a cell
    array takes its members from there. `limit` is the most bytes that an array may take.
    """

    def members(count: int) -> Iterator[tuple[str, Any]]:
        for _ in range(count):
            entry = next(entries, None)
            if entry is None:
                raise EOFError(f"a {kind} lacks some of its members")
            name, member_kind, member_body = entry
            yield name, _variable(member_kind, member_body, entries, limit)

    settings, data = dict(_SETTING.findall(body)), _SETTING.sub("", body)
    shape: tuple[int, ...] = int(settings.get("rows", 1)), int(settings.get("columns", 1))
    if "ndims" in settings:
        sizes, _, data = data.partition("\n")
        shape = tuple(map(int, sizes.split()))
    if kind.endswith("string"):
        return data.strip()
    if _NUMERIC.fullmatch(kind):
        return Deferred(
            shape, partial(_numbers, kind, data, shape, "F" if "ndims" in settings else "C", limit)
        )
    if kind.endswith("range"):
        first, last, step = map(float, data.splitlines()[1].split()[:3])
        count = max(math.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        return Deferred((1, count), partial(_range, first, step, count, limit))
    if kind == "cell":
        cells = [cell for _, cell in members(math.prod(shape))]
        return np.fromiter(cells, object, len(cells)).reshape(shape, order="F")
    # A function handle has members too, the variables that it captured, and they must be consumed.
    fields = dict(members(int(settings.get("length", 0))))
    if kind == "scalar struct":
        return Record("struct", fields)
    if kind == "class":
        return Record(settings["classname"], {name: cells.flat[0] for name, cells in fields.items()})
    if kind == "struct" and fields:
        structs = np.empty(next(iter(fields.values())).shape, [(name, object) for name in fields])
        for name, cells in fields.items():
            structs[name] = cells
        return structs
    return Unreadable(kind)


def _range(first: float, step: float, count: int, limit: int) -> Any:
    """Return the row vector that a range stands for."""
    require_size(8 * count, limit)
    return first + step * np.arange(count)[None]


def _numbers(kind: str, data: str, shape: tuple[int, ...], order: Any, limit: int) -> Any:
    """Parse the data of a numeric entry, and return it as a dense array."""
    require_size(8 * max(math.prod(shape), data.count(" "), data.count("\n")), limit)
    dtype: type = float
    if "complex" in kind:
        dtype = complex
    elif kind == "bool":
        dtype = bool
    values: NDArray[Any] = np.fromiter((_element(word[0]) for word in re.finditer(r"\S+", data)), dtype)
    if "sparse" not in kind and "diagonal" not in kind:
        return values.reshape(shape, order=order)
    array = np.zeros(shape, values.dtype)
    if "diagonal" in kind:
        np.fill_diagonal(array, values.reshape(min(shape)))
    else:
        rows, columns, entries = values.reshape(-1, 3).T
        array[rows.real.astype(int) - 1, columns.real.astype(int) - 1] = entries
    return array


def _element(word: str) -> complex:
    """Parse a real number, or a complex one that is written as (real,imaginary)."""
    pair = re.fullmatch(r"\((.*),(.*)\)", word)
    if pair is None:
        return _number(word)
    return complex(_number(pair[1]), _number(pair[2]))


def _number(word: str) -> float:
    return math.nan if word == "NA" else float(word)
