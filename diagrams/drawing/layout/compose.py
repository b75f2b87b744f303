"""Where the lattice's lines go along one axis, so that what lies on them has room."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from ..scene import XY, Label, Scene, Shape, Wire
from ..text import Text, extent, height
from .faces import CLEARANCE, LABEL_GAP, SLANT_REACH, Face
from .lattice import Border, Gate, Point
from .routing import Branch, Routing

MARGIN = 5.0
_PORT_PITCH = 14.0  # between wires into the top or bottom of a block
_TRACK_PITCH = 9.0
_TITLE_GAP = 5.0
_EVERYWHERE = range(1)


class Reach(NamedTuple):
    """To one side: how far a thing has ink, and how far the ink of other things must stay."""

    ink: float
    clear: float


_WIRE = Reach(0, _TRACK_PITCH)
_FRAME = Reach(0, 10)


class Thing(NamedTuple):
    """A block, a wire or a frame's side, at an offset from a line. It needs room only where it extends."""

    line: int
    offset: float
    extends: range  # along the other axis
    before: Reach
    after: Reach
    is_wire: bool = False  # which keeps its distance from wires, and leaves other things to keep theirs


class Apart(NamedTuple):
    """The least distance of two lines."""

    first: int
    second: int
    distance: float


def spaced(things: Iterable[Thing], apart: Iterable[Apart] = ()) -> tuple[dict[int, float], float]:
    """The position of each line that has a thing, as early as it can be; and the length of it all."""
    on_line, earlier = defaultdict(list), defaultdict(list)
    for thing in things:
        on_line[thing.line].append(thing)
    for each in apart:
        earlier[each.second].append(each)
    # How far the wires and the other things reach by now, at each place along the other axis.
    ends: dict[bool, dict[int, Reach]] = {True: {}, False: {}}
    positions: dict[int, float] = {}
    position = MARGIN
    for line in sorted(on_line):
        least = [position, *(positions[each.first] + each.distance for each in earlier[line])]
        for thing in on_line[line]:
            least.append(MARGIN + thing.before.ink - thing.offset)
            for of_wires, reached in ends.items():
                for end in {reached[place] for place in thing.extends if place in reached}:
                    if of_wires or not thing.is_wire:
                        least.append(end.ink + thing.before.clear - thing.offset)
                    if not of_wires:
                        least.append(end.clear + thing.before.ink - thing.offset)
        positions[line] = position = max(least)
        for thing in on_line[line]:
            ink, clear = (position + thing.offset + reach for reach in thing.after)
            reached = ends[thing.is_wire]
            for place in thing.extends:
                end = reached.get(place, Reach(0, 0))
                reached[place] = Reach(max(end.ink, ink), max(end.clear, clear))
    return positions, max(end.ink for reached in ends.values() for end in reached.values()) + MARGIN


def compose(routing: Routing, tight: bool) -> Scene:
    """The scene of a routed diagram. If tight, a row's boxes may reach under those of other columns."""
    return _Composer(routing, tight).scene


