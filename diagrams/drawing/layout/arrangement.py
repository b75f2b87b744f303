"""Arrange a whole diagram, which may have several adaptive loops and open subsystems.

The arrangement is recursive. Each loop and each frame is a *unit*, whose blocks are placed on their own. Then
each unit is treated as a single block, those blocks are placed, and their columns and rows are widened to
hold the units. There are two special cases. Several adaptive loops are stacked one below another. On a narrow
page, the outer loop of a cascade is wrapped above the inner loop.

In the result no two blocks share a cell, and a frame's rectangle holds only the frame's own blocks.
"""

from collections.abc import Mapping
from itertools import pairwise
from statistics import mean
from typing import Literal, NamedTuple

from ..graph import DOWN, LEFT, RIGHT, UP, DiagramGraph, Frame, Node, merge_groups
from ..loops import connected_groups
from .placement import Cell, Grid, fold, place

Cells = dict[int, Cell]  # by the index of the block
Plan = Literal["wide", "narrow", "folded"]  # how every loop in a picture is placed; see `place` and `fold`


class Layout(NamedTuple):
    """The arrangement of a whole diagram."""

    cells: list[Cell]  # one for each block
    folded: bool  # whether any loop was folded
    tight: bool  # whether a wide box may reach under the boxes of another row and column


