"""What a rig needs of a controller, in a Stepper on both engines and in C."""

import copy
import io
import pickle
import re
from collections import deque

import numpy as np
import pytest
from loops import scalar_loop, servos
from numpy.testing import assert_allclose, assert_array_equal
from rigs import BUILDS, DT, Bench, InC, first_order, fullest, motor
from systems import cascade, two_loops

from hotloop import blocks as b
from hotloop.diagrams import (
    Model,
    Stepper,
    TraceError,
    WiringError,
    adaptive_loop,
    catalog,
    export_c,
    simulate,
)

LIMIT = 0.8


@pytest.fixture(scope="module", params=BUILDS)
def case(request, tmp_path_factory):
    """A loop's builder, the loop, and its three controllers."""
    build = BUILDS[request.param]
    loop = build()
    steppers = [Stepper(loop, engine=engine) for engine in ("numpy", "compiled")]
    return build, loop, [*steppers, InC(loop, tmp_path_factory.mktemp("c"))]


def drive(controller, bench, commands, told=True, adapt=lambda k: True):
    controls = []
    for r in commands:
        controls.append(controller.step(bench.measure(), r, bench.got if told else None, adapt(bench.k)))
        bench.apply(controls[-1])
    return np.array(controls)


def estimates(controller):
    return controller.estimates() if isinstance(controller, InC) else controller.theta


def test_the_applied_control_acts_as_a_hedged_actuator_does(case):
    build, loop, controllers = case
    expected = simulate(build(actuator=b.Actuator(LIMIT)), 120, engine="compiled")
    assert np.abs(expected["actuator.shortfall"]).max() > 0.1
    for controller in controllers:
        controller.reset()
        bench = Bench(loop, lambda k, u: np.clip(u, -LIMIT, LIMIT))
        assert_allclose(drive(controller, bench, expected["command.r"]), expected["controller.u"], atol=1e-9)


def test_a_pause_holds_every_estimate_and_learning_then_goes_on(case):
    _, loop, controllers = case
    runs = []
    for controller in controllers:
        controller.reset()
        bench = Bench(loop, lambda k, u: u * (not 20 <= k < 41))
        drive(controller, bench, [1.0] * 20, told=False)
        before = estimates(controller)
        drive(controller, bench, [1.0] * 21, told=False, adapt=lambda k: False)
        drive(controller, bench, [1.0], told=False)
        assert_array_equal(estimates(controller), before)
        runs.append(drive(controller, bench, [1.0] * 8, told=False))
        assert not before.size or np.abs(estimates(controller) - before).max() > 1e-6
    assert_allclose(runs[1:], [runs[0]] * 2, atol=1e-9)


def test_a_start_has_no_bump_and_keeps_the_estimates(case):
    _, loop, controllers = case
    runs = []
    for controller in controllers:
        controller.reset()
        drive(controller, bench := Bench(loop), [1.0] * 30)
        learnt = estimates(controller)
        controller.start(bench.measure(), 0.3, 0.7)
        runs.append(drive(controller, bench, [0.3]))
        assert runs[-1] == pytest.approx(0.7, abs=1e-12)
        if isinstance(controller, Stepper):
            assert_allclose(controller["error.e"], 0, atol=1e-12)
        assert_allclose(estimates(controller), learnt, rtol=1e-3)
        runs[-1] = drive(controller, bench, [0.3] * 20)
    assert_allclose(runs[1:], [runs[0]] * 2, atol=1e-9)


def test_a_saved_state_goes_on_exactly_on_either_engine(case):
    _, loop, (plain, compiled, _) = case
    compiled.reset()
    drive(compiled, bench := Bench(loop, lambda k, u: 0.5 * u), [1.0] * 15)
    np.savez(file := io.BytesIO(), **compiled.state())
    twins = [plain, pickle.loads(pickle.dumps(compiled))]
    file.seek(0)
    plain.restore(np.load(file, allow_pickle=False))
    assert plain.k == 15
    found = [drive(twin, copy.copy(bench), [1.0] * 9) for twin in twins]
    assert_allclose(found, [drive(compiled, bench, [1.0] * 9)] * 2, atol=1e-11)


