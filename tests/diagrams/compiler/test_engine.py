"""Whole diagrams on both engines, and code that can't be compiled."""

import itertools
import math
import random

import bdsim
import llvmlite.binding as llvm
import numpy as np
import pytest
from bdsim import blocks as stock
from loops import assert_engines_agree, each_loop_with_one_of, random_diagram, random_problem, scalar_loop

from hotloop import blocks as b
from hotloop.diagrams import RMS, Diagram, DivergenceError, TraceError, catalog, monte_carlo, simulate
from hotloop.diagrams.compiler import Plan
from hotloop.diagrams.compiler.graph import graph
from hotloop.diagrams.compiler.native import jit
from hotloop.diagrams.compiler.native.llvm_source import llvm_source
from hotloop.diagrams.compiler.tracing.trace_network import trace
from hotloop.diagrams.wiring.diagram import network_of


@pytest.mark.parametrize(("build", "tuner"), each_loop_with_one_of([b.HighOrderTuner, b.GradientTuner]))
@pytest.mark.usefixtures("best_code")
def test_the_catalog(build, tuner):
    loop = build(tuner)
    if isinstance(command := loop["command"], b.Square):  # several edges, without a long run on bdsim
        loop = loop.replace("command", command.with_arguments(period=command.period / 5))
    assert np.ptp(assert_engines_agree(loop, 520)["command.r"]) or build is catalog.transport


@pytest.mark.parametrize("seed", range(8))
def test_random_plants(seed):
    problem = random_problem(seed)
    assert_engines_agree(problem.loop(b.HighOrderTuner(problem.theta0)), 80)


@pytest.mark.parametrize("seed", range(8))
def test_random_diagrams_of_users_blocks(seed):
    assert_engines_agree(random_diagram(seed), 15)


@pytest.mark.parametrize("steps", [0, 1, 2])
def test_the_shortest_runs(steps):
    assert_engines_agree(scalar_loop(command=b.Samples(np.ones(steps + 1))), steps)


@pytest.mark.parametrize(
    "command",
    [
        b.Constant(1),
        b.Step(2, delay=0.7),
        b.Square(1, 0.6),
        b.Schedule([0.2, 1], [1, -1]),
        stock.Step(T=1),
        stock.WaveForm("triangle", freq=0.7),
        stock.Ramp(),
    ],
    ids=repr,
)
def test_commands(command):
    assert_engines_agree(scalar_loop(command=command), 30)


@pytest.mark.parametrize("build", [scalar_loop, catalog.lateral])
@pytest.mark.parametrize(
    "block",
    [
        stock.Gain(0.9),
        stock.Clip(-0.2, 5),
        stock.Deadband(0.01),
        stock.Abs(),
        stock.Function(lambda u: np.tanh(u)),
    ],
    ids=lambda block: block.type,
)
def test_stock_functions(build, block):
    assert_engines_agree(build().insert("stock", block, on="controller.u"), 20)


def test_stock_blocks_with_states_and_several_ports():
    loop = Diagram(dt=0.1)
    source, mux = loop.add("r", b.Sine(1, 2)), loop.add("mux", stock.Mux(2))
    source >> mux[0]
    source >> loop.add("integral", stock.Integrator_S(bdsim.Clock(0.1), x0=1)) >> mux[1]
    mux >> loop.add("gain", stock.Gain(np.array([[1.0, 2], [3, 4]]))) >> loop.add("demux", stock.DeMux(2))
    assert_engines_agree(loop, 20)


@pytest.mark.parametrize("record", ["error.e", "tuner.theta"])
@pytest.mark.parametrize(
    "plant",
    [
        b.Plant(1e30, 2, x0=1),
        b.Plant(1.1, 2, x0=1e5, basis=np.exp, weights=0),
        b.Plant(3, 2, x0=1, basis=np.sqrt, weights=-2),
    ],
)
def test_a_blow_up_is_the_same_on_both_engines(plant, record):
    loop = scalar_loop(b.GradientTuner(0, gamma=0, unchecked=True)).replace("plant", plant)
    errors = []
    for engine in ("bdsim", "compiled"):
        with pytest.raises(DivergenceError) as caught:
            simulate(loop, 50, engine=engine, record=record)
        errors.append((caught.value.step, caught.value.signal, caught.value.result[record].shape))
    assert errors[0] == errors[1]


def test_a_signal_that_is_infinite_for_one_step_is_a_blow_up_too():
    loop = Diagram(dt=1)
    (
        loop.add("r", b.Samples([2, 1, 0, 1, 2]))
        >> loop.add("inverse", stock.Pow(-1))
        >> loop.add("clip", stock.Clip(0, 9))
    )
    with pytest.raises(DivergenceError, match=r"step 2 .*inverse\.y"):
        simulate(loop, 4, engine="compiled", record="clip.y")


def with_basis(function):
    return catalog.short_period().replace("regressor", b.Regressor([function]))


def solving(x):
    return np.linalg.lstsq(np.eye(3) + np.outer(x, x), x)[0][0]


def forgiving(x):
    try:
        return math.sqrt(x[0] - 50)
    except Exception:
        return 0.0


def branching(x):
    if x[0] > 0:
        return x[0]
    return 0.0


