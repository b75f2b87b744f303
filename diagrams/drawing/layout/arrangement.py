"""Laying out each subsystem and each adaptive loop on its own, and then those together."""

from collections.abc import Mapping
from itertools import pairwise
from statistics import mean
from typing import Literal, NamedTuple

from ..graph import DOWN, LEFT, RIGHT, UP, Frame, Graph, Node, merged
from ..loops import connected
from .placement import Cell, Grid, fold, place

Cells = dict[int, Cell]
Plan = Literal["wide", "narrow", "folded"]  # of every loop in a picture


class Layout(NamedTuple):
    """A cell for each block. In a tight layout, the boxes of one row may reach under those of another."""

    cells: list[Cell]
    folded: bool
    tight: bool


class Span(NamedTuple):
    """The first and last column and row of some cells."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def of(cls, cells: list[Cell]) -> "Span":
        """The least that holds them."""
        columns, rows = [cell.column for cell in cells], [cell.row for cell in cells]
        return cls(min(columns), min(rows), max(columns), max(rows))

    def holds(self, cell: Cell) -> bool:
        """Whether a cell is within it."""
        return self.left <= cell.column <= self.right and self.top <= cell.row <= self.bottom

    def meets(self, other: "Span") -> bool:
        """Whether the two share a cell."""
        across = self.left <= other.right and other.left <= self.right
        return across and self.top <= other.bottom and other.top <= self.bottom


def arrange(graph: Graph, pins: Mapping[int, tuple[int, int]], plan: Plan) -> Layout:
    """A cell for each block, such that no frame holds a block that isn't its own."""
    arranger = _Arranger(graph, plan)
    free = arranger.arranged(list(range(len(graph.nodes))))
    if pins and not arranger.composite:
        cells = dict(enumerate(place(graph.nodes, pins)))
    else:
        grid = Grid({i: Cell(*pin, free[i].facing) for i, pin in pins.items()})
        for i, cell in free.items():
            grid.put(i, cell, step=0)
        cells = grid.cells
    for frame in graph.frames:
        span = Span.of([cells[i] for i in frame.members])
        if strays := [i for i in pins if i not in frame.members and span.holds(cells[i])]:
            raise ValueError(
                f"{graph.nodes[strays[0]].name!r} can't be pinned to {pins[strays[0]]}, which is within the "
                f"frame {frame.name!r}"
            )
    cells = _enclosed(cells, graph.frames)
    final = [_upright(node, cells[i]) for i, node in enumerate(graph.nodes)]
    return Layout(final, arranger.folded, plan != "wide" or arranger.composite)


class _Arranger:
    def __init__(self, graph: Graph, plan: Plan) -> None:
        self._graph, self._plan = graph, plan
        self.folded = self.composite = False

    def units(self, members: list[int]) -> list[list[int]]:
        """What is laid out on its own among some blocks. Within a loop, a frame takes the loop's layout."""
        inside = set(members)
        if any(inside == set(loop) for loop in self._graph.loops):
            return [[i] for i in members]
        wholes = [*self._graph.loops, *(frame.members for frame in self._graph.frames)]
        units = connected(
            members, (pair for whole in wholes if set(whole) < inside for pair in pairwise(whole))
        )
        return units if len(units) > 1 else [[i] for i in members]

    def arranged(self, members: list[int]) -> Cells:
        """With the forward path in row 0."""
        units = self.units(members)
        nodes = merged(self._graph.nodes, units)
        if len(units) == len(members):
            return self._flat(nodes, members)
        self.composite = True
        parts = [self.arranged(unit) if unit[1:] else {unit[0]: Cell(0, 0, RIGHT)} for unit in units]
        loops = [i for i, unit in enumerate(units) if any(loop[0] in unit for loop in self._graph.loops)]
        if len(loops) > 1:
            return _stacked(self._graph.nodes, [parts[i] for i in loops], members, not self.folded)
        outer = place(nodes, {})
        if self._plan != "wide" and loops and (wrapped := _wrapped(nodes, outer, parts, loops[0])):
            return wrapped
        cells = _expanded(outer, parts)
        for loop in loops:
            column, row, _ = outer[loop]
            later = [units[i] for i, cell in enumerate(outer) if cell.row == row and cell.column > column]
            if all(len(unit) == 1 for unit in later):
                cells |= _moved({i: cells[i] for (i,) in later}, 0, self._exit_row(parts[loop]))
        return cells

    def _exit_row(self, loop: Cells) -> int:
        """The row in which a loop's output can leave it in a straight line: that of its regressor."""
        outputs = (port for block in loop for port in self._graph.nodes[block].outputs)
        leaving = [port for port in outputs if any(taker not in loop for taker, _ in port.targets)]
        rows = (loop[taker].row for port in leaving for taker, _ in port.targets if taker in loop)
        return min((row for row in rows if row > 0), default=0)

    def _flat(self, nodes: list[Node], members: list[int]) -> Cells:
        has_loop = any(loop[0] in members for loop in self._graph.loops)
        folded = fold(nodes) if self._plan == "folded" and has_loop else None
        self.folded |= folded is not None
        placed = folded or place(nodes, {}, narrow=self._plan != "wide")
        frames = [frame for frame in self._graph.frames if set(frame.members) < set(members)]
        return _numbered(_enclosed(dict(zip(members, placed, strict=True)), frames))


