"""Turning any value into a Python expression that rebuilds it.

Numbers, text, arrays and containers become literals, and a block becomes a call with the arguments that it
was given. For any other object, these are tried in order: importing it, copying the source of a function or a
class, calling its constructor, and rebuilding it as pickle would. Whatever statements an expression needs are
added to the script before it is returned. A value that can't be rebuilt raises `Unwritable`.
"""

import copyreg
import keyword
import math
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from enum import Enum
from functools import partial
from pathlib import PurePath
from types import BuiltinMethodType, FunctionType, MappingProxyType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from bdsim.block import Block as BdsimBlock
from bdsim.components import Clock

from hotloop.blocks import Block, Port, with_operating_point
from hotloop.blocks.core.construction import constructor_parameters, recorded_arguments, tied_arguments
from hotloop.blocks.core.stock import StockBlock
from hotloop.blocks.core.trims import operating_point_of

from ..support.users_code import is_hotloops
from .classes import class_code
from .constructors import arguments_of, stock_recipe
from .functions import function_code
from .layout import Bracketed, Code, around, call, flat, laid_out, quoted
from .script import Script, Unwritable, is_importable, location

_USUAL_TYPES = (np.dtype(float), np.dtype(int), np.dtype(bool), np.dtype(complex))


class Writer:
    """Turns values into expressions for one script.

    Args:
        shared: The ids of the functions and objects that are used twice. Each gets a name, so that it stays
            one object.
    """

    def __init__(self, shared: Collection[int] = ()) -> None:
        self.script = Script()
        self.reused: Counter[int] = Counter()  # how often each unnamed object came up again, by id
        self._shared = shared
        # Each object's expression, by id. The object is kept too, so that its id can't be reused.
        self._written: dict[int, tuple[Any, Code]] = {}
        self._unfinished: set[int] = set()  # the ids of the values being written, to detect cycles

    def write(self, value: Any, hint: str = "value", as_lists: bool = False) -> Code:
        """Return an expression for a value, and add any imports and statements that it needs to `script`.

        If the value needs a variable, its name is based on `hint`. With `as_lists`, arrays may be written as
        lists.
        """
        if value is None or value is Ellipsis or type(value) is bytes:
            return repr(value)
        if type(value) in (bool, int, float, complex):
            return _number_code(self.script, value)
        if type(value) in (str, np.str_):
            return quoted(str(value))
        if type(value) is np.ndarray or isinstance(value, np.generic):
            return _array_code(self.script, value, as_lists)
        if id(value) in self._written:
            _, code = self._written[id(value)]
            if not isinstance(code, str) or code.startswith("lambda"):
                self.reused[id(value)] += 1
            return code
        if id(value) in self._unfinished:
            raise Unwritable(f"{_described(value)} is needed to make itself")
        self._unfinished.add(id(value))
        try:
            if type(value) in (list, tuple, set, frozenset, dict, MappingProxyType):
                return self._container(value, hint, as_lists)
            if isinstance(value, Block):
                return self._block(value, hint)
            code = self._object(value, hint)
        finally:
            self._unfinished.remove(id(value))
        if id(value) in self._shared:
            code = self.named(value, code, hint)
        self._written[id(value)] = value, code
        return code

    def named(self, value: Any, code: Code, hint: str) -> str:
        """Assign an expression to a new variable, and return its name.

        Later uses of the value get that name.
        """
        name = self.script.claim(hint, value)
        self.script.assign(name, code)
        self._written[id(value)] = value, name
        return name

    def call(self, function: Any, *positional: Any, named: Mapping[str, Any] = {}) -> Code:
        """Return the expression that calls a function with these arguments.

        Arrays are written as lists for hotloop's own classes, which convert them.
        """
        as_lists = is_hotloops(function)
        head, items = flat(self.write(function)), [self.write(each, as_lists=as_lists) for each in positional]
        for name, value in named.items():
            if _is_keyword_argument(name):
                items.append(around(f"{name}=", self.write(value, name, as_lists)))
            else:
                items.append(around("**", self.write({name: value}, name, as_lists)))
        return call(head, items)

    def _container(self, value: Any, hint: str, as_lists: bool) -> Code:
        if isinstance(value, Mapping):
            pairs = [(flat(self.write(key)), self.write(each, hint, as_lists)) for key, each in value.items()]
            return Bracketed("{", [around(f"{key}: ", each) for key, each in pairs], "}")
        items = [self.write(each, hint, as_lists) for each in value]
        if isinstance(value, set | frozenset):
            return Bracketed(f"{type(value).__name__}([", sorted(items, key=flat), "])")
        if isinstance(value, tuple) and len(items) == 1:
            return around("(", items[0], ",)")
        brackets = "[]" if isinstance(value, list) else "()"
        return Bracketed(
            brackets[0], items, brackets[1], all(isinstance(each, int | float) for each in value)
        )

    def _block(self, block: Block, hint: str) -> Code:
        """Return the constructor call for a block, with the arguments that it was given."""
        if isinstance(block, StockBlock):
            return self.write(block.block, hint)
        parameters = constructor_parameters(type(block))
        recorded, tied = recorded_arguments(block), tied_arguments(block)
        given = {name: recorded[name] for name in (*parameters, *recorded) if name in recorded}
        for name, parameter in parameters.items():
            # Leave out tied arguments, and defaults of None or () that a design function passed on.
            if name in tied or (name in given and _is_empty_default(given[name], parameter.default)):
                del given[name]
        code = self.call(type(block), named=given)
        if ties := ", ".join(f"{name}={quoted(attribute)}" for name, attribute in tied.items()):
            code = around("", code, f".with_tied_arguments({ties})")
        point = operating_point_of(block)
        if point is None:
            return code
        parts = [code, self.write({name: list(trim) for name, trim in point.trim.items()})]
        if point.units:
            units = {
                name: each[0] if len(set(each)) == 1 else list(each) for name, each in point.units.items()
            }
            parts.append(around("units=", self.write(units), ""))
        if point.absolute:
            parts.append("absolute=True")
        return Bracketed(f"{flat(self.write(with_operating_point))}(", parts, ")")

    def _object(self, value: Any, hint: str) -> Code:
        """Return an expression for an object that isn't a literal, a container or a block."""
        if isinstance(value, ModuleType) and is_importable(value):
            return self.script.module(value)
        if (where := location(value)) is not None:
            return self.script.imported(where)
        if isinstance(value, FunctionType):
            return function_code(self, value, hint)
        if isinstance(value, type) and value.__module__ != "builtins":
            return class_code(self, value)
        if isinstance(value, Enum) and value.name in type(value).__members__:
            return f"{flat(self.write(type(value)))}.{value.name}"
        if isinstance(value, MethodType | BuiltinMethodType) and not isinstance(value.__self__, ModuleType):
            return around("", self.write(value.__self__, hint), f".{value.__name__}")
        if isinstance(value, BdsimBlock):
            arguments, attributes = stock_recipe(value)
            return self._with_attributes(value, self.call(type(value), named=arguments), attributes, hint)
        if (known := _known_arguments(value)) is not None:
            positional, named = known
            return self.call(type(value), *positional, named=named)
        if (found := arguments_of(value)) is not None:
            return self.call(type(value), named=found)
        return self._as_pickle_would(value, hint)

    def _as_pickle_would(self, value: Any, hint: str) -> Code:
        """Return an expression that rebuilds an object as pickle would, from its `__reduce_ex__`."""
        try:
            if isinstance(value, Iterator | ModuleType):
                raise TypeError
            parts: list[Any] = [*value.__reduce_ex__(4), None, None, None]
            make, arguments, state, items, pairs = parts[:5]
            if not callable(make):
                raise TypeError
        except Exception:  # an object may refuse pickling with any error
            raise Unwritable(
                f"{_described(value)} can't be imported or made again. Use numbers, arrays and functions, "
                "or an object that can be pickled"
            ) from None
        if make is vars(copyreg)["__newobj__"]:
            cls = flat(self.write(arguments[0]))
            code: Code = call(f"{cls}.__new__", [cls, *map(self.write, arguments[1:])])
        else:
            code = call(flat(self.write(make)), [self.write(each, hint) for each in arguments])
        if state is None and items is None and pairs is None:
            return code
        name = self.named(value, code, hint)
        for method, content in (("extend", list(items or ())), ("update", dict(pairs or ()))):
            if content:
                self.script.add(laid_out(around(f"{name}.{method}(", self.write(content, hint), ")")))
        if state is not None and hasattr(value, "__setstate__"):
            self.script.add(laid_out(around(f"{name}.__setstate__(", self.write(state, hint), ")")))
            return name
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        for slot, content in slots.items():
            setting = f"object.__setattr__({name}, {quoted(slot)}, "
            self.script.add(laid_out(around(setting, self.write(content, slot), ")")))
        return self._with_attributes(value, name, attributes or {}, hint)

    def _with_attributes(self, value: Any, code: Code, attributes: Mapping[str, Any], hint: str) -> Code:
        """Add a statement that sets an object's extra attributes, if any. Return the expression for it."""
        if not attributes:
            return code
        name = self.named(value, code, hint)
        self.script.add(laid_out(around(f"vars({name}).update(", self.write(dict(attributes), hint), ")")))
        return name


