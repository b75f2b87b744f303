"""Finding the diagram that a command line or a document names."""

import importlib
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hotloop.blocks.core.names import UnknownName, suggestion

from . import catalog
from .wiring.diagram import Diagram

RUN_NAME = "hotloop_target"  # the __name__ of a target's file
CATALOG: dict[str, Callable[[], Diagram]] = {
    name.replace("_", "-"): getattr(catalog, name) for name in catalog.__all__
}


def load_target(target: str, folder: Path = Path(), modules: bool = False) -> tuple[Diagram, Path | None]:
    """The diagram for a catalog name, "file.py[:name]" or "module[:name]", and the file behind it."""
    if (build := CATALOG.get(target.replace("_", "-"))) is not None:
        return build(), None
    source, _, name = target.rpartition(":")
    if not source or not name.isidentifier():
        source, name = target, ""
    if source.endswith(".py"):
        path = folder / source
        return _pick(_run_file(path), name, source), path
    if modules:
        module = importlib.import_module(source)
        return _pick(vars(module), name, source), Path(module.__file__) if module.__file__ else None
    raise UnknownName(
        f"{target!r} is neither a catalog loop nor a file.py[:name]; {suggestion(target, CATALOG)}"
    )


def _run_file(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)  # as Python does for a script, so that it finds its neighbours
    try:
        return runpy.run_path(str(path), run_name=RUN_NAME)
    finally:
        sys.path.remove(folder)


def _pick(namespace: dict[str, Any], name: str, source: str) -> Diagram:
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
