"""Machine code for the host's processor, from llvmlite."""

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
# A ctypes call releases the interpreter's lock, so threads run side by side.
_KERNEL = ctypes.CFUNCTYPE(
    None, _POINTER, *[_COUNT] * 3, _POINTER, _POINTER, _COUNT, _POINTER, _POINTER, _COUNT, *[_POINTER] * 4
)
ALWAYS_COMPILED, _EVER_COMPILED = 1500, 50_000  # operations
_STEPS_THAT_REPAY = 30_000  # of one tile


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


def _machine_code(source: str, optimised: bool) -> Any:
    target, processor, features = _host()
    # The graph has folded, shared and pruned already, so LLVM's optimiser would only add time.
    machine = target.create_target_machine(cpu=processor, features=features, opt=2 * optimised, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), machine)
    engine.finalize_object()
    function: Any = _KERNEL(engine.get_function_address("kernel"))
    function.engine = engine  # which owns the code
    return function


@lru_cache(maxsize=128)
def _compiled(code: Code, tile: tuple[int, int], optimised: bool) -> Any:
    return _machine_code(llvm_source(code, *tile), optimised)


@lru_cache(maxsize=32)
def _interpreter(names: frozenset[str], lanes: int, optimised: bool) -> Any:
    return _machine_code(interpreter_source(names, lanes), optimised)


def _on_llvms_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    """One thread, since LLVM's context isn't shared safely; and not the caller's, which must hear Ctrl-C."""
    return pool(1, "hotloop-compiler").submit(partial(function, *arguments)).result()


class _Interpreted:
    """A program's instructions, and the interpreter that has them all."""

    def __init__(self, code: Code, lanes: int) -> None:
        self.instructions = instructions_of(code)
        is_long = len(code.ops) > ALWAYS_COMPILED  # a short one isn't interpreted for long
        self.function = _on_llvms_thread(_interpreter, self.instructions.names, lanes, is_long)


_interpreted = lru_cache(maxsize=32)(_Interpreted)


@dataclass
class _Use:
    """How much a program has run, in any kernel."""

    steps: int = 0


@lru_cache(maxsize=128)
def _use_of(code: Code, tile: tuple[int, int]) -> _Use:
    return _Use()


class Kernel:
    """A program, compiled when first run. Machine code is reused while the structure stays the same.

    LLVM's best code is made once the program has run long enough to repay that. Until then it runs as a
    draft, which takes under half the time to make and up to twice as long to run; or if it is long or runs
    `seldom`, it is interpreted. All three give the same bits.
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
    def _use(self) -> _Use:
        return _use_of(self.program.code, self._tile)

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernel, (self.program, self._tile, self._seldom)  # another machine has its own processor

    def run(
        self,
        work: Array,
        first: int,
        steps: int,
        inputs: Array,
        outputs: Sequence[Array],
        rings: Rings | None = None,
    ) -> None:
        """Advance tiles of trials. The arrays are those that llvm_source.py describes."""
        constants, table = self.program.constants, self.program.table
        words = registers = None
        self._use.steps += len(work) * steps
        if (length := len(self.program.code.ops)) <= _EVER_COMPILED and self._use.steps > _STEPS_THAT_REPAY:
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
        """`run` for one trial and one step k, always on these arrays. The program must have no rings."""
        arrays = work, self.program.constants, self.program.table, inputs
        slots, constants, table, given = (each.ctypes.data_as(_POINTER) for each in arrays)
        # The call costs far more than a short step, so better code would gain nothing.
        function = self._draft if len(self.program.code.ops) <= ALWAYS_COMPILED else self._best_code
        outputs = (_POINTER * 1)(output.ctypes.data)
        one, size, none = _COUNT(1), _COUNT(len(self.program.table)), _POINTER()

        def step(k: int) -> None:
            function(slots, one, one, k, constants, table, size, given, outputs, one, none, none, none, none)

        return step
