import copy
import pickle
import warnings

import numpy as np
import pytest
from bdsim import blocks as stock
from bdsim.components import Clock
from loops import CATALOG, random_diagram, scalar_loop
from numpy.testing import assert_array_equal
from systems import boxed, randomly_grouped, two_loops, without_groups

from hotloop import blocks as b
from hotloop.diagrams import (
    RMS,
    Deviation,
    Diagram,
    Stepper,
    Subsystem,
    WiringError,
    load_result,
    monte_carlo,
    simulate,
    sweep,
    to_control,
)
from hotloop.diagrams.wiring.diagram import flat_view
from hotloop.diagrams.wiring.nesting import MAX_BLOCKS, MAX_DEPTH

ADAPTATION = ["regressor", "filter", "tuner"]


def assert_identical(found, expected):
    found = {without_groups(name): values for name, values in found.items()}
    assert found.keys() == {without_groups(name) for name in expected}
    for name, values in expected.items():
        assert_array_equal(found[without_groups(name)], values, err_msg=name)


def flat_wires(loop):
    return {without_groups(str(t)): without_groups(str(s)) for t, s in flat_view(loop).wires.items()}


def path_of(loop, name):
    return next(path for path in flat_view(loop).blocks if without_groups(path) == name)


@pytest.mark.parametrize("build", CATALOG)
def test_grouping_changes_no_number_on_any_engine(build):
    loop = build(sensor=b.Sensor(1e-4), actuator=b.Actuator(50, lag=0.02))

    def runs(each):
        plant = f"{path_of(each, 'plant')}.{'y' if 'observer' in loop.blocks else 'x'}"
        compiled = simulate(each, 200, engine="compiled", seed=3)
        stepper = Stepper(each)
        rows = zip(compiled[plant][:8], compiled[f"{path_of(each, 'command')}.r"], strict=False)
        further = {"u": [stepper.step(*row) for row in rows], "deviation": compiled[Deviation()]}
        vary = {f"{path_of(each, 'sensor')}.bias": [0, 1e-3]}
        return simulate(each, 8, seed=3), compiled, further, monte_carlo(each, 20, vary=vary, seed=3)

    expected = runs(loop)
    for seed in range(2):
        for found, wanted in zip(runs(randomly_grouped(loop, seed + len(loop))), expected, strict=True):
            assert_identical(found, wanted)


@pytest.mark.parametrize("seed", range(12))
def test_any_grouping_keeps_the_wires_and_ungrouping_undoes_it(seed):
    loop = random_diagram(seed, finished=seed % 3 > 0)
    grouped = pickle.loads(pickle.dumps(randomly_grouped(loop, seed)))
    assert flat_wires(grouped) == flat_wires(loop)
    if seed % 3:
        assert_identical(simulate(grouped, 3), simulate(loop, 3))
    while frames := list(flat_view(grouped).frames):
        grouped = grouped.ungroup(frames[seed % len(frames)])
    assert (set(grouped), set(grouped.wires)) == (set(loop), set(loop.wires))


@pytest.mark.parametrize("seed", range(8))
def test_an_edit_by_path_is_the_edit_of_the_flat_diagram(seed):
    loop = scalar_loop(actuator=b.Actuator(5), sensor=b.Sensor(0.01))
    grouped = randomly_grouped(loop, seed)
    edits = [
        lambda each, at: each.replace(at("tuner"), b.HighOrderTuner(0)),
        lambda each, at: each.replace(at("reference"), b.ReferenceModel(0.3, 2)),
        lambda each, at: each.replace(at("plant"), stock.LTI_SS(*np.ones((3, 1, 1)))),
        lambda each, at: each.replace(
            at("regressor"), b.Regressor([np.sin]), **{at("tuner"): b.GradientTuner([0, 0])}
        ),
        lambda each, at: each.insert("lag", b.Delay(), on=f"{at('plant')}.x"),
        lambda each, at: each.insert("lag", b.Delay(), on=f"{at('regressor')}.x"),
        lambda each, at: each.remove(at("sensor")),
    ]
    for edit in edits:
        found, expected = edit(grouped, lambda name: path_of(grouped, name)), edit(loop, str)
        assert flat_wires(found) == flat_wires(expected)
        arguments = {without_groups(path): repr(block) for path, block in flat_view(found).blocks.items()}
        assert arguments == {name: repr(block) for name, block in expected.blocks.items()}


def test_a_new_subsystem_hands_its_reference_model_on_to_the_filter():
    loop = scalar_loop().group("design", ["reference"])
    faster = loop["design"].diagram.replace("reference", b.ReferenceModel(0.2, 2))
    new = loop["design"].with_arguments(diagram=faster)
    assert loop.replace("design", new)["filter"].A_m == 0.2
    assert scalar_loop().replace("reference", new)["filter"].A_m == 0.2
    assert loop.replace("design", b.ReferenceModel(0.1, 2))["filter"].A_m == 0.1


def test_a_new_reference_model_concerns_only_its_own_loop():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        loop = two_loops().replace("a/reference", b.ReferenceModel(0.2, 1))
    assert (loop["a/filter"].A_m, loop["b/filter"].A_m) == (0.2, 0.5)
    assert ["'a/controller' keeps its K_r" in str(each.message) for each in caught] == [True]
    assert caught[0].filename == __file__


