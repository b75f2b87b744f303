"""With a predictor and an exact model, a loop is the loop without a dead time, only later."""

import pickle
import runpy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rigs import InC
from scipy.signal import dlsim, lfilter

from hotloop import blocks as b
from hotloop.blocks.core.equations import Equations
from hotloop.diagrams import (
    IAE,
    Deviation,
    Model,
    Stepper,
    adaptive_loop,
    diagnose,
    export_c,
    linearize,
    monte_carlo,
    simulate,
    to_python,
)
from hotloop.diagrams.design import with_supervisor
from hotloop.diagrams.studies.hardships.rig import Rig
from hotloop.diagrams.wiring import network_of


def model(A, B, C, delay, **point):
    return Model(
        *(np.array(each, float) for each in (A, B)), 0, np.array(C, float), delay=np.array(delay), **point
    )


LAG = model([[-0.02]], [[0.03]], [[1]], [40.0])
TANK = model([[0]], [[0.03]], [[1]], [12.0])
SERVO = model([[0, 1], [0, -0.05]], [[0], [0.001]], [[1, 0]], [15.0])
TANKS = model([[-0.05, 0.01], [0.02, -0.04]], np.diag([0.04, 0.03]), np.eye(2), [0.0, 14.0])
UNSTABLE = model([[0.005]], [[0.03]], [[1]], [20.0])
HEATER = replace(LAG, u_trim=np.array([0.1]), y_trim=np.array([0.5]))
EVERYTHING = {"measure": "output", "integral": True, "supervised": True}


def loop_for(system, **options):
    command = b.Square(np.ones(len(system.C)), period=160)
    return adaptive_loop(system, command, dt=1, **{"bandwidth": 0.05, "predictor": True} | options)


def run(loop, steps=200):
    return simulate(loop, steps, engine="compiled")


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (LAG, {}),
        (replace(LAG, delay=np.array([1.0])), {"input_gain": None, "feedforward": True}),
        (HEATER, EVERYTHING | {"actuator": b.Actuator(0.9, lag=2)}),
        (SERVO, {"measure": "output", "actuator": b.Actuator(0.9)}),
        (TANKS, {"integral": True, "actuator": b.Actuator(1.2, 0.3)}),
        (UNSTABLE, {}),
    ],
)
def test_an_exact_model_gives_the_loop_without_the_dead_time_only_later(system, options):
    late, prompt = (
        run(loop_for(system, **options)),
        run(loop_for(replace(system, delay=None), predictor=None, **options)),
    )
    steps = int(system.delay.max())
    assert_allclose(late["plant.x"][steps:], prompt["plant.x"][:-steps], atol=1e-9)
    assert_allclose(late["controller.u"], prompt["controller.u"], atol=1e-9)
    assert_allclose(late[Deviation()][steps:], prompt[Deviation()][:-steps], atol=1e-9)
    assert_allclose(late["error.e"], 0, atol=1e-9)


@pytest.mark.parametrize("delay", [1.5, 20.3])
def test_a_fraction_of_a_step_is_predicted(delay):
    result = simulate(
        adaptive_loop(replace(LAG, delay=np.array([delay])), b.Step(), dt=1, bandwidth=0.05, predictor=True),
        120,
    )
    designed = -np.expm1(-0.05 * np.maximum(np.arange(121) - delay, 0))
    assert_allclose(result["plant.x"][:, 0], designed, atol=1e-3)
    assert_allclose(result[Deviation()], 0, atol=1e-3)


def test_right_estimates_predict_a_plant_that_differs_from_its_model():
    nominal = b.Plant.from_system(LAG, 1, delay=None)
    plant = b.Plant(nominal.A - 0.4 * nominal.B, nominal.B, basis=np.sin, weights=0.3, delay=40)
    loop = loop_for(LAG, plant=plant, basis=np.sin, tuner=b.FixedGains, input_gain=None)
    right = np.array([[loop["tuner"].theta0[0, 0] + 0.4, 0.3]])
    assert np.abs(run(loop)[Deviation()]).max() > 0.03
    assert_allclose(run(loop.replace("tuner", b.FixedGains(right)))[Deviation()], 0, atol=1e-12)


@pytest.mark.parametrize("integral", [False, True])
def test_the_default_is_a_predictor_just_where_the_overshoot_would_pass_five_percent(integral):
    found = set()
    for delay in (1.0, 4.0, 8.0, 18.0, 24.0, 30.0):
        system, options = (
            replace(LAG, delay=np.array([delay])),
            {"dt": 1, "bandwidth": 0.05, "integral": integral},
        )
        released = run(adaptive_loop(system, b.Step(), predictor=False, **options), 600)
        (response,) = released.responses.values()
        overshoots = bool(response.actual.max() - response.ideal.max() > 0.05)
        assert ("predictor" in adaptive_loop(system, b.Step(), **options).blocks) == overshoots
        found.add(overshoots)
    assert found == {False, True}