@pytest.mark.parametrize(
    ("loop", "message"),
    [
        (
            with_basis(lambda x: math.sin(x[0])),
            r"(?s)'regressor'.*test_engine.py, line \d+.*math.sin\(x\[0\]\).*np.sin",
        ),
        (with_basis(branching), r"(?s)'regressor'.*if x\[0\] > 0:.*np.where"),
        (with_basis(lambda x: x[x > 0].sum()), r"(?s)'regressor'.*x\[x > 0\].*np.where"),
        (with_basis(lambda x: np.unique(x)[0]), "numpy.unique can't be traced"),
        (with_basis(lambda x: x.astype(np.float32)[0]), "traced as float64"),
        (with_basis(lambda x: (x[0] > 0) + (x[1] > 0)), "ambiguous"),
        (with_basis(lambda x: np.dot(x > 0, x > 1)), "ambiguous"),
        (with_basis(forgiving), "np.sin for math.sin"),
        (with_basis(solving), r"(?s)'regressor'.*np.linalg.lstsq"),
        (
            scalar_loop().insert("lag", stock.LTI_SISO(1, [1, 1]), on="plant.u"),
            "'lag'.*continuous.*ContinuousPlant",
        ),
    ],
)
def test_untraceable_code_is_explained_and_falls_back_with_one_warning(loop, message):
    with pytest.raises(TraceError, match=message):
        simulate(loop, 5, engine="compiled")
    with pytest.warns(UserWarning, match="running on bdsim") as warned:
        ensemble = monte_carlo(loop, 5, trials=3)
    assert len(warned) == 1
    assert np.array_equal(ensemble["plant.x"][2], simulate(loop, 5)["plant.x"])


@pytest.mark.parametrize("source", [random.Random(0).random, itertools.count().__next__])
@pytest.mark.parametrize(
    "form",
    [
        lambda x, hidden: hidden,
        lambda x, hidden: x[0] * hidden,
        lambda x, hidden: np.where(x[0] > 1e3, hidden, 0),
    ],
)
def test_hidden_state_is_not_frozen_even_in_a_loop_at_rest(source, form):
    with pytest.raises(TraceError, match=r"(?s)'regressor'.*hidden state or randomness"):
        simulate(with_basis(lambda x: form(x, source())), 500, engine="compiled")


def test_a_global_that_changes_between_studies_is_seen():
    setting = {"gain": 1.0}
    loop = scalar_loop().insert("f", stock.Function(lambda u: setting["gain"] * u), on="plant.u")
    other = scalar_loop().replace(
        "plant", b.Plant(1.5, 2, basis=lambda x: setting["gain"] * np.sin(x), weights=1)
    )
    for each in (loop, other):
        answers = []
        for setting["gain"] in (1.0, 0.5):
            answers.append(monte_carlo(each, 9, trials=1, record=RMS("error.e"))[RMS("error.e")])
        assert answers[0] != answers[1]


@pytest.mark.usefixtures("best_code")
def test_machine_code_is_reused_when_only_numbers_change():
    loop = catalog.lateral()
    simulate(loop, 5, engine="compiled")
    misses = jit._compiled.cache_info().misses
    other = loop.replace("tuner", loop["tuner"].with_arguments(gamma=2.3))
    assert_engines_agree(
        other.replace("plant", loop["plant"].with_arguments(x0=[0.1, 0, 0, 0])), 50, in_lanes=False
    )
    assert jit._compiled.cache_info().misses == misses


def test_folding_a_discarded_division_by_zero_warns_of_nothing():
    assert_engines_agree(
        scalar_loop(b.GradientTuner(0, modifications=[b.DeadZone(1), b.BallProjection(9)])), 5
    )


def test_too_large_a_program_is_refused_or_falls_back(monkeypatch):
    monkeypatch.setattr(graph, "MAX_OPERATIONS", 5000)
    loop = Diagram(dt=1)
    loop.add("r", b.Constant(1)) >> loop.add(
        "model", b.ReferenceModel(np.random.default_rng(0).random((80, 80)) / 80, np.ones(80))
    )
    with pytest.raises(ValueError, match="5,000 scalar operations"):
        monte_carlo(loop, 1, trials=1, engine="compiled")
    with pytest.warns(UserWarning, match="running on bdsim.*5,000 scalar operations"):
        assert monte_carlo(loop, 1, trials=1)["model.x_m"].shape == (1, 2, 80)


@pytest.mark.parametrize(
    ("triple", "processor"), [("aarch64-linux-gnu", "neoverse-n1"), ("x86_64-linux-gnu", "x86-64")]
)
def test_kernels_have_no_fast_math_and_build_for_other_processors(triple, processor):
    traced = trace(network_of(catalog.lateral()))
    source = llvm_source(Plan(traced, [traced.signals["error.e"]]).code, 4, 2)
    assert not {"fast", "nnan", "ninf", "nsz", "arcp", "contract", "afn", "reassoc"} & set(source.split())
    module = llvm.parse_assembly(source)
    module.verify()
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    assert "kernel:" in llvm.Target.from_triple(triple).create_target_machine(cpu=processor).emit_assembly(
        module
    )
