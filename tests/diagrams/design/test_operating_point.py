"""A loop with an operating point is the loop without one, shifted. These tests compare the two everywhere."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

from hotloop.blocks import (
    PID,
    Actuator,
    ChangingPlant,
    Constant,
    ContinuousPlant,
    Delay,
    GradientTuner,
    Observer,
    ODEPlant,
    Plant,
    Sensor,
    Square,
    Step,
    Sum,
    TransferFunction,
    with_operating_point,
)
from hotloop.diagrams import (
    IAE,
    RMS,
    Deviation,
    Diagram,
    Effort,
    Model,
    Stepper,
    Subsystem,
    adaptive_loop,
    baselines,
    compare,
    cosimulate,
    diagnose,
    linearize,
    load_result,
    margins,
    monte_carlo,
    plot,
    simulate,
    to_python,
    zoh,
)
from hotloop.diagrams.design import with_supervisor
from hotloop.diagrams.results import failure_of
from hotloop.diagrams.studies.hardships.rig import Rig
from hotloop.diagrams.studies.hardships.sizes import sizes_of

U, Y = (
    40.0,
    5000.0,
)  # The output's trim is far larger than its moves, so that nothing relative to it can pass.
UNITS = {"u": "%", "y": "°C"}
LAG = Model(np.array([[-0.01]]), np.array([[0.007]]), 0, np.eye(1))
TWO_LAGS = Model(np.array([[0, 1], [-0.001, -0.11]]), np.array([[0], [0.0007]]), 0, np.eye(1, 2))
TANKS = Model(np.array([[-0.02, 0.01], [0.01, -0.03]]), np.diag([0.02, 0.01]), 0, np.eye(2))
CASES = {
    "state": (LAG, {}),
    "integral": (TWO_LAGS, {"integral": True, "feedforward": True, "disturbance": Step(3, delay=100)}),
    "observer": (TWO_LAGS, {"measure": "output", "supervised": True}),
    "belief": (replace(LAG, delay=np.array([2.5])), {"predictor": False}),
    "predictor": (
        replace(LAG, delay=np.array([40.5])),
        {"measure": "output", "supervised": True, "predictor": True},
    ),
    "two inputs": (replace(TANKS, delay=np.array([8.0, 15.0])), {"predictor": True, "integral": True}),
}


def both(case, gain=1.5, amplitude=10, **changes):
    """Return a loop in deviations, and the same at the operating point."""
    model, options = CASES[case]
    ones = np.ones(len(model.C))
    plant = ContinuousPlant(model.A, gain * model.B, C=model.C, delay=model.delay)
    options = {"dt": 1, "plant": plant, "sensor": Sensor(0.01), "duration": 600} | options | changes
    return [
        adaptive_loop(
            model,
            Square(amplitude * ones, 400, offset=y * ones),
            actuator=Actuator(lower=u - 40, limit=u + 25, lag=2),
            **options | point,
        )
        for u, y, point in ((0, 0, {}), (U, Y, {"u_trim": U * ones, "y_trim": Y * ones, "units": UNITS}))
    ]


def assert_shifted(plain, trimmed):
    for name in plain:
        trim = np.array(trimmed.ports[name].trim or 0.0)
        np.testing.assert_allclose(trimmed[name] - trim, plain[name], atol=1e-6, err_msg=name)
    np.testing.assert_allclose(trimmed[Deviation()], plain[Deviation()], atol=1e-6)


def heater(x, u):
    """The model `LAG` in absolute units."""
    return -0.01 * (x - Y) + 0.007 * (u - U)


@pytest.mark.parametrize("case", CASES)
def test_a_trimmed_loop_is_the_plain_one_shifted(case):
    plain, trimmed = both(case)
    assert plain.wires == trimmed.wires
    engine = "compiled" if case == "belief" else "bdsim"
    expected, found = (simulate(loop, 70, engine=engine) for loop in (plain, trimmed))
    assert_shifted(expected, found)
    assert found["plant.y"][0] == pytest.approx(Y)
    assert 0 <= found["actuator.u_a"].min() <= found["actuator.u_a"].max() <= 65
    assert np.abs(found["controller.u"] - U - expected["controller.u"]).max() < 1e-6


def test_a_nonlinear_plant_is_absolute_and_its_dead_time_starts_at_the_trim():
    model = replace(LAG, delay=np.array([5.5]), u_trim=np.array([U]), y_trim=np.array([Y]))
    linear = adaptive_loop(model, Step(10, offset=Y, delay=20), dt=1, duration=200)
    own = adaptive_loop(model, Step(10, offset=Y, delay=20), dt=1, duration=200, plant=ODEPlant(heater, [Y]))
    expected = simulate(linear)["plant.x"]
    assert expected[-1] == pytest.approx(Y + 10, abs=0.5)
    for loop in (own, linear.replace("plant", ODEPlant(heater, [Y], delay=5.5))):
        np.testing.assert_allclose(simulate(loop)["plant.x"], expected, atol=1e-6)


def test_a_subsystem_as_the_plant_is_absolute():
    inner = Diagram(1)
    inner.add("heater", ODEPlant(heater, [Y]))
    plant = Subsystem(inner, {"u": "heater.u"}, {"x": "heater.x"})
    options = {"dt": 1, "u_trim": U, "y_trim": Y, "duration": 200}
    expected = simulate(adaptive_loop(LAG, Step(10, offset=Y), **options))
    found = simulate(adaptive_loop(LAG, Step(10, offset=Y), plant=plant, **options))
    np.testing.assert_allclose(found["plant.x"], expected["plant.x"], atol=1e-6)
    assert found.responses["deviation"].port.trim == (Y,)


def test_initial_states_are_absolute():
    A, B = zoh(TWO_LAGS.A, TWO_LAGS.B, dt=1)
    runs = []
    for y, point in ((0, {}), (Y, {"u_trim": U, "y_trim": Y})):
        plant = ContinuousPlant(TWO_LAGS.A, TWO_LAGS.B, x0=[y - 30, 0.1])
        for observer in (None, Observer(A, B, TWO_LAGS.C, 0.3, x0=[y - 30, 0.2])):
            runs.append(
                simulate(
                    adaptive_loop(TWO_LAGS, Constant(y), dt=1, plant=plant, observer=observer, **point), 99
                )
            )
    assert runs[2]["plant.x"][0].tolist() == [Y - 30, 0.1]
    assert_shifted(runs[0], runs[2])
    assert_shifted(runs[1], runs[3])


def test_an_output_trim_need_not_be_C_times_the_states():
    for measure in ("state", "output"):
        loop = adaptive_loop(
            LAG, Step(10, offset=Y), dt=1, x_trim=3, y_trim=Y, measure=measure, bandwidth=0.2
        )
        result = simulate(loop, 100, engine="bdsim")
        assert result["plant.x"][[0, -1], 0] == pytest.approx([3, 13])
        assert result["plant.y"][[0, -1], 0] == pytest.approx([Y, Y + 10])
        assert np.abs(result[Deviation()]).max() < 1e-6


def test_a_command_within_rounding_of_the_trim_is_at_the_trim():
    model = replace(TWO_LAGS, C=np.array([[0.1, 0.2]]))
    trimmed = adaptive_loop(model, Constant(0.3), dt=1, x_trim=[1, 1])
    assert trimmed.signals["command.r"].trim != (0.3,)
    plain = adaptive_loop(model, Constant(0), dt=1)
    np.testing.assert_allclose(trimmed["tuner"].arguments["scale"], plain["tuner"].arguments["scale"])


def test_the_trims_come_from_the_model_or_its_block_unless_given():
    model = replace(LAG, u_trim=np.array([U]), y_trim=np.array([Y]), units=UNITS)
    loop = adaptive_loop(model, Constant(Y + 1), dt=1)
    again = adaptive_loop(loop["plant"], Constant(Y + 1), dt=1)
    assert again.signals == loop.signals
    moved = adaptive_loop(model, Constant(61), dt=1, x_trim=60, units={"u": "W"}).signals
    assert (moved["plant.y"].trim, moved["plant.y"].units) == ((60,), ("°C",))
    assert (moved["controller.u"].trim, moved["controller.u"].units) == ((U,), ("W",))


def test_a_true_plant_keeps_its_own_operating_point():
    truth = replace(LAG, u_trim=np.array([U + 7]), y_trim=np.array([Y]))
    loop = adaptive_loop(
        LAG, Constant(Y + 7), dt=1, u_trim=U, y_trim=Y, plant=truth, integral=True, bandwidth=0.1
    )
    assert simulate(loop, 300, engine="bdsim")["controller.u"][-1] == pytest.approx(U + 17, abs=0.01)


def test_studies_vary_the_plant_about_the_trim():
    plain, trimmed = both("belief")
    vary = {"plant.A": [[[-0.02]], [[-0.005]]], "plant.B": [[[0.01]], [[0.004]]], "plant.delay": [0.5, 9]}
    vary["plant.C"] = [[[1.2]], [[0.9]]]
    expected = monte_carlo(plain, 200, vary=vary | {"plant.x0": [[-5], [5]]}, record=["plant.y"])
    found = monte_carlo(trimmed, 200, vary=vary | {"plant.x0": [[Y - 5], [Y + 5]]}, record=["plant.y"])
    np.testing.assert_allclose(found["plant.y"] - Y, expected["plant.y"], atol=1e-6)


EDITS = {
    "tuner": lambda loop: loop.replace("tuner", GradientTuner),
    "built tuner": lambda loop: loop.replace("tuner", GradientTuner(**tuner_arguments(loop))),
    "plant": lambda loop: loop.replace("plant", Plant(0.98, 0.01, C=1)),
    "damage": lambda loop: loop.replace(
        "plant", ChangingPlant(loop["plant"], loop["plant"].with_arguments(B=0.004), 50)
    ),
    "actuator": lambda loop: loop.replace("actuator", Actuator(lag=5, delay=3)),
    "delay": lambda loop: loop.insert("late", Delay(4), on="plant.u"),
    "lag": lambda loop: loop.insert("late", Actuator(lag=4), on="plant.u"),
    "prefilter": lambda loop: loop.insert("smooth", TransferFunction(1, [20, 1]), on="command.r"),
    "supervisor": with_supervisor,
    "slow group": lambda loop: loop.group("learning", ["tuner"], every=2),
    "pickle": lambda loop: pickle.loads(pickle.dumps(loop)),
}


def tuner_arguments(loop):
    return {name: loop["tuner"].arguments[name] for name in ("theta0", "scale", "smoothing", "input_gain")}


@pytest.mark.parametrize("edit", EDITS)
def test_edits_keep_the_operating_point(edit):
    plain, trimmed = map(EDITS[edit], both("state"))
    assert_shifted(simulate(plain, 60, engine="bdsim"), simulate(trimmed, 60, engine="bdsim"))


def test_a_tuner_from_another_loop_loses_its_trim():
    plain, trimmed = both("state")
    reused = adaptive_loop(LAG, Step(1), dt=1, tuner=trimmed["tuner"])
    expected = adaptive_loop(LAG, Step(1), dt=1, tuner=plain["tuner"])
    assert_shifted(simulate(expected, 30, engine="bdsim"), simulate(reused, 30, engine="bdsim"))


def test_hardware_with_untyped_ports_acts_about_the_trim():
    hardware = {"plant": TransferFunction(0.9, [80, 1]), "actuator": TransferFunction(1, [2, 1])}
    hardware |= {"sensor": TransferFunction(1, [1, 1]), "hedging": False, "dt": 1}
    plain = adaptive_loop(LAG, Step(5), **hardware)
    trimmed = adaptive_loop(LAG, Step(5, offset=Y), u_trim=U, y_trim=Y, **hardware)
    assert_shifted(simulate(plain, 30, engine="bdsim"), simulate(trimmed, 30, engine="bdsim"))


def test_a_script_rebuilds_the_loop():
    _, loop = both("predictor")
    scope = {}
    exec(to_python(loop), scope)
    assert simulate(scope["loop"], 60) == simulate(loop, 60)


def test_the_blocks_can_be_wired_around_a_pid():
    outputs = []
    for loop, u in zip(both("belief"), (0, U), strict=True):
        own = Diagram(1)
        command, plant, actuator = (own.add(name, loop[name]) for name in ("command", "plant", "actuator"))
        error = own.add("error", Sum("+-"))
        command >> error.u0
        plant.y >> error.u1
        error >> own.add("pid", PID(3, 0.03, z0=u)) >> actuator
        actuator.u_a >> plant.u
        outputs.append(simulate(own, 300)["plant.y"])
    np.testing.assert_allclose(outputs[1] - Y, outputs[0], atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"signal": "plant.x"}])
def test_margins_are_those_of_the_plain_loop(options):
    expected, found = (margins(loop, **options) for loop in both("state"))
    assert (found.delay, found.lag, *found.gain) == pytest.approx(
        (expected.delay, expected.lag, *expected.gain)
    )
    assert found.limit == pytest.approx(expected.limit)
    assert f"{found.limit:.3g} °C{' of its trim' if options else '.'}" in repr(found)


def test_a_limit_of_the_users_is_absolute():
    plain, trimmed = both("state")
    with pytest.raises(ValueError, match=r"is 5.01e.03, over the limit"):
        margins(trimmed, signal="plant.x", limit=30)
    assert margins(plain, signal="plant.x", limit=30).delay > 0


def test_the_linearisation_is_that_of_the_plain_loop():
    expected, found = (linearize(loop, opened="plant.u") for loop in both("observer"))
    np.testing.assert_allclose(np.poly(found.A), np.poly(expected.A), atol=1e-6)


@pytest.mark.parametrize(("case", "gain"), [("observer", 1.5), ("state", 0.05), ("state", -1)])
def test_the_diagnosis_is_that_of_the_plain_loop(case, gain):
    expected, found = (diagnose(loop, simulate(loop, 210)) for loop in both(case, gain))
    assert bool(found.failure) == bool(expected.failure) == (gain < 1)
    assert found.trust_spans == expected.trust_spans
    assert found.excitation == pytest.approx(expected.excitation, rel=1e-4)
    for topic, finding in expected.findings.items():
        assert found.findings[topic].status == finding.status
        assert (found.findings[topic].figure or 0) == pytest.approx(finding.figure or 0, rel=1e-4, abs=1e-9)


def test_rounding_about_the_trim_is_no_designed_response():
    model = replace(TWO_LAGS, C=np.array([[0.3, 0.7]]))
    loop = adaptive_loop(
        model, Constant(51.3), dt=1, y_trim=51.3, measure="output", disturbance=Step(1, delay=9)
    )
    assert failure_of(simulate(loop, 100, engine="bdsim")) is None


@pytest.mark.parametrize("command", [lambda y: Step(3, offset=y), lambda y: Constant(y + 3)])
def test_endurance_is_sized_as_the_plain_loop(command):
    plain = adaptive_loop(LAG, command(0), dt=1)
    trimmed = adaptive_loop(LAG, command(Y), dt=1, u_trim=U, y_trim=Y)
    expected, found = (sizes_of(Rig(loop, None), loop.duration, 0, "auto") for loop in (plain, trimmed))
    shifts = {"centre": Y, "resting": Y, "y_rest": Y, "u_centre": U, "u_rest": U}
    for name, value in expected._asdict().items():
        np.testing.assert_allclose(getattr(found, name), value + shifts.get(name, 0), atol=1e-6, err_msg=name)


@pytest.mark.parametrize("case", ["integral", "belief", "predictor", "two inputs"])
def test_a_stepper_is_the_plain_one_shifted(case):
    plain, trimmed = (Stepper(loop.remove("sensor"), engine="numpy") for loop in both(case))
    model, _ = CASES[case]
    at = Y * np.eye(2)[0] if case == "integral" else np.full(len(model.C), Y)
    rng, m = np.random.default_rng(0), model.B.shape[1]
    x, r = -30 * (at > 0), np.full(m, 5.0)
    plain.start(x, r, np.full(m, -U))
    trimmed.start(x + at, r + Y, np.zeros(m))
    for k in range(60):
        applied = rng.uniform(-U, 20, m) if k % 3 else None
        u = trimmed.step(x + at, r + Y, None if applied is None else applied + U)
        np.testing.assert_allclose(u - U, plain.step(x, r, applied), atol=1e-6)
        assert k or u == pytest.approx(0, abs=1e-6)
        x = x + rng.uniform(0, 0.1, len(x))


def test_a_rig_is_recorded_in_absolute_units():
    class Heater:
        x = np.array([Y - 30])

        def measure(self):
            return self.x

        def apply(self, u):
            self.x = self.x + heater(self.x, u)

    loop = adaptive_loop(
        LAG, Step(10, offset=Y), dt=1, u_trim=U, y_trim=Y, actuator=Actuator(lower=0, limit=100)
    )
    result = cosimulate(loop, Heater(), 500, bumpless=True)
    assert result["actuator.u_a"][0] == pytest.approx(U)
    assert result["plant.x"][-1] == pytest.approx(Y + 10, abs=0.05)
    assert result[Deviation()][[0, -1], 0] == pytest.approx(0, abs=0.05)
    with pytest.raises(ValueError, match="u_trim would count twice"):
        Stepper(loop, u_trim=U)


def test_plots_show_the_units_even_of_a_saved_run(tmp_path):
    loop = adaptive_loop(TWO_LAGS, Step(10, offset=Y), dt=1, y_trim=Y, units={"u": "$/h", "x": ["°C", "K/s"]})
    result = simulate(loop, 50)
    result.save(tmp_path / "run.npz")
    loaded = load_result(tmp_path / "run.npz")
    assert loaded == result
    assert loaded.responses["deviation"].port == result.responses["deviation"].port
    labels = [axes.get_ylabel() for axes in plot(loaded).axes]
    assert {"$x_{1}$ (°C)", "$x_{2}$ (K/s)", "command $r$ (°C)", r"control $u$ (\$/h)"} <= set(labels)
    chosen = plot(loaded, signals=["plant.x[1]", Deviation(0)])
    assert [axes.get_ylabel()[-5:] for axes in chosen.axes] == ["(K/s)", " (°C)"]


def test_tables_show_the_units():
    _, loop = both("state")
    table = repr(compare({"a": loop}, 50, metrics=[RMS(Deviation()), IAE(), Effort()]))
    assert all(unit in table for unit in ("(°C)", "(°C·s)", "(%)"))


def test_baselines_are_those_of_the_plain_loop():
    expected, found = (baselines(loop, pid=PID(3, 0.03)) for loop in both("belief"))
    for name, loop in expected.items():
        errors = [simulate(each, 60, engine="bdsim")[IAE()] for each in (loop, found[name])]
        assert errors[1] == pytest.approx(errors[0], rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"u_trim": [1, 2]}, "u_trim must .* 1"),
        ({"x_trim": 1}, "x_trim must .* 2"),
        ({"y_trim": np.nan}, "y_trim must"),
        ({"units": "°C"}, "units must be a dict"),
        ({"units": {"T": "°C"}}, "units has no key 'T'"),
        ({"units": {"y": 1}}, r"units\['y'\] must be text"),
        ({"units": {"y": "a\nb"}}, "on one line"),
        ({"units": {"x": ["a", "b", "c"]}}, "one for each of 2 state"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        adaptive_loop(TWO_LAGS, Step(1), dt=1, **arguments)


def test_limits_that_exclude_the_trim_give_a_warning():
    with pytest.warns(UserWarning, match="outside the actuator's limits") as caught:
        adaptive_loop(LAG, Step(1), dt=1, u_trim=U, actuator=Actuator(limit=10))
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        adaptive_loop(LAG, Step(1), dt=1, u_trim=U, actuator=Actuator(limit=U, lower=0))


def test_with_operating_point_checks_its_arguments():
    with pytest.raises(LookupError, match="has no port 'y'"):
        with_operating_point(Plant(0.5, 1), {"y": 1})
    with pytest.raises(ValueError, match=r"Plant.x: trim must have 1 element"):
        with_operating_point(Plant(0.5, 1), {"x": [1, 2]})
    diagram = Diagram(1)
    diagram.add("r", Step([1, 2])) >> diagram.add(
        "lag", with_operating_point(TransferFunction(1, [1, 1]), {"y": 3})
    )
    with pytest.raises(ValueError, match="the trim of y has size 1, but y has 2"):
        diagram.check()
