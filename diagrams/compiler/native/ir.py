"""Write LLVM's textual IR for vectors of doubles, and allocate arrays that are aligned for them."""

import math
import struct

import numpy as np

from hotloop.blocks.core.symbolic import Array

_FLOATING = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}


def aligned(*shape: int) -> Array:
    """Return an empty array that starts on a cache line, as the kernel's streaming stores require."""
    size = math.prod(shape)
    raw = np.empty(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)


class BodyWriter:
    """Collects the lines of one function's body.

    Values are passed around as their text in the IR, such as "%v12". A method that emits an instruction
    returns the name of its result. `real`, `whole` and `truth` are the types of a vector of doubles, of
    64-bit integers and of bits. With one lane they are scalar types.
    """

    def __init__(self, lanes: int, declarations: dict[str, str]) -> None:
        self.lanes, self.declarations = lanes, declarations
        self.real, self.whole, self.truth = (self.vector_of(each) for each in ("double", "i64", "i1"))
        self.lines: list[str] = []

    def vector_of(self, element: str) -> str:
        """Return the type that has one `element` for each lane."""
        return element if self.lanes == 1 else f"<{self.lanes} x {element}>"

    def emit(self, instruction: str) -> str:
        """Add an instruction, and return the name of its result."""
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def offset(self, pointer: str, index: int | str, element: str = "double") -> str:
        """Emit and return a pointer that is `index` values of the type `element` past `pointer`."""
        return self.emit(f"getelementptr {element}, ptr {pointer}, i64 {index}")

    def literal(self, value: float) -> str:
        """Return a constant that has the same double in every lane."""
        return self._repeated("double", "0x" + struct.pack(">d", value).hex())

    def integer(self, value: int) -> str:
        """Return a constant that has the same 64-bit integer in every lane."""
        return self._repeated("i64", str((value + 2**63) % 2**64 - 2**63))

    def splat(self, scalar: str, element: str = "double") -> str:
        """Emit and return a vector that has `scalar` in every lane. With one lane, return `scalar`."""
        if self.lanes == 1:
            return scalar
        kind = self.vector_of(element)
        first = self.emit(f"insertelement {kind} poison, {element} {scalar}, i32 0")
        return self.emit(f"shufflevector {kind} {first}, {kind} poison, <{self.lanes} x i32> zeroinitializer")

    def gather(self, pointer: str, indices: str, own_lane: bool = False) -> str:
        """Load the double at each lane's index. With `own_lane`, the lane's number is added to it."""
        if self.lanes == 1:
            return self.emit(f"load double, ptr {self.offset(pointer, indices)}")
        result = "poison"
        for lane in range(self.lanes):
            place = self.offset(pointer, self.emit(f"extractelement {self.whole} {indices}, i32 {lane}"))
            value = self.emit(f"load double, ptr {self.offset(place, lane) if own_lane else place}")
            result = self.emit(f"insertelement {self.real} {result}, double {value}, i32 {lane}")
        return result

    def arithmetic(self, name: str, a: str, b: str) -> str:
        """Emit add, sub, mul or div on doubles, with none of LLVM's fast-math flags."""
        return self.emit(f"{_FLOATING[name]} {self.real} {a}, {b}")

    def bits(self, name: str, a: str, b: str) -> str:
        """Emit a binary instruction on 64-bit integers."""
        return self.emit(f"{name} {self.whole} {a}, {b}")

    def cast(self, name: str, value: str, source: str, target: str) -> str:
        """Emit the cast instruction `name`, such as "bitcast", on `value`, from type `source` to `target`."""
        return self.emit(f"{name} {source} {value} to {target}")

    def compare(self, predicate: str, a: str, b: str) -> str:
        """Emit a comparison of doubles, with one of LLVM's `fcmp` predicates."""
        return self.emit(f"fcmp {predicate} {self.real} {a}, {b}")

    def select(self, condition: str, a: str, b: str) -> str:
        """Emit a choice in each lane: `a` where the condition holds, and `b` elsewhere."""
        return self.emit(f"select {self.truth} {condition}, {self.real} {a}, {self.real} {b}")

    def intrinsic(self, name: str, *operands: str) -> str:
        """Declare and call one of LLVM's intrinsic functions on doubles."""
        symbol = f"llvm.{name}." + ("f64" if self.lanes == 1 else f"v{self.lanes}f64")
        self.declarations[symbol] = f"declare {self.real} @{symbol}({', '.join([self.real] * len(operands))})"
        return self.call(symbol, *operands)

    def call(self, symbol: str, *operands: str) -> str:
        """Emit a call of a function that takes and returns doubles."""
        return self.emit(
            f"call {self.real} @{symbol}({', '.join(f'{self.real} {each}' for each in operands)})"
        )

    def _repeated(self, element: str, text: str) -> str:
        return text if self.lanes == 1 else f"splat ({element} {text})"
