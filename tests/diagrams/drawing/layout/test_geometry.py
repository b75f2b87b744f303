"""What must hold of every picture, checked on its coordinates alone."""

from functools import partial

import numpy as np
import pytest
from bdsim.blocks import Gain, Integrator, Scope, Sum
from geometry import assert_sound, crossings
from loops import CATALOG, random_diagram, scalar_loop

from hotloop import blocks
from hotloop.diagrams import Diagram, catalog
from hotloop.diagrams.drawing import Picture
from hotloop.diagrams.drawing.layout import routing
from hotloop.diagrams.drawing.text import SIZE

STANDARD = [build for build in CATALOG if build is not catalog.motor]  # the paper's seven blocks


@pytest.mark.parametrize("build", [*STANDARD, scalar_loop])
@pytest.mark.parametrize("options", [{}, {"equations": True, "sizes": True}])
@pytest.mark.parametrize("inserted", [[], ["controller.u"], ["plant.x"], ["controller.u", "plant.x"]])
def test_the_standard_loop_has_no_crossings(build, options, inserted):
    loop = build()
    for signal in inserted:
        loop = loop.insert(f"after {signal}", Gain(1), on=signal)
    scene = assert_sound(loop, **options)
    assert crossings(scene) == 0
    if options:  # it may be folded
        assert scene.width < 17 / 2.54 * 72 * SIZE / 8 + 100 * len(inserted)  # for their long names
        return
    (x, y) = ({shape.name: shape.centre[axis] for shape in scene.shapes} for axis in (0, 1))
    assert y["reference"] < y["controller"] == y["plant"] == y["error"] < y["regressor"] < y["tuner"]
    assert x["controller"] < x["plant"] < x["error"]
    assert x["tuner"] < x["filter"]


@pytest.mark.parametrize("build", {frozenset(build().wires): build for build in CATALOG}.values())
def test_a_block_can_go_on_any_wire(build, monkeypatch):
    monkeypatch.setattr(routing, "_OTHER_ORDERS", 0)
    loop = build()
    for end in {end for wire in loop.wires for end in wire}:
        assert_sound(loop.insert("gain", Gain(1), on=end))


@pytest.mark.parametrize("build", STANDARD)
def test_type_is_at_least_8_points_in_a_9_cm_column(build):
    assert SIZE * (9 / 2.54 * 72) / Picture(build()).scene().width >= 8


@pytest.mark.parametrize("seed", [*range(21), 159, 183])
def test_random_diagrams(seed, monkeypatch):
    if seed % 19:  # any order of routing must be sound, and choosing the best takes most of the time
        monkeypatch.setattr(routing, "_OTHER_ORDERS", 0)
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


@pytest.mark.parametrize("seed", range(8))
def test_renaming_blocks_does_not_rearrange_them(seed):
    loop = CATALOG[seed]() if seed < len(CATALOG) else random_diagram(seed)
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


@pytest.mark.parametrize("build", STANDARD)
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
