import math
import pickle

import control
import numpy as np
import pytest
from bdsim.blocks import Function as StockFunction

from hotloop.blocks import (
    PID,
    Actuator,
    Constant,
    Delay,
    FixedGains,
    Gain,
    GradientTuner,
    Plant,
    ReferenceModel,
    Sensor,
    Square,
    Step,
    Sum,
    TransferFunction,
)
from hotloop.diagrams import (
    Deviation,
    Diagram,
    DivergenceError,
    Peak,
    Subsystem,
    TraceError,
    catalog,
    load_result,
    margins,
    mrac,
    simulate,
)
from hotloop.diagrams.studies import margin_search

DT = 0.1


def scalar_loop(tuner=None, command=None, **options):
    plant, reference = Plant(1.02, 0.1), ReferenceModel(0.9, 0.1)
    return mrac(
        plant, reference, tuner or GradientTuner(-1.0, gamma=0.3), command or Square(1, 8), dt=DT, **options
    )


def peak(loop, steps):
    try:
        return simulate(loop, steps, engine="compiled", record=Deviation())[Peak(Deviation())]
    except DivergenceError:
        return np.inf


@pytest.fixture(scope="module")
def found():
    return margins(scalar_loop(), 400)


def test_the_peaks_margins_are_where_a_loop_with_the_fault_wired_in_exceeds_the_limit():
    loop = scalar_loop()
    found = margins(loop, 400, settle=False)
    ideal = np.abs(simulate(loop, 400, engine="compiled")["reference.x_m"]).max()
    assert found.limit == pytest.approx(ideal + peak(loop, 400))

    def passes(block):
        return peak(loop.insert("fault", block, on="plant.u"), 400) <= found.limit

    steps, (low, high) = round(found.delay / DT), found.gain
    assert steps > 0
    assert [passes(Delay(n)) for n in (steps, steps + 1)] == [True, False]
    assert [passes(Actuator(lag=found.lag * share)) for share in (0.5, 1, 1.005)] == [True, True, False]
    assert [passes(Gain(gain)) for gain in (low / 1.005, low, high, high * 1.005)] == [
        False,
        True,
        True,
        False,
    ]


def test_a_linear_loops_margins_approach_those_of_python_control():
    A, B, K, dt = np.array([[1.02, 0.1], [0, 0.9]]), np.array([[0], [0.1]]), np.array([[-3.0, -0.2]]), 0.02
    loop = mrac(Plant(A, B), ReferenceModel(A + B @ K, B), FixedGains(K), Step(1.0), dt=dt)
    gain = control.ss(A, B, -K, 0, dt)
    factors, phases, _, _, crossovers, _ = control.stability_margins(gain, returnall=True, method="poly")
    delay = np.radians(phases[0]) / crossovers[0]
    true_gains = sorted(factors)
    errors = []
    for steps in (300, 30_000):
        measured = margins(loop, steps, limit=1e3, settle=False)
        errors.append(np.abs(np.divide(measured.gain, true_gains) - 1).max())
    assert measured.delay == pytest.approx(math.floor(delay / dt) * dt)
    assert errors[1] < 0.01 < errors[0]
    settled = margins(loop, 300, limit=1e3)
    assert (settled.delay, *settled.gain) == pytest.approx((measured.delay, *true_gains), rel=0.005)
    assert true_gains[0] < settled.gain[0] < settled.gain[1] < true_gains[1]


@pytest.mark.parametrize(
    ("name", "high_order", "gradient"), [("short_period", 1, 1), ("wing_rock", 1, 1), ("lateral", 2, 3)]
)
def test_the_catalogs_delay_margins(name, high_order, gradient):
    loop = getattr(catalog, name)()
    other = loop.replace("tuner", GradientTuner(loop["tuner"].theta0))
    assert [round(margins(each).delay / loop.dt) for each in (loop, other)] == [high_order, gradient]


