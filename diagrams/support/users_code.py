"""Telling whose code something is, and what a function refers to.

"The user's" has three meanings here, because a wrong guess costs something different in each case:

- `is_users` decides what the compiler searches and copies. That must not wander into a large library, so the
  standard library and the common scientific packages are all left out.
- `is_users_frame` decides which line a message quotes, and who is asking about a symbol. Only the packages
  that pass on a traced call are left out.
- `is_installed` decides which modules may be unloaded. It goes by the file's place, since any library may
  fail on a second import.

`is_hotloops` isn't the opposite of these: SciPy's code is neither hotloop's nor the user's.

The rest of the module looks at one function. The compiler's `ReachableState` builds on that, to search
through all the objects that a function can reach.
"""

import dis
import sys
import sysconfig
from collections.abc import Iterator, KeysView
from contextlib import suppress
from pathlib import Path
from types import CellType, CodeType, FrameType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"numpy", "scipy", "bdsim", "spatialmath", "control", "matplotlib", "pandas", "sympy", "hotloop"}
_PASS_CALLS_ON = {"numpy", "scipy", "bdsim", "spatialmath", "hotloop", "contextlib", "functools", "copy"}
_MATHEMATICS = {"numpy", "scipy", "math", "hotloop"}
_IMPURE_BUILTINS = {"print", "input", "open", "globals", "eval", "exec", "__import__"}
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


def package_of(module: str) -> str:
    """Return the top-level package of a module's name, such as "numpy" for "numpy.linalg"."""
    return module.partition(".")[0]


def package_of_frame(frame: FrameType) -> str:
    """Return the top-level package of the code that a stack frame runs."""
    return package_of(frame.f_globals.get("__name__", ""))


def is_hotloops(value: Any) -> bool:
    """Return True if a class or a function is defined in hotloop."""
    return str(value.__module__).startswith("hotloop.")


def is_users(value: Any) -> bool:
    """Return True if a module, class or function is from neither the standard library nor `_LIBRARIES`.

    So `__main__`, a function from `exec`, and any other installed package count as the user's. Cython's own
    types don't.
    """
    name = value.__name__ if isinstance(value, ModuleType) else value.__module__
    if not isinstance(name, str):  # a function from exec has none, and nor have Cython's types
        return isinstance(value, FunctionType)
    package = package_of(name)
    if "cython" in package:
        return False
    return package == "__main__" or not (package in _LIBRARIES or package in sys.stdlib_module_names)


def is_users_frame(frame: FrameType) -> bool:
    """Return True unless the package of a stack frame's code is in `_PASS_CALLS_ON`."""
    return package_of_frame(frame) not in _PASS_CALLS_ON


def is_installed(path: Path) -> bool:
    """Return True if a path is in the standard library or in a folder of installed packages."""
    return not _LIBRARY_FOLDERS.isdisjoint(path.parts) or path.is_relative_to(_STANDARD_LIBRARY)


def nested_codes(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and every code object that is nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_codes(constant)


def names_in(code: CodeType) -> KeysView[str]:
    """Return the global and attribute names that some code and its nested functions use, in order."""
    return dict.fromkeys(name for each in nested_codes(code) for name in each.co_names).keys()


def global_names(code: CodeType) -> list[str]:
    """Return the global names that some code and its nested functions use, each once."""
    instructions = (each for inner in nested_codes(code) for each in dis.get_instructions(inner))
    uses = ("LOAD_GLOBAL", "STORE_GLOBAL", "LOAD_NAME")
    return list(dict.fromkeys(each.argval for each in instructions if each.opname in uses))


def cells_of(function: FunctionType) -> dict[str, CellType]:
    """Return the cell of each variable in a function's closure, by name."""
    return dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))


def closure_of(function: FunctionType) -> dict[str, Any]:
    """Return the value of each variable in a function's closure, except those that aren't assigned yet."""
    values = {}
    for name, cell in cells_of(function).items():
        with suppress(ValueError):
            values[name] = cell.cell_contents
    return values


def defaults_of(function: FunctionType) -> dict[str, Any]:
    """Return the default value of each parameter that has one, by name."""
    code = function.__code__
    named = reversed(code.co_varnames[: code.co_argcount])
    positional = dict(zip(named, reversed(function.__defaults__ or ()), strict=False))
    return positional | (function.__kwdefaults__ or {})


def reads_only_code(function: FunctionType) -> bool:
    """Return True if a function has no import, uses no `_IMPURE_BUILTINS`, and reads no outside data.

    Each global, closure variable and default that it uses must pass `_is_code`. A default may also be an int,
    a float, a string or None. The user's other functions pass, so the caller must test them too.
    """
    code, names = function.__code__, names_in(function.__code__)
    instructions = (op for each in nested_codes(code) for op in dis.get_instructions(each))
    if names & _IMPURE_BUILTINS or any(op.opname == "IMPORT_NAME" for op in instructions):
        return False
    read = [function.__globals__[name] for name in names if name in function.__globals__]
    closure = closure_of(function)
    if len(closure) < len(code.co_freevars):  # a variable that is assigned later may hold anything
        return False
    read += [value for name, value in closure.items() if name != "__class__"]  # which is there for super()
    read += [
        each for each in defaults_of(function).values() if not isinstance(each, int | float | str | None)
    ]
    return all(map(_is_code, read))


def _is_code(value: Any) -> bool:
    """Return True for a ufunc, a user's function, or a module or callable of a package in `_MATHEMATICS`."""
    if isinstance(value, np.ufunc) or (isinstance(value, FunctionType) and is_users(value)):
        return True
    if isinstance(value, ModuleType):
        return package_of(value.__name__) in _MATHEMATICS
    return callable(value) and package_of(str(getattr(value, "__module__", ""))) in _MATHEMATICS