class _Composer:
    def __init__(self, routing: Routing, tight: bool) -> None:
        self._lattice = lattice = routing.lattice
        self._nodes = nodes = lattice.nodes
        self._paths = [_corners(branch.points) for branch in routing.branches]
        self._entries = [dict(gates) for gates in lattice.fixed_inputs]
        for branch in routing.branches:
            self._entries[branch.target[0]][branch.target[1]] = Gate(branch.points[-1], branch.points[-2])
        labels = [port.label for node in nodes for port in node.inputs if port.label]
        labels += [port.label for node in nodes for port in node.outputs if port.label]
        self._pitch = (_PORT_PITCH, max([_TRACK_PITCH, *(height(label) + 2 * LABEL_GAP for label in labels)]))
        self._faces = [Face(lattice, i, gates, self._pitch) for i, gates in enumerate(self._entries)]
        self._centres = [_centres(axis.centres, axis.halves) for axis in (lattice.x, lattice.y)]

        self._y, tall = spaced(self._things(1, tight=False))
        across = list(self._things(0, tight))
        self._x, wide = spaced(across)
        if apart := [each for index in range(len(lattice.frames)) if (each := self._room_for_title(index))]:
            self._x, wide = spaced(across, apart)
        self.scene = Scene(wide, tall)
        for index in range(len(lattice.frames)):
            self._add_frame(index)
        for block, face in enumerate(self._faces):
            self.scene.add(face.scene, self._xy(lattice.centre(block)))
        for branch, path in zip(routing.branches, self._paths, strict=True):
            self._add_wire(branch, path)

    def _anchored(self, axis: int, line: int) -> tuple[int, float]:
        """The lines of a cell keep their distances from its middle."""
        centre = self._centres[axis].get(line, line)
        return centre, (line - centre) * self._pitch[axis]

    def _things(self, axis: int, tight: bool) -> Iterator[Thing]:
        def between(first: int, second: int) -> range:
            return range(min(first, second), max(first, second) + 1) if tight else _EVERYWHERE

        lattice, other = self._lattice, 1 - axis
        for block, face in enumerate(self._faces):
            centre, half = lattice.centre(block), lattice.half(block)
            extends = between(centre[other] - half[other], centre[other] + half[other])
            yield Thing(centre[axis], 0, extends, Reach(*face.reach(axis, -1)), Reach(*face.reach(axis, 1)))
        on_blocks = {gate.inside for gates in lattice.outputs for gate in gates}
        for path in self._paths:
            corners = [point for point in path[:-1] if point not in on_blocks]
            runs = [(a, b) for a, b in pairwise(path) if a[axis] == b[axis]]
            for a, b in [*runs, *zip(corners, corners, strict=True)]:
                yield Thing(*self._anchored(axis, a[axis]), between(a[other], b[other]), _WIRE, _WIRE, True)
        for frame, border in zip(lattice.frames, lattice.borders, strict=True):
            extends, band = between(border[other], border[other + 2]), height(Text(frame.title)) + _TITLE_GAP
            inwards = Reach(band, band + 2 * LABEL_GAP) if axis and frame.title else _FRAME
            yield Thing(border[axis], 0, extends, _FRAME, inwards)
            yield Thing(border[axis + 2], 0, extends, _FRAME, _FRAME)

    def _at(self, axis: int, line: int) -> float:
        anchor, offset = self._anchored(axis, line)
        return (self._x, self._y)[axis][anchor] + offset

    def _xy(self, point: Point) -> XY:
        return self._at(0, point[0]), self._at(1, point[1])

    def _gaps(self, border: Border) -> list[tuple[int, int]]:
        """The stretches of a frame's top that no wire crosses."""
        crossing = {
            a[0]
            for path in self._paths
            for a, b in pairwise(path)
            if border.left < a[0] < border.right and min(a[1], b[1]) < border.top < max(a[1], b[1])
        }
        return list(pairwise([border.left, *sorted(crossing), border.right]))

    def _title_gap(self, index: int) -> tuple[int, int, float]:
        """The first gap that holds a frame's title, or else the best; and how much it lacks."""
        needed = extent(Text(self._lattice.frames[index].title)).width + 2 * _TITLE_GAP
        lacking = (
            (left, right, max(0.0, needed - 1e-6 - self._at(0, right) + self._at(0, left)))
            for left, right in self._gaps(self._lattice.borders[index])
            if self._anchored(0, left)[0] != self._anchored(0, right)[0]
        )
        return min(lacking, key=lambda gap: gap[2])

    def _room_for_title(self, index: int) -> Apart:
        left, right, _ = self._title_gap(index)
        (first, before), (second, after) = self._anchored(0, left), self._anchored(0, right)
        needed = extent(Text(self._lattice.frames[index].title)).width + 2 * _TITLE_GAP
        return Apart(first, second, needed + before - after)

    def _add_frame(self, index: int) -> None:
        frame, border = self._lattice.frames[index], self._lattice.borders[index]
        (left, top), (right, bottom) = self._xy(border[:2]), self._xy(border[2:])
        centre, half = ((left + right) / 2, (top + bottom) / 2), ((right - left) / 2, (bottom - top) / 2)
        self.scene.frames.append(Shape(frame.name, centre, half, "frame", frame.highlighted))
        if frame.title:
            width, ascent, _ = extent(title := Text(frame.title))
            at = (
                self._at(0, self._title_gap(index)[0]) + _TITLE_GAP + width / 2,
                top + _TITLE_GAP - 1 + ascent,
            )
            self.scene.labels.append(Label(title, at, block=frame.name))

    def _edge(self, block: int, gate: Gate) -> XY:
        (x, y), (dx, dy) = self._xy(self._lattice.centre(block)), self._faces[block].edge(gate)
        return x + dx, y + dy

    def _add_wire(self, branch: Branch, path: list[Point]) -> None:
        node, (taker, position) = self._nodes[branch.block], branch.target
        signal = f"{node.name}.{node.outputs[branch.output].name}"
        start, entry = self._lattice.outputs[branch.block][branch.output], self._entries[taker][position]
        points = [*map(self._xy, path[:-1]), self._edge(taker, entry)]
        if path[0] == start.inside:
            points[0] = self._edge(branch.block, start)
        else:
            self.scene.dots[points[0]] = signal
        if position == self._nodes[taker].slanted and position in self._lattice.fixed_inputs[taker]:
            points = self._slanted(points, taker, entry.side[1])
        target = f"{self._nodes[taker].name}.{self._nodes[taker].inputs[position].name}"
        self.scene.wires.append(Wire(signal, target, points))

    def _slanted(self, points: list[XY], block: int, side: int) -> list[XY]:
        """On behind the box, through its middle, and out at the other side."""
        (x, y), tall = self._xy(self._lattice.centre(block)), self._faces[block].half[1]
        *points, (across, _) = points
        if not side:
            return [*points, (across, points[-1][1])]
        if abs(points[-1][1] - y) > tall + CLEARANCE + 8:
            points.append((across, y + side * (tall + SLANT_REACH)))
        share = (tall + SLANT_REACH) / abs(points[-1][1] - y)
        return [*points, (x + share * (x - across), y - side * (tall + SLANT_REACH))]


def _centres(centres: dict[int, int], halves: dict[int, int]) -> dict[int, int]:
    """The middle of the cell, for each line in one."""
    return {
        line: centre
        for index, centre in centres.items()
        for line in range(centre - halves[index], centre + halves[index] + 1)
    }


def _corners(points: list[Point]) -> list[Point]:
    """The ends of a path, and where it turns."""
    triples = zip(points, points[1:], points[2:], strict=False)
    return [points[0], *(b for a, b, c in triples if a[0] != c[0] and a[1] != c[1]), points[-1]]