def _numbered(cells: Cells) -> Cells:
    """With the columns numbered from 0, and none left out."""
    ranks = {column: rank for rank, column in enumerate(sorted({cell.column for cell in cells.values()}))}
    return {i: cell._replace(column=ranks[cell.column]) for i, cell in cells.items()}


def _moved(cells: Cells, columns: int, rows: int) -> Cells:
    return {i: Cell(cell.column + columns, cell.row + rows, cell.facing) for i, cell in cells.items()}


def _mirrored(cells: Cells, across: int, down: int) -> Cells:
    return {
        i: Cell(across * column, down * row, (across * dx, down * dy))
        for i, (column, row, (dx, dy)) in cells.items()
    }


def _expanded(outer: list[Cell], parts: list[Cells]) -> Cells:
    """Each cell of an outer layout, widened to hold its part."""
    for index, cell in enumerate(outer):
        if len(parts[index]) == 1:
            parts[index] = dict.fromkeys(parts[index], Cell(0, 0, cell.facing))
        elif cell.facing == LEFT:
            parts[index] = _numbered(_mirrored(parts[index], -1, 1))
    spans = [Span.of(list(part.values())) for part in parts]
    starts, column = {}, 0
    for outer_column in sorted({cell.column for cell in outer}):
        starts[outer_column] = column
        column += 1 + max(
            s.right for s, cell in zip(spans, outer, strict=True) if cell.column == outer_column
        )
    middles, row = {}, 0
    for outer_row in sorted({cell.row for cell in outer}):
        in_row = [s for s, cell in zip(spans, outer, strict=True) if cell.row == outer_row]
        middles[outer_row] = row - min(span.top for span in in_row)
        row = middles[outer_row] + max(span.bottom for span in in_row) + 1
    cells: Cells = {}
    for cell, part in zip(outer, parts, strict=True):
        cells |= _moved(part, starts[cell.column], middles[cell.row] - middles.get(0, 0))
    return cells


def _wrapped(nodes: list[Node], outer: list[Cell], parts: list[Cells], loop: int) -> Cells | None:
    """A cascade's outer loop above the inner one, its feedback on top. None unless it is a simple ring."""
    column, row, _ = outer[loop]
    others = sorted((i for i in range(len(outer)) if i != loop), key=lambda i: outer[i].column)
    earlier = [i for i in others if outer[i].row == row and outer[i].column < column]
    returning = [i for i in others if outer[i].row == row and outer[i].column > column]
    returning += [i for i in reversed(others) if outer[i].row != row and outer[i].facing == LEFT]
    closing = [at for at, i in enumerate(reversed(earlier)) if len(nodes[i].feeders) > 1]
    if not closing or len(earlier + returning) < len(others) or any(len(parts[i]) > 1 for i in others):
        return None
    cells = dict(parts[loop])
    top = min(cell.row for cell in cells.values())
    for at, i in enumerate(earlier):
        cells |= dict.fromkeys(parts[i], Cell(at, top - 1, RIGHT))
    for at, i in enumerate(reversed(returning), len(earlier) - closing[-1]):
        cells |= dict.fromkeys(parts[i], Cell(at, top - 2, LEFT))
    return cells


