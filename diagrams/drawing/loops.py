"""Which blocks make each adaptive loop, in a diagram that may be unfinished."""

from collections.abc import Iterable
from heapq import heappop, heappush

from hotloop.blocks import Kind

from .graph import Node

_OWN = {Kind.REGRESSOR, Kind.PREDICTION_ERROR, Kind.PARAMETERS, Kind.TRACKING_ERROR}  # never shared
_SIDE_ENTRY = 10  # a wire into a later input, such as a plant's d, is taken for the longer way

Links = list[list[tuple[int, int]]]  # for each block, the next ones and how far they are


def find_loops(nodes: list[Node]) -> list[list[int]]:
    """The blocks of each loop. What couples loops, or closes an outer loop around one, is in none."""
    cores = _cores(nodes)
    in_core = {block for core in cores for block in core}
    onward: Links = [[] for _ in nodes]
    back: Links = [[] for _ in nodes]
    for taker, node in enumerate(nodes):
        for position, port in enumerate(node.inputs):
            if port.source is not None and port.kind is not Kind.COMMAND:
                length = _SIDE_ENTRY if position and taker not in in_core and node.form != "bar" else 1
                onward[port.source].append((taker, length))
                back[taker].append((port.source, length))
    after, before = _nearest(cores, onward), _nearest(cores, back)
    owners = {block: loop for block, loop in after.items() if loop is not None and before.get(block) == loop}

    upstream = _upstream(nodes, in_core)
    while True:  # then what only feeds one loop, and what only watches one
        joining = {}
        for block, node in enumerate(nodes):
            neighbours = node.feeders if block not in upstream else [] if block in after else node.takers
            loops = {owners.get(each, -1) for each in neighbours}
            if block not in owners and len(loops) == 1 and loops != {-1}:
                joining[block] = loops.pop()
        if not joining:
            break
        owners |= joining

    wires = [(block, taker) for block, node in enumerate(nodes) for taker in node.takers]
    for group in connected((block for block in range(len(nodes)) if block not in owners), wires):
        touched = {
            owners[i] for block in group for i in nodes[block].feeders + nodes[block].takers if i in owners
        }
        if len(touched) == 1 and not upstream.intersection(after, group):  # as where a loop is unfinished
            owners |= dict.fromkeys(group, touched.pop())
    return [sorted(block for block in owners if owners[block] == loop) for loop in range(len(cores))]


def connected(blocks: Iterable[int], pairs: Iterable[tuple[int, int]]) -> list[list[int]]:
    """The groups that pairs join, in the order of their first blocks."""
    group_of = {block: [block] for block in blocks}
    for first, second in pairs:
        if first in group_of and second in group_of and group_of[first] is not group_of[second]:
            joined = sorted(group_of[first] + group_of[second])
            group_of.update(dict.fromkeys(joined, joined))
    return [group for block, group in sorted(group_of.items()) if group[0] == block]


def _cores(nodes: list[Node]) -> list[list[int]]:
    """From the tracking error by way of the tuner to the controller."""
    pairs = [
        (block, taker)
        for block, node in enumerate(nodes)
        for output in node.outputs
        for taker, _ in output.targets
        if output.kind in _OWN
    ]
    return [
        group
        for group in connected(range(len(nodes)), pairs)
        if {Kind.PARAMETERS, Kind.CONTROL} <= {kind for block in group for kind in nodes[block].gives}
    ]


def _nearest(cores: list[list[int]], links: Links) -> dict[int, int | None]:
    """For each block that the links lead to, the nearest core, or None if two are as near."""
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
    found, latest = set(blocks), blocks
    while latest := {feeder for block in latest for feeder in nodes[block].feeders} - found:
        found |= latest
    return found
