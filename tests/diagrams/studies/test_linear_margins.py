import math

import control
import numpy as np
import pytest
import scipy.linalg
from systems import cascade

from hotloop.blocks import (
    PID,
    Actuator,
    ChangingPlant,
    Delay,
    FixedGains,
    Function,
    Gain,
    NonlinearPlant,
    Plant,
    Sensor,
    Step,
    TransferFunction,
)
from hotloop.diagrams import Diagram, linearize
from hotloop.diagrams.studies import linear_margins as module
from hotloop.diagrams.studies.linear_margins import linear_margins
from hotloop.diagrams.wiring import network_of, snapshot, tap_at

DT = 0.05


def margins_of(loop, on="plant.u", last=0):
    network = network_of(loop)
    return linear_margins(network, tap_at(snapshot(loop), network, on, "on"), last, 0, 0)


def feedback(plant, *path, command=0.0):
    loop = Diagram(DT)
    plant = loop.add("plant", plant)
    signal = loop.add("command", Step(command)) - (plant.y if "y" in plant.outputs else plant.x)
    for index, block in enumerate(path):
        signal = signal >> loop.add(f"block{index}", block)
    signal >> plant.u
    return loop


def radius(A, B, C, gain=1.0, lag=0.0, steps=0):
    """The spectral radius of the loop u = −C x, closed through a gain, a lag and a delay."""
    n, m = B.shape
    a = math.exp(-DT / lag) if lag else 0.0
    whole = np.eye(n + m * (steps + 1), k=-m)
    whole[: n + m] = 0
    whole[n : n + m, :n], whole[n : n + m, n : n + m] = -(1 - a) * gain * C, a * np.eye(m)
    applied = np.eye(len(whole))[-2 * m : -m] if steps else whole[n : n + m]
    whole[:n] = B @ applied
    whole[:n, :n] += A
    return np.abs(np.linalg.eigvals(whole)).max()


def random_loop(seed):
    """A, B and C of a loop gain. It may be unstable or resonant, and have integrators or several channels."""
    rng = np.random.default_rng(seed)
    parts = []
    for kind in rng.integers(0, 5, rng.integers(1, 4)):
        w, damping = 10 ** rng.uniform(-0.5, 1.7), 10 ** rng.uniform(-4, 0)
        real = [[[-w]], [[0.0]], [[rng.uniform(0, 2)]]]
        parts.append(real[kind] if kind < 3 else [[-damping * w, w], [-w, -damping * w]])
    A = scipy.linalg.expm(DT * scipy.linalg.block_diag(*parts))
    m = min(len(A), rng.choice([1, 1, 2, 3]))
    B = DT * rng.normal(size=(len(A), m))
    A += 1e-3 * DT * np.triu(rng.normal(size=A.shape), 1)
    C = control.dlqr(A, B, np.diag(10 ** rng.uniform(-3, 2, len(A))), np.eye(m))[0]
    return A, B, C * rng.uniform(0.5, 1.6, C.shape)


def check_against_eigenvalues(seed):
    A, B, C = random_loop(seed)
    m = len(C)
    found = margins_of(feedback(Plant(A, B, C=C), Gain(1.0), command=np.zeros(m)))
    assert found.stable == (radius(A, B, C) < 1 + 2e-8)
    if not found.stable:
        return
    least, largest = found.gain
    for gain in np.geomspace(max(least, 1e-4) * 1.0001, largest / 1.0001, 25):
        assert radius(A, B, C, gain=gain) < 1 + 1e-9
    for lag in np.geomspace(min(found.lag, DT) / 10, min(found.lag, 1e4) / 1.0001, 25):
        assert radius(A, B, C, lag=lag) < 1 + 1e-9
    assert radius(A, B, C, gain=largest * 1.0001) > 1
    assert not least or radius(A, B, C, gain=least / 1.0001) > 1
    assert found.lag > 1e4 or radius(A, B, C, lag=found.lag * 1.0001) > 1 - 1e-12
    for steps in range(1, int(min(found.delay / DT, 12)) + 1):
        assert radius(A, B, C, steps=steps) < 1 + 1e-9
    if 0 < found.delay < np.inf:  # At the boundary, an eigenvalue of the delayed L passes through −1.
        poles = np.abs(np.angle(np.linalg.eigvals(A)))
        near = poles[:, None] + np.outer(
            np.ones(len(A)), np.r_[-1, 1][:, None] * np.geomspace(1e-8, 0.1, 300)
        )
        w = np.unique(np.clip(np.append(np.geomspace(1e-6, np.pi, 3000), near), 1e-6, np.pi))
        L = np.linalg.eigvals(
            C @ np.linalg.solve(np.exp(1j * w)[:, None, None] * np.eye(len(A)) - A, B[None])
        )
        L = np.take_along_axis(L, np.abs(L).argsort(axis=1), axis=1)
        rows, columns = np.nonzero(np.diff(np.abs(L) > 1, axis=0))
        delays = DT * (np.angle(-L[rows, columns]) % (2 * np.pi)) / w[rows]
        assert found.delay == pytest.approx(delays.min(), rel=0.05, abs=0.02 * DT)


@pytest.mark.parametrize("seed", range(40))
def test_the_margins_are_where_the_closed_loops_eigenvalues_reach_the_circle(seed):
    check_against_eigenvalues(seed)


