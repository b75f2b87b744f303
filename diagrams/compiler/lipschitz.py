"""A proof that a traced function is globally Lipschitz, by carrying bounds through its operations."""

import math

from .graph import Graph
from .operations import LEAVES
from .slopes import Bounds, of_constant, squared, through


def lipschitz_bound(graph: Graph, node: int) -> float:
    """An upper bound on a node's slope in the graph's inputs, infinite if these rules find none."""
    bounds: dict[int, Bounds] = {}
    for each in graph.needed([node], {}):
        is_choice = graph.ops[each][0] == "select"
        bounds[each] = _of_choice(graph, each, bounds) if is_choice else _of_node(graph, each, bounds)
    return bounds[node].slope


def _of_node(graph: Graph, node: int, bounds: dict[int, Bounds]) -> Bounds:
    name, *operands = graph.ops[node]
    if name in LEAVES:
        return of_constant(graph.constants[node]) if name == "constant" else Bounds(slope=1.0)
    if name in ("mul", "muladd") and operands[0] == operands[1]:
        square = squared(bounds[operands[0]])
        return square if name == "mul" else through("add", square, bounds[operands[2]])
    if name == "div" and (share := _of_share(graph, operands[0], operands[1], bounds)):
        return share
    return through(name, *map(bounds.__getitem__, operands))


def _of_share(graph: Graph, top: int, bottom: int, bounds: dict[int, Bounds]) -> Bounds | None:
    """a / (|a| + c), which stays within ±1 although a needn't."""
    name, *terms = graph.ops[bottom]
    if name != "add" or (c := graph.constants.get(terms[1], 0)) <= 0:
        return None
    if graph.ops[terms[0]] == ("fabs", top) or (terms[0] == top and bounds[top].low >= 0):
        return Bounds(-1, 1, min(bounds[top].slope / c, bounds[top].log_slope / 4))
    return None


def _of_choice(graph: Graph, node: int, bounds: dict[int, Bounds]) -> Bounds:
    """np.where, if its branches meet where the condition changes."""
    condition, chosen, other = graph.ops[node][1:]
    relation, *sides = graph.ops[condition]
    if relation not in ("lt", "le", "eq") or any(math.isinf(min(bounds[side][2:])) for side in sides):
        return Bounds()
    left, right = sides
    varying, edge = (right, left) if left in graph.constants else (left, right)
    crossings = [{varying: edge}]
    if graph.ops[varying][0] == "fabs" and edge in graph.constants:
        crossings = [
            {graph.ops[varying][1]: graph.constant(sign * graph.constants[edge])} for sign in (1, -1)
        ]
    if not all(_equal(graph, _with(graph, chosen, at), _with(graph, other, at)) for at in crossings):
        return Bounds()
    branches = [bounds[chosen], bounds[other]]
    if relation != "eq" and edge in graph.constants:  # exp(x) has a bounded slope where x < 0
        below, above = (bounds[varying]._replace(**{end: graph.constants[edge]}) for end in ("high", "low"))
        ranges = (below, above) if varying == left else (above, below)
        branches = [
            _within(graph, each, bounds, varying, own)
            for each, own in zip((chosen, other), ranges, strict=True)
        ]
    first, second = branches
    return Bounds(min(first.low, second.low), max(first.high, second.high), max(first.slope, second.slope))


def _within(graph: Graph, root: int, bounds: dict[int, Bounds], node: int, narrowed: Bounds) -> Bounds:
    if narrowed.low > narrowed.high:
        return bounds[root]
    local = bounds | {node: narrowed}
    for each in graph.needed([root], {}, [node]):
        if graph.ops[each][0] != "select":
            local[each] = _of_node(graph, each, local)
    return local[root]


def _with(graph: Graph, root: int, values: dict[int, int]) -> int:
    """A node, with others in the place of some that it depends on."""
    new = dict(values)
    for each in graph.needed([root], {}, values):
        name, *operands = graph.ops[each]
        new[each] = each if name in LEAVES else graph.apply(name, *map(new.__getitem__, operands))
    return new[root]


def _equal(graph: Graph, first: int, second: int) -> bool:
    def value(node: int) -> float:
        name, *operands = graph.ops[node]
        if name == "fabs":
            return abs(value(operands[0]))
        return 0.0 if name == "sub" and operands[0] == operands[1] else graph.constants.get(node, math.nan)

    return first == second or math.isclose(value(first), value(second), rel_tol=1e-14)
