"""What `diagnose` says of a supervised loop."""

import pickle
from collections import Counter

import pytest
from supervised_servo import DT, late, plant, run, servo, two_inputs, weakened

from hotloop import blocks as b
from hotloop.diagrams import Diagram, DivergenceError, Subsystem, diagnose, plot
from hotloop.diagrams.network.loops import loops_of
from hotloop.diagrams.network.probing import response_to_control
from hotloop.diagrams.wiring.diagram import network_of
from hotloop.diagrams.wiring.variants import snapshot, variant


class OwnSupervisor(b.Supervisor):
    pass


def diagnosed(loop):
    try:
        return diagnose(loop, run(loop))
    except DivergenceError as error:
        return diagnose(loop, error.result)


def words(diagnosis):
    return " ".join(str(diagnosis).split())


def main_reason(diagnosis, index=0):
    times = Counter()
    for span in diagnosis.trust_spans:
        if span.input == index:
            times[span.reason] += span.stop - span.start
    return times.most_common(1)[0][0]


def with_fixed_gains(loop):
    return loop.replace("tuner", b.FixedGains(loop["tuner"].theta0))


def with_subclass(loop):
    return loop.replace("supervisor", OwnSupervisor(**loop["supervisor"].arguments))


VARIANTS = {
    "plain": weakened,
    "observer": lambda: weakened(measure="output"),
    "integral": lambda: weakened(integral=True),
    "feedforward": lambda: weakened(feedforward=True),
    "hedged": lambda: weakened(actuator=b.Actuator(limit=8, lag=0.02)),
    "hidden layer": lambda: weakened(hidden=b.HiddenLayer(3)),
    "two inputs": two_inputs,
    "subsystem": lambda: weakened().group("law", ["tuner", "supervisor", "controller"]),
    "subclass": lambda: with_subclass(weakened()),
}


@pytest.mark.parametrize("make", VARIANTS.values(), ids=VARIANTS)
def test_a_weakened_plant_is_trusted_and_no_proof_is_claimed(make):
    loop = make()
    after = diagnosed(loop)
    for diagnosis in (diagnose(loop), after):
        assert not diagnosis.guaranteed
        assert diagnosis["gain certificate"].status == "unknown"
        assert not {"smoothing", "V never rises"} & diagnosis.checks.keys()
        assert "No proof covers a supervised loop" in words(diagnosis)
        assert "ΔV" not in words(diagnosis)
        assert "lacks the leak" not in words(diagnosis)
    assert after.V is None
    assert main_reason(after) == "trusted"


@pytest.mark.parametrize(
    ("make", "reason", "phrase"),
    [
        (late, "lag", "lag or delay in the plant"),
        (lambda: servo(sensor=b.Sensor(noise=0.1)), "noise", "noise, or a disturbance"),
        (lambda: with_fixed_gains(weakened()), "tuner still", "the tuner didn't move"),
        (lambda: weakened().replace("command", b.Square(0.001, period=4)), "small signals", "far smaller"),
    ],
)
def test_it_says_when_and_why_adaptation_was_held_back(make, reason, phrase):
    diagnosis = diagnosed(make())
    assert main_reason(diagnosis) == reason
    (note,) = [note for note in diagnosis.notes if phrase in note]
    assert note.startswith("The supervisor held adaptation back from ")
    assert pickle.loads(pickle.dumps(diagnosis)).trust_spans == diagnosis.trust_spans


def test_a_plant_that_follows_its_design_gets_no_warning():
    diagnosis = diagnosed(servo())
    assert diagnosis.trust_spans == ((0, 20, 0, "nothing to correct"),)
    assert "nothing to correct" in words(diagnosis)
    assert "held adaptation back" not in words(diagnosis)


def test_the_spans_cover_the_run_and_show_when_the_plant_changed():
    spans = diagnosed(servo(plant=b.ChangingPlant(plant(), plant(4, 2), at=10))).trust_spans
    assert (spans[0].start, spans[0].reason) == (0, "nothing to correct")
    assert spans[0].stop == pytest.approx(10, abs=1)
    assert (spans[-1].stop, spans[-1].reason) == (20, "trusted")
    assert [span.start for span in spans[1:]] == [span.stop for span in spans[:-1]]


def test_each_input_and_each_loop_has_its_own_reasons():
    diagnosis = diagnosed(two_inputs())
    assert main_reason(diagnosis, 1) == "nothing to correct"
    assert "For u[1]: The trust was low" in words(diagnosis)
    both = Diagram(DT, duration=20)
    both.add("slow", Subsystem(late()))
    both.add("plain", Subsystem(weakened(supervised=False)))
    loops = diagnosed(both).loops
    assert main_reason(loops["slow"]) == "lag"
    assert (loops["plain"].trust_spans, loops["plain"]["gain certificate"].status) == ((), "holds")


def test_a_run_that_cannot_be_judged_is_not():
    loop = late()
    partial = diagnose(loop, run(loop, 50, record=["supervisor.trust", "error.e", "filter.eps"]))
    assert "record supervisor.noise_doubt, supervisor.lag_doubt, tuner.theta." in words(partial)
    foreign = diagnose(weakened(), run(servo(), 50))
    assert "The trust isn't followed" in words(foreign)
    assert partial.trust_spans == foreign.trust_spans == ()
    assert "held adaptation back" not in words(diagnose(loop, run(loop, 5)))


def test_no_lyapunov_function_is_plotted_although_the_ideal_estimate_exists():
    result = run(two_inputs(), 50)
    diagnosis = diagnose(two_inputs(), result)
    assert diagnosis.theta_star is not None
    assert not any("Lyapunov" in axes.get_ylabel() for axes in plot(result, diagnosis).axes)


def test_a_missing_leak_and_a_leftover_one_are_noted():
    loop = servo()
    leakless = variant(snapshot(loop), {"tuner.modifications.0.sigma": 1e-4})
    assert f"SigmaModification({loop['supervisor'].tuner_leak:.3g})" in words(diagnose(leakless))
    assert "lacks the leak" in words(diagnose(leakless))
    assert "there is no supervisor" in words(diagnose(loop.remove("supervisor")))
    own_leak = servo(
        supervised=False, tuner=lambda t: b.GradientTuner(t, modifications=b.SigmaModification(1e-3))
    )
    assert "supervisor" not in words(diagnose(own_leak))


def test_the_cause_of_a_failure_has_advice_that_suits_the_loop():
    noisy = {"sensor": b.Sensor(noise=0.01)}
    supervised, plain = (diagnosed(late(100, supervised=each, **noisy)).failure for each in (True, False))
    assert "a delay of 100 step(s)" in supervised
    assert "lower bandwidth" in supervised
    assert not any(advice in supervised for advice in ("smoothing=", "DeadZone", "supervised=True"))
    assert "drift" in plain
    assert "supervised=True" in plain


def test_nominal_gains_that_are_unstable_are_noted():
    assert "the supervisor falls back on them" in words(diagnose(servo(plant=plant(10, -20))))


def test_the_control_is_probed_at_the_filter_and_not_at_the_supervisor():
    network = network_of(late(4, plant=plant(5)))
    (loop,) = loops_of(network)
    response = response_to_control(loop)
    assert (loop.prediction_error, response.dead_time) == ("filter.eps", 4)
    assert response.gain.item() == pytest.approx(0.5, rel=0.01)
