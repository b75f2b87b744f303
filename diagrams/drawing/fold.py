"""An adaptive loop that is too wide for a page, folded after its plant.

command      reference
             hedge        disturbance
controller   actuator     plant
             observer     sensor         the measurement reads right to left, two blocks to a row
             regressor    integrator
tuner        filter    error

In a supervised loop, the supervisor and then the tuner stand in a further row, below the filter's.
"""

from hotloop.blocks import Kind

from .graph import DOWN, LEFT, RIGHT, UP, Node
from .place import Cell, Grid, Roles, place_beside

_PITCH = 2  # of the columns, which leaves one for the error between two others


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
