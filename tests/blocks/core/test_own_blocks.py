"""Blocks that users write."""

import inspect
import itertools

import numpy as np
import pytest
from loops import assert_same_signals, scalar_loop
from numpy.testing import assert_allclose

from hotloop.blocks import Block, Constant, GradientTuner, Kind, Plant, Port, TunerBlock
from hotloop.diagrams import Diagram, simulate


class Lag(Block):
    inputs = {"force": Port(Kind.CONTROL, 1)}
    outputs = {"speed": Port(Kind.STATE, 1)}

    def __init__(self, pole=1.5):
        self.pole = pole

    def initial_state(self):
        return {"speed": 2}

    def state_equation(self, speed, force):
        return self.pole * speed + 2 * force


class Creep(TunerBlock):
    def __init__(self, theta0, rate, **options):
        super().__init__(theta0, **options)
        self.rate = rate

    def memory(self):
        return {"count": 0}

    def update(self, theta, count, phi, eps):
        return {"theta": theta - self.rate, "count": count + 1}


def test_a_plant_with_its_own_port_names_swaps_in():
    found, expected = simulate(scalar_loop().replace("plant", Lag()), 20), simulate(scalar_loop(), 20)
    assert_same_signals({"plant.x": found["plant.speed"], "tuner.theta": found["tuner.theta"]}, expected)


def test_a_tuner_writes_only_its_rule_and_is_not_called_on_at_step_0():
    result = simulate(scalar_loop(Creep(1, 0.25)), 3)
    assert_allclose(result["tuner.theta"].ravel(), [1, 0.75, 0.5, 0.25])
    assert_allclose(result["tuner.count"].ravel(), [0, 1, 2, 3])


def test_arguments_include_what_options_hand_on():
    assert Creep(1, 0.25).with_arguments(mu=3).arguments == {
        "theta0": 1,
        "rate": 0.25,
        "mu": 3,
        "modifications": (),
        **dict.fromkeys(["scale", "smoothing", "input_gain"]),
    }
    assert list(inspect.signature(Plant).parameters)[:3] == ["A", "B", "basis"]


def test_a_block_is_fixed_once_built():
    with pytest.raises(TypeError, match="with_arguments"):
        GradientTuner(0).gamma = 5
    with pytest.raises(ValueError, match="read-only"):
        scalar_loop()["plant"].A[0, 0] = 1


def alter_input(self, speed, force):
    force += 1
    return speed


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"state_equation": lambda self, sped: sped}, "'plant'.*asks for 'sped'.*did you mean 'speed'"),
        (
            {"state_equation": lambda self, speed: np.zeros(2)},
            r"keep the shape \(1,\) of speed, found \(2,\)",
        ),
        ({"state_equation": lambda self, speed: None}, "expected real numbers, found None"),
        ({"state_equation": lambda self, speed: {"x": speed}}, r"keys \['speed'\], found \['x'\]"),
        ({"state_equation": alter_input}, "'plant'.*read-only"),
        ({"output_equation": lambda self, speed: [1, 2]}, "declares size 1 for plant.speed.*gives 2"),
        ({"initial_state": lambda self: [0]}, "must return a dict"),
        (
            {"initial_state": lambda self: {"v": 0}, "state_equation": lambda self, v: v},
            "needs an output_equation",
        ),
        ({"inputs": {"force": Kind.CONTROL}}, "must be a Port"),
        ({"__init__": lambda self: setattr(self, "start", 1)}, "bdsim uses the attribute 'start'"),
    ],
)
def test_mistakes_in_a_block_are_explained(members, message):
    with pytest.raises((TypeError, ValueError), match=message):
        scalar_loop().replace("plant", type("Faulty", (Lag,), members)())


def test_an_error_during_a_run_keeps_its_type_and_gains_the_block_and_step(capsys):
    class Fragile(Block):
        inputs, outputs = {"u": Port()}, {"y": Port()}

        def output_equation(self, k, u):
            return u * (1 // (3 - int(k)))

    loop = Diagram(dt=1)
    loop.add("one", Constant(1)) >> loop.add("fragile", Fragile())
    with pytest.raises(ZeroDivisionError, match=r"block 'fragile' \(Fragile\) at step 3"):
        simulate(loop, 5)
    assert capsys.readouterr() == ("", "")


def test_a_state_of_one_number_in_a_list_of_numbers_is_named():
    ragged = type("Own", (Lag,), {"state_equation": lambda self, speed, force: np.array([force[0], speed])})
    with pytest.raises(ValueError, match=r"'plant'.*the state 'speed' .*shape \(1,\).*\[0\]"):
        scalar_loop().replace("plant", ragged())


def test_an_argument_given_as_an_iterator_serves_again_even_if_it_is_endless():
    class First(Constant):
        def __init__(self, items):
            super().__init__(next(iter(items)))

    assert First(itertools.count(5)).with_arguments().value == 5
    plant = Plant(1, 1, basis=(f for f in [np.sin]), weights=1)
    assert plant.with_arguments(A=2).basis == plant.arguments["basis"] == (np.sin,)


class Unbuilt(TunerBlock):
    def __init__(self, theta0):
        self.theta0 = theta0


class InPlace(TunerBlock):
    def update(self, theta, phi, eps):
        theta -= self.gradient(phi, eps)
        return theta


class Assigning(TunerBlock):
    def update(self, theta, phi, eps):
        theta[0, 0] = 0
        return theta


class Counting(TunerBlock):
    def update(self, theta, phi, eps):
        self.count = 1
        return theta


@pytest.mark.parametrize(
    ("tuner", "remedy"),
    [
        (Unbuilt, r"super\(\).__init__\(theta0\)"),
        (InPlace, "x = x - step"),
        (Assigning, "or copy it"),
        (Counting, r"memory\(\)"),
    ],
)
def test_the_usual_slips_in_a_tuner_are_told_their_remedy(tuner, remedy):
    with pytest.raises((TypeError, ValueError), match=remedy):
        simulate(scalar_loop().replace("tuner", tuner(0.0)), 2)
