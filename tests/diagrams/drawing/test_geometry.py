"""What must hold of every picture, checked on its coordinates alone."""

from functools import partial
from itertools import combinations, pairwise

import numpy as np
import pytest
from bdsim.blocks import Gain, Integrator, Scope, Sum
from loops import CATALOG, random_diagram, scalar_loop
from matplotlib.transforms import Affine2D

from hotloop import blocks
from hotloop.diagrams import Diagram, catalog
from hotloop.diagrams.drawing import route
from hotloop.diagrams.drawing.picture import Picture
from hotloop.diagrams.drawing.scene import DOT_RADIUS, OPEN_RADIUS
from hotloop.diagrams.drawing.text import SIZE, outline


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


def segments(scene):
    return [(wire.source, bounds(pair)) for wire in scene.wires for pair in pairwise(wire.points)]


def crossings(scene):
    return sum(
        a != b and gap(first, second) <= 0 for (a, first), (b, second) in combinations(segments(scene), 2)
    )


def assert_wires_join_their_ports(diagram, scene):
    boxes = {shape.name: box(shape) for shape in scene.shapes}
    assert sorted((w.source, w.target) for w in scene.wires if w.target) == sorted(diagram.wires)
    inputs = {f"{name}.{port}" for name, block in diagram.blocks.items() for port in block.inputs}
    assert {stub.target for stub in scene.open_inputs} == inputs - {target for _, target in diagram.wires}

    def on_edge(point, port):
        return abs(gap(bounds([point]), boxes[port.rpartition(".")[0]])) < 1e-6

    drawn = {}
    for wire in scene.wires:
        assert all((a[0] == b[0]) != (a[1] == b[1]) for a, b in pairwise(wire.points)), "not right-angled"
        assert not wire.target or on_edge(wire.points[-1], wire.target)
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


def assert_sound(diagram, **options):
    scene = Picture(diagram, **options).scene()
    assert_wires_join_their_ports(diagram, scene)
    boxes = {shape.name: box(shape) for shape in scene.shapes}
    assert list(boxes) == list(diagram)
    assert all(gap(a, b) > 5 for a, b in combinations(boxes.values(), 2))
    lines = segments(scene) + [(stub.target, bounds(stub[1:])) for stub in scene.open_inputs]
    assert all(gap(line, block) > -1e-6 for _, line in lines for block in boxes.values()), "through a block"
    for (a, first), (b, second) in combinations(lines, 2):
        if a != b and gap(first, second) < 2:  # only a clean crossing may come this near
            across, down = sorted([first, second], key=lambda line: line[0] == line[2])
            assert across[0] + 2 < down[0] == down[2] < across[2] - 2, (a, b)
            assert down[1] + 2 < across[1] == across[3] < down[3] - 2, (a, b)

    marks = [line for _, line in lines] + [bounds(wire.arrowhead()) for wire in scene.wires]
    marks += [bounds([np.add(dot, DOT_RADIUS), np.subtract(dot, DOT_RADIUS)]) for dot in scene.dots]
    marks += [
        bounds([np.add(s.ring, OPEN_RADIUS), np.subtract(s.ring, OPEN_RADIUS)]) for s in scene.open_inputs
    ]
    texts = [ink(label) for label in scene.labels]
    for label, text in zip(scene.labels, texts, strict=True):
        assert all(gap(text, mark) > 0.3 for mark in marks), label
        assert all(gap(text, block) > 0.3 for name, block in boxes.items() if name != label.inside), label
        if label.inside:
            assert np.all(np.subtract(text, boxes[label.inside]) * [1, 1, -1, -1] > 1), label
    assert all(gap(a, b) > 0.3 for a, b in combinations(texts, 2))
    everything = np.array([*marks, *texts, *boxes.values()])
    assert everything.min() > 0
    assert np.all(everything[:, 2:] < [scene.width, scene.height])
    return scene


@pytest.mark.parametrize("build", [*CATALOG, scalar_loop])
@pytest.mark.parametrize("options", [{}, {"equations": True, "sizes": True}])
@pytest.mark.parametrize("inserted", [[], ["controller.u"], ["plant.x"], ["controller.u", "plant.x"]])
def test_the_standard_loop_has_no_crossings(build, options, inserted):
    loop = build()
    for signal in inserted:
        loop = loop.insert(f"after {signal}", Gain(1), on=signal)
    scene = assert_sound(loop, **options)
    assert crossings(scene) == 0
    (x, y) = ({shape.name: shape.centre[axis] for shape in scene.shapes} for axis in (0, 1))
    assert y["reference"] < y["controller"] == y["plant"] == y["error"] < y["regressor"] < y["tuner"]
    assert x["controller"] < x["plant"] < x["error"]
    assert x["tuner"] < x["filter"]


