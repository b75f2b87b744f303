"""Deciding whether a `Stepper` may compile a block without being asked to.

Compiling freezes every value that the block's code reads, and drops its side effects. But a user may change a
global between two steps, and expect the next step to see it. So the test is cautious. The only globals and
closure variables that the code may read are the user's own functions and the mathematical libraries. Any
other code is left to NumPy.
"""

import dis
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from hotloop.blocks import Block

from ..compiler import ReachableState, is_users, names_in
from ..wiring.structure import flatten_block

_IMPURE_BUILTINS = {"print", "input", "open", "globals", "eval", "exec", "__import__"}
_MATHEMATICS = ("numpy", "scipy", "math", "hotloop")


def is_self_contained(block: Block) -> bool:
    """Return True if a block's code reads nothing that could change, and does no input or output."""
    return flatten_block(block).ours or all(map(_is_pure, ReachableState(block).functions))


def _is_pure(function: FunctionType) -> bool:
    """Return True if a function has no imports or impure built-ins, and reads only fixed values."""
    code, names = function.__code__, names_in(function.__code__)
    if names & _IMPURE_BUILTINS or any(op.opname == "IMPORT_NAME" for op in dis.get_instructions(code)):
        return False
    read = [function.__globals__[name] for name in names if name in function.__globals__]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        if name != "__class__":  # which is there for super()
            read.append(cell.cell_contents)
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    read += [each for each in defaults if not isinstance(each, int | float | str | None)]
    return all(map(_is_fixed, read))


def _is_fixed(value: Any) -> bool:
    """Return True for a mathematical library's code, or for a user's function, which is tested separately."""
    if isinstance(value, np.ufunc) or (isinstance(value, FunctionType) and is_users(value)):
        return True
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] in _MATHEMATICS
    return callable(value) and str(getattr(value, "__module__", "")).partition(".")[0] in _MATHEMATICS
