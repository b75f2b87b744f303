"""What a signal means behind the blocks that only pass it on."""

from typing import NamedTuple

from hotloop.blocks import Kind
from hotloop.blocks.core.declarations import declarations_of

from .wires import Blocks, End, Wires, WiringError


class Passed(NamedTuple):
    """The kind that comes out of a port."""

    kind: Kind
    may_become: frozenset[Kind] = frozenset()  # the other kinds that the blocks on its way allow

    def fits(self, taken: Kind) -> bool:
        """Whether it may be wired to an input of a kind."""
        return self.kind.fits(taken) or taken in self.may_become


class Kinds:
    """Follows outputs back through the blocks that declare `keeps_kind`."""

    def __init__(self, blocks: Blocks, wires: Wires) -> None:
        self._blocks, self._wires = blocks, wires
        self._found: dict[End, Passed] = {}

    def of(self, output: End) -> Passed:
        """The one kind of all that reaches an output, or else the kind that it declares."""
        if output not in self._found:
            declared = self._declared(output)
            self._found[output] = Passed(declared)  # for a loop that leads back here
            if declarations_of(self._blocks[output.block]).keeps_kind:
                origins, may_become = self._origins(output.block)
                kinds = set()
                for origin in origins:
                    found = Passed(Kind.ANY) if origin is None else self.of(origin)
                    kinds.add(found.kind)
                    may_become |= found.may_become
                if len(kinds) == 1 and (kind := kinds.pop()) is not Kind.ANY and kind.fits(declared):
                    self._found[output] = Passed(kind, may_become if declared is Kind.ANY else frozenset())
        return self._found[output]

    def require_fitting(self, wires: Wires) -> None:
        """Refuse a wire that would be refused without the blocks that pass its signal on."""
        for target, source in wires.items():
            taken = self._blocks[target.block].inputs[target.port].kind
            if taken is Kind.ANY or self._declared(source) is not Kind.ANY:
                continue
            if not (given := self.of(source)).fits(taken):
                origins = " and ".join(sorted(map(str, self._origins(source.block)[0])))
                raise WiringError(
                    f"{target} takes a signal of kind '{taken.value}', but {source} is of kind "
                    f"'{given.kind.value}', since it passes on {origins}. If that is meant, put "
                    f"Gain(1, kind=Kind.{taken.name}) between them"
                )

    def _declared(self, output: End) -> Kind:
        return self._blocks[output.block].outputs[output.port].kind

    def _origins(self, name: str) -> tuple[set[End | None], frozenset[Kind]]:
        """The outputs that a block passes on, with None for an open input, and what they may become."""
        origins: set[End | None] = set()
        may_become: set[Kind] = set()
        waiting, passed = [name], {name}
        while waiting:
            block = self._blocks[name := waiting.pop()]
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
        return declarations_of(self._blocks[output.block]).keeps_kind and self._declared(output) is Kind.ANY


def require_fitting_wire(blocks: Blocks, wires: Wires, source: End, target: End) -> None:
    """Refuse a new wire if it, or one that its signal is passed on to, doesn't fit."""
    after = {**wires, target: source}
    Kinds(blocks, after).require_fitting(
        after if declarations_of(blocks[target.block]).keeps_kind else {target: source}
    )
