"""Writing LLVM's textual IR for vectors of doubles, and memory that suits them."""

import math
import struct

import numpy as np

from hotloop.blocks.core.symbolic import Array

_FLOATING = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}


def aligned(*shape: int) -> Array:
    """An empty array that starts on a cache line, as the kernel's streaming stores require."""
    size = math.prod(shape)
    raw = np.empty(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)


class Writer:
    """The lines of a function body. With one lane, values are plain scalars."""

    def __init__(self, lanes: int, declarations: dict[str, str]) -> None:
        self.lanes, self.declarations = lanes, declarations
        self.real, self.whole, self.truth = (self.vector_of(each) for each in ("double", "i64", "i1"))
        self.lines: list[str] = []

    def vector_of(self, element: str) -> str:
        """The type of one element for each lane."""
        return element if self.lanes == 1 else f"<{self.lanes} x {element}>"

    def emit(self, instruction: str) -> str:
        """Add an instruction, and return the name of its result."""
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def offset(self, pointer: str, index: int | str, element: str = "double") -> str:
        """A pointer, moved on by some elements."""
        return self.emit(f"getelementptr {element}, ptr {pointer}, i64 {index}")

    def literal(self, value: float) -> str:
        """A double in every lane."""
        return self._repeated("double", "0x" + struct.pack(">d", value).hex())

    def integer(self, value: int) -> str:
        """A 64-bit integer in every lane."""
        return self._repeated("i64", str((value + 2**63) % 2**64 - 2**63))

    def splat(self, scalar: str, element: str = "double") -> str:
        """A computed scalar in every lane."""
        if self.lanes == 1:
            return scalar
        kind = self.vector_of(element)
        first = self.emit(f"insertelement {kind} poison, {element} {scalar}, i32 0")
        return self.emit(f"shufflevector {kind} {first}, {kind} poison, <{self.lanes} x i32> zeroinitializer")

    def gather(self, pointer: str, indices: str, own_lane: bool = False) -> str:
        """The double at each lane's index. With `own_lane`, a lane's number is added to its index."""
        if self.lanes == 1:
            return self.emit(f"load double, ptr {self.offset(pointer, indices)}")
        result = "poison"
        for lane in range(self.lanes):
            place = self.offset(pointer, self.emit(f"extractelement {self.whole} {indices}, i32 {lane}"))
            value = self.emit(f"load double, ptr {self.offset(place, lane) if own_lane else place}")
            result = self.emit(f"insertelement {self.real} {result}, double {value}, i32 {lane}")
        return result

    def arithmetic(self, name: str, a: str, b: str) -> str:
        """add, sub, mul or div, with none of LLVM's fast-math flags."""
        return self.emit(f"{_FLOATING[name]} {self.real} {a}, {b}")

    def bits(self, name: str, a: str, b: str) -> str:
        """An instruction on 64-bit integers."""
        return self.emit(f"{name} {self.whole} {a}, {b}")

    def cast(self, name: str, value: str, source: str, target: str) -> str:
        """A conversion."""
        return self.emit(f"{name} {source} {value} to {target}")

    def compare(self, predicate: str, a: str, b: str) -> str:
        """A comparison of doubles."""
        return self.emit(f"fcmp {predicate} {self.real} {a}, {b}")

    def select(self, condition: str, a: str, b: str) -> str:
        """A choice between doubles in each lane."""
        return self.emit(f"select {self.truth} {condition}, {self.real} {a}, {self.real} {b}")

    def intrinsic(self, name: str, *operands: str) -> str:
        """One of LLVM's functions on doubles."""
        symbol = f"llvm.{name}." + ("f64" if self.lanes == 1 else f"v{self.lanes}f64")
        self.declarations[symbol] = f"declare {self.real} @{symbol}({', '.join([self.real] * len(operands))})"
        return self.call(symbol, *operands)

    def call(self, symbol: str, *operands: str) -> str:
        """A call of a function on doubles."""
        return self.emit(
            f"call {self.real} @{symbol}({', '.join(f'{self.real} {each}' for each in operands)})"
        )

    def _repeated(self, element: str, text: str) -> str:
        return text if self.lanes == 1 else f"splat ({element} {text})"
