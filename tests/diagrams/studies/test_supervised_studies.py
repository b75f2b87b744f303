"""Studies of a supervised loop, its linearization, and its scripts and files."""

import copy
import pickle

import numpy as np
import pytest
import scipy.signal
from loops import assert_same_signals
from numpy.testing import assert_allclose, assert_array_equal
from rigs import SUPERVISED, Bench, motor

from hotloop import blocks as b
from hotloop.diagrams import (
    RMS,
    Stepper,
    compare,
    linearize,
    load_result,
    margins,
    monte_carlo,
    simulate,
    sweep,
    to_python,
    tune,
    worst_case,
)

STEPS, ERROR = 150, RMS("error.e")


def fixed(loop):
    return loop.replace("tuner", b.FixedGains(loop["tuner"].theta0))


def error_of(loop):
    return monte_carlo(loop, STEPS, trials=1, record=[ERROR])[ERROR][0]


def poles(system):
    return np.sort_complex(np.linalg.eigvals(system.A))


def with_bounds(upper=50.0, **options):
    def tuner(theta0):
        return b.GradientTuner(theta0, modifications=[b.DeadZone(1e-9), b.BoxProjection(-50.0, upper)])

    return motor(supervised=True, tuner=tuner, **options)


def with_argument(loop, name, **arguments):
    return loop.replace(name, loop[name].with_arguments(**arguments))


@pytest.mark.parametrize("name", SUPERVISED)
def test_a_script_a_pickle_and_a_saved_result_give_the_same_numbers(name, tmp_path):
    loop = SUPERVISED[name]()
    expected = simulate(loop, 60, engine="bdsim")
    exec(to_python(loop), scope := {})
    for twin in (scope["loop"], pickle.loads(pickle.dumps(loop))):
        assert_same_signals(simulate(twin, 60, engine="bdsim"), expected)
    assert_same_signals(simulate(loop, 60, engine="compiled"), expected, 1e-9)
    expected.save(tmp_path / "run.npz")
    assert_same_signals(load_result(tmp_path / "run.npz"), expected)


@pytest.mark.parametrize("name", ["plain", "observer"])
@pytest.mark.parametrize("key", ["tuner.theta0", "tuner.gamma", "supervisor.time_scale"])
def test_a_trial_is_the_loop_built_with_its_value(name, key):
    loop, (block, argument) = SUPERVISED[name](), key.split(".")
    value = np.array(getattr(loop[block], argument))
    values = [value, value * (1.5 if block == "supervisor" else 0.7)]
    study = monte_carlo(loop, STEPS, vary={key: values}, engine="compiled")
    assert_array_equal(getattr(study.trial(1)[block], argument), values[1])
    expected = simulate(study.trial(1), STEPS, engine="bdsim")
    assert_allclose(study["controller.u"][1], expected["controller.u"], atol=1e-9)
    assert np.ptp(study["controller.u"], axis=0).max() > 1e-3


# For each argument that the supervisor has a copy of: the loop with a value of it, and two values.
COPIED = {
    "tuner.input_gain.1": (lambda high: with_bounds(input_gain=(0.1, high)), [10.0, 1.05]),
    "tuner.modifications.1.upper": (with_bounds, [50.0, 0.0]),
    "observer.bandwidth": (
        lambda bandwidth: with_argument(SUPERVISED["observer"](), "observer", bandwidth=bandwidth),
        [40.0, 25.0],
    ),
}


@pytest.mark.parametrize("key", COPIED)
def test_the_supervisor_follows_the_bounds_and_the_observer_in_a_study(key, tmp_path):
    build, values = COPIED[key]
    loop = build(values[0])

    expected = [error_of(build(value)) for value in values]
    assert expected[0] != pytest.approx(expected[1], rel=1e-3)

    study = monte_carlo(loop, STEPS, vary={key: values}, record=[ERROR], engine="compiled")
    assert_allclose(study[ERROR], expected, rtol=1e-7)
    study.save(tmp_path / "study.npz")
    assert error_of(load_result(tmp_path / "study.npz").trial(1, loop=loop)) == pytest.approx(expected[1])

    grid = sweep(loop, STEPS, {key: values}, metric=ERROR)
    assert_allclose(grid.values, expected, rtol=1e-7)
    assert error_of(grid.trial({key: values[1]})) == pytest.approx(expected[1])


def test_the_supervisor_follows_the_bounds_in_a_search():
    key = "tuner.modifications.1.upper"
    worst = worst_case(with_bounds(), {key: (0.0, 0.01)}, steps=STEPS, metric=ERROR, generations=1)
    assert error_of(with_bounds(worst.worst[key])) == pytest.approx(worst.value)
    assert error_of(worst.trial()) == pytest.approx(worst.value)


def test_tune_gives_a_supervised_loop_that_does_what_it_found():
    ranges = {"tuner.gamma": (0.1, 1), "supervisor.time_scale": (0.03, 0.3)}
    found = tune(motor(supervised=True), ranges, steps=STEPS, metric=ERROR, generations=2)
    assert found.loop["supervisor"].time_scale == found.best["supervisor.time_scale"]
    assert error_of(found.loop) == pytest.approx(found.best_value)


def test_fixed_gains_in_a_supervised_loop_are_compared_as_fixed_gains():
    loop, unsupervised = motor(supervised=True), fixed(motor())
    table = compare({"supervised": loop, "swapped": fixed(loop), "fixed": unsupervised}, metrics=ERROR)
    adaptive, swapped, plain = (table[name][ERROR][0] for name in ("supervised", "swapped", "fixed"))
    assert swapped == pytest.approx(plain)
    assert adaptive < plain / 2
    first, second = margins(fixed(loop)), margins(unsupervised)
    assert (first.delay, first.lag, first.gain) == (second.delay, second.lag, second.gain)


@pytest.mark.parametrize("name", ["plain", "observer", "two inputs", "fullest", "slow"])
def test_without_trust_the_poles_are_those_of_fixed_gains(name):
    build = SUPERVISED[name]
    loop, expected = build(), poles(linearize(build(supervised=False)))
    assert_allclose(poles(linearize(loop)), expected, atol=1e-6)

    assert_allclose(poles(linearize(fixed(loop), at=1)), expected, atol=1e-6)


@pytest.mark.parametrize("name", ["plain", "observer"])
def test_the_linear_system_is_the_loop_that_a_pause_leaves(name):
    loop, last = SUPERVISED[name](), 600
    stepper, bench = Stepper(loop), Bench(loop)
    for r in simulate(loop, last)["command.r"]:
        bench.apply(stepper.step(bench.measure(), r))
    assert stepper["supervisor.trust"] > 0.5

    def response(r):
        paused, rig, states = copy.deepcopy(stepper), copy.copy(bench), []
        for _ in range(80):
            states.append(rig.x)
            rig.apply(paused.step(rig.measure(), r, adapt=False))
        return np.array(states)

    system = linearize(loop, at=last * loop.dt, outputs="plant.x")
    assert_allclose(scipy.signal.dlsim(system, np.ones(80))[1], response(1.0) - response(0.0), atol=1e-6)
    assert_array_equal(np.abs(poles(system)) < 1, True)
