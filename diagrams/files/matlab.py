"""The variables of a .mat file."""

import io
import re
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial, reduce
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy.io.matlab import MatlabOpaque, matfile_version

from ..support.reading import Refusal, require_size
from .hdf5 import read_hdf5, require_modest
from .octave import read_octave
from .variables import Record, Variables, flattened, record

_COMPRESSED = 15  # miCOMPRESSED
_HEADER = 128
_OBJECTS = "__function_workspace__"  # SciPy's name for the file within the file that holds the objects


def read_mat(path: Path, limit: int) -> Variables:
    """Of any version of MATLAB's, or of Octave's text."""
    with path.open("rb") as file:
        start = file.read(_HEADER)
    if start.startswith((b"Octave-1-", b"\x1f\x8b", b"\x89HDF")):
        raise Refusal("it is in one of Octave's binary or zipped formats; there, save it with -v7")
    found: Any
    if not start.startswith((b"# ", b"% ")) and _version(path) == 2:
        found = read_hdf5(path, limit).items()
    else:
        require_size(path.stat().st_size, limit)
        if start.startswith((b"# ", b"% ")):
            found = read_octave(path, limit).items()
        else:
            found = _read_version_5(path, limit) if _version(path) else _loaded(path.read_bytes()).items()
    return dict(each for name, value in found if name[:2] != "__" for each in flattened(name, value, limit))


def read_object(path: Path, name: str, limit: int) -> Record:
    """An object whose fields `read_mat` couldn't read."""
    try:
        import matio
    except ImportError:
        raise ImportError(
            f'{name} in {path} is a MATLAB object, which needs mat-io. Run `pip install "hotloop[matlab]"`'
        ) from None
    variable = re.split(r"[.({]", name)[0]
    if _version(path) == 2:
        require_modest(path, variable, limit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of parts that it doesn't know; a missing field is refused later
        value = matio.load_from_mat(str(path), variable_names=[variable])[variable]
    found = record(dict(flattened(variable, value, limit)).get(name))
    if found is None:
        raise Refusal(f"the contents of {name} are missing or damaged")
    return found


def _version(path: Path) -> int:
    return matfile_version(str(path), appendmat=False)[0]


def _loaded(data: bytes, as_in_matlab: bool = False) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return scipy.io.loadmat(io.BytesIO(data), mat_dtype=as_in_matlab)  # type: ignore[arg-type]


def _read_version_5(path: Path, limit: int) -> Iterator[tuple[str, Any]]:
    """One variable at a time, since before SciPy 1.18 every object has the name 'None'."""
    data = path.read_bytes()
    order = "<" if data[126:_HEADER] == b"IM" else ">"
    for element in _elements(data[_HEADER:], order, limit):
        alone = data[:_HEADER] + element
        typed = cache(partial(_loaded, alone, as_in_matlab=True))
        for name, value in _loaded(alone).items():
            if name == _OBJECTS:
                _elements(value.tobytes()[8:], order, limit)
            elif isinstance(value, MatlabOpaque) and "s0" in (value.dtype.names or ()):
                name = value.flat[0]["s0"].decode()
            yield name, _completed(value, partial(_member, typed, name))


def _elements(data: bytes, order: str, limit: int) -> list[bytes]:
    """The variables' bytes. They are measured, decompressing piece by piece, before anything is allocated."""
    found, total, at = [], 0, 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if at + 8 + size > len(data):
            raise EOFError("a variable runs past the end")
        found.append(data[at : at + 8 + size])
        at += 8 + size
        inflater, rest = zlib.decompressobj(), found[-1][8:] if kind == _COMPRESSED else b""
        total += 0 if rest else size
        while rest and not inflater.eof:
            total += len(inflater.decompress(rest, 2**24))
            rest = inflater.unconsumed_tail
            require_size(total, limit)
    return found


def _completed(value: Any, as_in_matlab: Callable[[], Any]) -> Any:
    """With a `Record` for each of SciPy's opaque values, and true told from 1, at any depth.

    SciPy tells them apart only when it reads in MATLAB's types, and then it drops imaginary parts.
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
                members[index] = _completed(members[index], partial(_member, as_in_matlab, field, index))
    return value


def _member(whole: Callable[[], Any], *keys: Any) -> Any:
    return reduce(getitem, keys, whole())
