"""A draft and the interpreter give the bits of the best machine code, and long programs run."""

import numpy as np
import pytest
from loops import assert_engines_agree, same_in_each_form, scalar_loop

from hotloop import blocks as b
from hotloop.diagrams import RMS, catalog, monte_carlo, mrac, simulate
from hotloop.diagrams.compiler.native import jit


def test_the_same_bits(monkeypatch):
    command = b.Samples(np.sin(np.arange(200.0)).reshape(100, 2))
    loop = catalog.lateral(sensor=b.Sensor(1e-3, quantum=1e-4), actuator=b.Actuator(1, 5), command=command)
    loop = loop.insert("late", b.Delay(3), on="plant.u")  # states that go on to others
    x0 = np.random.default_rng(0).normal(size=(21, 4)) * 0.1
    x0[3] = 1e307

    def results():
        record = ["tuner.theta", "plant.x", RMS("error.e")]
        study = monte_carlo(loop, 99, vary={"plant.x0": x0}, record=record, engine="compiled")
        return study, simulate(loop, 99, engine="compiled")

    assert same_in_each_form(results, monkeypatch)[0].diverged.sum() == 1


@pytest.mark.parametrize(
    ("longest_draft", "drafts"), [(0, 0), (jit.ALWAYS_COMPILED, 1)], ids=["long", "short"]
)
def test_a_program_gets_the_best_code_once_that_pays(longest_draft, drafts, monkeypatch):
    monkeypatch.setattr(jit, "ALWAYS_COMPILED", longest_draft)
    loop = scalar_loop().insert("own", b.Function(np.arcsinh if drafts else np.cbrt), on="command.r")
    misses = jit._compiled.cache_info().misses
    short = simulate(loop, 100, engine="compiled")["plant.x"]
    assert jit._compiled.cache_info().misses == misses + drafts
    assert np.array_equal(simulate(loop, 150_000, engine="compiled")["plant.x"][:101], short)
    assert jit._compiled.cache_info().misses == misses + drafts + 1


def test_a_long_program():
    A, B, basis = 0.5 * np.eye(2), [0.0, 1.0], b.RadialBasis([-1, -1], [1, 1], 4)
    tuner = b.LeastSquaresTuner(np.zeros((1, 18)), covariance=1)
    loop = mrac(b.Plant(1.2 * A, B), b.ReferenceModel(A, B), tuner, b.Sine(), dt=0.01, basis=basis)
    misses = jit._compiled.cache_info().misses
    assert_engines_agree(loop, 10, in_lanes=False)
    assert jit._compiled.cache_info().misses == misses
