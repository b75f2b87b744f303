"""What the user takes away."""

import tempfile
from pathlib import Path

from ..scripting.to_python import to_python
from .pictures import picture_file
from .runs import Run

_PICTURES, _DATA = ("svg", "pdf"), ("csv", "mat", "npz")


def script(run: Run) -> str:
    """A script that builds the loop and repeats the run."""
    call = f'result = simulate(loop, {run.steps}, engine="{run.engine}")'
    return f"{to_python(run.loop)}\nfrom hotloop.diagrams import simulate\n\n{call}\n"


def file(run: Run, depth: int, suffix: str) -> bytes:
    """The diagram's picture, or every signal at every step."""
    if suffix in _PICTURES:
        return picture_file(run.loop, depth, f".{suffix}")
    if suffix not in _DATA:
        raise ValueError(f"expected the format {', '.join(_PICTURES + _DATA)}, found {suffix!r}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"run.{suffix}")
        run.result.save(path)
        return path.read_bytes()
