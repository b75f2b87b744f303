"""Prove that a traced function is globally Lipschitz, by propagating bounds through its operations.

This is interval arithmetic, extended to slopes. Each node gets bounds on its value and on its slope with
respect to the inputs. It also gets bounds on the slopes of log |f| and √|f|. Those let the rules handle a
function such as exp(−x²), whose slope is bounded although that of x² is not.

The rules are conservative. Where none applies the bound is infinite, which means "not proved".
"""

import math
from typing import NamedTuple

from .graph import Graph
from .operations import LEAVES

_INF = math.inf
# The largest magnitude and the largest slope, for the functions in which both are bounded.
_BOUNDED = {
    "sin": (1.0, 1.0),
    "cos": (1.0, 1.0),
    "tanh": (1.0, 1.0),
    "atan": (math.pi / 2, 1.0),
    "erf": (1.0, 1.13),
}
_GAUSSIAN_SLOPE = 0.858  # of exp(−s²)


class Bounds(NamedTuple):
    """What is known about a function f: its range, and upper bounds on three slopes.

    `log_slope` and `root_slope` are for an f that never changes sign, whose own slope may be unbounded.
    """

    low: float = -_INF
    high: float = _INF
    slope: float = _INF
    log_slope: float = _INF  # of log |f|, as for exp(x)
    root_slope: float = _INF  # of √|f|, as for x²

    @property
    def size(self) -> float:
        """An upper bound on |f|."""
        return max(-self.low, self.high)


def _constant_bounds(value: float) -> Bounds:
    """Return the bounds of a constant."""
    return Bounds(value, value, 0.0, 0.0, 0.0) if math.isfinite(value) else Bounds()


def _square_bounds(a: Bounds) -> Bounds:
    """Return the bounds of a·a. Unlike a general product, it is never negative."""
    return Bounds(0.0, a.size * a.size, 2 * _times(a.size, a.slope), 2 * a.log_slope, a.slope)


def _operation_bounds(name: str, *operands: Bounds) -> Bounds:
    """Return the bounds of an operation's result, from those of its operands."""
    found = _apply_rule(name, *operands)
    return Bounds() if any(map(math.isnan, found)) else found


def _times(a: float, b: float) -> float:
    """Return a·b, taking 0·∞ to be 0."""
    return a * b if a and b else 0.0


def _apply_rule(name: str, a: Bounds, *others: Bounds) -> Bounds:
    """Return an operation's bounds from its operands'. They may contain NaN, as from ∞ − ∞."""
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
            return _apply_rule("add", a, _apply_rule("neg", b))
        case "mul":
            corners = [_times(x, y) for x in a[:2] for y in b[:2]]
            slope = _times(a.size, b.slope) + _times(b.size, a.slope)
            root_slope = _times(math.sqrt(a.size), b.root_slope) + _times(math.sqrt(b.size), a.root_slope)
            return Bounds(min(corners), max(corners), slope, a.log_slope + b.log_slope, root_slope)
        case "muladd":
            return _apply_rule("add", _apply_rule("mul", a, b), others[1])
        case "div" if b.low > 0 or b.high < 0:
            least, relative = min(abs(b.low), abs(b.high)), _relative_slope(b)
            root_slope = relative / 2 / math.sqrt(least)
            return _apply_rule(
                "mul", a, Bounds(1 / b.high, 1 / b.low, relative / least, relative, root_slope)
            )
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
            return _apply_rule("add", _apply_rule("exp", a), _constant_bounds(-1))
        case "sqrt" if a.low >= 0:
            slope = min(a.root_slope, a.slope / (2 * math.sqrt(a.low)) if a.low else _INF)
            return Bounds(math.sqrt(a.low), math.sqrt(a.high), slope)
        case "log" if a.low > 0:
            return Bounds(math.log(a.low), math.log(a.high), _relative_slope(a))
        case "log1p":
            return _apply_rule("log", _apply_rule("add", a, _constant_bounds(1)))
    if name in _BOUNDED:
        size, slope = _BOUNDED[name]
        return Bounds(-size, size, slope * a.slope)
    return Bounds()


def _relative_slope(a: Bounds) -> float:
    """Return a bound on |f′/f|, for an f that is bounded away from zero."""
    least = min(abs(a.low), abs(a.high))
    return min(a.log_slope, a.slope / least, 2 * a.root_slope / math.sqrt(least))


