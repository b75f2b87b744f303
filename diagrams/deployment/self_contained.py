"""Whether compiling a block's code once could change what it does over a run."""

import dis
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from hotloop.blocks import Block

from ..compiler import Holdings, is_users, names_in
from ..wiring.structure import split_of

_TALKS_TO_THE_WORLD = {"print", "input", "open", "globals", "eval", "exec", "__import__"}
_MATHEMATICS = ("numpy", "scipy", "math", "hotloop")


def is_self_contained(block: Block) -> bool:
    """Whether its code reads nothing that the program could change meanwhile, and prints nothing."""
    return split_of(block).ours or all(map(_keeps_to_itself, Holdings(block).functions))


def _keeps_to_itself(function: FunctionType) -> bool:
    code, names = function.__code__, names_in(function.__code__)
    if names & _TALKS_TO_THE_WORLD or any(op.opname == "IMPORT_NAME" for op in dis.get_instructions(code)):
        return False
    read = [function.__globals__[name] for name in names if name in function.__globals__]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        if name != "__class__":  # which is there for super()
            read.append(cell.cell_contents)
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    read += [each for each in defaults if not isinstance(each, int | float | str | None)]
    return all(map(_is_fixed, read))


def _is_fixed(value: Any) -> bool:
    """A library's code, or a function of the user's, which is looked into in its turn."""
    if isinstance(value, np.ufunc) or (isinstance(value, FunctionType) and is_users(value)):
        return True
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] in _MATHEMATICS
    return callable(value) and str(getattr(value, "__module__", "")).partition(".")[0] in _MATHEMATICS
