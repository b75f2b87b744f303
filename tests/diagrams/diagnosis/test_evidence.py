"""Nothing may look well while the plant isn't, and a failure names its cause."""

import re

import control
import numpy as np
import pytest
from bdsim.blocks import Gain
from loops import scalar_loop, servos
from numpy.testing import assert_allclose

from hotloop import blocks as b
from hotloop.diagrams import (
    RMS,
    Deviation,
    DivergenceError,
    Mean,
    Norm,
    Peak,
    SettlingTime,
    TimeAverage,
    catalog,
    diagnose,
    load_result,
    lqr_reference,
    monte_carlo,
    mrac,
    plot,
    simulate,
    sweep,
    zoh,
)

WING_ROCK, SHORT_PERIOD = catalog.wing_rock(), catalog.short_period()


def with_gain(loop, gain):
    return loop.replace("plant", loop["plant"].with_arguments(B=gain * loop["plant"].B))


def outcome(loop, steps=None):
    try:
        return simulate(loop, steps, engine="compiled"), ""
    except DivergenceError as error:
        return error.result, str(error)


def words(diagnosis):
    return " ".join(str(diagnosis).split())


def test_a_hedged_runaway_is_the_first_thing_seen():
    plant = SHORT_PERIOD["plant"]
    unstable = plant.with_arguments(A=plant.A + plant.B * [-9, -3, 0])
    loop = catalog.short_period(plant=unstable, actuator=b.Actuator(0.3))
    result, _ = outcome(loop, 1500)
    assert result[Peak("error.e")] < 0.1
    assert result[Peak(Deviation())] > 1e3
    assert words(diagnose(loop, result)).startswith("THE RUN FAILED: plant.x went")
    assert "Raise its limit" in words(diagnose(loop, result))
    true, designed = plot(result).axes[0].lines[:2]
    assert np.array_equal(true.get_ydata(), result["plant.x"][:, 0])
    assert_allclose(
        designed.get_ydata(),
        simulate(SHORT_PERIOD, 1500, engine="compiled")["reference.x_m"][:, 0],
        atol=1e-12,
    )


@pytest.mark.parametrize("engine", ["bdsim", "compiled"])
def test_the_deviation_ignores_hedging_and_sensors_and_follows_a_varied_reference(engine, tmp_path):
    loop = scalar_loop(actuator=b.Actuator(1.2), sensor=b.Sensor(bias=0.1))
    measures = [Deviation(), Deviation(0), Norm(Deviation()), RMS(Deviation(), start=0.3), Peak("plant.x[0]")]
    measures += [TimeAverage("tuner.theta[0,-1]"), SettlingTime(Deviation(), 0.5)]
    vary = {"reference.B_m": [2, 1.5]}
    study = monte_carlo(loop, 12, vary=vary, record=[*measures, Mean(Deviation())], engine=engine)
    alone = loop.replace(
        "reference", loop["reference"].with_arguments(B_m=1.5), controller=loop["controller"]
    )
    result = simulate(alone, 12, engine=engine)
    ideal = control.forced_response(control.ss(0.5, 1.5, 1, 0, 0.1), U=result["command.r"].T).outputs
    assert_allclose(result[Deviation()][:, 0], result["plant.x"][:, 0] - ideal.ravel())
    result.save(tmp_path / "run.npz")
    for measure in measures:
        for each in (result, load_result(tmp_path / "run.npz"), simulate(alone, 12, record=measure)):
            assert_allclose(measure(each), study[measure][1], 1e-12)
    assert sweep(loop, 12, vary, metric=measures[3]).values == pytest.approx(study[measures[3]])


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (RMS("plant.x[1]"), r"no element 'plant\.x\[1\]': the signal has size 1"),
        ("tuner.theta[0]", "has size 1×1"),
        ("plnt.x[0]", r"did you mean 'plant\.x'"),
        (Deviation(plant="other"), r"Deviation\(plant='plant'\)"),
    ],
)
def test_a_measure_of_nothing_is_refused(measure, message):
    with pytest.raises(ValueError, match=message):
        monte_carlo(scalar_loop(), 2, trials=1, record=measure)
    with pytest.raises(ValueError, match=message):
        simulate(scalar_loop(), 2)[measure]


SLOW = mrac(
    b.Plant([[0, 1], [1, 1.5]], [0, 1]),
    b.ReferenceModel([[0, 1], [-0.2, 0.9]], [0, 1]),
    b.GradientTuner([0, 0], gamma=0.001),
    b.Step(),
    dt=0.1,
    duration=300,
)
STRENGTHENED = b.ChangingPlant(WING_ROCK["plant"], with_gain(WING_ROCK, 5)["plant"], at=7)


