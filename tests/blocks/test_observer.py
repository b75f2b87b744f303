import control
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

from hotloop import blocks as b
from hotloop.diagrams import Diagram, simulate, zoh

A, B = zoh([[0, 1], [0, -5]], [0, 10], dt=0.002)


@pytest.mark.parametrize("units", [(1, 1), (1e-5, 1e4), (1e6, 1e-3)])
def test_the_error_has_butterworth_poles_in_any_units(units):
    T = np.diag(units)
    observer = b.Observer(T @ A @ np.linalg.inv(T), T @ B, [1 / units[0], 0], 80).at_sample_time(0.002)
    F, H = np.block([[A, B], [np.zeros((1, 2)), np.eye(1)]]), np.eye(1, 3)
    L = observer.L / np.array([*units, 1])[:, None]
    wanted = np.exp(0.002 * scipy.signal.butter(3, 80, analog=True, output="zpk")[1])
    assert_allclose(np.sort_complex(np.linalg.eigvals(F - L @ H @ F)), np.sort_complex(wanted), atol=1e-8)


def test_the_estimate_has_no_bias_under_a_steady_disturbance():
    loop = Diagram(0.002)
    u = loop.add("u", b.Sine(1, 0.5)) >> loop.add("held", b.Delay())
    plant = u >> loop.add("plant", b.Plant(A, B, B_d=B, C=[1, 0], x0=[3, -1])).u
    loop.add("load", b.Constant(0.7)) >> plant.d
    observer = plant >> loop.add("observer", b.Observer(A, B, [1, 0], 80))
    u >> observer.u
    result = simulate(loop, 300, engine="compiled")
    assert result["observer.x"][0].tolist() == [3, 0]
    assert_allclose(
        np.r_[result["observer.x"][-1], result["observer.d"][-1]], [*result["plant.x"][-1], 0.7], 1e-7
    )


def test_a_slow_zero_gets_a_pole():
    model = b.Plant.from_system(control.tf([1, 2], [1, 3, 9]), 0.01)
    observer = b.Observer(model.A, model.B, model.C, 50).at_sample_time(0.01)
    F = np.block([[model.A, model.B], [np.zeros((1, 2)), np.eye(1)]])
    poles = np.log(np.linalg.eigvals(F - observer.L @ np.c_[model.C, 0] @ F)) / 0.01
    assert_allclose(np.sort(np.abs(poles)), [2, 50, 50], 1e-3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: b.Observer(A, B, [0, 1], 80), "shows only 1 of 2 states"),
        (
            lambda: b.Observer(np.diag([0.5, 0.6]), np.eye(2), [1, 1], 1),
            r"each of the 2 input\(s\).* shows 1",
        ),
        (lambda: b.Observer(*zoh([[0, 1], [-1, -1]], [0, 1], dt=0.01), [0, 1], 5), "no zero at s = 0"),
        (
            lambda: b.Observer(A, B, [1, 0], 900).at_sample_time(0.002),
            r"785\.4 rad/s at dt = 0\.002 s, found 900",
        ),
        (lambda: b.Observer(A, B, [1, 0, 0], 1), "C must be a matrix with 2 columns"),
        (
            lambda: b.Actuator(delay=0.025).at_sample_time(0.01),
            r"found 0\.025 s, which is 2\.5.*0\.02 s and 0\.03",
        ),
        (lambda: b.Actuator(delay=-1), "delay must not be negative"),
        (lambda: b.GradientTuner(0, input_gain=(0, 5)), r"divided by the estimate; found \(0\.0, 5\.0\)"),
        (lambda: b.GradientTuner(0, input_gain=(-2, 5)), "0 < low <= 1 <= high"),
        (lambda: b.GradientTuner(0, input_gain=(2, 5)), "starts at 1"),
        (lambda: b.GradientTuner(0, input_gain=(0.1, 0.5)), "starts at 1"),
        (lambda: b.GradientTuner(0, input_gain=3), r"must be \(low, high\)"),
        (lambda: b.GradientTuner(0, input_gain=([0.1, 0.1], 3)), "a number, or 1 of them"),
        (lambda: b.GradientTuner(0, smoothing=-1), "smoothing must not be negative"),
        (lambda: b.GradientTuner([0, 0], scale=[1, 0]), "scale must be positive"),
        (lambda: b.GradientTuner([0, 0], scale=[1] * 5), "2 in all, found 5"),
        (lambda: b.GradientTuner([0, 0], scale=[1, 1], input_gain=(0.1, 2)), "and then of u, 3 in all"),
        (lambda: b.GradientTuner([0, 0], scale=[1] * 3).initial_state(), "2 in all, found 3"),
    ],
)
def test_bad_input_to_a_remedy_is_refused_with_the_numbers(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_each_channel_of_an_actuator_may_have_its_own_delay():
    loop = Diagram(0.1)
    ramp = loop.add("u", b.Samples(np.arange(1.0, 6)[:, None] * [1, 1, 1])) >> loop.add("held", b.Delay())
    ramp >> loop.add("actuator", b.Actuator(delay=[0, 0.1, 0.3], u0=9))
    assert simulate(loop, 4)["actuator.u_a"].T.tolist() == [[0, 1, 2, 3, 4], [9, 0, 1, 2, 3], [9, 9, 9, 0, 1]]
