"""Margins must mean stability: a run passes only if it also settles."""

import math

import control
import numpy as np
import pytest
from bdsim.blocks import WaveForm

from hotloop.blocks import (
    PID,
    Actuator,
    Block,
    Delay,
    FixedGains,
    Function,
    Gain,
    GradientTuner,
    ODEPlant,
    Plant,
    Port,
    ReferenceModel,
    Samples,
    Schedule,
    Sensor,
    Sine,
    Square,
    Step,
    TransferFunction,
)
from hotloop.diagrams import RMS, Diagram, adaptive_loop, compare, load_result, margins, mrac, simulate, tune
from hotloop.diagrams.studies.margin_search import Change, Stress
from hotloop.diagrams.studies.trials import Points, Setup

WHERE = {"on": "plant.u", "signal": "plant.y"}


def unity(controller, plant, dt, duration, command=None, after=(), **placement):
    loop = Diagram(dt, duration=duration)
    y = loop.add("plant", plant)
    error = loop.add("command", command or Step(1.0)) - y.y
    error >> loop.add("controller", controller, **placement) >> y
    for index, block in enumerate(after):
        loop = loop.insert(f"extra {index}", block, on="plant.u")
    return loop


def heater(command=None, **limits):
    """Return a PI loop whose exact margins are 43 s and 3.1."""
    pid, plant = PID(6.06, 6.06 / 220, **limits), TransferFunction([0.6], [1400, 150, 1])
    return unity(pid, plant, 1, 3000, command or Step(10.0), [Delay(15)])


def assert_has_the_heaters_margins(found, share=0.9):
    assert share * 43 <= found.delay <= 43
    assert share * 3.1 <= found.gain[1] <= 3.15


