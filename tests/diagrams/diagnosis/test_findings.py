"""The findings that lead a diagnosis. benchmarks/diagnosis.py counts their mistakes on many more loops."""

import pickle
import re

import control
import numpy as np
import pytest
from bdsim.blocks import LTI_SISO, Clip
from loops import CATALOG
from systems import boxed, two_loops

from hotloop import blocks as b
from hotloop.diagrams import Deviation, Diagram, Result, adaptive_loop, catalog, diagnose, mrac, simulate

SQUARE = b.Square(1, period=4)
MOTOR = b.ContinuousPlant([[0, 1], [0, -5]], [0, 10], C=[1, 0])


def motor(command=SQUARE, **options):
    return adaptive_loop(control.tf(10, [1, 5, 0]), command, dt=0.002, bandwidth=8, **options)


def late(loop, steps=5):
    return loop.insert("late", b.Delay(steps), on="plant.u")


def feedback(command, *blocks, dt=0.01):
    """A loop through these blocks, of which the last is the plant."""
    loop = Diagram(dt=dt)
    r, plant = loop.add("command", command), loop.add("plant", blocks[-1])
    signal = r - plant
    for index, block in enumerate(blocks[:-1]):
        added = signal >> loop.add(f"c{index}", block)
        signal = added.u_a if isinstance(block, b.Actuator) else added
    signal >> plant
    return loop


def heater(delay=15, gain=1.0, degree=1.0, second=1.0, limit=60):
    """By python-control, its delay margin is 43 s beyond the 15, and its gain margin is 3.1."""
    command = b.Schedule(
        second * np.array([20, 600, 1200, 1800, 2400]), degree * np.array([10, -10, 25, 0, 10])
    )
    P = 6.06 * gain / degree
    pid = b.PID(P, P / (220 * second), limit=limit, lower=-2 * limit / 3)
    plant = b.TransferFunction([0.6 * degree], [1400 * second**2, 150 * second, 1])
    return feedback(command, pid, b.Delay(delay), plant, dt=second)


def diagnosed(loop, steps=None, **options):
    return diagnose(loop, simulate(loop, steps, **{"engine": "compiled"} | options))


def problems(diagnosis):
    return {topic for topic, each in diagnosis.findings.items() if each.status == "problem"}


def words(diagnosis):
    return " ".join(str(diagnosis).split())


@pytest.mark.parametrize("build", CATALOG)
def test_a_healthy_loop_raises_no_alarm(build):
    loop = build()
    diagnosis = diagnosed(loop, None if loop.duration else 3000)
    assert not problems(diagnosis)
    assert str(diagnosis).startswith("ok       plant.")
    assert not re.search("FAILS|PROBLEM|drift|chatter|oscillat|saturat", str(diagnosis))


def test_a_slight_residual_is_no_alarm_in_print_but_still_fails():
    diagnosis = diagnose(catalog.motor())
    assert diagnosis["matching of B_m"].status == "fails"
    assert not diagnosis.guaranteed
    assert "nearly met matching of A_m, matching of B_m, filter's B: " in words(diagnosis)
    assert diagnosis.findings == {}
    assert str(diagnosis).startswith("Only a run shows")


def test_a_tiny_input_gain_is_not_taken_for_a_slight_residual():
    loop = mrac(b.Plant(0.9, 1e-4), b.ReferenceModel(0.5, 1), b.GradientTuner(0), b.Step(), B=1, dt=1)
    assert "not met filter's B: the plant's input gain is 0.0001 times" in words(diagnose(loop))


def test_checks_that_do_not_apply_take_one_line():
    assert "Schur" not in str(diagnose(heater()))
    loop = catalog.lateral()
    own = type("Own", (b.Plant,), {})(loop["plant"].A, loop["plant"].B)
    assert str(diagnose(loop.replace("plant", own))).count("not tested") == 1


@pytest.mark.parametrize("loop", [late(motor()), motor(b.Step(), sensor=b.Sensor(0.01))])
def test_drift_is_noticed_while_the_run_still_looks_well(loop):
    diagnosis = diagnosed(loop, 8000)
    assert problems(diagnosis) == {"drift"}
    assert re.match("PROBLEM The estimates drift: .*input gain.* next .*supervised=True", words(diagnosis))
    # The true input gain is 1. The drift is still reported long after it has slowed.
    longer = simulate(loop, 400_000, engine="compiled", record=["tuner.theta", Deviation()])
    assert longer["tuner.theta"][-1, 0, -1] > 4
    assert "drift" in problems(diagnose(loop, longer))


