import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from bdsim.blocks import Gain, Scope
from loops import assert_same_signals, scalar_loop
from numpy.testing import assert_allclose, assert_array_equal

from hotloop import blocks as b
from hotloop.diagrams import (
    RMS,
    Mean,
    Norm,
    Peak,
    Quantiles,
    SettlingTime,
    TimeAverage,
    catalog,
    monte_carlo,
    simulate,
)
from hotloop.diagrams.catalog.paper import PaperStudy

ENGINES = ["compiled", "bdsim"]


class Inverse(b.Block):
    inputs, outputs = {"u": b.Port()}, {"y": b.Port()}

    def __init__(self, divisor):
        self.gain = 1 / divisor

    def output_equation(self, u):
        return self.gain * u


class Derived(b.Block):
    """Its constructor needs numbers for one argument, and only stores the other."""

    inputs, outputs = {"u": b.Port()}, {"y": b.Port()}

    def __init__(self, angle=0.1, gain=1.0, repeats=1):
        self.settings = {"cosine": np.cos(float(angle))}
        self.gain, self.repeats = gain, int(repeats)

    def output_equation(self, u):
        for _ in range(self.repeats):
            u = self.gain * self.settings["cosine"] * u
        return u


@pytest.mark.parametrize(
    "vary",
    [
        {
            "own.angle": np.linspace(0, 0.5, 21),
            "own.gain": np.linspace(1, 1.2, 21),
            "plant.x0": np.arange(21),
        },
        {
            "own.repeats": [2, 1, 3, 1, 2],
            "own.gain": np.linspace(0.9, 1, 5),
            "own.angle": [0, 0, 0.1, 0.2, 0],
        },
        {"controller.K_r": [1, 0, 2]},
    ],
)
def test_derived_values_and_changes_of_structure(vary):
    loop = scalar_loop().insert("own", Derived(), on="plant.u")
    record = ["error.e", RMS("error.e"), Quantiles("plant.x")]
    found, expected = (monte_carlo(loop, 25, vary=vary, record=record, engine=engine) for engine in ENGINES)
    assert_same_signals(found, expected, 1e-9)


@pytest.mark.parametrize("is_scalar", [np.isscalar, lambda value: isinstance(value, float)])
def test_a_constructor_that_looks_at_its_arguments_type(is_scalar):
    class Summed(b.Block):
        inputs, outputs = {"u": b.Port()}, {"y": b.Port()}

        def __init__(self, gains=0.5):
            self.gains = np.full(2, gains) if is_scalar(gains) else np.asarray(gains)

        def output_equation(self, u):
            return u * np.sum(self.gains)

    loop, vary = scalar_loop().insert("own", Summed(), on="plant.u"), {"own.gains": [0, 0.25, 0.5]}
    assert_same_signals(*(monte_carlo(loop, 9, vary=vary, engine=engine) for engine in ENGINES), 1e-9)


def test_keys_do_not_depend_on_how_an_argument_was_written():
    loop = scalar_loop(b.GradientTuner(0, modifications=b.DeadZone(0))).replace(
        "plant", b.Plant(np.eye(1), 2, x0=2)
    )
    vary = {"plant.A.0.0": np.array([1, 200], np.uint8), "tuner.modifications.0.width": [0, 1e9]}
    ensemble = monte_carlo(loop, 1, vary=vary)
    assert ensemble["plant.x"][:, 1, 0].tolist() == [2, 400]
    assert (ensemble["tuner.theta"][:, 1, 0, 0] != 0).tolist() == [True, False]
    with pytest.raises(ValueError, match="is a part of"):
        monte_carlo(loop, 1, vary=vary | {"plant.A": [1, 2]})
    with pytest.raises(ValueError, match=r"\(values, 4, 4\) for 'plant.A', found \(4, 4\)"):
        monte_carlo(catalog.lateral(), 1, vary={"plant.A": np.eye(4)})


def test_any_error_of_a_constructor_names_the_key_and_trial():
    with pytest.raises(ValueError, match=r"vary\['own.divisor'\], trial 1: ZeroDivisionError"):
        monte_carlo(scalar_loop().insert("own", Inverse(1), on="plant.u"), 1, vary={"own.divisor": [1, 0]})


