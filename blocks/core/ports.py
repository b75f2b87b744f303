"""Ports. Each has a kind, a shape, and the symbol that pictures print."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from .printing import printable, prints_anywhere
from .symbolic import Array

Size = int | str
# As a port's shape, this means any shape, as long as all such ports of the block have the same one.
SAME_SHAPE = "..."
MAX_INPUTS = 1000  # the limit for blocks such as Sum, which take any number of inputs


class Kind(Enum):
    """What a signal means. A wire joins two ports of one kind, or any port to an `ANY` port."""

    COMMAND = "command"
    CONTROL = "control"
    STATE = "state"
    REFERENCE_STATE = "reference state"
    TRACKING_ERROR = "tracking error"
    PREDICTION_ERROR = "prediction error"
    REGRESSOR = "regressor"
    PARAMETERS = "parameters"
    SHORTFALL = "shortfall"
    INTERNAL = "internal"
    ANY = "untyped"
    OUTPUT = "output"

    def fits(self, other: "Kind") -> bool:
        """Return True if a wire may join the two kinds. A state and an output fit each other."""
        return self is other or Kind.ANY in (self, other) or {self, other} == {Kind.STATE, Kind.OUTPUT}


_SYMBOLS = {
    Kind.COMMAND: "r",
    Kind.CONTROL: "u",
    Kind.STATE: "x",
    Kind.OUTPUT: "y",
    Kind.REFERENCE_STATE: "x_m",
    Kind.TRACKING_ERROR: "e",
    Kind.PREDICTION_ERROR: r"\varepsilon",
    Kind.REGRESSOR: r"\phi",
    Kind.PARAMETERS: r"\Theta",
    Kind.SHORTFALL: r"\Delta u",
}


@prints_anywhere
@dataclass(frozen=True, init=False)
class Port:
    """An input or output of a block.

    Args:
        kind: What the signal means.
        shape: A size or a tuple of sizes. A size is a number, or a name such as "n" that takes its
            value from the wires and is shared by the block's ports. "..." stands for a whole shape that
            is shared in the same way. None leaves the shape open.
        symbol: TeX for pictures and plots; the kind's usual symbol by default.
        labels: A name for each element, row by row, for plot legends.
        trim: The value of each element at the operating point, from which studies measure the signal's size.
        units: The unit of each element, or one for all, for plots, tables and C.
    """

    kind: Kind
    shape: tuple[Size, ...] | None
    symbol: str
    labels: tuple[str, ...]
    trim: tuple[float, ...] = field(default=(), repr=False)
    units: tuple[str, ...] = field(default=(), repr=False)

    def __init__(
        self,
        kind: Kind = Kind.ANY,
        shape: Size | Sequence[Size] | None = None,
        symbol: str = "",
        labels: Sequence[str] = (),
        *,
        trim: Sequence[float] = (),
        units: str | Sequence[str] = (),
    ) -> None:
        if not isinstance(kind, Kind):
            raise TypeError(f"a port's kind must be a Kind, such as Kind.STATE, found {kind!r}")
        sizes: tuple[Size, ...] | None = None
        if isinstance(shape, int | str):
            sizes = (shape,)
        elif shape is not None:
            sizes = tuple(shape)
        if sizes == () or not all(isinstance(size, str) or size > 0 for size in sizes or ()):
            raise ValueError(f"a port's shape must hold positive sizes or names, found {shape!r}")
        if labels and _element_count(sizes) != len(labels):
            raise ValueError(f"labels must name each element of a signal of shape {sizes}, found {labels!r}")
        units = (units,) if isinstance(units, str) else tuple(units)
        count = _element_count(sizes)
        if count is not None and (len(trim) not in (0, count) or len(units) not in (0, 1, count)):
            what, found = ("trim", trim) if len(trim) not in (0, count) else ("units", units)
            raise ValueError(f"{what} must have {count} element(s), as the signal does, found {list(found)}")
        vars(self).update(kind=kind, shape=sizes, symbol=symbol or _SYMBOLS.get(kind, ""))
        vars(self).update(labels=tuple(labels))
        if len(trim):
            vars(self).update(trim=tuple(map(float, trim)))
        if any(units):
            vars(self).update(units=units)

    def __deepcopy__(self, memo: dict[int, object]) -> "Port":
        return self  # it can't change, and every check and run copies every block


def _element_count(sizes: tuple[Size, ...] | None) -> int | None:
    """Return the number of elements of a shape, or None if the shape is open or has a named size."""
    fixed = [size for size in sizes or () if not isinstance(size, str)]
    return math.prod(fixed) if tuple(fixed) == sizes else None


def trim_of(port: Port) -> Array:
    """Return a wired port's value at the operating point, which is zero if it has none."""
    shape: Any = port.shape
    return np.reshape(port.trim, shape) if port.trim else np.zeros(shape)


def unit_of(port: Port, element: int | None = None) -> str:
    """Return the unit of one element, counted row by row, or that which all share. Return "" if unknown."""
    if len(set(port.units)) == 1:
        return port.units[0]
    return port.units[element] if element is not None and element < len(port.units) else ""


def element_port(port: Port, index: tuple[int, ...]) -> Port:
    """Return an untyped port for one element of a wired port, with that element's trim and unit."""
    shape: Any = port.shape
    place = int(np.ravel_multi_index(index, shape, mode="wrap"))
    return Port(shape=1, trim=port.trim[place : place + 1], units=unit_of(port, place))


def trim_text(port: Port) -> str:
    """Return a port's trim with its units, such as "40 %" or "[50 °C, 0]"."""
    values = [f"{value:.6g} {unit_of(port, index)}".rstrip() for index, value in enumerate(port.trim)]
    return values[0] if len(values) == 1 else f"[{', '.join(values)}]"


def with_unit(label: str, unit: str) -> str:
    """Return a label with its unit in parentheses, if it has one."""
    return f"{label} ({unit})" if unit else label


def shape_text(shape: Sequence[Size] | None) -> str:
    """Return a shape as engineers write it: "3" or "2×5". An unknown shape is "?"."""
    if shape is None:
        return "?"
    return printable("×".join(map(str, shape))) or "a scalar"