def _stacked(nodes: list[Node], loops: list[Cells], members: list[int], may_mirror: bool) -> Cells:
    """One loop below another, with what joins them in between."""
    loop_of = {block: index for index, loop in enumerate(loops) for block in loop}
    others = [i for i in members if i not in loop_of]
    joins = connected(others, ((i, taker) for i in others for taker in nodes[i].takers))
    from_loops = [(i, taker) for i in loop_of for taker in nodes[i].takers if taker in members]
    coupled = any(loop_of.get(taker) != loop_of[i] for i, taker in from_loops)
    if (
        may_mirror and coupled and len(loops) == 2
    ):  # back to back, the wires between the plants cross the least
        loops = [_mirrored(loops[0], 1, -1), loops[1]]
    loops = [
        {i: cell._replace(column=cell.column * (len(others) + 1)) for i, cell in loop.items()}
        for loop in loops
    ]  # with room for what joins them
    columns = {block: cell.column for loop in loops for block, cell in loop.items()}
    cells: Cells = {}
    row = min(cell.row for cell in loops[0].values())
    for index, loop in enumerate(loops):
        cells |= _moved(loop, 0, row - min(cell.row for cell in loop.values()))
        row = max(cell.row for cell in cells.values()) + 1
        for join in sorted(joins, key=lambda join: [loop_of[i] for i in _ends(nodes, join, loop_of)[1]]):
            feeders, takers = _ends(nodes, join, loop_of)
            if min((loop_of[i] for i in feeders + takers), default=len(loops) - 1) == index:
                cells |= _moved(_joining(nodes, join, loop_of, columns), 0, row)
                row = max(cell.row for cell in cells.values()) + 1
    return _numbered(cells)


def _ends(nodes: list[Node], join: list[int], loop_of: Mapping[int, int]) -> tuple[list[int], list[int]]:
    """The loops' blocks that feed a join, and those that it feeds."""
    feeders = [i for block in join for i in nodes[block].feeders if i in loop_of]
    return feeders, [i for block in join for i in nodes[block].takers if i in loop_of]


def _joining(
    nodes: list[Node], join: list[int], loop_of: Mapping[int, int], columns: Mapping[int, int]
) -> Cells:
    """Between the columns of what feeds it and of what it feeds, from row 0 down."""
    feeders, takers = ([columns[i] for i in ends] for ends in _ends(nodes, join, loop_of))
    cells = _numbered(dict(zip(join, place(merged(nodes, [[i] for i in join]), {}), strict=True)))
    exits = sorted((loop_of[t], cells[i].row) for i in join for t in nodes[i].takers if t in loop_of)
    if exits and exits[0][1] > exits[-1][1]:  # what feeds the upper loop goes on top
        cells = _mirrored(cells, 1, -1)
    span = Span.of(list(cells.values()))
    if feeders and takers and min(feeders) >= max(takers):
        return _moved(_mirrored(cells, -1, 1), max(takers) + 1 + span.right, -span.top)
    return _moved(cells, min(feeders) + 1 if feeders else -1 - span.right, -span.top)


def _enclosed(cells: Cells, frames: list[Frame]) -> Cells:
    """With each frame cleared of other blocks and frames, which move to new rows above or below it."""
    for frame in frames:
        span = Span.of([cells[i] for i in frame.members])
        # What moves as one: a block, or the whole of a frame that is beside this one.
        beside = (each.members for each in frames if set(each.members).isdisjoint(frame.members))
        others = [i for i in cells if i not in frame.members]
        units = connected(others, (pair for members in beside for pair in pairwise(members)))
        strays = [unit for unit in units if Span.of([cells[i] for i in unit]).meets(span)]
        staying = [unit for unit in units if unit not in strays]
        ups = [unit for unit in strays if 2 * mean(cells[i].row for i in unit) <= span.top + span.bottom]
        cells = _moved_above(cells, [i for unit in ups for i in unit], frame.members, staying)
        downs = [i for unit in strays if unit not in ups for i in unit]
        cells = _mirrored(_moved_above(_mirrored(cells, 1, -1), downs, frame.members, staying), 1, -1)
    return cells


def _moved_above(cells: Cells, blocks: list[int], frame: list[int], staying: list[list[int]]) -> Cells:
    """With some blocks in new rows above a frame, where those cut through nothing that stays."""
    if not blocks:
        return cells
    moving, row = Span.of([cells[i] for i in blocks]), min(cells[i].row for i in frame)
    for span in sorted((Span.of([cells[i] for i in unit]) for unit in staying), key=lambda span: -span.top):
        if span.meets(moving._replace(top=row, bottom=row)):
            row = span.top
    rows = sorted({cells[i].row for i in blocks})
    higher = _moved({i: cell for i, cell in cells.items() if cell.row < row}, 0, -len(rows))
    return (
        cells
        | higher
        | {i: cells[i]._replace(row=row - len(rows) + rows.index(cells[i].row)) for i in blocks}
    )


def _upright(node: Node, cell: Cell) -> Cell:
    """A circle's signs and a bar's order are read across."""
    if node.form in ("circle", "bar") and cell.facing in (UP, DOWN):
        return cell._replace(facing=LEFT if node.circle else RIGHT)
    return cell
