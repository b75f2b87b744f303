"""The inputs of a `Stepper`'s step, checked and laid end to end in one array."""

import math
from typing import Any

import numpy as np

from hotloop.blocks.core.arguments import vector
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.equations import Values
from hotloop.blocks.core.symbolic import Array

from .controller import APPLIED, TOLD, Controller, R, X
from .learning import ADAPT

_FLOAT, _NUMBERS = np.dtype(float), {float, np.float64}


class Inputs:
    """Holds a step's inputs in `values`, where the compiled step reads them.

    For speed, floats of the right size are copied in without a check. A NaN or an infinity among them is
    looked for only by `given`, which runs when NumPy takes the step, as it does after a compiled one fails.
    """

    def __init__(self, controller: Controller) -> None:
        self._controller, cut = controller, controller.cut
        self._stacks = {X: cut.x, R: cut.r, APPLIED: cut.into_plant}
        sizes = [math.prod(shape) for shape in controller.inputs.values()]
        self.values = np.zeros(sum(sizes))
        self._parts = dict(zip(controller.inputs, np.split(self.values, np.cumsum(sizes)), strict=False))
        self._x, self._r, self._applied = (self._parts[name] for name in self._stacks)
        self._told, self._adapt = self._parts[TOLD].data, self._parts[ADAPT].data

    def fill(
        self, x: ArrayLike, r: ArrayLike, applied: ArrayLike | None, adapt: bool, called: str = APPLIED
    ) -> None:
        """Store one step's inputs. `called` is the name that errors use for the applied control."""
        if not _copied(x, self._x):
            self._x[:] = self._checked(x, X, X)
        if not _copied(r, self._r):
            self._r[:] = self._checked(r, R, R)
        if applied is not None:
            self._controller.require_hedged("applied=")
            self._told[0] = True
            if not _copied(applied, self._applied):
                self._applied[:] = self._checked(applied, APPLIED, called)
        elif self._told[0]:
            self._applied[:], self._told[0] = 0, False
        if adapt is not True:
            if not isinstance(adapt, int | np.bool_ | np.integer):
                raise TypeError(f"adapt must be True or False, found {adapt!r}")
            adapt = bool(adapt)
            if not adapt:
                self._controller.require_paused()
        self._adapt[0] = adapt

    def given(self, called: str = APPLIED) -> Values:
        """Return the inputs as signals by name, for a step by NumPy. Raise if one isn't finite."""
        if not np.isfinite(self.values).all():
            for stack, name in ((X, X), (R, R), (APPLIED, called)):
                self._checked(self._parts[stack].copy().squeeze(), stack, name)
        return self._controller.unstacked(self.values.copy(), self._parts)

    def _checked(self, value: ArrayLike, stack: str, name: str) -> Array:
        """Return the value of x, r or the applied control as a flat vector, or raise.

        `stack` says which of the three it is, and `name` is what errors call it. If it stacks several
        signals, the value may be a list with one entry for each.
        """
        signals, cut = self._stacks[stack], self._controller.cut
        sizes = [math.prod(cut.network.shape(signal)) for signal in signals]
        if len(signals) > 1:
            name = f"{name}, which is {cut.layout(signals)},"
            if isinstance(value, list | tuple) and len(value) == len(signals):
                parts = zip(signals, value, sizes, strict=True)
                return np.concatenate([vector(part, f"{s} in {name}", size) for s, part, size in parts])
        return vector(value, name, sum(sizes))


def _copied(value: Any, place: Array) -> bool:
    """Copy a value into `place` and return True, or return False if it needs checking first.

    A float64 array of the same shape is copied, and so is a list or tuple of as many floats. If `place` has
    one element, so is a float, or an int below 2⁵³ in magnitude.
    """
    kind = type(value)
    if kind is np.ndarray:
        if value.shape != place.shape or value.dtype is not _FLOAT:
            return False
    elif kind is list or kind is tuple:
        if len(value) != len(place) or not _NUMBERS.issuperset(map(type, value)):
            return False
    elif len(place) != 1 or not (kind in _NUMBERS or (kind is int and abs(value) < 2**53)):
        return False
    place[...] = value
    return True
