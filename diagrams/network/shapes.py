"""Working out the shapes of signals by unification, as a compiler infers types.

Each port's declared shape is turned into a term:

- A shape such as (3, "n") becomes a list of sizes. A named size is an `Unknown` that all the ports of that
  one block share.
- A port that declares no shape becomes a single `Unknown`, which stands for its whole shape.
- The ports of one block that declare `SAME_SHAPE` share one such `Unknown`.

A wire says that the terms at its two ends are equal. To unify two terms, an unknown is bound to whatever
stands opposite it, two lists are unified size by size, and two different numbers are a misfit. So if an
output of shape (3,) feeds an input of shape ("n",), every "n" of that block becomes 3. Sizes travel both ways
along a wire, and the order of the wires doesn't affect which sizes are found.

A unification that fails binds nothing. Shapes that the wires leave open are filled in by `observe`, when
checking.py evaluates step 0.
"""

from collections import ChainMap
from collections.abc import MutableMapping
from typing import Any, NamedTuple

from hotloop.blocks import Port
from hotloop.blocks.core.ports import SAME_SHAPE, shape_text

from .wires import Blocks, End, Side, WiringError, ports


class Unknown(NamedTuple):
    """A variable to solve for: a named size of one block, or a whole shape."""

    block: str
    name: str


class Shapes:
    """The shapes of the blocks' ports, as far as their declarations and the wires so far determine them."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._bound: dict[Unknown, Any] = {}

    def of(self, end: End, side: Side) -> tuple[int, ...] | None:
        """Return a port's shape, or None unless all of its sizes are known."""
        shape = self._resolved(end, side)
        return shape if shape and all(isinstance(size, int) for size in shape) else None

    def text(self, end: End, side: Side) -> str:
        """Return a port's shape as text for a message, with names for the sizes that are unknown."""
        shape = self._resolved(end, side)
        return shape_text(shape and [size if isinstance(size, int) else size.name for size in shape])

    def join(self, source: End, target: End) -> None:
        """Unify the two ends of a wire. If their kinds or sizes don't fit, raise and change nothing."""
        given, taken = self._port(source, "output"), self._port(target, "input")
        if not given.kind.fits(taken.kind):
            raise WiringError(
                f"{target} takes a signal of kind '{taken.kind.value}', but {source} is of kind "
                f"'{given.kind.value}'"
            )
        if not self._unify(self._term(source, "output"), self._term(target, "input")):
            raise WiringError(
                f"{target} takes size {self.text(target, 'input')}, but {source} has size "
                f"{self.text(source, 'output')}"
            )

    def share(self, first: End, second: End) -> bool:
        """Unify the shapes of two inputs that get the same signal, and return True if they fit."""
        return self._unify(self._term(first, "input"), self._term(second, "input"))

    def observe(self, output: End, shape: tuple[int, ...]) -> bool:
        """Unify an output with the shape that its equation gave, and return True if they fit."""
        return self._unify(self._term(output, "output"), list(shape))

    def _port(self, end: End, side: Side) -> Port:
        return ports(self._blocks[end.block], side)[end.port]

    def _term(self, end: End, side: Side) -> Any:
        """Return a port's declared shape as a term: an `Unknown`, or a list of sizes and `Unknown`s."""
        shape = self._port(end, side).shape
        if shape is None:
            return Unknown(end.block, f"{side} {end.port}")
        if shape == (SAME_SHAPE,):
            return Unknown(end.block, SAME_SHAPE)
        return [Unknown(end.block, size) if isinstance(size, str) else size for size in shape]

    def _resolved(self, end: End, side: Side) -> Any:
        """Return a port's sizes with the bindings applied, or None if its whole shape is unknown."""
        shape = _follow(self._term(end, side), self._bound)
        return None if isinstance(shape, Unknown) else tuple(_follow(size, self._bound) for size in shape)

    def _unify(self, first: Any, second: Any) -> bool:
        """Unify two terms and return True. If they don't fit, return False and leave `_bound` unchanged."""
        trial: ChainMap[Unknown, Any] = ChainMap({}, self._bound)
        fits = _unify(first, second, trial)
        if fits:
            self._bound.update(trial.maps[0])
        return fits


def _follow(term: Any, bound: MutableMapping[Unknown, Any]) -> Any:
    """Return the end of a chain of bindings: a size, a list, or an `Unknown` that is still free."""
    while isinstance(term, Unknown) and term in bound:
        term = bound[term]
    return term


def _unify(first: Any, second: Any, bound: MutableMapping[Unknown, Any]) -> bool:
    """Add bindings that make two terms equal, and return True. A failure may leave some behind."""
    first, second = _follow(first, bound), _follow(second, bound)
    if first == second:
        return True
    for unknown, value in ((second, first), (first, second)):
        if isinstance(unknown, Unknown):
            bound[unknown] = value
            return True
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        return all(_unify(a, b, bound) for a, b in zip(first, second, strict=True))
    return False
