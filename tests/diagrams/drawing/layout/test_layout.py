"""Frames, several loops, and loops that must be folded to fit a page."""

from itertools import pairwise

import numpy as np
import pytest
from geometry import assert_sound, bounds, box, crossing_signals, crossings, gap, holds
from loops import CATALOG, random_diagram

from hotloop import blocks as b
from hotloop.diagrams import Diagram, Subsystem, catalog, draw
from hotloop.diagrams.drawing.graph import Frame
from hotloop.diagrams.drawing.layout import routing
from hotloop.diagrams.drawing.layout.arrangement import _clear_frames
from hotloop.diagrams.drawing.layout.placement import Cell
from hotloop.diagrams.drawing.text import SIZE


def centimetres(points):
    """Once the type is 8 points."""
    return points * 8 / SIZE * 2.54 / 72


def hardware(build):
    noise = b.WhiteNoise(np.ones(build()["plant"].B.shape[1]))
    return build(actuator=b.Actuator(5, 50, 0.02), sensor=b.Sensor(1e-3), disturbance=noise, feedforward=True)


def assert_fits_a_page(scene):
    assert centimetres(scene.width) <= 17
    assert centimetres(scene.height) <= 23
    assert crossings(scene) <= 2
    for wire in scene.wires:  # feedback must turn round once, at the edge; nothing else does
        steps = np.sign(np.diff(wire.points, axis=0))
        turns = [sum(a != b for a, b in pairwise(along[along != 0])) for along in steps.T]
        assert turns[1] == 0, wire
        assert turns[0] <= (wire.source in ("tuner.theta", "reference.x_m")), wire


@pytest.mark.parametrize("build", [catalog.lateral, catalog.short_period, catalog.wing_rock])
def test_a_loop_with_all_its_hardware_fits_a_page(build):
    assert_fits_a_page(assert_sound(hardware(build), equations=True))


@pytest.mark.parametrize("options", [{}, {"hidden": b.HiddenLayer(3), "feedforward": True}])
def test_the_fullest_loop_fits_a_page(gallery, options):
    assert_fits_a_page(assert_sound(gallery.fullest(**options), equations=True))


def test_the_fullest_loop_stays_clean_with_a_frame_and_a_prefilter(gallery):
    loop = gallery.fullest().insert("prefilter", b.TransferFunction([1], [1, 1]), on="command.r")
    scene = assert_sound(loop.group("rig", ["actuator", "plant", "sensor", "disturbance"]), equations=True)
    assert centimetres(scene.width) <= 17
    assert crossings(scene) <= 2


@pytest.mark.parametrize("equations", [False, True])
def test_the_motor_has_no_crossings(equations):
    scene = assert_sound(catalog.motor(), equations=equations)
    assert crossings(scene) == 0
    assert centimetres(scene.width) <= 17


@pytest.mark.parametrize("missing", ["filter", "regressor", "reference", "command", "tuner"])
def test_an_unfinished_loop_keeps_its_forward_path(missing):
    rows = {shape.name: shape.centre[1] for shape in assert_sound(catalog.lateral().remove(missing)).shapes}
    assert rows["controller"] == rows["plant"] == rows["error"]


def flat_pair():
    """Each plant's state disturbs the other directly, and their blocks were added in turn."""
    alone = catalog.wing_rock()
    plant = alone["plant"].with_arguments(B_d=0.01 * np.eye(2))
    loop = Diagram(alone.dt)
    for name in alone:
        for side in "ab":
            loop.add(f"{side} {name}", plant if name == "plant" else alone[name])
    for side, other in ("ab", "ba"):
        for source, target in alone.wires:
            loop.connect(f"{side} {source}", f"{side} {target}")
        loop.connect(f"{side} plant.x", f"{other} plant.d")
    return loop


@pytest.mark.parametrize(("flat", "equations"), [(True, False), (True, True), (False, False)])
def test_only_the_coupling_wires_pass_between_two_loops(gallery, flat, equations):
    loop, sides = (flat_pair(), ("a ", "b ")) if flat else (gallery.coupled(), ("leader/", "follower/"))
    scene = assert_sound(loop, equations=equations)
    regions = []
    for side in sides:
        own = [w for w in scene.wires if w.source.startswith(side) and w.target.startswith(side)]
        corners = [box(shape) for shape in scene.shapes if shape.name.startswith(side)]
        regions.append(bounds([*np.reshape(corners, (-1, 2)), *(p for wire in own for p in wire.points)]))
    assert regions[0][3] < regions[1][1]
    coupling = {f"{side}plant.x" for side in sides} | {"wake.y", "upwash.y"}
    assert all(pair & coupling for pair in crossing_signals(scene))
    assert crossings(scene) <= 5
    symbols = [label.text for label in scene.labels if label.signal]
    assert len(set(symbols)) == len(symbols) >= 16


def test_a_cascade_shows_its_rates_at_each_depth(gallery):
    for depth, said in ((None, {"10 Hz", "roll, 100 Hz", "tuner"}), (0, {"10 Hz", "roll", "100 Hz"})):
        scene = assert_sound(gallery.cascade(), depth=depth)
        assert said <= {label.text.content for label in scene.labels}
        assert crossings(scene) <= 1
        assert centimetres(scene.width) <= 17
    assert [shape.name for shape in scene.shapes if shape.form == "subsystem"] == ["roll"]


def test_a_cascade_fits_a_page_with_its_equations(gallery):
    scene = assert_sound(gallery.cascade(), equations=True)
    assert centimetres(scene.width) <= 17
    assert crossings(scene) <= 2
    x = {shape.name: shape.centre[0] for shape in scene.shapes}
    assert x["course"] < x["guidance"]  # the outer loop, though folded, reads left to right


