"""Route the wires on the lattice, by A* search with rip-up and reroute.

Signals are routed one at a time, the shortest first. A signal with several readers grows as a tree: the
search for each further reader starts from all of the wire so far. A route pays for its length, its bends, its
crossings, and for passing in front of a gate that another signal will need.

The search runs over *states*. A state is a lattice point together with a direction of travel, horizontal or
vertical. Each state belongs to at most one signal. So two wires may cross at a point, but they never overlap.
A bend holds both states of its point, so no other wire can touch it.

At a high cost, a signal may take states from another. The other signal is then ripped up, and routed again
later. If that happens too often, the routing starts again with wider channels. A small diagram whose wires
cross is routed in several orders, and the cheapest result is kept. Nothing is random, so the same diagram
always gets the same routes.
"""

from collections import Counter, deque
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from ...support.progress import progress_bar
from ..graph import DiagramGraph
from .lattice import Border, Gate, Lattice, Point
from .placement import Cell

_BEND_COST = 5.0  # the cost of a bend, where one step along a line costs 1
_TRESPASS_COST = 12.0  # the cost of each step in the lane in front of a gate that another signal needs
_FREE, _BLOCKED = -1, -2  # the owner of a state that belongs to no signal
_SETTLED = -1.0  # replaces the cost of a state once it is expanded, so that no later path can beat it
_SMALL = 24  # with up to this many signals, each search is exact and several orders are tried
_MOST_THOROUGH_LOOPS = 4  # loops lie apart, so searches stay exact for `_SMALL` signals in each of this many
_OTHER_ORDERS = 6  # how many further orders are tried to remove crossings
_WIDENINGS = 8  # how many widths of channel are tried before giving up
_MOST_RIPS = 25  # after this many rip-ups, it is quicker to widen the channels


class Branch(NamedTuple):
    """The path of a wire to one input. It starts at the output, or on an earlier branch of its signal."""

    block: int
    output: int
    target: tuple[int, int]
    points: list[Point]


class NoRoute(Exception):
    """Raised when the channels are too narrow for all the wires."""


