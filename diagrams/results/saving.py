"""Writing named arrays as .npz, .mat or .csv, and reading a .npz file back.

A .npz or .mat file holds the arrays and a JSON header, which maps each array's name to its key in the file. A
.csv file holds only a table.

A file that is read may be damaged or come from someone else, so nothing in it is unpickled, and every array
must hold numbers.
"""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import scipy.io
from numpy.typing import NDArray

from ..network import element_names
from ..support.reading import FileContentError, errors_named_after, read_npz
from ..support.writing import PathLike, atomic_write

FORMAT_VERSION = 1
HEADER = "hotloop"
_MAT_BYTES = 2**31 - 2**10  # the most that MATLAB reads in one variable
_ROWS_AT_ONCE = 2**14

Arrays = Mapping[str, NDArray[Any]]
_NONE: Arrays = MappingProxyType({})


class SavedFile(NamedTuple):
    """The parsed header of a saved file, and its arrays by name."""

    header: dict[str, Any]
    arrays: dict[str, Any]
    further: dict[str, Any]


def save(
    path: PathLike,
    header: dict[str, Any],
    arrays: Arrays,
    as_columns: Callable[[], Arrays],
    further: Arrays = _NONE,
) -> None:
    """Write the arrays as .npz, .mat or .csv, according to the path's suffix.

    `as_columns` is called only for CSV, and returns arrays with the same number of rows. The `further` arrays
    have their own list in the header, so that a reader from the first release ignores them.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".mat", ".csv"):
        raise ValueError(f"can't save to {path}: expected the suffix .npz, .mat or .csv, found {suffix!r}")
    with atomic_write(path) as file:
        if suffix == ".csv":
            _write_csv(file, as_columns())
            return
        listed, arrays = {"arrays": list(arrays), "further": list(further)}, {**arrays, **further}
        keys = [*map(archive_key, arrays)] if suffix == ".npz" else identifiers(arrays, taken={HEADER})
        key_of = dict(zip(arrays, keys, strict=True))
        entries = {part: {name: key_of[name] for name in names} for part, names in listed.items()}
        text = json.dumps({"version": FORMAT_VERSION, **header, **entries})
        contents: dict[str, Any] = {HEADER: text, **dict(zip(keys, arrays.values(), strict=True))}
        if suffix == ".npz":
            np.savez(file, **contents)
        elif large := [name for name, array in arrays.items() if array.nbytes > _MAT_BYTES]:
            raise ValueError(f"{large[0]} is larger than the 2 GB that a .mat variable holds; save as .npz")
        else:
            for key, array in zip(keys, arrays.values(), strict=True):
                if array.dtype.kind in "iu":  # in MATLAB, an integer times dt is rounded to an integer
                    contents[key] = array.astype(float)
            scipy.io.savemat(file, contents, oned_as="column")  # type: ignore[arg-type]


def load(path: PathLike, readers: Mapping[str, Callable[[SavedFile], Any]], max_bytes: int) -> Any:
    """Read a .npz file that `save` wrote, and return `readers[type](file)` for its header's "type".

    Refuse a file that would take more than `max_bytes` when unpacked.
    """
    if (suffix := Path(path).suffix.lower()) != ".npz":
        raise ValueError(f"can't load {path}: expected the suffix .npz, found {suffix!r}")
    with errors_named_after(path, "a result that hotloop saved"):
        stored = read_npz(path, max_bytes)
        if stored.get(HEADER) is None:
            raise FileContentError(
                f"it wasn't saved by hotloop; it holds {', '.join(list(stored)[:20]) or 'nothing'}"
            )
        header = json.loads(str(stored[HEADER]))
        if header["version"] > FORMAT_VERSION:
            raise FileContentError(
                f"it has format version {header['version']}, and this hotloop reads up to {FORMAT_VERSION}; "
                "upgrade hotloop"
            )
        if header["type"] not in readers:
            raise FileContentError(
                f"it holds a {header['type']!r}, which this hotloop doesn't know; upgrade hotloop"
            )
        arrays, further = _numbers(stored, header["arrays"]), _numbers(stored, header.get("further", {}))
        return readers[header["type"]](SavedFile(header, arrays, further))


def _numbers(stored: dict[str, Any], keys: dict[str, str]) -> dict[str, Any]:
    """Return the stored arrays by name, given each name's key. Refuse any that doesn't hold numbers."""
    arrays = {name: stored[key] for name, key in keys.items()}
    if wrong := [name for name, array in arrays.items() if array is None or array.dtype.kind not in "fi"]:
        raise FileContentError(f"{wrong[0]} must hold numbers")
    return arrays


def checked_shape(name: str, array: Any, shape: tuple[Any, ...]) -> Any:
    """Return the array, or refuse the file if the array has another shape."""
    if array.shape != shape:
        raise FileContentError(f"{name} must have the shape {shape}, found {array.shape}")
    return array


def archive_key(name: str) -> str:
    """Percent-encode each slash, backslash and % in a name, since a zip file reads slashes as folders."""
    return re.sub(r"[%/\\]", lambda match: f"%{ord(match[0]):02X}", name)


def identifiers(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Return a distinct identifier for each name that MATLAB and C accept: "plant.x" becomes plant_x."""
    used, found = set(taken), []
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:56]
        candidate = stem = stem if stem[:1].isalpha() else f"v_{stem}"
        for number in range(2, len(used) + 3):
            if candidate not in used:
                break
            candidate = f"{stem}_{number}"
        used.add(candidate)
        found.append(candidate)
    return found


def _write_csv(file: BinaryIO, columns: Arrays) -> None:
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    headings = [
        _escape_formulas(each) for name in columns for each in element_names(name, columns[name].shape[1:])
    ]
    if not "".join(headings).isascii():
        text.write("\ufeff")  # Without a byte order mark, Excel assumes a legacy code page.
    csv.writer(text, lineterminator="\n").writerow(headings)
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        parts = [array[start : start + _ROWS_AT_ONCE] for array in columns.values()]
        rows = np.hstack([part.reshape(len(part), -1).astype(object) for part in parts]).tolist()
        text.writelines(",".join(map(repr, row)) + "\n" for row in rows)
    text.detach()


def _escape_formulas(heading: str) -> str:
    """Return a heading with an apostrophe wherever a spreadsheet could see the start of a formula.

    That includes after a semicolon, because some spreadsheets split cells there.
    """
    return re.sub(r"(^|;)(?=[\s\"]*[-=+@])", r"\1'", heading)