def grouped_at_random(loop, rng):
    for index in range(rng.integers(1, 4)):
        members = rng.choice(list(loop), rng.integers(1, min(5, len(loop)) + 1), replace=False).tolist()
        loop = loop.group(
            "a long title "[: rng.integers(13)] + f"g{index}", members, every=int(rng.integers(1, 3))
        )
    return loop


@pytest.mark.parametrize("seed", range(20))
def test_random_groupings(seed, monkeypatch):
    monkeypatch.setattr(routing, "_OTHER_ORDERS", 0)
    rng = np.random.default_rng(seed)
    loop = random_diagram(seed, size=3 + seed % 9) if seed % 2 else CATALOG[seed // 2 % len(CATALOG)]()
    options = {"equations": seed % 3 == 0, "adaptation_arrow": seed % 4 == 0}
    assert_sound(grouped_at_random(loop, rng), depth=[None, None, 1, None, 0][seed % 5], **options)


def test_no_frame_holds_a_stranger_however_they_interleave():
    rng = np.random.default_rng(0)
    for _ in range(400):
        places = rng.permutation(36)[:14]
        cells = {i: Cell(*divmod(int(place), 6), (1, 0)) for i, place in enumerate(places)}
        members = [[0, 1, 2, 3, 4], [0, 1], [2, 3], [5, 6], [7, 8], [9, 10]]
        frames = [Frame("", "", each, int(index in (1, 2)), False) for index, each in enumerate(members)]
        cells = _clear_frames(cells, frames)
        assert len({cell[:2] for cell in cells.values()}) == len(cells)
        spans = [bounds([cells[i][:2] for i in each]) for each in members]
        for own, span in zip(members, spans, strict=True):
            assert [i for i in sorted(cells) if gap(span, cells[i][:2] * 2) <= 0] == own
            assert all(
                gap(span, other) > 0
                for each, other in zip(members, spans, strict=True)
                if not set(each) & set(own)
            )


def test_paths_name_blocks_to_highlight_and_to_pin(gallery):
    loop = gallery.cascade()
    scene = assert_sound(loop, highlight=["roll/tuner", "roll"], positions={"roll/filter": (5, 3)})
    assert [shape.name for shape in scene.shapes + scene.frames if shape.highlighted] == [
        "roll/tuner",
        "roll",
    ]
    shapes = {shape.name: shape for shape in scene.shapes}
    assert shapes["roll/filter"].centre[0] == shapes["roll/error"].centre[0]
    assert holds(box(scene.frames[0]), box(shapes["roll/filter"]), 5)
    closed = assert_sound(loop, highlight="roll/tuner", depth=0)
    assert [shape.name for shape in closed.shapes if shape.highlighted] == ["roll"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"depth": -1}, "depth must be a whole number from 0"),
        ({"depth": 1.5}, "depth must be a whole number from 0"),
        ({"highlight": "tuner"}, "did you mean 'roll/tuner'"),
        ({"positions": {"roll": (0, 0)}}, "the frame 'roll' follows its blocks"),
        ({"positions": {"roll/tuner": (0, 0)}, "depth": 0}, "while 'roll' is closed"),
        ({"positions": {"guidance": (4, 1)}}, "which is within the frame 'roll'"),
        ({"labels": {"roll/plnt.x": "q"}}, "did you mean 'roll/plant.x'"),
        ({"labels": {"roll": "two\nlines"}}, "text on one line"),
        ({"labels": ["roll"]}, "labels must be a dict"),
        ({"symbols": {"roll.x": r"\input{x}"}}, "the symbol of roll.x must be TeX"),
        ({"symbols": {"roll.r": "r"}}, "roll.r is not an output"),
    ],
)
def test_bad_options(gallery, tmp_path, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        draw(gallery.cascade(), tmp_path / "loop.svg", **options)


@pytest.mark.parametrize("equations", [False, True])
def test_the_adaptation_arrow_passes_through_each_controller(gallery, equations):
    for loop, count in ((catalog.transport(), 1), (gallery.coupled(), 2))[: 2 - equations]:
        scene = assert_sound(loop, adaptation_arrow=True, equations=equations)
        slanted = [wire for wire in scene.wires if np.all(np.subtract(*wire.points[-2:]))]
        assert [wire.target.rpartition("/")[2] for wire in slanted] == ["controller.theta"] * count


def test_the_everyday_blocks_have_their_usual_symbols():
    loop = Diagram(dt=0.1)
    total = loop.add("r", b.Step()) >> loop.add("sum", b.Sum("+-"))[0]
    output = total >> loop.add("gain", b.Gain(2.5)) >> loop.add("G", b.TransferFunction([4], [1, 2]))
    both = output >> loop.add("stack", b.Stack())[0]
    total >> both[1]
    both >> loop.add("select", b.Select(0)) >> total[1]
    scene = assert_sound(loop)
    assert [shape.form for shape in scene.shapes] == ["box", "circle", "triangle", "box", "bar", "bar"]
    assert {"2.5", r"\dfrac{4}{s + 2}", "[0]"} <= {label.text.content for label in scene.labels}
    first, second = (next(w.points[-1] for w in scene.wires if w.target == f"stack.u{i}") for i in (0, 1))
    assert first[1] < second[1]


def test_a_diagram_too_large_to_open_can_be_drawn_closed():
    inner = Diagram(dt=1)
    for index in range(130):
        inner.add(str(index), b.Constant(1))
    loop = Diagram(dt=1)
    for name in "ab":
        loop.add(name, Subsystem(inner, inputs={}, outputs={"y": "0.r"}))
    with pytest.raises(ValueError, match="found 260 and 0; close subsystems with depth="):
        draw(loop)
    assert 'data-block="a"' in loop._repr_svg_()
