"""Isolating the imports of a user's script, as if it ran in a process of its own.

Python caches modules by name. Two scripts in different folders would therefore share one `params.py`, and a
reloaded script would miss the edits to it. `isolated_imports` hides the cached modules that the script's
folder supplies, puts the folder on `sys.path`, and undoes both afterwards. Only the user's own packages are
unloaded. Installed libraries and packages with extension modules stay, because they may not survive a second
import.
"""

import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

from .users_code import is_installed, package_of

_ALWAYS_SHARED = frozenset({"__main__", "bdsim", "hotloop"})  # even when they are run from a checkout


@contextmanager
def isolated_imports(folder: Path) -> Iterator[Callable[[], list[Path]]]:
    """Import a folder's modules afresh within the `with` block, and unload the user's new modules after it.

    Yield a function that returns the files of the user's modules that have been imported within the block.
    """
    path, no_bytecode = list(sys.path), sys.dont_write_bytecode
    packages = {package_of(name) for name in list(sys.modules)}
    hidden = _users_modules({name for name in packages if _supplies(folder, name)})
    shared = packages - set(map(package_of, hidden))

    def imported() -> dict[str, ModuleType]:
        return _users_modules({package_of(name) for name in list(sys.modules)} - shared)

    def imported_files() -> list[Path]:
        files = map(_file, imported().values())
        return [file for file in files if file is not None and file.is_file()]

    for name in hidden:
        del sys.modules[name]
    if not (is_installed(folder) and str(folder) in path):
        sys.path.insert(0, str(folder))  # as Python does for a script
    # Cached bytecode would hide an edit that is made within a second and keeps the file's size.
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield imported_files
    finally:
        for name in imported():
            del sys.modules[name]
        sys.modules.update(hidden)
        sys.path[:], sys.dont_write_bytecode = path, no_bytecode


def _users_modules(packages: set[str]) -> dict[str, ModuleType]:
    """Return the loaded modules of these packages, by name.

    A package is left out if it is in `_ALWAYS_SHARED`, if none of its modules has a file, or if any of them
    is installed or is an extension module.
    """
    packages = packages - _ALWAYS_SHARED
    loaded = {name: module for name, module in list(sys.modules.items()) if package_of(name) in packages}
    own, libraries = set(), set()
    for name, module in loaded.items():
        file = _file(module)
        if file is None:  # built in, or a package without an __init__.py
            continue
        if is_installed(file) or file.name.endswith(tuple(EXTENSION_SUFFIXES)):  # these can't load twice
            libraries.add(package_of(name))
        else:
            own.add(package_of(name))
    return {name: module for name, module in loaded.items() if package_of(name) in own - libraries}


def _file(module: ModuleType) -> Path | None:
    file = getattr(module, "__file__", None)
    return Path(file) if isinstance(file, str) else None


def _supplies(folder: Path, package: str) -> bool:
    """Return True if the folder has a module or a package of this name."""
    return (folder / f"{package}.py").is_file() or (folder / package).is_dir()
