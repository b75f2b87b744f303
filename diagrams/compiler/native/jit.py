"""Compile programs for this machine's processor with llvmlite, and call them through ctypes.

Machine code is cached by a program's `Code`, which holds no numbers. Constants, tables and parameters are
passed at each call, so changing them needs no new compilation.
"""

import ctypes
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import llvmlite.binding as llvm

from hotloop.blocks.core.symbolic import Array

from ...support.threads import pool
from ..graph.operations import LIBRARY
from ..graph.program import Code, Program
from .elementary import LIBRARY_PREFIX
from .interpreter import instructions_of, interpreter_source
from .llvm_source import llvm_source
from .rings import Rings

_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_int64
# A ctypes call releases Python's global interpreter lock, so threads run kernels in parallel.
_KERNEL = ctypes.CFUNCTYPE(
    None, _POINTER, *[_COUNT] * 3, _POINTER, _POINTER, _COUNT, _POINTER, _POINTER, _COUNT, *[_POINTER] * 4
)
ALWAYS_COMPILED = 1500  # a program with more operations starts on the interpreter
_EVER_COMPILED = 50_000  # a program with more operations stays on the interpreter
_STEPS_THAT_REPAY = 30_000  # optimising pays after this many steps, summed over the tiles


@cache
def _host() -> tuple[Any, str, str]:
    """Initialise LLVM, and return the target, the processor's name and its features."""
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
    """Return the shape of a tile of trials, as (lanes in a SIMD vector, vectors).

    There are 8 lanes with AVX-512, and otherwise 4. Code of under 600 operations gets two vectors, so that
    the processor can overlap their work. Longer code has enough independent work with one.
    """
    return 8 if "+avx512f" in _host()[2] else 4, 2 if len(code.ops) < 600 else 1


def _machine_code(source: str, optimised: bool) -> Any:
    """Compile a module of LLVM IR, and return its function `kernel` as a ctypes function."""
    target, processor, features = _host()
    # The graph has folded, shared and pruned already, so LLVM's optimiser would only add time.
    machine = target.create_target_machine(cpu=processor, features=features, opt=2 * optimised, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), machine)
    engine.finalize_object()
    function: Any = _KERNEL(engine.get_function_address("kernel"))
    function.engine = engine  # the engine owns the machine code, so it must stay alive
    return function


@lru_cache(maxsize=128)
def _compiled(code: Code, tile: tuple[int, int], optimised: bool) -> Any:
    return _machine_code(llvm_source(code, *tile), optimised)


@lru_cache(maxsize=32)
def _interpreter(names: frozenset[str], lanes: int, optimised: bool) -> Any:
    return _machine_code(interpreter_source(names, lanes), optimised)


def _on_llvms_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function on the compiler's own thread, and return its result.

    There is only one such thread, because LLVM's context isn't thread-safe. The caller's thread just waits,
    so it can still respond to Ctrl-C.
    """
    return pool(1, "hotloop-compiler").submit(partial(function, *arguments)).result()


class _Interpreted:
    """A program's instructions, and a compiled interpreter that supports all of them."""

    def __init__(self, code: Code, lanes: int) -> None:
        self.instructions = instructions_of(code)
        is_long = len(code.ops) > ALWAYS_COMPILED  # a short program isn't worth an optimised interpreter
        self.function = _on_llvms_thread(_interpreter, self.instructions.names, lanes, is_long)


_interpreted = lru_cache(maxsize=32)(_Interpreted)


@dataclass
class _Usage:
    """How many steps a program has run, summed over all tiles and all kernels with the same code."""

    steps: int = 0


@lru_cache(maxsize=128)
def _usage_of(code: Code, tile: tuple[int, int]) -> _Usage:
    return _Usage()


class Kernel:
    """A program that is compiled when it first runs. It has three forms, which give the same bits.

    - Optimised code is made once the program has run long enough to repay the time that LLVM takes. A very
      long program is never optimised by `run`.
    - Until then, a short program runs as unoptimised code, called a draft. That takes under half the time to
      compile, and up to twice as long to run.
    - A long program, or one that runs `seldom`, is interpreted instead.
    """

    def __init__(self, program: Program, tile: tuple[int, int] = (1, 1), seldom: bool = False) -> None:
        self.program, self._tile, self._seldom = program, tile, seldom
        self.lanes = math.prod(tile)

    @cached_property
    def _best_code(self) -> Any:
        return _on_llvms_thread(_compiled, self.program.code, self._tile, True)

    @cached_property
    def _draft(self) -> Any:
        return _on_llvms_thread(_compiled, self.program.code, self._tile, False)

    @cached_property
    def _as_instructions(self) -> _Interpreted:
        return _interpreted(self.program.code, self.lanes)

    @cached_property
    def _usage(self) -> _Usage:
        return _usage_of(self.program.code, self._tile)

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernel, (self.program, self._tile, self._seldom)  # machine code isn't portable

    def run(
        self,
        work: Array,
        first: int,
        steps: int,
        inputs: Array,
        outputs: Sequence[Array],
        rings: Rings | None = None,
    ) -> None:
        """Advance the tiles in `work` by `steps` steps, starting at step `first`.

        llvm_source.py describes the arrays.
        """
        constants, table = self.program.constants, self.program.table
        words = registers = None
        self._usage.steps += len(work) * steps
        length = len(self.program.code.ops)
        if length <= _EVER_COMPILED and self._usage.steps > _STEPS_THAT_REPAY:
            function = self._best_code
        elif length <= ALWAYS_COMPILED and not self._seldom:
            function = self._draft
        else:
            function, instructions = self._as_instructions.function, self._as_instructions.instructions
            words, registers = instructions.words, instructions.registers(constants, self.lanes)
        pointers = (_POINTER * len(outputs))(*(array.ctypes.data for array in outputs))
        width = outputs[0].strides[1] // 8 if outputs else 0
        optional = [*(rings or (None, None)), words, registers]
        function(
            work.ctypes.data, len(work), steps, first, constants.ctypes.data, table.ctypes.data, len(table),
            inputs.ctypes.data, pointers, width, *(None if a is None else a.ctypes.data for a in optional),
        )  # fmt: skip

    def one_step(self, work: Array, inputs: Array, output: Array) -> Callable[[int], None]:
        """Return a function of k that runs one step of one trial, always on these arrays.

        It has far less overhead than `run`. The program must have no ring buffers.
        """
        arrays = work, self.program.constants, self.program.table, inputs
        slots, constants, table, given = (each.ctypes.data_as(_POINTER) for each in arrays)
        # The call costs far more than a short step, so better code would gain nothing.
        function = self._draft if len(self.program.code.ops) <= ALWAYS_COMPILED else self._best_code
        outputs = (_POINTER * 1)(output.ctypes.data)
        one, size, none = _COUNT(1), _COUNT(len(self.program.table)), _POINTER()

        def step(k: int) -> None:
            function(slots, one, one, k, constants, table, size, given, outputs, one, none, none, none, none)

        return step
