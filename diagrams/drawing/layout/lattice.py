"""Build the grid on which wires are routed, and choose where they may meet each block.

The lattice is a grid of numbered lines. It has no real lengths, so a long name can't change a route. Each
cell is a few lines wide and tall, with one line for each place where a wire may meet the block. Such a place
is a *gate*. Between the cells run *channels* of free lines, which are called *tracks*. Each side of a frame
has a line of its own.

Every output has a fixed gate. An input has one if its position matters: if it has a label, if it is on a bar
or a triangle, or if a particular gate lets its wire run straight. The router chooses the gates of the other
inputs.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..graph import DOWN, LEFT, RIGHT, UP, DiagramGraph, Direction, Node, is_supervised
from .placement import Cell, alternating_offset

Point = tuple[int, int]
_SLANT = 2  # a slanted arrow starts this many lines from the middle of its block


class Gate(NamedTuple):
    """A place where a wire meets a block: a point on the cell's edge, and the next point outside it."""

    inside: Point
    outside: Point

    @property
    def side(self) -> Direction:
        """The side of the block that the gate is on, as the direction that points out of the block."""
        return self.outside[0] - self.inside[0], self.outside[1] - self.inside[1]


class Border(NamedTuple):
    """The lattice lines on which a frame's four sides lie."""

    left: int
    top: int
    right: int
    bottom: int


Edges = set[tuple[int, int]]  # the (column or row, nesting level) at which frames start, or at which they end


@dataclass
class Axis:
    """The numbering of the lattice's lines in one direction.

    Attributes:
        halves: For each column or row, how many lines its cells reach to either side of their centre.
        centres: The centre line of each column or row.
        starts: The line of a frame's left or top side, by (column or row, nesting level).
        ends: The same for a frame's right or bottom side.
        size: The number of lines.
    """

    halves: dict[int, int]
    centres: dict[int, int] = field(default_factory=dict)
    starts: dict[tuple[int, int], int] = field(default_factory=dict)
    ends: dict[tuple[int, int], int] = field(default_factory=dict)
    size: int = 0

    @classmethod
    def of(cls, halves: dict[int, int], tracks: int, starts: Edges, ends: Edges) -> "Axis":
        """Return an axis with a channel of `tracks` lines on both sides of each cell and each frame side."""
        axis, line = cls(halves), tracks
        for index in sorted(halves):
            for edge in sorted(edge for edge in starts if edge[0] == index):
                axis.starts[edge] = line
                line += 1 + tracks
            axis.centres[index] = line + halves[index]
            line += 2 * halves[index] + 1 + tracks
            for edge in sorted((edge for edge in ends if edge[0] == index), reverse=True):
                axis.ends[edge] = line
                line += 1 + tracks
        axis.size = line
        return axis


class Exchange(NamedTuple):
    """The two wires between a supervisor and the tuner behind it, which run straight and side by side."""

    tuner: int
    proposal: int  # the supervisor's input from the tuner
    reply: int  # the supervisor's output to the tuner
    reply_input: int  # the tuner's input for the reply


def _exchange(nodes: list[Node], cells: list[Cell], block: int) -> Exchange | None:
    """Return a supervisor's exchange, or None unless its tuner is the next block behind it and faces it."""
    supervisor, (column, row, facing) = nodes[block], cells[block]
    if not supervisor.supervises or any(port.label for port in supervisor.inputs):
        return None  # an input with a label has its own place on the back
    behind = [i for i, cell in enumerate(cells) if cell.row == row and (column - cell.column) * facing[0] > 0]
    if not behind:
        return None
    tuner = min(behind, key=lambda i: abs(cells[i].column - column))
    if (
        cells[tuner].facing != facing
        or len(nodes[tuner].outputs) != 1
        or not is_supervised(nodes, nodes[tuner])
    ):
        return None
    proposals = [position for reader, position in nodes[tuner].outputs[0].targets if reader == block]
    for reply, output in enumerate(supervisor.outputs[1:], 1):
        for reader, position in output.targets:
            if proposals and reader == tuner and not nodes[tuner].inputs[position].label:
                return Exchange(tuner, proposals[0], reply, position)
    return None


