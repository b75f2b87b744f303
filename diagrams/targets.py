"""Finding the diagram that a target refers to.

A target is the argument of a command or of the Sphinx directive.
"""

import importlib
import importlib.util
import runpy
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from hotloop.blocks.core.names import UnknownName, suggestion

from . import catalog
from .support.imports import isolated_imports
from .wiring import Diagram

RUN_NAME = "hotloop_target"  # the __name__ of a target's file
CATALOG: dict[str, Callable[[], Diagram]] = {
    name.replace("_", "-"): getattr(catalog, name) for name in catalog.__all__
}


class Target(NamedTuple):
    """A diagram, the user's source files that built it, and the global names of its script or module."""

    diagram: Diagram
    files: list[Path]
    namespace: Mapping[str, object] = {}


@contextmanager
def open_target(target: str, folder: Path = Path(), modules: bool = False) -> Iterator[Target]:
    """Load the diagram that `target` refers to, and yield it as a `Target`.

    `target` is a catalog name or "file.py[:name]", with the path relative to `folder`. If `modules` is True,
    it may also be "module[:name]". Within the `with` block, the target's code can import the modules in its
    own folder. Those modules are unloaded afterwards.
    """
    source, _, name = target.rpartition(":")
    if not source or not name.isidentifier():
        source, name = target, ""
    build = CATALOG.get(target.replace("_", "-"))
    if build is not None:
        yield Target(build(), [])
    elif source.endswith(".py"):
        path = folder / source
        if not path.is_file():
            raise FileNotFoundError(f"there is no file {path}")
        with isolated_imports(path.resolve().parent) as imported:
            namespace = runpy.run_path(str(path), run_name=RUN_NAME)
            yield Target(_pick(namespace, name, source), [path, *imported()], namespace)
    elif modules:
        with isolated_imports(_home_of(source)) as imported:
            module = importlib.import_module(source)
            diagram = _pick(vars(module), name, source)
            own_file = [Path(module.__file__)] if module.__file__ else []
            yield Target(diagram, own_file + imported(), vars(module))
    else:
        raise UnknownName(
            f"{target!r} is neither a catalog loop nor a file.py[:name]; {suggestion(target, CATALOG)}"
        )


def error_message(error: BaseException) -> str:
    """Return an error's message and notes, as text for the user.

    If the traceback passes through a target's file, the text starts with the innermost such line, as in
    "file.py, line 3: ". The exception's class is included unless it is a ValueError, TypeError, OSError or
    ImportError.
    """
    expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
    text = str(error) if expected else f"{type(error).__name__}: {error}"
    frames = traceback.walk_tb(error.__traceback__)
    own = [(f.f_code.co_filename, line) for f, line in frames if f.f_globals.get("__name__") == RUN_NAME]
    where = ""
    if own:
        file, line = own[-1]
        where = f"{Path(file).name}, line {line}: "
    return "\n".join([where + text, *getattr(error, "__notes__", [])])


def _home_of(module: str) -> Path:
    """Return the folder from which a module, or its top-level package, is imported."""
    spec = importlib.util.find_spec(module.partition(".")[0])
    places = [] if spec is None else list(spec.submodule_search_locations or filter(None, [spec.origin]))
    if not places:
        raise ModuleNotFoundError(f"there is no module {module!r} on sys.path")
    return Path(places[0]).resolve().parent


def _pick(namespace: dict[str, Any], name: str, source: str) -> Diagram:
    """Return the diagram called `name` in a namespace, or the result of the function with that name.

    With no name, return the diagram called `loop`, or else the only diagram. `source` is for error messages.
    """
    diagrams = [key for key, value in namespace.items() if isinstance(value, Diagram)]
    if not name:
        if len(diagrams) != 1 and "loop" not in diagrams:
            found = f"the diagrams {', '.join(diagrams)}" if diagrams else "no diagram at its top level"
            raise ValueError(f"{source} has {found}; name one, or a function that returns one: {source}:name")
        name = "loop" if "loop" in diagrams else diagrams[0]
    if name not in namespace:
        known = diagrams or [key for key, value in namespace.items() if callable(value)]
        raise UnknownName(f"{source} has no {name!r}; {suggestion(name, known)}")
    value = namespace[name]() if callable(namespace[name]) else namespace[name]
    if not isinstance(value, Diagram):
        raise TypeError(f"{source}:{name} must be a Diagram or return one, found {type(value).__name__}")
    return value
