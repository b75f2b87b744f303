"""Reading the variables of a .mat file, in any of its formats.

SciPy reads versions 4 to 7. Version 7.3 is HDF5, which is read with h5py, and `octave.py` reads Octave's
text. The fields of MATLAB's newer objects need mat-io, which is called only for an object that is wanted.

A file may be damaged or hostile. So its unpacked size is checked against a limit before it is loaded, and
links to other files are never followed.
"""

import io
import re
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial, reduce
from itertools import count
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabOpaque, matfile_version

from ..support.reading import FileContentError, require_size
from .octave import read_octave
from .variables import (
    MAX_DEPTH,
    MAX_ELEMENTS,
    SEARCH_DEPTH,
    Deferred,
    Record,
    Unreadable,
    Variables,
    as_record,
    dense,
    flattened,
    require_few,
)

_COMPRESSED = 15  # miCOMPRESSED
_HEADER = 128  # bytes
_OBJECTS = "__function_workspace__"  # SciPy's name for the file within the file that holds the objects
_NUMERIC = re.compile(r"double|single|logical|u?int\d+|canonical empty")
_LONGEST_TEXT = 100


def read_mat(path: Path, limit: int) -> Variables:
    """Return the variables of a .mat file from any version of MATLAB, or in Octave's text format."""
    variables: Variables = {}
    for name, value in read_values(path, limit):
        variables.update(flattened(name, value, limit))
    return variables


def read_values(path: Path, limit: int, is_deep: bool = False) -> Iterator[tuple[str, Any]]:
    """Return an iterator over the name and the value of each variable, with its structs and cells whole.

    From version 7.3, only the levels that `flattened` uses are read, unless `is_deep`.
    """
    with path.open("rb") as file:
        start = file.read(_HEADER)
    if start.startswith((b"Octave-1-", b"\x1f\x8b", b"\x89HDF")):
        raise FileContentError("it is in one of Octave's binary or zipped formats; there, save it with -v7")
    is_octave_text = start.startswith((b"# ", b"% "))
    found: Any
    if not is_octave_text and _version(path) == 2:
        found = _read_hdf5(path, limit, is_deep).items()
    else:
        require_size(path.stat().st_size, limit)
        if is_octave_text:
            found = read_octave(path, limit).items()
        elif _version(path) == 0:
            found = _load_bytes(path.read_bytes()).items()
        else:
            found = _read_version_5(path, limit)
    # SciPy adds entries of its own, such as __header__.
    return ((name, value) for name, value in found if not name.startswith("__"))


def read_object(path: Path, name: str, limit: int) -> Record:
    """Return an object with its fields, read by mat-io.

    This is for one whose fields `read_mat` left as None.
    """
    variable = re.split(r"[.({]", name)[0]
    value = read_with_matio(path, [variable], limit)[variable]
    found = as_record(dict(flattened(variable, value, limit)).get(name))
    if found is None:
        raise FileContentError(f"the contents of {name} are missing or damaged")
    return found