@pytest.mark.parametrize("sensor", [b.Sensor(0.1), stock.Anoise_S(Clock(0.1), 0.1)])
def test_two_uses_have_independent_noise_which_regrouping_keeps(sensor):
    inner = scalar_loop().insert("sensor", sensor, on="plant.x")
    loop = two_loops(inner, inner).replace("r_b", b.Sine(1, 2))
    expected = simulate(loop, 5, seed=1)
    assert (expected["a.x"][2:] != expected["b.x"][2:]).all()
    for regrouped, a, b_ in [
        (loop.group("g", ["b", "r_b"]), "a/", "g/b/"),
        (loop.group("g", ["a/sensor"]), "a/", "b/"),
        (loop.ungroup("a"), "", "b/"),
        (loop.ungroup("b").ungroup("a"), "a/", ""),
    ]:
        found = simulate(pickle.loads(pickle.dumps(regrouped)), 5, seed=1)
        assert_array_equal(found[f"{a}plant.x"], expected["a.x"])
        assert_array_equal(found[f"{b_}plant.x"], expected["b.x"])
    twice = Diagram(0.1)
    for name in "pq":
        twice.add(name, Subsystem(loop.ungroup("a")))
    result = simulate(twice, 5)
    assert len({result[name][-1, 0] for name in result if name.endswith("plant.x")}) == 4


def test_a_path_or_a_subsystems_output_serves_wherever_a_name_does(tmp_path):
    loop = two_loops(second=scalar_loop(b.GradientTuner(0, gamma=0.3)))
    result = simulate(loop, 10)
    result.save(tmp_path / "run.npz")
    for each in (result, load_result(tmp_path / "run.npz"), simulate(loop, 10, record=["b.x"])):
        assert_array_equal(each["b.x"], each["b/plant.x"])
        assert_array_equal(each.of("b")["x"], each.of("b/plant")["x"])
    assert "b.x" not in list(result)
    assert loop.signals["b.x"] == loop.signals["b/plant.x"]
    assert_array_equal(result[Deviation(plant="b")], result["b/error.e"])
    assert_array_equal(result[Deviation(plant="a/plant")], result["a/error.e"])
    assert (loop["a/tuner"].gamma, loop["b/tuner"].gamma) == (1, 0.3)

    measures = [RMS(Deviation(plant="a")), RMS("b.x")]
    trials = monte_carlo(loop, 10, vary={"a/tuner.gamma": [1, 0.3]}, record=measures)
    assert trials[measures[0]][0] == pytest.approx(result[measures[0]])
    assert trials[measures[0]][1] > trials[measures[0]][0]
    assert trials[measures[1]] == pytest.approx(result[measures[1]])
    swept = sweep(loop, 10, {"a/tuner.gamma": [1, 0.3]}, metric=measures[0])
    assert swept.best == {"a/tuner.gamma": 1}
    assert to_control(loop, inputs=[], outputs=["b.x"]).output_labels == ["b_x[0]"]


def test_a_name_with_a_slash_is_still_a_name():
    loop = scalar_loop().insert("left/gain", b.Gain(1), on="controller.u").group("left", ADAPTATION)
    result = simulate(loop.replace("left/gain", b.Gain(0.5)), 2)
    assert_array_equal(result["left/gain.y"], result["controller.u"] / 2)
    assert "left/gain" in loop.ungroup("left").blocks
    with pytest.raises(WiringError, match="'left/tuner' would mean two blocks"):
        loop.add("left/tuner", b.Gain(1))


def test_a_subsystem_is_a_value_with_typed_ports():
    inner = scalar_loop().remove("command")
    subsystem = Subsystem(inner, inputs={"r": ["reference.r", "controller.r"]}, outputs={"x": "plant.x"})
    inner.add("later", b.Constant(1))
    assert "later" not in subsystem.diagram.blocks
    assert "later" not in subsystem.arguments["diagram"].blocks
    assert subsystem.inputs == {"r": b.Port(b.Kind.COMMAND, 1)}
    assert subsystem.outputs == {"x": b.Port(b.Kind.STATE, 1)}
    assert subsystem.input_targets == {"r": ("reference.r", "controller.r")}
    for each in (subsystem, copy.deepcopy(subsystem), pickle.loads(pickle.dumps(subsystem))):
        with pytest.raises(WiringError, match="is fixed"):
            each.diagram.disconnect("plant.u")


def test_wires_within_a_subsystem_change_in_one_use_only():
    loop = two_loops()
    loop.disconnect("a/regressor.x")
    with pytest.raises(WiringError, match=r"the input a/regressor.x is not wired, and the subsystem 'a'"):
        loop.check()
    assert "a/regressor.x" not in str(loop).split("b  ")[0]
    loop.connect("a/plant.x", "a/regressor.x")
    assert simulate(loop, 3) == simulate(two_loops(), 3)


def nested_twice():
    return two_loops().group("both", ["a", "b"])


