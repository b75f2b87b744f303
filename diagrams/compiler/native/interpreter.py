"""Run a long program without compiling it, on a small register machine.

LLVM takes as long to compile an operation as this interpreter takes to run it some 30,000 times. So a long
program is first encoded as an array of instructions. The interpreter is itself a compiled kernel, which loops
over them with a switch. Each register holds one value for every trial of a tile.

It takes the same arguments as the kernel of llvm_source.py and emits the same arithmetic, so it gives the
same bits.
"""

from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..graph.operations import ARITHMETIC, LEAVES, TRUTH, UFUNCS
from ..graph.program import Code
from .ir import BodyWriter, aligned
from .llvm_source import KnownValue, module_of, write_operation
from .rings import write_delayed, write_ring_of_tile

_ARITY = {"end": 0, "copy": 1, "record": 1, "step": 0, "input": 0, "delayed": 3, "lookup": 1, "scramble": 2}
_ARITY |= {"muladd": 3, "select": 3} | {name: ufunc.nin for name, ufunc in UFUNCS.items()}
# These variants take their last operand from the previous result, so a long sum doesn't wait for memory.
_CHAINED = {"muladd": "muladd_on", "add": "add_on"}
_ARITY |= {"muladd_on": 2, "add_on": 1}
_OPCODES = {name: number for number, name in enumerate(_ARITY)}
# Every interpreter supports these, so that most programs can share one.
_ALWAYS = frozenset(
    {"end", "copy", "record", "step", "input", "muladd", "select", "fabs", *ARITHMETIC, *TRUTH}
)
_FIELDS = 6  # the opcode, the register of the result, and four operands. The first instruction is a header.
_HEADER = ("%states", "%slots", "%given", "%lines")


class Instructions(NamedTuple):
    """An encoded program. `names` has the kinds of instruction that its interpreter must support.

    The registers hold the states, the parameters, the constants and then the temporary values.
    """

    words: Any
    names: frozenset[str]
    register_count: int

    def registers(self, constants: Array, lanes: int) -> Array:
        """Return new registers with the constants filled in. Each thread needs its own."""
        registers, slots = aligned(self.register_count, lanes), self.words[1]
        registers[slots : slots + len(constants)] = constants[:, None]
        return registers


def instructions_of(code: Code) -> Instructions:
    """Return the encoded program. A register is reused after its value is last read."""
    ops, states = code.ops, len(code.next_values)
    slots = states + code.parameters
    first_of = {"state": 0, "parameter": states, "constant": slots}
    fixed = count = slots + sum(op[0] == "constant" for op in ops)
    last_use = {node: index for index, op in enumerate(ops) if op[0] not in LEAVES for node in op[1:]}
    last_use |= dict.fromkeys([*code.next_values, *(node for group in code.outputs for node in group)], -1)
    register: list[int] = []
    free: list[int] = []
    words = [states, slots, code.inputs, code.delays, 0, 0]
    delays = 0
    latest = -1  # the register of the previous instruction's result

    def add(name: str, result: int, a: int = 0, b: int = 0, c: int = 0, d: int = 0) -> None:
        words.extend((_OPCODES[name], result, a, b, c, d))

    for index, (name, *operands) in enumerate(ops):
        if name in first_of:
            register.append(first_of[name] + operands[0])
            continue
        if name not in LEAVES:
            free += [register[n] for n in set(operands) if last_use[n] == index and register[n] >= fixed]
            operands = [register[node] for node in operands]
        if free:
            register.append(free.pop())
        else:
            register.append(count)
            count += 1
        if name == "delayed":
            operands.append(delays)
            delays += 1
        elif name in _CHAINED and latest in (operands if name == "add" else operands[-1:]):
            name = _CHAINED[name]
            if operands[-1] != latest:
                operands.reverse()
        latest = register[index]
        add(name, latest, *operands)
    for output, group in enumerate(code.outputs):
        for row, node in enumerate(group):
            add("record", 0, register[node], output, len(group), row)
    # If one state is the next value of another, it is saved before the update can overwrite it.
    for node in set(code.next_values):
        if register[node] < states:
            add("copy", count, register[node])
            register[node], count = count, count + 1
    for slot, node in enumerate(code.next_values):
        add("copy", slot, register[node])
    add("end", 0)
    names = _ALWAYS.union(_CHAINED.values(), (op[0] for op in ops)).difference(first_of)
    return Instructions(np.array(words, np.int32), names, count)