def _known_arguments(value: Any) -> tuple[tuple[Any, ...], dict[str, Any]] | None:
    """Return the constructor's positional and keyword arguments for a value, or None for other types.

    The types are partial, range, slice, staticmethod, classmethod, property, SimpleNamespace, named tuples,
    paths, `Clock` and `Port`.
    """
    if type(value) is partial:
        return (value.func, *value.args), value.keywords
    if type(value) in (range, slice):
        return (value.start, value.stop, value.step), {}
    if type(value) in (staticmethod, classmethod):
        return (value.__func__,), {}
    if type(value) is property:
        return (value.fget, value.fset, value.fdel), {}
    if type(value) is SimpleNamespace:
        return (), vars(value)
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return (), value._asdict()
    if isinstance(value, PurePath):
        return (str(value),), {}
    if type(value) is Clock:
        return (value.T,), {}
    if type(value) is Port:
        shape = value.shape[0] if value.shape and len(value.shape) == 1 else value.shape
        usual = Port(value.kind)
        named = {
            key: vars(value)[key] for key in ("symbol", "labels") if vars(value)[key] != vars(usual)[key]
        }
        return ((value.kind,) if shape is None else (value.kind, shape)), named
    return None


def _is_empty_default(given: Any, default: Any) -> bool:
    """Return True if an argument is its default, and that default is None or the empty tuple."""
    return (given is None or (type(given) is tuple and not given)) and given is default


