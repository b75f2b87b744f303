"""What a picture shows of a diagram. Blocks are numbered, so nothing later can depend on a name."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from hotloop.blocks import Block, Kind, Port
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.printing import verbatim

from ..wiring.diagram import Diagram, checked_diagram
from ..wiring.network import blaming
from ..wiring.wires import find_block
from .text import Text, checked_tex

MAX_BLOCKS = 250
MAX_WIRES = 600


@dataclass
class Input:
    """An input. It has a label where the wire's symbol doesn't tell it from the block's others."""

    name: str
    kind: Kind
    label: Text | None
    sign: str
    source: int | None = None  # the block that feeds it


@dataclass
class Output:
    """An output, and the (block, input) pairs that it feeds."""

    name: str
    kind: Kind
    label: Text | None
    targets: list[tuple[int, int]] = field(default_factory=list)


@dataclass
class Node:
    """A block."""

    name: str
    formula: list[str]
    circle: bool
    highlighted: bool
    inputs: list[Input]
    outputs: list[Output]

    @property
    def takers(self) -> list[int]:
        """The blocks that this one feeds."""
        return list(dict.fromkeys(block for output in self.outputs for block, _ in output.targets))

    @property
    def feeders(self) -> list[int]:
        """The blocks that feed this one."""
        return list(dict.fromkeys(port.source for port in self.inputs if port.source is not None))


def drawable(diagram: Diagram) -> bool:
    """Whether a diagram is within the limits."""
    return 0 < len(diagram) <= MAX_BLOCKS and len(diagram.wires) <= MAX_WIRES


@verbatim()
def graph_of(
    diagram: Diagram, equations: bool = False, sizes: bool = False, highlight: str | Iterable[str] = ()
) -> list[Node]:
    """The nodes of a diagram, finished or not."""
    blocks, wires = checked_diagram(diagram).blocks, diagram.wires
    if not drawable(diagram):
        raise ValueError(
            f"a drawing holds 1 to {MAX_BLOCKS} blocks and up to {MAX_WIRES} wires, found {len(blocks)} "
            f"and {len(wires)}"
        )
    highlighted = [highlight] if isinstance(highlight, str) else list(highlight)
    for name in highlighted:
        find_block(blocks, name)
    signals, feeds = diagram.signals, {target: source for source, target in wires}
    used = set(feeds.values())
    nodes = []
    for name, block in blocks.items():
        fed = {port: signals[feeds[end]] for port in block.inputs if (end := f"{name}.{port}") in feeds}
        given = {port: signals[f"{name}.{port}"] for port in block.outputs}
        shown = [port for port in given if f"{name}.{port}" in used]
        shown = shown or [port for port in given if given[port].kind is not Kind.INTERNAL]
        circle = bool(block.signs) and len(block.signs) == len(fed) <= 3 and len(shown) == 1
        with blaming(name, block):
            formula = [
                checked_tex(line, "formula")
                for line in formula_lines(block, given)
                if equations and not circle
            ]
            outputs = [
                Output(port, given[port].kind, _output_label(block, port, given[port], fed.values(), sizes))
                for port in shown
            ]
        nodes.append(Node(name, formula, circle, name in highlighted, _inputs(block, fed, circle), outputs))
    _link(nodes, feeds)
    return nodes


def formula_lines(block: Block, given: Mapping[str, Port]) -> list[str]:
    """A block's equations, with each output under the symbol that its wire has."""
    lines = list(block.formula)
    for name, port in block.outputs.items():
        if not block.inputs and port.symbol and given[name].symbol:
            lines = [line.replace(f"{port.symbol}_k =", f"{given[name].symbol}_k =") for line in lines]
    return lines


def _inputs(block: Block, fed: dict[str, Port], circle: bool) -> list[Input]:
    kinds = [port.kind for port in block.inputs.values()]
    inputs = []
    for index, (name, port) in enumerate(block.inputs.items()):
        sign = block.signs[index : index + 1]
        label = None
        if name not in fed:
            label = Text(name)
        elif not circle and kinds.count(port.kind) > 1:
            label = Text(sign, maths=True) if sign else Text(name)
        inputs.append(Input(name, fed.get(name, port).kind, label, sign))
    return inputs


def _output_label(block: Block, name: str, signal: Port, fed: Iterable[Port], sizes: bool) -> Text | None:
    symbol = block.outputs[name].symbol
    if not any(port.kind is signal.kind for port in fed):
        symbol = signal.symbol  # where a signal starts, its wires may say better than its block what it is
    size = shape_text(signal.shape) if sizes else ""
    if not symbol:
        text = " ".join(filter(None, [name * (len(block.outputs) > 1), size and f"[{size}]"]))
        return Text(text) if text else None
    checked_tex(symbol, f"the symbol of {name}")
    if subscripted := re.fullmatch(r"([^_]+)_(?:\{([^{}]+)\}|(\w))", symbol):
        symbol = f"{subscripted[1]}_{{{subscripted[2] or subscripted[3]},k}}"
    elif "_" not in symbol:
        symbol += "_k"
    return Text(symbol + (r"\ [" + size.replace("×", r"{\times}") + "]") * sizes, maths=True)


def _link(nodes: list[Node], feeds: dict[str, str]) -> None:
    outputs = {f"{node.name}.{port.name}": (i, port) for i, node in enumerate(nodes) for port in node.outputs}
    for index, node in enumerate(nodes):
        for position, port in enumerate(node.inputs):
            if (source := feeds.get(f"{node.name}.{port.name}")) is not None:
                port.source, output = outputs[source]
                output.targets.append((index, position))
