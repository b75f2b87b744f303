"""Differentiate a traced step exactly, by the chain rule in reverse.

Each result starts with the weight 1. A sweep from the last node to the first hands each node's weights on to
its operands, multiplied by its partial derivatives, until they reach the states and the inputs. Weights are
kept in dicts, so a long queue costs no more than its length. Several steps are swept from the last to the
first.

Where the graph has no derivative, such as at |0| or at a comparison of two equal values, the partial
derivative is NaN. It reaches just the slopes that it affects, which the caller can then find in another way.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from .graph import Graph, State
from .operations import LEAVES, TRUTH
from .rewrites import for_finite_values

Weights = dict[int, float]  # the slope of each result, by its row, with respect to one node

_NAN = math.nan
_CANCELLED = 2.0**-48  # a sum that is this much smaller than a term is zero but for rounding
_ROUNDING = frozenset({"floor", "ceil", "trunc", "rint"})
# These are continuous at their kinks, so a weight of zero stays zero there, as in x·|x|.
_KINKED = frozenset({"fabs", "max", "min", "hypot"})


def _comparison(y: Any, a: Any, b: Any) -> tuple[Any, Any]:
    return (_NAN, _NAN) if a == b else (None, None)


def _choice(y: Any, a: Any, b: Any) -> tuple[Any, Any]:
    if a == b:
        return _NAN, _NAN
    return (1.0, None) if y == a else (None, 1.0)


# For each operation, its partial derivatives from its result and its operands. None means that a small change
# of that operand has no effect. An operand that only chooses gets 0, which lets a NaN from a tie through.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "sub": lambda y, a, b: (1.0, -1.0),
    "neg": lambda y, a: (-1.0,),
    "mul": lambda y, a, b: (b, a),
    "muladd": lambda y, a, b, c: (b, a, 1.0),
    "div": lambda y, a, b: (1 / b, -y / b),
    "pow": lambda y, a, b: (b * a ** (b - 1), y * np.log(a)),
    "sqrt": lambda y, a: (0.5 / y,),
    "cbrt": lambda y, a: (1 / (3 * y * y),),
    "hypot": lambda y, a, b: (a / y, b / y),
    "exp": lambda y, a: (y,),
    "exp2": lambda y, a: (y * math.log(2),),
    "expm1": lambda y, a: (np.exp(a),),
    "log": lambda y, a: (1 / a,),
    "log2": lambda y, a: (1 / (a * math.log(2)),),
    "log10": lambda y, a: (1 / (a * math.log(10)),),
    "log1p": lambda y, a: (1 / (1 + a),),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tan": lambda y, a: (1 + y * y,),
    "asin": lambda y, a: (1 / np.sqrt(1 - a * a),),
    "acos": lambda y, a: (-1 / np.sqrt(1 - a * a),),
    "atan": lambda y, a: (1 / (1 + a * a),),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "sinh": lambda y, a: (np.cosh(a),),
    "cosh": lambda y, a: (np.sinh(a),),
    "tanh": lambda y, a: (np.cosh(a) ** -2,),
    "asinh": lambda y, a: (1 / np.hypot(a, 1),),
    "acosh": lambda y, a: (1 / np.sqrt(a * a - 1),),
    "atanh": lambda y, a: (1 / (1 - a * a),),
    "erf": lambda y, a: (2 / math.sqrt(math.pi) * np.exp(-a * a),),
    "fabs": lambda y, a: (np.sign(a) if a else _NAN,),
    "copysign": lambda y, a, b: (y / a, None if b else _NAN),
    "fmod": lambda y, a, b: (1.0, -np.trunc(a / b)) if y or not a else (_NAN, _NAN),
    "max": _choice,
    "min": _choice,
    "select": lambda y, condition, a, b: (0.0, 1.0, None) if condition else (0.0, None, 1.0),
    **dict.fromkeys(("lt", "le", "eq", "ne"), _comparison),
    **dict.fromkeys(("and", "or"), lambda y, a, b: (0.0, 0.0)),
    "not": lambda y, a: (0.0,),
    **dict.fromkeys(("floor", "ceil", "trunc"), lambda y, a: (_NAN if y == a else None,)),
    "rint": lambda y, a: (_NAN if abs(y - a) == 0.5 else None,),
    "lookup": lambda y, at: (0.0,),
    "scramble": lambda y, *keys: (None,) * len(keys),
}


class Jacobian:
    """The slopes of [next states, outputs] with respect to [states, inputs]. It adds nodes to the graph.

    `step` is the leaf of k. Any other leaf is held at its value.

    is_constant   True if the slopes can depend only on k, and not on the value of any other leaf
    has_jumps     True if rounding or a relay makes a result jump, which no slope describes
    """

    def __init__(
        self, graph: Graph, step: int, states: Sequence[State], inputs: list[int], outputs: list[int]
    ) -> None:
        roots = [*(state.next_value for state in states), *outputs]
        simplified = for_finite_values(graph, roots)
        self._roots = [simplified[root] for root in roots]
        self._step, self._states, self._inputs = step, [state.node for state in states], inputs
        self._nodes = graph.dependencies(self._roots)
        self._evaluate = graph.evaluator(self._nodes)
        ops = [(node, graph.ops[node]) for node in self._nodes if graph.ops[node][0] not in LEAVES]
        self._varying = _dependents(ops, {*self._states, *inputs})
        self._ops = [(node, op) for node, op in ops if node in self._varying]
        unknown = _dependents(ops, {node for node in self._nodes if graph.ops[node][0] in ("state", "input")})
        self.is_constant = all(_is_linear(op, unknown) for _, op in self._ops)
        self.has_jumps = not _jumping(self._ops, {*self._states, *inputs}).isdisjoint(self._roots)

    def at(self, leaves: Mapping[int, float], steps: range) -> coo_array:
        """Return the slopes of the state after some steps, and of the outputs at the first of them.

        `leaves` has the value of every state and input at the first step. The inputs are held.
        """
        n = len(self._states)
        known = {node: np.float64(value) for node, value in leaves.items()}
        history = []
        for k in steps:
            known[self._step] = np.float64(k)
            history.append(dict(zip(self._nodes, np.array(self._evaluate(known), float), strict=True)))
            known.update(zip(self._states, map(history[-1].__getitem__, self._roots), strict=False))

        of_states: list[Weights] = [{row: 1.0} for row in range(n)]
        weights: dict[int, Weights] = {}  # Those of the inputs stay in it, and add up over the steps.
        with np.errstate(all="ignore"):
            while history:
                values = history.pop()
                of_outputs = [] if history else [{row: 1.0} for row in range(n, len(self._roots))]
                for root, seed in zip(self._roots, of_states + of_outputs, strict=False):
                    _add(weights.setdefault(root, {}), seed, 1.0)
                self._sweep(weights, values)
                of_states = [weights.pop(node, {}) for node in self._states]

        columns = of_states + [weights.get(node, {}) for node in self._inputs]
        entries = [(slope, row, index) for index, each in enumerate(columns) for row, slope in each.items()]
        slopes, *places = np.array(entries).reshape(-1, 3).T
        return coo_array((slopes, np.array(places, int)), (len(self._roots), len(columns)))

    def _sweep(self, weights: dict[int, Weights], values: Mapping[int, Any]) -> None:
        """Hand the weights of one step's operations on to its leaves, in place."""
        for node, (name, *operands) in reversed(self._ops):
            own = weights.pop(node, None)
            if not own:
                continue
            partials = _PARTIALS[name](values[node], *map(values.__getitem__, operands))
            if name in _KINKED and math.isnan(partials[0] or 0):
                own = {row: weight for row, weight in own.items() if weight}
            for operand, partial in zip(operands, partials, strict=True):
                if partial is not None and operand in self._varying:
                    _add(weights.setdefault(operand, {}), own, float(partial))


