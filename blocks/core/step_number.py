"""The step k, as an equation gets it."""

from typing import Any

import numpy as np


def _staying_whole(operator: str) -> Any:
    def method(self: Any, *other: Any) -> Any:
        result = getattr(np.int64(self), operator)(*other)
        return StepNumber(result) if type(result) is np.int64 else result

    return method


class StepNumber(np.int64):
    """It can index, and otherwise behaves as it does compiled: 1/k may be infinite, and powers are real."""

    __add__, __radd__, __sub__, __rsub__, __mul__, __rmul__, __neg__ = (
        _staying_whole(f"__{name}__") for name in ("add", "radd", "sub", "rsub", "mul", "rmul", "neg")
    )

    def __pow__(self, exponent: Any, modulus: None = None) -> Any:
        return np.float64(self) ** exponent

    def __rpow__(self, base: Any, modulus: None = None) -> Any:
        return base ** np.float64(self)
