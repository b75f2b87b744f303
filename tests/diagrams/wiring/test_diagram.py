import copy
import pickle

import numpy as np
import pytest
from bdsim.blocks import Gain, Sum
from loops import CATALOG, random_problem, scalar_loop

from hotloop import blocks as b
from hotloop.diagrams import Diagram, WiringError, catalog, simulate
from hotloop.diagrams.wiring.nesting import MAX_BLOCKS


@pytest.fixture
def parts():
    """The lateral loop's blocks, not yet wired."""
    loop = Diagram(dt=0.01)
    for name, block in catalog.lateral().blocks.items():
        loop.add(name, block)
    loop.add("sum", Sum("++"))
    loop.add("small", b.Plant(1, 1))
    return loop


@pytest.mark.parametrize(
    ("wire", "message"),
    [
        (
            lambda d: d["reference"].x_m >> d["error"].x,
            "error.x takes .*'state'.*reference.x_m is .*'reference state'",
        ),
        (lambda d: d.connect("error.e", "tuner.eps"), "tuner.eps takes .*error.e is"),
        (lambda d: d["command"] >> d["tuner"], "command.r .*tuner.phi"),
        (
            lambda d: (d["reference"] >> d["error"], d["small"] >> d["error"]),
            "error.x takes size 4, but small.x has size 1",
        ),
        (
            lambda d: (d["plant"] >> d["error"], d["small"] >> d["error"]),
            "error.x is already fed by plant.x, so small.x",
        ),
        (lambda d: d["plant"] >> d["sum"], "ambiguous: write plant.x >> sum.u0 or plant.x >> sum.u1"),
        (lambda d: d.connect("plnt.x", "error.x"), "did you mean 'plant'"),
        (lambda d: d.connect("reference.xm", "error.x"), "did you mean 'reference.x_m'"),
        (lambda d: d.connect("plant.u", "error.x"), "plant.u is not an output"),
        (lambda d: d.connect("plant", "error.x"), "expected 'block.port'.*'plant.x'"),
        (lambda d: d["tuner"].thta, "did you mean 'theta'"),
        (lambda d: d["tunner"], "did you mean 'tuner'"),
        (lambda d: b.Plant(1, 1) >> d["error"], "in no diagram"),
        (lambda d: scalar_loop()["plant"] >> d["error"], "different diagrams"),
        (lambda d: d.add("plant", b.Plant(1, 1)), "already a block 'plant'"),
        (lambda d: d.add("e", b.TrackingError), r"call it, as in TrackingError\(...\)"),
        (lambda d: d.add("two\nlines", b.TrackingError()), "text on one line"),
        (lambda d: d.check(), "the input filter.e .*not wired; error.e would fit"),
    ],
)
def test_wiring_faults(parts, wire, message):
    with pytest.raises((ValueError, TypeError), match=message):
        wire(parts)


def test_a_failed_connect_wires_nothing(parts):
    with pytest.raises(WiringError):
        parts.connect("plant.x", "error.x", "tuner.phi")
    assert parts.wires == []
    parts.connect("small.x", "error.x")  # nor does it leave a size behind


def test_an_algebraic_loop_is_listed_in_order():
    loop = Diagram(dt=1)
    first, second, third = (loop.add(name, Gain(2)) for name in "acb")
    first >> second >> third >> first
    with pytest.raises(WiringError, match=r"a -> c -> b -> a.*Delay"):
        loop.check()


def test_a_replacement_that_does_not_fit_lists_each_port():
    with pytest.raises(WiringError, match="the new 'plant' doesn't fit") as caught:
        catalog.transport().replace("plant", b.Plant(np.eye(2), np.eye(2)))
    assert all(port in str(caught.value) for port in ("plant.x", "plant.u", "plant.r"))


def test_blocks_that_only_fit_together_are_replaced_together():
    regressor = b.Regressor([lambda x: x[0] ** 2])
    with pytest.raises(WiringError, match=r"tuner\.phi"):
        scalar_loop().replace("regressor", regressor)
    loop = scalar_loop().replace("regressor", regressor, tuner=b.GradientTuner([0, 0]))
    assert simulate(loop, 3)["tuner.theta"].shape == (4, 1, 2)


def test_edits_leave_the_original_alone_and_remove_undoes_insert():
    loop = scalar_loop()
    before = str(loop)
    loop.replace("tuner", b.HighOrderTuner(0))
    halved = loop.insert("half", Gain(0.5), on="controller.u")
    assert set(halved.wires) - set(loop.wires) == {("controller.u", "half.u"), ("half.y", "plant.u")}
    assert set(halved.remove("half").wires) == set(loop.wires)
    assert str(loop) == before


def test_inserting_on_an_input_touches_that_wire_alone():
    wires = scalar_loop().insert("gain", Gain(1), on="error.x").wires
    assert {("gain.y", "error.x"), ("plant.x", "regressor.x")} <= set(wires)


def test_removing_a_block_that_converts_leaves_its_takers_open():
    text = str(scalar_loop().remove("filter"))
    assert "eps is not wired" in text
    assert "x [1] -> error.x, regressor.x" in text


@pytest.mark.parametrize("build", CATALOG)
def test_runs_of_a_diagram_and_of_its_copies_are_identical(build):
    loop = build().insert("gain", Gain(0.9), on="controller.u")
    first = simulate(loop, 25)
    assert np.ptp(first["tuner.theta"], axis=0).any()  # so the whole loop has acted
    for same in (loop, copy.copy(loop), copy.deepcopy(loop), pickle.loads(pickle.dumps(loop))):
        assert simulate(same, 25) == first


def test_a_copy_is_wired_apart_from_its_original(parts):
    other = pickle.loads(pickle.dumps(parts))
    other["plant"] >> other["error"]
    assert (parts.wires, other.wires) == ([], [("plant.x", "error.x")])


@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_adding_and_wiring_changes_nothing(seed):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    loop = problem.loop(b.HighOrderTuner(problem.theta0))
    shuffled = Diagram(loop.dt)
    for name in rng.permutation(list(loop)).tolist():
        shuffled.add(name, loop[name])
    for source, target in rng.permutation(loop.wires).tolist():
        shuffled.connect(source, target)
    assert simulate(shuffled, 40) == simulate(loop, 40)


def test_the_largest_diagram_runs_and_a_larger_one_is_refused():
    loop = Diagram(dt=1)
    block = loop.add("source", b.Constant(1))
    for index in range(1, MAX_BLOCKS):
        block = block >> loop.add(f"gain {index}", Gain(-1))
    assert simulate(loop, 1)[f"{block.name}.y"][1] == -1
    with pytest.raises(ValueError, match=f"at most {MAX_BLOCKS} blocks"):
        loop.add("one more", Gain(1))