def interpreter_source(names: frozenset[str], lanes: int) -> str:
    """Return the IR of an interpreter that has a case for each kind of instruction in `names`."""
    w = BodyWriter(lanes, {"memcpy": "declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)"})

    def copy(source: str, target: str, rows: str) -> None:
        size = w.emit(f"mul i64 {rows}, {8 * lanes}")
        w.lines.append(f"call void @llvm.memcpy.p0.p0.i64(ptr {target}, ptr {source}, i64 {size}, i1 false)")

    w.lines += ["entry:"]
    for index, name in enumerate(_HEADER):
        w.lines.append(f"{name} = add i64 {_field(w, '%words', index)}, 0")
    w.lines += ["br label %tile", "tile:", "%t = phi i64 [0, %entry], [%t1, %store]"]
    own = w.offset("%work", w.emit("mul i64 %t, %slots"), w.real)
    copy(own, "%registers", "%slots")
    if "delayed" in names:
        write_ring_of_tile(w, w.emit(f"mul i64 %lines, {lanes}"))
    cases = sorted(names - {"end"})
    w.lines += ["br label %step", "step:", "%k = phi i64 [0, %tile], [%k1, %end]", "br label %next", "next:"]
    w.lines += [f"%last = phi ptr [%words, %step], {', '.join(f'[%now, %case.{name}]' for name in cases)}"]
    w.lines += [
        f"%latest = phi {w.real} [zeroinitializer, %step], "
        + ", ".join(f"[%result.{name}, %case.{name}]" for name in cases)
    ]
    w.lines += [f"%now = getelementptr i32, ptr %last, i64 {_FIELDS}"]
    targets = " ".join(f"i64 {_OPCODES[name]}, label %case.{name}" for name in cases)
    w.lines.append(f"switch i64 {_field(w, '%now', 0)}, label %end [{targets}]")
    for name in cases:
        w.lines.append(f"case.{name}:")
        result = _write_case(w, name)
        w.lines += [f"%result.{name} = bitcast {w.real} {result} to {w.real}", "br label %next"]
    w.lines += ["end:", "%k1 = add i64 %k, 1", "%more = icmp slt i64 %k1, %steps"]
    w.lines += ["br i1 %more, label %step, label %store", "store:"]
    copy("%registers", own, "%states")
    return module_of(w)


def _field(w: BodyWriter, instruction: str, index: int) -> str:
    """Load one field of an instruction, as a 64-bit integer."""
    return w.cast("zext", w.emit(f"load i32, ptr {w.offset(instruction, index, 'i32')}"), "i32", "i64")


def _write_case(w: BodyWriter, name: str) -> str:
    """Emit the code of one kind of instruction, and return the value that the next one gets as %latest."""

    def register(index: int) -> str:
        return w.offset("%registers", _field(w, "%now", index), w.real)

    values = [w.emit(f"load {w.real}, ptr {register(2 + i)}") for i in range(_ARITY[name])]
    if name == "record":
        output, size, row = (_field(w, "%now", index) for index in (3, 4, 5))
        array = w.emit(f"load ptr, ptr {w.offset('%outputs', output, 'ptr')}")
        row = w.emit(f"add i64 {w.emit(f'mul i64 %k, {size}')}, {row}")
        place = w.offset(w.offset(array, "%t", w.real), w.emit(f"mul i64 {row}, %width"))
        w.lines.append(f"store {w.real} {values[0]}, ptr {place}, align 8")
        return "%latest"
    if name == "copy":
        result = values[0]
    elif name == "step":
        result = w.splat(w.cast("sitofp", w.emit("add i64 %first, %k"), "i64", "double"))
    elif name == "input":
        place = w.offset(w.offset("%inputs", w.emit("mul i64 %k, %given")), _field(w, "%now", 2))
        result = w.splat(w.emit(f"load double, ptr {place}"))
    elif name in _CHAINED.values():
        result = write_operation(w, name.removesuffix("_on"), list(map(KnownValue, [*values, "%latest"])))
    elif name == "delayed":
        result = write_delayed(w, w.emit(f"mul i64 {_field(w, '%now', 5)}, {w.lanes}"), *values)
    else:
        result = KnownValue(write_operation(w, name, list(map(KnownValue, values))), name in TRUTH).real(w)
    w.lines.append(f"store {w.real} {result}, ptr {register(1)}")
    return result