def test_a_second_study_of_a_diagram_uses_its_own_values():
    loop = scalar_loop()
    for x0 in ([1, 2, 3], [4, 5]):
        assert_array_equal(monte_carlo(loop, 2, vary={"plant.x0": x0})["plant.x"][:, 0, 0], x0)
    monte_carlo(loop, 2, vary={"tuner.gamma": [1, 1.5]})
    with pytest.raises(ValueError, match="trial 1"):
        monte_carlo(loop, 2, vary={"tuner.gamma": [1, 2.5]})


@pytest.mark.parametrize(("engine", "trials"), [("compiled", 11), ("bdsim", 4)])  # only one has lanes to fill
def test_measures_agree_with_numpy_on_whole_trajectories(engine, trials):
    loop = catalog.lateral().insert("unity", Gain(1), on="plant.u")
    loop["error"] >> loop.add("scope", Scope(vector=4))
    vary = {"plant.x0": np.random.default_rng(0).normal(size=(trials, 4)) * 0.1}
    e = monte_carlo(loop, 150, vary=vary, record="error.e", engine=engine)["error.e"]
    norm = np.linalg.norm(e, axis=2)
    unsettled = norm > 0.08
    expected = {
        Norm("error.e"): norm,
        Mean("error.e"): e.mean(axis=0),
        Mean(Norm("error.e")): norm.mean(axis=0),
        Quantiles("error.e", [0, 0.33, 1]): np.quantile(e, [0, 0.33, 1], axis=0),
        RMS("error.e"): np.sqrt(np.mean(norm**2, axis=1)),
        RMS("error.e", start=0.07, stop=0.9): np.sqrt(np.mean(norm[:, 7:90] ** 2, axis=1)),
        TimeAverage("error.e", start=1): norm[:, 100:].mean(axis=1),
        Peak("error.e"): norm.max(axis=1),
        SettlingTime("error.e", 0.08): np.where(
            unsettled[:, -1], np.inf, (unsettled * np.arange(1, 152)).max(axis=1) * 0.01
        ),
    }
    assert e.shape == (trials, 151, 4)
    assert 0 < unsettled[:, -1].sum() < trials - 1
    assert_same_signals(
        expected, monte_carlo(loop, 150, vary=vary, record=list(expected), engine=engine), 1e-12
    )


def test_statistics_over_several_windows():
    vary = {"plant.x0": np.linspace(-1, 1, 5003)}
    record = [Mean("error.e"), Quantiles(Norm("error.e"))]
    parts = monte_carlo(scalar_loop(b.GradientTuner(-0.4, gamma=0.01)), 900, vary=vary, record=record)
    e = monte_carlo(scalar_loop(b.GradientTuner(-0.4, gamma=0.01)), 900, vary=vary, record="error.e")[
        "error.e"
    ]
    assert_allclose(parts[record[0]], e.mean(axis=0), atol=1e-13)
    assert_allclose(parts[record[1]], np.quantile(abs(e[..., 0]), record[1].levels, axis=0), atol=1e-13)