@pytest.mark.parametrize("loop", [first_order(b.GradientTuner), first_order(), "integral"])
def test_a_drive_that_is_off_for_two_seconds_winds_nothing_up(loop, tmp_path):
    remedies = [{"told": True}, {"told": False, "adapt": lambda k: not 800 <= k < 1000}]
    if loop == "integral":  # which only the applied control can unwind
        model = Model(A=-np.eye(1), B=0.5 * np.eye(1), dt=0)
        loop, remedies = adaptive_loop(model, b.Constant(1), dt=DT, bandwidth=1, integral=True), remedies[:1]
    for controller in (Stepper(loop), InC(loop, tmp_path)):
        peaks = []
        for options in [*remedies, {"told": False}]:
            controller.reset()
            bench = Bench(loop, lambda k, u: u * (not 800 <= k < 1000))
            peaks.append(np.abs(drive(controller, bench, [1.0] * 2000, **options)[800:]).max())
            assert peaks[-1] > 4 or bench.x == pytest.approx(1, abs=0.01)
        assert max(peaks[:-1]) < 4 < peaks[-1]


def test_a_pause_and_a_new_gain_match_a_transcription():
    loop = first_order(b.GradientTuner)
    stepper, bench = Stepper(loop), Bench(loop, lambda k, u: np.minimum(u, 3))
    B, a_m = loop["plant"].B.item(), loop["reference"].A_m.item()
    theta = x_before = got = r = 0.0
    for k in range(40):
        gamma, x = 1 if k < 25 else 0.4, bench.x.item()
        if k == 25:
            stepper.set("tuner.gamma", gamma)
        if not 10 <= k <= 15:  # the last of these has the ε of a step of the pause
            ideal = (x - a_m * x_before) / B - got  # what Θ_* x would have had to add
            theta -= gamma * (theta * x_before + ideal) * x_before / max(1, x_before**2)
        r = 1 + 0.1 * k
        u = stepper.step(x, r, bench.got, not 10 <= k < 15)
        assert u == pytest.approx(theta * x + (1 - a_m) / B * r, abs=1e-9)
        x_before, got = x, bench.apply(u).item()


@pytest.mark.parametrize("control", [None, "controller.u"])
def test_an_actuator_with_a_dead_time_and_a_trim(control, tmp_path):
    loop = fullest(actuator=b.Actuator(3, 80, 0.02, delay=0.1))
    options = {"control": control, "x_trim": 5, "r_trim": 5, "u_trim": -2}
    expected, signal = simulate(loop, 60, engine="compiled"), control or "actuator.u_a"
    applied = [None, *(expected["actuator.u_a"] - 2)]
    steppers = [Stepper(loop, engine=engine, **options) for engine in ("numpy", "compiled")]
    starts = []
    for controller in (*steppers, InC(loop, tmp_path, **options)):
        found = list(map(controller.step, expected["plant.y"] + 5, expected["command.r"] + 5, applied))
        assert_allclose(found, expected[signal] - 2, atol=1e-9)
        controller.start(5.2, 5.0, -1.0)
        starts.append([controller.step(5.2, 5.0) for _ in range(14)])
        assert_allclose(starts[-1][: 1 if control else 11], -1, atol=1e-12)
    assert_allclose(starts[1:], [starts[0]] * 2, atol=1e-9)


