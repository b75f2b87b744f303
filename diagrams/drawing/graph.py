"""The blocks, wires and frames that a picture shows, before they have positions.

Blocks refer to each other by their index in the list of nodes. The layout works on those indices and ignores
names, so renaming a block never moves it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from hotloop.blocks import Kind

from .text import Text

Form = Literal["box", "subsystem", "circle", "triangle", "bar"]
Direction = tuple[int, int]
RIGHT, LEFT, UP, DOWN = (1, 0), (-1, 0), (0, -1), (0, 1)


@dataclass
class Input:
    """An input port. It has a label if it is unwired, or if it could be mistaken for another input."""

    name: str
    kind: Kind  # as the block declares it
    label: Text | None = None
    sign: str = ""  # "+" or "-", if the block adds or subtracts its inputs
    source: int | None = None  # the block that feeds it, or None if it is unwired
    signal: str = ""  # the output that feeds it, as "block.port"
    tag: Text | None = None  # the symbol in the tag that is drawn in place of its wire


@dataclass
class Output:
    """An output port. Its targets are the (block, input index) pairs that its wire leads to."""

    name: str
    kind: Kind  # as wired
    label: Text | None = None
    symbol: Text | None = None  # the label without the size
    targets: list[tuple[int, int]] = field(default_factory=list)


@dataclass
class Node:
    """A block, or a closed subsystem."""

    name: str  # its path
    form: Form
    inputs: list[Input]
    outputs: list[Output]
    title: str = ""
    rate: str = ""
    maths: list[Text] = field(default_factory=list)  # its equations, or what is written on its symbol
    highlighted: bool = False
    passes_on: bool = False  # whether its output has the same kind as its input, as with a gain
    supervises: bool = False  # whether it is a supervisor, or a closed subsystem that outputs its estimates
    tag_side: Direction | None = None  # the side on which its tags stand, if it has any
    slanted: int | None = None  # the input that is drawn as an arrow through the box

    @property
    def circle(self) -> bool:
        """True for a summing junction."""
        return self.form == "circle"

    @property
    def output_kinds(self) -> set[Kind]:
        """The kinds of its outputs."""
        return {port.kind for port in self.outputs}

    @property
    def readers(self) -> list[int]:
        """The blocks that this one feeds."""
        return list(dict.fromkeys(block for output in self.outputs for block, _ in output.targets))

    @property
    def feeders(self) -> list[int]:
        """The blocks that feed this one."""
        return list(dict.fromkeys(port.source for port in self.inputs if port.source is not None))


class Frame(NamedTuple):
    """An open subsystem, which is drawn as a dashed rectangle around its blocks."""

    name: str
    title: str
    members: list[int]  # its blocks, including those of the subsystems inside it
    level: int  # how many frames are around it
    highlighted: bool


class DiagramGraph(NamedTuple):
    """Everything that a picture shows."""

    nodes: list[Node]
    frames: list[Frame]  # an outer frame comes before those inside it
    loops: list[list[int]]  # the blocks of each adaptive loop


def is_supervised(nodes: list[Node], node: Node) -> bool:
    """Return True if a block is a tuner that is wired to a supervisor, in either direction."""
    is_tuner = Kind.PARAMETERS in node.output_kinds and any(
        port.kind is Kind.PREDICTION_ERROR for port in node.inputs
    )
    return is_tuner and any(nodes[i].supervises for i in node.feeders + node.readers)


def merge_groups(nodes: list[Node], groups: Sequence[Sequence[int]]) -> list[Node]:
    """Return one node for each group of blocks, so that the layout can place a group as if it were a block.

    Wires within a group are dropped, and so are wires to blocks that are in no group. The indices in the
    result refer to the groups.
    """
    group_of = {block: index for index, group in enumerate(groups) for block in group}
    result = []
    places = {}  # the new (group, input index) of each old (block, input index)
    for index, group in enumerate(groups):
        inputs: list[Input] = []
        for block in group:
            for position, port in enumerate(nodes[block].inputs):
                source = None if port.source is None else group_of.get(port.source)
                if source != index:
                    places[block, position] = (index, len(inputs))
                    inputs.append(replace(port, source=source))
        whole = nodes[group[0]] if len(group) == 1 else Node("", "subsystem", [], [])
        result.append(replace(whole, inputs=inputs, outputs=[]))
    for node, group in zip(result, groups, strict=True):
        for output in (output for block in group for output in nodes[block].outputs):
            targets = [places[target] for target in output.targets if target in places]
            if targets or len(group) == 1:
                node.outputs.append(replace(output, targets=targets))
    return result
