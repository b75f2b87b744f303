"""The grid that wires are routed on.

It has no real lengths, so a long name can't change a route. Each cell is a few lines wide, one for
each place that a wire may enter, and between the cells run channels of free tracks. A frame's sides have
lines of their own.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..graph import DOWN, LEFT, RIGHT, UP, Direction, Graph, Node, is_supervised
from .placement import Cell

Point = tuple[int, int]
_SLANT = 2  # how many lines from the middle a slanted arrow starts


class Gate(NamedTuple):
    """A place on a block's edge: the cell's point there, and the channel's point just outside."""

    inside: Point
    outside: Point

    @property
    def side(self) -> Direction:
        """The way out."""
        return self.outside[0] - self.inside[0], self.outside[1] - self.inside[1]


class Border(NamedTuple):
    """The lines of a frame's sides."""

    left: int
    top: int
    right: int
    bottom: int


Edges = set[tuple[int, int]]  # a column or row at which frames start or end, with their level


@dataclass
class Axis:
    """The lines along one direction: the centre line of each cell, and how many lie to either side."""

    halves: dict[int, int]
    centres: dict[int, int] = field(default_factory=dict)
    starts: dict[tuple[int, int], int] = field(default_factory=dict)
    ends: dict[tuple[int, int], int] = field(default_factory=dict)
    size: int = 0

    @classmethod
    def of(cls, halves: dict[int, int], tracks: int, starts: Edges, ends: Edges) -> "Axis":
        """An axis with a channel before, between and after the cells and the frames' sides."""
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
    reply_input: int  # where the tuner takes that


def _exchange(nodes: list[Node], cells: list[Cell], block: int) -> Exchange | None:
    """Return a supervisor's exchange, or None unless its tuner is the next block behind it, facing it."""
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
    proposals = [position for taker, position in nodes[tuner].outputs[0].targets if taker == block]
    for reply, output in enumerate(supervisor.outputs[1:], 1):
        for taker, position in output.targets:
            if proposals and taker == tuner and not nodes[tuner].inputs[position].label:
                return Exchange(tuner, proposals[0], reply, position)
    return None


def output_sides(nodes: list[Node], cells: list[Cell], block: int) -> list[Direction]:
    """Outputs point the way that a block faces. A further one goes up or down rather than turn back."""
    column, row, facing = cells[block]
    sides = [facing] if nodes[block].outputs else []
    for output in nodes[block].outputs[1:]:
        takers = [cells[taker] for taker, _ in output.targets]
        side = facing if facing[0] else RIGHT
        if takers and min((taker.column - column) * side[0] for taker in takers) <= 0:
            if all(taker.row < row for taker in takers) and UP not in (*sides, nodes[block].tag_side):
                side = UP
            elif all(taker.row > row for taker in takers) and DOWN not in (*sides, nodes[block].tag_side):
                side = DOWN
        sides.append(side if side[0] or nodes[block].slanted is None else facing if facing[0] else RIGHT)
    if exchange := _exchange(nodes, cells, block):
        sides[exchange.reply] = (-facing[0], 0)
    return sides