def test_the_offset_of_a_start_teaches_nothing_false():
    loop = motor(plant=None, integral=True)
    stepper, bench = Stepper(loop), Bench(loop)
    first = stepper.theta
    bench.x = np.array([0.5, -1])
    stepper.start(bench.x, 1, 2)
    drive(stepper, bench, [1.0] * 300)
    assert_allclose(stepper.theta, first, atol=1e-9)
    assert bench.x[0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
@pytest.mark.parametrize(
    ("build", "key", "value"),
    [
        (fullest, "tuner.gamma", 1.0),
        (fullest, "observer.bandwidth", 30),
        (BUILDS["own rule"], "tuner.gain", 0.1),
        (BUILDS["slow"], "tuner.smoothing", 0.3),
        (BUILDS["grouped"], "law/tuner.scale", [1, 2, 3]),
        (lambda: motor(actuator=b.Actuator(lag=0.1)), "actuator.limit", 1),  # which changes its equation
    ],
)
def test_an_argument_that_is_set_acts_as_if_built_so(build, key, value, engine):
    loop, (name, _, argument) = build(), key.rpartition(".")
    other = loop.replace(name, loop[name].with_arguments(**{argument: value}))
    stepper, expected = Stepper(loop, engine=engine), Stepper(other, engine="numpy")
    drive(stepper, bench := Bench(loop), [1.0] * 6)
    before = stepper.state()
    expected.restore(before)
    unchanged = drive(stepper, copy.copy(bench), [1.0] * 8)
    stepper.restore(before)
    stepper.set(key, value)
    saved, found = stepper.state(), drive(stepper, copy.copy(bench), [1.0] * 8)
    assert_allclose(found, drive(expected, copy.copy(bench), [1.0] * 8), atol=1e-10)
    assert not np.allclose(found, unchanged, atol=1e-9, rtol=0)
    for state, controls in ((before, unchanged), (saved, found)):
        stepper.restore(state)
        assert_allclose(drive(stepper, copy.copy(bench), [1.0] * 8), controls, atol=1e-12)


@pytest.mark.parametrize("build", [fullest, BUILDS["slow"]])
def test_an_estimate_that_is_set_is_used_next_and_xi_follows(build, tmp_path):
    loop, runs = build(), []
    steppers = [Stepper(loop, engine=engine) for engine in ("numpy", "compiled")]
    for stepper in steppers:
        drive(stepper, bench := Bench(loop, lambda k, u: 0.9 * u), [1.0] * 9)
        theta = np.hstack([0.9 * loop["tuner"].theta0, stepper.theta[:, -1:]])
        stepper.set("tuner.theta", theta[:, :-1])
        if "hidden" in loop.blocks:
            stepper.set("hidden.V", np.ones((3, 3)))
        assert_array_equal(stepper.theta, theta)
        runs.append(drive(stepper, bench, [1.0]))
        assert_array_equal([stepper["tuner.theta"], stepper["tuner.xi"]], [theta] * 2)
        runs[-1] = [*runs[-1], *drive(stepper, bench, [1.0] * 8)]
    in_c = InC(loop, tmp_path)
    drive(in_c, bench := Bench(loop, lambda k, u: 0.9 * u), [1.0] * 9)
    values = np.r_[np.ones(len(in_c.estimates()) - theta.size), theta.ravel()]
    assert in_c.call("set_estimates", np.r_[values[:-1], 20]) == 1  # Λ̂ is out of bounds
    assert in_c.call("set_estimates", values) == 0
    assert_allclose([runs[1], drive(in_c, bench, [1.0] * 9)], [runs[0]] * 2, atol=1e-9)


def test_what_is_refused_changes_nothing():
    stepper = Stepper(motor(actuator=b.Actuator(9)))
    stepper.step([0.1, 0], 1)
    before = stepper.state()
    for call, message in [
        (lambda: stepper.set("tuner.gama", 1), "did you mean 'tuner.gamma'"),
        (lambda: stepper.set("tuner.gamma", 9), "the proofs cover"),
        (lambda: stepper.set("tuner.theta", [1, 2, 0]), "within input_gain"),
        (lambda: stepper.set("tuner.theta", [1]), "must have size 1×3"),
        (lambda: stepper.set("tuner.eps_bar", 1), "can't be set"),
        (lambda: stepper.set("actuator.lag", 1), "other ports or states"),
        (lambda: stepper.set("actuator.limit", [1, 1]), "other ports or states"),
        (lambda: stepper.set("reference.A_m", 0.5 * np.eye(2)), "designed together"),
        (lambda: stepper.step([0, 0], 1, applied=np.nan), "applied must be finite"),
        (lambda: stepper.step([0, 0], 1, applied=[1, 2]), "applied must be a vector of size 1"),
        (lambda: stepper.step([0, 0], 1, adapt="no"), "adapt must be True or False"),
        (lambda: stepper.start([0, 0], 1, np.inf), "u must be finite"),
        (lambda: stepper.restore(Stepper(first_order(), engine="numpy").state()), "of another loop"),
        (lambda: stepper.restore(before | {"filter.last_e": [np.nan, 0]}), "must be finite"),
        (lambda: stepper.restore(before | {"set tuner.gamma": 9}), "the proofs cover"),
        (lambda: Stepper(first_order(), x_trim=[1, 2]), "x_trim must be a vector of size 1"),
    ]:
        with pytest.raises((ValueError, TypeError, KeyError), match=message):
            call()
        np.testing.assert_equal(stepper.state(), before)
    assert np.isfinite(stepper.step([0.1, 0], 1))


def test_a_control_that_cannot_be_followed_to_the_plant_is_refused_only_when_asked(tmp_path):
    loop = first_order().insert("volts", b.Gain(2), on="plant.u")
    stepper = Stepper(loop, engine="numpy")
    stepper.step(0, 1, adapt=False)
    for call in (lambda: stepper.step(0, 1, 0), lambda: stepper.start(0, 1, 0), lambda: InC(loop, tmp_path)):
        with pytest.raises(WiringError, match=r"comes from block 'volts'.*list it in plant="):
            call()
    Stepper(loop, plant=["volts", "plant"], engine="numpy").step(0, 1, 0)


def test_each_of_several_loops_is_hedged_by_its_own_control():
    limited = [scalar_loop(actuator=b.Actuator(limit)) for limit in (0.9, 1.1)]
    for plain, hedged, names in [
        (cascade(), cascade(actuator=b.Actuator(1)), {"plant": ["speed/plant", "position"]}),
        (
            two_loops(),
            two_loops(*limited),
            {"plant": ["b/plant", "a/plant"], "command": ["r_a", "r_b"]},
        ),
    ]:
        expected, stepper = simulate(hedged, 25), Stepper(plain, **names)
        x, r, u = (np.hstack([expected[each] for each in stepper.layout[name]]) for name in "xru")
        got = np.hstack(
            [expected[each.replace("controller.u", "actuator.u_a")] for each in stepper.layout["u"]]
        )
        assert np.abs(got - u).max(axis=0).min() > 0.1
        assert_allclose(list(map(stepper.step, x, r, [None, *got])), u, atol=1e-10)


def test_code_that_reads_what_may_change_is_compiled_only_when_asked():
    slope = [1.0]

    def build(basis):
        return first_order(lambda _: b.FixedGains([0, 1]), basis=basis)

    live, fixed = Stepper(build(lambda x: slope[0] * x[0])), Stepper(build(lambda x: np.sin(x[0])))
    assert (live.engine, fixed.engine, Stepper(catalog.wing_rock()).engine) == (
        "numpy",
        "compiled",
        "compiled",
    )
    slope[0] = 3.0
    assert live.step(1, 0) == -3
    assert Stepper(build(lambda x: slope[0] * x[0]), engine="compiled").step(1, 0) == -3
    branching = build(lambda x: x[0] if x[0] > 0 else 0.0)
    assert Stepper(branching).engine == "numpy"
    with pytest.raises(TraceError):
        Stepper(branching, engine="compiled")


@pytest.mark.parametrize("precision", ["double", "float"])
def test_parameters_in_c_act_as_a_steppers_and_are_checked(precision, tmp_path):
    loop = motor(tuner=b.GradientTuner, actuator=b.Actuator(9, lag=0.02))
    values = {"tuner.gamma": 0.3, "actuator.limit": 2, "actuator.lag": 0.05, "tuner.scale": [1, 2, 3]}
    stepper, in_c = Stepper(loop), InC(loop, tmp_path, precision, tunable=list(values))
    for bad in ([2.5, 2, 0.05, 1, 2, 3], [0.3, -2, 0.05, 1, 2, 3], [0.3, 2, np.nan, 1, 2, 3]):
        assert in_c.call("set_parameters", bad) == 1
    benches = Bench(loop), Bench(loop)
    for _ in range(2):
        found = [drive(each, bench, [1.0] * 20) for each, bench in zip((stepper, in_c), benches, strict=True)]
        assert_allclose(*found, atol=1e-10 if precision == "double" else 1e-3)
        assert in_c.call("set_parameters", np.hstack(list(values.values()))) == 0
        for key, value in values.items():
            stepper.set(key, value)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("observer.bandwidth", "more than arithmetic"),
        ("actuator.delay", "how large it is"),
        ("actuator.rate", "give it a value"),
        ("actuator.u0", "where a state starts"),
        ("late.steps", "how large it is"),
        ("plant.A", "must be 'block.argument'"),
    ],
)
def test_what_cannot_be_tunable_is_refused(key, message, tmp_path):
    loop = motor(measure="output", actuator=b.Actuator(delay=0.02)).insert("late", b.Delay(2), on="plant.u")
    with pytest.raises((ValueError, TypeError, KeyError), match=message):
        export_c(loop, tmp_path, tunable=key)
    assert not list(tmp_path.iterdir())


