import pickle

import pytest
from loops import CATALOG, scalar_loop
from numpy.testing import assert_allclose, assert_array_equal
from systems import boxed, cascade, randomly_grouped, two_loops, without_groups

from hotloop import blocks as b
from hotloop.diagrams import Deviation, Diagram, DivergenceError, diagnose, simulate


def unwrapped(diagnosis):
    return [without_groups(word) for word in str(diagnosis).replace("'", " ").split()]


@pytest.mark.parametrize(
    "build", [*CATALOG, lambda: scalar_loop(sensor=b.Sensor(0.1), actuator=b.Actuator(1))]
)
def test_a_grouped_loop_is_diagnosed_as_the_flat_one(build):
    flat = build()
    found, expected = (diagnose(each, simulate(each, 12)) for each in (randomly_grouped(flat, 1), flat))
    assert unwrapped(found) == unwrapped(expected)
    assert_array_equal(found.V, expected.V)
    assert not found.loops


def test_each_loop_has_its_own_diagnosis():
    second = scalar_loop(b.HighOrderTuner(0)).replace("plant", b.Plant(0.7, 2, x0=1))
    loop = two_loops(second=second)
    loop["a"].x - loop["b"].x  # it only watches
    diagnosis = pickle.loads(pickle.dumps(diagnose(loop, simulate(loop, 20))))
    assert diagnosis.guaranteed
    assert_allclose([each.theta_star.item() for each in diagnosis.loops.values()], [-0.5, -0.1])
    assert [each["V never rises"].status for each in diagnosis.loops.values()] == ["holds"] * 2
    assert "a/plant" not in str(diagnosis.loops["b"])
    assert "Loop 'b'" in str(diagnosis)
    assert list(diagnose(loop.ungroup("a")).loops) == ["b/plant", "plant"]


def test_one_loop_outside_the_theorem_is_enough():
    diagnosis = diagnose(two_loops(second=scalar_loop(sensor=b.Sensor(0.1))))
    assert [each.guaranteed for each in (diagnosis, *diagnosis.loops.values())] == [False, True, False]
    assert diagnosis["structure"].detail.startswith("b: b/sensor")
    assert not any("sensor" in note for note in diagnosis.loops["a"].notes)


def test_a_coupled_loop_has_no_guarantee():
    loops = diagnose(two_loops(coupling=0.1)).loops
    assert (loops["a"].guaranteed, loops["b"].guaranteed) == (True, False)
    assert "coupled to another loop through a/plant.x" in loops["b"]["structure"].detail


@pytest.mark.parametrize("target", [target for _, target in scalar_loop().wires])
def test_no_wire_can_be_taken_from_the_other_loop(target):
    loop = two_loops().ungroup("a").ungroup("b")
    source = next(source for source, each in loop.wires if each == target)
    loop.disconnect(target)
    loop.connect("r_b.r" if source == "r_a.r" else f"b/{source}", target)
    assert not diagnose(loop).guaranteed


def test_a_plant_outside_every_loop_has_no_guarantee():
    loop = two_loops()
    loop["a"] >> loop.add("link", b.Gain(1)) >> loop.add("load", b.Plant(2, 1))
    diagnosis = diagnose(loop)
    assert not diagnosis.guaranteed
    assert "'load' (Plant) isn't in any of the adaptive loops" in str(diagnosis)


@pytest.mark.parametrize("position", [None, b.Plant(1, 0.01)])
def test_the_inner_loop_of_a_cascade_is_checked_but_not_guaranteed(position):
    loop = cascade(position)
    diagnosis = diagnose(loop, simulate(loop, 30))
    assert [name for name, check in diagnosis.checks.items() if check.status != "holds"] == [
        "bounded command"
    ]
    assert "outer loop" in diagnosis["bounded command"].detail
    assert_allclose(diagnosis.theta_star, -4.5)


@pytest.mark.parametrize("name", list(scalar_loop()))
def test_only_the_command_may_have_another_rate(name):
    diagnosis = diagnose(scalar_loop().group("slow", [name], every=2))
    assert diagnosis.guaranteed == (name == "command")
    assert (f"slow/{name} runs every 2 steps" in diagnosis["structure"].detail) == (name != "command")


def test_a_loop_that_is_slower_as_a_whole_keeps_its_guarantee_and_its_causes():
    def slowed(inner):
        loop = Diagram(0.025)
        loop.add("command", b.Sine(1, 2)) >> loop.add("slow", boxed(inner))
        return loop

    loop = slowed(scalar_loop())
    found, expected = diagnose(loop, simulate(loop, 40)), diagnose(scalar_loop(), simulate(scalar_loop(), 10))
    assert found.guaranteed
    assert found.excitation == pytest.approx(expected.excitation)
    late = slowed(scalar_loop().insert("late", b.Delay(2), on="controller.u"))
    assert "a delay of 2 step(s)" in (failure := diagnose(late, simulate(late, 161)).failure)
    assert "Actuator(delay=0.2)" in failure


def test_a_failure_is_laid_at_the_loop_that_failed():
    loop = two_loops().insert("late", b.Delay(2), on="b/controller.u")
    with pytest.raises(DivergenceError) as caught:
        simulate(loop, 10_000, engine="compiled")
    assert caught.value.cause.startswith("In b: Likely cause: a delay of 2 step(s)")
    assert "In a" not in caught.value.cause
    loops = diagnose(loop, caught.value.result).loops
    assert (loops["a"].failure, "a delay of 2" in loops["b"].failure) == ("", True)


def test_an_unstable_outer_loop_fails_although_the_inner_one_tracks():
    def failure(loop):
        return diagnose(loop, simulate(loop, 600, engine="compiled")).failure

    found = failure(cascade().replace("guidance", b.PID(200)))
    assert "guidance.y, ran away" in found
    assert "Likely cause: the outer loop through guidance.y may be unstable" in found
    assert not failure(cascade().replace("command", b.Schedule([0, 1.6, 3.1, 4.6], [1, 10, 100, 1000])))


def test_two_comparisons_with_one_plant_are_told_apart():
    loop = scalar_loop()
    (
        loop["command"]
        >> loop.add("slower", b.ReferenceModel(0.9, 2))
        >> loop.add("other", b.TrackingError()).x_m
    )
    loop["plant"] >> loop["other"].x
    result = simulate(loop, 5)
    for name in ("error", "other"):
        assert_array_equal(result[Deviation(plant=name)], result[f"{name}.e"])
