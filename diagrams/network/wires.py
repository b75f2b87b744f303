"""The ends of a wire, and which ports may be joined."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from hotloop.blocks import Block, Kind, Port
from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.terminal import Terminal

Side = Literal["input", "output"]


@prints_anywhere
class WiringError(ValueError):
    """A diagram whose blocks don't fit together."""

    __str__ = ValueError.__str__


class End(NamedTuple):
    """One port of one block. As text it is "block.port", which for an output is its signal's name."""

    block: str
    port: str

    @classmethod
    def parse(cls, text: str) -> "End":
        """Split "block.port" into an `End`. Text without a dot gives the block "".

        A block's name may contain dots, but a port's may not.
        """
        block, _, port = text.rpartition(".")
        return cls(block, port)

    def __str__(self) -> str:
        return f"{self.block}.{self.port}"


Blocks = Mapping[str, Block]
Wires = Mapping[End, End]  # from each wired input to the output that feeds it


def owner_of(signal: str) -> str:
    """Return the block's name in "block.port". It is quicker than `End.parse(signal).block`."""
    return signal.rpartition(".")[0]


def ports(block: Block, side: Side) -> Mapping[str, Port]:
    """Return a block's inputs or its outputs."""
    return block.inputs if side == "input" else block.outputs


def ports_of_kind(block: object, side: Side, kind: Kind) -> list[str]:
    """Return the names of a block's ports that declare a kind. A plain bdsim block has none."""
    if not isinstance(block, Block):
        return []
    return [name for name, port in ports(block, side).items() if port.kind is kind]


def checked_name(name: object, what: str = "a block's name") -> str:
    """Return `name`, or raise unless it is printable text on one line."""
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise ValueError(f"{what} must be text on one line, found {name!r}")
    return name


def find_block(blocks: Blocks, name: str) -> Block:
    """Return the named block, or raise with a suggestion."""
    if name not in blocks:
        raise UnknownName(f"there is no block {name!r}; {suggestion(name, blocks)}")
    return blocks[name]


def find_end(blocks: Blocks, text: str, side: Side) -> End:
    """Parse "block.port" into an `End`. Raise with a suggestion unless that port exists on `side`."""
    if not isinstance(text, str):
        raise TypeError(f"expected a port's name such as 'plant.x', found {text!r}")
    name, port = End.parse(text)
    if not name or (text in blocks and name not in blocks):
        known = [f"{name}.{port}" for name, block in blocks.items() for port in ports(block, side)]
        raise UnknownName(f"expected 'block.port', found {text!r}; {suggestion(text, known)}")
    block = find_block(blocks, name)
    if port not in ports(block, side):
        other = port in block.inputs or port in block.outputs
        found = f"{text} is not an {side}" if other else f"there is no {side} {text!r}"
        raise UnknownName(f"{found}; {suggestion(text, [f'{name}.{p}' for p in ports(block, side)])}")
    return End(name, port)


def choose_ports(
    blocks: Blocks, wires: Wires, source: Terminal, target: Terminal, passed: Callable[[End], Kind]
) -> tuple[End, End]:
    """Return the output and the input that `source >> target` means, or raise unless one pair is best.

    Pairs of the same kind are preferred to pairs that merely fit. Of the latter, an internal signal or a
    plant's output y is the last choice. Then free inputs are preferred to wired ones, and the kind that an
    untyped output passes on breaks a tie. `passed` returns the kind that an output has as wired.
    """
    starts, ends = offered(blocks, source, "output"), offered(blocks, target, "input")
    starts = {start: kind if kind is Kind.ANY else passed(start) for start, kind in starts.items()}
    pairs = [(start, end) for start in starts for end in ends]
    if len(pairs) == 1:
        return pairs[0]
    typed = [(a, b) for a, b in pairs if starts[a] is ends[b] is not Kind.ANY]
    untyped = [(a, b) for a, b in pairs if starts[a].fits(ends[b])]
    fitting = (
        typed or [(a, b) for a, b in untyped if starts[a] not in (Kind.INTERNAL, Kind.OUTPUT)] or untyped
    )
    # If every fitting input is wired, one is kept so that the caller reports it as already fed.
    free = [(a, b) for a, b in fitting if b not in wires] or fitting[:1]
    free = [(a, b) for a, b in free if passed(a) is ends[b] is not Kind.ANY] or free
    if len(free) == 1:
        return free[0]
    written = f"{source.block.name} >> {target.block.name}"
    if free:
        choices = " or ".join(f"{a} >> {b}" for a, b in free)
        raise WiringError(f"{written} is ambiguous: write {choices}")
    given, taken = (
        ", ".join(f"{e} ({k.value})" for e, k in side.items()) or "nothing" for side in (starts, ends)
    )
    raise WiringError(f"{written} joins no ports: the first gives {given}, and the second takes {taken}")


def offered(blocks: Blocks, terminal: Terminal, side: Side) -> dict[End, Kind]:
    """Return the ports that an operand such as `plant` or `plant.x` may mean, with their declared kinds.

    `side` says whether inputs or outputs are wanted. An operand without a port may mean any of them.
    """
    name, port = terminal.block.name, terminal.port
    available = ports(blocks[name], side)
    if port is None:
        return {End(name, each): available[each].kind for each in available}
    if isinstance(port, int):
        if not 0 <= port < len(available):
            raise WiringError(f"{name} has {len(available)} {side}(s), found the index {port}")
        port = list(available)[port]
    end = find_end(blocks, f"{name}.{port}", side)
    return {end: available[end.port].kind}
