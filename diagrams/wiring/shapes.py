"""Working out the sizes that blocks leave to their wires, by unification."""

from collections import ChainMap
from collections.abc import MutableMapping
from typing import Any, NamedTuple

from hotloop.blocks import Port
from hotloop.blocks.core.ports import SAME_SHAPE, shape_text

from .wires import Blocks, End, Side, WiringError, ports


class Unknown(NamedTuple):
    """A named size of one block, or the whole shape of one port."""

    block: str
    name: str


class Shapes:
    """What the ports and the wires so far say about each shape."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._bound: dict[Unknown, Any] = {}

    def of(self, end: End, side: Side) -> tuple[int, ...] | None:
        """A port's shape, if it is known in full."""
        shape = self._resolved(end, side)
        return shape if shape and all(isinstance(size, int) for size in shape) else None

    def text(self, end: End, side: Side) -> str:
        """As much of a port's shape as is known."""
        shape = self._resolved(end, side)
        return shape_text(shape and [size if isinstance(size, int) else size.name for size in shape])

    def join(self, source: End, target: End) -> None:
        """Take a wire into account. One that doesn't fit raises and changes nothing."""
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
        """Take into account that two inputs get one signal, and say whether they can."""
        return self._unify(self._term(first, "input"), self._term(second, "input"))

    def observe(self, output: End, shape: tuple[int, ...]) -> bool:
        """Take an output's actual shape into account, and say whether it fits."""
        return self._unify(self._term(output, "output"), list(shape))

    def _port(self, end: End, side: Side) -> Port:
        return ports(self._blocks[end.block], side)[end.port]

    def _term(self, end: End, side: Side) -> Any:
        shape = self._port(end, side).shape
        if shape is None:
            return Unknown(end.block, f"{side} {end.port}")
        if shape == (SAME_SHAPE,):
            return Unknown(end.block, SAME_SHAPE)
        return [Unknown(end.block, size) if isinstance(size, str) else size for size in shape]

    def _resolved(self, end: End, side: Side) -> Any:
        shape = _follow(self._term(end, side), self._bound)
        return None if isinstance(shape, Unknown) else tuple(_follow(size, self._bound) for size in shape)

    def _unify(self, first: Any, second: Any) -> bool:
        trial: ChainMap[Unknown, Any] = ChainMap({}, self._bound)
        if fits := _unify(first, second, trial):
            self._bound.update(trial.maps[0])
        return fits


def _follow(term: Any, bound: MutableMapping[Unknown, Any]) -> Any:
    while isinstance(term, Unknown) and term in bound:
        term = bound[term]
    return term


def _unify(first: Any, second: Any, bound: MutableMapping[Unknown, Any]) -> bool:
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
