import itertools
import math

import control
import numpy as np
import pytest
from loops import CATALOG, random_problem, scalar_loop, servos
from numpy.testing import assert_allclose
from systems import cascade

from hotloop.blocks import (
    PID,
    Actuator,
    Block,
    ChangingPlant,
    Constant,
    Delay,
    FixedGains,
    Function,
    Gain,
    GradientTuner,
    ODEPlant,
    Plant,
    Port,
    Samples,
    Sensor,
    Sine,
    Step,
    Sum,
    TransferFunction,
)
from hotloop.blocks.numerics.minimal import minimal
from hotloop.diagrams import Diagram, catalog, linearize, simulate
from hotloop.diagrams.studies.frozen_loop import operating_point
from hotloop.diagrams.wiring import network_of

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


def magnet(units, traced, at_zero):
    """A mass under a magnet, whose position, speed and current are measured in these units."""
    gap, offset = units[0], units[0] * at_zero

    def f(x, u):
        current = u[0] / units[2] if traced else float(u[0]) / units[2]
        pull = ((1 + current) * gap / (x[0] + offset)) ** 2
        return np.array([x[1] / units[1] * gap, units[1] * (9.81 * (1 - pull) - np.tanh(x[1] / units[1]))])

    loop = Diagram(1e-3)
    plant = loop.add("plant", ODEPlant(f, [gap - offset, 0], C=[1, 0]))
    (loop.add("r", Constant(gap - offset)) - plant.y) >> loop.add("c", PID(-3 * units[2] / gap)) >> plant
    return loop


def rates_of(system):
    return np.sort_complex(np.log(np.linalg.eigvals(system.A) + 0j) / system.dt)


@pytest.mark.parametrize("at_zero", [False, True])
@pytest.mark.parametrize(("traced", "tolerance"), [(True, 1e-9), (False, 1e-6)])
@pytest.mark.parametrize(
    "units",
    [(1, 1, 1), (1e-9, 1e-9, 1e-9), (1e9, 1e9, 1e9), (1e-9, 1e9, 1), (1e9, 1e-9, 1e-6), (2e-5, 1, 1e9)],
)
def test_the_poles_are_the_same_in_any_units(units, traced, tolerance, at_zero):
    loop = magnet(units, traced, at_zero)
    exact = control.c2d(control.tf(3 * 19.62, [1, 1, -19.62]), 1e-3)
    assert_allclose(rates_of(linearize(loop, opened="plant.u")), np.sort(np.roots([1, 1, -19.62])), tolerance)
    closed = np.sort_complex(np.log(control.feedback(exact).poles()) / 1e-3)
    assert_allclose(rates_of(linearize(loop, outputs="plant.x")), closed, 10 * tolerance)


@pytest.mark.parametrize("seed", range(20))
def test_minimal_keeps_the_same_modes_in_any_units(seed):
    rng, dt = np.random.default_rng(seed), 10.0 ** -(1 + seed % 4)
    A = np.eye(7) + dt * rng.normal(size=(7, 7))
    A[:2, 2:], A[2:4, 4:] = 0, 0  # parts in series, between which balancing leaves the units free
    A[5:, :5], A[4, 5:] = 0, dt
    B, C = dt * rng.normal(size=(7, 2)), rng.normal(size=(2, 7))
    B[2:], C[:, :4] = 0, 0
    expected = np.sort_complex(np.linalg.eigvals(A[:5, :5]))
    # Mixing the last three states hides that nothing moves two of them.
    T = np.eye(7)
    T[4:, 4:] = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    x, u, y = (10 ** rng.uniform(-9, 9, size) for size in (7, 2, 2))
    a, b, c = minimal(T @ A @ T.T * x / x[:, None], T @ B * u / x[:, None], C @ T.T * x / y[:, None])
    assert_allclose(np.sort_complex(np.linalg.eigvals(a)) - 1, expected - 1, rtol=1e-6)
    found = control.ss(a, b / u, c * y[:, None], 0, dt)(POINTS)
    assert_allclose(found, control.ss(A, B, C, 0, dt)(POINTS), rtol=1e-5, atol=1e-9 * np.abs(found).max())


def test_a_vanishing_slope_that_closes_a_loop_costs_no_state():
    A = np.array([[0.9, 1e-40, 0], [0.1, 1, 1e-60], [0, 0.1, 1]])
    assert len(minimal(A, np.eye(3)[:, :1], np.eye(3)[2:])[0]) == 3


