"""A short part of benchmarks/supervised_float.py: a supervised controller in float C, in closed loop."""

import importlib
import shutil
from pathlib import Path

import pytest
from programs import require

from hotloop.blocks import FixedGains

STEPS = 10**6


@pytest.fixture
def benchmark_module(monkeypatch):
    require(shutil.which("gcc"), "gcc")
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    return importlib.import_module("supervised_float")


@pytest.mark.parametrize("name", ["moving, with noise", "the same with an observer", "at 10 kHz"])
def test_the_covariance_stays_positive_and_the_loop_beats_fixed_gains(benchmark_module, name):
    case = benchmark_module.CASES[name]
    found = benchmark_module.endure(case, STEPS, supervised=True)
    assert found.steps == STEPS
    assert found.error < benchmark_module.endure(case, STEPS, tuner=FixedGains).error / 3


def test_the_covariance_stays_positive_and_the_loop_stays_still_at_rest(benchmark_module):
    found = benchmark_module.endure(benchmark_module.CASES["at rest"], STEPS, supervised=True)
    assert found.steps == STEPS
    assert found.peak < 1e-3
