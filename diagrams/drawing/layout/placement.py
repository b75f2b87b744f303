"""Giving each block a cell, by its role: rows from port kinds, columns from the order of the signals."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from graphlib import TopologicalSorter
from itertools import count, takewhile
from typing import NamedTuple

from hotloop.blocks import Kind

from ..graph import DOWN, LEFT, RIGHT, UP, Direction, Node

_ADAPTATION = {Kind.REGRESSOR, Kind.PREDICTION_ERROR, Kind.PARAMETERS}
_FORWARD = {Kind.CONTROL, Kind.STATE, Kind.OUTPUT}
_PITCH = 2  # of the columns, which leaves one for the error between two others


class Cell(NamedTuple):
    """Where a block goes. Rows count downwards, and `facing` is the way that its first output points."""

    column: int
    row: int
    facing: Direction


class Grid:
    """Cells, of which no two are in one place."""

    def __init__(self, cells: Mapping[int, Cell], taken: Iterable[tuple[int, int]] = ()) -> None:
        self.cells = dict(cells)
        self._taken = {(cell.column, cell.row) for cell in cells.values()}.union(taken)

    def rows(self, blocks: Iterable[int]) -> list[int]:
        """Those of the blocks that have a cell."""
        return [self.cells[i].row for i in blocks if i in self.cells]

    def is_free(self, column: int, row: int) -> bool:
        """Whether nothing is there."""
        return (column, row) not in self._taken

    def put(self, block: int, wanted: Cell, step: int) -> None:
        """Take the nearest free row: upwards, downwards or, with step 0, either way."""
        if block not in self.cells:
            shifts = (n * step if step else (n + 1) // 2 * (-1) ** n for n in count())
            row = next(wanted.row + s for s in shifts if self.is_free(wanted.column, wanted.row + s))
            self.cells[block] = wanted._replace(row=row)
            self._taken.add((wanted.column, row))


class Roles:
    """The forward path, the reference model's row, and the two lanes that run back."""

    def __init__(self, nodes: list[Node]) -> None:
        everything = list(range(len(nodes)))
        backward = _with_their_feeders(nodes, {i for i in everything if nodes[i].gives & _ADAPTATION})
        reference = _with_their_feeders(
            nodes, {i for i in everything if Kind.REFERENCE_STATE in nodes[i].gives}
        )
        backward |= _feedback_paths(nodes, [i for i in everything if i not in backward]) - reference
        self.onward = onward = _acyclic(nodes, [i for i in everything if i not in backward])
        hedges = {i for i in onward if nodes[i].gives == {Kind.SHORTFALL} and nodes[i].feeders}
        aside = reference | hedges
        self.path = _main_path(
            nodes, {i: [t for t in onward[i] if t not in aside] for i in onward if i not in aside}
        )
        self.hedges = [i for i in onward if i in hedges]
        self.reference = [i for i in onward if i in reference - hedges]
        sources = [i for i in onward if not nodes[i].feeders and i not in aside and i not in self.path]
        # A command that bypasses the controller stands beside the reference model.
        commands: set[int] = set()
        for i in reversed(onward):
            commanding = i in sources or (
                nodes[i].gives == {Kind.COMMAND} and i not in aside.union(self.path)
            )
            if commanding and (reference | commands).intersection(nodes[i].takers):
                commands.add(i)
        self.commands = [i for i in onward if i in commands]
        self.disturbances = [i for i in sources if self._disturbs(nodes, i)]
        in_reading_order = _with_supervisors_last(nodes)
        self.lanes = [
            _acyclic(
                in_reading_order, [i for i in sorted(backward) if _leads_to_regressor(nodes[i]) is first]
            )
            for first in (True, False)
        ]

    def _disturbs(self, nodes: list[Node], source: int) -> bool:
        takers = nodes[source].takers
        return len(takers) == 1 and takers[0] in self.path and bool(nodes[takers[0]].gives & _FORWARD)


