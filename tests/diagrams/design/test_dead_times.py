"""The plant's dead time is the truth, and the model's is only the controller's belief."""

import pickle
import runpy
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rigs import InC

from hotloop import blocks as b
from hotloop.diagrams import (
    RMS,
    Deviation,
    Model,
    Stepper,
    adaptive_loop,
    catalog,
    compare,
    diagnose,
    monte_carlo,
    simulate,
    sweep,
    to_python,
    worst_case,
)
from hotloop.diagrams.network import loops_of, response_to_control
from hotloop.diagrams.wiring import network_of

HEATER = Model(np.array([[-0.05]]), np.array([[0.04]]), 0, C=np.eye(1))
TANKS = Model(np.array([[-0.05, 0.01], [0.02, -0.04]]), np.diag([0.04, 0.03]), 0, C=np.eye(2))
STEPS = 120


def heater(believed, true, model=HEATER, **options):
    def late(system, delay):
        return replace(system, delay=None if delay is None else np.atleast_1d(delay))

    plant = late(replace(model, B=1.3 * model.B), true)
    command = b.Square(np.ones(len(model.C)), period=100)
    return adaptive_loop(late(model, believed), command, dt=1, bandwidth=0.06, plant=plant, **options)


CASES = {
    "plain": (4, {}),
    "limits": (4, {"actuator": b.Actuator(1.2, 0.5, 2), "integral": True, "measure": "output"}),
    "supervised": (4, {"supervised": True, "measure": "output"}),
    "unhedged": (4, {"hedging": False}),
    "two inputs": ([0, 3], {"model": TANKS, "measure": "output"}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_right_belief_gives_the_loop_whose_actuator_has_the_delay(case):
    delay, options = CASES[case]
    apart, together = (simulate(heater(delay, true, **options), STEPS) for true in (delay, None))
    for signal in ("plant.x", "controller.u", "tuner.theta", Deviation()):
        assert_allclose(apart[signal], together[signal], atol=1e-10)


def test_the_true_delay_reaches_only_the_plant():
    loop = heater(4, 4)
    study = monte_carlo(loop, STEPS, vary={"plant.delay": [0, 2.5, 9]}, engine="compiled")
    assert [np.flatnonzero(each)[0] for each in study["plant.x"]] == [1, 3, 10]
    assert_allclose(study["belief.u_late"][:, 4:], study["controller.u"][:, :-4])
    assert not diagnose(loop).guaranteed
    unknown = [response_to_control(*loops_of(network_of(heater(4, true)))).dead_time for true in (4, 9)]
    assert unknown == [0, 5]


def test_a_delayed_plant_has_no_guarantee():
    loop = catalog.transport()
    found = [diagnose(loop.replace("plant", loop["plant"].with_arguments(delay=each))) for each in (0, 0.004)]
    assert [each.guaranteed for each in found] == [True, False]


@pytest.mark.parametrize(
    "model",
    [HEATER, replace(HEATER, A=np.diag([-0.05, -90]), B=np.array([[0.04], [1]]), C=np.array([[1.0, 0]]))],
)
def test_a_model_with_a_fraction_of_a_step_is_simulated_exactly(model):
    loop = adaptive_loop(replace(model, delay=np.array([2.25])), b.Step(), dt=1, bandwidth=0.06)
    result = simulate(loop, 10)
    u = result["controller.u"][:, 0]
    assert result["plant.x"][3, 0] == pytest.approx(0.8 * -np.expm1(-0.05 * 0.75) * u[0])
    assert_allclose(result["belief.u_late"][3:, 0], 0.75 * u[1:-2] + 0.25 * u[:-3])


def test_a_delay_of_most_of_a_step_is_not_taken_for_a_continuous_b():
    with warnings.catch_warnings(action="error"):
        adaptive_loop(HEATER, b.Step(), dt=0.01, plant=b.ContinuousPlant(-0.05, 0.04, delay=0.0098))


def test_a_plant_block_as_the_model_is_delayed_once():
    loop = adaptive_loop(b.ContinuousPlant(-0.05, 0.04, delay=3), b.Step(), dt=1)
    result = simulate(loop, 40)
    assert np.flatnonzero(result["plant.x"])[0] == 4
    assert_allclose(result["error.e"], 0, atol=1e-12)


def test_the_loop_is_saved_and_scripted(tmp_path):
    loop = heater(2.5, 4.2, actuator=b.Actuator(1.2))
    to_python(loop, tmp_path / "loop.py")
    for other in (runpy.run_path(str(tmp_path / "loop.py"))["loop"], pickle.loads(pickle.dumps(loop))):
        assert simulate(other, 20) == simulate(loop, 20)


@pytest.mark.parametrize(("delay", "model"), [(4, HEATER), (0.4, HEATER), ([0, 3.5], TANKS)])
def test_a_rig_that_reports_its_clipping_matches_a_modelled_actuator(delay, model):
    options = {"model": model, "measure": "output", "integral": True}
    result = simulate(heater(delay, 5, actuator=b.Actuator(0.9), **options), 60)
    assert np.abs(result["actuator.shortfall"]).max() > 0.05
    stepper, applied = Stepper(heater(delay, 5, **options), engine="numpy"), None
    for y, r, u in zip(result["plant.y"], result["command.r"], result["controller.u"], strict=True):
        assert_allclose(stepper.step(y, r, applied=applied), u, atol=1e-9)
        applied = np.clip(u, -0.9, 0.9)


def test_a_start_fills_the_belief_with_the_present_control():
    stepper = Stepper(heater(4, 4), engine="numpy")
    stepper.start([0.5], [0.5], [0.7])
    assert stepper.step([0.5], [0.5]) == pytest.approx(0.7)
    assert stepper["belief.u_late"] == pytest.approx(0.7)


def test_exported_c_corrects_and_starts_a_long_belief_as_a_stepper_does(tmp_path):
    loop = heater(40.5, 45, measure="output")
    in_c, stepper = InC(loop, tmp_path), Stepper(loop, engine="numpy")
    assert "CAUTION" not in in_c.header
    for each in (in_c, stepper):
        each.start([0.2], [0.2], [0.3])
    applied = None
    for k in range(100):
        u = stepper.step([np.sin(k / 9)], [1.0], applied=applied)
        assert_allclose(in_c.step([np.sin(k / 9)], [1.0], applied), u, rtol=1e-8)
        applied = np.clip(u, -0.5, 0.5)


def warnings_of(study):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study()
    return [each for each in caught if "true value" in str(each.message)]


def test_each_study_warns_once_of_a_varied_belief():
    loop = heater(None, None, actuator=b.Actuator(lag=1))
    vary, on_bdsim = {"actuator.lag": [1.0, 2.0], "actuator.delay": [0.0, 1.0]}, {"engine": "bdsim"}
    for study in (
        lambda: monte_carlo(loop, 3, vary=vary, **on_bdsim),
        lambda: compare({"one": loop, "other": loop}, 3, vary=vary, **on_bdsim),
        lambda: sweep(loop, 3, vary, metric=RMS("error.e"), **on_bdsim),
        lambda: worst_case(loop, {"actuator.lag": (1, 2)}, steps=3, generations=1),
    ):
        (warning,) = warnings_of(study)
        assert "'plant.delay'" in str(warning.message)
        assert warning.filename == __file__


def test_only_an_actuator_that_the_controller_reads_is_warned_of():
    def warns(loop, key):
        return bool(warnings_of(lambda: monte_carlo(loop, 2, vary={key: [0.0, loop.dt]}, engine="bdsim")))

    hedged = catalog.transport(actuator=b.Actuator())
    assert warns(hedged.group("rig", ["actuator", "plant"]), "rig/actuator.delay")
    assert warns(heater(None, None, actuator=b.Actuator(), hedging=False, measure="output"), "actuator.lag")
    assert not warns(catalog.transport(actuator=b.Actuator(), hedging=False), "actuator.delay")
    assert not warns(hedged.insert("late", b.Actuator(), on="plant.u"), "late.delay")
    assert not any(warns(hedged, key) for key in ("actuator.limit", "plant.delay"))
    assert not warns(heater(4, 4), "belief.delay")
