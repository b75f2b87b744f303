"""Each everyday idiom either agrees with NumPy over a wide range, or is refused. Which it is, is pinned."""

import ctypes
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from idioms import ACCEPTED, GROUPS, REFUSALS, function_of
from numpy.testing import assert_allclose
from programs import run

from hotloop.blocks import Block, Constant, Kind, Port
from hotloop.blocks.core.step_number import StepNumber
from hotloop.blocks.core.symbolic import as_signal
from hotloop.diagrams import Diagram, TraceError, export_c, monte_carlo
from hotloop.diagrams.compiler.tracing.trace_network import trace
from hotloop.diagrams.wiring.diagram import network_of

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass")
SPECIAL = [0, -0.0, 1, -1, 0.5, -0.5, 1.5, 2.5, -2.5, 0.125, 15, 25, 32768, -7e4, 3e9, 1e19, -1e100, 1e-100]
START = np.array([0.3, -1.2, 2.0])


@cache
def wide_range(count=90):
    """Ordinary numbers; then any size and sign, ties and zeros; then NaN and infinity too."""
    rng = np.random.default_rng(0)
    xs = rng.normal(size=(count, 3)) * 3
    xs[20:40] *= 10 ** rng.uniform(-8, 8, (20, 1))
    xs[40:] = np.where(rng.random((count - 40, 3)) < 0.7, rng.choice(SPECIAL, (count - 40, 3)), xs[40:])
    xs[50:60, 1] = xs[50:60, 0]
    xs[np.arange(72, count), rng.integers(3, size=count - 72)] = np.resize(
        [np.nan, np.inf, -np.inf], count - 72
    )
    return xs, np.r_[0:12, 635, rng.integers(1000, size=count - 13)]


class Plant(Block):
    """A state that runs through a table, whatever the control."""

    inputs, outputs = {"u": Port(Kind.CONTROL)}, {"x": Port(Kind.STATE, 3)}

    def __init__(self, scale=1.0):
        self.scale = scale

    def initial_state(self):
        return {"x": START * self.scale}

    def state_equation(self, x, k, u):
        return 4 * np.sin(START * (k + 1) * self.scale)


class Law(Block):
    inputs, outputs = {"x": Port(Kind.STATE, 3), "r": Port(Kind.COMMAND, 1)}, {"u": Port(Kind.CONTROL)}

    def __init__(self, functions):
        self.functions = functions

    def output_equation(self, x, r, k):
        return np.hstack([function(x, k) for function in self.functions])


def loop_of(functions):
    loop = Diagram(dt=1)
    for name, block in {"command": Constant(0), "plant": Plant(), "law": Law(functions)}.items():
        loop.add(name, block)
    for wire in [("command.r", "law.r"), ("plant.x", "law.x"), ("law.u", "plant.u")]:
        loop.connect(*wire)
    return loop


@cache
def any_loop():
    return network_of(loop_of([lambda x, k: x]))


@np.errstate(all="ignore")
def traced(idiom):
    """In a loop that was checked once, since that takes longer than the trace."""
    function, network = function_of(idiom), any_loop()
    law, shape = Law([function]).at_sample_time(1), (len(function(as_signal(START.copy()), StepNumber(0))),)
    signals = {**network.signals, "law.u": Port(Kind.CONTROL, shape)}
    return trace(replace(network, blocks={**network.blocks, "law": law}, signals=signals))


def test_there_are_enough():
    assert len(set(ACCEPTED)) > 200


@pytest.mark.parametrize("idiom", ACCEPTED)
def test_it_agrees_with_numpy(idiom):
    record, function, (xs, ks) = traced(idiom), function_of(idiom), wide_range()
    leaves = {state.node: x for state, x in zip(record.scalars, xs.T, strict=True)} | {record.step: ks * 1.0}
    values = record.graph.evaluator([*record.signals["law.u"], *record.guards])(leaves)
    values = np.array([np.broadcast_to(each, ks.shape) for each in values]).T
    found, guards = np.hsplit(values, [len(record.signals["law.u"])])
    sound = guards.all(axis=1)  # a run that breaks a guard is refused
    assert sound.all() or (idiom == "np.array([2, 3]) ** (k // 10)" and sound.sum() > 30)
    with np.errstate(all="ignore"):
        expected = [function(as_signal(x), StepNumber(k)) for x, k in zip(xs[sound], ks[sound], strict=True)]
        floor = 1e-14 * np.minimum(1, np.nanmax(abs(xs[sound]), axis=1, keepdims=True))
        wrong = ~np.isclose(found[sound], expected, rtol=1e-11, atol=floor, equal_nan=True).all(axis=1)
    assert found[sound].shape == np.shape(expected)
    assert not wrong.any(), (xs[sound][wrong], ks[sound][wrong], found[sound][wrong])


@pytest.mark.filterwarnings("ignore:.*'where' used without")
@pytest.mark.parametrize("idiom", REFUSALS)
def test_it_is_refused_with_the_users_line(idiom):
    with pytest.raises(TraceError, match=r"(?s)'law'.*<idiom>, line \d+:.*\n.*\. [A-Z]"):
        traced(idiom)


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.usefixtures("best_code")
def test_it_is_the_same_as_machine_code_and_as_c(group, tmp_path):
    idioms = [function_of(idiom) for idiom in GROUPS[group]]

    def finite(x, k):
        return np.nan_to_num(np.hstack([each(x, k) for each in idioms]), nan=-7, posinf=8, neginf=-9)

    functions, steps = [finite], 12
    with np.errstate(all="ignore"):
        loop = loop_of(functions)
        study = monte_carlo(loop, steps, vary={"plant.scale": [1.0, 0.37]}, engine="compiled")
        expected = [
            [Law(functions).output_equation(x, 0, StepNumber(k)) for k, x in enumerate(xs)]
            for xs in study["plant.x"]
        ]
        source = export_c(loop, tmp_path)[1]
    assert_allclose(study["law.u"], expected, rtol=1e-9, atol=1e-12)

    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wconversion"]
    run("gcc", *strict, "-shared", "-fPIC", source, "-o", tmp_path / "c.so", "-lm")
    library, state, u = ctypes.CDLL(str(tmp_path / "c.so")), np.zeros(9), np.zeros(len(expected[0][0]))
    library.controller_init(state.ctypes)
    for x, wanted in zip(study["plant.x"][0], expected[0], strict=True):
        assert library.controller_step(state.ctypes, x.copy().ctypes, np.zeros(1).ctypes, u.ctypes) == 0
        assert_allclose(u, wanted, rtol=1e-9, atol=1e-12)