def test_drift_is_noticed_in_the_papers_loop_before_it_bursts():
    plant, model = (
        b.Plant([[1, 0.1], [0, 0.9]], [0, 0.1]),
        b.ReferenceModel([[1, 0.1], [-0.1, 0.8]], [0, 0.1]),
    )
    loop = mrac(plant, model, b.GradientTuner([[-1, -1]], gamma=0.1), b.Step(), dt=0.1, sensor=b.Sensor(0.02))
    assert problems(diagnosed(loop, 2000)) == {"drift"}
    assert problems(diagnosed(loop, 20_000)) == {"drift", "oscillation"}


class Creeping(b.Block):
    """A gain that grows with the squared error, so that noise drives it up for ever."""

    inputs = {"e": b.Port(shape=1)}
    outputs = {"theta": b.Port(b.Kind.PARAMETERS, 1), "u": b.Port(shape=1)}

    def initial_state(self):
        return {"theta": np.ones(1)}

    def output_equation(self, theta, e):
        return {"u": theta * e}

    def state_equation(self, theta, e):
        return {"theta": theta + 0.1 * e**2}


def test_drift_is_noticed_in_a_users_own_rule():
    loop = Diagram(dt=0.01)
    r, sensor = loop.add("command", b.Step(0)), loop.add("sensor", b.Sensor(0.05))
    (r - sensor) >> loop.add("rule", Creeping())
    loop.add("plant", b.Plant(0.9, 0.01)) >> sensor
    loop.connect("rule.u", "plant.u")
    assert diagnosed(loop, 3000).findings["drift"][:2] == ("problem", "rule.theta")


WEAK = MOTOR.with_arguments(A=[[0, 1], [0, -2]], B=[0, 5])


@pytest.mark.parametrize(
    "loop",
    [
        motor(plant=WEAK),
        motor(b.Sine(1, 4), plant=WEAK),
        motor(plant=b.ChangingPlant(MOTOR, WEAK, at=9)),
        motor(sensor=b.Sensor(0.002)),
        motor(actuator=b.Actuator(6)),
        late(motor(supervised=True, sensor=b.Sensor(0.01))),
        motor(b.Samples(np.random.default_rng(0).normal(size=12_001))),
    ],
    ids=["weak", "sine", "damaged", "noise", "brief saturation", "supervised", "random command"],
)
def test_no_wolf_is_cried(loop):
    assert not problems(diagnosed(loop, 12_000))


@pytest.mark.parametrize(("degree", "second"), [(1, 1), (1e-6, 1e-3), (1e5, 64)])
def test_a_pid_loop_is_judged_alike_in_any_units(degree, second):
    units = {"degree": degree, "second": second}
    for calm in (heater(**units), heater(delay=40, **units), heater(gain=2, **units)):
        assert not problems(diagnosed(calm, 3000))
    for ringing in (heater(delay=65, **units), heater(gain=3.4, **units)):
        assert "oscillation" in problems(diagnosed(ringing, 3000))


def test_a_limit_cycle_between_stops_has_the_period_of_the_phase_crossover():
    opened = control.tf([6.06, 6.06 / 220], [1, 0]) * control.tf(0.6, [1400, 150, 1])
    crossover = control.margin(opened * control.tf(*control.pade(15.5, 6)))[2]
    detail = diagnosed(heater(gain=5), 3000).findings["oscillation"].detail
    assert detail.startswith("c0.y chatters between its limits")
    assert float(re.search(r"period of (\S+) s", detail)[1]) == pytest.approx(2 * np.pi / crossover, rel=0.1)


LAG = b.TransferFunction([1], [1, 1])


def test_a_relay_and_amplified_noise_chatter():
    relay = feedback(b.Square(0.8, 10), b.Gain(5), b.Function(np.sign), LAG)
    assert "c1.y chatters" in words(diagnosed(relay, 3000))
    noisy = diagnosed(catalog.motor(sensor=b.Sensor(0.02), bandwidth=40))
    assert re.search("controller.u chatters.* amplifies its sensor's noise", words(noisy))
    assert not problems(diagnosed(catalog.motor(sensor=b.Sensor(0.005))))


def test_chatter_is_seen_at_a_slower_rate():
    loop = Diagram(dt=0.001)
    r, plant = loop.add("command", b.Square(1, 10)), loop.add("plant", LAG)
    (r - plant) >> loop.add("pid", b.PID(90, limit=5), every=30) >> plant
    assert "pid.y chatters" in words(diagnosed(loop, 20_000))


