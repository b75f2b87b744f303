"""Routing every signal: in which order, and what to do when one finds no way."""

from collections import deque
from typing import NamedTuple

from ..support.resources import progress_bar
from .graph import Graph
from .lattice import Lattice
from .place import Cell
from .search import Branch, NoRoute, Router

_SMALL = 24  # up to this many signals, each route is the best there is and several orders are tried
_MOST_THOROUGH_LOOPS = 4  # loops lie apart, so each may have as many
_OTHER_ORDERS = 6
_WIDENINGS = 8
_MOST_RIPS = 25  # past this, wider channels are the quicker way


class Routing(NamedTuple):
    """All the wires."""

    lattice: Lattice
    branches: list[Branch]
    crossings: int


def route(graph: Graph, cells: list[Cell], draft: bool = False) -> Routing:
    """Route every wire, widening the channels until there is room. A draft tries only one order."""
    nodes = graph.nodes
    signals = [(i, j) for i, node in enumerate(nodes) for j, port in enumerate(node.outputs) if port.targets]

    def span(signal: int) -> int:
        block, output = signals[signal]
        ends = [cells[block], *(cells[taker] for taker, _ in nodes[block].outputs[output].targets)]
        columns, rows = [end.column for end in ends], [end.row for end in ends]
        return max(columns) - min(columns) + max(rows) - min(rows)

    order = sorted(range(len(signals)), key=span)
    thorough = len(signals) <= _SMALL * min(max(1, len(graph.loops)), _MOST_THOROUGH_LOOPS)
    tracks = 3 + len(signals) // 30
    for _ in range(_WIDENINGS):
        lattice = Lattice(graph, cells, tracks)
        try:
            router = (_in_order if draft else _best_of_several_orders)(lattice, signals, order, thorough)
        except NoRoute:
            tracks += 1 + tracks // 2
        else:
            branches = [branch for signal in sorted(router.branches) for branch in router.branches[signal]]
            return Routing(lattice, branches, len(router.crossings()))
    raise ValueError("the wires are too tangled to route; draw to .dot or .mmd instead")


def _best_of_several_orders(
    lattice: Lattice, signals: list[tuple[int, int]], order: list[int], thorough: bool
) -> Router:
    best = latest = _in_order(lattice, signals, order, thorough)
    for attempt in range(_OTHER_ORDERS if len(signals) <= _SMALL else 0):
        if not (crossings := latest.crossings()):
            break
        first = max(crossings[attempt % len(crossings)], key=order.index)
        order = [first, *(signal for signal in order if signal != first)]
        try:
            latest = _in_order(lattice, signals, order, thorough)
        except NoRoute:
            break
        best = min(best, latest, key=Router.cost)
    return best


def _in_order(lattice: Lattice, signals: list[tuple[int, int]], order: list[int], thorough: bool) -> Router:
    """A signal that is walled in rips up others, which then queue again."""
    router = Router(lattice, signals, thorough)
    waiting = deque(order)
    spare = min(len(order) // 2 + 1, _MOST_RIPS)
    with progress_bar(len(order) + spare, "routing") as progress:
        while waiting:
            ripped = router.add(waiting.popleft())
            if (spare := spare - len(ripped)) < 0:
                raise NoRoute
            waiting.extend(ripped)
            progress()
    return router
