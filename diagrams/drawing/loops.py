"""Find the blocks of each adaptive loop, in a diagram that may be unfinished.

The search uses only the wires and their kinds. It starts from each loop's *core*: the blocks that are joined
by tracking errors, regressors, prediction errors and estimates, which two loops never share. A core must
output both estimates and a control. Three passes then add the other blocks:

1. A block joins a loop if that loop's core is the nearest one both upstream and downstream of it. This finds
   the plant, the actuator and the sensor. Wires into command inputs are ignored, so an outer loop stays out.
2. A block joins a loop if it only feeds that loop, as a command does, or only watches it, as a scope does.
3. A remaining group of blocks joins a loop if it touches no other loop, and doesn't lead from a core back to
   a core. This finds the pieces of an unfinished loop.

No block is in two loops. Blocks that couple loops, or that close an outer loop around one, are in none.

This doesn't build on `AdaptiveLoop`, because a picture asks another question. It must give every block to at
most one loop, scopes and commands included. It must also find a loop that has no error block, because that
block is missing, is a plain sum, or is hidden in a closed subsystem.
"""

from collections.abc import Iterable
from heapq import heappop, heappush

from hotloop.blocks import Kind

from .graph import Node

_CORE_KINDS = {Kind.REGRESSOR, Kind.PREDICTION_ERROR, Kind.PARAMETERS, Kind.TRACKING_ERROR}
# The length of a wire into any input but the first, such as a plant's disturbance. Other wires have length 1,
# so a plant is nearer to its own controller than to a loop that disturbs it.
_SIDE_ENTRY = 10

Links = list[list[tuple[int, int]]]  # for each block, its neighbours and the length of the wire to each


def find_loops(nodes: list[Node]) -> list[list[int]]:
    """Return the indices of the blocks in each adaptive loop."""
    cores = _cores(nodes)
    in_core = {block for core in cores for block in core}
    onward, back = _links(nodes, in_core)
    after, before = _nearest_cores(cores, onward), _nearest_cores(cores, back)
    owners = {block: loop for block, loop in after.items() if loop is not None and before.get(block) == loop}

    upstream = _upstream(nodes, in_core)
    feedback = upstream.intersection(after)
    _add_sources_and_sinks(nodes, owners, upstream, feedback)
    _add_loose_groups(nodes, owners, feedback)
    return [sorted(block for block in owners if owners[block] == loop) for loop in range(len(cores))]


def _links(nodes: list[Node], in_core: set[int]) -> tuple[Links, Links]:
    """Return the links along the wires, and those against them. Wires into command inputs are left out.

    `in_core` holds the blocks of all the cores, whose inputs never count as side entries.
    """
    onward: Links = [[] for _ in nodes]
    back: Links = [[] for _ in nodes]
    for reader, node in enumerate(nodes):
        for position, port in enumerate(node.inputs):
            if port.source is not None and port.kind is not Kind.COMMAND:
                length = _SIDE_ENTRY if position and reader not in in_core and node.form != "bar" else 1
                onward[port.source].append((reader, length))
                back[reader].append((port.source, length))
    return onward, back


def _add_sources_and_sinks(
    nodes: list[Node], owners: dict[int, int], upstream: set[int], feedback: set[int]
) -> None:
    """Add to `owners` each block that only feeds one loop or only watches one, until there are no more.

    `owners` maps each block that is in a loop to that loop's index. `upstream` holds the blocks that lead to
    a core, and `feedback` those of them that a core also leads to.
    """
    while True:
        joining = {}
        for block, node in enumerate(nodes):
            if block in owners or block in feedback:
                continue
            neighbours = node.readers if block in upstream else node.feeders
            loops = {owners.get(each, -1) for each in neighbours}
            if len(loops) == 1 and loops != {-1}:
                joining[block] = loops.pop()
        if not joining:
            return
        owners.update(joining)


def _add_loose_groups(nodes: list[Node], owners: dict[int, int], feedback: set[int]) -> None:
    """Add to `owners` each group of remaining blocks that touches one loop and has no block in `feedback`."""
    wires = [(block, reader) for block, node in enumerate(nodes) for reader in node.readers]
    for group in connected_groups((block for block in range(len(nodes)) if block not in owners), wires):
        touched = {
            owners[i] for block in group for i in nodes[block].feeders + nodes[block].readers if i in owners
        }
        if len(touched) == 1 and feedback.isdisjoint(group):
            owners.update(dict.fromkeys(group, touched.pop()))


def connected_groups(blocks: Iterable[int], pairs: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Return the connected components of the blocks, where each pair is an edge.

    Each component is sorted, and they come in the order of their first blocks. A pair is ignored unless both
    of its ends are in `blocks`.
    """
    group_of = {block: [block] for block in blocks}
    for first, second in pairs:
        if first in group_of and second in group_of and group_of[first] is not group_of[second]:
            joined = sorted(group_of[first] + group_of[second])
            group_of.update(dict.fromkeys(joined, joined))
    return [group for block, group in sorted(group_of.items()) if group[0] == block]


def _cores(nodes: list[Node]) -> list[list[int]]:
    """Return the blocks of each loop's core.

    A core is a group that is connected by wires of `_CORE_KINDS`, and that outputs both `Kind.PARAMETERS` and
    `Kind.CONTROL`.
    """
    pairs = [
        (block, reader)
        for block, node in enumerate(nodes)
        for output in node.outputs
        for reader, _ in output.targets
        if output.kind in _CORE_KINDS
    ]
    return [
        group
        for group in connected_groups(range(len(nodes)), pairs)
        if {Kind.PARAMETERS, Kind.CONTROL} <= {kind for block in group for kind in nodes[block].output_kinds}
    ]


def _nearest_cores(cores: list[list[int]], links: Links) -> dict[int, int | None]:
    """Return the index of the nearest core for each block that the links lead to, or None for a tie.

    This is Dijkstra's algorithm, started from all cores at once.
    """
    queue = sorted((0, block, loop) for loop, core in enumerate(cores) for block in core)
    distances: dict[int, int] = {}
    nearest: dict[int, int | None] = {}
    seen = set()
    while queue:
        distance, block, loop = heappop(queue)
        if distance > distances.setdefault(block, distance) or (block, loop) in seen:
            continue
        seen.add((block, loop))
        nearest[block] = None if block in nearest else loop
        for following, length in links[block]:
            heappush(queue, (distance + length, following, loop))
    return nearest


def _upstream(nodes: list[Node], blocks: set[int]) -> set[int]:
    """Return the given blocks, and every block from which wires lead to one of them."""
    found, latest = set(blocks), blocks
    while latest:
        latest = {feeder for block in latest for feeder in nodes[block].feeders} - found
        found |= latest
    return found
