"""Taking signals apart, and putting them together."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .core.arguments import whole
from .core.base import Block
from .core.ports import MAX_INPUTS, Port
from .core.symbolic import Array


class Select(Block):
    """Picks some elements of a vector.

        y = u[indices]

    Args:
        indices: One position or several, counted from 0. A negative one counts from the end.
        labels: A name for each element of y, for plots.
    """

    keeps_kind = True
    drawn_as = "bar"
    _rearranges = True

    def __init__(self, indices: int | Sequence[int], *, labels: Sequence[str] = ()) -> None:
        listed = list(indices) if np.iterable(indices) else [indices]
        if not listed:
            raise ValueError("indices must hold at least one position, found none")
        self.indices = tuple(whole(index, "each of indices", -(2**31), 2**31) for index in listed)
        self.inputs, self.outputs = {"u": Port(shape="n")}, {"y": Port(shape=len(listed), labels=labels)}

    @cached_property
    def formula(self) -> list[str]:
        return [rf"$y[k] = $u[k]\,{self.inscription[0]}"]

    @property
    def inscription(self) -> list[str]:
        shown = self.indices if len(self.indices) <= 4 else (*self.indices[:2], r"\ldots", self.indices[-1])
        return [f"[{', '.join(map(str, shown))}]"]

    def output_equation(self, u: Array) -> Array:
        if outside := [index for index in self.indices if not -len(u) <= index < len(u)]:
            raise ValueError(
                f"its input has size {len(u)}, so indices must be from 0 to {len(u) - 1}, found {outside[0]}"
            )
        return u[list(self.indices)]


class Stack(Block):
    """Joins vectors into one.

        y = [u0; u1; …]

    Args:
        count: The number of inputs.
    """

    keeps_kind = True
    drawn_as = "bar"

    def __init__(self, count: int = 2) -> None:
        self.count = whole(count, "count", 1, MAX_INPUTS)
        self.inputs = {f"u{i}": Port(shape=f"n{i}") for i in range(self.count)}
        self.outputs = {"y": Port(shape="n")}

    @cached_property
    def formula(self) -> list[str]:
        parts = r";\,".join(f"$u{i}[k]" for i in range(self.count))
        return [f"$y[k] = [{parts}]"]

    def output_equation(self, **u: Array) -> Array:
        return np.concatenate([u[port] for port in self.inputs])
