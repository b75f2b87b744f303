"""Reading a result back from the .npz file that its `save` method wrote.

The header's "type" picks a reader. Each reader is in the module of the class that it returns.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..results import SavedFile, load, read_ensemble, read_result
from ..support.memory import memory_limit
from ..support.writing import PathLike
from .compare import read_comparison
from .endurance import read_endurance
from .margins import read_margins
from .search_results import Tuning, WorstCase, read_found
from .sweep import read_sweep

_READERS: dict[str, Callable[[SavedFile], Any]] = {
    "result": read_result,
    "ensemble": read_ensemble,
    "sweep": read_sweep,
    "margins": read_margins,
    "endurance": read_endurance,
    "tuning": partial(read_found, Tuning),
    "worst case": partial(read_found, WorstCase),
    "comparison": read_comparison,
}


def load_result(path: PathLike) -> Any:
    """Read a run or a study that was saved as .npz. Nothing in the file is executed.

    Return what was saved: a `Result`, `Ensemble`, `Sweep`, `Margins`, `Endurance`, `Tuning`, `WorstCase` or
    `Comparison`.

    Args:
        path: The file. Unpacked, it may take up to half of this machine's memory.
    """
    return load(path, _READERS, memory_limit())