@pytest.mark.parametrize(
    ("loop", "cause"),
    [
        (
            WING_ROCK.insert("late", b.Delay(2), on="plant.u"),
            r"delay of 2 step.*smoothing=0\.1;.*Actuator\(delay=0\.02\)",
        ),
        (WING_ROCK.insert("late", b.Delay(4), on="plant.x"), "delay of 4 step"),
        (with_gain(WING_ROCK, 3), r"gain is 3 times the assumed, but .* only 2\.\d times.*input_gain="),
        (WING_ROCK.insert("amplifier", Gain(4), on="plant.u"), "gain is 4 times"),
        (WING_ROCK.replace("plant", STRENGTHENED), "gain is 5 times"),
        (with_gain(WING_ROCK, -1), "wrong sign"),
        (
            with_gain(catalog.wing_rock(input_gain=(0.5, 2)), 30),
            "30 times the assumed, which is outside the bounds",
        ),
        (catalog.wing_rock(actuator=b.Actuator(2, 3, 0.3), hedging=False), "isn't hedged.*hedging=True"),
        (catalog.wing_rock(lambda theta0: b.GradientTuner(theta0, gamma=9, unchecked=True)), "Lower gamma"),
        (SLOW, "doesn't learn in time. Raise gamma"),
    ],
)
def test_a_failure_names_its_cause_and_the_remedy(loop, cause):
    result, error = outcome(loop)
    text = words(diagnose(loop, result))
    assert re.search(f"^THE RUN FAILED.*Likely cause: .*{cause}", text)
    assert "may work" not in text
    assert not error or re.search(cause, error)


def test_the_advice_for_a_delay_and_for_a_gain_works():
    late = catalog.wing_rock(smoothing=0.1).insert("late", b.Delay(2), on="plant.u")
    for loop in (late, with_gain(catalog.wing_rock(input_gain=(0.5, 6)), 3)):
        result, _ = outcome(loop)
        assert result[RMS(Deviation())] < 0.1
        assert not diagnose(loop, result).failure


def test_the_guarantee_comes_with_a_note_that_it_does_not_bound_the_transient():
    assert diagnose(SLOW).guaranteed
    assert "doesn't bound that transient" in words(diagnose(SLOW))
    assert "transient" not in words(diagnose(catalog.transport()))


@pytest.mark.parametrize(("gain", "verdict"), [(3, "stand only 2 times"), (0.5, "which these gains stand")])
def test_a_wrong_gain_is_given_as_a_ratio(gain, verdict):
    check = diagnose(with_gain(catalog.lateral(b.GradientTuner), gain))["filter's B"]
    assert (check.status, check.figure) == ("fails", pytest.approx(gain))
    assert verdict in check.detail


def flown(model, plant):
    A, B = zoh(*model, dt=0.001)
    reference, K = lqr_reference(A, B, np.ones(len(A)), 1)
    return diagnose(mrac(b.ContinuousPlant(*plant), reference, b.GradientTuner(K), b.Step(), B=B, dt=0.001))


def test_what_no_control_can_cancel_is_not_blamed_on_sampling():
    motor = flown(([[0, 1], [-52, -101]], [0, 500]), ([[-1, 5], [-10, -100]], [0, 100]))
    servo = [[0, 1, 0], [-1, -1, 1], [0, 0, -50]], [0, 0, 50]
    behind = flown(servo, (np.add(servo[0], [[0, 0, 0], [0.8, 0, 0], [0, 0, 0]]), servo[1]))
    matched = flown(([[0, 1], [-1, -1]], [0, 1]), ([[0, 1], [2, -1]], [0, 1]))
    assert "cancel 100 % of the uncertainty" in words(behind)
    assert ["sampled" in words(each) for each in (motor, behind, matched)] == [False, False, True]


def test_theta_is_said_to_learn_slowly_only_when_it_does():
    converged, slow = scalar_loop(), catalog.transport()
    assert "has converged" in words(diagnose(converged, simulate(converged, 30)))
    assert "slowly" not in words(diagnose(converged, simulate(converged, 30)))
    assert "learns slowly" in words(diagnose(slow, simulate(slow, 30)))


