"""Numbers and arrays, to their last digit."""

import math
from typing import Any

import numpy as np

from .layout import Bracketed, Code, around, quoted
from .script import Script, Unwritable

_USUAL_TYPES = (np.dtype(float), np.dtype(int), np.dtype(bool), np.dtype(complex))


def number_code(script: Script, number: complex) -> str:
    """The shortest text that reads back as the same number."""
    if isinstance(number, complex):
        return f"complex({number_code(script, number.real)}, {number_code(script, number.imag)})"
    if isinstance(number, float) and not math.isfinite(number):
        sign = "-" if number < 0 else ""
        return f"{sign}{script.module(np)}.{abs(number)}"
    return repr(number)


def array_code(script: Script, array: Any, as_list: bool) -> Code:
    """An array or a NumPy scalar. `as_list` is for a reader that takes lists and floats just as well."""
    if array.dtype.kind not in "biufc" or array.dtype.itemsize > (16 if array.dtype.kind == "c" else 8):
        raise Unwritable(f"an array of type {array.dtype} has no literal")
    if array.dtype == float and (array.size > 4 or not array.size):
        if array.tobytes() == bytes(array.nbytes):
            return f"{script.module(np)}.zeros({array.shape if array.ndim > 1 else len(array)})"
        if array.shape == (len(array),) * 2 and array.tobytes() == np.eye(len(array)).tobytes():
            return f"{script.module(np)}.eye({len(array)})"
    rows = _rows(script, array.tolist())
    if as_list:
        return rows
    numpy = script.module(np)
    if not isinstance(array, np.ndarray):
        return around(f"{numpy}.{array.dtype.name}(", rows, ")")
    usual = array.dtype in _USUAL_TYPES and array.size
    return around(f"{numpy}.array(", rows, ")" if usual else f", dtype={quoted(array.dtype.name)})")


def _rows(script: Script, rows: Any) -> Code:
    if not isinstance(rows, list):
        return number_code(script, rows)
    is_short = not rows or not isinstance(rows[0], list) or len(rows[0]) == 1
    return Bracketed(
        "[", [_rows(script, row) for row in rows], "]", packed=is_short and np.ndim(rows[:1]) < 3
    )