@pytest.mark.parametrize("build", CATALOG)
def test_a_block_can_go_on_any_wire(build):
    loop = build()
    for end in {end for wire in loop.wires for end in wire}:
        assert_sound(loop.insert("gain", Gain(1), on=end))


@pytest.mark.parametrize("build", CATALOG)
def test_type_is_at_least_8_points_in_a_9_cm_column(build):
    assert SIZE * (9 / 2.54 * 72) / Picture(build()).scene().width >= 8


@pytest.mark.parametrize("seed", range(200))
def test_random_diagrams(seed, monkeypatch):
    if seed % 11:  # any order of routing must be sound, and choosing the best takes most of the time
        monkeypatch.setattr(route, "_OTHER_ORDERS", 0)
    assert_sound(random_diagram(seed, finished=seed % 4 > 0), equations=seed % 5 == 0, sizes=seed % 3 == 0)


def test_an_untyped_feedback_path_runs_below():
    loop = Diagram(dt=0.1)
    total = loop.add("r", blocks.Step()) >> loop.add("sum", Sum("+-"))[0]
    output = total >> loop.add("G", Integrator())
    output >> loop.add("scope", Scope())
    output >> loop.add("H", Gain(1)) >> total[1]
    scene = assert_sound(loop)
    assert [shape.name for shape in scene.shapes if shape.centre[1] > scene.shapes[0].centre[1]] == ["H"]
    assert {label.text.content for label in scene.labels} >= {"+", "-"}


def test_a_pinned_block_goes_where_it_is_told():
    scene = assert_sound(catalog.lateral(), positions={"filter": (3, 1), "reference": (2, -1)})
    centre = {shape.name: shape.centre for shape in scene.shapes}
    assert centre["filter"] == (centre["error"][0], centre["regressor"][1])
    assert centre["reference"][0] == centre["plant"][0]


@pytest.mark.parametrize("seed", range(10))
def test_renaming_blocks_does_not_rearrange_them(seed):
    loop = CATALOG[seed]() if seed < 4 else random_diagram(seed)
    new = {name: "z" * (1 + 7 * i % 23) + str(99 - i) for i, name in enumerate(loop)}
    renamed = Diagram(loop.dt)
    for name in loop:
        renamed.add(new[name], loop[name])
    for wire in loop.wires:
        renamed.connect(*(f"{new[end.rpartition('.')[0]]}.{end.rpartition('.')[2]}" for end in wire))

    def arrangement(diagram):
        scene = Picture(diagram).scene()
        points = np.round(
            [shape.centre for shape in scene.shapes] + [p for w in scene.wires for p in w.points[1:-1]], 6
        )
        return [np.unique(points[:, axis], return_inverse=True)[1].tolist() for axis in (0, 1)]

    assert arrangement(renamed) == arrangement(loop)


@pytest.mark.parametrize("build", CATALOG)
def test_loops_with_real_hardware(build):
    remedies = [
        blocks.DeadZone(1),
        blocks.EModification(1),
        blocks.SigmaModification(0),
        blocks.Freeze(),
        blocks.BallProjection(99),
        blocks.BoxProjection(-99, 99),
    ]
    hardware = {"actuator": blocks.Actuator(1, 1, 1), "sensor": blocks.Sensor(1, 1, 1)}
    assert crossings(assert_sound(build(**hardware))) == 0
    noise = blocks.WhiteNoise(np.ones(build()["plant"].B.shape[1]))
    loop = build(
        partial(blocks.LeastSquaresTuner, modifications=remedies),
        **hardware,
        disturbance=noise,
        feedforward=True,
    )
    assert_sound(loop.insert("delay", blocks.Delay(), on="plant.u"), equations=True, sizes=True)


def test_every_block_can_be_drawn_with_its_equation():
    plant, loop = blocks.ContinuousPlant(1, 1, basis=abs, weights=1, B_r=1, B_d=1), Diagram(dt=1)
    plants = [
        plant,
        blocks.ChangingPlant(plant, plant, 1),
        blocks.ODEPlant(lambda x, u: x, 0),
        blocks.NonlinearPlant(lambda x, u: x, 0),
    ]
    for block in [*plants, blocks.Step(), blocks.Sine(), blocks.Samples([1]), blocks.GradientTuner(0)]:
        loop.add(type(block).__name__, block)
    assert len(assert_sound(loop, equations=True).labels) > 3 * len(loop)
