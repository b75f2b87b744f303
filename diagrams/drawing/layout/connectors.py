"""Replace the secondary wires of an adaptive loop by tags, so that they don't cross the main wires.

A tag is a small label at an input, like Simulink's From block. It shows the signal's symbol, which also
labels the wire at its source. A wire is secondary if it doesn't serve its signal's main purpose. For example,
the estimates are mainly for the controller, so their wire to the filter is secondary.

A wired output keeps at least one real wire, unless it is an internal signal for a supervisor.
A block gets tags only if it has a free side for them.
"""

from dataclasses import replace

from hotloop.blocks import Kind

from ..graph import DOWN, LEFT, RIGHT, UP, DiagramGraph, Direction, Node, Output, is_supervised
from .lattice import output_sides
from .placement import Cell

# A signal of each kind is mainly for the blocks that output one of these kinds.
_MAIN_PURPOSE = {
    Kind.COMMAND: {Kind.CONTROL, Kind.REFERENCE_STATE, Kind.COMMAND},
    Kind.CONTROL: {Kind.CONTROL},
    Kind.SHORTFALL: {Kind.SHORTFALL, Kind.REFERENCE_STATE},
    Kind.PARAMETERS: {Kind.CONTROL},
    Kind.PREDICTION_ERROR: {Kind.PARAMETERS},
}


def with_connectors(graph: DiagramGraph, cells: list[Cell], for_flowchart: bool = False) -> DiagramGraph:
    """Return a copy of the graph in which tags replace the secondary wires.

    Args:
        graph: The graph with all of its wires.
        cells: The position of each block.
        for_flowchart: Also replace the regressor's wire to a supervisor. A flowchart has its blocks in one
            line, where that wire would cross others.
    """
    nodes = graph.nodes
    loop_of = {block: index for index, loop in enumerate(graph.loops) for block in loop}
    secondary: dict[int, dict[int, Output]] = {}  # by block and input index, the output that a tag would name
    for source, node in enumerate(nodes):
        for output in node.outputs:
            found = [
                (reader, position)
                for reader, position in output.targets
                if reader in loop_of
                and (loop_of.get(source) == loop_of[reader] or output.kind is Kind.COMMAND)
                and _is_secondary(
                    nodes, output, nodes[reader], position, cells[source], cells[reader], for_flowchart
                )
            ]
            found.sort(key=lambda target: _distance(cells[source], cells[target[0]]))
            if len(found) == len(output.targets) and output.kind is not Kind.INTERNAL:
                found = found[1:]  # the nearest target keeps its wire
            for reader, position in found:
                secondary.setdefault(reader, {})[position] = output

    tagged, cut = list(nodes), set()
    for reader, outputs in secondary.items():
        side = _free_side(nodes, cells, reader, set(outputs))
        if side is not None:
            inputs = [
                replace(port, tag=outputs[position].symbol) if position in outputs else port
                for position, port in enumerate(nodes[reader].inputs)
            ]
            tagged[reader] = replace(nodes[reader], inputs=inputs, tag_side=side)
            cut |= {(reader, position) for position in outputs}
    for index, node in enumerate(tagged):
        kept = [replace(port, targets=[t for t in port.targets if t not in cut]) for port in node.outputs]
        tagged[index] = replace(node, outputs=kept)
    return graph._replace(nodes=tagged)


def _distance(first: Cell, second: Cell) -> int:
    return max(abs(first.column - second.column), abs(first.row - second.row))


def _is_secondary(
    nodes: list[Node],
    output: Output,
    reader: Node,
    position: int,
    start: Cell,
    end: Cell,
    for_flowchart: bool,
) -> bool:
    """Return True if a tag may replace the wire from `output` to input `position` of `reader`.

    `start` and `end` are the cells of the two blocks.
    """
    takes_tags = reader.form == "box" or (
        reader.form == "subsystem" and (reader.supervises or is_supervised(nodes, reader))
    )
    if not output.symbol or not takes_tags or reader.inputs[position].label or reader.slanted is not None:
        return False
    if any(port.kind is Kind.REGRESSOR for port in reader.inputs) and Kind.REGRESSOR in reader.output_kinds:
        return output.kind is not Kind.REGRESSOR  # adaptive features have too many inputs to draw as wires
    if output.kind is Kind.INTERNAL:
        return reader.supervises and reader.inputs[position].kind is Kind.INTERNAL
    if output.kind is Kind.TRACKING_ERROR:
        return reader.supervises
    if output.kind is Kind.REGRESSOR and reader.output_kinds == {Kind.SHORTFALL}:
        return True  # a predictor's hedge stands on the other side of the forward path
    if output.kind is Kind.REGRESSOR:
        # The filter's wire to the supervisor passes between the regressor and the tuner.
        is_crowded = for_flowchart or any(port.kind is Kind.INTERNAL for port in reader.inputs)
        return is_supervised(nodes, reader) or (reader.supervises and is_crowded)
    if output.kind is Kind.CONTROL and Kind.PARAMETERS not in reader.output_kinds:
        observes = any(port.kind in (Kind.STATE, Kind.OUTPUT) for port in reader.inputs)
        far_or_behind = abs(start.row - end.row) > 1 or end.column <= start.column
        return observes and far_or_behind
    return output.kind in _MAIN_PURPOSE and not reader.output_kinds & _MAIN_PURPOSE[output.kind]


def _free_side(nodes: list[Node], cells: list[Cell], block: int, tagged: set[int]) -> Direction | None:
    """Return a side of a block that no wire is likely to need, or None if there is none.

    `tagged` holds the indices of the inputs that will have tags, and so need no side for a wire.
    """
    cell = cells[block]
    used = set(output_sides(nodes, cells, block))
    for position, port in enumerate(nodes[block].inputs):
        if port.label:
            used |= {LEFT, RIGHT}
        elif port.source is not None and position not in tagged:
            source = cells[port.source]
            if source.row == cell.row:
                used.add(LEFT if source.column < cell.column else RIGHT)
            else:
                used.add(UP if source.row < cell.row else DOWN)
    sides = [DOWN, LEFT, UP, RIGHT]
    ends_its_row = all(other.column <= cell.column for other in cells if other.row == cell.row)
    if ends_its_row and is_supervised(nodes, nodes[block]):
        sides.insert(0, RIGHT)  # this saves height, which makes up for the extra row of a folded loop
    return next((side for side in sides if side not in used), None)
