"""Checks for the numeric arguments of constructors.

Each function takes a value as the user typed it, and the argument's `name` for the error message. Arrays come
back as read-only floats. With `bound=True` an entry may be infinite, as a limit may be.

A study may run a constructor once on symbols, to build all its trials together. So these checks accept the
compiler's symbols too.
"""

import math
import reprlib
from numbers import Integral
from typing import Any, cast

import numpy as np

from .array_like import ArrayLike
from .ports import shape_text
from .symbolic import Array, Symbolic


def is_frozen(value: object) -> bool:
    """Return True for an array that is backed by `bytes`. Nothing can change it, so it needs no copy."""
    if type(value) is not np.ndarray or value.flags.writeable:
        return False
    base: object = value.base
    return type(base) is bytes or is_frozen(base)


def numbers(value: ArrayLike, name: str, *, bound: bool = False) -> Array:
    """Return a read-only array of real numbers, of any shape. They must be finite unless `bound` is True."""
    # A symbol stands for a value that differs between trials. The study has checked the real values.
    if isinstance(value, Symbolic):
        return cast(Array, np.reshape(value, np.shape(value)))
    try:
        array = np.asarray(value) if is_frozen(value) else np.array(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length, found {reprlib.repr(value)}") from None
    if isinstance(array, Symbolic):  # a list with such a value in it
        return cast(Array, array)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, found complex entries")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold numbers, found {reprlib.repr(value)}")
    if not array.size:
        raise ValueError(f"{name} must hold numbers, found none")
    array = array.astype(float, copy=False)
    wrong = np.isnan(array) if bound else ~np.isfinite(array)
    if wrong.any():
        index = np.argwhere(wrong)[0].tolist()
        where = f" at {index}" if index else ""
        raise ValueError(f"{name} must be finite, found {array[tuple(index)]}{where}")
    array.setflags(write=False)
    return array


def scalar(value: ArrayLike, name: str) -> float:
    """Return one finite number."""
    array = numbers(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, found shape {shape_text(array.shape)}")
    return array.item()


def positive(value: ArrayLike, name: str) -> float:
    """Return one number above zero."""
    number = scalar(value, name)
    if not number > 0:
        raise ValueError(f"{name} must be positive, found {number:g}")
    return number


def whole(value: Any, name: str, least: int = 0, most: int | None = None) -> int:
    """Return an integer from `least` to `most`. Floats and bools are refused."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, found {value!r}")
    number = int(value)
    if number < least:
        raise ValueError(f"{name} must be at least {least}, found {number}")
    if most is not None and number > most:
        raise ValueError(f"{name} must be at most {most:,}, found {number:,}")
    return number


def step_count(value: Any, name: str, least: int, most: int) -> int:
    """Return a number of steps, as `whole` does. It may also be a symbol, if it differs between trials."""
    count: int = value
    if isinstance(value, Symbolic) and np.ndim(count) == 0 and least <= count <= most:
        # A symbol has no type to test. The study also builds one trial on numbers, which tests it.
        return count
    return whole(value, name, least, most)


def whole_steps(seconds: float, dt: float, name: str, most: int) -> int:
    """Return the number of steps in `seconds`, which must be a whole multiple of `dt`."""
    exact = seconds / dt
    if abs(exact - round(exact)) > 1e-6 * np.maximum(exact, 1):
        raise ValueError(
            f"{name} must be a whole number of steps of {dt:g} s, found {seconds:g} s, which is {exact:.6g}. "
            f"The nearest are {math.floor(exact) * dt:g} s and {math.ceil(exact) * dt:g} s"
        )
    return step_count(round(exact), f"{name}, in steps,", 0, most)


def vector(value: ArrayLike, name: str, size: int | None = None, *, bound: bool = False) -> Array:
    """Return a flat vector, from a scalar, a list, a row or a column."""
    array = numbers(value, name, bound=bound)
    if array.size != max(array.shape, default=1) or size not in (None, array.size):
        wanted = "a vector" if size is None else f"a vector of size {size}"
        raise ValueError(f"{name} must be {wanted}, found {shape_text(array.shape)}")
    return array.reshape(-1)


def non_negative(value: ArrayLike, name: str, *, bound: bool = False) -> Array:
    """Return a flat vector with no entry below zero."""
    array = vector(value, name, bound=bound)
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative, found {array.min():g}")
    return array


def non_negative_scalar(value: ArrayLike, name: str) -> float:
    """Return one number that is zero or more."""
    return scalar(non_negative(value, name), name)


def limits(limit: ArrayLike | None, lower: ArrayLike | None) -> tuple[Array | None, Array | None]:
    """Return the upper and the lower limit of each channel. Either is None if there is no such limit.

    The lower limit is −`limit` by default.
    """
    most = None if limit is None else vector(limit, "limit", bound=True)
    if lower is None and most is not None:
        if (most < 0).any():
            raise ValueError(f"limit must not be negative, found {most.min():g}; for a range, add lower=")
        lower = -most
    least = None if lower is None else vector(lower, "lower", bound=True)
    shared_size(limit=most, lower=least)
    if most is not None and least is not None and (least > most).any():
        raise ValueError(f"lower must not exceed limit, found {least} and {most}")
    return most, least


def matrix(value: ArrayLike, name: str, rows: int | None = None, columns: int | None = None) -> Array:
    """Return a matrix. A flat vector becomes a column if `rows` is above 1, and a row otherwise."""
    array = numbers(value, name)
    found = shape_text(array.shape)
    if array.ndim < 2:
        array = array.reshape((1, -1) if rows in (None, 1) else (-1, 1))
    if array.ndim != 2 or rows not in (None, array.shape[0]) or columns not in (None, array.shape[1]):
        sizes = [f"{n} {axis}{'s' * (n != 1)}" for n, axis in ((rows, "row"), (columns, "column")) if n]
        wanted = f"a matrix with {' and '.join(sizes)}" if sizes else "a matrix"
        raise ValueError(f"{name} must be {wanted}, found {found}")
    return array


def square(value: ArrayLike, name: str) -> Array:
    """Return a square matrix."""
    array = matrix(value, name)
    if array.shape[0] != array.shape[1]:
        raise ValueError(f"{name} must be square, found {shape_text(np.shape(value))}")
    return array


def initial_vector(value: ArrayLike | None, name: str, size: int) -> Array:
    """Return an initial state of this size. None gives zeros."""
    return vector(np.zeros(size) if value is None else value, name, size)


def shared_size(**vectors: Array | None) -> int | None:
    """Return the common length of `vectors`, or raise if their lengths differ.

    A vector that is None or has one element suits any length. If all are such, the result is None.
    """
    sizes = {name: len(value) for name, value in vectors.items() if value is not None and len(value) > 1}
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"{size} for {name}" for name, size in sizes.items())
        raise ValueError(f"{' and '.join(sizes)} must have the same size, found {found}")
    return next(iter(sizes.values()), None)
