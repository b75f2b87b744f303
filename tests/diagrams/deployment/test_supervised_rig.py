"""A supervised loop on a rig: in a Stepper on both engines, in C, and in python-control."""

import copy
import io
import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from programs import run
from rigs import STRICT, SUPERVISED, Bench, InC, motor

from hotloop import blocks as b
from hotloop.diagrams import Stepper, cosimulate, export_c, simulate, to_control

LIMIT, BAD_INPUT = 0.8, 1


@pytest.fixture(scope="module", params=SUPERVISED)
def case(request, tmp_path_factory):
    """Return a loop's builder, the loop, and its three controllers."""
    build = SUPERVISED[request.param]
    loop = build()
    steppers = [Stepper(loop, engine=engine) for engine in ("numpy", "compiled")]
    return build, loop, [*steppers, InC(loop, tmp_path_factory.mktemp("c"))]


def supervisor_of(loop):
    return "supervisor" if "supervisor" in loop.blocks else "law/supervisor"


def square(loop, steps):
    return simulate(loop, steps - 1, record=["command.r"])["command.r"]


def drive(controller, bench, commands, told=False, adapt=True):
    controls = []
    for r in commands:
        controls.append(controller.step(bench.measure(), r, bench.got if told else None, adapt))
        bench.apply(controls[-1])
    return np.array(controls)


def gains(controller, loop):
    """Return the gains in use. In C they are the first member of the struct of estimates."""
    if isinstance(controller, Stepper):
        return controller.theta
    shape = loop[supervisor_of(loop)].shape_of("theta")
    return controller.estimates()[: np.prod(shape)].reshape(shape)


def learnt(stepper, loop):
    name = supervisor_of(loop)
    states = loop[name].initial_state().keys() - set(loop[name]._signal_states)
    return {state: stepper.state()[f"{name}.{state}"] for state in states}


def test_each_controller_equals_simulate_and_shows_the_gains_in_use(case):
    _, loop, controllers = case
    expected = simulate(loop, 150)
    theta = expected[f"{supervisor_of(loop)}.theta"]
    assert np.abs(theta[-1] - theta[0]).max() > 0.05
    for controller in controllers:
        controller.reset()
        assert_array_equal(gains(controller, loop), theta[0])
        assert_allclose(
            drive(controller, Bench(loop), expected["command.r"]), expected["controller.u"], atol=1e-9
        )
        assert_allclose(gains(controller, loop), theta[-1], atol=1e-9)
    trust = f"{supervisor_of(loop)}.trust"
    assert_allclose(controllers[1][trust], expected[trust][-1], atol=1e-9)


def test_cosimulate_and_python_control_equal_simulate(case):
    import control

    _, loop, _ = case
    expected, trust = simulate(loop, 100), f"{supervisor_of(loop)}.trust"
    assert_allclose(cosimulate(loop, Bench(loop), 100)[trust], expected[trust], atol=1e-9)
    system = to_control(loop, inputs=[], outputs=["plant.x"])
    response = control.input_output_response(system, np.arange(101) * loop.dt)
    assert_allclose(response.outputs.T, expected["plant.x"], atol=1e-9)


def test_the_applied_control_acts_as_a_hedged_actuator_does(case):
    build, loop, controllers = case
    expected = simulate(build(actuator=b.Actuator(LIMIT)), 120)
    assert np.abs(expected["actuator.shortfall"]).max() > 0.1
    for controller in controllers:
        controller.reset()
        bench = Bench(loop, lambda k, u: np.clip(u, -LIMIT, LIMIT))
        found = drive(controller, bench, expected["command.r"], told=True)
        assert_allclose(found, expected["controller.u"], atol=1e-9)


@pytest.mark.parametrize("told", [False, True])
def test_a_pause_holds_the_gains_the_trust_and_all_that_was_learnt(case, told):
    _, loop, controllers = case
    name, commands, runs = supervisor_of(loop), square(loop, 100), []
    # With an observer, the bias also carries feedback of the observer's error.
    columns = np.arange(loop[name].shape_of("theta")[1])
    held = columns != loop[name].bias if "observer" in loop.blocks else columns
    for controller in controllers:
        controller.reset()
        bench = Bench(loop, lambda k, u: u * (not 40 <= k < 61))
        drive(controller, bench, commands[:40], told)
        before = gains(controller, loop)
        if is_stepper := isinstance(controller, Stepper):
            memory, trust = learnt(controller, loop), controller[f"{name}.trust"]
        drive(controller, bench, commands[40:61], told, adapt=False)
        drive(controller, bench, commands[61:62], told)
        assert_array_equal(gains(controller, loop)[:, held], before[:, held])
        if is_stepper:
            np.testing.assert_equal(learnt(controller, loop), memory)
            assert_array_equal(controller[f"{name}.trust"], trust)
        runs.append(drive(controller, bench, commands[62:], told))
        assert np.abs(gains(controller, loop) - before)[:, held].max() > 1e-4
    assert_allclose(runs[1:], [runs[0]] * 2, atol=1e-9)