@pytest.mark.filterwarnings("ignore:stability_margins", "ignore:Badly conditioned")
@pytest.mark.parametrize("steps", [1, 20, 130])
def test_a_pi_loop_with_limits_has_the_margins_that_python_control_gives(steps):
    path = PID(0.6, 0.05, limit=0.1), Sensor(quantum=1), Delay(steps)
    found = margins_of(feedback(TransferFunction(1, [5, 1]), *path))
    w = np.geomspace(1e-3, 30, 1500)
    z = np.exp(1j * w * DT)
    L = (0.6 + 0.05 * DT / (z - 1)) * control.c2d(control.tf(1, [5, 1]), DT)(z) / z**steps
    gain, phase, _, _, crossover, _ = control.stability_margins(control.frd(L, w, smooth=True))
    assert found.stable
    assert (found.delay, *found.gain) == pytest.approx((np.radians(phase) / crossover, 0, gain), rel=1e-4)


@pytest.mark.parametrize("steps", [150, 10_000])
def test_an_integrator_with_a_dead_time_is_stable_up_to_the_known_gain(steps):
    limit = 2 * math.sin(math.pi / (4 * steps + 2))  # of x⁺ = x − gain·x[k − steps]
    found = margins_of(feedback(Plant(1, 1), Gain(0.98 * limit), Delay(steps)))
    assert found.stable
    assert found.gain == pytest.approx((0, 1 / 0.98))
    crossover = 2 * math.asin(0.98 * limit / 2)
    assert found.delay / DT == pytest.approx(math.pi / 2 / crossover - steps - 0.5)
    assert not margins_of(feedback(Plant(1, 1), Gain(1.02 * limit), Delay(steps))).stable


def test_boundaries_at_zero_and_at_the_nyquist_frequency():
    # The closed loop's pole is 1.2 − 0.8·gain.
    assert margins_of(feedback(Plant(1.2, 1), Gain(0.8))).gain == pytest.approx((0.25, 2.75))
    # |L| > 1 at the Nyquist frequency, so a delay of one step is too much.
    assert margins_of(feedback(Plant(-0.9, 1), Gain(-0.5))).delay < DT
    assert radius(np.array([[-0.9]]), np.eye(1), np.array([[-0.5]]), steps=1) > 1


def test_a_narrow_resonance_sets_the_gain_margin():
    turn = (1 - 1e-7) * scipy.linalg.expm([[0, 1.234], [-1.234, 0]])
    A, B, C = scipy.linalg.block_diag(0.9, turn), np.array([[1], [1], [0]]), np.array([[0.01, 0, -1e-7]])
    largest = margins_of(feedback(Plant(A, B, C=C), Gain(1.0), Delay(1))).gain[1]
    assert largest < 10
    assert radius(A, B, C, largest * 0.999, steps=1) < 1 < radius(A, B, C, largest * 1.001, steps=1)


def test_a_tap_with_more_channels_than_the_loop_has_gives_the_same_margins():
    loop = feedback(Plant([[1, 0.1], [0, 1]], [0, 0.1]), Gain([[1.0, 2.0]]), command=[0, 0])
    narrow, wide = margins_of(loop), margins_of(loop, "plant.x")
    assert (wide.delay, wide.lag, *wide.gain) == pytest.approx((narrow.delay, narrow.lag, *narrow.gain))


def test_a_linear_loop_is_not_run_but_is_taken_as_it_is_at_the_last_step(monkeypatch):
    lengths, run = [], module.operating_point
    monkeypatch.setattr(module, "operating_point", lambda *given: lengths.append(given[1]) or run(*given))
    plant = ChangingPlant(Plant(0, 1), Plant(0, 2), 10)
    loop = feedback(plant, PID(0.1, 1e-9, limit=1)).insert("actuator", Actuator(1, 1), on="plant.u")
    assert margins_of(loop, last=20_000).gain[1] == pytest.approx(5)
    assert lengths == [0]


@pytest.mark.parametrize("square", [np.square, lambda u: float(u[0]) ** 2], ids=["traced", "called"])
def test_a_nonlinear_loop_is_taken_where_its_run_ends(square):
    plant = NonlinearPlant(lambda x, u: 0 * x + square(u), [0])
    # It settles at u = 2, where L = 4·(2·dt) / (z·(z − 1)).
    assert margins_of(feedback(plant, PID(0, 2), command=4), last=600).gain[1] == pytest.approx(2.5)


def test_two_rates_give_the_margins_of_a_slow_wire_and_none_for_a_fast_one():
    loop = cascade().replace("speed/tuner", FixedGains(-4.0))
    L = linearize(loop, opened="speed.r")
    gain = margins_of(loop, "speed.r").gain[1]
    assert radius(L.A, L.B, L.C, gain) == pytest.approx(1)
    assert margins_of(loop, "speed/plant.u") is None


@pytest.mark.parametrize(
    "function",
    [
        np.sign,
        np.round,
        lambda e: e + np.sign(e),
        lambda e: e + math.copysign(1, e[0]),
        np.sqrt,
        lambda e: 0 * e,
    ],
)
def test_a_loop_without_a_meaningful_slope_has_no_margins(function):
    assert margins_of(feedback(Plant(0.5, 1), Function(function))) is None


def test_a_run_that_blows_up_has_no_margins():
    assert margins_of(feedback(NonlinearPlant(lambda x, u: x * x + u, [9]), Gain(0.1)), last=600) is None


@pytest.mark.parametrize("seed", range(12))
def test_long_dead_times_agree_with_the_eigenvalues_too(seed):
    A, B, C = random_loop(seed)
    A, C = 0.999 * A / np.abs(np.linalg.eigvals(A)).max(), C * 10.0 ** -(seed % 3)
    steps = 110 // len(C)
    found = margins_of(feedback(Plant(A, B, C=C), Gain(1.0), Delay(steps), command=np.zeros(len(C))))
    assert found.stable == (radius(A, B, C, steps=steps) < 1)
    if found.stable:
        inside, outside = (radius(A, B, C, found.gain[1] * by, steps=steps) for by in (0.999, 1.001))
        assert inside < 1 < outside