def swing_at_the_end(loop, steps, signal="plant.y"):
    return np.ptp(simulate(loop, steps, engine="compiled", record=signal)[signal][-steps // 10 :])


@pytest.mark.parametrize("seed", range(12))
def test_a_linear_loop_gets_nearly_its_exact_margins_and_never_more(seed):
    rng, dt = np.random.default_rng(seed), 0.02
    denominator = np.poly([-rng.uniform(0.5, 4), -rng.uniform(0.5, 4), -rng.uniform(0, 1) * (seed % 3)])
    gain = abs(np.polyval(denominator, 1j * rng.uniform(0.2, 0.5)))
    plant = control.c2d(control.ss(control.tf(gain, denominator)), dt)
    frequencies = np.geomspace(0.01, 150, 2000)
    response = control.frd(plant(np.exp(1j * frequencies * dt)), frequencies, smooth=True)
    factor, phase, _, _, crossover, _ = control.stability_margins(response)
    delay = np.radians(phase) / crossover
    command = Square(1, period=25) if seed % 4 > 1 else Step(1.0)
    pid = PID(gain, limit=5 * gain if seed % 2 else None)
    found = margins(unity(pid, TransferFunction(1, denominator), dt, 60, command), **WHERE)
    assert 0.9 * factor <= found.gain[1] <= factor
    assert 0.9 * min(delay, 60) <= found.delay <= delay


COMMANDS = {
    "schedule": Schedule([20, 600, 1200, 1800, 2400], [10, -10, 25, 0, 10]),
    "sine": Sine(10, period=700),
    "table that ends": Samples(10 * np.sin(np.arange(3001) / 100)),
    "function of time": Function(lambda t: 10 * np.sin(t / 100), count=0),
    "ends out of reach": Schedule([20, 2500], [10, 60]),
}


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_an_oscillation_between_stops_fails_under_any_command(command):
    assert_has_the_heaters_margins(margins(heater(command, limit=60, lower=-40), **WHERE))


def test_a_stock_source_is_held_too():
    loop = heater(limit=60).replace("command", WaveForm(wave="sine", freq=1 / 700, amplitude=10))
    assert_has_the_heaters_margins(margins(loop, **WHERE))


@pytest.mark.parametrize(
    ("block", "on"),
    [
        (Sensor(noise=0.3), "plant.y"),
        (Sensor(quantum=0.7), "plant.y"),
        (Function(lambda u: np.rint(u)), "plant.u"),
        (Function(lambda u, t: u + 3 * np.sin(t / 20)), "plant.u"),
    ],
    ids=["noise", "encoder", "rounded control", "hum"],
)
def test_noise_rounding_and_a_hum_are_no_failure(block, on):
    loop = heater(Step(10.3), limit=60).insert("imperfect", block, on=on)
    assert_has_the_heaters_margins(margins(loop, **WHERE), share=0.85)


def test_a_slower_controller_gets_a_margin_at_which_it_settles():
    loop = unity(PID(2, 1, limit=4), TransferFunction(1, [1, 2, 1]), 0.02, 20, every=5)
    found = margins(loop, **WHERE)
    late = [loop.insert("late", Delay(round(s * found.delay / 0.02)), on="plant.u") for s in (0.9, 1.15)]
    assert swing_at_the_end(late[0], 40_000) < 1e-3
    assert swing_at_the_end(late[1], 40_000) > 0.1


def test_a_rate_limit_that_sets_off_a_limit_cycle_ends_the_margin_before_the_linear_one():
    def loop(rate):
        return unity(PID(1, 0.5), TransferFunction(1, [1, 0]), 0.02, 30, after=[Actuator(rate=rate)])

    limited, free = (margins(loop(rate), **WHERE) for rate in (0.5, 1e3))
    assert 0 < limited.delay < 0.8 * free.delay
    late = loop(0.5).insert("late", Delay(round(0.9 * limited.delay / 0.02)), on="plant.u")
    assert swing_at_the_end(late, 30_000) < 1e-3


def test_a_loop_must_settle_at_an_earlier_command_too():
    plant = ODEPlant(lambda x, u: np.hstack([u + u**3 - x[0], x[0] - x[1]]), [0, 0], C=[0, 1])

    def delay(levels):
        return margins(unity(PID(0.1, 0.1), plant, 0.1, 200, Schedule([0, 100], levels)), **WHERE).delay

    assert delay([2, 0.1]) == pytest.approx(delay([2, 2]), rel=0.1)
    assert delay([2, 0.1]) < 0.5 * delay([0.1, 0.1])


def test_an_adaptive_loop_fails_where_it_keeps_oscillating_within_the_limit():
    loop = mrac(Plant(1.02, 0.1), ReferenceModel(0.9, 0.1), GradientTuner(-1.0, gamma=0.3), Step(1), dt=0.1)
    found, by_peak = margins(loop, 400), margins(loop, 400, settle=False)
    swings = [
        swing_at_the_end(loop.insert("late", Delay(round(each.delay / 0.1)), on="plant.u"), 8000, "plant.x")
        for each in (found, by_peak)
    ]
    assert swings[0] < 1e-6 < 0.1 < swings[1]
    assert "can drift" in str(found)
    assert "endurance(loop)" in found.to_markdown()


def test_a_supervised_loop_gets_no_more_than_its_nominal_gains():
    design = {"model": control.tf(4, [1, 0.2, -20]), "command": Step(0.1), "dt": 0.004}
    supervised = margins(adaptive_loop(**design, supervised=True))
    fixed = margins(adaptive_loop(**design, tuner=FixedGains), limit=1e3)
    assert supervised.delay <= fixed.delay
    assert 0.99 * fixed.gain[0] <= supervised.gain[0] < 1 < supervised.gain[1] <= 1.01 * fixed.gain[1]
    assert "can drift" not in str(supervised)


class Relay(Block):
    inputs, outputs = {"u": Port()}, {"y": Port()}

    def output_equation(self, u):
        return np.where(u > 0, 2.0, 0.0)


def test_a_loop_that_is_meant_to_cycle_needs_settle_false():
    loop = unity(Relay(), TransferFunction(1, [1, 1]), 0.05, 20, after=[Delay(3)])
    with pytest.raises(ValueError, match=r"keeps oscillating when its command is held.*settle=False"):
        margins(loop, **WHERE)
    assert "Whether it settles wasn't tested" in str(margins(loop, **WHERE, settle=False))


def test_an_instability_that_no_run_would_show_is_found():
    plant = TransferFunction([1, -1e-5], [1, 1, 0])  # the zero nearly cancels the integrator
    with pytest.raises(ValueError, match="linearisation is unstable"):
        margins(unity(Gain(1), plant, 0.05, 20), **WHERE)


def test_the_worst_trial_sets_the_linear_margins():
    loop = unity(PID(1), TransferFunction(2, [1, 3, 2, 0]), 0.01, 60)
    found = margins(loop, vary={"controller.P": [0.5, 2, 1]}, **WHERE)
    assert 0.97 * 2.956 / 2 < found.gain[1] < 2.956 / 2


def test_bdsim_rests_as_the_compiled_engine_does():
    loop = unity(PID(0.5, 0.5, limit=2), TransferFunction(1, [1, 1]), 0.5, 10, Sine(1, period=7))
    loop = loop.insert("sensor", Sensor(noise=0.05, quantum=0.2), on="plant.y")
    excess = []
    for engine in ("compiled", "bdsim"):
        stress = Stress(
            Setup.of("margins", loop, None, None, 1, 0, engine, None, 1), 3, *WHERE.values(), None, True
        )
        point, changes = Points([], 1), [Change(delay=1), Change(delay=8, held_from=0.5)]
        excess.append(stress.excess(point, stress.baseline(point, id), changes, id)[0])
    assert excess[0] == pytest.approx(excess[1])
    assert excess[0][0] < 1 < excess[0][1]


def test_tune_keeps_a_margin_at_which_the_loop_settles():
    loop, ranges = heater(COMMANDS["schedule"], limit=60, lower=-40), {"controller.P": (0.5, 10)}
    options = {"metric": RMS("sum.y"), "require": {"delay": 80}, "generations": 5, **WHERE}
    tuned, by_peak = (tune(loop, ranges, **options, settle=settle).loop for settle in (True, False))
    assert margins(tuned, **WHERE).delay >= 80
    late = [each.insert("late", Delay(72), on="plant.u") for each in (tuned, by_peak)]
    assert swing_at_the_end(late[0], 60_000) < 1e-3 < 1 < swing_at_the_end(late[1], 60_000)


def test_every_table_says_what_was_tested_and_for_how_long(tmp_path):
    loops = {"mild": heater(limit=60), "wild": heater(limit=60).insert("more", Gain(4), on="plant.u")}
    report = compare(loops, signal="plant.y", margins={"on": "plant.u"})
    assert report.margins["mild"][0] <= 43
    assert math.isnan(report.margins["wild"][0])
    assert "wild: It fails unchanged" in str(report)
    for found in report, margins(loops["mild"], **WHERE):
        found.save(tmp_path / "saved.npz")
        for each in found, load_result(tmp_path / "saved.npz"):
            for text in str(each), each.to_markdown(), each.to_latex():
                assert "must then settle" in text
                assert "3000 s" in text
                assert "9000 s" in text


def test_tune_keeps_the_margins_of_a_supervised_loop():
    loop = adaptive_loop(control.tf(10, [1, 5, 0]), Step(1), dt=0.01, supervised=True, duration=5)
    tuned = tune(loop, {"tuner.gamma": (0.3, 1.5)}, require={"gain": (0.5, 3)}, generations=1)
    low, high = margins(tuned.loop).gain
    assert low <= 0.5 < 3 <= high
