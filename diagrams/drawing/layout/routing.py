"""Routing one signal on the lattice by A*, with costs for length, bends, crossings and closeness."""

from collections import Counter, deque
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from ...support.resources import progress_bar
from ..graph import Graph
from .lattice import Border, Gate, Lattice, Point
from .placement import Cell

_BEND = 5.0
_TRESPASS = 12.0  # for each point of the lane in front of a gate that another signal needs
_FREE, _BLOCKED = -1, -2
_SETTLED = -1.0  # in place of a state's cost, which no way there can then beat
_SMALL = 24  # up to this many signals, each route is the best there is and several orders are tried
_MOST_THOROUGH_LOOPS = 4  # loops lie apart, so each may have as many
_OTHER_ORDERS = 6
_WIDENINGS = 8
_MOST_RIPS = 25  # past this, wider channels are the quicker way


class Branch(NamedTuple):
    """A wire's way to one input, from the output or from a point of an earlier branch."""

    block: int
    output: int
    target: tuple[int, int]
    points: list[Point]


class NoRoute(Exception):
    """The channels are too narrow."""


class Router:
    """The wires so far. A state is 2·point + an axis: 0 for running across, 1 for running down."""

    def __init__(self, lattice: Lattice, signals: list[tuple[int, int]], thorough: bool) -> None:
        self.branches: dict[int, list[Branch]] = {}
        self._lattice, self._signals = lattice, signals
        # Where crossings are the rule, a search that avoided them would cover the whole lattice.
        self._crossing, self._ripping, self._greed = (
            (40.0, 100.0, 1.0) if thorough else (4.0, 30.0, 1.5 + len(signals) / 80)
        )
        if lattice.loops > 1:  # wires between loops must cross, and a loop's own mustn't go round them
            self._crossing /= 2
        self._framing = 0.75 * self._crossing  # so that a wire goes around a frame that it doesn't serve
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
        self._reserved: set[int] = set()  # in front of a signal's only gate
        self._lanes: dict[int, set[int]] = {}  # further out, with the signals that may need each state
        for signal, (block, output) in enumerate(signals):
            self._reserve(signal, [lattice.outputs[block][output]])
            for target in lattice.nodes[block].outputs[output].targets:
                if len(gates := lattice.input_gates(*target)) <= 3:
                    self._reserve(signal, list(gates))
        self._held: dict[int, set[int]] = {}
        self._gates: dict[Gate, int] = {}
        self._costs: dict[int, float] = {}
        self._rips: Counter[int] = Counter()

    def add(self, signal: int) -> list[int]:
        """Route a signal to all of its inputs, and return the signals that had to make way."""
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
            forks = [state ^ turn for state in tree if owner[state ^ 1] in (signal, _FREE) for turn in (0, 1)]
            states, gate = self._search(signal, forks or [2 * self._index(start.outside)], target)
            for other in sorted({owner[state] for state in states} - {signal, _FREE}):
                self._rip(other)
                ripped.append(other)
            for state in states:
                owner[state] = signal
            self._held[signal].update(states)
            self._gates[gate] = signal
            points = [self._point(index) for index in dict.fromkeys(state >> 1 for state in states)]
            self.branches[signal].append(
                Branch(block, output, target, [start.inside] * (not tree) + [*points, gate.inside])
            )
        return ripped

    def crossings(self) -> list[tuple[int, int]]:
        """The pairs of signals that cross."""
        pairs = (
            (a, self._owner[s + 1]) for a, held in self._held.items() for s in sorted(held) if s % 2 == 0
        )
        return [(a, b) for a, b in pairs if b not in (a, _FREE, _BLOCKED)]

    def cost(self) -> float:
        """What all the routes cost."""
        return sum(self._costs.values())

    def _index(self, point: Point) -> int:
        return (point[1] + 1) * self._width + point[0] + 1

    def _point(self, index: int) -> Point:
        y, x = divmod(index, self._width)
        return x - 1, y - 1

    def _fence(self, border: Border) -> None:
        """A wire may cross a frame's side, but not run along it."""
        across = [
            ((x, y), 0) for x in range(border.left, border.right + 1) for y in (border.top, border.bottom)
        ]
        down = [
            ((x, y), 1) for y in range(border.top, border.bottom + 1) for x in (border.left, border.right)
        ]
        for point, axis in across + down:
            self._owner[2 * self._index(point) + axis] = _BLOCKED

    def _reserve(self, signal: int, gates: list[Gate]) -> None:
        for gate in gates:
            inside, outside = map(self._index, gate)
            for depth in range(1, 2 + self._lattice.tracks // 2):
                state = 2 * (inside + depth * (outside - inside)) + (gate.inside[0] == gate.outside[0])
                self._lanes.setdefault(state, set()).add(signal)
            if len(gates) == 1:
                self._owner[2 * outside] = self._owner[2 * outside + 1] = signal
                self._reserved |= {2 * outside, 2 * outside + 1}

    def _rip(self, signal: int) -> None:
        for state in self._held.pop(signal) - self._reserved:
            self._owner[state] = _FREE
        self._gates = {gate: user for gate, user in self._gates.items() if user != signal}
        self._rips[signal] += 1

    def _search(self, signal: int, starts: list[int], target: tuple[int, int]) -> tuple[list[int], Gate]:
        owner, lanes, width, greed = self._owner, self._lanes, self._width, self._greed
        tree = {state >> 1 for state in self._held[signal]}
        gates = {
            2 * self._index(gate.outside) + (gate.inside[0] == gate.outside[0]): (gate, cost)
            for gate, cost in self._lattice.input_gates(*target).items()
            if gate not in self._gates
        }
        # How far each column and each row is from the target's edge. Their sum guides the search.
        (goal_x, goal_y), (wide, tall) = self._lattice.centre(target[0]), self._lattice.half(target[0])
        across = _distances(width, goal_x + 1, wide + 1)
        down = _distances(self._lattice.y.size + 2, goal_y + 1, tall + 1)

        costs = dict.fromkeys(starts, 0.0)
        arrivals: dict[int, float] = {}
        came_from: dict[int, int] = {}
        queue = sorted((greed * (across[s // 2 % width] + down[s // 2 // width]), s) for s in costs)
        while queue:  # most of the time that a drawing takes is spent here
            state = heappop(queue)[1]
            if state < 0:  # a gate was reached, and its own cost has been paid too
                self._costs[signal] += arrivals[~state]
                return _path(came_from, ~state), gates[~state][0]
            if (cost := costs[state]) == _SETTLED:
                continue
            costs[state] = _SETTLED
            if state in gates:
                arrivals[state] = cost + gates[state][1]
                heappush(queue, (arrivals[state], ~state))
            stride, turned = 2 * width if state & 1 else 2, state ^ 1
            for following in (state + stride, state - stride, turned):
                total = cost + (_BEND if following == turned else 1.0)
                if total >= (known := costs.get(following, inf)):
                    continue
                other, point = owner[following], following >> 1
                if other == _BLOCKED or (point in tree and following != turned):
                    continue
                if other != _FREE and other != signal:
                    if following in self._reserved:
                        continue
                    total += self._ripping * (1 + self._rips[other])
                elif (crossed := owner[following ^ 1]) != _FREE and crossed != signal and following != turned:
                    total += self._framing if crossed == _BLOCKED else self._crossing
                if following in lanes and self._trespasses(signal, lanes[following]):
                    total += _TRESPASS
                if total < known:
                    costs[following], came_from[following] = total, state
                    heappush(
                        queue, (total + greed * (across[point % width] + down[point // width]), following)
                    )
        raise NoRoute

    def _trespasses(self, signal: int, users: set[int]) -> bool:
        """Whether a lane is for other signals only, of which some are yet to be routed."""
        return signal not in users and not users <= self._held.keys()


def _distances(size: int, centre: int, reach: int) -> list[int]:
    """For each line along an axis, how far it is outside a span."""
    return [max(abs(line - centre) - reach, 0) for line in range(size)]


def _path(came_from: dict[int, int], state: int) -> list[int]:
    states = [state]
    while states[-1] in came_from:
        states.append(came_from[states[-1]])
    return states[::-1]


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
