"""Evaluating a list of basis functions."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..core.symbolic import Array, Symbolic

BasisFunction = Callable[[Any], Any]
Basis = BasisFunction | Iterable[BasisFunction]


def basis_functions(basis: Basis) -> tuple[BasisFunction, ...]:
    """Return one function or several as a tuple, after checking that each is callable."""
    functions = tuple(basis) if isinstance(basis, Iterable) else (basis,)
    for index, function in enumerate(functions):
        if not callable(function):
            raise TypeError(f"basis[{index}] must be a function of the state, found {function!r}")
    return functions


def function_name(function: BasisFunction) -> str:
    """Return the name of a function or a callable object, for a message."""
    return str(getattr(function, "__name__", type(function).__name__))


def evaluate_basis(functions: tuple[BasisFunction, ...], x: Array) -> Array:
    """Return f(x): the results of all the functions, joined into one vector."""
    parts = []
    for index, function in enumerate(functions):
        value = function(x)
        part = np.asanyarray(value)
        real = part.dtype.kind in "biuf" or all(isinstance(v, Symbolic | float | int) for v in part.flat)
        if part.ndim > 1 or not part.size or not real:
            found = f"shape {part.shape}" if real else repr(value)
            raise ValueError(
                f"basis[{index}] ({function_name(function)}) must return a real number or a flat vector, "
                f"found {found}"
            )
        parts.append(part.reshape(-1) * 1.0)
    return np.concatenate(parts)
