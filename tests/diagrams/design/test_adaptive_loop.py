"""The defaults, flown through a gauntlet and judged by the plant's true outputs."""

import pickle
import re
from functools import partial

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
from bdsim import blocks as stock
from numpy.testing import assert_allclose

from hotloop import blocks as b
from hotloop.diagrams import (
    RMS,
    Deviation,
    Model,
    Peak,
    adaptive_loop,
    catalog,
    describe,
    diagnose,
    export_c,
    monte_carlo,
    simulate,
    zoh,
)

LATERAL = (
    [[-0.5, 1.92, -0.12, 0], [-0.98, -0.19, 0.096, 0.106], [2.1, -5.5, -3.34, 0], [0, 0, 1, 0]],
    [[-0.45, -1.32], [0, 0.036], [-9.5, 1.99], [0, 0]],
)
TANKS = (
    [[-0.016, 0, 0.042, 0], [0, -0.011, 0, 0.033], [0, 0, -0.042, 0], [0, 0, 0, -0.033]],
    [[0.083, 0], [0, 0.063], [0, 0.048], [0.031, 0]],
)
CART = [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]], [0, 1.82, 0, 4.55]
# A and B, the tracked states, the error E in the true A + B E, dt, and the command's amplitude and period.
PLANTS = {
    "lag that is unstable": (-1, 1, [0], [1.5], 0.01, 1, 10),
    "pendulum": ([[0, 1], [10, -0.2]], [0, 2], [0], [2.5, 0.1], 0.005, 0.3, 6),
    "aircraft": ([[-1.02, 0.91], [0.82, -1.08]], [-0.0022, -0.176], [0], [-4.7, -9.8], 0.01, 0.09, 20),
    "badly scaled": ([[0, 1e-3], [-4e3, -1]], [0, 5e4], [0], [0.04, 1e-5], 0.01, 1e-3, 12),
    "oven": ([[-0.01, 0.01], [0, -0.05]], [0, 0.02], [0], [0.3, 0.8], 1, 20, 1200),
    "piezo": ([[0, 1], [-1e6, -200]], [0, 1e6], [0], [0.4, 1e-4], 2e-5, 1, 0.03),
    "levitation": (
        [[0, 1, 0], [980, 0, -2.8], [0, 0, -100]],
        [0, 0, 100],
        [0],
        [-100, 0, 0.2],
        5e-4,
        1e-3,
        1,
    ),
    "pole on a cart": (*CART, [0], [0, 0.05, 2, 0.1], 0.005, 0.2, 12),
    "lateral": (*LATERAL, [3, 1], [[0.1, 0.3, -0.2, 0], [-0.4, 0.3, 0, 0]], 0.01, [0.26, 0.035], [12, 20]),
    "four tanks": (*TANKS, [0, 1], 0.05 * np.eye(2, 4), 1, [1, 1], [600, 900]),
}
# The gain, whether it is three steps late, the lag's pole, and the noise as a share of each state's peak.
TRIALS = np.array(
    [(1, 0, 0, 0), (0.3, 0, 0, 0), (3, 0, 0, 0), (1, 1, 0, 0), (1, 0, np.exp(-1 / 3), 0), (1, 0, 0, 0.003)]
)
MOTOR = control.tf(10, [1, 5, 0])


class Hardware(b.Block):
    """What the controller doesn't know about, as numbers so that one kernel runs every trial."""

    inputs, outputs = {"u": b.Port(b.Kind.CONTROL, "m")}, {"v": b.Port(b.Kind.CONTROL, "m")}

    def __init__(self, gain=1.0, late=0.0, pole=0.0):
        self.gain, self.late, self.pole = gain, late, pole

    def initial_state(self):
        return {"queue": np.zeros((3, *self.shape_of("u"))), "last": np.zeros(self.shape_of("u"))}

    def output_equation(self, u, queue, last):
        wanted = self.gain * (self.late * queue[0] + (1 - self.late) * u)
        return wanted - self.pole * (wanted - last)

    def state_equation(self, u, queue, v):
        return {"queue": np.concatenate([queue[1:], u[None]]), "last": v}


