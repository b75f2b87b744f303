"""Find everything that a block's code can reach and change, to detect hidden state and to undo changes.

A trace runs the user's code once, so a counter or a history that it keeps outside the block's state would be
frozen into the compiled step. The code could also leave symbols behind in the user's objects.

`ReachableState` searches breadth first from a block or a function. It follows attributes, containers,
closures, default arguments, classes, and the globals that the bytecode uses. It looks into the user's
objects and ours, but into few of other libraries'. For each value it records the path by which it was found,
a summary to compare, and a way to restore it.

A log or a counter that the code writes but never reads can't affect a result, so it may change. That is
judged from the source lines that mention it. State inside a C extension or a file isn't seen, and is left to
the comparison in checks/verification.py.
"""

import dis
import io
import linecache
import random
import re
import sys
from collections import UserDict, UserList, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, lru_cache, partial
from queue import Queue
from types import CodeType, FunctionType, MemberDescriptorType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from bdsim.block import Block as BdsimBlock

from hotloop.blocks import Block

from ...network import flatten_block
from ...support.users_code import (
    cells_of,
    closure_of,
    defaults_of,
    is_hotloops,
    is_users,
    names_in,
    nested_codes,
    reads_only_code,
)
from ..errors import quoted_line
from .symbols import Symbol, graph_in, plain_view

Path = tuple[str | int, ...]  # names in the code, and places within a container
_PLAIN = frozenset({int, float, complex, bool, str, bytes, type(None), range, slice, np.float64, np.int64})
_RECORDS = (BdsimBlock, SimpleNamespace, Queue, UserList, UserDict)  # whose attributes are looked into
_BEFORE_THE_RUN = ("__init__", "__post_init__", "prepare")
# A line that only adds to a log or a counter.
_WRITES_ONLY = r"\b{0}\.(append|extend|add)\(|^\s*[\w.]*\b{0}(\[[^\]]*\])?\s*\+="


def is_user_block(block: Block) -> bool:
    """Return True if a block can reach a random generator, or any code but hotloop's and NumPy's ufuncs."""
    return not flatten_block(block).ours and ReachableState(block).has_user_code


def is_self_contained(block: Block) -> bool:
    """Return True if a block has only hotloop's code, or all its user functions pass `reads_only_code`.

    Only then does a `Stepper` compile the block without being asked to. Compiling freezes every value that
    the code reads, and drops its side effects. But a user may change a global between two steps, and expect
    the next step to see it.
    """
    return flatten_block(block).ours or all(map(reads_only_code, ReachableState(block).functions))


