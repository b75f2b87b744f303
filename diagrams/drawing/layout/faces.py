"""Draw one block: its outline, its text, and the labels, stubs and tags at its ports.

Coordinates are in points from the middle of the block. A face also records how far its drawing reaches, so
that `compose` can leave room for it.
"""

from collections.abc import Mapping
from itertools import accumulate

from ..graph import LEFT, RIGHT, UP, Direction, Input
from ..scene import ARROW_LENGTH, XY, Label, OpenInput, Scene, Shape, Wire
from ..text import Text, align_equations, extent, height
from .lattice import Gate, Lattice

CLEARANCE = 13.0  # from a block to the nearest track: room for an arrowhead
LABEL_GAP = 2.5  # between a label and its wire or block
SLANT_REACH = 11.0  # how far a slanted arrow reaches past its box
_RADIUS = 7.0  # of a summing junction
_PADDING = (6.5, 6.0)  # between a box and its text, in x and y
_LEAST_HALF = (19.0, 12.0)  # half of the width and height of the smallest box
_STUB = 17.0  # the shortest length of wire that carries a label
_LEADING = 2.5  # between lines of text
_DIGIT_HEIGHT = 7.0
_TAG_GAP = 5.0  # between two tags
_LATEX_WIDENING = (
    1.03  # LaTeX sets formulas a little wider than matplotlib, and the TikZ boxes must hold them
)