@pytest.mark.parametrize("name", PLANTS)
def test_the_defaults_survive_the_gauntlet(name):
    A, B, tracked, error, dt, amplitude, period = PLANTS[name]
    A = np.atleast_2d(A)
    B, C = np.reshape(B, (len(A), -1)), np.eye(len(A))[tracked]
    plant = b.Plant(*zoh(A + B @ np.atleast_2d(error), B, dt=dt))
    assert_survives(control.ss(A, B, C, 0), plant, dt, amplitude, period)


def assert_survives(model, plant, dt, amplitude, period, **options):
    """It returns the designed output."""
    loop = adaptive_loop(
        model, b.Square(amplitude, period), dt=dt, plant=plant, sensor=b.Sensor(1), **options
    )
    loop = loop.insert("hardware", Hardware(), on="plant.u")

    steps = round(2.5 * np.max(period) / dt)
    t, C = np.arange(steps + 1) * dt, b.Plant.from_system(model, dt).C
    A_m, B_m, n = loop["reference"].A_m, loop["reference"].B_m, C.shape[1]
    r = np.where((t[:, None] + dt / 1e3) / period % 1 < 0.5, 1, -1) * amplitude
    designed = scipy.signal.dlsim((A_m, B_m, np.eye(len(A_m)), 0 * B_m, dt), r)[1][:, :n]
    assert_allclose(C @ np.linalg.solve(np.eye(len(A_m)) - A_m, B_m)[:n], np.eye(len(C)), atol=1e-7)
    measured = designed @ C.T if "measure" in options else designed
    vary = {f"hardware.{key}": TRIALS[:, i] for i, key in enumerate(("gain", "late", "pole"))}
    vary["sensor.noise"] = np.outer(TRIALS[:, 3] + 1e-15, np.abs(measured).max(axis=0))
    x = monte_carlo(loop, steps, vary=vary, record="plant.x", engine="compiled")["plant.x"]
    assert np.sqrt(np.mean(((x - designed) @ C.T) ** 2, axis=1)).max(axis=0) / amplitude == pytest.approx(
        0, abs=0.2
    )
    return designed @ C.T


def motor(J, friction, K, R, L, units=(1, 1, 1)):
    """Angle, speed and current."""
    A = [[0, 1, 0], [0, -friction / J, K / J], [0, -K / L, -R / L]]
    return control.similarity_transform(control.ss(A, [[0], [0], [1 / L]], [1, 0, 0], 0), np.diag(units))


def speed_motor(J, friction, K, R, L):
    return control.ss([[-friction / J, K / J], [-K / L, -R / L]], [[0], [1 / L]], [1, 0], 0)


def pitch(stiffness):
    A = [[-0.313 * stiffness, 56.7, 0], [-0.0139 * stiffness, -0.426, 0], [0, 56.7, 0]]
    return control.ss(A, [[0.232], [0.0203], [0]], [0, 0, 1], 0)


STIFF = motor(3.2e-6, 3.5e-6, 0.027, 4, 2.75e-6), motor(4.2e-6, 3.5e-6, 0.027, 5, 2.75e-6), 0.001, 1, 2
UNITS = (1e-6, 1e6, 1)
# The model, the truth, dt, the command's amplitude and period, and options. No control matches the errors.
PHYSICAL = {
    "stiff, with a bandwidth": (*STIFF, {"bandwidth": 30}),
    "stiff, with an integral": (*STIFF, {"integral": True}),
    "stiff, with an observer": (*STIFF, {"measure": "output"}),
    "units": (motor(0.01, 0.1, 0.1, 1, 0.5, UNITS), motor(0.013, 0.1, 0.1, 1.3, 0.5, UNITS), 0.01, 1, 16, {}),
    "steady error": (
        speed_motor(0.01, 0.1, 0.01, 1, 0.5),
        speed_motor(0.013, 0.08, 0.012, 1.3, 0.4),
        *(0.005, 1, 6, {}),
    ),
    "slow zero": (pitch(1), pitch(1.3), 0.01, 0.2, 30, {}),
    "lead": (control.tf([1, 0.2], [1, 3, 2]), control.tf([1, 0.25], [1, 2.5, 1.5]), 0.01, 1, 20, {}),
    "third order, with an observer": (
        control.tf(1, [1, 3, 3, 1]),
        control.tf(1, np.poly([-0.7, -0.8, -1.3])),
        *(0.02, 1, 40, {"measure": "output"}),
    ),
}


