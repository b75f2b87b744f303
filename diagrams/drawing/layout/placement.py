"""Give each block of one loop a cell: a column, a row and a direction to face.

`Regions` sorts the blocks by the kinds of their outputs. A block's region decides its row, and the order of
the signals decides its column. A diagram without kinds still gets a forward path, with its feedback below. No
two blocks ever share a cell, and names play no part. `place` makes the textbook's picture:

                 reference
    command      controller   plant        error       the forward path, in row 0
                              regressor                the first return lane
                 tuner        filter                   the second return lane

`fold` makes a narrower picture, in which the forward path turns down after the plant:

    command      reference
                 hedge        disturbance
    controller   actuator     plant
                 observer     sensor         the measurement reads right to left, two blocks to a row
                 regressor    integrator
    tuner        filter    error

In a folded loop with a supervisor, the supervisor and the tuner stand in a further row, below the filter's.
A predictor stands below the controller, in the regressor's row.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from graphlib import TopologicalSorter
from itertools import count, takewhile
from typing import NamedTuple

from hotloop.blocks import Kind

from ..graph import DOWN, LEFT, RIGHT, UP, Direction, Node

_ADAPTATION = {Kind.REGRESSOR, Kind.PREDICTION_ERROR, Kind.PARAMETERS}
_FORWARD = {Kind.CONTROL, Kind.STATE, Kind.OUTPUT}
_PITCH = 2  # a folded loop uses every second column, so that the error block can stand between two


class Cell(NamedTuple):
    """The position of a block. Rows count downwards, and `facing` is the direction of its first output."""

    column: int
    row: int
    facing: Direction


class Grid:
    """The cells of the blocks that have been placed so far. No two have the same column and row."""

    def __init__(self, cells: Mapping[int, Cell], taken: Iterable[tuple[int, int]] = ()) -> None:
        self.cells = dict(cells)
        self._taken = {(cell.column, cell.row) for cell in cells.values()}.union(taken)

    def rows(self, blocks: Iterable[int]) -> list[int]:
        """Return the rows of the given blocks, leaving out those that haven't been placed."""
        return [self.cells[i].row for i in blocks if i in self.cells]

    def is_free(self, column: int, row: int) -> bool:
        """Return True if no block is in this column and row."""
        return (column, row) not in self._taken

    def put(self, block: int, wanted: Cell, step: int) -> None:
        """Place a block in the wanted column, in the nearest free row. A block that has a cell keeps it.

        The search goes up if `step` is -1, down if it is 1, and both ways if it is 0.
        """
        if block in self.cells:
            return
        shifts = count(0, step) if step else map(alternating_offset, count())
        row = next(wanted.row + s for s in shifts if self.is_free(wanted.column, wanted.row + s))
        self.cells[block] = wanted._replace(row=row)
        self._taken.add((wanted.column, row))


def alternating_offset(n: int) -> int:
    """Return term n of the sequence 0, -1, 1, -2, 2, ..., which spreads things out from a middle."""
    distance = (n + 1) // 2
    return -distance if n % 2 else distance


class Regions:
    """The blocks of one loop, sorted by the region of the picture that they belong in.

    Attributes:
        onward: The blocks that face right, in signal order, each with those of them that it feeds.
        path: The forward path, from left to right.
        reference: The reference model, and the blocks that only pass a signal on to it.
        hedges: The blocks that compute or pass on the actuator's shortfall, and output nothing else.
        commands: The blocks off the forward path that produce the reference model's command.
        disturbances: The sources that feed a single controller, actuator, plant or sensor on the path.
        lanes: The two rows that run back from right to left, in the same form as `onward`. The first
            builds the regressor. The second holds the rest, such as the filter and the tuner.
    """

    def __init__(self, nodes: list[Node]) -> None:
        everything = list(range(len(nodes)))
        backward = _with_their_feeders(nodes, {i for i in everything if nodes[i].output_kinds & _ADAPTATION})
        reference = _with_their_feeders(
            nodes, {i for i in everything if Kind.REFERENCE_STATE in nodes[i].output_kinds}
        )
        backward |= _feedback_paths(nodes, [i for i in everything if i not in backward]) - reference
        self.onward = onward = _acyclic(nodes, [i for i in everything if i not in backward])
        hedges = {i for i in onward if nodes[i].output_kinds == {Kind.SHORTFALL} and nodes[i].feeders}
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
                nodes[i].output_kinds == {Kind.COMMAND} and i not in aside.union(self.path)
            )
            if commanding and (reference | commands).intersection(nodes[i].readers):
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
        """Return True if `source` feeds just one block, which is in `path` and outputs a `_FORWARD` kind."""
        readers = nodes[source].readers
        return (
            len(readers) == 1 and readers[0] in self.path and bool(nodes[readers[0]].output_kinds & _FORWARD)
        )