class Face:
    """The drawing of one block, with its middle at (0, 0).

    Args:
        lattice: The routing grid.
        block: The index of the block.
        entries: The gate of each input, by its index. An input with a tag has none.
        pitch: The distance between neighbouring gates, in x and y.
    """

    def __init__(self, lattice: Lattice, block: int, entries: Mapping[int, Gate], pitch: XY) -> None:
        self._node = node = lattice.nodes[block]
        self._centre, self._facing, self._pitch = lattice.centre(block), lattice.cells[block].facing, pitch
        self._outputs = lattice.outputs[block]
        self._gates = [*entries.values(), *self._outputs]
        self._tagged = [port for port in node.inputs if port.tag]
        self.half = self._half_size()
        self.scene = Scene(0, 0)
        # The bounding box of these points holds everything that is drawn.
        self._ink: list[XY] = [self.half, (-self.half[0], -self.half[1])]
        self.scene.shapes.append(
            Shape(node.name, (0, 0), self.half, node.form, node.highlighted, self._facing)
        )
        self._add_text()
        for position, gate in entries.items():
            self._add_input(node.inputs[position], gate)
        for index, gate in enumerate(self._outputs):
            self._add_output(index, gate)
        self._add_tags()
        if node.slanted in entries:
            self._ink += [(0, side * (self.half[1] + SLANT_REACH)) for side in (-1, 1)]

    def edge(self, gate: Gate) -> XY:
        """Return the point where a gate meets the outline."""
        (dx, dy), (across, down) = gate.side, self._offset(gate)
        return dx * self.half[0] + across, dy * self.half[1] + down

    def reach(self, axis: int, side: int) -> tuple[float, float]:
        """Return the `ink` and `clear` distances of a `Reach`, measured from the middle of the block.

        `axis` is 0 for x or 1 for y, and `side` is -1 or 1 along it.
        """
        ink = max(side * point[axis] for point in self._ink)
        clear = self.half[axis] + CLEARANCE + (3 if self._node.circle else 0)
        if self._tagged and self._node.tag_side and self._node.tag_side[axis] == side:
            gap = CLEARANCE - 3
        elif self._caption():
            gap = 2 * LABEL_GAP
        else:
            gap = LABEL_GAP
        return ink, max(clear, ink + gap)

    def _offset(self, gate: Gate) -> XY:
        """Return the displacement of a gate from the middle of the side that it is on."""
        if gate.side[0]:
            return 0, (gate.inside[1] - self._centre[1]) * self._pitch[1]
        return (gate.inside[0] - self._centre[0]) * self._pitch[0], 0

    def _lines(self) -> list[Text]:
        """Return the block's lines of text: its title, its equations and its rate."""
        node = self._node
        if node.form == "bar" and len(node.maths) == 1:
            lines = [node.maths[0]._replace(words=node.title)]
        else:
            lines = [Text(node.title), *([] if node.form == "triangle" else node.maths)]
        return [line for line in (*lines, Text(node.rate)) if line.content]

    def _caption(self) -> list[Text]:
        """Return the lines that go outside a bar or a triangle, which has no room for them inside."""
        return self._lines() if self._node.form in ("bar", "triangle") else []

    def _half_size(self) -> XY:
        """Return half of the width and half of the height that the outline needs for its text and ports."""
        node = self._node
        ports = [max((abs(self._offset(gate)[axis]) for gate in self._gates), default=0) for axis in (0, 1)]
        if node.circle:
            return _RADIUS, _RADIUS
        if node.form == "bar":
            return 1.5, max(_LEAST_HALF[1], ports[1] + _PADDING[1])
        if node.form == "triangle":
            width = max((extent(line).width for line in node.maths), default=0)
            if self._facing[0]:
                base = 12 + max(0, width - 12) / 5
                return max(11, (width + 3) / (1 - 6 / base) / 2), base
            return max(12, (width + 4) / 1.15), 12
        text = (
            align_equations(self._lines())[1] * (_LATEX_WIDENING if node.maths else 1),
            _height(self._lines()),
        )
        for port, gate in zip(node.outputs, self._outputs, strict=True):
            if (
                port.label and gate.side[1]
            ):  # widen the box, so that this label stays clear of those at the side
                ports[0] = max(ports[0], extent(port.label).width)
        if node.tag_side:
            along = abs(node.tag_side[0])
            ports[along] = max(ports[along], *map(abs, self._tag_offsets(along)))
        border = 2 if node.form == "subsystem" else 0
        wide, tall = (max(_LEAST_HALF[a], max(text[a] / 2, ports[a]) + _PADDING[a]) + border for a in (0, 1))
        return wide, tall

    def _add_text(self) -> None:
        node, (wide, tall), (dx, dy) = self._node, self.half, self._facing
        if node.form in ("box", "subsystem"):
            self._add_lines(self._lines(), 0, -_height(self._lines()) / 2, inside=True)
        elif node.form == "triangle":
            for line in node.maths[:1]:  # near the triangle's base, where it is widest
                at = (
                    dx * (extent(line).width / 2 + 2.5 - wide),
                    dy * (_DIGIT_HEIGHT / 2 + 2.5 - tall) + _DIGIT_HEIGHT / 2,
                )
                self.scene.labels.append(Label(line, at, block=node.name, inside=True))
        if caption := self._caption():
            if dx:
                self._add_lines(caption, 0, tall + LABEL_GAP, inside=False)
            else:
                width = align_equations(caption)[1]
                self._add_lines(caption, -wide - LABEL_GAP - width / 2, -_height(caption) / 2, inside=False)

    def _add_lines(self, lines: list[Text], x: float, top: float, inside: bool) -> None:
        """Add lines of text from `top` downwards, centred on `x` with their equals signs in line."""
        for line, shift in zip(lines, align_equations(lines)[0], strict=True):
            at = x + shift, top + extent(line).ascent
            self._add_label(Label(line, at, block=self._node.name, inside=inside))
            top += height(line) + _LEADING

    def _add_label(self, label: Label) -> None:
        (x, y), (width, ascent, descent) = label.at, extent(label.text)
        self.scene.labels.append(label)
        self._ink += [(x - width / 2, y - ascent), (x + width / 2, y + descent)]

    def _label_and_stub(self, gate: Gate, text: Text | None, inset: float) -> tuple[XY, XY]:
        """Extend `_ink` to cover a port's stub, and return the label's position and the end of the stub.

        A stub is the piece of wire next to the port. On a horizontal wire, the label starts `inset` from the
        outline. On a vertical wire, `_ink` is extended only if there is `text`.
        """
        (x, y), (dx, dy) = self.edge(gate), gate.side
        width, ascent, descent = extent(text) if text else (0, 0, 0)
        if dx:
            length = max(_STUB, inset + width + LABEL_GAP) if text else CLEARANCE
            self._ink.append((x + dx * length, y))
            return (x + dx * (inset + width / 2), y - LABEL_GAP - descent), (x + dx * length, y)
        baseline = y - LABEL_GAP - descent if gate.side == UP else y + LABEL_GAP + ascent
        if text:  # keep the wire long enough that a nearby block's arrowhead comes after the label
            self._ink.append((x, y + dy * (ascent + descent + LABEL_GAP)))
        return (x + LABEL_GAP + 1 + width / 2, baseline), (x, y + dy * CLEARANCE)

    def _add_input(self, port: Input, gate: Gate) -> None:
        """Add an input's label, and its stub if it is unwired or its sign on a summing junction."""
        node, (dx, _) = self._node, gate.side
        at, (x, y) = self._label_and_stub(gate, port.label, ARROW_LENGTH + 1)
        if port.label:
            self._add_label(Label(port.label, at, block=node.name, warning=port.source is None))
        if port.source is None:
            self.scene.open_inputs.append(
                OpenInput(f"{node.name}.{port.name}", (x - 4 * dx, y), self.edge(gate))
            )
        elif node.circle:
            # Each sign has its own corner beside its arrowhead. The fourth corner is for the output's label.
            across, down = {0: (-13.0, 7.5), -1: (-7.5, -12.5), 1: (7.5, 12.5)}[gate.side[1]]
            at = self._facing[0] * across, down + 2.5
            self.scene.labels.append(Label(Text(port.sign, maths=True), at, block=node.name))
            self._ink += [(side * (_RADIUS + 11), side * (_RADIUS + 11)) for side in (-1, 1)]

    def _add_output(self, index: int, gate: Gate) -> None:
        """Add an output's label, and a short arrow if the output feeds nothing."""
        port, (dx, _) = self._node.outputs[index], gate.side
        signal = f"{self._node.name}.{port.name}"
        at, (x, y) = self._label_and_stub(gate, port.label, LABEL_GAP + 1)
        if port.label:
            self._add_label(Label(port.label, at, signal=signal))
        if not port.targets:
            self.scene.wires.append(Wire(signal, "", [self.edge(gate), (x - dx, y)]))
            self._ink.append((x, y))

    def _tag_offsets(self, axis: int) -> list[float]:
        """Return each tag's offset along its side of the block. Together the tags are centred on it."""
        sizes = [2 * _tag_half(port.tag, self._node.tag_side)[axis] + _TAG_GAP for port in self._tagged]
        return [end - (size + sum(sizes)) / 2 for size, end in zip(sizes, accumulate(sizes), strict=True)]

    def _add_tags(self) -> None:
        """Add each tag, with its symbol and a short wire into the block."""
        if (side := self._node.tag_side) is None:
            return
        dx, dy = side
        for port, offset in zip(self._tagged, self._tag_offsets(abs(dx)), strict=True):
            assert port.tag
            half = _tag_half(port.tag, side)
            x, y = (dx * self.half[0], offset) if dx else (offset, dy * self.half[1])
            point = x + dx * (CLEARANCE - 2), y + dy * (CLEARANCE - 2)
            middle = point[0] + dx * half[0], point[1] + dy * half[1]
            self.scene.tags.append(Shape(port.signal, middle, half, "tag", False, (-dx, -dy)))
            self.scene.wires.append(
                Wire(port.signal, f"{self._node.name}.{port.name}", [point, (x, y)], True)
            )
            _, ascent, descent = extent(port.tag)
            at = middle[0] + 2 * dx, middle[1] + 2 * dy + (ascent - descent) / 2
            self.scene.labels.append(Label(port.tag, at, signal=port.signal, inside=True))
            self._ink += [(middle[0] + sign * half[0], middle[1] + sign * half[1]) for sign in (-1, 1)]


def _tag_half(text: Text | None, side: Direction | None) -> XY:
    """Return half of a tag's width and height, including the point that faces the block."""
    assert text
    wide, tall = max(8, extent(text).width / 2 + 3), height(text) / 2 + 1.5
    return (wide + 2, tall) if side in (LEFT, RIGHT) else (wide, tall + 2)


def _height(lines: list[Text]) -> float:
    """Return the height of several lines of text, with the gaps between them."""
    return sum(height(line) + _LEADING for line in lines) - _LEADING
