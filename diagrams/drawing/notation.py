"""Choose the mathematical symbols of a picture, so that each quantity has one symbol of its own.

A *quantity* is a signal, a part of a signal, a parameter, or a local variable of a formula. Blocks declare
the symbols that they would like, and several may ask for the same one. Symbols are handed out in order: the
user's choices first, then the wires, and then the other quantities in formulas. A quantity whose symbol is
already taken gets a subscript.
"""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np

from hotloop.blocks import Block, Port
from hotloop.blocks.core.construction import own_attributes
from hotloop.blocks.core.declarations import declarations_of, declared_formula
from hotloop.blocks.core.formulas import name_tex, names_its_symbols, plain_tex, subscripted, symbols_of

from ..network import End, is_supervisor
from ..wiring import FlatDiagram


class Notation:
    """The symbols of the wires, and the formulas in those symbols.

    If there are several loops, each symbol gets its loop's number as a subscript. If two quantities would
    still share a symbol, the later one also gets the initial of its block. Two parameters of one loop count
    as the same quantity if they have the same name and the same value.

    Args:
        flat: The diagram, with its subsystems opened as deep as they are drawn.
        signals: The port of each output, with the kind and symbol that it has once wired.
        drawn: The signals that have a wire in the picture.
        printed: The blocks whose formulas are printed.
        loop_numbers: The number of each block's loop, by its path. It is empty unless there are several.
        chosen: The user's symbols, by signal.
    """

    def __init__(
        self,
        flat: FlatDiagram,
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
        mentioned = {self._quantity(path, name) for path in printed for name in self._mentions[path]}
        for end in sorted(drawn, key=self._precedence):
            symbol = self._own_symbol(end)
            if not symbol and end in mentioned:
                symbol = self._default_symbol(end)
            if symbol:
                self._assign(end, symbol, end.block)
        # A supervisor goes first, so that its readers adopt its names for the parts of its estimates.
        supervisors = {path: block for path, block in flat.blocks.items() if is_supervisor(block)}
        for path, block in {**supervisors, **flat.blocks}.items():
            for name, symbol in self._mentions[path].items():
                if path in printed or name in declarations_of(block).inscription:
                    self._assign(self._quantity(path, name), symbol, path)

    def of_wire(self, end: End) -> str:
        """Return a signal's symbol as TeX, or "" if it has none."""
        return self._symbols.get(end, "")

    def formula(self, path: str) -> list[str]:
        """Return a block's equations as lines of TeX. The block must be one of those in `printed`."""
        block = self._flat.blocks[path]
        symbols = {name: self._symbols[self._quantity(path, name)] for name in self._mentions[path]}
        return [
            plain_tex(line, symbols) if names_its_symbols(line) else self._plain_line(path, line)
            for line in declared_formula(block) or block.formula
        ]

    def inscription(self, path: str) -> list[str]:
        """Return the lines of TeX on a block's shape.

        A line that is a name from the block's formula, such as a parameter's, is replaced by its symbol.
        """
        lines = declarations_of(self._flat.blocks[path]).inscription
        mentions = self._mentions[path]
        return [
            self._symbols[self._quantity(path, line)] if line in mentions else line
            for line in ([lines] if isinstance(lines, str) else lines)
        ]

    def _plain_line(self, path: str, line: str) -> str:
        """Return a line of a formula that is plain TeX, with no `$name` in it.

        The line stays as typed, except that a source's `r_k =` takes the symbol of its wire. The same block
        may serve as a command or as a disturbance.
        """
        block = self._flat.blocks[path]
        for name, port in block.outputs.items():
            symbol = self.of_wire(End(path, name))
            if not block.inputs and port.symbol and symbol:
                line = line.replace(f"{port.symbol}_k =", f"{subscripted(symbol, 'k')} =")
        return line

    def _quantity(self, path: str, name: str) -> Hashable:
        """Return a key for the quantity that a name in a block's formula refers to.

        Names for the same quantity get equal keys. For example, an input has the key of the output that feeds
        it.
        """
        block = self._flat.blocks[path]
        whole, _, part = name.partition(".")
        if part:
            return self._quantity(path, whole), part
        if name in block.outputs or name in block.inputs:
            end = End(path, name)
            return end if name in block.outputs else self._flat.wires.get(end, end)
        if name in own_attributes(block):
            return self._loop_numbers.get(path), name, _fingerprint(vars(block)[name])
        return "local", path, name

    def _own_symbol(self, end: End) -> str:
        """Return an output's preferred symbol, before clashes are resolved, or "" if it has none.

        If `_passes_through(end)`, it is the symbol that the block declares. Otherwise the symbol in `signals`
        comes first, because the wiring may show that a step is a disturbance.
        """
        block = self._flat.blocks[end.block]
        if self._passes_through(end):
            return block.outputs[end.port].symbol
        signal = self._signals[str(end)]
        return block.outputs[end.port].symbol if block.inputs and not signal.symbol else signal.symbol

    def _default_symbol(self, end: End) -> str:
        """Return a symbol for a wire that has none of its own, but that a printed formula mentions."""
        if "-" in self._flat.blocks[end.block].signs:
            return "e"
        readers = (target for target, source in self._flat.wires.items() if source == end)
        expected = (self._flat.blocks[reader.block].inputs[reader.port].symbol for reader in readers)
        return self._signals[str(end)].symbol or next(filter(None, expected), name_tex(end.port))

    def _input_signals(self, path: str) -> Iterator[Port]:
        """Yield the signal that feeds each wired input of a block."""
        for port in self._flat.blocks[path].inputs:
            source = self._flat.wires.get(End(path, port))
            if source is not None:
                yield self._signals[str(source)]

    def _passes_through(self, end: End) -> bool:
        """Return True if an output has the same kind as one of the signals that feed its block."""
        return any(port.kind is self._signals[str(end)].kind for port in self._input_signals(end.block))

    def _precedence(self, end: End) -> tuple[bool, bool]:
        """Return a sort key that decides which output keeps a symbol that several ask for.

        Outputs where a signal starts come first. Among equals, one whose block declares a symbol comes first.
        """
        return self._passes_through(end), not self._flat.blocks[end.block].outputs[end.port].symbol

    def _assign(self, quantity: Hashable, symbol: str, path: str) -> None:
        """Give a quantity the first free variant of a symbol, unless it already has a symbol."""
        if quantity not in self._symbols:
            free = (each for each in self._variants(symbol, path) if _bare(each) not in self._taken)
            self._symbols[quantity] = next(free)
            self._taken.add(_bare(self._symbols[quantity]))

    def _variants(self, symbol: str, path: str) -> Iterator[str]:
        """Yield the symbol, then the symbol with its block's initial, and then that with 2, 3, and so on.

        The first two also get the loop's number as a subscript, if `path` is in `loop_numbers`.
        """
        initials = re.findall("[a-jl-z]", self._flat.places[path].name.lower())  # not k, which is the step
        variants = [symbol]
        if initials:
            variants.append(subscripted(symbol, initials[0]))
        for variant in variants:
            if path in self._loop_numbers:
                yield subscripted(variant, str(self._loop_numbers[path]))
            else:
                yield variant
        for number in count(2):
            yield subscripted(variants[-1], str(number))


def _mentions(block: Block) -> dict[str, str]:
    """Return each name in a block's formula, with the TeX that the block would like for it."""
    return symbols_of(declared_formula(block), {**block.inputs, **block.outputs})


def _bare(symbol: str) -> str:
    """Return a symbol without braces or spaces, so that two spellings of it compare equal."""
    return re.sub(r"[{}\s]", "", symbol)


def _fingerprint(value: Any) -> Hashable:
    """Return a hashable key that is equal for equal values of a parameter."""
    if isinstance(value, np.ndarray):
        return value.shape, (value + 0).tobytes()  # adding 0 turns -0.0 into 0.0
    return repr(value)