def first_order(**changes):
    parts = {
        "plant": b.Plant.from_system(control.tf(0.5, [1, 1]), 0.01),
        "reference": b.ReferenceModel.from_system(control.tf(2, [1, 2]), 0.01),
    }
    return mrac(**parts | {"tuner": b.GradientTuner(0), "command": b.Step(), "dt": 0.01} | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {
                "plant": b.Plant.from_system(control.ss(-1, 1, 0.5, 0), 0.01),
                "reference": b.ReferenceModel.from_system(control.ss(-2, 1, 2, 0), 0.01),
            },
            r"plant's C, \[\[0\.5\]\], differs from the reference model's, \[\[2",
        ),
        ({"actuator": b.Delay(2)}, r"Delay.*isn't hedged.*delay=seconds"),
        ({"actuator": Gain(1)}, "isn't hedged"),
        ({"reference": b.ReferenceModel(-0.5, 0.5)}, "reference model looks continuous-time"),
        ({"B": 0.5}, "B= looks continuous-time: it is 101 times"),
        ({"B": 1, "plant": b.ODEPlant(lambda x, u: u - x, 0)}, "B= looks continuous-time"),
    ],
)
def test_a_likely_slip_brings_a_warning(changes, message):
    with pytest.warns(UserWarning, match=message):
        first_order(**changes)


def test_transfer_functions_share_their_states_and_what_is_said_outright_brings_no_warning():
    assert simulate(first_order(), 2000, engine="compiled")["plant.y"][-1] == pytest.approx(1)
    assert first_order(actuator=b.Delay(2), hedging=False)
    assert first_order(reference=b.ReferenceModel(-0.5, 0.5, dt=0.01))


@pytest.mark.parametrize(
    ("check", "loop"),
    [
        ("smoothing", scalar_loop(b.HighOrderTuner(0, gamma=0.4, beta=1.5), smoothing=1)),
        ("filter's B", with_gain(scalar_loop(input_gain=(0.5, 2)), 2.1)),
        (
            "filter's B",
            catalog.lateral(input_gain=(0.5, 2)).replace(
                "plant",
                catalog.lateral()["plant"].with_arguments(
                    B=catalog.lateral()["plant"].B @ [[1, 0.1], [0, 1]]
                ),
            ),
        ),
        ("structure", catalog.motor(sensor=None)),
        ("structure", catalog.lateral(hidden=b.HiddenLayer(2))),
        ("structure", catalog.lateral(actuator=b.Actuator(delay=0.01))),
        ("structure", catalog.lateral(b.FixedGains)),
        ("structure", catalog.lateral(b.LeastSquaresTuner, smoothing=0.1)),
        ("structure", catalog.lateral(smoothing=0.1).insert("late", b.Delay(), on="plant.u")),
    ],
)
def test_no_guarantee_beyond_what_is_derived(check, loop):
    assert diagnose(loop)[check].status != "holds"


def test_an_output_in_the_place_of_the_state_is_no_guarantee():
    loop = scalar_loop().replace("plant", b.Plant(1.5, 2, C=-1))
    assert diagnose(loop).guaranteed
    loop.disconnect("regressor.x")
    loop.connect("plant.y", "regressor.x")
    assert not diagnose(loop).guaranteed


def test_a_rise_of_v_is_not_held_against_a_tuner_that_has_no_proof():
    class Overshooting(b.TunerBlock):
        def update(self, theta, phi, eps):
            return theta - 2.5 * self.gradient(phi, eps)

    loop = scalar_loop().replace("tuner", Overshooting(0.0))
    assert "No proof says that it shouldn't" in diagnose(loop, simulate(loop, 20))["V never rises"].detail


@pytest.mark.parametrize(
    ("actuator", "late", "limited"),
    [
        (b.Actuator(delay=0.5), True, False),
        (b.Actuator(lag=5.0), True, False),
        (b.Actuator(np.inf, delay=0.5), True, False),
        (b.Actuator(50, delay=0.5), True, True),
        (b.Actuator(0.1, lag=0.0), False, True),
        *((each, False, True) for each in servos(0.1)),
    ],
    ids=repr,
)
def test_an_actuator_is_blamed_only_for_what_it_has(actuator, late, limited):
    plant = b.Plant(1.05, 0.01)
    loop = mrac(
        plant,
        b.ReferenceModel(0.9, 0.1),
        b.FixedGains(-15),
        b.Step(),
        dt=0.01,
        actuator=actuator,
    )
    failure = diagnose(loop, outcome(loop, 600)[0]).failure
    assert ("the feedback still acts late" in failure) == late
    assert ("Raise its limit" in failure) == limited