def through(function, x0=0.0):
    """An integrator with a function of its state fed back, and the slope that `linearize` finds for it."""
    loop = Diagram(0.1)
    plant = loop.add("plant", Plant(1, 1, x0=[x0]))
    plant.x >> loop.add("f", Function(function)) >> loop.add("c", Sum("++")).u0
    plant.x >> loop["c"].u1
    loop["c"] >> plant
    system = linearize(loop, opened="plant.u")
    return -(system.C @ system.B).item() - 1


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("function", "x0", "slope"),
    [
        (abs, 0, 0),
        (lambda x: np.maximum(x, 0), 0, 0.5),
        (lambda x: np.clip(x, -1, 1), 1, 0.5),
        (lambda x: np.clip(x, -1, 1), 1 - 1e-7, 1),
        (lambda x: x * abs(x), 0, 0),
        (lambda x: np.where(x == 0, 0, np.sin(x) ** 2 / np.where(x == 0, 1, x)), 0, 1),
        (lambda x: max(min(float(x[0]), 1), -1), 0, 1),
        (lambda x: max(min(float(x[0]), 1), -1), 2, 0),
        (lambda x: math.sqrt(x[0]), 0.25, 1),
        (lambda x: x[0] * math.exp(-(x[0] ** 2)), 0, 1),
        (lambda x: x[0] * math.fabs(x[0]), 0, 0),
    ],
)
def test_kinks_and_code_that_cannot_be_traced_have_their_slopes_at_any_scale(function, x0, slope, scale):
    assert through(lambda x: scale * function(x / scale), x0 * scale) == pytest.approx(slope, abs=1e-6)


def test_a_dead_zone_that_cannot_be_traced_has_no_slope_inside():
    assert through(lambda x: math.copysign(max(abs(x[0]) - 0.01, 0), x[0])) == pytest.approx(0, abs=1e-9)


def test_a_slope_that_is_not_finite_is_refused():
    with pytest.raises(ValueError, match="no finite slope"):
        through(np.sqrt)


class OwnDelay(Block):
    """A dead time that can't be traced."""

    inputs, outputs = {"u": Port(shape=1)}, {"y": Port(shape=1)}

    def initial_state(self):
        return {"past": np.zeros(600)}

    def output_equation(self, past):
        return float(past[-1])

    def state_equation(self, past, u):
        return np.append(u, past[:-1])


@pytest.mark.parametrize(
    "late", [Delay(600), Actuator(delay=30), OwnDelay()], ids=["Delay", "Actuator", "own"]
)
@pytest.mark.parametrize("cancels", [False, True])
def test_a_long_dead_time_keeps_its_states_and_a_mode_cancels_across_it(late, cancels):
    pole = np.exp(-0.05)
    integral = 2 * (1 - pole) / 0.05 if cancels else 1
    loop = classical().replace("pid", PID(2, integral)).insert("late", late, on="plant.u")
    system = linearize(loop, opened="plant.u")
    assert len(system.A) == 602 - cancels
    z = POINTS[4]
    expected = (2 + integral * 0.05 / (z - 1)) * (1 - pole) / (z - pole) / z**600
    assert (system.C @ np.linalg.solve(z * np.eye(len(system.A)) - system.A, system.B)) == pytest.approx(
        expected
    )


def test_two_dead_times_with_one_input_are_merged():
    loop = Diagram(0.1)
    command, total = loop.add("command", Step(1.0)), loop.add("total", Sum("++"))
    command >> loop.add("short", Delay(30)) >> total.u0
    command >> loop.add("long", Delay(50)) >> total.u1
    system = linearize(loop, inputs="command.r", outputs="total.y")
    assert len(system.A) == 50
    assert_same(system, lambda z: z**-30 + z**-50)


@pytest.mark.parametrize("every", [1, 3])
def test_a_compiled_run_reaches_the_same_operating_point(every):
    loop = Diagram(0.05)
    plant = ODEPlant(lambda x, u: np.sin(u) - x, [0, 0], delay=[0.62, 0.1])
    error = loop.add("command", Sine([1.0, 0.5], 0.3)) - loop.add("sensor", Sensor(0.1))
    error >> loop.add("pid", PID(0.5, 0.1), every=every) >> loop.add("actuator", Actuator(delay=[0, 1]))
    loop["actuator"].u_a >> loop.add("late", Delay(700)) >> loop.add("plant", plant) >> loop["sensor"]
    network = network_of(loop)
    found = operating_point(network, 800, 3, 2)
    signals, states = next(itertools.islice(network.evaluator(3, 2).steps(), 800, None))
    for name, own in states.items():
        for key, value in own.items():
            assert_allclose(found.states[name][key], value, atol=1e-12)
    assert_allclose(found.signals["plant.x"], signals["plant.x"], atol=1e-12)
    assert signals["plant.x"].all()


def test_a_fast_dead_time_in_a_slow_loop_has_one_state_for_each_period():
    system = linearize(classical(10).insert("late", Delay(200), on="plant.u"), opened="pid.y")
    plain = as_control(linearize(classical(10), opened="pid.y"))
    assert len(system.A) == plain.nstates + 20
    assert_same(system, lambda z: plain(z) / z**20)


def test_a_weak_mode_stays_if_the_response_depends_on_it():
    # The two slow modes differ by far less than the fast one moves, and only their difference is seen.
    A = np.diag([-0.5, 1 - 1e-4, 1 - 1e-4 - 1e-11])
    B, C = np.array([[1], [1e-4], [1e-4]]), np.array([[1e-9, 1, -1]])
    a, b, c = minimal(A, B, C)
    assert_allclose(control.ss(a, b, c, 0, 1)(POINTS), control.ss(A, B, C, 0, 1)(POINTS), rtol=1e-4)
