"""Each of a program's operations as LLVM instructions."""

from typing import NamedTuple

from hotloop.blocks.core.noise import BITS, INCREMENT, ROUNDS

from .elementary import library_call
from .ir import Writer
from .operations import BUILT_IN, LIBRARY

_PREDICATES = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}


class Operand(NamedTuple):
    """A value that has been written."""

    name: str
    is_truth: bool = False  # as bits, not as doubles
    is_constant: bool = False

    def real(self, w: Writer) -> str:
        """As doubles."""
        return w.cast("uitofp", self.name, w.truth, w.real) if self.is_truth else self.name

    def truth(self, w: Writer) -> str:
        """As bits."""
        return self.name if self.is_truth else w.compare("une", self.name, w.literal(0))


def write_operation(w: Writer, name: str, operands: list[Operand]) -> str:
    """The result's name. That of a comparison is bits."""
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
    if name in ("lookup", "scramble"):
        return _lookup(w, *values) if name == "lookup" else _scramble(w, *values)
    return w.arithmetic(name, *values)


def _lookup(w: Writer, position: str) -> str:
    last = w.splat(w.cast("sitofp", w.emit("sub i64 %table_size, 1"), "i64", "double"))
    inside = w.intrinsic("minnum", w.intrinsic("maxnum", position, w.literal(0)), last)  # NaN too
    return w.gather("%table", w.cast("fptosi", inside, w.real, w.whole))


def _scramble(w: Writer, key: str, count: str) -> str:
    key, count = (w.cast("fptosi", each, w.real, w.whole) for each in (key, count))
    bits = w.bits("add", key, w.bits("mul", w.bits("add", count, w.integer(1)), w.integer(INCREMENT)))
    for shift, factor in ROUNDS:
        bits = w.bits("mul", w.bits("xor", bits, w.bits("lshr", bits, w.integer(shift))), w.integer(factor))
    return w.cast("sitofp", w.bits("lshr", bits, w.integer(64 - BITS)), w.whole, w.real)
