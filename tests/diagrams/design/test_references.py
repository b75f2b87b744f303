import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hotloop.blocks import Constant, HighOrderTuner, Plant, ReferenceModel
from hotloop.diagrams import augment_integral, catalog, lqr_reference, mrac, pole_reference, simulate, zoh

A, B = np.array([[0, 1], [2, -1]]), np.array([[0], [1]])


def test_zoh_and_lqr_agree_with_python_control():
    peer = control.c2d(control.ss(A, np.c_[B, [1, 0]], np.eye(2), 0), 0.1)
    A_d, B_d, B_r = zoh(A, B, [1, 0], dt=0.1)
    assert_allclose(np.c_[A_d, B_d, B_r], np.c_[peer.A, peer.B])
    reference, K = lqr_reference(A_d, B_d, [1, 2], 3)
    assert_allclose(-K, control.dlqr(A_d, B_d, np.diag([1, 2]), 3)[0])
    assert_allclose(reference.A_m, A_d + B_d @ K)


def test_the_lqr_stays_accurate_with_a_pole_near_the_unit_circle():
    exact = [-0.695106423386, 0.583376703177, 0.999997803855]  # by doubling, in 50-digit arithmetic
    assert_allclose(catalog.transport()["tuner"].theta0[0], exact, rtol=1e-9)


def test_poles_are_placed():
    poles = [0.8 - 0.1j, 0.8 + 0.1j]
    assert_allclose(np.sort(np.linalg.eigvals(pole_reference(*zoh(A, B, dt=0.1), poles)[0].A_m)), poles)


def test_integral_action_follows_a_constant_command():
    A_d, B_d, B_r = zoh(*augment_integral(A, B, [1, 0]), dt=0.1)
    reference, K = lqr_reference(A_d, B_d, [1, 1, 10], 1, B_m=B_r)
    loop = mrac(Plant(A_d, B_d, B_r=B_r), reference, HighOrderTuner(0.5 * K), Constant(3), dt=0.1)
    assert "r" not in loop["controller"].inputs
    assert simulate(loop, 400)["plant.x"][-1, 0] == pytest.approx(3, abs=1e-4)


def test_the_feedforward_gain_matches_the_reference_model():
    assert catalog.wing_rock()["controller"].K_r == pytest.approx(4)


def test_a_reference_model_discretised_on_its_own_still_runs():
    reference = ReferenceModel(*zoh([[0, 1], [-4, -3]], 4 * B, dt=0.01))
    loop = mrac(Plant(*zoh(A, B, dt=0.01)), reference, HighOrderTuner([0, 0]), Constant(1), dt=0.01)
    assert np.abs(simulate(loop, 1000, engine="compiled")["error.e"][-1]).max() < 0.01


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (lambda: lqr_reference(2 * np.eye(2), B, [1, 1], 1), "stabilisable"),
        (lambda: lqr_reference(A, B, [1, 1], 0), "R must be symmetric and positive definite"),
        (lambda: lqr_reference(A, B, 1, 1), "Q must be a vector of size 2"),
        (lambda: pole_reference(A, B, [-1, -2]), r"np.exp\(s \* dt\)"),
        (lambda: pole_reference(np.eye(2), B, [0.1, 0.2]), "can't be placed"),
        (lambda: zoh(1e6, 1, dt=1), "overflows"),
    ],
)
def test_impossible_designs(design, message):
    with pytest.raises(ValueError, match=message):
        design()


@pytest.mark.parametrize("poles", [[0.9, 0.9], [0, 0]])
def test_repeated_poles_agree_with_python_control(poles):
    A_d, B_d = zoh(A, B, dt=0.05)
    assert_allclose(pole_reference(A_d, B_d, poles)[1].ravel(), -np.ravel(control.acker(A_d, B_d, poles)))
    with pytest.raises(ValueError, match="controllable"):
        pole_reference(np.eye(2), B, poles)


def test_a_discrete_model_gains_the_running_sum_of_its_error():
    A_d, B_d = zoh([[0, 1], [-2, -1]], B, dt=0.1)
    A_i, B_i, B_r = augment_integral(A_d, B_d, [1, 0], dt=0.1)
    inputs = np.random.default_rng(0).normal(size=(2, 30))
    x = control.forced_response(control.ss(A_i, np.c_[B_i, B_r], np.eye(3), 0, 0.1), None, inputs).outputs
    assert_allclose(x[2, 1:], 0.1 * np.cumsum(x[0] - inputs[1])[:-1])


@pytest.mark.parametrize("seed", range(24))
def test_butterworth_and_repeated_poles_are_placed(seed):
    rng, dt = np.random.default_rng(seed), 0.01
    n = 2 + seed % 5
    plant = rng.normal(size=(n, n)), rng.normal(size=(n, 1 + seed % 3))
    if seed % 4 == 0:  # two double integrators
        n, plant = 4, (np.kron(np.eye(2), [[0, 1], [0, 0]]), np.kron(np.eye(2), [[0], [1]]))
    A_d, B_d = zoh(*plant, dt=dt)
    butterworth = 3 * np.exp(1j * np.pi * (2 * np.arange(1, n + 1) + n - 1) / (2 * n))
    pairs = np.r_[[-2 + 1j, -2 - 1j] * (n // 2), [-1] * (n % 2)]
    for poles in (np.exp(s * dt) for s in (butterworth, np.full(n, -3.0), pairs)):
        A_m = pole_reference(A_d, B_d, poles)[0].A_m
        assert_allclose(np.poly((A_m - np.eye(n)) / dt), np.poly((poles - 1) / dt).real, rtol=1e-5)


def test_a_pole_without_its_conjugate_is_named():
    with pytest.raises(ValueError, match=r"0\.5\+0\.1j lacks its complex conjugate"):
        pole_reference(*zoh(A, B, dt=0.1), [0.5 + 0.1j, 0.5 - 0.2j])


@pytest.mark.parametrize("dt", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("poles", [[-0.1, -0.15, -0.2], [-1, -1.5, -2], [-5, -6, -7]])
def test_a_mode_that_cannot_be_moved_is_noticed_at_any_sample_time(poles, dt):
    A, wanted = [[0, 1, 0], [0, -5, 1], [0, 0, -0.5]], np.exp(np.array(poles) * dt)
    with pytest.raises(ValueError, match="must be controllable"):
        pole_reference(*zoh(A, [0, 10, 0], dt=dt), wanted)
    reference, _ = pole_reference(*zoh(A, [0, 0, 10], dt=dt), wanted)
    assert_allclose(np.sort(np.log(np.linalg.eigvals(reference.A_m)) / dt), np.sort(poles), rtol=1e-3)
