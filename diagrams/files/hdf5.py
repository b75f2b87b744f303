"""The variables of a version 7.3 .mat file, which is HDF5."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ..support.reading import Refusal, require_size
from .variables import DEEPEST, MOST_ELEMENTS, Deferred, Record, Unreadable, dense

_NUMERIC = re.compile(r"double|single|logical|u?int\d+|canonical empty")
_LONGEST_TEXT = 100


def read_hdf5(path: Path, limit: int) -> dict[str, Any]:
    """Each variable, with its numbers deferred."""
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{path} is a version 7.3 file, which needs h5py. Run `pip install h5py`, "
            "or in MATLAB save it with '-v7'"
        ) from None

    def members(group: Any) -> dict[str, Any]:
        # A link would read from some other file.
        own = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
        return {name: group[name] for name in own if not name.startswith("#")}

    def numbers(item: Any) -> Any:
        if item.external or item.is_virtual:
            raise Refusal(f"{item.name} is kept in another file")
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

    def referred(item: Any) -> Any:
        cells = np.empty(item.shape[::-1], object)
        for index, reference in np.ndenumerate(numbers(item)):
            cells[index] = variable(item.file[reference], 2)
        return cells

    def variable(item: Any, depth: int) -> Any:
        kind = item.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if item.attrs.get("MATLAB_empty"):
            return "" if kind == "char" else np.zeros((0, 0))
        if "MATLAB_sparse" in item.attrs:
            return Deferred(_sparse_shape(item), partial(read, item.name))
        if kind == "struct" and depth < DEEPEST:
            fields = members(item)
            if not fields or any(
                "MATLAB_class" in field.attrs or not _refers(field) for field in fields.values()
            ):
                return Record(kind, {name: variable(field, depth + 1) for name, field in fields.items()})
            if depth < 2 and max(field.size for field in fields.values()) <= MOST_ELEMENTS:
                structs = np.empty(
                    next(iter(fields.values())).shape[::-1], [(name, object) for name in fields]
                )
                for name, field in fields.items():
                    structs[name] = referred(field)
                return structs
        if kind == "cell" and depth < 2 and item.size <= MOST_ELEMENTS:
            return referred(item)
        if kind == "char":
            return (
                "".join(map(chr, numbers(item).ravel())) if item.size <= _LONGEST_TEXT else Unreadable("text")
            )
        if _NUMERIC.fullmatch(kind) and isinstance(item, h5py.Dataset):
            return Deferred(item.shape[::-1], partial(read, item.name))
        return Unreadable(f"{kind} array") if kind in ("cell", "struct") else Record(kind, None)

    with h5py.File(path, "r") as file:
        return {name: variable(item, 0) for name, item in members(file).items()}


def require_modest(path: Path, variable: str, limit: int) -> None:
    """Refuse a file in which mat-io, to read a variable, would pass the limit or open another file."""
    import h5py

    with h5py.File(path, "r") as file:
        waiting = [(file, name) for name in file if name in (variable, "#refs#", "#subsystem#")]
        total, seen = 0, set()
        while waiting:
            group, name = waiting.pop()
            item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
            if isinstance(item, h5py.Group):
                waiting += [] if item.id in seen else [(item, member) for member in item]
                seen.add(item.id)
            elif item is None or item.external or item.is_virtual:
                raise Refusal(f"{name} is kept in another file")
            else:
                total += max(8, item.dtype.itemsize) * item.size
                require_size(total, limit)
                if item.attrs.get("MATLAB_empty"):  # it holds its shape
                    total += 8 * np.prod(item[()], dtype=float)
        require_size(total, limit)


def _sparse_shape(item: Any) -> tuple[int, int]:
    return int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1


def _refers(item: Any) -> bool:
    return bool(getattr(item, "dtype", None) == np.dtype(object))
