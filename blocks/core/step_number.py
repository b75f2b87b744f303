"""The type of the step `k` that an equation receives when it runs on numbers.

Compiled code computes in floats, and an equation must give the same results on every engine. A Python int
would raise at `1 / k` for k = 0, and a plain `np.int64` would wrap around at `k**5` in a long run. A float
couldn't index a table. So k is a subclass of `np.int64` whose operators return a float wherever the integer
result would overflow.

There are two classes because powers differ. A power of k, or of a sum or product with k, is always a float. A
power of another integer that comes from k, such as `k % 3`, stays an integer if it fits.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

_LIMIT = 2.0**63
_MAY_OVERFLOW = (np.add, np.subtract, np.multiply, np.square, np.power, np.left_shift)
_GIVE_STEP_NUMBER = (np.add, np.subtract, np.multiply, np.negative)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    """Return a method such as `__add__` that computes this ufunc. `reflected` gives `__radd__`."""

    def method(*operands: Any) -> Any:
        if not isinstance(operands[-1], int | float | np.generic | np.ndarray):
            return _apply_python_operator(ufunc, operands[::-1] if reflected else operands)
        return _apply(ufunc, operands[::-1] if reflected else operands)

    return method


class WholeNumber(np.int64):
    """An integer that was computed from k. It can index, and becomes a float where it would overflow."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options:
            return _apply(ufunc, inputs)
        return getattr(ufunc, method)(*_unwrapped(inputs), **options)

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> Any:
        return other // self, other % self


class StepNumber(WholeNumber):
    """The step k, or a sum or product with it. As in compiled code, its powers are floats."""


def _unwrapped(operands: tuple[Any, ...]) -> list[Any]:
    """Return the operands as ordinary numbers. A Python int that is too large for int64 becomes a float."""
    numbers = [float(each) if type(each) is int and abs(each) >= _LIMIT else each for each in operands]
    return [np.int64(each) if isinstance(each, WholeNumber) else each for each in numbers]


def _apply_python_operator(ufunc: np.ufunc, operands: tuple[Any, ...]) -> Any:
    """Return the result of Python's operator, so that an operand such as a list can apply its own."""
    return getattr(operator, f"__{_NAMES[ufunc]}__")(*_unwrapped(operands))


def _apply(ufunc: Any, operands: tuple[Any, ...]) -> Any:
    """Return the ufunc's result as a `StepNumber` or `WholeNumber` if it is an integer that fits.

    A result that would overflow is computed in floats. Arrays and floats are returned as they are.
    """
    plain, is_k = _unwrapped(operands), StepNumber in map(type, operands)
    if ufunc is np.power:
        real = np.power(*(np.multiply(each, 1.0) for each in plain))
        if is_k or np.any(np.less(plain[1], 0)) or np.any(np.abs(real) >= _LIMIT):
            return real
    result = ufunc(*plain)
    if type(result) is not np.int64:
        return result
    if ufunc in _MAY_OVERFLOW:
        real = plain[0] * np.exp2(plain[1] * 1.0) if ufunc is np.left_shift else ufunc(*map(float, plain))
        if abs(real) >= _LIMIT:
            return real
    return StepNumber(result) if is_k and ufunc in _GIVE_STEP_NUMBER else WholeNumber(result)


_NAMES: dict[np.ufunc, str] = {
    np.add: "add",
    np.subtract: "sub",
    np.multiply: "mul",
    np.floor_divide: "floordiv",
    np.remainder: "mod",
    np.power: "pow",
    np.left_shift: "lshift",
    np.right_shift: "rshift",
    np.bitwise_and: "and",
    np.bitwise_or: "or",
    np.bitwise_xor: "xor",
    np.negative: "neg",
    np.positive: "pos",
    np.absolute: "abs",
    np.invert: "invert",
}
for _ufunc, _name in _NAMES.items():
    setattr(WholeNumber, f"__{_name}__", _operator(_ufunc))
    if _ufunc.nin == 2:
        setattr(WholeNumber, f"__r{_name}__", _operator(_ufunc, reflected=True))
