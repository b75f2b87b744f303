"""A script as it grows: its imports, its statements and the names that they have taken."""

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

# Their members are written with the module's name, since bdsim has a Gain too, and NumPy a sum.
_QUALIFIED = {"numpy": "np", "math": "math", "bdsim": "bdsim", "bdsim.blocks": "bdsim"}
_HOMES_OF_UFUNCS = ("numpy", "scipy.special")  # a ufunc needn't know its module


class Unwritable(ValueError):
    """Something that no script can make again."""


class Location(NamedTuple):
    """A module, and the dotted path to something in it."""

    module: str
    path: str


class Script:
    """Gives out names at the top level, so that none stands for two things."""

    def __init__(self) -> None:
        self.has_annotations = False
        self._held: dict[str, object] = dict(vars(builtins))
        self._modules: set[tuple[str, str]] = set()  # each with its alias, or ""
        self._members: dict[str, set[str]] = {}
        self._statements: list[str] = []

    def is_free(self, name: str) -> bool:
        """Whether nothing has this name yet."""
        return name not in self._held

    def holds(self, name: str, value: object) -> bool:
        """Whether a name stands for a value."""
        if self.is_free(name):
            return False
        held = self._held[name]
        alike = type(held) is type(value) and type(value) in (int, float, str) and repr(held) == repr(value)
        return held is value or alike

    def claim(self, wanted: str, value: object) -> str:
        """A name for a value, as near to the wanted one as is valid and free."""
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
        """Give a claimed name its expression, unless that is the name itself."""
        if code != name:
            self.add(laid_out(around(f"{name} = ", code)))

    def module(self, module: ModuleType, wanted: str | None = None) -> str:
        """Import a module, and give its name in the script."""
        name = self.claim(wanted or _QUALIFIED.get(module.__name__, module.__name__), module)
        self._modules.add((module.__name__, "" if name == module.__name__ else name))
        return name

    def submodule(self, dotted: str) -> None:
        """Import a part of a package that has its own name in the script."""
        self._modules.add((dotted, ""))

    def imported(self, where: Location) -> str:
        """Import a member of a module, and give its expression."""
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
        """Append a statement, or a paragraph of them."""
        self._statements.append(statement)

    def add_once(self, statement: str) -> None:
        """Append a statement, unless the script has it."""
        if statement not in self._statements:
            self.add(statement)

    def imports_from(self, path: Path) -> bool:
        """Whether a file is one of the modules that the script imports."""
        modules = [*self._members, *(module for module, _ in self._modules)]
        files = [getattr(sys.modules[module], "__file__", None) for module in modules]
        return path.resolve() in [Path(file).resolve() for file in files if file]

    def text(self) -> str:
        """The whole script."""
        text, was_definition = "\n\n".join(self._imports()), False
        for index, statement in enumerate(self._statements):
            is_definition = statement.startswith(("def ", "class ", "@"))
            stands_apart = index == 0 or "\n" in statement or "\n" in self._statements[index - 1]
            gap = 3 if is_definition or was_definition else 2 if stands_apart else 1
            text += "\n" * gap + statement
            was_definition = is_definition
        return text + "\n"

    def _imports(self) -> list[str]:
        """In paragraphs: the standard library's, other packages', and ours."""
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
        lines.sort(key=lambda line: _paragraph(line[0]))
        paragraphs = ["from __future__ import annotations"] if self.has_annotations else []
        for _, paragraph in groupby(lines, key=lambda line: _paragraph(line[0])):
            paragraphs.append("\n".join(text for _, text in paragraph))
        return paragraphs


def _paragraph(module: str) -> int:
    package = module.partition(".")[0]
    return 0 if package in sys.stdlib_module_names else 2 if package == "hotloop" else 1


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
