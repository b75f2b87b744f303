"""Following a signal's kind through the blocks that only pass it on.

A delay or a sum has untyped ports, yet a delayed control is still a control. Such a block declares
`keeps_kind`. To find the kind of its output, `Kinds` walks back through these blocks to the outputs where the
signal originates. If those all have one kind, the output has it too. This lets a wrong wire be refused even
when it goes through a delay.
"""

from typing import NamedTuple

from hotloop.blocks import Kind
from hotloop.blocks.core.declarations import declarations_of

from .wires import Blocks, End, Wires, WiringError


class Passed(NamedTuple):
    """The kind that an output has as wired."""

    kind: Kind
    may_become: frozenset[Kind] = frozenset()  # the other kinds that the blocks on its way allow

    def fits(self, taken: Kind) -> bool:
        """Return True if the output may be wired to an input of the kind `taken`."""
        return self.kind.fits(taken) or taken in self.may_become


class Kinds:
    """Follows outputs back through the blocks that declare `keeps_kind`."""

    def __init__(self, blocks: Blocks, wires: Wires) -> None:
        self._blocks, self._wires = blocks, wires
        self._found: dict[End, Passed] = {}

    def of(self, output: End) -> Passed:
        """Return the kind that all of an output's origins share, or else its declared kind, and cache it.

        The declared kind is also returned if the shared kind doesn't fit it.
        """
        if output not in self._found:
            declared = self._declared(output)
            self._found[output] = Passed(declared)  # ends the recursion if a loop leads back here
            if declarations_of(self._blocks[output.block]).keeps_kind:
                origins, may_become = self._origins(output.block)
                kinds = set()
                for origin in origins:
                    found = Passed(Kind.ANY) if origin is None else self.of(origin)
                    kinds.add(found.kind)
                    may_become |= found.may_become
                kind = kinds.pop() if len(kinds) == 1 else Kind.ANY
                if kind is not Kind.ANY and kind.fits(declared):
                    self._found[output] = Passed(kind, may_become if declared is Kind.ANY else frozenset())
        return self._found[output]

    def require_fitting(self, wires: Wires) -> None:
        """Raise if an untyped output passes on a kind that doesn't fit the input that it feeds."""
        for target, source in wires.items():
            taken = self._blocks[target.block].inputs[target.port].kind
            if taken is Kind.ANY or self._declared(source) is not Kind.ANY:
                continue
            given = self.of(source)
            if not given.fits(taken):
                origins = " and ".join(sorted(map(str, self._origins(source.block)[0])))
                raise WiringError(
                    f"{target} takes a signal of kind '{taken.value}', but {source} is of kind "
                    f"'{given.kind.value}', since it passes on {origins}. If that is meant, put "
                    f"Gain(1, kind=Kind.{taken.name}) between them"
                )

    def _declared(self, output: End) -> Kind:
        return self._blocks[output.block].outputs[output.port].kind

    def _origins(self, name: str) -> tuple[set[End | None], frozenset[Kind]]:
        """Return the outputs where the signals that a block passes on originate. None is an unwired input.

        Also return the kinds that the blocks on the way declare in `may_become`.
        """
        origins: set[End | None] = set()
        may_become: set[Kind] = set()
        waiting, passed = [name], {name}
        while waiting:
            name = waiting.pop()
            block = self._blocks[name]
            may_become.update(declarations_of(block).may_become)
            for port in block.inputs:
                source = self._wires.get(End(name, port))
                if source is None or not self._passes(source):
                    origins.add(source)
                elif source.block not in passed:
                    passed.add(source.block)
                    waiting.append(source.block)
        return origins, frozenset(may_become)

    def _passes(self, output: End) -> bool:
        """Return True if an output is untyped and only passes on its block's inputs."""
        return declarations_of(self._blocks[output.block]).keeps_kind and self._declared(output) is Kind.ANY


def require_fitting_wire(blocks: Blocks, wires: Wires, source: End, target: End) -> None:
    """Raise if a new wire's kind doesn't fit, there or wherever its signal is passed on to."""
    after = {**wires, target: source}
    affected = after if declarations_of(blocks[target.block]).keeps_kind else {target: source}
    Kinds(blocks, after).require_fitting(affected)