@pytest.mark.parametrize("name", PHYSICAL)
def test_the_gauntlet_with_errors_in_physical_parameters(name):
    model, truth, dt, amplitude, period, options = PHYSICAL[name]
    designed = assert_survives(model, b.Plant.from_system(truth, dt), dt, amplitude, period, **options)
    assert np.abs(designed).max() < 1.5 * amplitude


def test_a_bandwidth_leaves_a_far_faster_mode_and_cancels_far_slower_zeros():
    zeros, dt = [-0.2 + 0.1j, -0.2 - 0.1j], 0.002
    loop = adaptive_loop(control.zpk(zeros, [0, -1, -2, -3, -200], 50, dt=0), b.Step(), dt=dt, bandwidth=6)
    wanted = [*scipy.signal.butter(2, 6, analog=True, output="zpk")[1], *zeros, -200]
    poles = np.log(np.linalg.eigvals(loop["reference"].A_m)) / dt
    assert_allclose(np.sort_complex(poles), np.sort_complex(wanted), 1e-5)
    assert "1 far faster mode(s) left alone, and a pole on each of 2 slow" in " ".join(str(loop).split())


@pytest.mark.parametrize("integral", [False, True])
def test_the_weighted_filter_keeps_the_prediction_error_exact_and_the_guarantee(integral):
    model = b.Plant.from_system(MOTOR, 0.01)
    plant = b.Plant(model.A + model.B * [3, 0.2], 2 * model.B)
    loop = adaptive_loop(MOTOR, b.Sine(1, 1), dt=0.01, plant=plant, integral=integral)
    result = simulate(loop, 40)
    diagnosis = diagnose(loop, result)
    psi = np.hstack([result["regressor.phi"], -result["controller.u"]])
    exact = np.einsum("kij,kj->ki", result["tuner.theta"] - diagnosis.theta_star, psi)
    assert_allclose(result["filter.eps"][1:], exact[:-1], atol=1e-9)
    assert diagnosis.guaranteed


def test_the_motor_with_an_encoder_beats_fixed_gains_threefold():
    late = RMS(Deviation(), start=8)
    tuners = (b.FixedGains, b.GradientTuner, b.HighOrderTuner, b.LeastSquaresTuner)
    fixed, *adaptive = (simulate(catalog.motor(each), engine="compiled")[late] for each in tuners)
    assert fixed == pytest.approx(0.22, abs=0.01)
    assert max(adaptive) < fixed / 3


def against_fixed_gains(loop, **span):
    fixed = loop.replace("tuner", b.FixedGains(loop["tuner"].theta0))
    adaptive, fixed = (simulate(each, record=Deviation(), engine="compiled") for each in (loop, fixed))
    return adaptive[RMS(Deviation(), **span)] / fixed[RMS(Deviation(), **span)]


@pytest.mark.parametrize(
    "form",
    [lambda system: system, control.ss2tf, lambda system: system * control.tf(2000, [1, 2000])],
    ids=["with its current", "as a transfer function", "behind an amplifier"],
)
def test_an_observed_motor_with_a_fast_electrical_pole_stands_a_known_delay(form):
    model, truth = (form(motor(J, 1e-5, 0.05, 2.4, 3e-3)) for J in (4e-5, 8e-5))
    options = {"measure": "output", "plant": truth, "actuator": b.Actuator(limit=24, delay=0.003)}
    loop = adaptive_loop(model, b.Square(10, 2), dt=0.001, bandwidth=25, duration=20, **options)
    assert against_fixed_gains(loop, start=10) < 0.6