@pytest.mark.parametrize(
    ("limiter", "what"),
    [(b.Actuator(0.5), "limit"), (b.Actuator(rate=0.1), "rate limit"), (Clip(min=-0.5, max=0.5), "limit")],
)
def test_a_lasting_saturation_is_the_problem_to_treat(limiter, what):
    diagnosis = diagnosed(feedback(b.Square(0.8, 10), b.PID(5, 5), limiter, LAG), 3000)
    assert problems(diagnosis) == {"tracking", "saturation"}
    assert re.search(f"is saturated: it is at its {what} .* next Raise the limit", words(diagnosis))


@pytest.mark.parametrize("gain", [-1.5, -900, 210])
def test_nothing_is_called_calm_in_an_unstable_loop(gain):
    diagnosis = diagnosed(feedback(b.Step(), b.PID(gain), b.Plant(0.99, 0.01)), 300)
    assert "tracking" in problems(diagnosis) == set(diagnosis.findings)
    assert re.search("next .*[Ll]ower (its|the) gain", words(diagnosis))
    assert "Schur" not in str(diagnosis)


def test_a_heater_that_is_off_is_not_saturated():
    command = b.Schedule([1, 5], [1, 0])
    assert not problems(diagnosed(feedback(command, b.PID(5, limit=9, lower=0), LAG), 4000))


def test_state_feedback_need_not_follow_the_command():
    loop = Diagram(dt=0.01)
    r, gain = loop.add("command", b.Step()), loop.add("gain", b.Gain(0.5))
    (r - gain) >> loop.add("plant", LAG) >> gain
    assert diagnosed(loop, 1000).findings["tracking"].status == "unknown"


def test_an_offset_is_seen_with_a_continuous_plant_on_bdsim():
    loop = feedback(b.Step(), b.PID(1), LTI_SISO([1], [1, 1]), dt=0.05)
    tracking = diagnosed(loop, 100, engine="bdsim").findings["tracking"]
    assert (tracking.status, tracking.figure) == ("problem", pytest.approx(0.5, abs=1e-3))


def test_the_true_state_is_judged_and_not_the_sensors():
    loop = Diagram(dt=0.01)
    r, sensor = loop.add("command", b.Step()), loop.add("sensor", b.Sensor(bias=0.3))
    (r - sensor) >> loop.add("pid", b.PID(3, 3)) >> loop.add("plant", LAG) >> sensor
    assert diagnosed(loop, 1000).findings["tracking"][:3] == (
        "problem",
        "plant.y",
        pytest.approx(0.3, abs=1e-3),
    )


def test_a_run_with_few_signals_says_what_it_can_and_what_to_record():
    assert problems(diagnosed(heater(gain=5), 3000, record="c0.y")) >= {"oscillation"}
    assert not problems(diagnosed(heater(), 3000, record="c0.y"))
    diagnosis = diagnosed(motor(actuator=b.Actuator(6)), 2000, record="command.r")
    assert {each.status for each in diagnosis.findings.values()} == {"unknown"}
    assert "Record tuner.theta. Record controller.u. Record actuator.u_a." in words(diagnosis)


def test_data_that_are_not_finite_are_never_called_well():
    run = simulate(heater(), 100, engine="compiled")
    broken = Result(dict(run) | {"plant.y": np.vstack([run["plant.y"][:-1], np.nan])}, run.ports, 1, 100)
    assert problems(diagnose(heater(), broken)) == {"tracking"}


def test_each_loop_has_its_own_findings():
    loop = Diagram(dt=0.002)
    for name, each in (("a", motor()), ("b", late(motor()))):
        loop.add(f"r_{name}", SQUARE) >> loop.add(name, boxed(each))
    diagnosis = diagnosed(loop, 8000)
    assert [problems(each) for each in diagnosis.loops.values()] == [set(), {"drift"}]
    assert words(diagnosis).startswith("PROBLEM In b: The estimates drift: b/tuner.theta")
    assert pickle.loads(pickle.dumps(diagnosis)).findings == diagnosis.findings


def test_a_plain_loop_beside_adaptive_ones_is_watched_too():
    loop = two_loops()
    r, plant = loop.add("setpoint", b.Step()), loop.add("tank", LAG)
    (r - plant) >> loop.add("pid", b.PID(50, limit=3)) >> plant
    assert "pid.y chatters" in words(diagnosed(loop, 500))
