"""The little that blocks must know about the compiler's stand-ins for numbers."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeAliasType

Array = TypeAliasType("Array", NDArray[np.float64])  # named, so that `help` prints one word
_FLOAT = np.dtype(float)


class Symbolic:
    """A value that records arithmetic instead of doing it."""

    __slots__ = ()

    def primitive(self, name: str, *operands: Any) -> Any:
        """Record an operation that NumPy has no hook for."""
        raise NotImplementedError

    def identity(self) -> Hashable:
        """Equal for values that stand for the same arithmetic."""
        raise NotImplementedError


def in_stacks(function: Callable[..., Array], *operands: Any) -> Any:
    """function(*operands), for one that also takes stacks. In a constructor it gets all trials at once."""
    for operand in operands:
        if isinstance(operand, Symbolic):
            return operand.primitive("in stacks", function, *operands)
    return function(*operands)


def row(table: Array, k: Any) -> Any:
    """`table[k]`, also when the step `k` is symbolic."""
    return k.primitive("row", table, k) if isinstance(k, Symbolic) else table[k]


def as_signal(value: Any) -> Any:
    """A read-only float array with at least one axis, so that no block can alter another's input."""
    if not (type(value) is np.ndarray and value.dtype is _FLOAT and value.ndim):
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"expected real numbers, found {value!r}")
        value = np.atleast_1d(array.astype(float))
    value.setflags(False)  # write=False, which as a keyword costs twice as much
    return value