class Span(NamedTuple):
    """A rectangle of cells. It includes its first and last columns and rows."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def of(cls, cells: list[Cell]) -> "Span":
        """Return the smallest span that holds the cells."""
        columns, rows = [cell.column for cell in cells], [cell.row for cell in cells]
        return cls(min(columns), min(rows), max(columns), max(rows))

    def holds(self, cell: Cell) -> bool:
        """Return True if the cell is within the span."""
        return self.left <= cell.column <= self.right and self.top <= cell.row <= self.bottom

    def meets(self, other: "Span") -> bool:
        """Return True if the two spans overlap."""
        across = self.left <= other.right and other.left <= self.right
        return across and self.top <= other.bottom and other.top <= self.bottom


def arrange(graph: DiagramGraph, pins: Mapping[int, tuple[int, int]], plan: Plan) -> Layout:
    """Return a cell for each block. `pins` has the (column, row) of each block that the user has positioned.

    Raise `ValueError` if a block is pinned inside a frame that it doesn't belong to.
    """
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
        strays = [i for i in pins if i not in frame.members and span.holds(cells[i])]
        if strays:
            raise ValueError(
                f"{graph.nodes[strays[0]].name!r} can't be pinned to {pins[strays[0]]}, which is within the "
                f"frame {frame.name!r}"
            )
    cells = _clear_frames(cells, graph.frames)
    final = [_face_sideways(node, cells[i]) for i, node in enumerate(graph.nodes)]
    return Layout(final, arranger.folded, plan != "wide" or arranger.composite)


class _Arranger:
    """The recursion over units. It records whether it folded a loop, and whether it combined units."""

    def __init__(self, graph: DiagramGraph, plan: Plan) -> None:
        self._graph, self._plan = graph, plan
        self.folded = self.composite = False

    def units(self, members: list[int]) -> list[list[int]]:
        """Split some blocks into units: the outermost loops and frames among them, and single blocks.

        Loops and frames that overlap form one unit. A frame inside a loop is not a unit, because its blocks
        keep their usual places in the loop.
        """
        inside = set(members)
        if any(inside == set(loop) for loop in self._graph.loops):
            return [[i] for i in members]
        wholes = [*self._graph.loops, *(frame.members for frame in self._graph.frames)]
        units = connected_groups(
            members, (pair for whole in wholes if set(whole) < inside for pair in pairwise(whole))
        )
        return units if len(units) > 1 else [[i] for i in members]

    def arranged(self, members: list[int]) -> Cells:
        """Return a cell for each block in `members`, with their forward path in row 0.

        Set `self.composite` if a unit has several blocks, and `self.folded` if a loop is folded.
        """
        units = self.units(members)
        nodes = merge_groups(self._graph.nodes, units)
        if len(units) == len(members):
            return self._place_blocks(nodes, members)
        self.composite = True
        parts = [self.arranged(unit) if len(unit) > 1 else {unit[0]: Cell(0, 0, RIGHT)} for unit in units]
        loops = [i for i, unit in enumerate(units) if any(loop[0] in unit for loop in self._graph.loops)]
        if len(loops) > 1:
            return _stack_loops(self._graph.nodes, [parts[i] for i in loops], members, not self.folded)
        outer = place(nodes, {})
        if self._plan != "wide" and loops:
            wrapped = _wrap_cascade(nodes, outer, parts, loops[0])
            if wrapped:
                return wrapped
        cells = _expand_units(outer, parts)
        for loop in loops:  # move the blocks that follow a loop down to the row where its output leaves
            column, row, _ = outer[loop]
            later = [units[i] for i, cell in enumerate(outer) if cell.row == row and cell.column > column]
            if all(len(unit) == 1 for unit in later):
                cells |= _moved({i: cells[i] for (i,) in later}, 0, self._exit_row(parts[loop]))
        return cells

    def _exit_row(self, loop: Cells) -> int:
        """Return the row in which a loop's output can leave it in a straight line.

        That is the first row below the forward path that reads the same output, which is usually the
        regressor's. It is row 0 if there is none.
        """
        outputs = (port for block in loop for port in self._graph.nodes[block].outputs)
        leaving = [port for port in outputs if any(reader not in loop for reader, _ in port.targets)]
        rows = (loop[reader].row for port in leaving for reader, _ in port.targets if reader in loop)
        return min((row for row in rows if row > 0), default=0)

    def _place_blocks(self, nodes: list[Node], members: list[int]) -> Cells:
        """Return a cell for each block in `members`, when each unit is a single block.

        `nodes` has the node of each member, from `merge_groups`. Set `self.folded` if the blocks are folded.
        """
        has_loop = any(loop[0] in members for loop in self._graph.loops)
        folded = fold(nodes) if self._plan == "folded" and has_loop else None
        self.folded |= folded is not None
        placed = folded or place(nodes, {}, narrow=self._plan != "wide")
        frames = [frame for frame in self._graph.frames if set(frame.members) < set(members)]
        return _renumber_columns(_clear_frames(dict(zip(members, placed, strict=True)), frames))


def _renumber_columns(cells: Cells) -> Cells:
    """Return a copy of `cells` whose columns are renumbered from 0, so that no column is empty."""
    ranks = {column: rank for rank, column in enumerate(sorted({cell.column for cell in cells.values()}))}
    return {i: cell._replace(column=ranks[cell.column]) for i, cell in cells.items()}


def _moved(cells: Cells, columns: int, rows: int) -> Cells:
    return {i: Cell(cell.column + columns, cell.row + rows, cell.facing) for i, cell in cells.items()}


def _mirrored(cells: Cells, across: int, down: int) -> Cells:
    """Return a copy of `cells`, flipped left to right if `across` is -1 and upside down if `down` is -1."""
    return {
        i: Cell(across * column, down * row, (across * dx, down * dy))
        for i, (column, row, (dx, dy)) in cells.items()
    }


def _expand_units(outer: list[Cell], parts: list[Cells]) -> Cells:
    """Return the cells of all units, after widening the outer columns and rows to hold them.

    `outer` has one cell for each unit, and `parts` has each unit's own cells. Units in the same outer row
    have their forward paths in line. `parts` is changed in place: a single block takes its outer cell's
    facing, and a larger unit is mirrored if it faces left.
    """
    for index, cell in enumerate(outer):
        if len(parts[index]) == 1:
            parts[index] = dict.fromkeys(parts[index], Cell(0, 0, cell.facing))
        elif cell.facing == LEFT:
            parts[index] = _renumber_columns(_mirrored(parts[index], -1, 1))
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


def _wrap_cascade(nodes: list[Node], outer: list[Cell], parts: list[Cells], loop: int) -> Cells | None:
    """Return the cells of a cascade with its outer loop above the inner one, and its feedback on top.

    `nodes`, `outer` and `parts` have one entry for each unit, and `loop` is the index of the inner loop.
    Return None unless the outer loop is a simple ring of single blocks.
    """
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


def _stack_loops(nodes: list[Node], loops: list[Cells], members: list[int], may_mirror: bool) -> Cells:
    """Return the cells of several loops, one below another, with the blocks that join them in between.

    A *join* is a connected group of blocks that are in no loop. It goes below the first loop that it touches.
    `members` lists all the blocks to place. If `may_mirror`, the upper of two coupled loops is turned over.
    """
    loop_of = {block: index for index, loop in enumerate(loops) for block in loop}
    others = [i for i in members if i not in loop_of]
    joins = connected_groups(others, ((i, reader) for i in others for reader in nodes[i].readers))
    from_loops = [(i, reader) for i in loop_of for reader in nodes[i].readers if reader in members]
    coupled = any(loop_of.get(reader) != loop_of[i] for i, reader in from_loops)
    if may_mirror and coupled and len(loops) == 2:
        # Turn the upper loop upside down, so that the wires between the two plants cross few others.
        loops = [_mirrored(loops[0], 1, -1), loops[1]]
    spread = len(others) + 1  # which leaves room for the joins between any two columns
    loops = [{i: cell._replace(column=cell.column * spread) for i, cell in loop.items()} for loop in loops]
    columns = {block: cell.column for loop in loops for block, cell in loop.items()}
    cells: Cells = {}
    row = min(cell.row for cell in loops[0].values())
    for index, loop in enumerate(loops):
        cells |= _moved(loop, 0, row - min(cell.row for cell in loop.values()))
        row = max(cell.row for cell in cells.values()) + 1
        for join in sorted(joins, key=lambda join: [loop_of[i] for i in _join_ends(nodes, join, loop_of)[1]]):
            feeders, readers = _join_ends(nodes, join, loop_of)
            if min((loop_of[i] for i in feeders + readers), default=len(loops) - 1) == index:
                cells |= _moved(_place_join(nodes, join, loop_of, columns), 0, row)
                row = max(cell.row for cell in cells.values()) + 1
    return _renumber_columns(cells)


def _join_ends(nodes: list[Node], join: list[int], loop_of: Mapping[int, int]) -> tuple[list[int], list[int]]:
    """Return the blocks in loops that feed a join, and the blocks in loops that the join feeds."""
    feeders = [i for block in join for i in nodes[block].feeders if i in loop_of]
    return feeders, [i for block in join for i in nodes[block].readers if i in loop_of]


def _place_join(
    nodes: list[Node], join: list[int], loop_of: Mapping[int, int], columns: Mapping[int, int]
) -> Cells:
    """Return the cells of a join, from row 0 down, between the columns of its feeders and its readers."""
    feeders, readers = ([columns[i] for i in ends] for ends in _join_ends(nodes, join, loop_of))
    cells = _renumber_columns(
        dict(zip(join, place(merge_groups(nodes, [[i] for i in join]), {}), strict=True))
    )
    exits = sorted((loop_of[t], cells[i].row) for i in join for t in nodes[i].readers if t in loop_of)
    if exits and exits[0][1] > exits[-1][1]:  # what feeds the upper loop goes on top
        cells = _mirrored(cells, 1, -1)
    span = Span.of(list(cells.values()))
    if feeders and readers and min(feeders) >= max(readers):
        return _moved(_mirrored(cells, -1, 1), max(readers) + 1 + span.right, -span.top)
    return _moved(cells, min(feeders) + 1 if feeders else -1 - span.right, -span.top)


def _clear_frames(cells: Cells, frames: list[Frame]) -> Cells:
    """Return a copy of `cells` in which no frame's rectangle overlaps a block that isn't its member.

    Such a block moves to a new row above or below the frame, whichever is nearer. The blocks of another frame
    move together.
    """
    for frame in frames:
        span = Span.of([cells[i] for i in frame.members])
        # The blocks of a separate frame move together, and any other block moves alone.
        beside = (each.members for each in frames if set(each.members).isdisjoint(frame.members))
        others = [i for i in cells if i not in frame.members]
        units = connected_groups(others, (pair for members in beside for pair in pairwise(members)))
        strays = [unit for unit in units if Span.of([cells[i] for i in unit]).meets(span)]
        staying = [unit for unit in units if unit not in strays]
        ups = [unit for unit in strays if 2 * mean(cells[i].row for i in unit) <= span.top + span.bottom]
        cells = _moved_above(cells, [i for unit in ups for i in unit], frame.members, staying)
        downs = [i for unit in strays if unit not in ups for i in unit]
        upside_down = _moved_above(_mirrored(cells, 1, -1), downs, frame.members, staying)
        cells = _mirrored(upside_down, 1, -1)
    return cells


def _moved_above(cells: Cells, blocks: list[int], frame: list[int], staying: list[list[int]]) -> Cells:
    """Return a copy of `cells` in which `blocks` are moved into new rows above a frame.

    `frame` lists the frame's own blocks. The rows are inserted high enough that the moved blocks don't land
    inside any of the `staying` groups. If `blocks` is empty, return `cells` itself.
    """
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


def _face_sideways(node: Node, cell: Cell) -> Cell:
    """Return `cell`, or a copy that faces sideways if a summing junction or a bar faces up or down.

    Neither shape is drawn rotated. The junction then faces left, and the bar faces right.
    """
    if node.form in ("circle", "bar") and cell.facing in (UP, DOWN):
        return cell._replace(facing=LEFT if node.circle else RIGHT)
    return cell