def place(nodes: list[Node], pins: Mapping[int, tuple[int, int]], narrow: bool = False) -> list[Cell]:
    """Return a cell for each node. The forward path is row 0, and it starts in column 0.

    Args:
        nodes: The blocks to place.
        pins: The (column, row) of each block that the user has positioned.
        narrow: Move the command from the forward path to the reference model's row, which saves a column.
    """
    regions = Regions(nodes)
    columns = _columns(regions.onward)
    narrow = narrow and _starts_with_command(nodes, regions)
    if narrow:
        regions.commands.append(regions.path.pop(0))
        columns |= {i: columns[i] + 1 for i in regions.commands + regions.reference}
    grid = Grid({i: Cell(*pin, RIGHT if i in regions.onward else LEFT) for i, pin in pins.items()})
    for i in regions.path:
        grid.put(i, Cell(columns[i], 0, RIGHT), step=0)
    for i in regions.disturbances:
        grid.put(i, Cell(columns[nodes[i].readers[0]], -1, DOWN), step=-1)

    # A hedged reference model stands above the actuator, so that the shortfall runs straight up to it.
    actuators = [i for i in regions.path if Kind.SHORTFALL in nodes[i].output_kinds]
    above = regions.commands + regions.reference
    if actuators and regions.reference:
        shift = columns[actuators[0]] - columns[regions.reference[-1]]
        columns |= {i: columns[i] + shift for i in regions.reference}
        columns |= {i: columns[regions.reference[0]] - n for n, i in enumerate(reversed(regions.commands), 1)}
        for i in regions.hedges:
            grid.put(i, Cell(columns[actuators[0]], -1, UP), step=-1)
    place_beside(nodes, {i: columns[i] for i in regions.onward if i not in above}, grid)
    top = min(grid.rows(i for i in regions.onward if i not in pins), default=0) - 1
    for i in above:
        grid.put(i, Cell(columns[i], top, RIGHT), step=-1)

    for lane in regions.lanes:
        row = max(grid.rows(i for i in range(len(nodes)) if i not in pins), default=0) + 1
        _place_return_lane(nodes, lane, row, grid, offset=int(lane is regions.lanes[0]))
    cells = [grid.cells[i] for i in range(len(nodes))]
    if narrow:
        # Move the command half a column back, so that its wire forks straight down to the controller.
        back = regions.commands if actuators else above
        return [cell._replace(column=2 * cell.column - (i in back)) for i, cell in enumerate(cells)]
    return cells


def _starts_with_command(nodes: list[Node], regions: Regions) -> bool:
    """Return True if the forward path starts with a source that also feeds the reference model."""
    if not regions.path:
        return False
    first = nodes[regions.path[0]]
    return not first.feeders and not set(regions.reference).isdisjoint(first.readers)


def place_beside(nodes: list[Node], columns: Mapping[int, int], grid: Grid) -> None:
    """Place blocks in the given columns, each as near as possible to the mean row of its neighbours.

    The block with the most neighbours already placed goes first.
    """
    waiting = [i for i in columns if i not in grid.cells]
    while waiting:
        i = max(waiting, key=lambda i: (len(grid.rows(nodes[i].feeders + nodes[i].readers)), -columns[i]))
        waiting.remove(i)
        rows = grid.rows(nodes[i].feeders + nodes[i].readers) or [0]
        grid.put(i, Cell(columns[i], round(sum(rows) / len(rows)), RIGHT), step=0)


def _with_their_feeders(nodes: list[Node], group: set[int]) -> set[int]:
    """Add to a group the blocks that only pass a signal on to it, and return the group.

    Such a block feeds nothing outside the group, and outputs a kind of signal that one of its feeders
    outputs.
    """

    def serves(node: Node) -> bool:
        passes_on = any(nodes[feeder].output_kinds & node.output_kinds for feeder in node.feeders)
        return passes_on and bool(node.readers) and group.issuperset(node.readers)

    while True:
        more = {i for i, node in enumerate(nodes) if i not in group and serves(node)}
        if not more:
            return group
        group |= more


