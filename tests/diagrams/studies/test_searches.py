import pickle
import runpy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hotloop.blocks import (
    Actuator,
    Delay,
    GradientTuner,
    HighOrderTuner,
    LeastSquaresTuner,
    Plant,
    ReferenceModel,
    Sensor,
    Square,
)
from hotloop.diagrams import (
    RMS,
    Deviation,
    Peak,
    SettlingTime,
    load_result,
    margins,
    monte_carlo,
    mrac,
    simulate,
    sweep,
    tune,
    worst_case,
)

METRIC, PEAK, STEPS = RMS(Deviation()), Peak(Deviation()), 200
VARY = {"plant.A.1.1": np.linspace(0.7, 1.1, 6)}
RANGES = {"tuner.gamma": (0.1, 4), "tuner.beta": (0.1, 1.9), "tuner.smoothing": (0.02, 2)}


def loop_with(tuner=None, **options):
    B = [0, 0.1]
    plant, reference = Plant([[1, 0.1], [0.05, 1]], B), ReferenceModel([[1, 0.1], [-0.3, 0.7]], B)
    tuner = tuner or HighOrderTuner([-3, -3], smoothing=0.3)
    return mrac(plant, reference, tuner, Square(3, 6), dt=0.1, **options)


LOOP = loop_with(sensor=Sensor(noise=0.01))


def one(loop, measure, **options):
    return simulate(loop, STEPS, engine="compiled", **options)[measure]


@pytest.fixture(scope="module")
def tuned():
    return tune(LOOP, RANGES, steps=STEPS, vary=VARY, seed=3)


def test_tune_is_at_least_as_good_as_a_dense_sweep(tuned):
    grid = {key: np.geomspace(*bounds, 16) for key, bounds in RANGES.items()}
    assert tuned.best_value <= sweep(LOOP, STEPS, grid, metric=METRIC, vary=VARY, seed=3).best_value
    assert tuned.certified
    assert tuned.loop["tuner"].certificate


def test_the_best_value_is_that_of_its_loop_and_its_trials(tuned):
    values = monte_carlo(tuned.loop, STEPS, vary=VARY, record=METRIC, seed=3)[METRIC]
    assert values.mean() == pytest.approx(tuned.best_value, rel=1e-9)
    assert one(tuned.trial(4), METRIC, seed=3, trial=4) == pytest.approx(values[4], rel=1e-9)


def test_a_seed_gives_one_answer_on_any_executor():
    def best(**options):
        return tune(LOOP, RANGES, steps=50, generations=2, **options).best

    with ThreadPoolExecutor(2) as executor:
        assert best(seed=1) == best(seed=1, executor=executor) != best(seed=2)


def test_uncertified_gains_are_searched_only_when_asked_for():
    loop = loop_with(GradientTuner([-3, -3], mu=300))
    kept, free = (tune(loop, {"tuner.gamma": (0.5, 6)}, steps=STEPS, certified=c) for c in (True, False))
    assert 1.9 < kept.best["tuner.gamma"] < 2
    assert (free.best, free.on_bound) == ({"tuner.gamma": 6}, {"tuner.gamma": "high"})
    assert "6  (on its upper bound)" in str(free)
    assert "No proof covers" in str(free)
    assert not kept.on_bound
    assert one(free.loop, METRIC) == pytest.approx(free.best_value)


def test_smoothing_can_be_varied_in_a_loop_that_has_none():
    plain, key = loop_with(GradientTuner([-3, -3])), "tuner.smoothing"
    found = tune(plain, {key: (0.2, 1)}, steps=STEPS, generations=1)
    swept = sweep(plain, STEPS, {key: [found.best[key]]}, metric=METRIC)
    studied = monte_carlo(plain, STEPS, vary={key: [found.best[key]]}, record=METRIC)
    expected = one(loop_with(GradientTuner([-3, -3], smoothing=found.best[key])), METRIC)
    assert [found.best_value, swept.best_value, studied[METRIC][0]] == pytest.approx([expected] * 3)


def test_a_tuner_without_a_proof_doesnt_stop_a_search_of_other_blocks():
    found = tune(loop_with(LeastSquaresTuner([-3, -3])), {"command.amplitude": (1, 2)}, steps=50)
    assert found.on_bound == {"command.amplitude": "low"}


def test_required_margins_are_kept_and_cost_something():
    loop, ranges = loop_with(), {key: RANGES[key] for key in ("tuner.gamma", "tuner.smoothing")}
    free = tune(loop, ranges, steps=STEPS)
    careful = tune(loop, ranges, steps=STEPS, require={"delay": 0.2, "gain": (0.5, 3)}, generations=10)
    found = margins(careful.loop, STEPS)
    assert margins(free.loop, STEPS).delay < 0.2 <= found.delay
    assert found.gain[0] <= 0.5
    assert found.gain[1] >= 3 / 1.004  # margins' own precision
    assert careful.best_value > free.best_value


def test_the_worst_case_is_at_least_as_bad_as_random_trials():
    low, high = np.array([[1, 0.1], [-0.3, 0.6]]), np.array([[1, 0.1], [0.2, 1.2]])
    found = worst_case(loop_with(), {"plant.A": (low, high), "command.period": (1, 9)}, steps=STEPS)
    rng = np.random.default_rng(0)
    vary = {"plant.A": rng.uniform(low, high, (100_000, 2, 2)), "command.period": rng.uniform(1, 9, 100_000)}
    assert found.value >= monte_carlo(loop_with(), STEPS, vary=vary, record=PEAK)[PEAK].max()
    assert np.all((low <= found.worst["plant.A"]) & (found.worst["plant.A"] <= high))
    assert one(found.loop, PEAK) == pytest.approx(found.value)
    assert "not a proof" in str(found)


