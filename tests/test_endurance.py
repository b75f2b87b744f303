"""A short part of benchmarks/endurance.py: four plants under every hardship, beside fixed gains."""

import importlib
from pathlib import Path

import numpy as np
import pytest

PLANTS, STEPS = "oven,motor,pitch,turbine", 100_000


@pytest.fixture
def endurance(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module("endurance")


def test_a_supervised_loop_is_seldom_worse_than_fixed_gains_and_never_bursts(endurance):
    outcomes = endurance.fly(endurance.chosen_plants(PLANTS), STEPS, supervised=True)
    report = "\n".join(outcomes.listing() + outcomes.summary())
    assert outcomes.ordinary.sum() > 350
    assert np.mean(outcomes.worse[outcomes.ordinary]) <= 0.01, report
    assert not outcomes.bursts[outcomes.ordinary].any(), report
    assert outcomes.early_benefit() >= 6, report
    assert outcomes.early_benefit("small") >= 4, report


def test_the_same_test_fails_an_unsupervised_loop(endurance):
    outcomes = endurance.fly(endurance.chosen_plants("pitch"), STEPS)
    assert np.mean(outcomes.worse[outcomes.ordinary]) > 0.1
    assert outcomes.bursts[outcomes.ordinary].any()