class ReachableState:
    """A snapshot of everything that can be reached from a block or a function."""

    def __init__(self, root: Any) -> None:
        self.has_user_code = False  # whether it met a random generator, or code from outside hotloop
        self.functions: list[FunctionType] = []  # the user's functions that were found
        self._contents: dict[Path, Any] = {}
        self._iterators: list[Path] = []
        self._codes: list[CodeType] = []
        self._undo: list[tuple[Path, Callable[[], None]]] = []
        self._logs: list[tuple[Path, Any]] = []
        self._seen: dict[int, tuple[Path, Any]] = {}
        self._aliases: dict[str, set[str]] = {}
        self._waiting: deque[tuple[Path, Any]] = deque([((), root)])
        while self._waiting:
            self._visit(*self._waiting.popleft())

    def changed_since(self, earlier: "ReachableState") -> str | None:
        """Return the name of something that differs from an earlier snapshot, or None.

        Logs and counters that the code never reads are ignored.
        """
        missing = object()
        for path in {**earlier._contents, **self._contents}:
            same = self._contents.get(path, missing) == earlier._contents.get(path, missing)
            if not same and not self._is_never_read(_name_of(path)):
                return _name_of(path)
        return None

    def iterator(self) -> str | None:
        """Return the name of an iterator that the code uses, or None.

        An iterator can't be restored once it has advanced, so such code must be refused before it is called.
        """
        return next((_name_of(path) for path in self._iterators if self._lines(_name_of(path))), None)

    def line_of(self, name: str) -> str | None:
        """Return a line of the user's code that mentions a name, quoted for a message, or None."""
        return next((quoted_line(*place) for place in self._lines(name)), None)

    def restore(self) -> None:
        """Restore the recorded objects to their state in this snapshot, except for logs.

        A log is a list or deque that has grown and that the user's code never reads. Only its entries with
        symbols are removed, because another thread may have added real data.
        """
        logs = {path: log for path, log in self._logs if self._is_log(path, log)}
        for path, undo in self._undo:
            if path not in logs:
                undo()
        for log in logs.values():
            for index in reversed(range(len(log))):
                if graph_in(list(log[index].values()) if isinstance(log[index], dict) else log[index]):
                    del log[index]

    def _is_log(self, path: Path, log: Any) -> bool:
        """Return True if a list or deque has grown since the snapshot, and the code never reads it."""
        grew = len(log) > self._contents[path][0]
        return grew and self._is_never_read(_name_of(path))

    def _lines(self, name: str) -> list[tuple[str, int]]:
        """Return the file and number of each line of the user's code that mentions a name."""
        return [place for code in self._codes for place in _mentions_of(code, code.co_filename).get(name, ())]

    def _is_never_read(self, name: str) -> bool:
        """Return True if each line that uses `name` or an alias matches `_WRITES_ONLY`, and has it once.

        Return False if no line uses one of them.
        """
        for each in {name, *self._aliases.get(name, ())}:
            lines = [linecache.getline(*place) for place in self._lines(each)]
            writes = re.compile(_WRITES_ONLY.format(re.escape(each)))
            if not lines or any(not writes.search(line) or line.count(each) > 1 for line in lines):
                return False
        return True

    def _visit(self, path: Path, value: Any) -> None:
        """Record one value, and queue the values that it refers to."""
        if type(value) in _PLAIN or isinstance(value, Symbol):
            self._contents[path] = _comparable(value)
            return
        if id(value) in self._seen:
            self._contents[path] = "as", self._seen[id(value)][0]
            self._aliases.setdefault(_name_of(self._seen[id(value)][0]), set()).add(_name_of(path))
            return
        self._seen[id(value)] = path, value
        if isinstance(value, np.ndarray):
            self._array(path, plain_view(value))
        elif isinstance(value, list | tuple | deque | set | frozenset | dict | bytearray):
            self._container(path, value)
        elif isinstance(value, FunctionType):
            self._function(path, value)
        elif isinstance(value, type):
            self._class(path, value)
        elif not isinstance(value, ModuleType):
            self._object(path, value)
        is_ours = str(type(value).__module__).startswith(("hotloop.blocks.", "hotloop.diagrams.catalog."))
        is_record = is_ours or is_users(type(value)) or isinstance(value, _RECORDS)
        if is_record and not isinstance(value, type):
            self._attributes(path, value)

    def _array(self, path: Path, array: Any) -> None:
        if array.dtype.kind == "O":
            self._waiting += [((*path, i), item) for i, item in enumerate(array.flat)]
        else:
            self._contents[path] = (
                array.tobytes() if array.flags.writeable or array.size < 1000 else id(array.base)
            )
        if array.flags.writeable:
            self._undo.append((path, partial(_reset_array, array, array.copy())))

    def _container(self, path: Path, container: Any) -> None:
        is_dict = isinstance(container, dict)
        items = [each for pair in container.items() for each in pair] if is_dict else list(container)
        if _PLAIN.issuperset(map(type, items)):
            self._contents[path] = len(items), items
        else:
            self._contents[path] = len(items), None
            self._waiting += [((*path, i), item) for i, item in enumerate(items)]
        if isinstance(container, list | deque):
            self._logs.append((path, container))
        if not isinstance(container, tuple | frozenset):
            self._undo.append((path, partial(_refill, container, dict(container) if is_dict else items)))

    def _function(self, path: Path, function: FunctionType) -> None:
        users, ours, closure = is_users(function), is_hotloops(function), closure_of(function)
        self.has_user_code |= not ours
        if users or ours:
            cells = cells_of(function)
            for name, saved in closure.items():
                self._waiting.append(((*path, name), saved))
                self._undo.append(((*path, name), partial(setattr, cells[name], "cell_contents", saved)))
        self._namespace(path, vars(function), list(vars(function)) if not users else None)
        if users:
            self.functions.append(function)
            self._codes += nested_codes(function.__code__)
            self._waiting += [((*path, name), value) for name, value in defaults_of(function).items()]
            self._module(path, function.__globals__, sorted(names_in(function.__code__)), closure.values())

    def _module(
        self, path: Path, namespace: dict[str, Any], names: list[str], closure: Iterable[Any]
    ) -> None:
        """Record the globals and the module attributes that a function uses.

        `namespace` is the function's globals, `names` the identifiers in its bytecode, `closure` the values
        of its closure, and `path` its own path in the snapshot. Attributes that are in `names` are recorded
        for the user's modules, `random` and `np.random`. No other module is searched.
        """
        self._namespace(path, namespace, names)
        found = [namespace.get(name) for name in names] + list(closure)
        found += [sys.modules.get(name) for name in names]  # imported within the function
        modules = list(dict.fromkeys(each for each in found if isinstance(each, ModuleType)))
        if np in modules and "random" in names:
            modules.append(np.random)
        for module in modules:  # the list grows as submodules are found
            if is_users(module):
                self._namespace((*path, module.__name__), vars(module), names)
                inner = (vars(module).get(name) for name in names)
                modules += [each for each in inner if isinstance(each, ModuleType) and each not in modules]
            elif module in (random, np.random):
                self._waiting += [((*path, n), vars(module)[n]) for n in names if n in vars(module)]

    def _namespace(
        self, path: Path, namespace: dict[str, Any], names: list[str] | None, skip: Iterable[str] = ()
    ) -> None:
        """Record the entries of a dict that are in `names`, or if that is None, all but `skip`."""

        def entries() -> dict[str, Any]:
            chosen = sorted(namespace.keys() - skip) if names is None else names
            return {name: namespace[name] for name in chosen if name in namespace}

        def undo() -> None:
            for name in entries().keys() - saved.keys():
                del namespace[name]
            namespace.update(saved)

        saved = entries()
        self._waiting += [((*path, name), value) for name, value in saved.items()]
        self._undo.append((path, undo))

    def _class(self, path: Path, cls: type) -> None:
        """Record the attributes and methods of the user's classes in `cls.__mro__`, and set `has_user_code`.

        The methods in `_BEFORE_THE_RUN` aren't searched. A class with no base of the user's changes nothing.
        """
        for base in filter(is_users, cls.__mro__):
            self.has_user_code = True
            saved = dict(vars(base))
            self._undo.append((path, partial(_reset_class, base, saved)))
            for name, value in saved.items():
                is_code = isinstance(value, FunctionType) and name not in _BEFORE_THE_RUN
                if is_code or not name.startswith(("__", "_abc_", *_BEFORE_THE_RUN)):
                    self._waiting.append(((*path, base.__name__, name), value))

    def _object(self, path: Path, value: Any) -> None:
        """Record what an object holds outside its attributes, such as a generator's state or a function."""
        if callable(value) and not is_hotloops(type(value)) and type(value) is not np.ufunc:
            self.has_user_code = True
        if isinstance(value, BdsimBlock):
            self.has_user_code |= not isinstance(value, Block)
        elif isinstance(value, random.Random | np.random.RandomState | np.random.Generator):
            self._generator(path, value)
        elif isinstance(value, partial):
            self._waiting += [((*path, i), v) for i, v in enumerate((value.func, *value.args))]
            self._waiting += [((*path, name), each) for name, each in value.keywords.items()]
        elif isinstance(value, Iterator) and not isinstance(value, io.IOBase) and not is_users(type(value)):
            self._iterators.append(path)
        elif not is_users(type(value)):  # methods, properties, caches and np.vectorize
            inner = ("__func__", "__self__", "__wrapped__", "fget", "func", "pyfunc")
            if callable(value) or isinstance(value, classmethod | property | cached_property):
                self._waiting += [((*path, i), getattr(value, name, None)) for i, name in enumerate(inner)]
            if type(value).__module__ == "functools" and hasattr(value, "cache_info"):
                self._undo.append((path, partial(_forget_new_entries, value, value.cache_info().misses)))

    def _generator(self, path: Path, source: Any) -> None:
        """Record a random generator's state, and set `has_user_code`.

        A `SystemRandom` has no state to restore, so it is recorded as an iterator.
        """
        self.has_user_code = True
        if isinstance(source, np.random.Generator):
            state = source.bit_generator.state
            undo = partial(setattr, source.bit_generator, "state", state)
        elif isinstance(source, np.random.RandomState):
            state = source.get_state()
            undo = partial(source.set_state, state)
        elif isinstance(source, random.SystemRandom):
            self._iterators.append(path)
            return
        else:
            state = source.getstate()
            undo = partial(source.setstate, state)
        parts = state if isinstance(state, tuple) else [state]
        self._contents[path] = [p.tobytes() if isinstance(p, np.ndarray) else repr(p) for p in parts]
        self._undo.append((path, undo))

    def _attributes(self, path: Path, value: Any) -> None:
        """Record an object's attributes, and also its class and slots if the class is the user's."""
        if isinstance(getattr(value, "__dict__", None), dict):
            self._namespace(
                path, vars(value), None, _framework_attributes() if isinstance(value, BdsimBlock) else ()
            )
        if is_users(type(value)):
            self._waiting.append(((*path, 0), type(value)))
            for base in type(value).__mro__:
                for name, slot in vars(base).items():
                    if isinstance(slot, MemberDescriptorType) and is_users(base) and hasattr(value, name):
                        saved = getattr(value, name)
                        self._waiting.append(((*path, name), saved))
                        self._undo.append((path, partial(slot.__set__, value, saved)))