@pytest.mark.parametrize("seed", range(20))
def test_a_ladder_stops_before_the_first_failure_though_larger_changes_pass(seed):
    rng = np.random.default_rng(seed)
    delay, gain = int(rng.integers(1, 250)), rng.uniform(1.01, 500)
    climbed = [margin_search.delay_ladder(5000), margin_search.gain_ladder(1000)]

    def passes(changes):
        return np.array([each.delay != delay and not gain < each.gain < 1.06 * gain for each in changes])

    margin_search.climb(climbed, passes)
    assert climbed[0].passed == delay - 1
    assert gain / 1.005 < climbed[1].passed <= gain


def test_with_trials_the_worst_one_decides():
    poles = [0.95, 1.05]
    together = margins(scalar_loop(), 400, vary={"plant.A": poles})
    alone = [margins(together.trial(number), 400) for number in range(2)]
    assert together.delay == min(each.delay for each in alone) < max(each.delay for each in alone)
    assert together.gain[1] == pytest.approx(min(each.gain[1] for each in alone), rel=0.005)


def test_a_hedge_is_not_told_of_the_change_and_a_subsystem_makes_no_difference(found):
    hedged = scalar_loop(actuator=Actuator(limit=1e6)).group("rig", ["plant", "actuator"])
    again = margins(hedged, 400)
    assert (again.on, again.delay) == ("rig/plant.u", found.delay)


def classical():
    loop = Diagram(0.05, duration=20)
    error = loop.add("error", Sum("+-"))
    loop.add("command", Step(1.0)) >> error.u0
    error >> loop.add("pid", PID(1, 0.5, 0)) >> loop.add("plant", TransferFunction(1, [1, 1])) >> error.u1
    return loop


def test_a_loop_without_a_reference_model_is_told_what_to_watch():
    with pytest.raises(ValueError, match=r"on='plant.u', signal='plant.x'"):
        margins(classical())
    found = margins(classical(), on="plant.u", signal="plant.y", settle=False)
    late = classical().insert("late", Delay(round(found.delay / 0.05) + 1), on="plant.u")
    assert simulate(late, engine="compiled")["plant.y"].max() > found.limit
    assert found.gain[0] == 0


def test_an_outer_loop_is_cut_at_a_subsystems_port_and_needs_its_own_signal():
    inner = Subsystem(
        scalar_loop().remove("command"), {"r": ["reference.r", "controller.r"]}, {"x": "plant.x"}
    )
    loop = Diagram(DT, duration=40)
    speed, position = loop.add("speed", inner), loop.add("position", TransferFunction(1, [1, 0]))
    loop.add("command", Step(1.0)) - position >> loop.add("pid", PID(0.5), every=2) >> speed >> position
    for on in ("speed.r", "pid.u", "pid.y"):
        with pytest.raises(ValueError, match="moves the reference model too"):
            margins(loop, on=on)
    found = margins(loop, on="speed.r", signal="position.y", settle=False)
    steps = round(found.delay / DT)
    peaks = [
        simulate(loop.insert("late", Delay(n), on="speed.r"), engine="compiled")[Peak("position.y")]
        for n in (steps, steps + 1)
    ]
    assert peaks[0] <= found.limit < peaks[1]
    assert margins(loop, on="pid.y", signal="position.y", settle=False).delay == found.delay
    assert 0 < margins(loop, on="speed.r", signal="position.y").delay <= found.delay


def test_a_gain_margin_that_a_limit_makes_infinite_is_doubted():
    loop = mrac(Plant(0.5, 1), ReferenceModel(0.2, 1), FixedGains(-0.3), Step(1.0), dt=DT)
    found = margins(loop.insert("stop", Actuator(limit=1), on="plant.u"), 40, on="stop.u", settle=False)
    assert found.gain[1] == np.inf
    assert "lower limit=" in str(found)


