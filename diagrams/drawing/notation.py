"""One symbol for each thing in a picture, and one thing for each symbol."""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np

from hotloop.blocks import Block, Port
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.formulas import name_tex, names_its_symbols, subscripted, symbols_of, written

from ..wiring.nesting import Opened
from ..wiring.supervised import is_supervisor
from ..wiring.wires import End


class Notation:
    """The symbols of the wires, and the formulas in those symbols.

    The things of loop 2 get the subscript 2. Where two things would still share a symbol, the later gets the
    initial of its block. Parameters are one thing if they have one name and one value.

    Args:
        flat: The diagram.
        signals: Its outputs as wired.
        drawn: The signals that have a wire in the picture.
        printed: The blocks whose formulas are printed.
        loop_numbers: By block, where there are several loops.
        chosen: The user's symbols, by signal.
    """

    def __init__(
        self,
        flat: Opened,
        signals: Mapping[str, Port],
        drawn: Collection[End],
        printed: Collection[str],
        loop_numbers: Mapping[str, int],
        chosen: Mapping[End, str],
    ) -> None:
        self._flat, self._signals, self._loop_numbers = flat, signals, loop_numbers
        self._symbols: dict[Hashable, str] = dict(chosen.items())
        self._taken = {_bare(symbol) for symbol in chosen.values()}
        self._mentions = {path: _mentions(block) for path, block in flat.blocks.items()}
        mentioned = {self._thing(path, name) for path in printed for name in self._mentions[path]}
        for end in sorted(drawn, key=self._precedence):
            if symbol := self._own_symbol(end) or (self._lent_symbol(end) if end in mentioned else ""):
                self._assign(end, symbol, end.block)
        # A supervisor goes first, so that its readers adopt its names for the parts of its estimates.
        supervisors = {path: block for path, block in flat.blocks.items() if is_supervisor(block)}
        for path, block in {**supervisors, **flat.blocks}.items():
            for name, symbol in self._mentions[path].items():
                if path in printed or name in declarations_of(block).inscription:
                    self._assign(self._thing(path, name), symbol, path)

    def of_wire(self, end: End) -> str:
        """A signal's symbol, if it has one."""
        return self._symbols.get(end, "")

    def formula(self, path: str) -> list[str]:
        """A printed block's equations."""
        block = self._flat.blocks[path]
        symbols = {name: self._symbols[self._thing(path, name)] for name in self._mentions[path]}
        return [
            written(line, symbols) if names_its_symbols(line) else self._plain_line(path, line)
            for line in block._declared_formula or block.formula
        ]

    def inscription(self, path: str) -> list[str]:
        """What stands on a block's symbol. A parameter's name there is that parameter."""
        lines = declarations_of(self._flat.blocks[path]).inscription
        mentions = self._mentions[path]
        return [
            self._symbols[self._thing(path, line)] if line in mentions else line
            for line in ([lines] if isinstance(lines, str) else lines)
        ]

    def _plain_line(self, path: str, line: str) -> str:
        """As typed, but a source's `r_k =` follows its wire, since it may serve as a disturbance."""
        block = self._flat.blocks[path]
        for name, port in block.outputs.items():
            if not block.inputs and port.symbol and (symbol := self.of_wire(End(path, name))):
                line = line.replace(f"{port.symbol}_k =", f"{subscripted(symbol, 'k')} =")
        return line

    def _thing(self, path: str, name: str) -> Hashable:
        """What a name in a block's formula means."""
        block = self._flat.blocks[path]
        whole, _, part = name.partition(".")
        if part:
            return self._thing(path, whole), part
        if name in block.outputs or name in block.inputs:
            end = End(path, name)
            return end if name in block.outputs else self._flat.wires.get(end, end)
        if name in block._own:
            return self._loop_numbers.get(path), name, _fingerprint(vars(block)[name])
        return "local", path, name

    def _own_symbol(self, end: End) -> str:
        """Where a signal starts, its wires may say better than its block what it is."""
        block = self._flat.blocks[end.block]
        if self._passes_through(end):
            return block.outputs[end.port].symbol
        signal = self._signals[str(end)]
        return block.outputs[end.port].symbol if block.inputs and not signal.symbol else signal.symbol

    def _lent_symbol(self, end: End) -> str:
        """For a wire that needs a symbol only because a formula mentions it."""
        if "-" in self._flat.blocks[end.block].signs:
            return "e"
        takers = (target for target, source in self._flat.wires.items() if source == end)
        expected = (self._flat.blocks[taker.block].inputs[taker.port].symbol for taker in takers)
        return self._signals[str(end)].symbol or next(filter(None, expected), name_tex(end.port))

    def _inputs(self, path: str) -> Iterator[Port]:
        for port in self._flat.blocks[path].inputs:
            if source := self._flat.wires.get(End(path, port)):
                yield self._signals[str(source)]

    def _passes_through(self, end: End) -> bool:
        return any(port.kind is self._signals[str(end)].kind for port in self._inputs(end.block))

    def _precedence(self, end: End) -> tuple[bool, bool]:
        """Who keeps a contested symbol: where a signal starts, and then the block that declares it."""
        return self._passes_through(end), not self._flat.blocks[end.block].outputs[end.port].symbol

    def _assign(self, thing: Hashable, symbol: str, path: str) -> None:
        if thing not in self._symbols:
            free = (each for each in self._variants(symbol, path) if _bare(each) not in self._taken)
            self._symbols[thing] = next(free)
            self._taken.add(_bare(self._symbols[thing]))

    def _variants(self, symbol: str, path: str) -> Iterator[str]:
        marks = ["", *re.findall("[a-jl-z]", self._flat.places[path].name.lower())[:1]]  # k is the step
        for mark in marks:
            variant = subscripted(symbol, mark) if mark else symbol
            yield (
                subscripted(variant, str(self._loop_numbers[path])) if path in self._loop_numbers else variant
            )
        yield from (subscripted(variant, str(number)) for number in count(2))


def _mentions(block: Block) -> dict[str, str]:
    return symbols_of(block._declared_formula, {**block.inputs, **block.outputs})


def _bare(symbol: str) -> str:
    return re.sub(r"[{}\s]", "", symbol)


def _fingerprint(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.shape, (value + 0).tobytes()
    return repr(value)