def place(nodes: list[Node], pins: Mapping[int, tuple[int, int]], narrow: bool = False) -> list[Cell]:
    """A cell for each node. The forward path is row 0, and it starts in column 0.

    If narrow, the command leaves that path for the reference model's row, which saves a column.
    """
    roles = Roles(nodes)
    columns = _columns(roles.onward)
    narrow = narrow and bool(roles.path) and not set(roles.reference).isdisjoint(nodes[roles.path[0]].takers)
    narrow = narrow and not nodes[roles.path[0]].feeders
    if narrow:
        roles.commands.append(roles.path.pop(0))
        columns |= {i: columns[i] + 1 for i in roles.commands + roles.reference}
    grid = Grid({i: Cell(*pin, RIGHT if i in roles.onward else LEFT) for i, pin in pins.items()})
    for i in roles.path:
        grid.put(i, Cell(columns[i], 0, RIGHT), step=0)
    for i in roles.disturbances:
        grid.put(i, Cell(columns[nodes[i].takers[0]], -1, DOWN), step=-1)

    # A hedged reference model stands above the actuator, so that the shortfall runs straight up to it.
    actuators = [i for i in roles.path if Kind.SHORTFALL in nodes[i].gives]
    above = roles.commands + roles.reference
    if actuators and roles.reference:
        shift = columns[actuators[0]] - columns[roles.reference[-1]]
        columns |= {i: columns[i] + shift for i in roles.reference}
        columns |= {i: columns[roles.reference[0]] - n for n, i in enumerate(reversed(roles.commands), 1)}
        for i in roles.hedges:
            grid.put(i, Cell(columns[actuators[0]], -1, UP), step=-1)
    place_beside(nodes, {i: columns[i] for i in roles.onward if i not in above}, grid)
    top = min(grid.rows(i for i in roles.onward if i not in pins), default=0) - 1
    for i in above:
        grid.put(i, Cell(columns[i], top, RIGHT), step=-1)

    for lane in roles.lanes:
        row = max(grid.rows(i for i in range(len(nodes)) if i not in pins), default=0) + 1
        _place_backward(nodes, lane, row, grid, offset=int(lane is roles.lanes[0]))
    cells = [grid.cells[i] for i in range(len(nodes))]
    if narrow:  # half a column back, so that the command's wire forks straight down to the controller
        back = roles.commands if actuators else above
        return [cell._replace(column=2 * cell.column - (i in back)) for i, cell in enumerate(cells)]
    return cells


def place_beside(nodes: list[Node], columns: Mapping[int, int], grid: Grid) -> None:
    """Put blocks in their columns: next, the one with the most neighbours in place, in the row of those."""
    waiting = [i for i in columns if i not in grid.cells]
    while waiting:
        i = max(waiting, key=lambda i: (len(grid.rows(nodes[i].feeders + nodes[i].takers)), -columns[i]))
        waiting.remove(i)
        rows = grid.rows(nodes[i].feeders + nodes[i].takers) or [0]
        grid.put(i, Cell(columns[i], round(sum(rows) / len(rows)), RIGHT), step=0)


def _with_their_feeders(nodes: list[Node], group: set[int]) -> set[int]:
    """A group, with the blocks that only pass a signal on to it."""

    def serves(node: Node) -> bool:
        passes_on = any(nodes[feeder].gives & node.gives for feeder in node.feeders)
        return passes_on and bool(node.takers) and group.issuperset(node.takers)

    while more := {i for i, node in enumerate(nodes) if i not in group and serves(node)}:
        group |= more
    return group


def _with_supervisors_last(nodes: list[Node]) -> list[Node]:
    """Return the nodes as if each tuner took its prediction error from the filter, not from its supervisor.

    A supervisor and its tuner feed each other, so the real wires don't say which of them comes first.
    """
    rewired = [replace(node, outputs=list(node.outputs)) for node in nodes]
    for supervisor in (node for node in rewired if node.supervises):
        errors = [port for port in supervisor.outputs if port.kind is Kind.PREDICTION_ERROR]
        supervisor.outputs = [port for port in supervisor.outputs if port not in errors]
        for port in supervisor.inputs:
            if port.kind is Kind.PREDICTION_ERROR and port.source is not None:
                rewired[port.source].outputs += errors
    return rewired


