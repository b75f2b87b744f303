"""What a picture shows of a diagram. Blocks are numbered, so nothing later can depend on a name."""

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
    """An input. It has a label where the wire's symbol doesn't tell it from the block's others."""

    name: str
    kind: Kind  # as the block declares it
    label: Text | None = None
    sign: str = ""
    source: int | None = None  # the block that feeds it
    signal: str = ""
    tag: Text | None = None  # the connector that stands for its wire


@dataclass
class Output:
    """An output, and the (block, input) pairs that its wire leads to."""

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
    maths: list[Text] = field(default_factory=list)  # its equations, or its inscription
    highlighted: bool = False
    passes_on: bool = False  # whether a signal keeps its kind in it
    supervises: bool = False  # whether it is a supervisor, or a closed subsystem that gives its estimates
    tag_side: Direction | None = None
    slanted: int | None = None  # the input that is drawn as an arrow through the box

    @property
    def circle(self) -> bool:
        """Whether it is a summing circle."""
        return self.form == "circle"

    @property
    def gives(self) -> set[Kind]:
        """The kinds of its outputs."""
        return {port.kind for port in self.outputs}

    @property
    def takers(self) -> list[int]:
        """The blocks that this one feeds."""
        return list(dict.fromkeys(block for output in self.outputs for block, _ in output.targets))

    @property
    def feeders(self) -> list[int]:
        """The blocks that feed this one."""
        return list(dict.fromkeys(port.source for port in self.inputs if port.source is not None))


class Frame(NamedTuple):
    """An open subsystem."""

    name: str
    title: str
    members: list[int]  # at any depth
    level: int  # how many frames are around it
    highlighted: bool


class Graph(NamedTuple):
    """The blocks; the frames, each before those in it; and the blocks of each adaptive loop."""

    nodes: list[Node]
    frames: list[Frame]
    loops: list[list[int]]


def is_supervised(nodes: list[Node], node: Node) -> bool:
    """Return True if a block is a tuner, and takes its error from a supervisor or proposes to one."""
    is_tuner = Kind.PARAMETERS in node.gives and any(
        port.kind is Kind.PREDICTION_ERROR for port in node.inputs
    )
    return is_tuner and any(nodes[i].supervises for i in node.feeders + node.takers)


def merged(nodes: list[Node], groups: Sequence[Sequence[int]]) -> list[Node]:
    """A node for each group of blocks, with only the wires between groups."""
    group_of = {block: index for index, group in enumerate(groups) for block in group}
    result, places = [], {}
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