@pytest.mark.parametrize("tuner", [b.GradientTuner, b.HighOrderTuner])
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (([10], [1, 5, 0]), ([16], [1, 4, 0])),
        (([4000], [1, 405, 2000, 0]), ([6000], [1, 405, 2000, 0])),
        (([64], [1, 0, -9]), ([90], [1, 0, -12])),
    ],
    ids=["motor", "motor with inductance", "pendulum"],
)
def test_an_observed_loop_still_beats_fixed_gains_after_ten_minutes(model, truth, tuner):
    options = {"measure": "output", "plant": control.tf(*truth), "tuner": tuner, "duration": 600}
    loop = adaptive_loop(control.tf(*model), b.Square(1, 4), dt=0.002, bandwidth=8, **options)
    assert against_fixed_gains(loop.insert("late", b.Delay(3), on="plant.u"), start=560) < 0.6


@pytest.mark.parametrize("tuner", [b.GradientTuner, b.HighOrderTuner])
def test_an_observed_loop_remembers_its_plant_through_a_long_rest(tuner):
    options = {"measure": "output", "plant": control.tf(2, [1, 1, 0]), "tuner": tuner, "duration": 400}
    loop = adaptive_loop(MOTOR, b.Square(1, 120), dt=0.002, bandwidth=8, **options)
    assert against_fixed_gains(loop, start=300) < 0.25


@pytest.mark.parametrize("gamma", [1, 0.001])
def test_the_leak_leaves_no_steady_error_under_a_load_however_slow_the_tuner(gamma):
    options = {"measure": "output", "disturbance": b.Constant(1), "duration": 600}
    tuner = partial(b.GradientTuner, gamma=gamma)
    loop = adaptive_loop(MOTOR, b.Step(1), dt=0.002, bandwidth=8, tuner=tuner, **options)
    assert against_fixed_gains(loop, start=590) < 1e-3


@pytest.mark.parametrize("tuner", [b.GradientTuner, b.HighOrderTuner])
@pytest.mark.parametrize("gamma", [[0.5], np.array([0.5]), np.float32(0.5)], ids=repr)
def test_the_leak_takes_gamma_in_any_form_that_the_tuner_does(tuner, gamma):
    found, plain = (catalog.motor(partial(tuner, gamma=each))["tuner"] for each in (gamma, 0.5))
    assert found.modifications == plain.modifications


def test_the_leak_is_only_for_an_observed_loop_and_gives_way_to_the_users_modifications():
    class Own(b.GradientTuner):
        def __init__(self, theta0):
            super().__init__(theta0, gamma=0.01)

    def found(**options):
        return [type(each) for each in catalog.motor(**options)["tuner"].modifications]

    assert found() == [b.EModification]
    assert found(tuner=partial(b.HighOrderTuner, modifications=b.DeadZone(0.1))) == [b.DeadZone]
    assert found(tuner=partial(b.HighOrderTuner, modifications=())) == []
    assert found(measure="state") == found(tuner=b.LeastSquaresTuner) == found(tuner=Own) == []


@pytest.mark.parametrize("command", [b.Constant(2), b.Sine(1.85, 2 * np.pi / 16.1, offset=0.3)])
def test_rohrs_example_stays_bounded(command):
    model = control.tf(2, [1, 1])
    plant = b.Plant.from_system(model * control.tf(229, [1, 30, 229]), 0.01)
    loop = adaptive_loop(model, command, dt=0.01, bandwidth=3, measure="output", plant=plant)
    assert simulate(loop, 300_000, record=Deviation(), engine="compiled")[Peak(Deviation())] < 2