@pytest.mark.parametrize("name", ["plain", "observer"])
def test_a_pause_in_a_transient_hardly_changes_the_control_or_gives_a_kick(name):
    loop = SUPERVISED[name]()
    stepper, bench, commands = Stepper(loop), Bench(loop), square(loop, 1800)
    drive(stepper, bench, commands[:1205])
    twin, twins_bench = copy.deepcopy(stepper), copy.copy(bench)
    unpaused = drive(twin, twins_bench, commands[1205:])
    paused = [drive(stepper, bench, commands[1205:1635], adapt=False), drive(stepper, bench, commands[1635:])]
    assert np.abs(np.vstack(paused) - unpaused).max() < 0.01 * np.abs(unpaused).max()


def test_a_start_keeps_what_was_learnt_empties_the_rest_and_has_no_bump(case):
    _, loop, controllers = case
    name, commands, runs = supervisor_of(loop), square(loop, 100), []
    in_force = np.full(len(loop[name].effort), 0.7)
    for controller in controllers:
        controller.reset()
        drive(controller, bench := Bench(loop), commands[:70])
        before = gains(controller, loop)
        memory = learnt(controller, loop) if isinstance(controller, Stepper) else None
        controller.start(bench.measure(), commands[70], in_force)
        assert_array_equal(gains(controller, loop), before)
        if memory is not None:
            np.testing.assert_equal(learnt(controller, loop), memory)
            for state in set(loop[name]._signal_states) & loop[name].initial_state().keys():
                assert not controller.state()[f"{name}.{state}"].any()
        runs.append(drive(controller, bench, commands[70:]))
        assert_allclose(runs[-1][0], in_force, atol=1e-12)
    assert_allclose(runs[1:], [runs[0]] * 2, atol=1e-9)


def test_a_saved_state_goes_on_exactly_on_either_engine(case):
    _, loop, (plain, compiled, _) = case
    commands = square(loop, 50)
    compiled.reset()
    drive(compiled, bench := Bench(loop, lambda k, u: 0.5 * u), commands[:35], told=True)
    np.savez(file := io.BytesIO(), **compiled.state())
    twins = [plain, pickle.loads(pickle.dumps(compiled))]
    file.seek(0)
    plain.restore(np.load(file, allow_pickle=False))
    assert_array_equal(plain.theta, compiled.theta)
    found = [drive(twin, copy.copy(bench), commands[35:], told=True) for twin in twins]
    assert_allclose(found, [drive(compiled, bench, commands[35:], told=True)] * 2, atol=1e-10)


def test_c_keeps_what_was_learnt_over_a_power_cycle(case):
    _, loop, (*_, in_c) = case
    commands = square(loop, 1200)

    def error_after_power_up(saved):
        in_c.reset()
        if saved is not None:
            assert in_c.call("set_estimates", saved) == 0
            assert_array_equal(in_c.estimates(), saved)
        bench, states = Bench(loop), []
        for r in commands[:100]:
            drive(in_c, bench, [r], told=True, adapt=False)
            states.append(bench.x)
        designed = simulate(loop, 100)["reference.x_m"][2::2, : len(bench.x)]
        return np.abs(np.array(states)[1::2] - designed).max()

    in_c.reset()
    drive(in_c, Bench(loop), commands)
    saved = in_c.estimates()
    assert error_after_power_up(saved) < 0.5 * error_after_power_up(None)


@pytest.mark.parametrize("precision", ["double", "float"])
def test_c_takes_back_only_estimates_that_it_gave(precision, tmp_path):
    loop = motor(supervised=True)
    in_c = InC(loop, tmp_path, precision)
    drive(in_c, bench := Bench(loop), [1.0] * 30)
    saved = in_c.estimates()
    drive(in_c, bench, [1.0] * 30)
    edited, broken, before = saved.copy(), saved.copy(), in_c.memory.tobytes()
    edited[0] += 0.1
    broken[-1] = np.nan
    other = InC(motor(supervised=True, bandwidth=5), tmp_path / "other", precision)
    for wrong in (edited, broken, 0 * saved, other.estimates()):
        assert in_c.call("set_estimates", wrong) == BAD_INPUT
        assert in_c.memory.tobytes() == before
    assert in_c.call("set_estimates", saved) == 0
    drive(in_c, bench, [1.0], told=True)
    after_the_gains = 2 * np.prod(loop["supervisor"].shape_of("theta"))  # the memory begins with a copy
    assert_array_equal(in_c.estimates()[after_the_gains:], saved[after_the_gains:])


def test_a_loop_with_every_option_is_compiled_unasked():
    assert Stepper(SUPERVISED["fullest"]()).engine == "compiled"


