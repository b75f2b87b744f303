"""What must hold of every picture, checked on its coordinates alone."""

from itertools import combinations, pairwise

import numpy as np
from matplotlib.transforms import Affine2D

from hotloop.diagrams.drawing import Picture
from hotloop.diagrams.drawing.scene import DOT_RADIUS, OPEN_RADIUS
from hotloop.diagrams.drawing.text import outline
from hotloop.diagrams.wiring.diagram import flat_view


def bounds(points):
    x, y = zip(*np.asarray(points).tolist(), strict=True)  # Python's floats make `gap` several times faster
    return min(x), min(y), max(x), max(y)


def gap(a, b):
    """The distance of two rectangles along the axis that parts them; negative if they overlap."""
    return max(a[0] - b[2], b[0] - a[2], a[1] - b[3], b[1] - a[3])


def box(shape):
    return bounds([np.subtract(shape.centre, shape.half), np.add(shape.centre, shape.half)])


def ink(label):
    path = outline(label.text).transformed(Affine2D().scale(1, -1).translate(*label.at))
    return bounds(path.vertices[path.codes != path.CLOSEPOLY])


def is_slanted(a, b):
    return a[0] != b[0] and a[1] != b[1]


def holds(outer, inner, margin):
    return np.all(np.subtract(inner, outer) * [1, 1, -1, -1] > margin)


def segments(scene):
    pairs = ((wire.source, pair) for wire in scene.wires for pair in pairwise(wire.points))
    return [(source, bounds(pair)) for source, pair in pairs if not is_slanted(*pair)]


def crossing_signals(scene):
    pairs = combinations(segments(scene), 2)
    return [{a, b} for (a, first), (b, second) in pairs if a != b and gap(first, second) <= 0]


def crossings(scene):
    return len(crossing_signals(scene))


def assert_wires_join_their_ports(flat, scene):
    boxes = {shape.name: box(shape) for shape in scene.shapes}
    wires = sorted((str(source), str(target)) for target, source in flat.wires.items())
    assert sorted((w.source, w.target) for w in scene.wires if w.target) == wires
    inputs = {f"{name}.{port}" for name, block in flat.blocks.items() for port in block.inputs}
    assert {stub.target for stub in scene.open_inputs} == inputs - {target for _, target in wires}

    def on_edge(point, port):
        return abs(gap(bounds([point]), boxes[port.rpartition(".")[0]])) < 1e-6

    drawn = {}
    for wire in scene.wires:
        square = wire.points
        if is_slanted(*wire.points[-2:]):  # through the middle of its block, and out
            (x0, y0), (x1, y1) = wire.points[-2:]
            left, top, right, bottom = target = boxes[wire.target.rpartition(".")[0]]
            assert np.isclose(x0 + (x1 - x0) * ((top + bottom) / 2 - y0) / (y1 - y0), (left + right) / 2)
            assert gap(bounds(wire.arrowhead()), target) > 0
            square = wire.points[:-1]
        else:
            assert not wire.target or on_edge(wire.points[-1], wire.target)
        assert all((a[0] == b[0]) != (a[1] == b[1]) for a, b in pairwise(square)), "not right-angled"
        if wire.from_tag:
            tags = [box(tag) for tag in scene.tags if tag.name == wire.source]
            assert any(abs(gap(bounds(wire.points[:1]), tag)) < 1e-6 for tag in tags)
            assert any(label.signal == wire.source and not label.inside for label in scene.labels)
            continue
        if wire.source in drawn:
            assert wire.points[0] in scene.dots
            assert any(gap(bounds(wire.points[:1]), part) <= 0 for part in drawn[wire.source])
        else:
            assert on_edge(wire.points[0], wire.source)
        drawn.setdefault(wire.source, []).extend(map(bounds, pairwise(wire.points)))
    parts = segments(scene)
    for dot in scene.dots:
        assert len({source for source, part in parts if gap((*dot, *dot), part) < 2}) == 1
    assert all(
        np.hypot(*np.subtract(a.points[-1], b.points[-1])) > 5 for a, b in combinations(scene.wires, 2)
    )


def assert_frames_hold_their_own(flat, scene, texts):
    frames = {frame.name: box(frame) for frame in scene.frames}
    assert list(frames) == list(flat.frames)
    shapes = {shape.name: box(shape) for shape in scene.shapes + scene.frames}
    for name, frame in frames.items():
        for other, shape in shapes.items():
            if name in flat.places[other].parents:
                assert holds(frame, shape, 5), (name, other)
            elif other != name and other not in flat.places[name].parents:
                assert gap(frame, shape) > 5, (name, other)
        left, top, right, bottom = frame
        sides = [(left, top, right, top), (left, bottom, right, bottom)]
        sides += [(left, top, left, bottom), (right, top, right, bottom)]
        for side in sides:
            assert all(gap(side, other) > 0.3 for other in [*texts, *map(box, scene.tags)]), name
            for signal, line in segments(scene):
                assert gap(side, line) >= 2 or crosses_cleanly(side, line), (name, signal)
    for label, text in zip(scene.labels, texts, strict=True):
        assert label.block not in frames or holds(frames[label.block], text, 1)


def crosses_cleanly(first, second):
    across, down = sorted([first, second], key=lambda line: line[0] == line[2])
    return (
        across[0] + 2 < down[0] == down[2] < across[2] - 2
        and down[1] + 2 < across[1] == across[3] < down[3] - 2
    )


def assert_sound(diagram, **options):
    scene = Picture(diagram, **options).scene()
    flat = flat_view(diagram, options.get("depth"))
    assert_wires_join_their_ports(flat, scene)
    boxes = {shape.name: box(shape) for shape in scene.shapes}
    assert list(boxes) == list(flat.blocks)
    boxes |= {index: box(tag) for index, tag in enumerate(scene.tags)}
    assert all(gap(a, b) > 5 for a, b in combinations(map(box, scene.shapes), 2))
    assert all(gap(a, b) > 4 for a, b in combinations(boxes.values(), 2))
    lines = segments(scene) + [(stub.target, bounds(stub[1:])) for stub in scene.open_inputs]
    assert all(gap(line, block) > -1e-6 for _, line in lines for block in boxes.values()), "through a block"
    for (a, first), (b, second) in combinations(lines, 2):
        assert a == b or gap(first, second) >= 2 or crosses_cleanly(first, second), (a, b)

    marks = [line for _, line in lines] + [bounds(wire.arrowhead()) for wire in scene.wires]
    marks += [bounds([np.add(dot, DOT_RADIUS), np.subtract(dot, DOT_RADIUS)]) for dot in scene.dots]
    marks += [
        bounds([np.add(s.ring, OPEN_RADIUS), np.subtract(s.ring, OPEN_RADIUS)]) for s in scene.open_inputs
    ]
    texts = [ink(label) for label in scene.labels]
    for label, text in zip(scene.labels, texts, strict=True):
        assert all(gap(text, mark) > 0.3 for mark in marks), label
        touched = [name for name, block in boxes.items() if gap(text, block) <= 0.3]
        if label.inside:
            (name,) = touched
            assert name == label.block if label.block else scene.tags[name].name == label.signal
            assert holds(boxes[name], text, 1), label
        else:
            assert not touched, label
    assert_frames_hold_their_own(flat, scene, texts)
    assert all(gap(a, b) > 0.3 for a, b in combinations(texts, 2))
    everything = np.array([*marks, *texts, *boxes.values(), *map(box, scene.frames)])
    assert everything.min() > 0
    assert np.all(everything[:, 2:] < [scene.width, scene.height])
    return scene