def test_a_bandwidth_gives_butterworth_poles_and_q_the_lqr():
    poles = np.linalg.eigvals(
        adaptive_loop(MOTOR, b.Step(), dt=0.01, bandwidth=6, integral=True)["reference"].A_m
    )
    wanted = scipy.signal.butter(3, 6, analog=True, output="zpk")[1]
    assert_allclose(np.sort_complex(np.log(poles) / 0.01), np.sort_complex(wanted), 1e-8)
    model = b.Plant.from_system(MOTOR, 0.01)
    K = control.dlqr(model.A, model.B, np.diag([9, 1]), 2)[0]
    assert_allclose(adaptive_loop(MOTOR, b.Step(), dt=0.01, Q=[9, 1], R=2)["tuner"].theta0, -K)


def test_the_integral_is_the_controllers_so_it_sees_a_sensors_bias_and_is_exported(tmp_path):
    model = control.ss([[-1.02, 0.91], [0.82, -1.08]], [[-0.002], [-0.176]], [1, 0], 0)
    loop = adaptive_loop(model, b.Constant(5), dt=0.01, integral=True, sensor=b.Sensor(bias=[1, 0]))
    assert simulate(loop, 6000, engine="compiled")["plant.x"][-1, 0] == pytest.approx(4, abs=1e-3)
    assert "_STATES 2 " in export_c(loop, tmp_path)[0].read_text()


def test_the_loop_shows_what_was_chosen_until_that_block_is_replaced():
    loop = pickle.loads(pickle.dumps(catalog.motor()))
    for text in (str(loop), describe(loop).replace("\\", "")):
        assert all(each in text for each in ("Butterworth poles at 8", "smoothing=0.05", "bandwidth=80"))
    other = loop.replace("tuner", b.GradientTuner(loop["tuner"].theta0))
    assert ("Butterworth" in str(other), "smoothing=" in str(other)) == (True, False)
    assert other["tuner"].arguments["smoothing"] == 0.05


@pytest.mark.parametrize("measure", ["state", "output"])
def test_a_plant_with_zeros_runs_and_is_told_so(measure):
    plant = b.Plant.from_system(control.tf([1, 5], [1, 2, 1]), 0.01)
    loop = adaptive_loop(
        control.tf([1, 2], [1, 3, 1]), b.Square(1, 10), dt=0.01, plant=plant, measure=measure
    )
    assert "has 1 zero(s)" in " ".join(str(loop).split())
    assert simulate(loop, 4000, engine="compiled")[RMS(Deviation(0))] < 0.3
    assert "no control can cancel" in diagnose(loop)["matching of A_m"].detail


def test_every_option_combines_and_a_tuners_own_options_win():
    def tuner(theta0):
        return b.LeastSquaresTuner(theta0, smoothing=0.02, modifications=b.BoxProjection(-500, 500))

    hardware = {"actuator": b.Actuator(8, 500, 0.004, delay=0.004), "disturbance": b.Constant(0.2)}
    loop = catalog.motor(
        tuner, integral=True, feedforward=True, hidden=b.HiddenLayer(3), basis=np.sin, **hardware
    )
    assert loop["tuner"].arguments["smoothing"] == 0.02
    assert simulate(loop, engine="compiled")[RMS(Deviation(), start=8)] < 0.1
    assert "u" not in adaptive_loop(MOTOR, b.Step(), dt=0.01, input_gain=None)["tuner"].inputs


def test_a_model_may_be_a_block_and_a_plant_a_system():
    truth = control.tf(20, [1, 3, 0])
    expected = adaptive_loop(MOTOR, b.Step(), dt=0.01, plant=b.Plant.from_system(truth, 0.01))
    continuous = b.ContinuousPlant.from_system(MOTOR)
    for model in (b.Plant.from_system(MOTOR, 0.01), continuous, continuous.at_sample_time(0.01)):
        loop = adaptive_loop(model, b.Step(), dt=0.01, plant=truth)
        assert_allclose(loop["tuner"].theta0, expected["tuner"].theta0)
        assert_allclose(loop["plant"].A, expected["plant"].A)


