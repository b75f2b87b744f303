"""Conversion of signals for stock blocks.

Our signals are arrays of floats, but bdsim's wires also carry scalars, integers and booleans.
"""

from typing import Any

import numpy as np

_TRUTHS = (bool, np.bool_)


def type_on_wire(value: Any) -> type:
    """Return the type of a scalar, or of an array's elements."""
    return type(value) if type(value) in (bool, int, float) else np.asarray(value).dtype.type


def as_in_bdsim(signal: Any, kind: type[Any] = np.float64) -> Any:
    """Return a signal as a stock block expects it: of type `kind`, and a scalar if it has one element.

    A value that the type can't hold exactly stays a float.
    """
    if type(signal) is not np.ndarray or signal.dtype != float:  # the compiler's symbols
        value = signal[0] if signal.shape == (1,) else signal.copy()
        return value != 0 if kind is np.bool_ else value
    if kind in _TRUTHS:
        fits = ((signal == 0) | (signal == 1)).all()
    elif issubclass(kind, int | np.integer):
        kind, fits = int, ((signal == np.rint(signal)) & (np.abs(signal) <= 2**53)).all()
    else:
        fits = kind is float
    if signal.shape == (1,):
        return kind(signal[0]) if fits else signal[0]
    return signal.astype(kind) if fits else signal.copy()
