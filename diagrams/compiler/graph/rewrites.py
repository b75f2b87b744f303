"""Rewrites that make a traced step cheaper to run.

Many blocks test for step 0, so the step is specialised twice. At step 0 the states have their initial values,
and most operations fold to constants. From step 1 on, the test is false and its branch drops out. The second
form also fuses products into sums where the change in rounding is harmless.

A third rewrite assumes that all values are finite, which is enough for differentiating the step.

A rewrite adds nodes to the same graph, and returns a dict from each old node to its replacement.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain

from .graph import Graph
from .operations import LEAVES

# For each operation, the slice of its tuple in which a change in the last digit can make the result jump.
# An operation that isn't listed is taken to be sensitive to all of its operands.
_SENSITIVE_OPERANDS = {
    **dict.fromkeys(("add", "sub", "mul", "muladd", "neg", "fabs", "max", "min"), slice(0)),
    **dict.fromkeys(("exp", "sin", "cos", "tanh"), slice(0)),
    "div": slice(2, 3),
    "select": slice(1, 2),
}


def _rewritten(
    graph: Graph, nodes: list[int], rule: Callable[[int, dict[int, int]], int | None]
) -> dict[int, int]:
    """Rewrite nodes in evaluation order, and return the new node for each old one.

    `rule(node, new)` returns a replacement, or None to apply the same operation to the rewritten operands.
    """
    graph.restart_count()
    new: dict[int, int] = {}
    for node in nodes:
        op, replacement = graph.ops[node], rule(node, new)
        if replacement is not None:
            new[node] = replacement
        elif op[0] in LEAVES:
            new[node] = node
        else:
            operands = tuple([new[n] for n in op[1:]])
            new[node] = node if operands == op[1:] else graph.apply(op[0], *operands)
    return new


def at_step_zero(graph: Graph, step: int, initial: dict[int, int], roots: Iterable[int]) -> dict[int, int]:
    """Add nodes that are simplified for k = 0, and return a dict from each old node to its new one.

    The dict covers the roots and the nodes that they still need. `step` is the leaf of k. `initial` maps
    other leaves, usually the states, to the nodes that replace them.
    """
    known = initial | {step: graph.constant(0)}
    # Resolve the choices on k == 0 first, so that the other branch, such as a tuner's update, is skipped.
    true = {graph.apply("eq", step, graph.constant(0))}
    chosen = {}
    for node, op in enumerate(graph.ops):
        if op[0] == "or" and not true.isdisjoint(op[1:]):
            true.add(node)
        elif op[0] == "select" and op[1] in true:
            chosen[node] = op[2]

    def rule(node: int, new: dict[int, int]) -> int | None:
        return new[chosen[node]] if node in chosen else known.get(node)

    return _rewritten(graph, graph.dependencies(roots, chosen), rule)


def for_finite_values(graph: Graph, roots: Iterable[int]) -> dict[int, int]:
    """Add nodes simplified for finite values, and return a dict from each old node to its new one.

    Limits at infinity, products with zero, x − x and tests for NaN drop out. `Graph.apply` has to keep those.
    """
    zero = graph.constant(0)

    def rule(node: int, new: dict[int, int]) -> int | None:
        if graph.is_leaf(node):
            return None
        name, operands = graph.ops[node][0], [new[each] for each in graph.ops[node][1:]]
        values = [graph.constants.get(each) for each in operands]
        if name in ("mul", "muladd") and 0 in values[:2]:
            return zero if name == "mul" else operands[2]
        if name in ("sub", "ne", "eq") and operands[0] == operands[1]:
            return graph.constant(name == "eq")
        if name in ("add", "sub") and (math.inf in values or -math.inf in values):
            return graph.apply(name, *(each if each in graph.constants else zero for each in operands))
        if name in ("max", "min"):
            no_limit = -math.inf if name == "max" else math.inf
            if no_limit in values:
                return operands[1 - values.index(no_limit)]
        if name == "select":
            return _sign_of_a_number(graph, *operands)
        return None

    return _rewritten(graph, graph.dependencies(roots), rule)


def _sign_of_a_number(graph: Graph, condition: int, positive: int, rest: int) -> int | None:
    """Return a choice among three values by the sign of x without its fourth branch, which passes NaN on.

    The arguments are the operands of a "select". Return None if that isn't the outermost of such a choice.
    """
    zero, x = graph.constant(0), graph.ops[condition][-1]
    if graph.ops[condition] != ("lt", zero, x) or graph.ops[rest][0] != "select":
        return None
    _, is_negative, negative, rest = graph.ops[rest]
    if graph.ops[is_negative] != ("lt", x, zero) or graph.ops[rest][0] != "select":
        return None
    _, is_zero, at_zero, _ = graph.ops[rest]
    if graph.ops[is_zero] != ("eq", x, zero):
        return None
    return graph.apply("select", condition, positive, graph.apply("select", is_negative, negative, at_zero))


def products_to_fuse(graph: Graph, roots: list[int]) -> dict[int, int]:
    """Return a dict from each "add" or "sub" node that may become a "muladd" to its "mul" operand.

    Fusing rounds once instead of twice, which can change the last digit. So a sum is left out if a
    comparison, a root, a divisor or another of the `_SENSITIVE_OPERANDS` depends on it. For example, 0.01·k −
    5 must be exactly zero at k = 500. A product that has other uses is left out too.
    """
    ops = [(node, graph.ops[node]) for node in graph.dependencies(roots) if graph.ops[node][0] not in LEAVES]
    uses = Counter(chain(roots, *(op[1:] for _, op in ops)))
    sensitive: set[int] = set()
    fusible = {}
    for node, op in reversed(ops):
        name = op[0]
        if node in sensitive or name not in _SENSITIVE_OPERANDS:
            sensitive.update(op[1:])
            continue
        sensitive.update(op[_SENSITIVE_OPERANDS[name]])
        if name in ("add", "sub"):
            for each in op[1:]:
                if graph.ops[each][0] == "mul" and uses[each] == 1:
                    fusible[node] = each
    return fusible


def after_step_zero(graph: Graph, step: int, roots: Iterable[int], fusible: dict[int, int]) -> dict[int, int]:
    """Add nodes simplified for k ≥ 1, and return a dict from each node that the roots need to its new one.

    `step` is the leaf of k. The sums in `fusible`, from `products_to_fuse`, become fused multiply-adds.
    """
    at_zero = ("eq", step, graph.constant(0))

    def rule(node: int, new: dict[int, int]) -> int | None:
        if graph.ops[node] == at_zero:
            return graph.constant(0)
        if node not in fusible:
            return None
        (name, left, right), product = graph.ops[node], fusible[node]
        a, b = (new[each] for each in graph.ops[product][1:])
        other = new[left if product == right else right]
        if name == "sub" and product == right:
            a = graph.apply("neg", a)
        elif name == "sub":
            other = graph.apply("neg", other)
        return graph.apply("muladd", a, b, other)

    return _rewritten(graph, graph.dependencies(roots), rule)