def test_a_scale_for_phi_alone_gets_that_of_u_or_is_told_that_it_needs_it():
    loop = adaptive_loop(MOTOR, b.Step(), dt=0.01)
    wanted = [1, 5, loop["tuner"].arguments["scale"][-1]]
    for options in ({"scale": [1, 5]}, {"tuner": b.GradientTuner([0, 0], scale=[1, 5])}):
        tuner = adaptive_loop(MOTOR, b.Step(), dt=0.01, **options)["tuner"]
        assert_allclose(tuner.arguments["scale"], wanted)
    with pytest.raises(ValueError, match="phi and then of u, 3 in all, found 2"):
        loop.replace("tuner", b.GradientTuner([0, 0], scale=[1, 5]))


def test_a_users_tuner_that_cannot_take_the_options_is_told_why():
    class Sized(b.FixedGains):
        def __init__(self, columns):
            super().__init__(np.zeros(columns))

    class Weighted(b.TunerBlock):
        def update(self, theta, phi, eps):
            return theta - self.gradient(phi, eps) @ np.eye(2)

    with pytest.raises(TypeError, match="constructor must take theta0"):
        adaptive_loop(MOTOR, b.Step(), dt=0.01, tuner=Sized(2))
    with pytest.raises(ValueError, match="phi has 3 elements and not 2"):
        simulate(adaptive_loop(MOTOR, b.Step(), dt=0.01, tuner=Weighted), 2)


def test_noise_through_a_fast_observer_is_named_as_the_cause():
    model = control.tf(1, np.poly([-1] * 4))
    options = {"sensor": b.Sensor(0.03), "tuner": partial(b.HighOrderTuner, modifications=())}
    loop = adaptive_loop(model, b.Square(1, 40), dt=0.02, measure="output", **options)
    failure = diagnose(loop, simulate(loop, 250, engine="compiled")).failure
    assert "observer amplifies the noise of sensor" in failure