def test_the_header_labels_each_input_and_the_command_line_has_the_options(hotloop, tmp_path):
    options = ["--rig", "--tunable", "tuner.gamma", "--x-trim", "0.5,0", "--out", tmp_path]
    assert hotloop("export-c", "wing-rock", *options).exit_code == 0
    header = (tmp_path / "controller.h").read_text(encoding="utf-8")
    label = catalog.wing_rock()["plant"].outputs["x"].labels[0]
    assert f"x[0]: {label} (plant.x[0]), 0.5 at the trim" in header
    assert "double tuner_gamma;" in header
    assert "can't tell whether a proof covers" in " ".join(header.split())
    assert "--u-trim must be numbers" in hotloop("export-c", "wing-rock", "--u-trim", "a").output


@pytest.mark.parametrize(
    ("block", "on", "control", "warned"),
    [
        (b.Actuator(lag=0.1), "plant.u", None, True),
        (b.Delay(2), "plant.u", None, True),
        (b.Delay(2), "plant.x", "controller.u", True),
        (b.Actuator(lag=0.1), "plant.u", "controller.u", False),
        (b.Actuator(limit=1), "plant.u", None, False),
        (b.Delay(), "tuner.theta", None, False),
        (b.Delay(), "command.r", None, False),
    ],
)
def test_the_header_warns_of_a_lag_that_would_act_twice(block, on, control, warned, tmp_path):
    header, _ = export_c(scalar_loop().insert("drive", block, on=on), tmp_path, control=control)
    assert ("dead time of drive" in " ".join(header.read_text(encoding="utf-8").split())) == warned


