"""The step k, as an equation gets it."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

_LIMIT = 2.0**63
_GROWING = (np.add, np.subtract, np.multiply, np.square, np.power, np.left_shift)
_KEEPING_K = (np.add, np.subtract, np.multiply, np.negative)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        if not isinstance(operands[-1], int | float | np.generic | np.ndarray):
            return _on_int64(ufunc, operands[::-1] if reflected else operands)
        return _apply(ufunc, operands[::-1] if reflected else operands)

    return method


class WholeNumber(np.int64):
    """A whole number made from k. It can index, and where an integer would wrap around it turns real."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options:
            return _apply(ufunc, inputs)
        return getattr(ufunc, method)(*_plain(inputs), **options)

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> Any:
        return other // self, other % self


class StepNumber(WholeNumber):
    """k itself, or a sum or product of it. As in compiled code, 1/k may be infinite and powers are real."""


def _plain(operands: tuple[Any, ...]) -> list[Any]:
    numbers = [float(each) if type(each) is int and abs(each) >= _LIMIT else each for each in operands]
    return [np.int64(each) if isinstance(each, WholeNumber) else each for each in numbers]


def _on_int64(ufunc: np.ufunc, operands: tuple[Any, ...]) -> Any:
    """With a list or another object, whose own operator may apply."""
    return getattr(operator, f"__{_NAMES[ufunc]}__")(*_plain(operands))


def _apply(ufunc: Any, operands: tuple[Any, ...]) -> Any:
    plain, is_k = _plain(operands), StepNumber in map(type, operands)
    if ufunc is np.power:
        real = np.power(*(np.multiply(each, 1.0) for each in plain))
        if is_k or np.any(np.less(plain[1], 0)) or np.any(np.abs(real) >= _LIMIT):
            return real
    result = ufunc(*plain)
    if type(result) is not np.int64:
        return result
    if ufunc in _GROWING:
        real = plain[0] * np.exp2(plain[1] * 1.0) if ufunc is np.left_shift else ufunc(*map(float, plain))
        if abs(real) >= _LIMIT:
            return real
    return StepNumber(result) if is_k and ufunc in _KEEPING_K else WholeNumber(result)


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