def _with_supervisors_last(nodes: list[Node]) -> list[Node]:
    """Return a copy of `nodes` that moves each supervisor's prediction-error outputs to its filter.

    The filter is the block that feeds the supervisor's prediction-error input. A supervisor and its tuner
    feed each other, so the real wires don't say which of them comes first.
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
    """Return the members that each member feeds, leaving out the wires that close a cycle.

    The keys are in topological order. A depth-first search finds the wires to leave out. It starts from the
    members that no other member feeds, and prefers commands and controllers. So the wire that is left out of
    a feedback loop is usually the one that returns to the controller.
    """
    inside = set(members)
    readers: dict[int, list[int]] = {}
    finished: list[int] = []

    def visit(i: int, trail: set[int]) -> None:
        readers[i] = [t for t in nodes[i].readers if t in inside and t not in trail and t != i]
        for reader in readers[i]:
            if reader not in readers:
                visit(reader, trail | {i})
        finished.append(i)

    def search_order(i: int) -> tuple[bool, bool]:
        return bool(inside.intersection(nodes[i].feeders)), not nodes[i].output_kinds & {
            Kind.COMMAND,
            Kind.CONTROL,
        }

    for i in sorted(members, key=search_order):
        if i not in readers:
            visit(i, set())
    return {i: readers[i] for i in reversed(finished)}


def _feedback_paths(nodes: list[Node], members: list[int]) -> set[int]:
    """Return the blocks that lie on a feedback path, such as a transducer's gain.

    The search starts at each block whose only wire closes a cycle, and follows the chain of blocks with one
    feeder and one reader upstream. The whole chain is feedback if it starts at a fork and outputs no control,
    state or measurement. Otherwise only the blocks at its end that pass a signal on are feedback, and not
    even those if a summing junction feeds them.
    """
    found: set[int] = set()
    onward = _acyclic(nodes, members)
    for i in onward:
        chain: list[int] = []
        closes = len(nodes[i].readers) == 1 and nodes[i].readers[0] in onward and not onward[i]
        while closes and len(nodes[i].readers) == len(nodes[i].feeders) == 1 and i not in chain:
            chain.append(i)
            i = nodes[i].feeders[0]
        if len(nodes[i].readers) > 1 and not any(nodes[j].output_kinds & _FORWARD for j in chain):
            found.update(chain)
            continue
        passing = list(takewhile(lambda j: nodes[j].passes_on, chain))
        if passing and not nodes[nodes[passing[-1]].feeders[0]].circle:
            found.update(passing)
    return found


def _columns(onward: dict[int, list[int]]) -> dict[int, int]:
    """Return each block's column: one right of its rightmost feeder, or for a source one left of a reader.

    `onward` has the blocks in signal order, each with the blocks that it feeds.
    """
    columns = dict.fromkeys(onward, 0)
    for i, readers in onward.items():
        for reader in readers:
            columns[reader] = max(columns[reader], columns[i] + 1)
    for i in onward:  # a source moves right, until it is next to its leftmost reader
        if columns[i] == 0 and onward[i]:
            columns[i] = min(columns[reader] for reader in onward[i]) - 1
    return columns


def _main_path(nodes: list[Node], onward: dict[int, list[int]]) -> list[int]:
    """Return the forward path: the path through `onward` whose blocks have the greatest total weight."""
    best: dict[int, tuple[int, list[int]]] = {}
    for i in reversed(onward):
        weight, rest = max((best[reader] for reader in onward[i]), key=lambda each: each[0], default=(0, []))
        best[i] = (weight + _path_weight(nodes[i]), [i, *rest])
    return max(best.values(), key=lambda each: each[0], default=(0, []))[1]


def _path_weight(node: Node) -> int:
    """Return a block's weight, which makes the controller and the plant outweigh a chain of other blocks."""
    if node.output_kinds & _FORWARD:
        return 100
    return 10 if Kind.TRACKING_ERROR in node.output_kinds else 1


def _leads_to_regressor(node: Node) -> bool:
    return bool(node.output_kinds & {Kind.REGRESSOR, Kind.STATE})


def _predicts(node: Node) -> bool:
    """Return True for a block that makes a regressor from the control, among other things."""
    return Kind.REGRESSOR in node.output_kinds and any(port.kind is Kind.CONTROL for port in node.inputs)


def _place_return_lane(
    nodes: list[Node], lane: dict[int, list[int]], row: int, grid: Grid, offset: int
) -> None:
    """Add the blocks of a return lane to `grid`, facing left, in `row` or the first free row below it.

    A block that feeds others in the lane stands one column to their right. Any other block stands `offset`
    columns to the right of the block that it feeds, which is a controller if it feeds one. The offset from a
    summing junction is at least one.
    """
    for i in TopologicalSorter(lane).static_order():
        beside = [grid.cells[reader].column + 1 for reader in lane[i]]
        readers = [t for t in nodes[i].readers if t in grid.cells]
        controllers = [t for t in readers if Kind.CONTROL in nodes[t].output_kinds]
        above = [grid.cells[t].column + (offset or nodes[t].circle) for t in controllers or readers]
        feeding = [grid.cells[feeder].column for feeder in nodes[i].feeders if feeder in grid.cells]
        column = max(beside) if beside else min(above or feeding or [0])
        grid.put(i, Cell(column, row, LEFT), step=1)