class Router:
    """The wires that have been routed so far on one lattice.

    For speed, a state is an integer: twice the index of its point, plus 0 for horizontal travel or 1 for
    vertical. So `state >> 1` is the point, and `state ^ 1` is the other direction at the same point.

    Args:
        lattice: The grid to route on.
        signals: The (block, output index) of each signal. Elsewhere a signal is its index in this list.
        thorough: Search exactly, and avoid crossings at almost any cost. If False, the search is greedy and
            crossings are cheap, which is much faster on a large diagram.
    """

    def __init__(self, lattice: Lattice, signals: list[tuple[int, int]], thorough: bool) -> None:
        self.branches: dict[int, list[Branch]] = {}
        self._lattice, self._signals = lattice, signals
        # A large diagram can't avoid crossings, and a search that tried to would cover the whole lattice.
        self._crossing_cost = 40.0 if thorough else 4.0
        self._rip_cost = 100.0 if thorough else 30.0
        self._greed = 1.0 if thorough else 1.5 + len(signals) / 80  # the weight of A*'s heuristic
        if lattice.loops > 1:  # wires between loops must cross others, so don't make long detours around them
            self._crossing_cost /= 2
        self._frame_cost = 0.75 * self._crossing_cost  # so that a wire goes around a frame where it can
        self._width = width = lattice.x.size + 2  # with a wall all round, so no step needs a bounds test
        self._owner = [_BLOCKED] * (2 * width * (lattice.y.size + 2))
        for y in range(1, lattice.y.size + 1):
            self._owner[2 * (y * width + 1) : 2 * (y * width + width - 1)] = [_FREE] * (2 * (width - 2))
        for block in range(len(lattice.nodes)):
            (x, y), (wide, tall) = lattice.centre(block), lattice.half(block)
            for row in range(y - tall, y + tall + 1):
                first = 2 * self._index((x - wide, row))
                self._owner[first : first + 4 * wide + 2] = [_BLOCKED] * (4 * wide + 2)
        for border in lattice.borders:
            self._fence(border)
        self._reserved: set[int] = set()  # the states just outside a port's only gate, which are never taken
        self._lanes: dict[int, set[int]] = {}  # the states in front of gates, and who may need each
        for signal, (block, output) in enumerate(signals):
            self._reserve(signal, [lattice.outputs[block][output]])
            for target in lattice.nodes[block].outputs[output].targets:
                gates = lattice.input_gates(*target)
                if len(gates) <= 3:
                    self._reserve(signal, list(gates))
        self._held: dict[int, set[int]] = {}  # the states of each signal that is routed
        self._gates: dict[Gate, int] = {}  # the signal that uses each input gate
        self._costs: dict[int, float] = {}
        self._rips: Counter[int] = Counter()  # how often each signal has been ripped up

    def add(self, signal: int) -> list[int]:
        """Route a signal to all of its inputs, and return the signals that were ripped up to make room."""
        block, output = self._signals[signal]
        start = self._lattice.outputs[block][output]
        self.branches[signal], self._held[signal], self._costs[signal] = [], set(), 0.0
        owner, ripped = self._owner, []

        def distance(target: tuple[int, int]) -> int:
            return sum(
                abs(a - b) for a, b in zip(self._lattice.centre(target[0]), start.outside, strict=True)
            )

        for target in sorted(self._lattice.nodes[block].outputs[output].targets, key=distance):
            tree = sorted(self._held[signal])
            # A branch may start anywhere on the wire so far, except where another wire or a frame crosses it.
            forks = [state ^ turn for state in tree if owner[state ^ 1] in (signal, _FREE) for turn in (0, 1)]
            states, gate = self._search(signal, forks or [2 * self._index(start.outside)], target)
            for other in sorted({owner[state] for state in states} - {signal, _FREE}):
                self._rip_up(other)
                ripped.append(other)
            for state in states:
                owner[state] = signal
            self._held[signal].update(states)
            self._gates[gate] = signal
            points = [self._point(index) for index in dict.fromkeys(state >> 1 for state in states)]
            if not tree:
                points.insert(0, start.inside)
            self.branches[signal].append(Branch(block, output, target, [*points, gate.inside]))
        return ripped

    def crossings(self) -> list[tuple[int, int]]:
        """Return the pair of signals at each point where two wires cross."""
        pairs = (
            (a, self._owner[s + 1]) for a, held in self._held.items() for s in sorted(held) if s % 2 == 0
        )
        return [(a, b) for a, b in pairs if b not in (a, _FREE, _BLOCKED)]

    def cost(self) -> float:
        """Return the total cost of all routes."""
        return sum(self._costs.values())

    def _index(self, point: Point) -> int:
        return (point[1] + 1) * self._width + point[0] + 1

    def _point(self, index: int) -> Point:
        y, x = divmod(index, self._width)
        return x - 1, y - 1

    def _fence(self, border: Border) -> None:
        """Block the states along a frame's sides, so that a wire can cross a side but not run along it."""
        across = [
            ((x, y), 0) for x in range(border.left, border.right + 1) for y in (border.top, border.bottom)
        ]
        down = [
            ((x, y), 1) for y in range(border.top, border.bottom + 1) for x in (border.left, border.right)
        ]
        for point, axis in across + down:
            self._owner[2 * self._index(point) + axis] = _BLOCKED

    def _reserve(self, signal: int, gates: list[Gate]) -> None:
        """Mark the lanes in front of the gates that a port may use, so that other signals avoid them.

        If the port has only one gate, the point just outside it is reserved for the signal outright.
        """
        for gate in gates:
            inside, outside = map(self._index, gate)
            for depth in range(1, 2 + self._lattice.tracks // 2):
                state = 2 * (inside + depth * (outside - inside)) + (gate.inside[0] == gate.outside[0])
                self._lanes.setdefault(state, set()).add(signal)
            if len(gates) == 1:
                self._owner[2 * outside] = self._owner[2 * outside + 1] = signal
                self._reserved |= {2 * outside, 2 * outside + 1}

    def _rip_up(self, signal: int) -> None:
        """Remove a signal's wires, and free all of its states except the reserved ones."""
        for state in self._held.pop(signal) - self._reserved:
            self._owner[state] = _FREE
        self._gates = {gate: user for gate, user in self._gates.items() if user != signal}
        self._rips[signal] += 1

    def _search(self, signal: int, starts: list[int], target: tuple[int, int]) -> tuple[list[int], Gate]:
        """Find a path from any of the `starts` to an input, and return its states and the gate it enters.

        Add the path's cost to the signal's. Raise `NoRoute` if there is no path.
        """
        owner, lanes, width, greed = self._owner, self._lanes, self._width, self._greed
        tree = {state >> 1 for state in self._held[signal]}
        gates = {
            2 * self._index(gate.outside) + (gate.inside[0] == gate.outside[0]): (gate, cost)
            for gate, cost in self._lattice.input_gates(*target).items()
            if gate not in self._gates
        }
        # The heuristic is the Manhattan distance to the target's edge, which is the sum of these two tables.
        (goal_x, goal_y), (wide, tall) = self._lattice.centre(target[0]), self._lattice.half(target[0])
        across = _distances(width, goal_x + 1, wide + 1)
        down = _distances(self._lattice.y.size + 2, goal_y + 1, tall + 1)

        costs = dict.fromkeys(starts, 0.0)
        arrivals: dict[int, float] = {}
        came_from: dict[int, int] = {}
        queue = sorted((greed * (across[s // 2 % width] + down[s // 2 // width]), s) for s in costs)
        while queue:  # most of the time that a drawing takes is spent here
            state = heappop(queue)[1]
            if state < 0:  # ~state stands for entering the gate at that state, with the gate's cost paid
                self._costs[signal] += arrivals[~state]
                return _path(came_from, ~state), gates[~state][0]
            cost = costs[state]
            if cost == _SETTLED:
                continue
            costs[state] = _SETTLED
            if state in gates:
                arrivals[state] = cost + gates[state][1]
                heappush(queue, (arrivals[state], ~state))
            stride, turned = 2 * width if state & 1 else 2, state ^ 1
            for following in (state + stride, state - stride, turned):
                total = cost + (_BEND_COST if following == turned else 1.0)
                known = costs.get(following, inf)
                if total >= known:
                    continue
                other, point = owner[following], following >> 1
                if other == _BLOCKED or (point in tree and following != turned):
                    continue
                if other != _FREE and other != signal:
                    if following in self._reserved:
                        continue
                    total += self._rip_cost * (1 + self._rips[other])
                elif following != turned:
                    crossed = owner[following ^ 1]
                    if crossed != _FREE and crossed != signal:
                        total += self._frame_cost if crossed == _BLOCKED else self._crossing_cost
                if following in lanes and self._trespasses(signal, lanes[following]):
                    total += _TRESPASS_COST
                if total < known:
                    costs[following], came_from[following] = total, state
                    heappush(
                        queue, (total + greed * (across[point % width] + down[point // width]), following)
                    )
        raise NoRoute

    def _trespasses(self, signal: int, users: set[int]) -> bool:
        """Return True if a lane is meant only for other signals, and one of them is still to be routed."""
        return signal not in users and not users <= self._held.keys()


def _distances(size: int, centre: int, reach: int) -> list[int]:
    """Return, for each of `size` lines, its distance from the range `centre` ± `reach`, or 0 within it."""
    return [max(abs(line - centre) - reach, 0) for line in range(size)]


def _path(came_from: dict[int, int], state: int) -> list[int]:
    """Return the states of the path that the search found to a state, from its start."""
    states = [state]
    while states[-1] in came_from:
        states.append(came_from[states[-1]])
    return states[::-1]


class Routing(NamedTuple):
    """The routes of all wires, the lattice that they lie on, and the number of crossings."""

    lattice: Lattice
    branches: list[Branch]
    crossings: int


def route(graph: DiagramGraph, cells: list[Cell], draft: bool = False) -> Routing:
    """Return the routes of all wires, widening the channels until there is room.

    A draft routes the signals in only one order. Raise `ValueError` if even the widest channels are too
    narrow.
    """
    nodes = graph.nodes
    signals = [(i, j) for i, node in enumerate(nodes) for j, port in enumerate(node.outputs) if port.targets]

    def span(signal: int) -> int:
        block, output = signals[signal]
        ends = [cells[block], *(cells[reader] for reader, _ in nodes[block].outputs[output].targets)]
        columns, rows = [end.column for end in ends], [end.row for end in ends]
        return max(columns) - min(columns) + max(rows) - min(rows)

    order = sorted(range(len(signals)), key=span)
    thorough = len(signals) <= _SMALL * min(max(1, len(graph.loops)), _MOST_THOROUGH_LOOPS)
    tracks = 3 + len(signals) // 30
    route_signals = _route_in_order if draft else _best_of_several_orders
    for _ in range(_WIDENINGS):
        lattice = Lattice(graph, cells, tracks)
        try:
            router = route_signals(lattice, signals, order, thorough)
        except NoRoute:
            tracks += 1 + tracks // 2
        else:
            branches = [branch for signal in sorted(router.branches) for branch in router.branches[signal]]
            return Routing(lattice, branches, len(router.crossings()))
    raise ValueError("the wires are too tangled to route; draw to .dot or .mmd instead")


def _best_of_several_orders(
    lattice: Lattice, signals: list[tuple[int, int]], order: list[int], thorough: bool
) -> Router:
    """Route the signals in several orders, and return the router with the lowest cost.

    Each new order picks a crossing, and moves the later of its two signals to the front.
    """
    best = latest = _route_in_order(lattice, signals, order, thorough)
    for attempt in range(_OTHER_ORDERS if len(signals) <= _SMALL else 0):
        crossings = latest.crossings()
        if not crossings:
            break
        first = max(crossings[attempt % len(crossings)], key=order.index)
        order = [first, *(signal for signal in order if signal != first)]
        try:
            latest = _route_in_order(lattice, signals, order, thorough)
        except NoRoute:
            break
        best = min(best, latest, key=Router.cost)
    return best


def _route_in_order(
    lattice: Lattice, signals: list[tuple[int, int]], order: list[int], thorough: bool
) -> Router:
    """Route the signals in the given order, and return the router.

    A signal that is ripped up goes to the back of the queue. Raise `NoRoute` if there are too many rip-ups.
    """
    router = Router(lattice, signals, thorough)
    waiting = deque(order)
    spare = min(len(order) // 2 + 1, _MOST_RIPS)
    with progress_bar(len(order) + spare, "routing") as progress:
        while waiting:
            ripped = router.add(waiting.popleft())
            spare -= len(ripped)
            if spare < 0:
                raise NoRoute
            waiting.extend(ripped)
            progress()
    return router
