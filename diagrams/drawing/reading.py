"""Read a diagram, which may be unfinished, into the `DiagramGraph` that its picture shows."""

from collections.abc import Mapping

from hotloop.blocks import Block, Kind, Port
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.formulas import subscripted
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.printing import verbatim

from ..network import End, is_supervisor, naming_block
from ..wiring import Diagram, FlatDiagram, Nested, flat_view
from .graph import DiagramGraph, Form, Frame, Input, Node, Output
from .loops import find_loops
from .notation import Notation
from .options import Options
from .text import Text, checked_tex, plain

MAX_BLOCKS = 250
MAX_WIRES = 600


def drawable(diagram: Diagram, depth: int | None = None) -> bool:
    """Return True if a diagram, opened to `depth`, is nonempty and within `MAX_BLOCKS` and `MAX_WIRES`."""
    return _within_limits(flat_view(diagram, depth))


def _within_limits(flat: FlatDiagram) -> bool:
    return 0 < len(flat.blocks) <= MAX_BLOCKS and len(flat.wires) <= MAX_WIRES


class Reading:
    """The graph of a diagram, with each block's shape, title, equations and wire labels chosen."""

    @verbatim()
    def __init__(self, diagram: Diagram, options: Options) -> None:
        self._options, self._dt = options, diagram.dt
        self._flat = flat = options.flat
        if not _within_limits(flat):
            advice = "; close subsystems with depth=" if flat.frames else ""
            raise ValueError(
                f"a drawing holds 1 to {MAX_BLOCKS} blocks and up to {MAX_WIRES} wires, found "
                f"{len(flat.blocks)} and {len(flat.wires)}{advice}"
            )
        self.signals: Mapping[str, Port] = diagram.signals
        self._used = set(flat.wires.values())
        self._supervising = _supervisor_paths(diagram)
        nodes = [self._node(path, block) for path, block in flat.blocks.items()]
        _link_wires(nodes, flat)
        self.graph = DiagramGraph(nodes, [self._frame(path) for path in flat.frames], find_loops(nodes))
        boxes = [node.name for node in nodes if node.form == "box" and options.equations]
        notation = self.notation(boxes)
        for node in nodes:
            with naming_block(node.name, flat.blocks[node.name]):
                self._inscribe(node, notation)

    def notation(self, printed: list[str]) -> Notation:
        """Return the symbols for a picture or a page that prints the formulas of the blocks in `printed`.

        If the diagram has several loops, each loop's number becomes a subscript of its symbols.
        """
        nodes = self.graph.nodes
        loops = list(self.graph.loops)
        in_a_loop = {block for loop in loops for block in loop}
        # A closed subsystem that outputs a state or a measurement may hide a loop, so it gets a number too.
        for index, node in enumerate(nodes):
            if (
                node.form == "subsystem"
                and index not in in_a_loop
                and node.output_kinds & {Kind.STATE, Kind.OUTPUT}
            ):
                loops.append([index])
        numbers = {
            nodes[block].name: number for number, loop in enumerate(sorted(loops), 1) for block in loop
        }
        for node in nodes:  # a block between loops takes the number of the loop that it feeds
            fed = {numbers.get(nodes[reader].name, 0) for reader in node.readers}
            if node.name not in numbers and len(fed) == 1 and fed != {0}:
                numbers[node.name] = fed.pop()
        drawn = [End(node.name, port.name) for node in nodes for port in node.outputs]
        if len(loops) < 2:
            numbers = {}
        return Notation(self._flat, self.signals, drawn, printed, numbers, self._options.symbols)

    def rate(self, path: str) -> str:
        """Return the sample rate of a block or a subsystem as text, such as "50 Hz"."""
        return f"{1 / (self._dt * self._flat.places[path].every):.4g} Hz"

    def _title(self, path: str) -> str:
        return self._options.titles.get(path, self._flat.places[path].name)

    def _states_its_rate(self, path: str) -> bool:
        """Return True if the picture should state the rate of a block or a subsystem.

        In a multirate diagram, every subsystem states its rate. A block states its rate only if that differs
        from the rate of the subsystem or diagram around it.
        """
        places = self._flat.places
        place = places[path]
        if isinstance(place.block, Nested):
            return any(each.every > 1 for each in places.values())
        return place.every != (places[place.parents[-1]].every if place.parents else 1)

    def _frame(self, path: str) -> Frame:
        places = self._flat.places
        members = [index for index, block in enumerate(self._flat.blocks) if path in places[block].parents]
        title = self._title(path)
        if self._states_its_rate(path):
            title = f"{title}, {self.rate(path)}" if title else self.rate(path)
        return Frame(path, title, members, len(places[path].parents), path in self._options.highlighted)

    def _node(self, path: str, block: Block) -> Node:
        """Return a block's node, still without wires, equations or output labels.

        The node shows only the outputs that are wired. If none is, it shows all but the internal ones.
        """
        kinds = {port: self.signals[f"{path}.{port}"].kind for port in block.outputs}
        shown = [port for port in kinds if End(path, port) in self._used]
        shown = shown or [port for port in kinds if kinds[port] is not Kind.INTERNAL]
        # The first output continues straight along the row, so the main signal must come first.
        shown.sort(key=lambda port: kinds[port] is Kind.SHORTFALL)
        if path in self._supervising:  # a subsystem may list its estimates anywhere
            shown.sort(key=lambda port: kinds[port] is not Kind.PARAMETERS)
        fed = [port for port in block.inputs if End(path, port) in self._flat.wires]
        rate = self.rate(path) if self._states_its_rate(path) else ""
        form = _form(block, len(fed), len(shown), bool(rate))
        node = Node(path, form, _inputs(block, fed, form), [Output(port, kinds[port]) for port in shown])
        node.title, node.rate = self._title(path), rate
        node.highlighted = path in self._options.highlighted
        node.passes_on = declarations_of(block).keeps_kind or form == "triangle"
        node.supervises = path in self._supervising and Kind.PARAMETERS in node.output_kinds
        adapted = [i for i, port in enumerate(node.inputs) if port.kind is Kind.PARAMETERS and not port.label]
        if self._options.adaptation_arrow and adapted and form == "box" and Kind.CONTROL in node.output_kinds:
            node.slanted = adapted[0]
        return node

    def _inscribe(self, node: Node, notation: Notation) -> None:
        """Give a node its equations or its inscription, and label its outputs."""
        block = self._flat.blocks[node.name]
        lines = notation.formula(node.name) if node.form == "box" and self._options.equations else []
        if not lines and not node.circle:
            lines = notation.inscription(node.name)
            if declarations_of(block).drawn_as == "fraction" and len(lines) == 2:
                lines = [rf"\dfrac{{{lines[0]}}}{{{lines[1]}}}"]
        maths = [Text(checked_tex(line, "formula"), maths=True) for line in lines]
        # Leave out a line that only repeats the title, as "PID" does on a block called "pid".
        node.maths = [line for line in maths if plain(line).lower() != node.title.lower()]
        for output in node.outputs:
            self._label_output(End(node.name, output.name), output, notation)

    def _label_output(self, end: End, output: Output, notation: Notation) -> None:
        """Set an output's label from its text in `wire_labels`, its mathematical symbol and its size.

        The text replaces the symbol, unless equations are shown or the user also chose the symbol. If there
        is neither text nor a symbol, and the block has several outputs, the label shows the port's name.
        """
        words, symbol = self._options.wire_labels.get(end), notation.of_wire(end)
        size = shape_text(self.signals[str(end)].shape) if self._options.sizes else ""
        if words is not None and not self._options.equations and end not in self._options.symbols:
            symbol = ""
        if symbol:
            tex = subscripted(checked_tex(symbol, f"the symbol of {end.port}"), "k")
            output.symbol = Text(tex, maths=True)
            if size:
                tex += r"\ [" + size.replace("×", r"{\times}") + "]"
            output.label = Text(tex, maths=True, words=words or "")
            return
        if words is None and len(self._flat.blocks[end.block].outputs) > 1:
            words = end.port
        elif words:
            output.symbol = Text(words)
        parts = [words] if words else []
        if size:
            parts.append(f"[{size}]")
        if parts:
            output.label = Text(" ".join(parts))