@pytest.mark.parametrize(
    ("stop", "limit", "doubted"), [(200, None, True), (200, 1.5, False), (None, None, False)]
)
def test_a_finite_margin_by_the_default_limit_is_doubted_in_a_loop_with_stops(stop, limit, doubted, tmp_path):
    loop = Diagram(dt=0.1)
    plant = loop.add("plant", TransferFunction([1], [1, 0]))
    (loop.add("command", Step(1)) - plant) >> loop.add("pid", PID(2, limit=stop)) >> plant
    found = margins(loop, 60, on="pid.y", signal="plant.y", limit=limit, settle=False)
    found.save(tmp_path / "m.npz")
    assert found.gain[1] < np.inf
    assert ("can ring" in str(found)) == doubted
    assert "no control at all" in str(found)
    assert str(load_result(tmp_path / "m.npz")) == str(found)


def test_no_failure_is_an_infinite_margin():
    loop = mrac(Plant(0.5, 1), ReferenceModel(0.5, 1), FixedGains(0.0), Step(1.0), dt=DT)
    found = margins(loop, 40)
    assert (found.delay, found.lag, found.gain[0]) == (np.inf, np.inf, 0)
    assert "delay  any that was tried" in str(found)
    assert "lower limit=" not in str(found)
    assert found.plot().axes[0].get_xlim()[1] > 3


def test_it_says_that_it_is_no_proof(found):
    assert str(found).endswith("evidence from this command over 40 s, not a proof.")
    assert f"| plant.u | {found.delay:.3g} |" in found.to_markdown()


def test_the_map_agrees_with_single_runs_and_is_saved(found, tmp_path):
    delays, gains, excess = found.region
    assert (excess <= 1).any()
    assert (excess > 1).any()
    faulty = (
        scalar_loop().insert("late", Delay(1), on="plant.u").insert("gain", Gain(gains[20]), on="plant.u")
    )
    assert excess[1, 20] < 1
    assert (delays[1], excess[1, 20]) == pytest.approx((DT, peak(faulty, 400) / found.limit))
    found.save(tmp_path / "m.npz")
    for again in load_result(tmp_path / "m.npz"), pickle.loads(pickle.dumps(found)):
        assert str(again) == str(found)
        assert np.array_equal(again.plot().axes[0].collections[0].get_array().data, excess.T)


@pytest.mark.parametrize(
    ("loop", "options", "message"),
    [
        (scalar_loop(FixedGains(50.0)), {}, "fails unchanged, so it has no margins: it blows up"),
        (scalar_loop(FixedGains(0.0)), {}, "fails unchanged, so it has no margins: plant.x went"),
        (scalar_loop(), {"limit": 1e-6}, r"fails unchanged.*peak\(deviation\) is .* over the limit of 1e-06"),
        (scalar_loop(FixedGains(-1.0)), {"vary": {"plant.A": [1, 1.12]}}, "fails unchanged in trial 1"),
        (scalar_loop(command=Constant(0.0)), {}, "nothing moves"),
        (scalar_loop(), {"on": "plant.v"}, "did you mean 'plant.u'"),
        (scalar_loop(), {"settle": "no"}, "settle must be True or False"),
        (scalar_loop(), {"limit": -1}, "limit must be"),
    ],
)
def test_bad_input(loop, options, message):
    with pytest.raises((TypeError, ValueError, LookupError), match=message):
        margins(loop, 400, **options)


def test_a_loop_that_only_bdsim_runs_is_told_how_long_it_would_take():
    loop = scalar_loop(sensor=Sensor()).insert(
        "odd", StockFunction(lambda u: np.array([float(u)])), on="plant.u"
    )
    with pytest.raises(TraceError, match=r"only bdsim .* about \d+:\d\d:\d\d .*engine='bdsim'"):
        margins(loop, 10**6)


def test_the_command_line(hotloop):
    run = hotloop("check", "wing-rock", "--margins")
    assert "delay  0.01 s (1 step)" in run.output
    assert "not a proof" in run.output


def test_noise_is_no_stop():
    assert "can ring" not in str(margins(scalar_loop(sensor=Sensor(noise=1e-3)), 60, settle=False))