def test_the_c_source_grows_only_linearly_with_the_basis(tmp_path):
    def size(features):
        loop = motor(supervised=True, basis=b.RadialBasis([-2], [2], features, states=[0]))
        return export_c(loop, tmp_path)[1].stat().st_size

    assert size(200) < 2.2 * size(100)


@pytest.mark.parametrize("options", [{"actuator": b.Actuator(LIMIT, lag=0.02)}, {"tuner": b.FixedGains}])
def test_a_hedged_actuator_and_fixed_gains_run_as_they_simulate(options, tmp_path):
    loop = motor(supervised=True, **options)
    expected = simulate(loop, 120)
    for controller in (Stepper(loop), InC(loop, tmp_path)):
        drive(controller, bench := Bench(loop), expected["command.r"][:-1], told=True)
        assert_allclose(bench.x, expected["plant.x"][-1], atol=1e-9)
        assert_allclose(gains(controller, loop), expected["supervisor.theta"][-2], atol=1e-9)


def test_c_logs_the_trust(tmp_path):
    loop = motor(supervised=True)
    expected = simulate(loop, 40)
    source = export_c(loop, tmp_path, rig=True)[1]
    rows, trust = (
        np.hstack([expected["plant.x"], expected["command.r"]]),
        expected["supervisor.trust"].item(-1),
    )
    (tmp_path / "main.c").write_text(
        f"""#include "controller.h"
        #include <math.h>
        int main(void) {{
            const double rows[] = {{{", ".join(map(repr, rows.ravel().tolist()))}}};
            controller_state state;
            double u[1];
            controller_init(&state);
            for (int k = 0; k < 41; k++) controller_step(&state, rows + 3 * k, rows + 3 * k + 2, u);
            return !(fabs(state.log.supervisor_trust[0] / {trust!r} - 1) < 1e-6);
        }}""",
        encoding="utf-8",
    )
    run("gcc", *STRICT, tmp_path / "main.c", source, "-o", tmp_path / "main", "-lm")
    run(tmp_path / "main")


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("tuner.theta", "leaks away"),
        ("tuner.xi", "leaks away"),
        ("supervisor.theta", r"state\(\) and restore\(\)"),
        ("supervisor.unexplained", "can't be set"),
        ("supervisor.evidence", "can't be set"),
        ("supervisor.time_scale", "designed together with its tuner"),
        ("tuner.theta0", "nominal gains"),
        ("tuner.modifications.0.sigma", "leak"),
    ],
)
def test_what_would_not_last_or_fit_is_refused(key, message):
    stepper = Stepper(motor(supervised=True), engine="numpy")
    with pytest.raises(ValueError, match=f"{re.escape(key)}.*{message}"):
        stepper.set(key, 0.5)


def bounded(upper=50.0, **options):
    def tuner(theta0):
        return b.GradientTuner(theta0, modifications=[b.DeadZone(1e-9), b.BoxProjection(-50.0, upper)])

    return motor(supervised=True, tuner=tuner, **options)


def observed(bandwidth=40.0):
    loop = motor(supervised=True, measure="output")
    return loop.replace("observer", loop["observer"].with_arguments(bandwidth=bandwidth))


def with_gamma(gamma=1.0):
    loop = motor(supervised=True)
    return loop.replace("tuner", loop["tuner"].with_arguments(gamma=gamma))


CHANGES = {
    "tuner.gamma": (with_gamma, 0.3),
    "tuner.input_gain": (lambda bounds=(0.1, 10.0): bounded(input_gain=bounds), (0.95, 1.05)),
    "tuner.modifications.1.upper": (bounded, 0.0),
    "observer.bandwidth": (observed, 25.0),
}


@pytest.mark.parametrize("key", CHANGES)
def test_setting_an_argument_gives_the_loop_that_was_built_with_it(key):
    build, value = CHANGES[key]
    loop, expected = build(), simulate(build(value), 150)
    assert np.abs(simulate(loop, 150)["controller.u"] - expected["controller.u"]).max() > 1e-4
    for engine in ("numpy", "compiled"):
        stepper, restored = Stepper(loop, engine=engine), Stepper(loop, engine="numpy")
        stepper.set(key, value)
        restored.restore(stepper.state())
        for each in (stepper, restored):
            assert_allclose(
                drive(each, Bench(loop), expected["command.r"]), expected["controller.u"], atol=1e-9
            )


@pytest.mark.parametrize("key", ["tuner.gamma", "tuner.input_gain", "tuner.modifications.1.upper"])
def test_a_tunable_argument_in_c_reaches_the_supervisor_too(key, tmp_path):
    build, value = CHANGES[key]
    loop, expected = build(), simulate(build(value), 150)
    in_c = InC(loop, tmp_path, tunable=[key])
    assert in_c.call("set_parameters", value) == 0
    assert_allclose(drive(in_c, Bench(loop), expected["command.r"]), expected["controller.u"], atol=1e-9)