@contextmanager
def restoring(roots: Iterable[Any]) -> Iterator[list[ReachableState]]:
    """Yield a snapshot for each block or function, and restore all of them on leaving."""
    found = [ReachableState(root) for root in roots]
    try:
        yield found
    finally:
        for each in found:
            each.restore()


@cache
def _framework_attributes() -> frozenset[str]:
    """Return the names of the attributes that bdsim and the diagram manage, which aren't searched."""
    return frozenset({*vars(Block()), "_owner", "_host", "_clock", "_twin", "_scalars_as_arrays"})


@lru_cache(maxsize=1024)
def _mentions_of(code: CodeType, file: str) -> dict[str, list[tuple[str, int]]]:
    """Return the (file, line) of each load or store in `code`, by variable or attribute name.

    `file` is an argument so that it is in the cache's key, as equal code may be in two files.
    """
    found: dict[str, list[tuple[str, int]]] = {}
    for each in dis.get_instructions(code):
        line = each.positions and each.positions.lineno
        if line and each.opname.startswith(("LOAD_", "STORE_")) and "CONST" not in each.opname:
            for name in each.argval if isinstance(each.argval, tuple) else [each.argval]:
                found.setdefault(name, []).append((file, line))
    return found


def _name_of(path: Path) -> str:
    """Return the last variable or attribute name in a path, or "" if it has none."""
    return next((part for part in reversed(path) if isinstance(part, str)), "")


def _comparable(value: Any) -> Any:
    """Return a number's `repr` or a symbol's node, for comparing snapshots. NaN then equals itself."""
    return ("symbol", value.node) if isinstance(value, Symbol) else repr(value)


def _refill(container: Any, saved: Any) -> None:
    """Restore the items of a container in place, if they have changed."""

    def flat(items: Any) -> list[int]:
        return [id(each) for each in ([*items, *items.values()] if isinstance(items, dict) else items)]

    if flat(container) != flat(saved):
        container.clear()
        (container.update if isinstance(container, dict | set) else container.extend)(saved)


def _reset_array(array: Any, saved: Any) -> None:
    if array.tobytes() != saved.tobytes():
        array[...] = saved


def _reset_class(cls: type, saved: dict[str, Any]) -> None:
    for name in vars(cls).keys() - saved.keys():
        delattr(cls, name)
    for name, value in saved.items():
        if vars(cls).get(name) is not value:
            setattr(cls, name, value)


def _forget_new_entries(cached: Any, misses: int) -> None:
    """Clear a `functools` cache if it has gained entries, because they may hold symbols."""
    if cached.cache_info().misses != misses:
        cached.cache_clear()
