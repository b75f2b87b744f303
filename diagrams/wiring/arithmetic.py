"""The block that arithmetic on ports stands for, as in `r - y` or `K @ x`."""

from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from bdsim.block import Block as BdsimBlock
from bdsim.blocks import Pow

from hotloop.blocks import Block, Function, Gain, Kind, Sum
from hotloop.blocks.core.arguments import numbers, scalar
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.core.terminal import Terminal

from ..network import Blocks, End, Shapes, WiringError, offered

_SIGNS = {"add": "+", "sub": "-", "mul": "*", "matmul": "@", "truediv": "/", "pow": "**"}
_OF_TWO_SIGNALS = {
    "*": ("product", np.multiply),
    "@": ("product", np.matmul),
    "/": ("quotient", np.divide),
    "**": ("power", np.power),
}


class Operation(NamedTuple):
    """A block to add, an unused name for it, and the outputs that feed its inputs, in order."""

    name: str
    block: BdsimBlock
    sources: list[End]


def operation(blocks: Blocks, shapes: Shapes, operator: str, left: Any, right: Any) -> Operation:
    """Return the `Operation` that computes `left operator right`. A side is a block, a port or numbers."""
    sign = _SIGNS[operator]
    first, second = _operand(blocks, left, sign), _operand(blocks, right, sign)
    sources = [each for each in (first, second) if isinstance(each, End)]
    block: BdsimBlock
    if len(sources) == 2:
        stem, block = _of_two_signals(sign)
    else:
        on_left = not isinstance(first, End)
        constant = np.asarray(first if on_left else second)
        stem, block = _with_constant(sign, constant, on_left, sources[0], shapes)
    names = (stem if number == 1 else f"{stem}{number}" for number in count(1))
    return Operation(next(name for name in names if name not in blocks), block, sources)


def _operand(blocks: Blocks, value: Any, sign: str) -> End | Array:
    """Return the output that a block or a port means, or a constant as an array.

    `sign` is the operator, such as "+", for error messages.
    """
    if not isinstance(value, Terminal | BdsimBlock):
        return numbers(value, f"what stands beside a signal's {sign}")
    terminal = value if isinstance(value, Terminal) else Terminal(value)
    terminal.owner()
    name = terminal.block.name
    if blocks.get(name) is not terminal.block:
        raise WiringError(f"{name} is in another diagram than the other side of its {sign}")
    outputs = offered(blocks, terminal, "output")
    meant = [end for end, kind in outputs.items() if kind is not Kind.INTERNAL] or list(outputs)
    if not meant:
        raise WiringError(f"{name} has no output to take {sign} of")
    if len(meant) > 1:
        raise WiringError(f"{name} is ambiguous beside {sign}: write {' or '.join(map(str, meant))}")
    return meant[0]


def _of_two_signals(sign: str) -> tuple[str, Block]:
    """Return the stem of a name, and the block, for an operator between two signals."""
    if sign in ("+", "-"):
        return "sum", Sum(f"+{sign}")
    stem, function = _OF_TWO_SIGNALS[sign]
    return stem, Function(function)


def _with_constant(
    sign: str, constant: Array, on_left: bool, signal: End, shapes: Shapes
) -> tuple[str, BdsimBlock]:
    """Return the stem of a name, and the block, for an operator between a signal and a constant.

    `on_left` is True if the constant is the left operand.
    """
    if sign == "+":
        return "offset", Gain(1, offset=constant.tolist())
    if sign == "-":
        return "offset", Gain(-1 if on_left else 1, offset=(constant if on_left else -constant).tolist())
    if sign == "**":
        return "power", Pow(scalar(constant, "an exponent"))
    if sign == "@":
        if constant.ndim not in (1, 2):
            raise ValueError(
                f"@ takes a matrix or a row, found {shape_text(constant.shape)}; write * instead"
            )
        return "gain", Gain(np.atleast_2d(constant if on_left else constant.T).tolist())
    if sign == "/" and on_left:
        return "quotient", Function(partial(np.divide, constant.tolist()), 1)
    if sign == "/" and not constant.all():
        raise ZeroDivisionError(f"{signal} can't be divided by zero")
    return "gain", _elementwise_gain(constant if sign == "*" else 1 / constant, signal, shapes)


def _elementwise_gain(K: Array, signal: End, shapes: Shapes) -> Gain:
    """Return a `Gain` that multiplies a signal by K element by element, as NumPy's `*` does."""
    shape = shapes.of(signal, "output")
    if K.size == 1:
        return Gain(K.item())
    if K.ndim == 1 and shape == (1,):
        return Gain(K[:, None].tolist())
    if K.ndim > 1 and shape != K.shape:
        raise ValueError(
            f"* and / go element by element, but {signal} isn't known to be {shape_text(K.shape)}. "
            f"For a matrix product, write K @ {signal}"
        )
    return Gain(K.tolist(), elementwise=True)
