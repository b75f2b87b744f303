"""What the tracer can't see for itself is caught by its guards, or at the states that a run visits."""

import contextlib
import math

import numpy as np
import pytest
from bdsim import blocks as stock
from loops import assert_engines_agree, scalar_loop
from numpy.testing import assert_allclose

from hotloop import blocks as b
from hotloop.diagrams import RMS, Diagram, DivergenceError, TraceError, monte_carlo, simulate, sweep

TABLE = np.arange(12.0)


class Rising(b.Block):
    """x rises to its peak at step 20 and falls back to zero, and y = function(x)."""

    outputs = {"y": b.Port()}

    def __init__(self, function, peak=20.0):
        self.function, self.peak = function, peak

    def initial_state(self):
        return {"x": [0.0]}

    def output_equation(self, x):
        return self.function(x)

    def state_equation(self, x, k):
        return x + np.where(k < 20, 1, np.where(k < 40, -1, 0)) * self.peak / 20


def alone(block):
    loop = Diagram(dt=0.1)
    loop.add("f", block)
    return loop


def bare_except(x):
    try:
        return min(x[0], 10.0)
    except:  # noqa: E722
        return x[0]


def returns_in_finally(x):
    value = x[0]
    try:
        value = min(x[0], 1e9)
    finally:
        return value  # noqa: B012


def suppressed(x):
    with contextlib.suppress(BaseException):
        return math.fmod(x[0], 1e9)
    return x[0]


def unknown_option(x):
    try:
        return np.interp(x, [0, 1e9], [0, 1e9], period=2e9)
    except Exception:
        return x


@pytest.mark.parametrize(
    ("function", "line"),
    [(bare_except, "min"), (returns_in_finally, "min"), (suppressed, "fmod"), (unknown_option, "interp")],
)
def test_a_refusal_cannot_be_swallowed(function, line):
    with pytest.raises(TraceError, match=rf"test_checks.py, line \d+:\n.*{line}\("):
        simulate(alone(Rising(function)), 2, engine="compiled")


def unseen(limit):
    """It clips numbers, but not symbols, and the tracer has no way to know."""
    return lambda x: min(x[0], limit) if isinstance(x[0], float) else x[0]


def test_a_run_is_checked_at_its_extreme():
    loop = alone(Rising(unseen(19.5)))
    with pytest.raises(TraceError, match=r"'f'.*at step 20 it gave 20 when traced but 19.5 when called"):
        simulate(loop, 500, engine="compiled")
    with pytest.warns(UserWarning, match="running on bdsim"):
        assert simulate(loop, 50, engine="auto")["f.y"].max() == 19.5
    assert_engines_agree(loop, 15)


@pytest.mark.parametrize(
    "run", [simulate, lambda *given, **options: monte_carlo(*given, trials=2, **options)]
)
def test_a_trace_that_passed_before_is_still_checked_against_the_users_code(run):
    setting = {"limit": 99.0}
    loop = alone(Rising(lambda x: unseen(setting["limit"])(x)))
    loop["f"] >> loop.add("ours", b.Gain(2))
    run(loop, 50, engine="compiled")
    for setting["limit"], message in [(19.5, "at step 20 it gave"), (0.5, "it gave 1 when traced")]:
        with pytest.raises(TraceError, match=message):
            run(loop, 50, engine="compiled")


def test_a_run_is_checked_in_each_branch():
    def function(x):
        return np.where((x > 10.5) & (x < 11.5), unseen(0.0)(x), 0) + x * 100

    with pytest.raises(TraceError, match="at step 11"):
        simulate(alone(Rising(function)), 500, engine="compiled")


@pytest.mark.parametrize("place", [1, 77, 298])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_study_is_checked_in_its_extreme_trials(place, sign):
    peaks = np.random.default_rng(0).uniform(-15, 15, 300)
    peaks[place] = 20 * sign
    loop = alone(Rising(lambda x: unseen(19.5)(sign * x)))
    with pytest.raises(TraceError, match="at step 20"):
        monte_carlo(loop, 60, vary={"f.peak": peaks}, record="f.y", engine="compiled")


def test_a_study_is_checked_in_the_trial_that_noise_took_furthest():
    class Shaken(Rising):
        def state_equation(self, rng):
            return rng.normal(1)

    peak = monte_carlo(alone(Shaken(np.positive)), 30, trials=400, engine="compiled")["f.y"].max()
    with pytest.raises(TraceError, match="at step"):
        monte_carlo(alone(Shaken(unseen(peak - 1e-6))), 30, trials=400, record=RMS("f.y"), engine="compiled")


def test_a_false_blow_up_is_caught_and_a_true_one_is_not():
    def forgiving(x):
        with np.errstate(all="raise"):
            try:
                return np.log(abs(x - 13))
            except FloatingPointError:
                return 0 * x

    for run in (simulate, lambda *given, **options: monte_carlo(*given, trials=2, **options)):
        with pytest.raises(TraceError, match="at step 13"):
            run(alone(Rising(forgiving)), 50, engine="compiled")
    with pytest.raises(DivergenceError, match="step 13"):
        simulate(alone(Rising(lambda x: np.log(abs(x - 13)))), 50, engine="compiled")


