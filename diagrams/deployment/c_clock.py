"""What a controller in float must still compute in double, so that no edge in time moves by a step."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from ..compiler import LEAVES, TRUTH, Graph, State

_JUMPING = {*TRUTH, "floor", "ceil", "trunc", "rint", "fmod", "copysign", "lookup"}


def clock_nodes(graph: Graph, roots: Iterable[int], states: Sequence[Sequence[State]]) -> set[int]:
    """The comparisons and roundings that depend on time alone, and all that they are computed from.

    A timer that a block keeps in its state counts as time. Each of `states` is one array in C, so it is
    in the set whole or not at all.
    """
    following = {state.node: state.following for each in states for state in each}
    nodes = graph.needed([*roots, *following], following)
    users = defaultdict(list)
    for node in nodes:
        if graph.ops[node][0] not in LEAVES:
            for operand in graph.ops[node][1:]:
                users[operand].append(node)
    for state, source in following.items():
        users[source].append(state)
    measured = [node for node in nodes if graph.ops[node][0] == "input"]
    seen = set(measured)
    for node in measured:
        fresh = [user for user in users[node] if user not in seen]
        seen.update(fresh)
        measured += fresh
    edges = [node for node in nodes if node not in seen and graph.ops[node][0] in _JUMPING]
    clock = set(graph.needed(edges, following))
    for each in states:
        if any(state.node in clock for state in each):
            clock.update(state.node for state in each)
    return clock - graph.constants.keys()
