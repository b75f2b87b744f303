"""Plants with outputs, and from transfer functions."""

import control
import numpy as np
import pytest
import scipy.signal
from bdsim.blocks import LTI_SS, Gain
from loops import scalar_loop
from numpy.testing import assert_allclose

from hotloop import blocks as b
from hotloop.diagrams import simulate, to_control

MIMO = control.tf([[[1], [2, 1]], [[0], [3]]], [[[1, 1], [1, 3, 2]], [[1], [1, 2]]])


@pytest.mark.parametrize(
    ("system", "order"),
    [
        (control.tf(10, [2, 5, 0]), 2),
        (control.tf([3, -1, 2], [1, 4, 6, 4, 1]), 4),
        (control.tf([1, 2, 3], [2, 1, 5, 1]), 3),
        (control.tf([0.1, 0.05], [1, -1.2, 0.5], 0.1), 2),
        (control.zpk([-1], [-2, -3], 4), 2),
        (control.tf([[[1]], [[1, 0]]], [[[1, 2, 5]], [[1, 2, 5]]]), 2),
        (MIMO, 2),
    ],
)
def test_a_transfer_function_keeps_its_response(system, order):
    plant = b.Plant.from_system(system, 0.1) if system.dt else b.ContinuousPlant.from_system(system)
    assert len(plant.A) == order
    for s in (0.3j, 1 + 2j):
        assert_allclose(
            plant.C @ np.linalg.solve(s * np.eye(order) - plant.A, plant.B),
            system(s, squeeze=False),
            atol=1e-12,
        )


@pytest.mark.parametrize(
    "system", [scipy.signal.lti(10, [1, 5, 0]), scipy.signal.lti([], [0, -5], 10), control.tf(20, [2, 10, 0])]
)
def test_the_state_is_the_output_and_its_derivative(system):
    plant = b.ContinuousPlant.from_system(system)
    assert np.c_[plant.A, plant.B].tolist() == [[0, 1, 0], [0, -5, 10]]
    assert plant.C.tolist() == [[1, 0]]


def test_an_output_with_feedthrough_is_not_offered_as_c_x():
    assert "y" not in b.Plant.from_system(control.ss(-1, 1, 1, 2), 0.1).outputs


@pytest.mark.parametrize(
    "plant", [b.Plant(1.5, 2, x0=2, C=3), b.NonlinearPlant(lambda x, u: 1.5 * x + 2 * u, 2, C=3)]
)
def test_a_plant_with_an_output_goes_wherever_one_without_did(plant):
    expected = simulate(scalar_loop(), 5)["plant.x"]
    by_way_of_stock = scalar_loop().replace("plant", LTI_SS(*np.ones((3, 1, 1))))  # whose output is called y
    for loop in (scalar_loop().replace("plant", plant), by_way_of_stock.replace("plant", plant)):
        loop["plant"] >> loop.add("watch", Gain(1))
        result = simulate(loop, 5)
        assert_allclose(np.c_[result["watch.y"], result["plant.y"]], expected * [1, 3])
        assert to_control(loop, inputs="plant.x").input_labels == ["plant_x[0]"]
    assert list(b.ChangingPlant(b.Plant(1, 1, C=3), b.Plant(1, 1), 1).outputs) == ["x"]


def test_a_subclass_with_its_own_output_equation_is_given_no_c():
    class Offset(b.Plant):
        def output_equation(self, x):
            return x + 1

    assert list(Offset.from_system(control.ss(-1, 1, 2, 0), 0.1).outputs) == ["x"]


@pytest.mark.parametrize("seed", range(12))
def test_the_rounding_that_ss2tf_leaves_makes_no_zeros(seed):
    rng = np.random.default_rng(seed)
    speed = 10 ** rng.uniform(-2, 3)
    poles = [0, *-speed * 10 ** rng.uniform(-1, 1, 2 + seed % 3)]
    zeros = -speed * rng.uniform(0.2, 2, seed % 2)
    exact = control.zpk(zeros, poles, speed ** (len(poles) - len(zeros)) * 10 ** rng.uniform(-2, 2), dt=0)
    wanted = b.ContinuousPlant.from_system(exact)
    numerator, denominator = scipy.signal.ss2tf(*control.ssdata(exact))
    found = b.ContinuousPlant.from_system(control.tf(numerator[0], denominator))
    assert_allclose(found.B, wanted.B, rtol=1e-6)


@pytest.mark.parametrize(("gain", "zero"), [(1e-18, -3.0), (1.0, -1e5), (1e-9, 2000.0)])
def test_a_true_zero_is_kept_however_small_the_gain_or_fast_the_zero(gain, zero):
    plant = b.ContinuousPlant.from_system(control.tf([-gain / zero, gain], [1, 3, 2]))
    assert (plant.C @ plant.B).item() == pytest.approx(-gain / zero, rel=1e-12, abs=0)
