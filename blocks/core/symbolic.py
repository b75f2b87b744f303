"""What blocks need to know about the compiler's symbols.

To compile a diagram, the compiler calls each equation once with symbols in place of numbers, and records the
arithmetic. This is called tracing. Most NumPy code works on symbols unchanged. The helpers here cover
operations that don't. Blocks may not import the compiler, so its symbols inherit from `Symbolic`.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeAliasType

Array = TypeAliasType("Array", NDArray[np.float64])  # named, so that `help` prints one word
_FLOAT = np.dtype(float)


class Symbolic:
    """The base of the compiler's symbols, which record arithmetic instead of doing it."""

    __slots__ = ()

    def primitive(self, name: str, *operands: Any) -> Any:
        """Record an operation that NumPy has no hook for, and return its symbolic result."""
        raise NotImplementedError

    def identity(self) -> Hashable:
        """Return a key that is equal for two symbols if they stand for the same computation."""
        raise NotImplementedError


def call_batched(function: Callable[..., Array], *operands: Any) -> Any:
    """Return `function(*operands)`, for a function that can't be traced but accepts stacked operands.

    An example is `np.linalg.pinv`. When a study runs a constructor on symbols, the function is called on the
    numbers of all trials at once, stacked along a first axis.
    """
    for operand in operands:
        if isinstance(operand, Symbolic):
            return operand.primitive("in stacks", function, *operands)
    return function(*operands)


def row(table: Array, k: Any) -> Any:
    """Return `table[k]`. Unlike plain indexing, this also works when `k` is a symbol."""
    return k.primitive("row", table, k) if isinstance(k, Symbolic) else table[k]


def as_signal(value: Any) -> Any:
    """Return a read-only float array with at least one axis, so that no block can alter another's input.

    A value that is already such a float array is not copied, and is made read-only in place.
    """
    if not (type(value) is np.ndarray and value.dtype is _FLOAT and value.ndim):
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"expected real numbers, found {value!r}")
        value = np.atleast_1d(array.astype(float))
    value.setflags(False)  # write=False, which as a keyword costs twice as much
    return value