def lipschitz_bound(graph: Graph, node: int) -> float:
    """Return an upper bound on a node's slope in the graph's inputs, or infinity if none is found.

    Every leaf but a constant counts as an input. Unused nodes may be added to the graph.
    """
    bounds: dict[int, Bounds] = {}
    for each in graph.dependencies([node]):
        is_choice = graph.ops[each][0] == "select"
        bounds[each] = _select_bounds(graph, each, bounds) if is_choice else _node_bounds(graph, each, bounds)
    return bounds[node].slope


def _node_bounds(graph: Graph, node: int, bounds: dict[int, Bounds]) -> Bounds:
    """Return the bounds of any node but a "select", from those of its operands."""
    name, *operands = graph.ops[node]
    if name in LEAVES:
        return _constant_bounds(graph.constants[node]) if name == "constant" else Bounds(slope=1.0)
    if name in ("mul", "muladd") and operands[0] == operands[1]:
        square = _square_bounds(bounds[operands[0]])
        return square if name == "mul" else _operation_bounds("add", square, bounds[operands[2]])
    if name == "div" and (softsign := _softsign_bounds(graph, operands[0], operands[1], bounds)):
        return softsign
    return _operation_bounds(name, *map(bounds.__getitem__, operands))


def _softsign_bounds(graph: Graph, top: int, bottom: int, bounds: dict[int, Bounds]) -> Bounds | None:
    """Return the bounds of a / (|a| + c) with c > 0, or None if the quotient has another form.

    It stays within ±1 even if a is unbounded, which the general rule for division can't show.
    """
    name, *terms = graph.ops[bottom]
    if name != "add":
        return None
    c = graph.constants.get(terms[1], 0)
    if c <= 0:
        return None
    if graph.ops[terms[0]] == ("fabs", top) or (terms[0] == top and bounds[top].low >= 0):
        return Bounds(-1, 1, min(bounds[top].slope / c, bounds[top].log_slope / 4))
    return None


def _select_bounds(graph: Graph, node: int, bounds: dict[int, Bounds]) -> Bounds:
    """Return the bounds of a "select" node, which is an np.where.

    They are infinite unless the condition is <, <= or ==, and the two branches are equal wherever its two
    sides are. Otherwise the value may jump there. Testing that may add nodes to the graph.
    """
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
    if not all(
        _equal(graph, _substitute(graph, chosen, at), _substitute(graph, other, at)) for at in crossings
    ):
        return Bounds()
    branches = [bounds[chosen], bounds[other]]
    if relation != "eq" and edge in graph.constants:  # exp(x) has a bounded slope where x < 0
        below, above = (bounds[varying]._replace(**{end: graph.constants[edge]}) for end in ("high", "low"))
        ranges = (below, above) if varying == left else (above, below)
        branches = [
            _narrowed_bounds(graph, each, bounds, varying, own)
            for each, own in zip((chosen, other), ranges, strict=True)
        ]
    first, second = branches
    return Bounds(min(first.low, second.low), max(first.high, second.high), max(first.slope, second.slope))


def _narrowed_bounds(
    graph: Graph, root: int, bounds: dict[int, Bounds], node: int, narrowed: Bounds
) -> Bounds:
    """Return the bounds of `root`, given that `node` stays within the `narrowed` bounds."""
    if narrowed.low > narrowed.high:
        return bounds[root]
    local = bounds | {node: narrowed}
    for each in graph.dependencies([root], given=[node]):
        if graph.ops[each][0] != "select":
            local[each] = _node_bounds(graph, each, local)
    return local[root]


def _substitute(graph: Graph, root: int, values: dict[int, int]) -> int:
    """Add a copy of `root`'s expression with each key of `values` replaced by its value. Return its node."""
    new = dict(values)
    for each in graph.dependencies([root], given=values):
        name, *operands = graph.ops[each]
        new[each] = each if name in LEAVES else graph.apply(name, *map(new.__getitem__, operands))
    return new[root]


def _equal(graph: Graph, first: int, second: int) -> bool:
    """Return True if two nodes are the same, or evaluate to constants that agree to rounding."""

    def value(node: int) -> float:
        name, *operands = graph.ops[node]
        if name == "fabs":
            return abs(value(operands[0]))
        return 0.0 if name == "sub" and operands[0] == operands[1] else graph.constants.get(node, math.nan)

    return first == second or math.isclose(value(first), value(second), rel_tol=1e-14)