def _acyclic(nodes: list[Node], members: list[int]) -> dict[int, list[int]]:
    """What each member feeds, without the wires that close a loop, in the order of the signals."""
    inside = set(members)
    takers: dict[int, list[int]] = {}
    finished: list[int] = []

    def visit(i: int, trail: set[int]) -> None:
        takers[i] = [t for t in nodes[i].takers if t in inside and t not in trail and t != i]
        for taker in takers[i]:
            if taker not in takers:
                visit(taker, trail | {i})
        finished.append(i)

    def starts_a_path(i: int) -> tuple[bool, bool]:
        return bool(inside.intersection(nodes[i].feeders)), not nodes[i].gives & {Kind.COMMAND, Kind.CONTROL}

    for i in sorted(members, key=starts_a_path):
        if i not in takers:
            visit(i, set())
    return {i: takers[i] for i in reversed(finished)}


def _feedback_paths(nodes: list[Node], members: list[int]) -> set[int]:
    """Chains of simple blocks that lead back to an earlier block, from a fork or from a subsystem."""
    found: set[int] = set()
    onward = _acyclic(nodes, members)
    for i in onward:
        chain: list[int] = []
        closes = len(nodes[i].takers) == 1 and nodes[i].takers[0] in onward and not onward[i]
        while closes and len(nodes[i].takers) == len(nodes[i].feeders) == 1 and i not in chain:
            chain.append(i)
            i = nodes[i].feeders[0]
        if len(nodes[i].takers) > 1 and not any(nodes[j].gives & _FORWARD for j in chain):
            found.update(chain)
            continue
        passing = list(takewhile(lambda j: nodes[j].passes_on, chain))
        if passing and not nodes[nodes[passing[-1]].feeders[0]].circle:
            found.update(passing)
    return found


def _columns(onward: dict[int, list[int]]) -> dict[int, int]:
    columns = dict.fromkeys(onward, 0)
    for i, takers in onward.items():
        for taker in takers:
            columns[taker] = max(columns[taker], columns[i] + 1)
    for i in onward:  # a source moves up to its first taker
        if columns[i] == 0 and onward[i]:
            columns[i] = min(columns[taker] for taker in onward[i]) - 1
    return columns


def _main_path(nodes: list[Node], onward: dict[int, list[int]]) -> list[int]:
    """The longest path, where a block of the forward path's kinds counts for many."""
    best: dict[int, tuple[int, list[int]]] = {}
    for i in reversed(onward):
        weight, rest = max((best[taker] for taker in onward[i]), key=lambda each: each[0], default=(0, []))
        own = 100 if nodes[i].gives & _FORWARD else 10 if Kind.TRACKING_ERROR in nodes[i].gives else 1
        best[i] = (weight + own, [i, *rest])
    return max(best.values(), key=lambda each: each[0], default=(0, []))[1]


def _leads_to_regressor(node: Node) -> bool:
    return bool(node.gives & {Kind.REGRESSOR, Kind.STATE})


def _place_backward(nodes: list[Node], lane: dict[int, list[int]], row: int, grid: Grid, offset: int) -> None:
    """Right to left: each block one column right of what it feeds in the lane, or under what it feeds."""
    for i in TopologicalSorter(lane).static_order():
        beside = [grid.cells[taker].column + 1 for taker in lane[i]]
        takers = [t for t in nodes[i].takers if t in grid.cells]
        controllers = [t for t in takers if Kind.CONTROL in nodes[t].gives]
        above = [grid.cells[t].column + (offset or nodes[t].circle) for t in controllers or takers]
        feeding = [grid.cells[feeder].column for feeder in nodes[i].feeders if feeder in grid.cells]
        grid.put(i, Cell(max(beside) if beside else min(above or feeding or [0]), row, LEFT), step=1)


