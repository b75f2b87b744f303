"""Other numbers need no new trace and no new machine code, and give what bdsim gives."""

import copy

import numpy as np
import pytest
from loops import assert_same_signals, scalar_loop
from scipy.signal import lti

from hotloop import blocks as b
from hotloop.diagrams import RMS, Deviation, Peak, adaptive_loop, catalog, monte_carlo, simulate
from hotloop.diagrams.compiler.native import jit
from hotloop.diagrams.compiler.tracing import trace_network


@pytest.fixture
def work(monkeypatch, best_code):
    """A function that counts the traces and the compilations so far."""
    traces, original = [], trace_network._Tracer.traced
    monkeypatch.setattr(trace_network._Tracer, "traced", lambda *given: traces.append(1) or original(*given))
    return lambda: (len(traces), jit._compiled.cache_info().misses)


def changed(loop, name, **arguments):
    return loop.replace(name, loop[name].with_arguments(**arguments))


@pytest.mark.parametrize(
    "build",
    [catalog.short_period, lambda: adaptive_loop(lti([1], [1, 1, 2]), b.Step(), dt=0.01, bandwidth=3)],
    ids=["short period", "adaptive loop"],
)
def test_a_single_run(build, work):
    loop = changed(build().insert("noise", b.Sensor(1e-3), on="plant.x"), "tuner", unchecked=True)
    simulate(loop, 20, engine="compiled")
    before = work()
    edits = [("tuner", {"gamma": value, "beta": value}) for value in (0, 1, 0.5)]
    edits += [("plant", {"x0": np.ones(len(loop["plant"].x0))}), ("noise", {"noise": 1.0})]
    for seed, (name, arguments) in enumerate(edits):
        loop = changed(loop, name, **arguments)
        found = simulate(loop, 20, engine="compiled", seed=seed, trial=2 * seed)
        assert_same_signals(found, simulate(copy.copy(loop), 20, seed=seed, trial=2 * seed), 1e-9)
    assert work() == before


def test_alternating_studies(work):
    loop = changed(catalog.short_period(command=b.Step()), "tuner", unchecked=True)
    questions = [("tuner.gamma", RMS("error.e")), ("tuner.beta", Peak(Deviation())), ("tuner.mu", "plant.x")]
    counts = []
    for values in ([0.3, 0.4, 0.6], [1.0, 1.0], [1e-3]):
        for key, record in questions:
            found, expected = (
                monte_carlo(loop, 8, vary={key: values}, record=record, engine=each)
                for each in ("compiled", "bdsim")
            )
            assert_same_signals(found, expected, 1e-9)
        counts.append(work())
    assert len(set(counts)) == 1


def test_a_long_table_is_not_kept():
    loop = scalar_loop(command=b.Samples(np.zeros(100)))
    for values in np.random.default_rng(0).normal(size=(2, 3, 100)):
        study = monte_carlo(loop, 99, vary={"command.values": values}, engine="compiled")
        assert np.array_equal(study["command.r"][..., 0], values)
        run = simulate(changed(loop, "command", values=values[0]), 99, engine="compiled")
        assert np.array_equal(run["command.r"][:, 0], values[0])


def test_a_users_function_sees_its_global_with_the_same_machine_code(work):
    setting = {"gain": 2.0}
    loop = scalar_loop().insert("own", b.Function(lambda u: setting["gain"] * np.tanh(u)), on="plant.u")
    compiled = set()
    for setting["gain"], gamma in [(2.0, 0.5), (3.0, 1.0), (3.0, 1.5), (2.0, 1.5)]:
        loop = changed(loop, "tuner", gamma=gamma)
        assert_same_signals(simulate(loop, 9, engine="compiled"), simulate(loop, 9), 1e-9)
        compiled.add(work()[1])
    assert len(compiled) == 1
