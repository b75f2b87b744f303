"""The downloads that the page offers: a script, a picture of the diagram, and the data of the run."""

import tempfile
from pathlib import Path

from ..drawing import Picture
from ..scripting import to_python
from ..wiring import Diagram, default_steps
from .runs import ExplorerRun

_PICTURES, _DATA = ("svg", "pdf"), ("csv", "mat", "npz")


def script(loop: Diagram, run: ExplorerRun | None) -> str:
    """Return a script that builds the loop and repeats the run on the same engine."""
    engine = "auto" if run is None else run.engine
    call = f'result = simulate(loop, {default_steps(loop)}, engine="{engine}")'
    return f"{to_python(loop)}\nfrom hotloop.diagrams import simulate\n\n{call}\n"


def file_contents(loop: Diagram, run: ExplorerRun | None, depth: int, suffix: str) -> bytes:
    """Return the contents of a download. `suffix` selects a picture of the diagram, or the run's signals."""
    if suffix in _PICTURES:
        return Picture(loop, depth=depth).render(f".{suffix}")
    if suffix not in _DATA:
        raise ValueError(f"expected the format {', '.join(_PICTURES + _DATA)}, found {suffix!r}")
    if run is None:
        raise ValueError("there is no data yet: the run is still going, or it failed")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"run.{suffix}")
        run.result.save(path)
        return path.read_bytes()