def test_the_dead_time_limits_only_the_default_bandwidth():
    def pole(**options):
        return -np.log(adaptive_loop(system, b.Step(), dt=1, **options)["reference"].A_m.item())

    system = model([[-0.005]], [[0.005]], [[1]], [300.0])
    assert pole() == pytest.approx(2 / 300, rel=0.01)
    assert pole(predictor=False) == pytest.approx(0.01, rel=0.01)
    assert pole(bandwidth=0.02) == pytest.approx(0.02)


def test_an_actuators_dead_time_is_predicted_on_request():
    prompt = replace(LAG, delay=None)
    moved = loop_for(prompt, actuator=b.Actuator(0.9, delay=40))
    assert "predictor" not in loop_for(prompt, actuator=b.Actuator(delay=40), predictor=None).blocks
    assert_allclose(run(moved)["plant.x"], run(loop_for(LAG, actuator=b.Actuator(0.9)))["plant.x"])


def test_a_plant_that_takes_no_delay_gets_a_block_before_it():
    class Own(b.Plant):
        def state_equation(self, x, u):
            return self.A @ x + self.B @ u

    nominal = b.Plant.from_system(LAG, 1, delay=None)
    loop = loop_for(LAG, plant=Own(nominal.A, nominal.B))
    assert "dead_time" in loop.blocks
    assert_allclose(simulate(loop, 90)[Deviation()], 0, atol=1e-12)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (replace(LAG, delay=None), {}, "no dead time is known"),
        (replace(LAG, delay=np.array([0.4])), {}, "less than one step"),
        (replace(LAG, delay=np.ones(2)), {}, "one for each of 1 input"),
        (LAG, {"hedging": False}, "hedging=False"),
        (replace(UNSTABLE, delay=np.array([2000.0])), {}, "so unstable"),
        (LAG, {"predictor": "smith"}, "True, False or None"),
    ],
)
def test_a_predictor_that_cannot_work_is_refused(system, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        loop_for(system, **options)


def test_an_error_in_the_recursive_sum_is_gone_after_two_cycles():
    equations = Equations(network_of(loop_for(SERVO, input_gain=None)).blocks["predictor"], 0)
    rng = np.random.default_rng(0)
    states = [equations.initial, equations.initial | {"total": np.ones(2)}]
    for k in range(32):
        given = {
            "phi_p": rng.normal(size=2),
            "r": np.ones(1),
            "theta": np.ones((1, 2)),
            "u": rng.normal(size=1),
        }
        states = [equations.next_state(each | given, k) for each in states]
        if k == 10:
            assert np.abs(states[1]["total"] - states[0]["total"]).min() > 0.1
    assert_allclose(states[1]["total"], states[0]["total"], atol=1e-12)


@pytest.mark.parametrize("system", [TANK, UNSTABLE])
def test_the_linearisation_is_the_delayed_design_at_every_phase_of_the_sum(system):
    loop, steps = loop_for(system, tuner=b.FixedGains), int(system.delay[0])
    designed = -np.expm1(-0.05 * np.maximum(np.arange(80) - steps, 0))
    for at in (1, steps, steps + 1):
        assert_allclose(dlsim(linearize(loop, at=at), np.ones(80))[1][:, 0], designed, atol=1e-9)


@pytest.mark.parametrize("system", [replace(HEATER, delay=np.array([12.5])), TANKS])
def test_a_rig_that_reports_its_clipping_matches_a_modelled_actuator(system):
    plant = replace(system, B=1.3 * system.B, delay=1.1 * system.delay)
    options = EVERYTHING | {"plant": plant}
    # A rig clips after the alignment, and the modelled actuator before it. So only the slowest is limited.
    limit = np.array([9, 0.6][-len(system.C) :])
    result = run(loop_for(system, actuator=b.Actuator(limit), **options), 110)
    assert np.abs(result["actuator.shortfall"]).max() > 0.05
    stepper, applied = Stepper(loop_for(system, **options), engine="numpy"), None
    for y, r, u in zip(result["plant.y"], result["command.r"], result["controller.u"], strict=True):
        applied = np.clip(stepper.step(y, r, applied=applied), -limit, limit)
        assert_allclose(stepper["controller.u"], u, atol=1e-8)


@pytest.mark.parametrize("options", [{}, EVERYTHING])
def test_a_start_away_from_the_trim_stays_at_rest(options):
    stepper = Stepper(loop_for(HEATER, **options), engine="numpy")
    y, u = [0.5 + 1.5 * 0.2], [0.1 + 0.2]
    stepper.start(y, y, u)
    controls = [stepper.step(y, y) for _ in range(60)]
    assert_allclose(controls, [u] * 60, atol=1e-9)


def test_exported_c_starts_and_corrects_as_a_stepper_does(tmp_path):
    loop = loop_for(replace(TANKS, delay=np.array([11.0, 20.5])), **EVERYTHING)
    in_c, stepper = InC(loop, tmp_path), Stepper(loop, engine="numpy")
    assert "CAUTION" not in in_c.header
    for each in (in_c, stepper):
        each.start([0.2, 0.1], [1.0, 0.5], [0.3, 0.1])
    applied = None
    for k in range(70):
        y = [0.2 + 0.1 * np.sin(k / 9), 0.1]
        u = stepper.step(y, [1.0, 0.5], applied=applied)
        assert_allclose(in_c.step(y, [1.0, 0.5], applied), u, rtol=1e-7, atol=1e-9)
        applied = np.clip(u, -0.5, 0.5)


def test_the_c_does_not_grow_with_the_dead_time(tmp_path):
    lengths = []
    for delay in (50.0, 5000.0):
        export_c(loop_for(replace(TANK, delay=np.array([delay])), smoothing=20), tmp_path, name="law")
        lengths.append(len((tmp_path / "law.c").read_text().splitlines()))
    assert lengths[0] == lengths[1]


def test_the_loop_is_saved_and_scripted(tmp_path):
    loop = loop_for(replace(TANKS, delay=np.array([2.0, 4.5])), basis=np.tanh, **EVERYTHING)
    to_python(loop, tmp_path / "loop.py")
    expected = simulate(loop, 12)
    for other in (runpy.run_path(str(tmp_path / "loop.py"))["loop"], pickle.loads(pickle.dumps(loop))):
        assert simulate(other, 12) == expected


def test_the_predictor_follows_a_new_reference_model_and_regressor():
    loop, slower = (loop_for(LAG, supervised=True, bandwidth=each) for each in (0.05, 0.03))
    with pytest.warns(UserWarning, match="K_r"):
        changed = loop.replace("reference", slower["reference"])
    assert changed["predictor"].A_m == changed["detour"].A_m == slower["reference"].A_m
    loop = loop_for(LAG, basis=np.sin).replace("regressor", b.Regressor(np.tanh))
    assert loop["predictor"].regressor.basis == (np.tanh,)


def test_a_measure_compares_with_the_prompt_command_and_diagnose_with_the_late_design():
    loop = adaptive_loop(LAG, b.Step(), dt=1, bandwidth=0.05, supervised=True)
    result = run(loop, 600)
    assert result[IAE()] == pytest.approx(40 + 1 / 0.05, rel=0.02)
    assert "follows its design" in str(diagnose(loop, result))


def test_endurance_applies_its_faults_after_the_plants_dead_time():
    rig = Rig(loop_for(replace(LAG, delay=np.array([40.5]))), None).adaptive()
    assert ("test dead time.u_a", "test fault.u") in rig.wires
    assert (rig["test dead time"].delay, rig["plant"].delay) == (40, 0.5)


def test_a_supervisor_added_later_gives_the_supervised_design():
    plain, supervised = (loop_for(LAG, supervised=each, basis=b.Bias()) for each in (False, True))
    assert (plain["tuner"].arguments["smoothing"], supervised["supervisor"].time_scale) == (60, 24)
    assert to_python(with_supervisor(plain)) == to_python(supervised)
    assert loop_for(LAG, supervised=True, smoothing=60)["supervisor"].time_scale == 60


def test_a_supervised_loop_beats_a_simc_pi_with_a_wrong_gain_and_settles_with_a_wrong_dead_time():
    hold, gains, delays = 720, np.array([0.5, 2, 1, 1, 2]), np.array([40, 40, 32, 48, 32])
    loop = adaptive_loop(
        LAG, b.Square(1, period=2 * hold), dt=1, supervised=True, predictor=True, measure="output"
    )
    vary = {"plant.B": gains[:, None, None] * loop["plant"].B, "plant.delay": delays}
    runs = monte_carlo(loop, 4 * hold - 1, vary=vary, record=["plant.y", "command.r"], engine="compiled")
    errors = np.abs(runs["plant.y"] - runs["command.r"])[..., 0]
    pole, gain = np.exp(-0.02), 50 / (2 * 40 * 1.5)
    for ours, factor in zip(errors, gains[:2], strict=False):
        opened = np.r_[np.zeros(41), factor * 1.5 * (1 - pole) * gain * np.array([1, 1 / 50 - 1])]
        poles = np.r_[np.poly([pole, 1]), np.zeros(40)]
        of_pi = lfilter(poles, poles + opened, runs["command.r"][0, :, 0])
        assert ours.sum() < 0.75 * np.abs(of_pi).sum()
    assert errors[:, -50:].max() < 0.03