def read_with_matio(path: Path, names: list[str], limit: int) -> dict[str, Any]:
    """Return these variables as mat-io reads them, with the fields of their objects."""
    try:
        import matio
    except ImportError:
        raise ImportError(
            f"{names[0]} in {path} is or holds a MATLAB object, which needs mat-io. "
            'Run `pip install "hotloop[matlab]"`'
        ) from None
    if _version(path) == 2:
        _require_safe_for_matio(path, names, limit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of unknown parts; a missing field is refused later
        values = matio.load_from_mat(str(path), variable_names=list(names))
    return {name: values[name] for name in names}


def _version(path: Path) -> int:
    """Return SciPy's number for the file's format: 0 for version 4, 1 for versions 5 to 7, and 2 for 7.3."""
    return matfile_version(str(path), appendmat=False)[0]


def _load_bytes(data: bytes, as_in_matlab: bool = False) -> dict[str, Any]:
    """Return the variables that SciPy reads from these bytes, with MATLAB's own types if `as_in_matlab`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return scipy.io.loadmat(io.BytesIO(data), mat_dtype=as_in_matlab)  # type: ignore[arg-type]


def _read_version_5(path: Path, limit: int) -> Iterator[tuple[str, Any]]:
    """Yield the name and the value of each variable in a file of version 5 to 7.

    Each is loaded alone. Before SciPy 1.18 every object is named 'None', so objects would overwrite each
    other.
    """
    data = path.read_bytes()
    order = "<" if data[126:_HEADER] == b"IM" else ">"
    for element in _split_variables(data[_HEADER:], order, limit):
        alone = data[:_HEADER] + element
        typed = cache(partial(_load_bytes, alone, as_in_matlab=True))
        for name, value in _load_bytes(alone).items():
            if name == _OBJECTS:
                _split_variables(value.tobytes()[8:], order, limit)  # only to check its unpacked size
            elif isinstance(value, MatlabOpaque) and "s0" in (value.dtype.names or ()):
                name = value.flat[0]["s0"].decode()
            yield name, _repaired(value, partial(_member, typed, name))


def _split_variables(data: bytes, order: str, limit: int) -> list[bytes]:
    """Return the bytes of each variable, and refuse the file if they unpack to more than the limit.

    A compressed variable is measured piece by piece, so that it is never in memory whole.
    """
    found, total, at = [], 0, 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if at + 8 + size > len(data):
            raise EOFError("a variable runs past the end")
        found.append(data[at : at + 8 + size])
        at += 8 + size
        inflater = zlib.decompressobj()
        rest = found[-1][8:] if kind == _COMPRESSED else b""
        if not rest:
            total += size
        while rest and not inflater.eof:
            total += len(inflater.decompress(rest, 2**24))
            rest = inflater.unconsumed_tail
            require_size(total, limit)
    return found


def _repaired(value: Any, as_in_matlab: Callable[[], Any]) -> Any:
    """Return a value from SciPy with two repairs, made at every depth. Structs and cells change in place.

    An opaque object becomes a `Record`. A single uint8 is read again with `as_in_matlab`, because it may be a
    logical, and Ts = true differs from Ts = 1. SciPy tells these apart only when it reads in MATLAB's types.
    That mode drops imaginary parts, so it can't be used throughout.
    """
    if isinstance(value, MatlabOpaque):
        kind = value.flat[0]["_Class" if "_Class" in (value.dtype.names or ()) else "s2"]
        return Record(kind.decode() if isinstance(kind, bytes) else str(kind), None)
    if isinstance(value, np.ndarray) and value.dtype == np.uint8 and value.size == 1:
        return as_in_matlab()
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        for field in value.dtype.names or [...]:
            members = value[field]
            for index in np.ndindex(members.shape):
                members[index] = _repaired(members[index], partial(_member, as_in_matlab, field, index))
    return value


def _member(whole: Callable[[], Any], *keys: Any) -> Any:
    """Call `whole`, and return its result indexed by each key in turn: `whole()[keys[0]][keys[1]]`."""
    return reduce(getitem, keys, whole())


def _read_hdf5(path: Path, limit: int, is_deep: bool) -> dict[str, Any]:
    """Return the variables of a version 7.3 file. Numeric arrays are `Deferred`, and read only if wanted."""
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{path} is a version 7.3 file, which needs h5py. Run `pip install h5py`, "
            "or in MATLAB save it with '-v7'"
        ) from None

    visits = count(1)

    def members(group: Any) -> dict[str, Any]:
        # A link would read from some other file.
        own = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
        return {name: group[name] for name in own if not name.startswith("#")}

    def numbers(item: Any) -> Any:
        if item.external or item.is_virtual:
            raise FileContentError(f"{item.name} is kept in another file")
        require_size(max(8, item.dtype.itemsize) * item.size, limit)
        array = item[()].T  # MATLAB stores columns first
        return array["real"] + 1j * array["imag"] if item.dtype.names else array

    def read(key: str) -> Any:
        with h5py.File(path, "r") as file:
            if isinstance(item := file[key], h5py.Dataset):
                is_logical = item.attrs.get("MATLAB_class") in (b"logical", "logical")
                return numbers(item).astype(bool) if is_logical else numbers(item)
            parts = {name: numbers(part).ravel() for name, part in members(item).items()}
            entries = parts.get("data", np.zeros(0)), parts.get("ir", np.zeros(0, int)), parts["jc"]
            return dense(scipy.sparse.csc_array(entries, shape=_sparse_shape(item)), limit)

    def referred(item: Any, depth: int) -> Any:
        """Return the cell array that a dataset of references stands for."""
        cells = np.empty(item.shape[::-1], object)
        for index, reference in np.ndenumerate(numbers(item)):
            cells[index] = variable(item.file[reference], depth + 1 if is_deep else 2)
        return cells

    def variable(item: Any, depth: int) -> Any:
        """Return one HDF5 item as a variable. `depth` is how deeply it is nested in structs and cells."""
        if is_deep:
            require_few(next(visits))
        kind = item.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if item.attrs.get("MATLAB_empty"):
            return "" if kind == "char" else np.zeros((0, 0))
        if "MATLAB_sparse" in item.attrs:
            return Deferred(_sparse_shape(item), partial(read, item.name))
        if kind == "struct" and depth < MAX_DEPTH:
            fields = members(item)
            # In an array of structs, every field is a dataset of references with no class of its own.
            if not fields or any(
                "MATLAB_class" in field.attrs or not _holds_references(field) for field in fields.values()
            ):
                return Record(kind, {name: variable(field, depth + 1) for name, field in fields.items()})
            if depth < 2 and max(field.size for field in fields.values()) <= MAX_ELEMENTS:
                structs = np.empty(
                    next(iter(fields.values())).shape[::-1], [(name, object) for name in fields]
                )
                for name, field in fields.items():
                    structs[name] = referred(field, depth)
                return structs
        if kind == "cell" and depth < 2 and item.size <= MAX_ELEMENTS:
            return referred(item, depth)
        if kind == "char":
            return (
                "".join(map(chr, numbers(item).ravel())) if item.size <= _LONGEST_TEXT else Unreadable("text")
            )
        if _NUMERIC.fullmatch(kind) and isinstance(item, h5py.Dataset):
            return Deferred(item.shape[::-1], partial(read, item.name))
        return Unreadable(f"{kind} array") if kind in ("cell", "struct") else Record(kind, None)

    with h5py.File(path, "r") as file:
        top = -SEARCH_DEPTH if is_deep else 0
        return {name: variable(item, top) for name, item in members(file).items()}


def _require_safe_for_matio(path: Path, names: list[str], limit: int) -> None:
    """Refuse a version 7.3 file in which mat-io would exceed the limit or open another file.

    Only what mat-io reads for the variables in `names` is checked.
    """
    import h5py

    with h5py.File(path, "r") as file:
        waiting = [(file, name) for name in file if name in (*names, "#refs#", "#subsystem#")]
        total, seen = 0, set()
        while waiting:
            group, name = waiting.pop()
            item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
            if isinstance(item, h5py.Group):
                waiting += [] if item.id in seen else [(item, member) for member in item]
                seen.add(item.id)
            elif item is None or item.external or item.is_virtual:
                raise FileContentError(f"{name} is kept in another file")
            else:
                total += max(8, item.dtype.itemsize) * item.size
                require_size(total, limit)
                if item.attrs.get("MATLAB_empty"):  # its data is a shape, which mat-io would allocate
                    total += 8 * np.prod(item[()], dtype=float)
        require_size(total, limit)


def _sparse_shape(item: Any) -> tuple[int, int]:
    return int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1


def _holds_references(item: Any) -> bool:
    """Return True if an HDF5 item is a dataset of references to other items."""
    return bool(getattr(item, "dtype", None) == np.dtype(object))