@pytest.mark.parametrize("control", [None, "controller.u"])
@pytest.mark.parametrize("actuator", [b.Actuator(lag=0.1), b.Actuator(5, 50), b.Actuator(delay=0.2)])
def test_an_actuator_that_only_hedges_brings_no_warning(actuator, control, tmp_path):
    header, _ = export_c(scalar_loop(actuator=actuator), tmp_path, control=control)
    assert ("CAUTION" in header.read_text(encoding="utf-8")) == (control is None)


@pytest.mark.parametrize(
    ("hardware", "control", "said"),
    [
        ({"actuator": b.Actuator(5)}, "controller.u", ["limits of actuator come after u"]),
        ({"actuator": b.Actuator(rate=5, delay=0.2)}, "controller.u", ["limits of actuator come after u"]),
        *(({"actuator": each}, "controller.u", ["limits of actuator come after u"]) for each in servos(5)),
        ({"actuator": b.Actuator(np.inf)}, "controller.u", []),
        ({"actuator": b.Actuator(5)}, None, []),
        ({"actuator": b.Actuator(delay=0.2)}, "controller.u", []),
        ({"sensor": b.Sensor(quantum=0.1)}, None, ["errors of sensor"]),
        ({"sensor": b.Sensor(bias=0.1)}, None, ["errors of sensor"]),
        ({"sensor": b.Sensor()}, None, []),
    ],
)
def test_the_header_tells_of_a_limit_left_out_and_a_sensor_left_in(hardware, control, said, tmp_path):
    header, _ = export_c(scalar_loop(**hardware), tmp_path, control=control)
    text = " ".join(header.read_text(encoding="utf-8").split())
    assert re.findall(r"limits of \w+ come after u|errors of sensor", text) == said


def test_a_block_with_hidden_state_is_stepped_as_it_is_written():
    class Late(b.Block):
        inputs, outputs = {"u": b.Port()}, {"y": b.Port()}

        def __init__(self):
            self.past = deque([np.zeros(1)], maxlen=2)

        def output_equation(self, u):
            self.past.append(u)
            return self.past[0]

    stepper = Stepper(first_order(b.FixedGains).insert("late", Late(), on="controller.r"))
    first, second = stepper.step(0, 1), stepper.step(0, 1)
    stepper.set("tuner.mu", 2)
    assert (stepper.engine, first, stepper.step(0, 0)) == ("numpy", 0, second)
    assert second > 1


def test_a_reference_model_that_would_ignore_a_hedge_is_refused():
    class Deaf(b.ReferenceModel):
        def state_equation(self, x_m, r):
            return self.A_m @ x_m + self.B_m @ r

    loop = first_order()
    stepper = Stepper(loop.replace("reference", Deaf(**loop["reference"].arguments)), engine="numpy")
    stepper.step(0, 1)
    with pytest.raises(WiringError, match="can't be hedged"):
        stepper.step(0, 1, 0)
