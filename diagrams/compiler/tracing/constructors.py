"""Intercept `np.array`, `np.zeros` and similar calls in the code that is being traced.

NumPy calls the tracer's hooks only if an argument is a symbol or an array of symbols. It doesn't for
`np.zeros(3)`, into which the code may then store a symbol, or for `np.sum([a, b])`, whose symbols are inside
a list. These calls need stand-ins.

Replacing NumPy's attributes would affect every thread and library. Instead, while any thread traces, the
modules `numpy` and `numpy.linalg` get another `__class__`, whose `__getattribute__` looks at who is asking.
Code on a tracing thread gets the stand-in. Other threads, NumPy, SciPy, the compiler and the top level of a
module get the original. See docs/internals.md.
"""

import importlib
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from functools import cache, wraps
from types import ModuleType
from typing import Any

import numpy as np

from . import functions  # noqa: F401  it fills the table that `call` reads
from .scalar_rules import supported_dtype
from .symbols import SymbolArray, as_array, call, converted, graph_in, widened


class ArrayLevel(IntEnum):
    """Which newly created arrays are made able to hold symbols.

    Compiled code such as SciPy's can't use such an array, so tracing starts at the lowest level.
    """

    FILLED = 0  # only arrays that are made from symbols
    BLANK = 1  # also np.zeros and the like
    ALL = 2  # also arrays that are made from numbers, and those that the block already holds


class _Tracing(threading.local):
    """The level at which this thread is tracing, or None if it isn't."""

    level: ArrayLevel | None = None


_DISPATCHING = type(np.sum)
_CONVERTING = {"array", "asarray", "asanyarray", "ascontiguousarray"}
_BLANK = {"zeros", "ones", "empty", "full", "eye", "identity", "zeros_like", "ones_like", "empty_like"}
_BLANK |= {"full_like"}
_SEE_THE_ORIGINALS = ("numpy.", "scipy.", "hotloop.diagrams.compiler.")
_NOT_GIVEN = object()
_MODULES = (np, np.linalg)
_this_thread, _lock = _Tracing(), threading.Lock()
_classes: list[list[type]] = []  # the modules' classes, as each trace that is under way found them


class _WhileTracing(ModuleType):
    """The class of NumPy's modules during a trace.

    When traced code looks up a function such as `np.zeros`, it gets a stand-in: a wrapper whose arrays can
    hold symbols. All other code gets the original.
    """

    def __getattribute__(self, name: str) -> Any:
        found = ModuleType.__getattribute__(self, name)
        if _this_thread.level is None or not (type(found) is _DISPATCHING or name in _CONSTRUCTORS):
            return found
        caller = sys._getframe(1)
        importing = caller.f_code.co_name == "<module>"
        if importing or caller.f_globals.get("__name__", "").startswith(_SEE_THE_ORIGINALS):
            return found
        return _stand_in(name, found)

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.__name__,)  # as cloudpickle does for a plain module


_CONSTRUCTORS = _CONVERTING | _BLANK


@contextmanager
def symbolic_constructors(level: ArrayLevel = ArrayLevel.FILLED) -> Iterator[None]:
    """Let the enclosed code, on this thread only, create arrays that hold symbols.

    It may be nested, and used by several threads at once. The last to leave restores the modules' classes.
    """
    with _lock:
        _classes.append([type(module) for module in _MODULES])
        for module in _MODULES:
            module.__class__ = _WhileTracing
    before, _this_thread.level = _this_thread.level, level
    try:
        yield
    finally:
        _this_thread.level = before
        with _lock:
            for module, found in zip(_MODULES, _classes.pop(), strict=True):
                module.__class__ = found


def stand_in_for(value: Any) -> Callable[..., Any] | None:
    """Return the stand-in for one of NumPy's `_CONSTRUCTORS`, or None for any other value.

    This serves code that doesn't look the function up in the module, as after `from numpy import zeros`.
    """
    name = next((name for name in _CONSTRUCTORS if vars(np)[name] is value), None)
    return None if name is None else _stand_in(name, value)


@cache
def _stand_in(name: str, original: Callable[..., Any]) -> Callable[..., Any]:
    """Return a wrapper of a NumPy function that accepts symbols, and returns arrays that can hold them."""

    @wraps(original)
    def function(*args: Any, **kwargs: Any) -> Any:
        level = _this_thread.level
        if level is None:  # the stand-in outlived the trace, or was passed to another thread
            return original(*args, **kwargs)
        given = [*args, *kwargs.values()]
        symbolic = graph_in(given) is not None
        if name in _CONVERTING and (symbolic or any(type(each) is SymbolArray for each in given)):
            return _traced_array(name == "array", *args, **kwargs)
        if symbolic:
            return _full(*args, **kwargs) if name == "full" else call(original, args, kwargs)
        made = original(*args, **kwargs)
        if type(made) is not np.ndarray or made.dtype.kind not in "biufO":
            return made
        if made.dtype.kind == "O":  # as from dtype=x.dtype
            return as_array(np.where(np.equal(made, None), 0.0, made) * 1.0) if name in _BLANK else made  # type: ignore[call-overload]
        is_new = not any(isinstance(each, np.ndarray) and np.may_share_memory(each, made) for each in given)
        wanted = level >= (ArrayLevel.BLANK if name in _BLANK else ArrayLevel.ALL)
        return as_array(made) if wanted and is_new and made.size else made

    return function


def _traced_array(
    copies: bool,
    object: Any,
    dtype: Any = None,
    order: Any = None,
    *,
    copy: Any = _NOT_GIVEN,
    subok: bool = False,
    ndmin: int = 0,
) -> Any:
    """Trace np.array, np.asarray and the like. `copies` is that function's default for `copy`."""
    array: Any = as_array(object)
    if dtype is not None:
        array = converted(widened(array), supported_dtype(dtype))
    if array.ndim < ndmin:
        array = array.reshape((1,) * (ndmin - array.ndim) + array.shape)
    laid_out = order not in ("C", "F") or array.flags[order]
    return array.copy(order or "K") if (copies if copy is _NOT_GIVEN else copy) or not laid_out else array


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return np.full_like(as_array(fill_value), fill_value, dtype, shape=shape)