def _add(totals: Weights, weights: Weights, factor: float) -> None:
    """Add a multiple of `weights` to `totals`, in place. Terms that cancel leave an exact zero."""
    for row, weight in weights.items():
        term = factor * weight
        total = totals.get(row, 0.0) + term
        totals[row] = 0.0 if abs(total) < _CANCELLED * abs(term) else total


def _dependents(ops: Sequence[tuple[int, Any]], leaves: set[int]) -> set[int]:
    """Return some leaves and all the nodes in `ops` that depend on them."""
    found = set(leaves)
    for node, op in ops:
        if not found.isdisjoint(op[1:]):
            found.add(node)
    return found


def _is_linear(op: tuple[Any, ...], unknown: set[int]) -> bool:
    """Return True if an operation's partial derivatives don't depend on the `unknown` nodes."""
    name, *operands = op
    if name in ("mul", "muladd"):
        return not unknown.issuperset(operands[:2])
    if name == "div":
        return operands[1] not in unknown
    if name == "select":
        return operands[0] not in unknown
    return name in ("add", "sub", "neg")


def _jumping(ops: Sequence[tuple[int, Any]], variables: set[int]) -> set[int]:
    """Return the nodes that contain a staircase function of the variables, such as a rounding or a sign.

    A staircase that only picks a branch, a gain or a row of a table doesn't count. That is how continuous
    functions such as a dead zone or an interpolation are written.
    """
    sloped, jumping = set(variables), set()
    for node, (name, *operands) in ops:
        if name == "lookup":
            continue
        if name in _ROUNDING or name in TRUTH:
            jumping.add(node)
            continue
        carriers = {"select": operands[1:], "copysign": operands[:1]}.get(name, operands)
        if not sloped.isdisjoint(carriers):
            sloped.add(node)
        if name in ("mul", "muladd") and not sloped.isdisjoint(operands[:2]):
            carriers = [each for each in operands[:2] if each in sloped] + operands[2:]
        switches = name in ("select", "copysign") and node not in sloped
        if switches or not jumping.isdisjoint(carriers):
            jumping.add(node)
    return jumping
