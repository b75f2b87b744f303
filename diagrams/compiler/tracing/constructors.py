"""`np.array`, `np.zeros` and NumPy's functions of lists, as the code that is being traced sees them.

NumPy has no hook for these, and its attributes are never replaced. While any thread traces, the
module's class is one that hands a stand-in to that thread's traced code, and the original to all else.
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
from .scalar_rules import modelled
from .symbols import SymbolArray, as_array, call, converted, graph_in, widened


class Reach(IntEnum):
    """Which new arrays can hold symbols. One that can is of no use to compiled code such as SciPy's."""

    FILLED = 0  # those that are made from symbols
    BLANK = 1  # also np.zeros and the like
    ALL = 2  # also those that are made from numbers


class _Tracing(threading.local):
    reach: Reach | None = None


_DISPATCHING = type(np.sum)
_CONVERTING = {"array", "asarray", "asanyarray", "ascontiguousarray"}
_BLANK = {"zeros", "ones", "empty", "full", "eye", "identity", "zeros_like", "ones_like", "empty_like"}
_BLANK |= {"full_like"}
_SEE_THE_ORIGINALS = ("numpy.", "scipy.", "hotloop.diagrams.compiler.")
_UNSAID = object()
_MODULES = (np, np.linalg)
_this_thread, _lock = _Tracing(), threading.Lock()
_classes: list[list[type]] = []  # the modules' classes, as each trace that is under way found them


class _WhileTracing(ModuleType):
    def __getattribute__(self, name: str) -> Any:
        found = ModuleType.__getattribute__(self, name)
        if _this_thread.reach is None or not (type(found) is _DISPATCHING or name in _MAKING):
            return found
        caller = sys._getframe(1)
        importing = caller.f_code.co_name == "<module>"
        if importing or caller.f_globals.get("__name__", "").startswith(_SEE_THE_ORIGINALS):
            return found
        return _stand_in(name, found)

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.__name__,)  # as cloudpickle does for a plain module


_MAKING = _CONVERTING | _BLANK


@contextmanager
def symbolic_constructors(reach: Reach) -> Iterator[None]:
    """Let the code that this thread runs make arrays that hold symbols."""
    with _lock:
        _classes.append([type(module) for module in _MODULES])
        for module in _MODULES:
            module.__class__ = _WhileTracing
    before, _this_thread.reach = _this_thread.reach, reach
    try:
        yield
    finally:
        _this_thread.reach = before
        with _lock:
            for module, found in zip(_MODULES, _classes.pop(), strict=True):
                module.__class__ = found


def stand_in_for(value: Any) -> Callable[..., Any] | None:
    """For code that has written `from numpy import zeros`."""
    name = next((name for name in _MAKING if vars(np)[name] is value), None)
    return None if name is None else _stand_in(name, value)


@cache
def _stand_in(name: str, original: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(original)
    def function(*args: Any, **kwargs: Any) -> Any:
        reach = _this_thread.reach
        if reach is None:  # it was kept, or handed to another thread
            return original(*args, **kwargs)
        given = [*args, *kwargs.values()]
        symbolic = graph_in(given) is not None
        if name in _CONVERTING and (symbolic or any(type(each) is SymbolArray for each in given)):
            return _converted(name == "array", *args, **kwargs)
        if symbolic:
            return _full(*args, **kwargs) if name == "full" else call(original, args, kwargs)
        made = original(*args, **kwargs)
        if type(made) is not np.ndarray or made.dtype.kind not in "biufO":
            return made
        if made.dtype.kind == "O":  # as from dtype=x.dtype
            return as_array(np.where(np.equal(made, None), 0.0, made) * 1.0) if name in _BLANK else made  # type: ignore[call-overload]
        is_new = not any(isinstance(each, np.ndarray) and np.may_share_memory(each, made) for each in given)
        wanted = reach >= (Reach.BLANK if name in _BLANK else Reach.ALL)
        return as_array(made) if wanted and is_new and made.size else made

    return function


def _converted(
    copies: bool,
    object: Any,
    dtype: Any = None,
    order: Any = None,
    *,
    copy: Any = _UNSAID,
    subok: bool = False,
    ndmin: int = 0,
) -> Any:
    array: Any = as_array(object)
    if dtype is not None:
        array = converted(widened(array), modelled(dtype))
    if array.ndim < ndmin:
        array = array.reshape((1,) * (ndmin - array.ndim) + array.shape)
    laid_out = order not in ("C", "F") or array.flags[order]
    return array.copy(order or "K") if (copies if copy is _UNSAID else copy) or not laid_out else array


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return np.full_like(as_array(fill_value), fill_value, dtype, shape=shape)
