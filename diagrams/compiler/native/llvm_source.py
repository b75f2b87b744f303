"""Write a program as an LLVM function that runs tiles of trials, with one trial in each vector lane.

The function loops over the tiles, and for each tile over the steps. A step has no branch that depends on
data. A small program keeps its state in registers from step to step. A large one loads and stores it.

The arguments are:

- `work`, shaped (tiles, states + parameters, trials in a tile). Its states are updated in place.
- `tiles`, `steps` and `first`: the numbers of tiles and of steps, and the value of k at the first step.
- `constants`, `table` and `table_size`: the program's numbers.
- `inputs`, shaped (steps, inputs). All trials read the same inputs.
- `outputs`, which points to one array for each group of outputs, shaped (steps, size, `width`).
- `rings` and `starts`, which are described in rings.py.
- `words` and `registers`, which only the interpreter reads.
"""

from typing import NamedTuple

from hotloop.blocks.core.noise import BITS, INCREMENT, ROUNDS

from ..graph.operations import BUILT_IN, LEAVES, LIBRARY, TRUTH
from ..graph.program import Code
from .elementary import library_call
from .ir import BodyWriter
from .rings import write_delayed, write_ring_of_tile

_PREDICATES = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}


class KnownValue(NamedTuple):
    """A value in the IR, with what is known about it."""

    name: str
    is_truth: bool = False  # as bits, not as doubles
    is_constant: bool = False

    def real(self, w: BodyWriter) -> str:
        """Return the name of the value as doubles, emitting a conversion if it is a Boolean."""
        return w.cast("uitofp", self.name, w.truth, w.real) if self.is_truth else self.name

    def truth(self, w: BodyWriter) -> str:
        """Return the name of the value as bits, emitting a comparison with zero unless it is a Boolean."""
        return self.name if self.is_truth else w.compare("une", self.name, w.literal(0))


def write_operation(w: BodyWriter, name: str, operands: list[KnownValue]) -> str:
    """Emit one operation, and return the name of its result. A Boolean result is a vector of bits."""
    if name == "select":
        return w.select(operands[0].truth(w), operands[1].real(w), operands[2].real(w))
    if name in ("and", "or"):
        return w.emit(f"{name} {w.truth} {operands[0].truth(w)}, {operands[1].truth(w)}")
    values = [each.real(w) for each in operands]
    if name == "not":
        return w.compare("oeq", values[0], w.literal(0))
    if name in _PREDICATES:
        return w.compare(_PREDICATES[name], *values)
    if name in ("max", "min"):
        a, b = values
        chosen = w.select(w.compare("olt" if name == "max" else "ogt", a, b), b, a)
        return chosen if operands[1].is_constant else w.select(w.compare("uno", b, b), b, chosen)
    if name == "neg":
        return w.emit(f"fneg {w.real} {values[0]}")
    if name in BUILT_IN or name == "muladd":
        return w.intrinsic("fmuladd" if name == "muladd" else name, *values)
    if name in LIBRARY:
        return library_call(w, name, *values)
    if name == "lookup":
        return _lookup(w, *values)
    if name == "scramble":
        return _scramble(w, *values)
    return w.arithmetic(name, *values)


def _lookup(w: BodyWriter, position: str) -> str:
    """Emit a read of the table. The position is clamped, so that no value can read outside it."""
    last = w.splat(w.cast("sitofp", w.emit("sub i64 %table_size, 1"), "i64", "double"))
    inside = w.intrinsic("minnum", w.intrinsic("maxnum", position, w.literal(0)), last)  # NaN becomes 0
    return w.gather("%table", w.cast("fptosi", inside, w.real, w.whole))


def _scramble(w: BodyWriter, key: str, count: str) -> str:
    """Emit the hash that `scramble` in blocks/core/noise.py computes, from which noise is drawn."""
    key, count = (w.cast("fptosi", each, w.real, w.whole) for each in (key, count))
    bits = w.bits("add", key, w.bits("mul", w.bits("add", count, w.integer(1)), w.integer(INCREMENT)))
    for shift, factor in ROUNDS:
        bits = w.bits("mul", w.bits("xor", bits, w.bits("lshr", bits, w.integer(shift))), w.integer(factor))
    return w.cast("sitofp", w.bits("lshr", bits, w.integer(64 - BITS)), w.whole, w.real)