def test_a_last_digit_that_decides_is_no_mismatch():
    weights = np.random.default_rng(0).normal(size=40)

    def function(x):
        noise = np.sum(weights * x) - weights @ (x * np.ones(40))
        return np.hstack(
            [np.sign(noise), 1e20 * noise, (x + 0.1) ** 7 - np.prod(np.full(7, x[0] + 0.1)), x**3 - x * x * x]
        )

    simulate(alone(Rising(function, 1e6 / 3)), 50, engine="compiled")


@pytest.mark.parametrize(
    ("function", "fault", "step"),
    [
        (lambda x: TABLE[x.astype(int)], "index leaves an axis of size 12", 12),
        (lambda x: np.nan_to_num(np.linalg.solve([x - 15], [1])), "singular", 15),
        (lambda x: np.nan_to_num(np.linalg.cholesky([17 - x])), "positive definite", 17),
        (lambda x: 10 ** x.astype(int) % 7, "passes 2⁵³", 16),
    ],
)
def test_a_guard_names_the_line_and_the_step(function, fault, step):
    loop = alone(Rising(function))
    assert_engines_agree(loop, step - 1, in_lanes=False)
    with pytest.raises(TraceError, match=rf"(?s)step {step}, .*test_checks.py, line.*{fault}"):
        simulate(loop, 30, engine="compiled")
    with pytest.raises(TraceError, match=rf"(?s)step {step} of trial 2, .*{fault}"):
        monte_carlo(loop, 30, vary={"f.peak": [1, 2, 20, 3]}, engine="compiled")


class Edge(b.Block):
    outputs = {"y": b.Port()}

    def __init__(self, T=0.2):
        self.T = T

    def output_equation(self, t):
        return 1.0 if t >= self.T else 0.0


class Forgiving(Edge):
    def __init__(self, T=0.2):
        try:
            self.T = min(T, 0.35)
        except:  # noqa: E722
            self.T = T

    def output_equation(self, t):
        return t >= self.T


@pytest.mark.parametrize("source", [Edge(), stock.Step(T=0.2)], ids=["ours", "stock"])
def test_a_varied_edge_falls_back(source):
    loop, times = alone(source), [0.15, 0.25]
    with pytest.raises(TraceError):
        monte_carlo(loop, 3, vary={"f.T": times}, engine="compiled")
    with pytest.warns(UserWarning, match="running on bdsim"):
        assert monte_carlo(loop, 3, vary={"f.T": times})["f.y"].sum(axis=(1, 2)).tolist() == [2, 1]
    with pytest.warns(UserWarning, match="running on bdsim"):
        sweep(loop, 3, {"f.T": times}, metric=RMS("f.y"))


def test_a_property_that_meets_a_symbol_falls_back():
    class Scaled(b.Block):
        inputs, outputs = {"u": b.Port()}, {"y": b.Port()}

        def __init__(self, gain=1.0):
            self.gain = gain

        def feedthrough_inputs(self):
            return ["u"] if self.gain != 0 else []

        def output_equation(self, u):
            return self.gain * u

    loop = alone(b.Constant(2))
    loop["f"] >> loop.add("g", Scaled())
    with pytest.warns(UserWarning, match=r"(?s)running on bdsim.*self.gain != 0"):
        assert monte_carlo(loop, 0, vary={"g.gain": [1, 3]})["g.y"].ravel().tolist() == [2, 6]


def test_a_constructor_cannot_swallow_a_refusal():
    found = monte_carlo(alone(Forgiving()), 5, vary={"f.T": [0.15, 9]}, engine="compiled")
    assert found["f.y"].sum(axis=(1, 2)).tolist() == [4, 2]


def test_a_stock_block_is_named_as_such():
    loop = scalar_loop().insert("table", stock.Interpolate([-99, 99], [-9, 9]), on="plant.u")
    with pytest.raises(TraceError, match=r"'table' \(Interpolate\).*one of bdsim's own blocks") as caught:
        simulate(loop, 2, engine="compiled")
    assert ".py" not in str(caught.value)


def test_a_remembered_plan_is_not_used_for_another_seed():
    loop = scalar_loop(sensor=b.Sensor(noise=0.1))
    for seed in (1, 2):
        study = monte_carlo(loop, 3, trials=2, seed=seed, record="plant.x", engine="compiled")
        assert_allclose(study["plant.x"][1], simulate(loop, 3, seed=seed, trial=1)["plant.x"])


@pytest.mark.parametrize("engine", ["bdsim", "compiled"])
def test_each_equation_draws_its_own_noise(engine):
    class Noisy(b.Block):
        outputs = {"now": b.Port(), "before": b.Port()}

        def initial_state(self):
            return {"drawn": [0.0]}

        def output_equation(self, drawn, rng):
            return {"now": rng.uniform(1), "before": drawn}

        def state_equation(self, rng):
            return rng.uniform(1)

    result = simulate(alone(Noisy()), 20, engine=engine)
    assert len({*result["f.now"].ravel(), *result["f.before"].ravel()}) == 42