def test_a_loop_that_only_regulates_takes_its_sizes_from_where_it_starts():
    plant = b.Plant.from_system(control.tf(10, [1, -1, -9]), 0.01, x0=[1e-3, 0])
    loop = adaptive_loop(MOTOR, b.Constant(0), dt=0.01, plant=plant)
    assert np.abs(simulate(loop, engine="compiled")["plant.x"][-1]).max() < 1e-6


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MOTOR, {"bandwidth": 100}, r"tenth of the sample rate, 62\.83 rad/s at dt = 0\.01 s, found 100"),
        (MOTOR, {"bandwidth": 1, "Q": 1}, "found both"),
        (MOTOR, {"integral": [1, 0]}, "True or False.*track="),
        (MOTOR, {"tuner": "gd"}, "such as GradientTuner"),
        (MOTOR, {"hidden": 5}, r"HiddenLayer\(6\), found 5"),
        (b.ODEPlant(lambda x, u: u, [0]), {}, "must be linear.*plant="),
        (MOTOR, {"R": 2}, "needs Q="),
        (MOTOR, {"input_gain": (0, 2)}, "0 < low <= 1 <= high"),
        (MOTOR, {"actuator": b.Actuator(delay=0.015)}, "whole number of steps of 0.01 s"),
        (MOTOR, {"measure": "outputs"}, "'state' or 'output'"),
        (MOTOR, {"bandwith": 3}, "did you mean 'bandwidth'"),
        (MOTOR, {"delay": 0.02}, r"actuator=Actuator\(delay="),
        (MOTOR, {"noise": 0.02}, r"sensor=Sensor\(noise="),
        (MOTOR, {"track": [0, 1]}, "can't be tracked"),
        (MOTOR, {"track": np.eye(2)}, r"1 input\(s\) can't track 2 outputs"),
        (MOTOR, {"plant": b.Plant(np.eye(3), [0, 0, 1])}, "3 states and the model 2.*measure='output'"),
        (MOTOR, {"tuner": b.GradientTuner(0)}, "theta0 must be 1×2"),
        (control.tf([1, 0], [1, 2, 2]), {}, "zero at s = 0"),
        (control.tf([1, 1, 1], [1, 2]), {}, "numerator of degree 2 and a denominator of degree 1"),
        (control.ss(-1, 1, 1, 2), {}, r"strictly proper, found D = \[\[2"),
        (control.ss(np.diag([-1, -2]), [[1], [1]], [1, 0], 0), {"measure": "output"}, "only 1 of 2 states"),
        (control.ss(np.diag([-1, 2]), [[1], [0]], [1, 1], 0), {}, "reaches only 1 of 2"),
        (control.ss(-np.eye(2), np.eye(2), np.eye(2), 0), {}, "each of 2 tracked output"),
        (Model(np.eye(2, k=1), np.eye(2)[:, 1:], 0), {}, r"no C, so pass track=, such as \[1, 0\]"),
        (Model(-np.eye(1), np.eye(1), None), {}, "continuous=True"),
    ],
)
def test_bad_input_is_refused_with_the_numbers(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        adaptive_loop(model, b.Step(), dt=0.01, **options)


@pytest.mark.usefixtures("blank_plots")
def test_the_command_line_runs_a_models_file(hotloop):
    scipy.io.savemat("roll.mat", {"A": [[0, 1], [0, -0.7]], "B": [[0], [1]], "C": np.eye(2), "D": 0})
    assert "--continuous or --discrete" in hotloop("run", "roll.mat").output
    lines = hotloop(
        "run", "roll.mat", "--continuous", "--dt", 0.02, "--bandwidth", 3, "--steps", 50
    ).output.splitlines()
    assert "deviation of plant.x" in lines[1]
    assert "tracks output 0 of 2" in " ".join(lines)
    assert "can't be tracked" in hotloop("run", "roll.mat", "--continuous", "--track", 1).output
    assert (
        "overwrite the model"
        in hotloop("run", "roll.mat", "--continuous", "--data", "mat", "--out", ".").output
    )
    for flag in (["--dt", 1], ["--discrete"], ["--continuous"], ["--index", 0]):
        assert f"{flag[0]} is for a model's file" in hotloop("run", "motor", *flag).output


@pytest.mark.parametrize(
    ("command", "printed"),
    [
        (["check"], "Schur stability"),
        (["draw", "-o", "roll.dot"], "roll.dot"),
        (["export-c"], "every 0.02 s"),
        (["tune", "--steps", 20], "tuner.gamma"),
    ],
)
def test_every_command_has_the_flags_that_it_advises(hotloop, command, printed):
    scipy.io.savemat("roll.mat", {"A": -0.7, "B": 1})
    assert "--continuous or --discrete" in hotloop(*command, "roll.mat").output
    assert printed in hotloop(*command, "roll.mat", "--continuous", "--dt", 0.02).output


MOTOR = control.ss([[0, 1], [0, -5]], [[0], [10]], [1, 0], 0)


def motor_loop(model=MOTOR, command=None, **options):
    return adaptive_loop(model, command or b.Step(0.01), dt=0.002, bandwidth=8, **options)


@pytest.mark.parametrize(
    "pulse",
    [
        b.Schedule([1, 1.1], [0.01, 0]),
        b.Schedule([2, 2.02, 2.04], [0.005, -0.01, 0]),
        b.Samples(0.01 * (np.arange(30_000) == 777)),
    ],
    ids=["pulse", "doublet", "one row"],
)
def test_a_short_pulse_is_scaled_for_as_a_step_of_its_size(pulse):
    found, wanted = (motor_loop(command=each)["tuner"].arguments["scale"] for each in (pulse, None))
    assert_allclose(found, wanted, rtol=0.01)


@pytest.mark.parametrize(
    "late",
    [b.Step(0.01, delay=7.5), b.Step(0.01, delay=200), b.Schedule([1, 30], [0.005, 0.01])],
    ids=repr,
)
def test_the_default_run_shows_the_answer_to_a_late_step(late):
    loop = motor_loop(command=late)
    assert simulate(loop, record="plant.y", engine="compiled")["plant.y"][-1] == pytest.approx(0.01, rel=0.01)
    assert_allclose(loop["tuner"].arguments["scale"], motor_loop()["tuner"].arguments["scale"], rtol=0.01)
    assert motor_loop(command=late, duration=2).duration == 2


@pytest.mark.parametrize("late", [stock.Step(T=20), stock.Ramp(T=9), stock.Piecewise((0, 0), (30, 1))])
def test_any_other_command_that_begins_after_the_default_run_is_warned_of(late):
    with pytest.warns(UserWarning, match="zero throughout the default run of 7.5 s. Pass duration="):
        motor_loop(command=late)
    assert motor_loop(command=late, duration=40).duration == 40


@pytest.mark.parametrize(("gain", "integral"), [(2, False), (0.5, False), (2, True)])
def test_a_plant_in_other_states_than_the_model_is_warned_of(gain, integral):
    same_response = control.ss(MOTOR.A, MOTOR.B / gain, MOTOR.C * gain, 0)
    with pytest.warns(UserWarning, match="differs from the model's.*measure='output'"):
        motor_loop(plant=same_response, integral=integral)
    loop = motor_loop(plant=same_response, integral=integral, measure="output")
    assert simulate(loop, engine="compiled")["plant.y"][-1] == pytest.approx(0.01, rel=0.01)


def test_nothing_that_is_said_of_the_plant_is_dropped():
    unsaid = Model(MOTOR.A, MOTOR.B, None, MOTOR.C)
    for model in (unsaid, MOTOR):
        assert_allclose(motor_loop(model, plant=unsaid, continuous=True)["plant"].A, motor_loop()["plant"].A)
    late = Model(MOTOR.A, MOTOR.B, 0.0, MOTOR.C, delay=np.array([0.01]))
    assert motor_loop(plant=late)["plant"].delay == 0.01
    with pytest.raises(ValueError, match="B_r"):
        motor_loop(b.ContinuousPlant(MOTOR.A, MOTOR.B, B_r=[1, 0], C=MOTOR.C))
    assert "observer" in motor_loop(measure="output", observer=None).blocks


@pytest.mark.parametrize(("system", "zeros"), [(MOTOR, 0), (control.ss(control.tf([1, 9], [1, 3, 5, 0])), 1)])
def test_a_sampling_zero_is_not_reported(system, zeros):
    for model in (system, control.c2d(system, 0.002), b.ContinuousPlant(system.A, system.B, C=system.C)):
        assert re.findall(r"has (\d) zero", " ".join(str(motor_loop(model)).split())) == ["1"] * zeros


def test_a_delay_that_was_meant_in_steps_is_warned_of():
    with pytest.warns(UserWarning, match=r"in seconds.*For 4 step\(s\), pass delay=0.008"):
        motor_loop(actuator=b.Actuator(delay=4))
    oven = adaptive_loop(control.tf(1, [100, 1]), b.Step(), dt=0.5, actuator=b.Actuator(delay=4))
    assert oven["actuator"].delay == 4


@pytest.mark.parametrize(("count", "amplitude"), [(9, 0.1), (13, 0.3), (13, 1)])
def test_radial_bases_far_from_the_designed_response_stand_a_disturbance(count, amplitude):
    loop = adaptive_loop(
        control.tf(1, [1, 1, 1]),
        b.Square(amplitude, 5),
        dt=0.005,
        bandwidth=4,
        basis=[np.sin, b.RadialBasis([-3, -6], [3, 6], count)],
        disturbance=b.Square(8, 12),
        duration=40,
    )
    assert against_fixed_gains(loop) < 1