def test_a_run_that_blows_up_is_the_worst_case():
    found = worst_case(loop_with(GradientTuner([-3, -3])), {"plant.B.1": (0.1, 50)}, steps=STEPS)
    assert found.value == np.inf
    assert "blows up" in str(found)


@pytest.mark.parametrize(
    ("loop", "key", "bounds", "worst"),
    [
        (loop_with().insert("late", Delay(1), on="plant.u"), "late.steps", (1, 3), 3),
        (loop_with(actuator=Actuator(delay=0.1)), "actuator.delay", (0.1, 0.2), 0.2),
    ],
)
@pytest.mark.filterwarnings("ignore:varying .actuator.delay")
def test_arguments_in_whole_steps_are_searched_in_whole_steps(loop, key, bounds, worst):
    assert worst_case(loop, {key: bounds}, steps=60, generations=1).worst == {key: pytest.approx(worst)}


def test_a_search_is_saved_with_its_seed_and_trials(tuned, tmp_path):
    tuned.save(tmp_path / "t.npz")
    for again in load_result(tmp_path / "t.npz"), pickle.loads(pickle.dumps(tuned)):
        assert (again.best, again.seed, str(again)) == (tuned.best, 3, str(tuned))
        assert again.trial(5, loop=LOOP)["plant"].A[1, 1] == 1.1
        with pytest.raises(ValueError, match="loop="):
            again.trial(5)
    tuned.save(tmp_path / "t.csv")
    assert np.loadtxt(tmp_path / "t.csv", delimiter=",", skiprows=1)[-1] == tuned.best_value


@pytest.mark.parametrize("search", [tune, worst_case])
@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({}, "ranges must be a dict"),
        ({"tuner.gamma": (2, 1)}, "'tuner.gamma' is empty"),
        ({"tuner.gamma": (1, 1)}, "'tuner.gamma' is empty"),
        ({"plant.B": ([0, 1], [0, 0.5])}, r"found 1 and 0.5 at \[1\]"),
        ({"tuner.gama": (1, 2)}, "did you mean 'tuner.gamma'"),
        ({"tuner.gamma": (1, 2, 3)}, r"must be a pair \(low, high\)"),
        ({"tuner.gamma": 1}, r"must be a pair \(low, high\)"),
        ({"tuner.gamma": (1, np.inf)}, "bounds of 'tuner.gamma' must be finite"),
        ({"tuner.mu": (-1, 2)}, "'tuner.mu' has values that its block refuses: .*mu must be"),
        ({"plant.A": ([0, 0], [1, 1])}, r"its shape \(2, 2\)"),
    ],
)
def test_bad_ranges(search, ranges, message):
    with pytest.raises((ValueError, LookupError), match=message):
        search(LOOP, ranges, steps=10)


@pytest.mark.parametrize(
    ("ranges", "options", "message"),
    [
        ({"tuner.gamma": (50, 60)}, {}, "no proof covers .* certified=False"),
        ({"plant.B.1": (40, 50)}, {}, "infinite at every point"),
        ({"tuner.gamma": (0.5, 1)}, {"metric": SettlingTime("error.e", 1e-9)}, "infinite at every point"),
        ({"tuner.gamma": (0.5, 1)}, {"require": {"gain": (1, 90)}}, "no point .* fails under a gain of 90"),
        ({"tuner.gamma": (0.5, 1)}, {"require": {"dealy": 1}}, "did you mean 'delay'"),
        ({"tuner.gamma": (0.5, 1)}, {"require": {"gain": 2}}, r"must be \(low, high\)"),
        ({"tuner.gamma": (0.5, 1)}, {"require": {"delay": 50}}, "at most 20 s"),
        ({"tuner.gamma": (0.5, 1)}, {"vary": {"tuner.gamma": [1]}}, "in both ranges and vary"),
        ({"tuner.gamma": (0.5, 1)}, {"steps": None}, "tune needs steps="),
    ],
)
def test_tune_gives_no_best_point_that_isnt_one(ranges, options, message):
    with pytest.raises((ValueError, LookupError, TypeError), match=message):
        tune(LOOP, ranges, **{"steps": STEPS, "generations": 2} | options)


def test_a_loop_that_runs_away_everywhere_has_no_best_point():
    loop = loop_with(GradientTuner([0, 0], mu=1e300))
    with pytest.raises(ValueError, match=r"even at the best point .* plant.x went"):
        tune(loop, {"tuner.gamma": (0.1, 1)}, steps=STEPS, generations=2)


def test_the_command_line_writes_the_tuned_loop(hotloop):
    run = hotloop("tune", "transport", "--steps", 100, "--tuner", "gd", "-o", "tuned.py")
    gamma = runpy.run_path("tuned.py")["loop"]["tuner"].gamma
    assert f"tuner.gamma  {gamma:.4g}" in run.output
    refused = hotloop("tune", "tuned.py", "-o", "tuned.py")
    assert (refused.exit_code, "would be lost" in refused.output) == (1, True)
    assert "is empty" in hotloop("tune", "transport", "--range", "tuner.gamma", 2, 1).output
