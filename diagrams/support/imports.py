"""Running the user's code as if in a process of its own, so that one `params.py` isn't taken for another."""

import importlib
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

_ALWAYS_SHARED = frozenset({"__main__", "bdsim", "hotloop"})  # even when they are run from a checkout
_LIBRARY_FOLDERS = frozenset({"site-packages", "dist-packages"})
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


@contextmanager
def own_imports(folder: Path) -> Iterator[Callable[[], list[Path]]]:
    """Import a folder's modules afresh, and afterwards forget the user's modules that were imported.

    Installed libraries stay loaded. It gives a function that lists the files of the user's modules so far.
    """
    path, no_bytecode = list(sys.path), sys.dont_write_bytecode
    packages = {_package(name) for name in list(sys.modules)}
    hidden = _users_modules({name for name in packages if _supplies(folder, name)})
    shared = packages - set(map(_package, hidden))

    def imported() -> dict[str, ModuleType]:
        return _users_modules({_package(name) for name in list(sys.modules)} - shared)

    for name in hidden:
        del sys.modules[name]
    if not (_is_installed(folder) and str(folder) in path):
        sys.path.insert(0, str(folder))  # as Python does for a script
    sys.dont_write_bytecode = True  # it would hide an edit made within a second that keeps the file's size
    importlib.invalidate_caches()
    try:
        yield lambda: [file for module in imported().values() if (file := _file(module)) and file.is_file()]
    finally:
        for name in imported():
            del sys.modules[name]
        sys.modules.update(hidden)
        sys.path[:], sys.dont_write_bytecode = path, no_bytecode


def _users_modules(packages: set[str]) -> dict[str, ModuleType]:
    """The loaded modules of those among these packages that are the user's own."""
    packages = packages - _ALWAYS_SHARED
    loaded = {name: module for name, module in list(sys.modules.items()) if _package(name) in packages}
    own, libraries = set(), set()
    for name, module in loaded.items():
        if (file := _file(module)) is None:  # built in, or a package without an __init__.py
            continue
        if _is_installed(file) or file.name.endswith(tuple(EXTENSION_SUFFIXES)):  # which can't load twice
            libraries.add(_package(name))
        else:
            own.add(_package(name))
    return {name: module for name, module in loaded.items() if _package(name) in own - libraries}


def _package(module: str) -> str:
    return module.partition(".")[0]


def _file(module: ModuleType) -> Path | None:
    file = getattr(module, "__file__", None)
    return Path(file) if isinstance(file, str) else None


def _supplies(folder: Path, package: str) -> bool:
    return (folder / f"{package}.py").is_file() or (folder / package).is_dir()


def _is_installed(path: Path) -> bool:
    return not _LIBRARY_FOLDERS.isdisjoint(path.parts) or path.is_relative_to(_STANDARD_LIBRARY)
