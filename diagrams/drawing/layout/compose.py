"""Give the lattice's lines real coordinates, and assemble the scene.

This is one-dimensional compaction, done for y and then for x. Every block, wire segment and frame side is an
*obstacle* that lies on a line and needs some room to each side. `compact` sweeps over the lines in order, and
gives each the smallest coordinate that its obstacles allow. So the picture stretches to fit its text, and
unused tracks take no room.

Obstacles that are side by side keep their order, so wires that were apart on the lattice stay apart. A label
lies in the margin of its block, which no other wire enters. In this module, axis 0 is x and axis 1 is y.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from ..scene import XY, Label, Scene, Shape, Wire
from ..text import Text, extent, height
from .faces import CLEARANCE, LABEL_GAP, SLANT_REACH, Face
from .lattice import Border, Gate, Point
from .routing import Branch, Routing

MARGIN = 5.0  # around the whole picture
_PORT_PITCH = 14.0  # between wires into the top or bottom of a block
_TRACK_PITCH = 9.0  # between parallel wires
_TITLE_GAP = 5.0  # around a frame's title
_EVERYWHERE = range(1)  # if all obstacles extend over this one range, each keeps clear of all the others


class Reach(NamedTuple):
    """The room that an obstacle needs on one side."""

    ink: float  # how far its own drawing reaches
    clear: float  # how far away the drawing of other obstacles must stay


_WIRE = Reach(0, _TRACK_PITCH)
_FRAME = Reach(0, 10)


class Obstacle(NamedTuple):
    """A block, a wire segment or a frame's side, as seen along one axis."""

    line: int
    offset: float  # from the line, in points
    extends: range  # the lines of the other axis that it covers; it needs room only along those
    before: Reach  # to the left, or above
    after: Reach  # to the right, or below
    is_wire: bool = False  # a wire's clearance applies only to other wires


class MinimumGap(NamedTuple):
    """A constraint that the second line lies at least `distance` after the first."""

    first: int
    second: int
    distance: float


def compact(obstacles: Iterable[Obstacle], gaps: Iterable[MinimumGap] = ()) -> tuple[dict[int, float], float]:
    """Return the smallest coordinate that each lattice line can have on one axis, and the total length.

    Coordinates are in points, by line number, and only lines that have an obstacle get one. The lines keep
    their order, each obstacle keeps its clearance from those on lower-numbered lines, and every `MinimumGap`
    in `gaps` holds. The length includes `MARGIN` at both ends.
    """
    on_line, earlier = defaultdict(list), defaultdict(list)
    for obstacle in obstacles:
        on_line[obstacle.line].append(obstacle)
    for each in gaps:
        earlier[each.second].append(each)
    # How far the obstacles so far reach at each line of the other axis, for wires (True) and for the rest.
    ends: dict[bool, dict[int, Reach]] = {True: {}, False: {}}
    positions: dict[int, float] = {}
    position = MARGIN
    for line in sorted(on_line):
        least = [position, *(positions[each.first] + each.distance for each in earlier[line])]
        for obstacle in on_line[line]:
            least.append(MARGIN + obstacle.before.ink - obstacle.offset)
            for of_wires, reached in ends.items():
                for end in {reached[place] for place in obstacle.extends if place in reached}:
                    if of_wires or not obstacle.is_wire:
                        least.append(end.ink + obstacle.before.clear - obstacle.offset)
                    if not of_wires:
                        least.append(end.clear + obstacle.before.ink - obstacle.offset)
        positions[line] = position = max(least)
        for obstacle in on_line[line]:
            ink, clear = (position + obstacle.offset + reach for reach in obstacle.after)
            reached = ends[obstacle.is_wire]
            for place in obstacle.extends:
                end = reached.get(place, Reach(0, 0))
                reached[place] = Reach(max(end.ink, ink), max(end.clear, clear))
    return positions, max(end.ink for reached in ends.values() for end in reached.values()) + MARGIN


def compose(routing: Routing, tight: bool) -> Scene:
    """Return the scene of a routed diagram.

    If `tight`, a block needs horizontal room only in its own row, so a wide box may reach under another
    column.
    """
    return _Composer(routing, tight).scene


