"""Where a function, a class or a module can be imported from, by another process on the same path."""

import sys
from functools import reduce
from types import ModuleType
from typing import NamedTuple

import numpy as np

_HOMES_OF_UFUNCS = ("numpy", "scipy.special")  # a ufunc needn't know its module


class Location(NamedTuple):
    """A module, and the dotted path to something in it."""

    module: str
    path: str


def location(value: object) -> Location | None:
    """The shortest import that gives this very object, if there is one."""
    path = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    home = getattr(value, "__module__", None)
    if not isinstance(path, str):
        return None
    modules = list(_HOMES_OF_UFUNCS) if isinstance(value, np.ufunc) else []
    if isinstance(home, str):
        parts = home.split(".")
        modules += [".".join(parts[:count]) for count in range(1, len(parts) + 1)]
        modules.insert(0, home.lstrip("_"))  # such as operator, for _operator
        modules.sort(key=lambda module: module.count("."))
    for module in modules:
        if _member(sys.modules.get(module), path) is value and is_importable(sys.modules[module]):
            return Location(module, path)
    return None


def is_importable(module: ModuleType) -> bool:
    """Whether importing its name would find this module. A script or a notebook has no such name."""
    top = module.__name__.partition(".")[0]
    if top == "__main__" or sys.modules.get(module.__name__) is not module or top not in sys.modules:
        return False
    loaded = getattr(sys.modules[top], "__spec__", None)
    for finder in sys.meta_path:
        if hasattr(finder, "find_spec") and (found := finder.find_spec(top, None)) is not None:
            return loaded is not None and found.origin == loaded.origin
    return False


def _member(module: ModuleType | None, path: str) -> object:
    try:
        return reduce(getattr, path.split("."), module)
    except AttributeError:
        return None
