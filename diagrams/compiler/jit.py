"""Machine code for the host's processor, from llvmlite."""

import ctypes
import math
import sys
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..support.threads import pool
from .elementary import LIBRARY_PREFIX
from .llvm_source import llvm_source
from .operations import LIBRARY
from .program import Code, Program

_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_int64
# A ctypes call releases the interpreter's lock, so threads run side by side.
_KERNEL = ctypes.CFUNCTYPE(
    None, _POINTER, _COUNT, _COUNT, _COUNT, _POINTER, _POINTER, _COUNT, _POINTER, _POINTER, _COUNT
)


@cache
def _host() -> tuple[Any, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for name in LIBRARY:
        llvm.add_symbol(LIBRARY_PREFIX + name, ctypes.cast(getattr(library, name), _POINTER).value)
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # on some ARM hosts LLVM can tell only the processor's name
        features = ""
    return llvm.Target.from_triple(llvm.get_process_triple()), llvm.get_host_cpu_name(), features


def tile_for(code: Code) -> tuple[int, int]:
    """The lanes of a vector, and how many vectors go side by side. A long program has no latency to hide."""
    return 8 if "+avx512f" in _host()[2] else 4, 2 if len(code.ops) < 600 else 1


@lru_cache(maxsize=128)
def _compiled(code: Code, tile: tuple[int, int]) -> tuple[Any, Any]:
    target, processor, features = _host()
    # The graph has folded, shared and pruned already, so LLVM's optimiser would only add time.
    machine = target.create_target_machine(cpu=processor, features=features, opt=2, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(llvm_source(code, *tile)), machine)
    engine.finalize_object()
    return _KERNEL(engine.get_function_address("kernel")), engine  # the engine owns the code


def aligned(*shape: int) -> Array:
    """An empty array that starts on a cache line, as the kernel's streaming stores require."""
    size = math.prod(shape)
    raw = np.empty(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)


class Kernel:
    """A program, compiled when first run. Machine code is reused while the structure stays the same."""

    def __init__(self, program: Program, tile: tuple[int, int] = (1, 1)) -> None:
        self.program, self._tile = program, tile
        self.lanes = math.prod(tile)

    @cached_property
    def _machine_code(self) -> tuple[Any, Any]:
        # One thread, since LLVM's context isn't shared safely; and not the caller's, which must hear Ctrl-C.
        compiler = pool(1, "hotloop-compiler")
        return compiler.submit(partial(_compiled, self.program.code, self._tile)).result()

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernel, (self.program, self._tile)  # another machine compiles for its own processor

    def run(self, work: Array, first: int, steps: int, inputs: Array, outputs: Sequence[Array]) -> None:
        """Advance tiles of trials. The arrays are those that llvm_source.py describes."""
        pointers = (_POINTER * len(outputs))(*(array.ctypes.data for array in outputs))
        width = outputs[0].strides[1] // 8 if outputs else 0
        constants, table = self.program.constants, self.program.table
        self._machine_code[0](
            work.ctypes.data, len(work), steps, first, constants.ctypes.data, table.ctypes.data, len(table),
            inputs.ctypes.data, pointers, width,
        )  # fmt: skip
