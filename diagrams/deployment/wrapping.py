"""The base of the wrappers that add pausing, hedging and starting to a block's equations.

A wrapper has the interface of `Equations`, so wrappers nest and an `Evaluator` steps them like any block.
They must run on the compiler's symbols as well as on numbers. So a flag is a signal that is `YES` or `NO`,
and a choice that depends on one is made with `either` instead of `if`.
"""

from typing import Any

import numpy as np

from hotloop.blocks.core.equations import Equations, Values
from hotloop.blocks.core.symbolic import Symbolic, as_signal

from ..compiler import symbolic_signal

NO, YES = as_signal(0.0), as_signal(1.0)


class Wrapper(Equations):
    """Equations that pass through to `inner`, and that have extra states of their own.

    `further` has the initial value of each extra state. Their names contain a space, so they can't clash with
    the block's. Saved `Stepper` states and exported C use these names, so they must not change.
    """

    def __init__(self, inner: Equations, further: Values) -> None:
        self.inner, self.initial = inner, inner.initial | further
        self.hidden = set(further)  # the names that are withheld from the inner equations

    def outputs(self, known: Values, k: Any) -> Values:
        return self.inner.outputs(self._visible(known), k)

    def next_state(self, known: Values, k: Any) -> Values:
        return self.inner.next_state(self._visible(known), k)

    def _visible(self, known: Values) -> Values:
        visible = dict(known)
        for name in self.hidden:
            visible.pop(name, None)
        return visible


def signal(value: Any) -> Any:
    """Return a value as a signal, like `as_signal`, but accept symbols too."""
    return symbolic_signal(value) if isinstance(value, Symbolic) else as_signal(value)


def either(condition: Any, value: Any, otherwise: Any) -> Any:
    """Return `value` if the condition holds, or else `otherwise`. The condition may be a symbol."""
    if isinstance(condition, Symbolic):
        return signal(np.where(condition, value, otherwise))  # type: ignore[call-overload]
    return value if condition else otherwise


def is_set(flag: Any) -> Any:
    """Return whether a flag is YES, as a NumPy bool or a symbol."""
    return flag[0] > 0