def output_sides(nodes: list[Node], cells: list[Cell], block: int) -> list[Direction]:
    """Return the side of a block on which each of its outputs leaves.

    The first output leaves at the front. If another output's wire would have to turn back, it leaves at the
    top or the bottom instead, provided that all of its readers are on that side and the side is free. A
    supervisor's `Exchange.reply` leaves at the back.
    """
    column, row, facing = cells[block]
    sides = [facing] if nodes[block].outputs else []
    sideways = facing if facing[0] else RIGHT
    for output in nodes[block].outputs[1:]:
        readers = [cells[reader] for reader, _ in output.targets]
        side = sideways
        if readers and min((reader.column - column) * side[0] for reader in readers) <= 0:
            if all(reader.row < row for reader in readers) and UP not in (*sides, nodes[block].tag_side):
                side = UP
            elif all(reader.row > row for reader in readers) and DOWN not in (*sides, nodes[block].tag_side):
                side = DOWN
        if nodes[block].slanted is not None:  # the slanted arrow needs the top and the bottom
            side = sideways
        sides.append(side)
    exchange = _exchange(nodes, cells, block)
    if exchange is not None:
        sides[exchange.reply] = (-facing[0], 0)
    return sides


class Lattice:
    """The routing grid of a placed graph.

    Attributes:
        x: The vertical lines, from left to right.
        y: The horizontal lines, from top to bottom.
        borders: The sides of each frame.
        outputs: For each block, the gate of each output.
        fixed_inputs: For each block, the gates of the inputs that have no choice, by input index.
        loops: The number of adaptive loops.
    """

    def __init__(self, graph: DiagramGraph, cells: list[Cell], tracks: int) -> None:
        self.nodes, self.frames, self.cells, self.tracks = graph.nodes, graph.frames, cells, tracks
        self.loops = len(graph.loops)
        wide: dict[int, int] = {}
        tall: dict[int, int] = {}
        for node, cell in zip(self.nodes, cells, strict=True):
            labelled = sum(port.label is not None or node.form == "bar" for port in node.inputs)
            across = max(len(node.inputs) // 2, 1 if node.slanted is None else _SLANT)
            wide[cell.column] = max(wide.get(cell.column, 1), across)
            tall[cell.row] = max(tall.get(cell.row, 1), max(len(node.outputs), labelled + 1) // 2)
        self.x, lefts, rights = self._axis(wide, 0)
        self.y, tops, bottoms = self._axis(tall, 1)
        self.borders = [Border(*lines) for lines in zip(lefts, tops, rights, bottoms, strict=True)]
        blocks = range(len(self.nodes))
        self.outputs = [self._output_gates(i) for i in blocks]
        self.fixed_inputs = [self._fixed_input_gates(i) for i in blocks]
        self._free = [self._free_gates(i) for i in blocks]
        for block in blocks:
            self._fix_straight_gates(block)
            exchange = _exchange(self.nodes, cells, block)
            if exchange is not None:
                self._fix_exchange_gates(block, exchange)

    def centre(self, block: int) -> Point:
        """Return the point in the middle of a block's cell."""
        return self.x.centres[self.cells[block].column], self.y.centres[self.cells[block].row]

    def half(self, block: int) -> Point:
        """Return how many lines a block's cell reaches from its middle, horizontally and vertically."""
        return self.x.halves[self.cells[block].column], self.y.halves[self.cells[block].row]

    def input_gates(self, block: int, position: int) -> dict[Gate, float]:
        """Return the gates through which a wire may enter an input, each with its cost."""
        fixed = self.fixed_inputs[block]
        if position in fixed:
            return {fixed[position]: 0}
        return {gate: cost for gate, cost in self._free[block].items() if gate not in fixed.values()}

    def _axis(self, halves: dict[int, int], axis: int) -> tuple[Axis, list[int], list[int]]:
        """Return axis 0 (x) or 1 (y), with the line where each frame starts and the line where it ends."""
        starts, ends = [], []
        for frame in self.frames:
            places = [self.cells[i].row if axis else self.cells[i].column for i in frame.members]
            starts.append((min(places), frame.level))
            ends.append((max(places), frame.level))
        lines = Axis.of(halves, self.tracks, set(starts), set(ends))
        return lines, [lines.starts[edge] for edge in starts], [lines.ends[edge] for edge in ends]

    def _gate(self, block: int, side: Direction, offset: int) -> Gate:
        """Return the gate on one side of a block, `offset` lines right of or below the side's middle."""
        (x, y), (wide, tall), (dx, dy) = self.centre(block), self.half(block), side
        inside = (x + dx * wide, y + offset) if dx else (x + offset, y + dy * tall)
        return Gate(inside, (inside[0] + dx, inside[1] + dy))

    def _back(self, block: int) -> Direction:
        dx, dy = self.cells[block].facing
        return -dx, -dy

    def _output_gates(self, block: int) -> list[Gate]:
        # The first output on a side is the main one, so it gets the middle.
        sides = output_sides(self.nodes, self.cells, block)
        ranks = (sides[:index].count(side) for index, side in enumerate(sides))
        offsets = [alternating_offset(rank) for rank in ranks]
        if self.nodes[block].supervises:  # its reply to the tuner runs below, clear of its estimates
            offsets = [-offset for offset in offsets]
        return [self._gate(block, side, offset) for side, offset in zip(sides, offsets, strict=True)]

    def _fixed_input_gates(self, block: int) -> dict[int, Gate]:
        """Return the gates of the inputs that have a label, a fixed order or a slanted arrow, by index."""
        node, back = self.nodes[block], self._back(block)
        in_order = node.form in ("bar", "triangle")
        positions = [i for i, port in enumerate(node.inputs) if port.label is not None or in_order]
        offsets = [n - (len(positions) - 1) // 2 for n in range(len(positions))]
        # Skip the middle line if an unlabelled input may need it, or to keep an even bar symmetric.
        if len(positions) < len(node.inputs) or (in_order and len(positions) % 2 == 0):
            offsets = [offset - (offset <= 0) for offset in offsets]
        side = back if back[0] or in_order else LEFT  # a label needs a horizontal wire to stand on
        gates = {i: self._gate(block, side, offset) for i, offset in zip(positions, offsets, strict=True)}
        if node.slanted is not None and back[0]:
            source = node.inputs[node.slanted].source
            if source is not None:
                from_above = self.cells[source].row < self.cells[block].row
                gates[node.slanted] = self._gate(block, UP if from_above else DOWN, _SLANT * back[0])
        return gates

    def _free_gates(self, block: int) -> dict[Gate, float]:
        """Return the gates that a block's other inputs may use, each with its cost.

        The middle of the back costs nothing. Other sides cost a little, and gates away from a middle cost
        more.
        """
        node, back = self.nodes[block], self._back(block)
        wide, tall = (0, 0) if node.circle else self.half(block)
        taken = {gate.side for gate in self.outputs[block]}
        slant = None if node.slanted is None else self.fixed_inputs[block].get(node.slanted)
        gates = {}
        for side in (LEFT, RIGHT, UP, DOWN):
            offsets = range(-tall, tall + 1) if side[0] else range(-wide, wide + 1)
            if side in (node.tag_side, self.cells[block].facing) or (side[0] and side in taken):
                continue
            if side in taken:  # stay left of the output, since its label is on the right
                offsets = range(-wide, 0)
            elif slant and side[1]:  # stay clear of both ends of the slanted arrow
                offsets = range(wide + 1) if (side == slant.side) == (back == LEFT) else range(-wide, 1)
            cost_per_line = 16 if side[0] else 2.5
            for offset in offsets:
                gates[self._gate(block, side, offset)] = (side != back) + cost_per_line * abs(offset)
        return gates

    def _fix_straight_gates(self, block: int) -> None:
        """Pin input gates in `fixed_inputs`, so that the wire from a block's first output can run straight.

        This applies to a destination block in the next cell. It also applies to two destination blocks in one
        column, which the wire reaches by forking up and down.
        """
        column, row, (dx, dy) = self.cells[block]
        targets = self.nodes[block].outputs[0].targets if self.nodes[block].outputs else []
        for reader, position in targets:
            cell = self.cells[reader]
            opposite = (self.cells[other] for other, _ in targets)
            if cell[:2] == (column + dx, row + dy):
                side = (-dx, -dy)
            elif any(c.column == cell.column and (c.row - row) * (cell.row - row) < 0 for c in opposite):
                side = DOWN if cell.row < row else UP
                between = range(min(row, cell.row + 1), max(row + 1, cell.row))
                if any(c.column == cell.column and c.row in between for c in self.cells):
                    continue
            else:
                continue
            gate = self._gate(reader, side, 0)
            if gate in self.input_gates(reader, position):
                self.fixed_inputs[reader][position] = gate

    def _fix_exchange_gates(self, supervisor: int, exchange: Exchange) -> None:
        """Give the tuner's wire the middle of the supervisor's back, and the reply the line below it."""
        back, facing = self._back(supervisor), self.cells[supervisor].facing
        self.fixed_inputs[supervisor][exchange.proposal] = self._gate(supervisor, back, 0)
        self.outputs[supervisor][exchange.reply] = self._gate(supervisor, back, 1)
        self.fixed_inputs[exchange.tuner][exchange.reply_input] = self._gate(exchange.tuner, facing, 1)