def fold(nodes: list[Node]) -> list[Cell] | None:
    """Return a cell for each node of one loop, folded after its plant as in the module's second picture.

    Return None unless the loop has both return lanes, and its forward path has a controller, a plant and a
    tracking error in that order.
    """
    regions = Regions(nodes)
    path, tuning = regions.path, list(regions.lanes[1])
    predictors = [i for i in regions.lanes[0] if _predicts(nodes[i])]
    regressors = [i for i in regions.lanes[0] if i not in predictors]
    # These three are positions along the path, or -1 for a block that is missing.
    controller, plant, error = (
        next((at for at, i in enumerate(path) if nodes[i].output_kinds & kinds), -1)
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

    # The blocks from the plant to the regressor go down the right side, two to a row.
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

    # The bottom row reads from right to left: the error, the filter and the tuner.
    first = 0
    if any(nodes[i].supervises for i in tuning):
        # The tuner and the blocks after it get a further row, since a single row would be too wide.
        tuner = next((at for at, i in enumerate(tuning) if Kind.PARAMETERS in nodes[i].output_kinds), 0)
        for at, block in enumerate(reversed(tuning[tuner:])):
            cells[block] = Cell(_PITCH * at, row + 1, LEFT)
        tuning, first = tuning[:tuner], 1
    for at, block in enumerate(reversed(tuning), first):
        cells[block] = Cell(_PITCH * at, row, LEFT)
    error_column = max(error_column, _PITCH * (first + len(tuning)) - 1)
    for at, block in enumerate(reversed(path[error:])):
        cells[block] = Cell(error_column + _PITCH * at, row, LEFT)

    grid = Grid(cells)
    for i in predictors:  # on the regressor's way to the controller
        grid.put(i, Cell(0, cells[regressors[-1]].row, UP), step=-1)
    for i, node in enumerate(nodes):  # a block that only serves the supervisor stands above it
        if (
            len(node.readers) == 1
            and nodes[node.readers[0]].supervises
            and not set(predictors).isdisjoint(node.feeders)
        ):
            grid.put(i, Cell(0, row, DOWN), step=-1)
    if predictors:  # The model of the dead time stands above the plant, on the control's way to the hedge.
        for i in (i for hedge in regions.hedges for i in nodes[hedge].feeders if i in regions.onward):
            if Kind.CONTROL in nodes[i].output_kinds:
                grid.put(i, Cell(right, -1, LEFT), step=-1)
    _place_above(nodes, regions, path[:controller] + regions.commands, grid)
    for i, node in enumerate(nodes):
        if i not in grid.cells:
            place_beside(nodes, {i: _column_beside(node, grid)}, grid)
    return [grid.cells[i] for i in range(len(nodes))]


def _place_above(nodes: list[Node], regions: Regions, commands: list[int], grid: Grid) -> None:
    """Place the hedges, disturbances, reference model and commands above a folded loop's first row."""
    actuators = [i for i in grid.cells if Kind.SHORTFALL in nodes[i].output_kinds and not _predicts(nodes[i])]
    column = grid.cells[actuators[0]].column if actuators else _PITCH
    for i in regions.hedges:
        grid.put(i, Cell(column, -1, UP), step=-1)
    for i in regions.disturbances:
        grid.put(i, Cell(_column_beside(nodes[i], grid), -1, DOWN), step=-1)
    top = min(grid.rows(grid.cells)) - 1
    for at, i in enumerate(regions.reference):
        grid.put(i, Cell(column + _PITCH * at, top, RIGHT), step=-1)
    # A command that feeds the controller stands half a column back, so that its wire forks straight down.
    feeds_controller = any(grid.cells.get(t) == Cell(0, 0, RIGHT) for i in commands for t in nodes[i].readers)
    start = -1 if feeds_controller else 0
    for at, i in enumerate(reversed(commands)):  # a chain of command blocks is stacked, and reads downwards
        grid.put(i, Cell(start, top, DOWN if at else RIGHT), step=-1)


def _column_beside(node: Node, grid: Grid) -> int:
    """Return the column of a node's first reader in `grid`, or else of its first feeder there, or else 0."""
    return next((grid.cells[i].column for i in node.readers + node.feeders if i in grid.cells), 0)