_SIGNATURE = (
    "ptr %work, i64 %tiles, i64 %steps, i64 %first, ptr %constants, ptr %table, i64 %table_size, "
    "ptr %inputs, ptr %outputs, i64 %width, ptr %rings, ptr %starts, ptr %words, ptr %registers"
)
_LONGEST_BLOCK = 400  # lines
_STATES_IN_REGISTERS = 48  # beyond this they would be spilled anyway, and compile slowly


def llvm_source(code: Code, lanes: int, copies: int) -> str:
    """Return the IR of a module with the function `kernel`.

    A tile consists of `copies` vectors, each with `lanes` trials.
    """
    w = BodyWriter(lanes, {})
    in_registers = len(code.next_values) <= _STATES_IN_REGISTERS and len(code.ops) < 2 * _LONGEST_BLOCK
    bodies = [_Body(w, code, copy, copies, in_registers) for copy in range(copies)]
    register_slots = range(len(code.next_values) if in_registers else 0)
    carried = [(body, slot) for body in bodies for slot in register_slots]
    slots = copies * (len(code.next_values) + code.parameters)

    w.lines += ["entry:"]
    arrays = [w.emit(f"load ptr, ptr {w.offset('%outputs', i, 'ptr')}") for i in range(len(code.outputs))]
    w.lines += ["br label %tile", "tile:", "%t = phi i64 [0, %entry], [%t1, %store]"]
    w.lines += [
        f"%own = getelementptr [{slots} x {w.real}], ptr %work, i64 %t",
        f"%column = mul i64 %t, {lanes * copies}",
    ]
    if code.delays:
        write_ring_of_tile(w, code.delays * lanes * copies)
    loaded = [body.load(slot) for body, slot in carried]
    w.lines += ["br label %step", "step:", "%k = phi i64 [0, %tile], [%k1, %latch]"]
    phis = len(w.lines)  # these lines are filled in below, once the next states have names
    w.lines += [""] * len(carried)
    w.lines += [f"%given = getelementptr [{code.inputs} x double], ptr %inputs, i64 %k"]
    for body in bodies:
        body.step(arrays)
        # This barrier stops LLVM from moving constants into the registers that the state needs.
        w.lines += ['call void asm sideeffect "", "~{memory}"()']
    w.lines[phis : phis + len(carried)] = [
        f"{body.carried(slot)} = phi {w.real} [{first}, %tile], [{body.next_values[slot]}, %latch]"
        for (body, slot), first in zip(carried, loaded, strict=True)
    ]
    w.lines += [
        "br label %latch",
        "latch:",
        "%k1 = add i64 %k, 1",
        "%more = icmp slt i64 %k1, %steps",
        "br i1 %more, label %step, label %store",
        "store:",
    ]
    for body, slot in carried:
        body.store(slot)
    return module_of(w)


def module_of(w: BodyWriter) -> str:
    """Return the complete module of IR, after adding the end of the loop over tiles.

    The writer's lines must end in the basic block `store`, after the state of tile %t has been written back.
    """
    w.lines += [
        "%t1 = add i64 %t, 1",
        "%again = icmp slt i64 %t1, %tiles",
        "br i1 %again, label %tile, label %done",
    ]
    w.lines += ["done:", "fence seq_cst", "ret void"]  # the fence completes the streaming stores
    # Unless the stack is aligned, a spilled vector straddles two cache lines.
    attributes = f'attributes #0 = {{ nounwind alignstack=64 "min-legal-vector-width"="{64 * w.lanes}" }}'
    function = [f"define void @kernel({_SIGNATURE}) #0 {{", *w.lines, "}"]
    return "\n".join([*function, *w.declarations.values(), attributes, "!0 = !{i32 1}"])


