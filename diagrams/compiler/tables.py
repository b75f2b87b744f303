"""A copy of a block in which its code finds arrays of symbols wherever it had arrays of numbers.

NumPy has no hook for `table[k]`, nor for storing a symbol in `A.copy()`, unless the array is ours.
"""

import copy
from functools import partial
from numbers import Real
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from bdsim.block import Block as BdsimBlock

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import declarations_of

from .constructors import stand_in_for
from .holdings import is_users, names_in
from .symbols import Symbol, as_array

_LARGEST_TABLE = 10**6


class _Indexable:
    """A list or tuple of numbers that a symbol can index."""

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, Symbol):
            return as_array(list(self))[index]  # type: ignore[call-overload]
        return super().__getitem__(index)  # type: ignore[misc]


class _List(_Indexable, list[Any]):
    pass


class _Tuple(_Indexable, tuple[Any, ...]):
    pass


class WithTables:
    """Makes such copies. What was shared within the block stays shared within its copy."""

    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if id(value) not in self._copies:
            self._copies[id(value)] = value, value  # for what refers to itself
            self._copies[id(value)] = value, self._copy(value)
        return self._copies[id(value)][1]

    def _copy(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.dtype.kind in "biuf" and 0 < value.size <= _LARGEST_TABLE:
            table = as_array(value)
            table.setflags(write=value.flags.writeable)
            return table
        if type(value) in (list, tuple) and value and all(isinstance(each, Real) for each in value):
            return _List(value) if type(value) is list else _Tuple(value)
        if type(value) in (list, tuple, dict):
            return self._container(value)
        if isinstance(value, FunctionType) and is_users(value):
            return self._function(value)
        if isinstance(value, MethodType):
            return MethodType(self(value.__func__), self(value.__self__))
        if type(value) is partial:
            return partial(self(value.func), *self(value.args), **self(value.keywords))
        is_instance = is_users(type(value)) and hasattr(value, "__dict__") and not isinstance(value, type)
        if is_instance or isinstance(value, BdsimBlock | SimpleNamespace):
            return self._instance(value)
        return value

    def _container(self, container: Any) -> Any:
        """One with no tables in it stays shared."""
        items = list(container.values() if isinstance(container, dict) else container)
        copies = list(map(self, items))
        if all(new is old for new, old in zip(copies, items, strict=True)):
            return container
        return (
            dict(zip(container, copies, strict=True)) if type(container) is dict else type(container)(copies)
        )

    def _function(self, function: FunctionType) -> FunctionType:
        code, scope = function.__code__, dict(function.__globals__)
        cells = tuple(CellType() for _ in code.co_freevars)
        other = FunctionType(code, scope, function.__name__, self(function.__defaults__), cells)
        self._copies[id(function)] = function, other
        other.__kwdefaults__ = self(function.__kwdefaults__)
        vars(other).update(vars(function))
        names = names_in(code)
        for name in names & scope.keys():
            scope[name] = self._named(scope[name], names)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self._named(original.cell_contents, names)
        return other

    def _named(self, value: Any, names: set[str]) -> Any:
        if not (isinstance(value, ModuleType) and is_users(value)):
            return stand_in_for(value) or self(value)
        module = ModuleType(value.__name__)
        vars(module).update(
            vars(value) | {name: self(vars(value)[name]) for name in names & vars(value).keys()}
        )
        return module

    def _instance(self, value: Any) -> Any:
        other = object.__new__(type(value)) if isinstance(value, BdsimBlock) else copy.copy(value)
        self._copies[id(value)] = value, other
        inherited: dict[str, Any] = {}
        for base in filter(is_users, reversed(type(value).__mro__)):
            inherited |= vars(base)
        for name, each in inherited.items():  # the instance's own entries hide those of its class
            if isinstance(each, FunctionType) and not name.startswith("__"):
                vars(other)[name] = MethodType(self(each), other)
            elif isinstance(each, np.ndarray):
                vars(other)[name] = self(each)
        is_block = isinstance(value, BdsimBlock)
        own = declarations_of(value).equation_data().keys() | {"block"} if isinstance(value, Block) else ()
        for name, each in vars(value).items():
            is_machinery = is_block and name.startswith("_") and name not in own
            vars(other)[name] = each if is_machinery else self(each)
        return other