def fold(nodes: list[Node]) -> list[Cell] | None:
    """A cell for each node of one loop, or None if it hasn't the parts of the picture above."""
    roles = Roles(nodes)
    path, regressors, tuning = roles.path, list(roles.lanes[0]), list(roles.lanes[1])
    controller, plant, error = (
        next((at for at, i in enumerate(path) if nodes[i].gives & kinds), -1)
        for kinds in ({Kind.CONTROL}, {Kind.STATE, Kind.OUTPUT}, {Kind.TRACKING_ERROR})
    )
    if not (0 <= controller < plant < error and regressors and tuning):
        return None
    if plant - controller < 2 and (error - plant) % 2 and error - plant > 1:
        plant += 1  # the first row has room for the sensor
    right = _PITCH * max(2, plant - controller)
    left = right - _PITCH
    cells = {i: Cell(_PITCH * at, 0, RIGHT) for at, i in enumerate(path[controller:plant])}
    cells[path[plant]] = Cell(right, 0, DOWN)

    measuring, row = [*path[plant + 1 : error], regressors[0]], 1
    if len(measuring) % 2 and len(measuring) > 1:
        cells[measuring.pop(0)] = Cell(right, row, DOWN)
        row += 1
    error_column = right if len(measuring) == 1 else right - 1
    while measuring:
        if len(measuring) > 1:
            cells[measuring.pop(0)] = Cell(right, row, LEFT)
        block = measuring.pop(0)
        cells[block] = Cell(left, row, DOWN if measuring or regressors[1:] else LEFT)
        row += 1
    for block in regressors[1:]:
        cells[block] = Cell(left, row, LEFT if block == regressors[-1] else DOWN)
        row += 1
    first = 0
    if any(nodes[i].supervises for i in tuning):
        # From the tuner on, the blocks get a further row. One with the filter and the error is too wide.
        tuner = next((at for at, i in enumerate(tuning) if Kind.PARAMETERS in nodes[i].gives), 0)
        for at, block in enumerate(reversed(tuning[tuner:])):
            cells[block] = Cell(_PITCH * at, row + 1, LEFT)
        tuning, first = tuning[:tuner], 1
    for at, block in enumerate(reversed(tuning), first):
        cells[block] = Cell(_PITCH * at, row, LEFT)
    error_column = max(error_column, _PITCH * (first + len(tuning)) - 1)
    for at, block in enumerate(reversed(path[error:])):
        cells[block] = Cell(error_column + _PITCH * at, row, LEFT)

    grid = Grid(cells)
    _place_above(nodes, roles, path[:controller] + roles.commands, grid)
    while others := [i for i in range(len(nodes)) if i not in grid.cells]:
        place_beside(nodes, {others[0]: _column_beside(nodes[others[0]], grid)}, grid)
    return [grid.cells[i] for i in range(len(nodes))]


def _place_above(nodes: list[Node], roles: Roles, commands: list[int], grid: Grid) -> None:
    actuators = [i for i in grid.cells if Kind.SHORTFALL in nodes[i].gives]
    column = grid.cells[actuators[0]].column if actuators else _PITCH
    for i in roles.hedges:
        grid.put(i, Cell(column, -1, UP), step=-1)
    for i in roles.disturbances:
        grid.put(i, Cell(_column_beside(nodes[i], grid), -1, DOWN), step=-1)
    top = min(grid.rows(grid.cells)) - 1
    for at, i in enumerate(roles.reference):
        grid.put(i, Cell(column + _PITCH * at, top, RIGHT), step=-1)
    # Half a column back, a command's wire forks straight down to the controller.
    start = (
        -1 if any(grid.cells.get(t) == Cell(0, 0, RIGHT) for i in commands for t in nodes[i].takers) else 0
    )
    for at, i in enumerate(reversed(commands)):  # what comes before the last goes on top of it
        grid.put(i, Cell(start, top, DOWN if at else RIGHT), step=-1)


def _column_beside(node: Node, grid: Grid) -> int:
    return next((grid.cells[i].column for i in node.takers + node.feeders if i in grid.cells), 0)