class Lattice:
    """The cells of placed blocks, their gates, and the frames around them."""

    def __init__(self, graph: Graph, cells: list[Cell], tracks: int) -> None:
        self.nodes, self.frames, self.cells, self.tracks = graph.nodes, graph.frames, cells, tracks
        self.loops = len(graph.loops)
        wide: dict[int, int] = {}
        tall: dict[int, int] = {}
        for node, cell in zip(self.nodes, cells, strict=True):
            labelled = sum(port.label is not None or node.form == "bar" for port in node.inputs)
            across = max(len(node.inputs) // 2, 1 if node.slanted is None else _SLANT)
            wide[cell.column] = max(wide.get(cell.column, 1), across)
            tall[cell.row] = max(tall.get(cell.row, 1), max(len(node.outputs), labelled + 1) // 2)
        (self.x, lefts, rights), (self.y, tops, bottoms) = self._axis(wide, 0), self._axis(tall, 1)
        self.borders = [Border(*lines) for lines in zip(lefts, tops, rights, bottoms, strict=True)]
        blocks = range(len(self.nodes))
        self.outputs = [self._output_gates(i) for i in blocks]
        self.fixed_inputs = [self._fixed_input_gates(i) for i in blocks]
        self._free = [self._free_gates(i) for i in blocks]
        for block in blocks:
            self._keep_straight_ways(block)
            if exchange := _exchange(self.nodes, cells, block):
                self._keep_side_by_side(block, exchange)

    def centre(self, block: int) -> Point:
        """The middle of a block's cell."""
        return self.x.centres[self.cells[block].column], self.y.centres[self.cells[block].row]

    def half(self, block: int) -> Point:
        """How many lines a block's cell reaches from its middle."""
        return self.x.halves[self.cells[block].column], self.y.halves[self.cells[block].row]

    def input_gates(self, block: int, position: int) -> dict[Gate, float]:
        """Where a wire may enter an input, each with what it costs: best the middle of the back."""
        fixed = self.fixed_inputs[block]
        if position in fixed:
            return {fixed[position]: 0}
        return {gate: cost for gate, cost in self._free[block].items() if gate not in fixed.values()}

    def _axis(self, halves: dict[int, int], axis: int) -> tuple[Axis, list[int], list[int]]:
        """With the line at which each frame starts, and the one at which it ends."""
        starts, ends = [], []
        for frame in self.frames:
            places = [self.cells[i].row if axis else self.cells[i].column for i in frame.members]
            starts.append((min(places), frame.level))
            ends.append((max(places), frame.level))
        lines = Axis.of(halves, self.tracks, set(starts), set(ends))
        return lines, [lines.starts[edge] for edge in starts], [lines.ends[edge] for edge in ends]

    def _gate(self, block: int, side: Direction, offset: int) -> Gate:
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
        offsets = [(n + 1) // 2 * (-1) ** n for n in ranks]
        if self.nodes[block].supervises:  # its reply to the tuner runs below, clear of its estimates
            offsets = [-offset for offset in offsets]
        return [self._gate(block, side, offset) for side, offset in zip(sides, offsets, strict=True)]

    def _fixed_input_gates(self, block: int) -> dict[int, Gate]:
        node, back = self.nodes[block], self._back(block)
        in_order = node.form in ("bar", "triangle")
        positions = [i for i, port in enumerate(node.inputs) if port.label is not None or in_order]
        offsets = [n - (len(positions) - 1) // 2 for n in range(len(positions))]
        # The middle is kept for another input, or lies between the two halves of a bar.
        if len(positions) < len(node.inputs) or (in_order and len(positions) % 2 == 0):
            offsets = [offset - (offset <= 0) for offset in offsets]
        side = back if back[0] or in_order else LEFT  # a label is read along its wire
        gates = {i: self._gate(block, side, offset) for i, offset in zip(positions, offsets, strict=True)}
        if node.slanted is not None and back[0] and (source := node.inputs[node.slanted].source) is not None:
            from_above = self.cells[source].row < self.cells[block].row
            gates[node.slanted] = self._gate(block, UP if from_above else DOWN, _SLANT * back[0])
        return gates

    def _free_gates(self, block: int) -> dict[Gate, float]:
        node, back = self.nodes[block], self._back(block)
        wide, tall = (0, 0) if node.circle else self.half(block)
        taken = {gate.side for gate in self.outputs[block]}
        slant = None if node.slanted is None else self.fixed_inputs[block].get(node.slanted)
        gates = {}
        for side in (LEFT, RIGHT, UP, DOWN):
            offsets = range(-tall, tall + 1) if side[0] else range(-wide, wide + 1)
            if side in (node.tag_side, self.cells[block].facing) or (side[0] and side in taken):
                continue
            if side in taken:  # the output's label is to its right
                offsets = range(-wide, 0)
            elif slant and side[1]:  # clear of the arrow's two ends
                offsets = range(wide + 1) if (side == slant.side) == (back == LEFT) else range(-wide, 1)
            for offset in offsets:
                gates[self._gate(block, side, offset)] = (side != back) + (16 if side[0] else 2.5) * abs(
                    offset
                )
        return gates

    def _keep_straight_ways(self, block: int) -> None:
        """A wire to the next cell keeps the gate that lets it run straight, as does a fork up and down."""
        column, row, (dx, dy) = self.cells[block]
        targets = self.nodes[block].outputs[0].targets if self.nodes[block].outputs else []
        for taker, position in targets:
            cell = self.cells[taker]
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
            if (gate := self._gate(taker, side, 0)) in self.input_gates(taker, position):
                self.fixed_inputs[taker][position] = gate

    def _keep_side_by_side(self, supervisor: int, exchange: Exchange) -> None:
        """Give the tuner's wire the middle of the supervisor's back, and the reply the line below it."""
        back, facing = self._back(supervisor), self.cells[supervisor].facing
        self.fixed_inputs[supervisor][exchange.proposal] = self._gate(supervisor, back, 0)
        self.outputs[supervisor][exchange.reply] = self._gate(supervisor, back, 1)
        self.fixed_inputs[exchange.tuner][exchange.reply_input] = self._gate(exchange.tuner, facing, 1)
