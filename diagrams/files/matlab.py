"""The variables of a .mat file, by names such as "A" or "model.A"."""

import os
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabObject, MatlabOpaque, matfile_version

from ..support.reading import Refusal, require_size

_COMPRESSED = 15  # miCOMPRESSED
_DEEPEST = 3  # structs within structs
_NUMERIC = {
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}


class Unreadable(NamedTuple):
    """A variable that holds no plain numbers."""

    kind: str


class Deferred(NamedTuple):
    """An array that is read only if it is wanted."""

    shape: tuple[int, ...]
    read: Callable[[], Any]


def read_mat(path: Path, limit: int) -> dict[str, Any]:
    """Each variable as an array, an `Unreadable`, or a `Deferred`."""
    size = path.stat().st_size
    version = matfile_version(str(path), appendmat=False)[0]
    if version == 2:
        return _read_hdf5(path, limit)
    require_size(size, limit)
    if version == 1:
        _require_whole(path, limit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # every object is named 'None', and SciPy warns of the repeats
        variables = scipy.io.loadmat(str(path), appendmat=False)
    return dict(
        each
        for name, value in variables.items()
        if name[:2] != "__"
        for each in _flattened(name, value, limit)
    )


def _require_whole(path: Path, limit: int) -> None:
    """Measure a version 5 file's elements, decompressing piece by piece, before SciPy allocates for them."""
    total, end = 0, path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while tag := file.read(8):
            kind, size = struct.unpack(order + "II", tag)
            if file.tell() + size > end:
                raise EOFError("a variable runs past the end")
            if kind != _COMPRESSED:
                total += size
                file.seek(size, os.SEEK_CUR)
                continue
            inflater, rest = zlib.decompressobj(), file.read(size)
            while rest and not inflater.eof:
                total += len(inflater.decompress(rest, 2**24))
                rest = inflater.unconsumed_tail
                require_size(total, limit)


def _flattened(name: str, value: Any, limit: int, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if isinstance(value, MatlabOpaque):
        yield _opaque(name, value.flat[0])
    elif isinstance(value, MatlabObject):
        yield name, Unreadable(f"{value.classname} object")
    elif not isinstance(value, np.ndarray):  # sparse
        yield name, Deferred(value.shape, partial(_dense, value, limit))
    elif value.dtype.names and value.size == 1 and depth < _DEEPEST:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value.flat[0][field], limit, depth + 1)
    elif value.dtype.kind in "biufc":
        yield name, value
    else:
        yield name, Unreadable({"U": "text", "V": "struct array"}.get(value.dtype.kind, "cell array"))


def _opaque(name: str, record: Any) -> tuple[str, Unreadable]:
    """An object's name and class. Before SciPy 1.18 the variable is 'None', and the record has both."""
    if "_Class" in record.dtype.names:
        return name, Unreadable(f"{record['_Class']} object")
    own_name, kind = (
        record[field].decode() if isinstance(record[field], bytes) else "" for field in ("s0", "s2")
    )
    return own_name or name, Unreadable(f"{kind} object")


def _dense(sparse: Any, limit: int) -> Any:
    require_size(8 * sparse.shape[0] * sparse.shape[1], limit)
    return sparse.toarray()


def _read_hdf5(path: Path, limit: int) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{path} is a version 7.3 file, which needs h5py. Run `pip install h5py`, "
            "or in MATLAB save it with '-v7'"
        ) from None

    def array(key: str) -> Any:
        with h5py.File(path, "r") as file:
            item = file[key]
            if item.attrs.get("MATLAB_empty"):
                return np.zeros((0, 0))
            require_size(8 * item.size, limit)
            if item.dtype.names:
                raise Refusal(f"{key} must be real, found complex entries")
            return item[()].T  # MATLAB stores columns first

    def walk(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for name in group:
            # A link or an external dataset would read from some other file.
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            kind = item.attrs.get("MATLAB_class", "double")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            if isinstance(item, h5py.Dataset) and kind in _NUMERIC and not (item.external or item.is_virtual):
                yield prefix + name, Deferred(item.shape[::-1], partial(array, item.name))
            elif isinstance(item, h5py.Group) and kind == "struct" and prefix.count(".") < _DEEPEST:
                yield from walk(item, f"{prefix}{name}.")
            else:
                known = {"char": "text", "cell": "cell array", "double": "sparse matrix", "struct": "struct"}
                yield prefix + name, Unreadable(known.get(kind, f"{kind} object"))

    with h5py.File(path, "r") as file:
        return dict(walk(file, ""))
