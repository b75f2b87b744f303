"""Where the lattice's lines go along one axis, so that what lies on them has room."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

MARGIN = 5.0


class Reach(NamedTuple):
    """To one side: how far a thing has ink, and how far the ink of other things must stay."""

    ink: float
    clear: float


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