@pytest.mark.parametrize("engine", ENGINES)
def test_diverged_trials_are_marked_kept_in_statistics_and_harmless_to_the_rest(engine):
    loop = scalar_loop(b.GradientTuner(0, gamma=0, unchecked=True))
    A = np.full(21, 0.5)
    A[[3, 17]] = 1e100, 1e20
    record = [
        "plant.x",
        Norm("plant.x"),
        Mean(Norm("plant.x")),
        Quantiles(Norm("plant.x")),
        Quantiles("plant.x"),
        Peak("plant.x"),
    ]
    ensemble = monte_carlo(loop, 20, vary={"plant.A": A}, record=record, engine=engine)
    x, norm, mean, bands, signed_bands, peak = (ensemble[each] for each in record)
    assert np.flatnonzero(ensemble.diverged).tolist() == [3, 17]
    assert ensemble.diverged_at[[0, 3, 17]].tolist() == [-1, 4, 16]
    assert np.isnan(x[3, :, 0]).tolist() == [False] * 4 + [True] * 17
    assert_allclose(x[2], simulate(loop.replace("plant", b.Plant(0.5, 2, x0=2)), 20)["plant.x"])
    assert norm[3, -1] == mean[-1] == bands[-1, -1] == peak[3] == np.inf
    assert bands[2, -1] == norm[0, -1]
    assert np.isnan(signed_bands[:, -1]).all()
    assert "2 diverged" in repr(ensemble)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"plnt.A": [1]}}, "did you mean 'plant.A'"),
        ({"vary": {"tuner.gama": [1]}}, "did you mean 'tuner.gamma'"),
        ({"vary": {"tuner.unchecked": [1]}}, "not a numeric argument"),
        ({"vary": {"plant.A": 1.0}}, r"vary\['plant.A'\].*first axis"),
        ({"vary": {"plant.A": [[1], [1, 2]]}}, "value 1 differs"),
        ({"vary": {"plant.A": [1, np.nan]}}, r"vary\['plant.A'\], trial 1: .*finite"),
        ({"vary": {"plant.A": np.ones((2, 3, 3))}}, r"vary\['plant.A'\], trial 0: .*3 rows"),
        ({"vary": {"tuner.theta0": np.ones((2, 3))}}, r"vary\['tuner.theta0'\], trial 0: .*size 1, found 3"),
        ({"vary": {"plant.B_r": [1, 2]}}, r"vary\['plant.B_r'\], trial 0: .*no wire"),
        ({"vary": {"tuner.gamma": [1, 1, 7, 3]}}, r"vary\['tuner.gamma'\], trial 2: .*0 < gamma < 2"),
        ({"vary": {"reference.A_m": [0.5, 1.5]}}, r"vary\['reference.A_m'\], trial 1: .*Schur"),
        ({"vary": {"plant.A": [1, 2], "plant.B": [1]}}, r"2 in vary\['plant.A'\], 1 in vary\['plant.B'\]"),
        ({}, "needs vary= or"),
        ({"trials": 2, "record": RMS("eror.e")}, "did you mean 'error.e'"),
        ({"trials": 2, "record": RMS("error.e", start=1e9)}, "covers no step"),
        ({"trials": 2, "executor": "dask"}, "executor must be"),
        ({"trials": 10**6, "steps": 10**6}, r"would take [\d,.]+ GB.*RMS"),
    ],
)
def test_bad_studies_are_refused(arguments, message, engine):
    with pytest.raises((ValueError, TypeError), match=message):
        monte_carlo(scalar_loop(), **{"steps": 3, "engine": engine} | arguments)


def test_the_papers_table():
    found = list(PaperStudy(2000, 1000, seed=0).table().values())
    assert_allclose(
        found, [[5.0e-5, 0.056, 7.2e-5], [3.3e-5, 0.038, 9.8e-5], [6.9e-5, 0.077, 1.6e-4]], rtol=0.03
    )


@pytest.mark.usefixtures("rough_plots")
def test_the_study_command(hotloop):
    output = hotloop("study", "--trials", 9, "--steps", 40, "--out", "here").output
    assert "high-order, γ = 2.8" in output
    assert len([path for path in Path("here").glob("*.png") if str(path) in output]) == 4


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_ends_a_run_that_would_take_hours():
    script = """
import signal
from functools import cache
from hotloop.diagrams import *
from hotloop.diagrams.support.progress import progress_to
signal.signal(signal.SIGINT, signal.default_int_handler)
loop = catalog.lateral()
for call in (
    lambda: monte_carlo(loop, 10**9, trials=10**4, record=RMS('error.e')),
    lambda: simulate(loop, 10**10, record=[], engine='compiled'),
):
    announce, shares = cache(lambda: print("running", flush=True)), set()
    try:  # the first report is of step 0, and the second comes from among the jobs
        with progress_to(lambda share: shares.add(share) or (len(shares) > 1 and announce())):
            call()
    except KeyboardInterrupt:
        print("interrupted", flush=True)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        deadline = threading.Timer(90, run.kill)
        deadline.start()
        try:
            for _ in range(2):
                assert run.stdout.readline() == "running\n"
                run.send_signal(signal.SIGINT)
                assert run.stdout.readline() == "interrupted\n"
            assert run.wait() == 0  # so no thread goes on working
        finally:
            deadline.cancel()
            run.kill()