def with_algebraic_loop():
    inner, loop = Diagram(0.1), Diagram(0.1)
    inner.add("gain", b.Gain(2))
    box = loop.add("box", Subsystem(inner, {"u": "gain.u"}, {"y": "gain.y"}))
    box >> loop.add("back", b.Gain(2)) >> box
    loop.check()


def within_itself():
    inner, outer = scalar_loop(), Diagram(0.1)
    outer.add("middle", Subsystem(inner))
    inner.add("again", Subsystem(outer))


def open_loop():
    return scalar_loop().remove("command")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Subsystem(open_loop(), {"r": "reference.q"}), "no input 'reference.q'"),
        (lambda: Subsystem(open_loop(), {}, {"x": "plan.x"}), "no block 'plan'; did you mean 'plant'"),
        (lambda: Subsystem(open_loop(), {"r": []}), "must feed at least one"),
        (lambda: Subsystem(open_loop(), ["reference.r"]), "inputs must be a dict"),
        (lambda: Subsystem(open_loop(), {"r": "reference.r", "s": "reference.r"}), "both the inputs"),
        (lambda: Subsystem(open_loop(), {}, {"my x": "plant.x"}), "must be an identifier"),
        (
            lambda: Subsystem(scalar_loop(), {"r": "reference.r"}),
            r"already fed by command.r.*remove\('command",
        ),
        (lambda: Subsystem(Diagram(0.1)), "has no blocks"),
        (lambda: Subsystem(scalar_loop), "expected a Diagram"),
        (lambda: Subsystem(two_loops(), {}, {"u": "a/controller.u"}), "'a', which doesn't expose it"),
        (lambda: nested_twice().connect("r_a.r", "both/a/plant.u"), "both/a/plant.u is inside .* 'both/a'"),
        (lambda: nested_twice().connect("r_a.r", "both/a/reference.r"), "from outside, it is both.r"),
        (lambda: two_loops()["a/plant"].x >> two_loops()["b"], "only through its ports"),
        (lambda: two_loops()["a"].theta, "a has no port or attribute 'theta'"),
        (lambda: two_loops().remove("r_a").check(), r"the input a.r \(command\) is not wired"),
        (lambda: nested_twice()["tuner"], "did you mean 'both/a/tuner'"),
        (lambda: nested_twice().replace("both/b/tuner", b.GradientTuner([0, 0])), "both/b/tuner.phi"),
        (lambda: nested_twice().replace("both/b/plant", b.Sine()), "no output for both/b/plant.x"),
        (lambda: two_loops().replace("a", b.Gain(1), **{"a/tuner": b.Gain(1)}), "is a part of 'a'"),
        (lambda: two_loops().insert("b/lag", b.Delay(), on="a/plant.x"), "belongs in 'a'"),
        (lambda: two_loops().insert("tuner", b.Delay(), on="a/plant.x"), "already a block 'a/tuner'"),
        (lambda: two_loops().insert("lag", b.Delay(x0=[0, 0]), on="a/plant.x"), "a/lag.y has size 2"),
        (lambda: two_loops().group("g", ["a/tuner", "b/tuner"]), "aren't on one level"),
        (lambda: two_loops().group("a", ["b"]), "already a block 'a'"),
        (lambda: two_loops().group("g", []), "at least one block"),
        (lambda: two_loops().ungroup("r_a"), "no subsystem; the diagram has 'a', 'b'"),
        (lambda: monte_carlo(two_loops(), 1, vary={"a/tuner.gama": [1]}), "did you mean 'a/tuner.gamma'"),
        (lambda: simulate(two_loops(), 1)[Deviation()], r"Deviation\(plant='a/plant'\) or"),
        (with_algebraic_loop, "algebraic loop: .*box/gain"),
        (within_itself, "can't contain itself, but 'again/middle'"),
    ],
)
def test_bad_input_is_named_by_its_path(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()


def test_the_limits_are_reachable_and_then_refused():
    loop = Diagram(0.1)
    loop.add("source", b.Constant(1))
    deep = loop
    for _ in range(MAX_DEPTH):
        deep = deep.group("in", list(deep))
    source = "in/" * MAX_DEPTH + "source"
    deep = pickle.loads(pickle.dumps(copy.deepcopy(deep))).replace(source, b.Constant(2))
    assert simulate(deep, 1)[f"{source}.r"][1] == 2
    with pytest.raises(ValueError, match=f"at most {MAX_DEPTH} deep"):
        Subsystem(deep)
    for _ in range(8):
        half, loop = Subsystem(loop), Diagram(0.1)
        loop.add("one", half), loop.add("other", half)
    with pytest.raises(ValueError, match=f"at most {MAX_BLOCKS} blocks, those in its subsystems included"):
        loop.add("more", Subsystem(copy.copy(loop)))


def test_boxing_a_whole_loop_keeps_its_noise():
    inner, loop = scalar_loop(sensor=b.Sensor(0.1)), Diagram(0.1)
    loop.add("command", b.Sine(1, 2)) >> loop.add("pitch", boxed(inner))
    assert_array_equal(simulate(loop, 5)["pitch.x"], simulate(inner, 5)["plant.x"])
