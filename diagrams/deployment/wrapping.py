"""A block's equations with something more around them, on numbers or on the compiler's symbols."""

from typing import Any

import numpy as np

from hotloop.blocks.core.equations import Equations, Values
from hotloop.blocks.core.symbolic import Symbolic, as_signal

from ..compiler import symbolic_signal

NO, YES = as_signal(0.0), as_signal(1.0)


class Wrapper(Equations):
    """It has further states, whose names hold a space so that none can be the block's own."""

    def __init__(self, inner: Equations, further: Values) -> None:
        self.inner, self.initial = inner, inner.initial | further
        self.hidden = set(further)  # what the inner equations aren't told

    def outputs(self, known: Values, k: Any) -> Values:
        return self.inner.outputs(self._told(known), k)

    def next_state(self, known: Values, k: Any) -> Values:
        return self.inner.next_state(self._told(known), k)

    def _told(self, known: Values) -> Values:
        told = dict(known)
        for name in self.hidden:
            told.pop(name, None)
        return told


def signal(value: Any) -> Any:
    """`as_signal`, for what may hold symbols."""
    return symbolic_signal(value) if isinstance(value, Symbolic) else as_signal(value)


def either(condition: Any, value: Any, otherwise: Any) -> Any:
    """One of two signals."""
    if isinstance(condition, Symbolic):
        return signal(np.where(condition, value, otherwise))  # type: ignore[call-overload]
    return value if condition else otherwise


def is_set(flag: Any) -> Any:
    """Whether a signal that is YES or NO is YES."""
    return flag[0] > 0
