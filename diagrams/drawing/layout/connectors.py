"""Named connectors, in place of the wires of an adaptive loop that would cross its main ones."""

from dataclasses import replace

from hotloop.blocks import Kind

from ..graph import DOWN, LEFT, RIGHT, UP, Direction, Graph, Node, Output, is_supervised
from .lattice import output_sides
from .placement import Cell

# What a signal of each kind is mainly for: a block that gives one of these.
_SERVES = {
    Kind.COMMAND: {Kind.CONTROL, Kind.REFERENCE_STATE},
    Kind.CONTROL: {Kind.CONTROL},
    Kind.SHORTFALL: {Kind.SHORTFALL, Kind.REFERENCE_STATE},
    Kind.PARAMETERS: {Kind.CONTROL},
    Kind.PREDICTION_ERROR: {Kind.PARAMETERS},
}


def with_connectors(graph: Graph, cells: list[Cell], for_flowchart: bool = False) -> Graph:
    """Return the graph with each lesser branch as a tag at its input. The wire's own label names its source.

    A flowchart has its blocks in one line, where the regressor's wire to a supervisor would cross others too.
    """
    nodes = graph.nodes
    loop_of = {block: index for index, loop in enumerate(graph.loops) for block in loop}
    lesser: dict[int, dict[int, Output]] = {}
    for source, node in enumerate(nodes):
        for output in node.outputs:
            found = [
                (taker, position)
                for taker, position in output.targets
                if taker in loop_of
                and (loop_of.get(source) == loop_of[taker] or output.kind is Kind.COMMAND)
                and _is_lesser(
                    nodes, output, nodes[taker], position, cells[source], cells[taker], for_flowchart
                )
            ]
            found.sort(key=lambda target: _distance(cells[source], cells[target[0]]))
            for taker, position in found[1:] if len(found) == len(output.targets) else found:
                lesser.setdefault(taker, {})[position] = output

    tagged, cut = list(nodes), set()
    for taker, outputs in lesser.items():
        if side := _free_side(nodes, cells, taker, set(outputs)):
            inputs = [
                replace(port, tag=outputs[position].symbol) if position in outputs else port
                for position, port in enumerate(nodes[taker].inputs)
            ]
            tagged[taker] = replace(nodes[taker], inputs=inputs, tag_side=side)
            cut |= {(taker, position) for position in outputs}
    for index, node in enumerate(tagged):
        kept = [replace(port, targets=[t for t in port.targets if t not in cut]) for port in node.outputs]
        tagged[index] = replace(node, outputs=kept)
    return graph._replace(nodes=tagged)


def _distance(first: Cell, second: Cell) -> int:
    return max(abs(first.column - second.column), abs(first.row - second.row))


def _is_lesser(
    nodes: list[Node], output: Output, taker: Node, position: int, start: Cell, end: Cell, for_flowchart: bool
) -> bool:
    takes_tags = taker.form == "box" or (
        taker.form == "subsystem" and (taker.supervises or is_supervised(nodes, taker))
    )
    if not output.symbol or not takes_tags or taker.inputs[position].label or taker.slanted is not None:
        return False
    if any(port.kind is Kind.REGRESSOR for port in taker.inputs) and Kind.REGRESSOR in taker.gives:
        return output.kind is not Kind.REGRESSOR  # features that adapt read half of the loop
    if output.kind is Kind.TRACKING_ERROR:
        return taker.supervises
    if output.kind is Kind.REGRESSOR:
        # The filter's wire to the supervisor passes between the regressor and the tuner.
        return is_supervised(nodes, taker) or (taker.supervises and for_flowchart)
    if output.kind is Kind.CONTROL and Kind.PARAMETERS not in taker.gives:
        observes = any(port.kind in (Kind.STATE, Kind.OUTPUT) for port in taker.inputs)
        return observes and (abs(start.row - end.row) > 1 or end.column <= start.column)  # far, or behind
    return output.kind in _SERVES and not taker.gives & _SERVES[output.kind]


def _free_side(nodes: list[Node], cells: list[Cell], block: int, tagged: set[int]) -> Direction | None:
    """One that no wire is likely to need."""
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
        sides.insert(0, RIGHT)  # which makes up for the extra row of a folded loop
    return next((side for side in sides if side not in used), None)
