"""The script that is being written: its imports, its statements and its global names.

Every global name is handed out by `Script.claim`, so no name ever stands for two values, and no builtin is
shadowed. Statements stay in the order in which they are added, so a caller adds a value's definition before
its first use. `location` and `is_importable` decide what the script can import, assuming that it runs in
another process with the same `sys.path`.
"""

import builtins
import keyword
import re
import sys
import unicodedata
from functools import reduce
from itertools import count, groupby
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from .layout import Bracketed, Code, around, flat, laid_out

# Members of these modules are written as module.name, since bdsim's Gain or NumPy's sum would clash.
_QUALIFIED = {"numpy": "np", "math": "math", "bdsim": "bdsim", "bdsim.blocks": "bdsim"}
_HOMES_OF_UFUNCS = ("numpy", "scipy.special")  # a ufunc may have no __module__


class Unwritable(ValueError):
    """Raised for a value that a script can't rebuild."""


class Location(NamedTuple):
    """A module, and the dotted path to something in it."""

    module: str
    path: str


class Script:
    """Collects a script's imports and statements, and hands out its global names."""

    def __init__(self) -> None:
        self.has_annotations = False
        self._held: dict[str, object] = dict(vars(builtins))
        self._modules: set[tuple[str, str]] = set()  # each imported module, with its alias or ""
        self._members: dict[str, set[str]] = {}  # the names after `from module import`, by module
        self._statements: list[str] = []

    def is_free(self, name: str) -> bool:
        """Return True if nothing has this name yet."""
        return name not in self._held

    def holds(self, name: str, value: object) -> bool:
        """Return True if the name already stands for this object, or for an equal int, float or string."""
        if self.is_free(name):
            return False
        held = self._held[name]
        alike = type(held) is type(value) and type(value) in (int, float, str) and repr(held) == repr(value)
        return held is value or alike

    def claim(self, wanted: str, value: object) -> str:
        """Reserve a global name for a value, and return it.

        It is `wanted`, changed if that is invalid or taken.
        """
        stem = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", wanted), flags=re.ASCII).strip("_")
        if wanted.isidentifier() and unicodedata.is_normalized("NFKC", wanted):
            stem = wanted
        if not stem.isidentifier() or keyword.iskeyword(stem):
            stem = f"the_{stem}".rstrip("_")
        names = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        name = next(name for name in names if self.is_free(name) or self.holds(name, value))
        self._held[name] = value
        return name

    def assign(self, name: str, code: Code) -> None:
        """Add the statement `name = code` for a claimed name, unless the code is that name itself."""
        if code != name:
            self.add(laid_out(around(f"{name} = ", code)))

    def module(self, module: ModuleType, wanted: str | None = None) -> str:
        """Add an import of a module, and return its name in the script. `wanted` is the preferred alias."""
        name = self.claim(wanted or _QUALIFIED.get(module.__name__, module.__name__), module)
        self._modules.add((module.__name__, "" if name == module.__name__ else name))
        return name

    def submodule(self, dotted: str) -> None:
        """Add `import package.part`. The script must already have the package under its own name."""
        self._modules.add((dotted, ""))

    def imported(self, where: Location) -> str:
        """Import a member of a module, and return the expression that refers to it."""
        package, _, below = where.module.partition(".")
        if where.module == "builtins":
            return where.path
        if where.module in _QUALIFIED or package == "numpy":
            name = self.module(sys.modules[package])
            if below and package != "numpy" and name == package:
                self.submodule(where.module)
            return ".".join(filter(None, [name, below, where.path]))
        first, dot, rest = where.path.partition(".")
        name = self.claim(first, getattr(sys.modules[where.module], first))
        self._members.setdefault(where.module, set()).add(first if name == first else f"{first} as {name}")
        return name + dot + rest

    def add(self, statement: str) -> None:
        """Append a statement, or several that belong together."""
        self._statements.append(statement)

    def add_once(self, statement: str) -> None:
        """Append a statement, unless the script already has it."""
        if statement not in self._statements:
            self.add(statement)

    def imports_from(self, path: Path) -> bool:
        """Return True if this file is one of the modules that the script imports."""
        modules = [*self._members, *(module for module, _ in self._modules)]
        files = [getattr(sys.modules[module], "__file__", None) for module in modules]
        return path.resolve() in [Path(file).resolve() for file in files if file]

    def text(self) -> str:
        """Return the whole script, with blank lines around definitions and statements of several lines."""
        text, was_definition = "\n\n".join(self._imports()), False
        for index, statement in enumerate(self._statements):
            is_definition = statement.startswith(("def ", "class ", "@"))
            stands_apart = index == 0 or "\n" in statement or "\n" in self._statements[index - 1]
            if is_definition or was_definition:
                blank_lines = 2
            elif stands_apart:
                blank_lines = 1
            else:
                blank_lines = 0
            text += "\n" * (blank_lines + 1) + statement
            was_definition = is_definition
        return text + "\n"

    def _imports(self) -> list[str]:
        """Return the imports as paragraphs: the standard library, other packages, and then hotloop."""
        packages = {
            module.partition(".")[0] for module, alias in self._modules if "." in module and not alias
        }
        lines = [
            (module, f"import {module} as {alias}" if alias else f"import {module}")
            for module, alias in sorted(self._modules)
            if alias or module not in packages
        ]
        for module, names in sorted(self._members.items()):
            listed = Bracketed(f"from {module} import (", sorted(names), ")")
            whole = laid_out(listed)
            lines.append((module, whole if "\n" in whole else flat(listed).replace("(", "").rstrip(")")))
        lines.sort(key=lambda line: _import_group(line[0]))
        paragraphs = ["from __future__ import annotations"] if self.has_annotations else []
        for _, paragraph in groupby(lines, key=lambda line: _import_group(line[0])):
            paragraphs.append("\n".join(text for _, text in paragraph))
        return paragraphs


def _import_group(module: str) -> int:
    """Return a module's sort key: 0 for the standard library, 2 for hotloop, and 1 for any other."""
    package = module.partition(".")[0]
    if package in sys.stdlib_module_names:
        return 0
    return 2 if package == "hotloop" else 1


def location(value: object) -> Location | None:
    """Return the `Location` of this very object in its least nested importable module, or None."""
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
    """Return True if importing the module's name would find this module. That is never so for `__main__`."""
    top = module.__name__.partition(".")[0]
    if top == "__main__" or sys.modules.get(module.__name__) is not module or top not in sys.modules:
        return False
    loaded = getattr(sys.modules[top], "__spec__", None)
    for finder in sys.meta_path:
        found = finder.find_spec(top, None) if hasattr(finder, "find_spec") else None
        if found is not None:
            return loaded is not None and found.origin == loaded.origin
    return False


def _member(module: ModuleType | None, path: str) -> object:
    """Return the object at a dotted path in a module, or None."""
    try:
        return reduce(getattr, path.split("."), module)
    except AttributeError:
        return None