def _supervisor_paths(diagram: Diagram) -> set[str]:
    """Return the path of each supervisor, and of each subsystem that holds one."""
    found: set[str] = set()
    for path, place in flat_view(diagram).places.items():
        if is_supervisor(place.block):
            found |= {path, *place.parents}
    return found


def _form(block: Block, fed: int, shown: int, has_rate: bool) -> Form:
    """Return the shape to draw for a block: its conventional symbol if its ports allow that, or else a box.

    Args:
        block: The block.
        fed: How many of its inputs are wired.
        shown: How many of its outputs are drawn.
        has_rate: Whether it states its rate, for which a summing junction has no room.
    """
    if isinstance(block, Nested):
        return "subsystem"
    if shown == 1 and fed == len(block.inputs) > 0:
        if len(block.signs) == fed <= 3 and not has_rate:
            return "circle"
        form = declarations_of(block).drawn_as
        if form == "bar" or (form == "triangle" and fed == 1):
            return form
    return "box"


def _inputs(block: Block, fed: list[str], form: Form) -> list[Input]:
    """Return a block's inputs. Those that are unwired, or that share a kind on a box, get a label."""
    kinds = [port.kind for port in block.inputs.values()]
    inputs = []
    for index, (name, port) in enumerate(block.inputs.items()):
        sign = block.signs[index : index + 1]
        label = None
        if name not in fed:
            label = Text(name)
        elif form in ("box", "subsystem") and kinds.count(port.kind) > 1:
            label = Text(sign, maths=True) if sign else Text(name)
        inputs.append(Input(name, port.kind, label, sign))
    return inputs


def _link_wires(nodes: list[Node], flat: FlatDiagram) -> None:
    """Record each wire at both of its ends: as the source of an input, and as a target of an output."""
    outputs = {End(node.name, port.name): (i, port) for i, node in enumerate(nodes) for port in node.outputs}
    for index, node in enumerate(nodes):
        for position, port in enumerate(node.inputs):
            source = flat.wires.get(End(node.name, port.name))
            if source is not None:
                port.source, output = outputs[source]
                port.signal = str(source)
                output.targets.append((index, position))