def _is_keyword_argument(name: str) -> bool:
    """Return True if a name can be written as `name=` in a call. Python normalises Unicode in identifiers."""
    return name.isidentifier() and not keyword.iskeyword(name) and unicodedata.is_normalized("NFKC", name)


def _described(value: Any) -> str:
    """Return a value's name, or else a phrase with its type, for an error message."""
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    return name if isinstance(name, str) else f"an object of type {type(value).__qualname__}"


def _number_code(script: Script, number: complex) -> str:
    """Return an expression for exactly this number. Infinity and NaN add an import of NumPy to `script`."""
    if isinstance(number, complex):
        return f"complex({_number_code(script, number.real)}, {_number_code(script, number.imag)})"
    if isinstance(number, float) and not math.isfinite(number):
        sign = "-" if number < 0 else ""
        return f"{sign}{script.module(np)}.{abs(number)}"
    return repr(number)


def _array_code(script: Script, array: Any, as_list: bool) -> Code:
    """Return an expression for an array or a NumPy scalar, adding an import of NumPy if it needs one.

    With `as_list` it may be plain lists and numbers.
    """
    if array.dtype.kind not in "biufc" or array.dtype.itemsize > (16 if array.dtype.kind == "c" else 8):
        raise Unwritable(f"an array of type {array.dtype} has no literal")
    if array.dtype == float and (array.size > 4 or not array.size):
        if array.tobytes() == bytes(array.nbytes):
            return f"{script.module(np)}.zeros({array.shape if array.ndim > 1 else len(array)})"
        if array.shape == (len(array),) * 2 and array.tobytes() == np.eye(len(array)).tobytes():
            return f"{script.module(np)}.eye({len(array)})"
    rows = _rows(script, array.tolist())
    if as_list:
        return rows
    numpy = script.module(np)
    if not isinstance(array, np.ndarray):
        return around(f"{numpy}.{array.dtype.name}(", rows, ")")
    usual = array.dtype in _USUAL_TYPES and array.size
    return around(f"{numpy}.array(", rows, ")" if usual else f", dtype={quoted(array.dtype.name)})")


def _rows(script: Script, rows: Any) -> Code:
    """Return the literal for nested lists of numbers.

    A vector or a column is packed, many numbers to a line.
    """
    if not isinstance(rows, list):
        return _number_code(script, rows)
    is_short = not rows or not isinstance(rows[0], list) or len(rows[0]) == 1
    return Bracketed(
        "[", [_rows(script, row) for row in rows], "]", packed=is_short and np.ndim(rows[:1]) < 3
    )