class _Body:
    """Writes one step for one vector of a tile. The processor overlaps the vectors to hide their latency."""

    def __init__(self, writer: BodyWriter, code: Code, copy: int, copies: int, in_registers: bool) -> None:
        self._w, self._code = writer, code
        self._copy, self._copies, self._in_registers = copy, copies, in_registers
        self._values: dict[int, str] = {}
        self._leaves: list[int] = []
        self._delays = 0  # the delayed states so far
        self._block_start = len(writer.lines)
        self.next_values: list[str] = []

    def carried(self, slot: int) -> str:
        """Return the name of the register that carries a state from one step to the next."""
        return f"%s{self._copy}.{slot}"

    def load(self, slot: int) -> str:
        """Load a state or a parameter from the work array, and return its name."""
        return self._w.emit(f"load {self._w.real}, ptr {self._place(slot)}, align 8")

    def store(self, slot: int) -> None:
        """Store a state's next value in the work array."""
        self._w.lines.append(
            f"store {self._w.real} {self.next_values[slot]}, ptr {self._place(slot)}, align 8"
        )

    def step(self, arrays: list[str]) -> None:
        """Emit one step's operations, write its outputs to `arrays`, and set `next_values`."""
        for index, (name, *operands) in enumerate(self._code.ops):
            if name not in LEAVES:
                self._values[index] = self._operation(name, operands)
                self._end_long_block()
        for array, group in zip(arrays, self._code.outputs, strict=True):
            self._record(array, group)
        self.next_values = [self._real(node) for node in self._code.next_values]
        if not self._in_registers:
            for slot in range(len(self.next_values)):
                self.store(slot)
                self._end_long_block()

    def _end_long_block(self) -> None:
        """Start a new basic block after `_LONGEST_BLOCK` lines, unless states are carried in registers.

        LLVM's compile time is quadratic in a block's length. The blocks are joined by a condition that is
        always true, so that LLVM doesn't merge them again.
        """
        w = self._w
        if not self._in_registers and len(w.lines) - self._block_start > _LONGEST_BLOCK:
            self._block_start = len(w.lines)
            always = w.emit("icmp slt i64 %k, %steps")
            w.lines += [f"br i1 {always}, label %b{self._block_start}, label %done", f"b{self._block_start}:"]
            for leaf in self._leaves:  # loading again is cheaper than carrying across
                del self._values[leaf]
            self._leaves.clear()

    def _place(self, slot: int) -> str:
        """Emit and return a pointer to this vector's part of a slot in the work array."""
        return self._w.offset("%own", slot * self._copies + self._copy, self._w.real)

    def _record(self, array: str, group: tuple[int, ...]) -> None:
        """Store a group of outputs in this step's row of their array."""
        w = self._w
        # Streaming stores: a recording is written once, with a long stride, and would only flush the cache.
        how = f"align {8 * w.lanes}" + ", !nontemporal !0" * (w.lanes > 1)
        row = w.emit(f"mul i64 {w.emit(f'mul i64 %k, {len(group)}')}, %width")
        place = w.offset(w.offset(w.offset(array, "%column"), self._copy * w.lanes), row)
        for node in group:
            w.lines.append(f"store {w.real} {self._real(node)}, ptr {place}, {how}")
            place = w.offset(place, "%width")

    def _value(self, node: int) -> str:
        """Return the name of a node's value. For a leaf not yet in `_values`, emit its load and cache it."""
        if node not in self._values:
            w, (kind, slot) = self._w, self._code.ops[node]
            if kind == "state":
                value = self.carried(slot) if self._in_registers else self.load(slot)
            elif kind == "parameter":
                value = self.load(len(self._code.next_values) + slot)
            elif kind == "step":
                value = w.splat(w.cast("sitofp", w.emit("add i64 %first, %k"), "i64", "double"))
            else:
                place = w.offset("%constants" if kind == "constant" else "%given", slot)
                value = w.splat(w.emit(f"load double, ptr {place}"))
            self._values[node] = value
            self._leaves.append(node)
        return self._values[node]

    def _operand(self, node: int) -> KnownValue:
        kind = self._code.ops[node][0]
        return KnownValue(self._value(node), kind in TRUTH, kind == "constant")

    def _real(self, node: int) -> str:
        return self._operand(node).real(self._w)

    def _operation(self, name: str, operands: list[int]) -> str:
        if name != "delayed":
            return write_operation(self._w, name, list(map(self._operand, operands)))
        column = (self._delays * self._copies + self._copy) * self._w.lanes
        self._delays += 1
        return write_delayed(self._w, column, *map(self._real, operands))
