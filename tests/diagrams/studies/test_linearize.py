import control
import numpy as np
import pytest
from loops import CATALOG, random_problem, scalar_loop, servos
from numpy.testing import assert_allclose
from systems import cascade

from hotloop.blocks import (
    PID,
    Actuator,
    ChangingPlant,
    Delay,
    FixedGains,
    Gain,
    GradientTuner,
    Plant,
    Samples,
    Sensor,
    Step,
    Sum,
    TransferFunction,
)
from hotloop.blocks.numerics.minimal import minimal
from hotloop.diagrams import Diagram, catalog, linearize, simulate

POINTS = np.exp(1j * np.geomspace(1e-3, 3, 9))


def as_control(system):
    return control.ss(system.A, system.B, system.C, system.D, system.dt)


def assert_same(system, expected):
    assert_allclose(as_control(system)(POINTS), expected(POINTS), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("seed", [3, 6, 7, 13])
@pytest.mark.parametrize("k", [0, 20])
def test_the_frozen_loop_is_the_plant_under_the_estimates_of_that_time(seed, k):
    problem = random_problem(seed)
    loop, (n, m) = problem.loop(GradientTuner(problem.theta0)), problem.B.shape
    run = simulate(loop, k)
    theta, x = run["tuner.theta"][k], run["plant.x"][k]
    slopes = np.array(
        [[(f(x + d) - f(x - d)) / 2e-6 for d in 1e-6 * np.eye(n)] for f in problem.basis]
    ).reshape(-1, n)
    A = problem.A + problem.B @ problem.weights @ slopes
    K = theta[:, :n] - theta[:, n:] @ slopes
    assert_same(linearize(loop, at=0.1 * k), control.ss(A + problem.B @ K, problem.B, np.eye(n), 0, 0.1))
    for wire in ("plant.u", "controller.u"):
        assert_same(
            linearize(loop, at=0.1 * k, opened=wire), control.ss(A, problem.B, -K, np.zeros((m, m)), 0.1)
        )


@pytest.mark.filterwarnings("ignore:stability_margins", "ignore:Badly conditioned")
def test_python_control_gets_the_margins_right_through_limits_rounding_and_a_delay():
    loop = catalog.short_period(actuator=Actuator(1e-9, 1e-9, 0.05), sensor=Sensor(0.1, quantum=0.5))
    loop = loop.insert("late", Delay(12), on="plant.u")
    plant, decay = loop["plant"], np.exp(-0.01 / 0.05)
    system = linearize(loop, opened="plant.u")
    plain = as_control(linearize(catalog.short_period(), opened="plant.u"))
    z = np.exp(1j * 0.01 * (w := np.geomspace(1, 4, 2000)))
    gain = plain(z) * (1 - decay) * z / (z - decay) / z**12
    crossover = np.abs(np.abs(gain) - 1).argmin()
    _, phase, _, frequency = control.margin(as_control(system))
    assert len(system.A) == len(plant.A) + 1 + 12 - 1  # the lag's zero at z = 0 cancels a step of the delay
    assert (phase, frequency) == pytest.approx(
        (180 + np.degrees(np.angle(gain[crossover])), w[crossover]), rel=1e-3
    )


@pytest.mark.parametrize("make", CATALOG)
def test_closing_the_opened_loop_gives_the_closed_loops_poles(make):
    opened, closed = as_control(linearize(make(), opened="plant.u")), linearize(make())
    poles = control.feedback(opened, np.eye(opened.ninputs)).poles()
    assert max(np.abs(poles - pole).min() for pole in np.linalg.eigvals(closed.A)) < 1e-5
    assert len(closed.A) <= len(poles)


def classical(every=1):
    loop = Diagram(0.05)
    error = loop.add("error", Sum("+-"))
    loop.add("command", Step(1.0)) >> error.u0
    (
        error
        >> loop.add("pid", PID(2, 1, 0), every=every)
        >> loop.add("plant", TransferFunction(1, [1, 1]))
        >> error.u1
    )
    return loop


@pytest.mark.parametrize(("every", "at"), [(1, 0), (4, 0), (3, 0.5)])
def test_a_classical_loop(every, at):
    loop, dt = classical(every), 0.05 * every
    gain = (2 + dt / (control.tf([1, 0], 1, dt) - 1)) * control.c2d(control.tf(1, [1, 1]), dt)
    for wire in ("plant.u", "pid.u"):
        assert_same(linearize(loop, opened=wire, at=at), gain)
    closed = linearize(loop, outputs="plant.y", at=at)
    assert_same(closed, control.feedback(gain))
    assert closed.dt == dt


@pytest.mark.parametrize(("every", "signal"), [(1, "command.r"), (2, "command.r"), (2, "gust.r")])
def test_a_slower_block_outside_the_loop_changes_no_loop_gain(every, signal):
    loop = classical(every).remove("error")
    error = loop.add("error", Sum("+-+"))
    loop["command"] >> error.u0 >> loop["pid"]
    loop["plant"] >> error.u1
    loop.add("gust", Samples([0.1])) >> error.u2
    filtered = loop.insert("slow", TransferFunction(1, [1, 1]), on=signal, every=5)
    assert_same(linearize(filtered, opened="pid.u"), as_control(linearize(classical(every), opened="pid.u")))


@pytest.mark.parametrize("every", [1, 4, 10])
@pytest.mark.parametrize(("at", "B"), [(0.95, 0.1), (1.0, 0.03), (1.15, 0.03)])
def test_a_plant_that_changes_is_taken_as_it_is_then(every, at, B):
    def gain(plant):
        loop = Diagram(0.05)
        error = loop.add("error", Sum("+-"))
        loop.add("command", Step(1.0)) >> error.u0
        error >> loop.add("pid", PID(2, 1), every=every) >> loop.add("plant", plant) >> error.u1
        return linearize(loop, opened="pid.u", at=at)

    assert_same(gain(ChangingPlant(Plant(0.9, 0.1), Plant(0.9, 0.03), 1)), as_control(gain(Plant(0.9, B))))


def test_a_cascade_with_two_rates_responds_as_its_run_and_fails_at_its_gain_margin():
    loop = cascade().replace("speed/tuner", FixedGains(-4.0))
    run = simulate(loop, 200)
    closed = as_control(linearize(loop, outputs="position.y"))
    response = control.forced_response(closed, U=run["command.r"][::10, 0])
    assert_allclose(response.outputs, run["position.y"][::10, 0], atol=1e-7)

    margin = control.stability_margins(as_control(linearize(loop, opened="speed.r")), method="frd")[0]
    for share in (0.97, 1.03):
        scaled = loop.insert("gain", Gain(share * margin), on="guidance.y")
        peak = np.abs(simulate(scaled, 20_000, engine="compiled")["position.y"]).max()
        assert (peak > 1e3) == (share > 1)


@pytest.mark.parametrize("seed", range(10))
def test_hidden_modes_go_in_any_coordinates_and_slow_ones_stay(seed):
    rng, dt = np.random.default_rng(seed), 10.0 ** -(seed % 5)
    A = np.eye(7) + dt * 0.2 * rng.normal(size=(7, 7))
    B, C = dt * rng.normal(size=(7, 2)), rng.normal(size=(1, 7))
    A[5:, :5], B[5:] = 0, 0  # two that nothing moves
    A[:4, 4], C[:, 4] = 0, 0  # and one that nothing shows
    T = np.linalg.qr(rng.normal(size=(7, 7)))[0]
    a, b, c = minimal(T @ A @ T.T, T @ B, C @ T.T)
    assert len(a) == 4
    assert_allclose(control.ss(a, b, c, 0, dt)(POINTS), control.ss(A, B, C, 0, dt)(POINTS), rtol=1e-6)


@pytest.mark.parametrize(
    ("loop", "options", "message"),
    [
        (classical(), {}, "outputs='plant.x'"),
        (classical(), {"opened": "plant.v"}, "did you mean 'plant"),
        (classical(), {"opened": "plant.u", "at": -1}, "at must be a time"),
        (classical(), {"opened": "plant.u", "at": 1e9}, "at must be a time in seconds from 0 to 500000"),
        (classical(), {"opened": "plant.u", "outputs": "plant.y"}, "can't go with opened="),
        (classical(), {"opened": "command.r"}, "nothing leads from command.r to command.r"),
        (cascade(), {"opened": "speed/plant.u"}, "'guidance' .* every 10 steps.*opened='guidance.y'"),
        (classical(2).insert("gain", Gain(1), on="plant.u", every=3), {"opened": "pid.y"}, "No block has"),
        (classical(10**6), {"opened": "pid.y"}, "repeat every 1,000,000 steps"),
    ],
)
def test_bad_input(loop, options, message):
    with pytest.raises((ValueError, LookupError, TypeError), match=message):
        linearize(loop, **options)


class Lopsided(PID):
    def __init__(self, limit):
        super().__init__(2, 1, limit=limit, lower=-limit / 2)


@pytest.mark.parametrize(
    "pid", [PID(2, 1, limit=0.1), PID(2, 1, lower=5), PID(2, 1, limit=0.1, anti_windup=False), Lopsided(0.1)]
)
def test_a_pid_that_is_at_its_limit_is_linearised_without_it(pid):
    def opened(pid):
        loop = Diagram(dt=0.1)
        plant = loop.add("plant", TransferFunction([1], [1, 1]))
        (loop.add("command", Step(1)) - plant) >> loop.add("pid", pid) >> plant
        system = linearize(loop, at=0.2, opened="pid.y")
        return control.ss(system.A, system.B, system.C, system.D, 0.1)(0.5j)

    assert opened(pid) == pytest.approx(opened(PID(2, 1)))


@pytest.mark.parametrize("servo", servos(1e-3), ids=repr)
def test_an_actuator_of_ones_own_that_is_at_its_limit_is_linearised_without_it(servo):
    def opened(actuator):
        system = linearize(scalar_loop(FixedGains(-0.5), actuator=actuator), opened="plant.u")
        return control.ss(system.A, system.B, system.C, system.D, system.dt)(0.5j)

    assert opened(servo) == pytest.approx(opened(Actuator()))
    assert abs(opened(servo)) > 0.01