class _Composer:
    """The builder of a scene. Its constructor does all the work, and leaves the result in `scene`."""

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

        self._y, tall = compact(self._obstacles(1, tight=False))
        across = list(self._obstacles(0, tight))
        self._x, wide = compact(across)
        if lattice.frames:
            # A first pass shows which gap suits each frame's title, and a second one widens that gap.
            gaps = [self._room_for_title(index) for index in range(len(lattice.frames))]
            self._x, wide = compact(across, gaps)
        self.scene = Scene(wide, tall)
        for index in range(len(lattice.frames)):
            self._add_frame(index)
        for block, face in enumerate(self._faces):
            self.scene.add(face.scene, self._xy(lattice.centre(block)))
        for branch, path in zip(routing.branches, self._paths, strict=True):
            self._add_wire(branch, path)

    def _anchored(self, axis: int, line: int) -> tuple[int, float]:
        """Return a lattice line's anchor line, and its offset from the anchor in points.

        The anchor of a line within a cell is the cell's centre line. Any other line is its own anchor.
        """
        centre = self._centres[axis].get(line, line)
        return centre, (line - centre) * self._pitch[axis]

    def _obstacles(self, axis: int, tight: bool) -> Iterator[Obstacle]:
        """Yield an obstacle for each block, wire segment, bend and frame side along an axis.

        If `tight`, each obstacle `extends` over only the lines of the other axis that it covers. Otherwise it
        extends over `_EVERYWHERE`, so that it keeps clear of every other obstacle.
        """

        def between(first: int, second: int) -> range:
            return range(min(first, second), max(first, second) + 1) if tight else _EVERYWHERE

        lattice, other = self._lattice, 1 - axis
        for block, face in enumerate(self._faces):
            centre, half = lattice.centre(block), lattice.half(block)
            extends = between(centre[other] - half[other], centre[other] + half[other])
            yield Obstacle(
                centre[axis], 0, extends, Reach(*face.reach(axis, -1)), Reach(*face.reach(axis, 1))
            )
        on_blocks = {gate.inside for gates in lattice.outputs for gate in gates}
        for path in self._paths:
            corners = [point for point in path[:-1] if point not in on_blocks]
            runs = [(a, b) for a, b in pairwise(path) if a[axis] == b[axis]]
            for a, b in [*runs, *zip(corners, corners, strict=True)]:
                yield Obstacle(
                    *self._anchored(axis, a[axis]), between(a[other], b[other]), _WIRE, _WIRE, True
                )
        for frame, border in zip(lattice.frames, lattice.borders, strict=True):
            extends, band = between(border[other], border[other + 2]), height(Text(frame.title)) + _TITLE_GAP
            inwards = Reach(band, band + 2 * LABEL_GAP) if axis and frame.title else _FRAME
            yield Obstacle(border[axis], 0, extends, _FRAME, inwards)
            yield Obstacle(border[axis + 2], 0, extends, _FRAME, _FRAME)

    def _at(self, axis: int, line: int) -> float:
        """Return the coordinate of a lattice line."""
        anchor, offset = self._anchored(axis, line)
        return (self._x, self._y)[axis][anchor] + offset

    def _xy(self, point: Point) -> XY:
        return self._at(0, point[0]), self._at(1, point[1])

    def _gaps(self, border: Border) -> list[tuple[int, int]]:
        """Return the stretches of a frame's top side between the wires that cross it, as pairs of lines."""
        crossing = {
            a[0]
            for path in self._paths
            for a, b in pairwise(path)
            if border.left < a[0] < border.right and min(a[1], b[1]) < border.top < max(a[1], b[1])
        }
        return list(pairwise([border.left, *sorted(crossing), border.right]))

    def _title_gap(self, index: int) -> tuple[int, int, float]:
        """Return the two lines of the gap for a frame's title, and how much wider the gap must become.

        The gap is the first one that is wide enough, or else the widest.
        """
        needed = extent(Text(self._lattice.frames[index].title)).width + 2 * _TITLE_GAP
        lacking = (
            (left, right, max(0.0, needed - 1e-6 - self._at(0, right) + self._at(0, left)))
            for left, right in self._gaps(self._lattice.borders[index])
            if self._anchored(0, left)[0] != self._anchored(0, right)[0]
        )
        return min(lacking, key=lambda gap: gap[2])

    def _room_for_title(self, index: int) -> MinimumGap:
        """Return the constraint that makes a frame's gap wide enough for its title."""
        left, right, _ = self._title_gap(index)
        (first, before), (second, after) = self._anchored(0, left), self._anchored(0, right)
        needed = extent(Text(self._lattice.frames[index].title)).width + 2 * _TITLE_GAP
        return MinimumGap(first, second, needed + before - after)

    def _add_frame(self, index: int) -> None:
        frame, border = self._lattice.frames[index], self._lattice.borders[index]
        (left, top), (right, bottom) = self._xy(border[:2]), self._xy(border[2:])
        centre, half = ((left + right) / 2, (top + bottom) / 2), ((right - left) / 2, (bottom - top) / 2)
        self.scene.frames.append(Shape(frame.name, centre, half, "frame", frame.highlighted))
        if frame.title:
            title = Text(frame.title)
            width, ascent, _ = extent(title)
            at = (
                self._at(0, self._title_gap(index)[0]) + _TITLE_GAP + width / 2,
                top + _TITLE_GAP - 1 + ascent,
            )
            self.scene.labels.append(Label(title, at, block=frame.name))

    def _edge(self, block: int, gate: Gate) -> XY:
        """Return the point in the scene where a gate meets its block's outline."""
        (x, y), (dx, dy) = self._xy(self._lattice.centre(block)), self._faces[block].edge(gate)
        return x + dx, y + dy

    def _add_wire(self, branch: Branch, path: list[Point]) -> None:
        """Add one branch to the scene, with a junction dot if it starts on another branch."""
        node, (reader, position) = self._nodes[branch.block], branch.target
        signal = f"{node.name}.{node.outputs[branch.output].name}"
        start, entry = self._lattice.outputs[branch.block][branch.output], self._entries[reader][position]
        points = [*map(self._xy, path[:-1]), self._edge(reader, entry)]
        if path[0] == start.inside:
            points[0] = self._edge(branch.block, start)
        else:
            self.scene.dots[points[0]] = signal
        if position == self._nodes[reader].slanted and position in self._lattice.fixed_inputs[reader]:
            points = self._slanted(points, reader, entry.side[1])
        target = f"{self._nodes[reader].name}.{self._nodes[reader].inputs[position].name}"
        self.scene.wires.append(Wire(signal, target, points))

    def _slanted(self, points: list[XY], block: int, side: int) -> list[XY]:
        """Return a wire's points, continued as a slanted arrow behind a box and out at the other side.

        The arrow passes through the middle of the box. `side` is -1 if the wire arrives from above, and 1
        from below.
        """
        (x, y), tall = self._xy(self._lattice.centre(block)), self._faces[block].half[1]
        *points, (across, _) = points
        if not side:
            return [*points, (across, points[-1][1])]
        if abs(points[-1][1] - y) > tall + CLEARANCE + 8:
            points.append((across, y + side * (tall + SLANT_REACH)))
        share = (tall + SLANT_REACH) / abs(points[-1][1] - y)
        return [*points, (x + share * (x - across), y - side * (tall + SLANT_REACH))]


def _centres(centres: dict[int, int], halves: dict[int, int]) -> dict[int, int]:
    """Return the centre line of the cell for each lattice line that lies in a cell."""
    return {
        line: centre
        for index, centre in centres.items()
        for line in range(centre - halves[index], centre + halves[index] + 1)
    }


def _corners(points: list[Point]) -> list[Point]:
    """Return the two ends of a path, and the points between them where it turns."""
    triples = zip(points, points[1:], points[2:], strict=False)
    return [points[0], *(b for a, b, c in triples if a[0] != c[0] and a[1] != c[1]), points[-1]]
