import io
import sys
from functools import cache

import numpy as np
import pytest
from loops import scalar_loop
from numpy.testing import assert_allclose

from hotloop.blocks import HighOrderTuner, certify
from hotloop.diagrams import RMS, catalog, monte_carlo, sweep
from hotloop.diagrams.studies.trials import experiment
from hotloop.diagrams.support import progress

LOOP, METRIC = scalar_loop(HighOrderTuner(0)), RMS("error.e")
GRID = {"tuner.beta": [0.5, 1, 1.5], "tuner.gamma": [0.3, 0.9, 2.5, 50]}
VARY = {"plant.A": np.linspace(1, 1.6, 5), "tuner.theta0": np.linspace(-0.1, 0.1, 5)}


@cache
def study_at(gamma, beta):
    loop = LOOP.replace("tuner", HighOrderTuner(0, gamma=gamma, beta=beta, unchecked=True))
    return monte_carlo(loop, 30, vary=VARY, record=METRIC)


@pytest.mark.parametrize("engine", ["compiled", "bdsim"])
def test_each_point_is_a_study_over_the_same_trials(engine, monkeypatch):
    monkeypatch.setattr(experiment, "_NUMBERS_AT_ONCE", 500)  # several slices
    found = sweep(LOOP, 30, GRID, metric=METRIC, vary=VARY, engine=engine)
    for i, j in np.ndindex(3, 4):
        beta, gamma = GRID["tuner.beta"][i], GRID["tuner.gamma"][j]
        ensemble = study_at(gamma, beta)
        assert_allclose(found.values[i, j], ensemble[METRIC].mean(), rtol=1e-9)
        assert found.diverged[i, j] == ensemble.diverged.sum()
        assert found.certified[i, j] == bool(certify(gamma, beta))
    assert found.diverged.any()
    assert certify(found.best["tuner.gamma"], found.best["tuner.beta"])
    assert found.best_value == found.values[found.certified].min()


@pytest.mark.parametrize(
    "grid", [GRID, {"tuner.mu": np.geomspace(0.01, 10, 5)}, {"tuner.gamma": [50], "plant.A": [2, 1]}]
)
def test_plots(grid):
    figure = sweep(LOOP, 60, grid, metric=METRIC).plot()
    figure.draw_without_rendering()
    assert figure.axes[0].get_xlabel() == next(iter(grid))


def test_with_no_certified_point_there_is_no_best():
    found = sweep(LOOP, 50, {"tuner.gamma": [3, 40]}, metric=METRIC)
    assert (found.best, found.best_overall) == (None, {"tuner.gamma": 3})


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({}, {}, "needs an axis"),
        ({"tuner.mu": [1, -1]}, {}, r"grid\['tuner.mu'\], value 1: .*positive"),
        ({"plant.A": [1]}, {"vary": {"plant.A": [1]}}, "both grid and vary"),
        ({"tuner.beta": [1]}, {"vary": {"tuner.gamma": [1, 9]}}, "belongs in grid"),
        ({"plant.A": [1]}, {"metric": "error.e"}, "one number per trial"),
        ({"plant.A": np.ones(2000), "plant.B": np.ones(2000)}, {}, "at most 1,000,000 points"),
    ],
)
def test_bad_sweeps(grid, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sweep(LOOP, 5, grid, **{"metric": METRIC} | options)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    sweep(LOOP, 5, GRID, metric=METRIC)
    assert ("sweep" in stream.getvalue()) if terminal else stream.getvalue() == ""


@pytest.mark.parametrize(("gammas", "certified"), [([1, 2.5, 3], False), ([3, 1], False), ([1, 2.5], True)])
def test_a_point_is_certified_only_if_all_its_trials_are(gammas, certified):
    loop = catalog.transport(lambda theta0: HighOrderTuner(theta0, unchecked=True))
    found = sweep(loop, 5, {"command.value": [1, 2]}, metric=RMS("error.e"), vary={"tuner.gamma": gammas})
    assert found.certified.tolist() == [certified] * 2


def test_a_varied_gain_is_noticed_where_the_tuners_own_gains_have_no_proof():
    vary = {"tuner.beta": [1, 1.5]}  # at gamma = 0.5 only the first is certified, and at 2.8 neither
    with pytest.raises(ValueError, match="belongs in grid"):
        sweep(catalog.transport(), 5, {"tuner.gamma": [2.8, 0.5]}, metric=RMS("error.e"), vary=vary)
