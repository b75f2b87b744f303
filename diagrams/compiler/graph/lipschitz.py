"""A proof that a traced function is globally Lipschitz, by carrying bounds through its operations."""

import math
from typing import NamedTuple

from .graph import Graph
from .operations import LEAVES

_INF = math.inf
# The largest magnitude and slope of functions that have both.
_BOUNDED = {
    "sin": (1.0, 1.0),
    "cos": (1.0, 1.0),
    "tanh": (1.0, 1.0),
    "atan": (math.pi / 2, 1.0),
    "erf": (1.0, 1.13),
}
_GAUSSIAN_SLOPE = 0.858  # of exp(−s²)


class Bounds(NamedTuple):
    """Of a function f. The last two are for an f of one sign, whose own slope may have no bound."""

    low: float = -_INF
    high: float = _INF
    slope: float = _INF
    log_slope: float = _INF  # of log |f|, as for exp(x)
    root_slope: float = _INF  # of √|f|, as for x²

    @property
    def size(self) -> float:
        """The largest magnitude."""
        return max(-self.low, self.high)


def of_constant(value: float) -> Bounds:
    """A number."""
    return Bounds(value, value, 0.0, 0.0, 0.0) if math.isfinite(value) else Bounds()


def squared(a: Bounds) -> Bounds:
    """a·a, which unlike a product has no sign."""
    return Bounds(0.0, a.size * a.size, 2 * _times(a.size, a.slope), 2 * a.log_slope, a.slope)


def through(name: str, *operands: Bounds) -> Bounds:
    """The bounds of an operation's result."""
    found = _through(name, *operands)
    return Bounds() if any(map(math.isnan, found)) else found


def _times(a: float, b: float) -> float:
    return a * b if a and b else 0.0


def _through(name: str, a: Bounds, *others: Bounds) -> Bounds:
    b = others[0] if others else a
    match name:
        case "neg":
            return a._replace(low=-a.high, high=-a.low)
        case "add":
            total = Bounds(a.low + b.low, a.high + b.high, a.slope + b.slope)
            if min(a.low, b.low) < 0 < max(a.high, b.high):
                return total
            return total._replace(
                log_slope=max(a.log_slope, b.log_slope), root_slope=math.hypot(a.root_slope, b.root_slope)
            )
        case "sub":
            return _through("add", a, _through("neg", b))
        case "mul":
            corners = [_times(x, y) for x in a[:2] for y in b[:2]]
            slope = _times(a.size, b.slope) + _times(b.size, a.slope)
            root_slope = _times(math.sqrt(a.size), b.root_slope) + _times(math.sqrt(b.size), a.root_slope)
            return Bounds(min(corners), max(corners), slope, a.log_slope + b.log_slope, root_slope)
        case "muladd":
            return _through("add", _through("mul", a, b), others[1])
        case "div" if b.low > 0 or b.high < 0:
            least, relative = min(abs(b.low), abs(b.high)), _relative_slope(b)
            root_slope = relative / 2 / math.sqrt(least)
            return _through("mul", a, Bounds(1 / b.high, 1 / b.low, relative / least, relative, root_slope))
        case "fabs":
            return a._replace(low=0.0, high=a.size)
        case "hypot":
            return Bounds(0.0, math.hypot(a.size, b.size), math.hypot(a.slope, b.slope))
        case "max" | "min":
            pick = max if name == "max" else min
            return Bounds(pick(a.low, b.low), pick(a.high, b.high), max(a.slope, b.slope))
        case "exp":
            high = math.exp(a.high) if a.high < 700 else _INF
            slope = min(_times(high, a.slope), _GAUSSIAN_SLOPE * a.root_slope if a.high <= 0 else _INF)
            return Bounds(math.exp(min(a.low, 700)), high, slope, a.slope)
        case "expm1":
            return _through("add", _through("exp", a), of_constant(-1))
        case "sqrt" if a.low >= 0:
            slope = min(a.root_slope, a.slope / (2 * math.sqrt(a.low)) if a.low else _INF)
            return Bounds(math.sqrt(a.low), math.sqrt(a.high), slope)
        case "log" if a.low > 0:
            return Bounds(math.log(a.low), math.log(a.high), _relative_slope(a))
        case "log1p":
            return _through("log", _through("add", a, of_constant(1)))
    if name in _BOUNDED:
        size, slope = _BOUNDED[name]
        return Bounds(-size, size, slope * a.slope)
    return Bounds()


def _relative_slope(a: Bounds) -> float:
    """Of a function that keeps away from zero."""
    least = min(abs(a.low), abs(a.high))
    return min(a.log_slope, a.slope / least, 2 * a.root_slope / math.sqrt(least))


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
