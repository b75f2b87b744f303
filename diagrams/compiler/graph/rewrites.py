"""Making a traced step cheaper for a processor."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain

from .graph import Graph
from .operations import LEAVES

# The operations that are continuous everywhere, but for these places in their record. A last-digit change
# in any other operand stays small.
_ROUGH_IN = {
    **dict.fromkeys(("add", "sub", "mul", "muladd", "neg", "fabs", "max", "min"), slice(0)),
    **dict.fromkeys(("exp", "sin", "cos", "tanh"), slice(0)),
    "div": slice(2, 3),
    "select": slice(1, 2),
}


def _rewritten(
    graph: Graph, nodes: list[int], rule: Callable[[int, dict[int, int]], int | None]
) -> dict[int, int]:
    """The new node of each old one. The rule gives a replacement, or None to keep the operation."""
    graph.restart_count()
    new: dict[int, int] = {}
    for node in nodes:
        if (replacement := rule(node, new)) is not None:
            new[node] = replacement
        elif (op := graph.ops[node])[0] in LEAVES or (operands := tuple([new[n] for n in op[1:]])) == op[1:]:
            new[node] = node
        else:
            new[node] = graph.apply(op[0], *operands)
    return new


def at_step_zero(graph: Graph, step: int, initial: dict[int, int], roots: Iterable[int]) -> dict[int, int]:
    """Each node at step 0, where most fold to constants. `initial` has each state's first value."""
    known = initial | {step: graph.constant(0)}
    # A tuner holds at step 0, which spares working out its whole update.
    true, chosen = {graph.apply("eq", step, graph.constant(0))}, {}
    for node, op in enumerate(graph.ops):
        if op[0] == "or" and not true.isdisjoint(op[1:]):
            true.add(node)
        elif op[0] == "select" and op[1] in true:
            chosen[node] = op[2]

    def rule(node: int, new: dict[int, int]) -> int | None:
        return new[chosen[node]] if node in chosen else known.get(node)

    return _rewritten(graph, graph.needed(roots, chosen), rule)


def products_to_fuse(graph: Graph, roots: list[int]) -> dict[int, int]:
    """The sums that may take in a product with one rounding instead of two, and that product.

    Not where a comparison, sign, root or division follows: 0.01·k − 5 must be exactly zero at k = 500.
    """
    ops = [(node, graph.ops[node]) for node in graph.needed(roots, {}) if graph.ops[node][0] not in LEAVES]
    uses = Counter(chain(roots, *(op[1:] for _, op in ops)))
    delicate: set[int] = set()
    fusible = {}
    for node, op in reversed(ops):
        name = op[0]
        if node in delicate or name not in _ROUGH_IN:
            delicate.update(op[1:])
            continue
        delicate.update(op[_ROUGH_IN[name]])
        for each in op[1:] if name in ("add", "sub") else ():
            if graph.ops[each][0] == "mul" and uses[each] == 1:
                fusible[node] = each
    return fusible


def after_step_zero(graph: Graph, step: int, roots: Iterable[int], fusible: dict[int, int]) -> dict[int, int]:
    """Each node as it is computed from step 1 on: with no test for step 0, and with products fused."""
    at_zero = ("eq", step, graph.constant(0))

    def rule(node: int, new: dict[int, int]) -> int | None:
        if graph.ops[node] == at_zero:
            return graph.constant(0)
        if node not in fusible:
            return None
        (name, left, right), product = graph.ops[node], fusible[node]
        a, b = (new[each] for each in graph.ops[product][1:])
        other = new[left if product == right else right]
        if name == "sub":
            a, other = (graph.apply("neg", a), other) if product == right else (a, graph.apply("neg", other))
        return graph.apply("muladd", a, b, other)

    return _rewritten(graph, graph.needed(roots, {}), rule)
