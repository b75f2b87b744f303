"""Code that remembers is refused, code that only seems to is not, and tracing leaves no mark on either."""

import functools
import itertools
import pickle
import queue
import random
import sys
import threading
import types
from collections import deque

import cloudpickle
import numpy as np
import pytest
from bdsim import blocks as stock
from loops import assert_engines_agree, scalar_loop

from hotloop.blocks import Block, ODEPlant, Port
from hotloop.diagrams import Diagram, TraceError, export_c, monte_carlo, simulate
from hotloop.diagrams.compiler.tracing.symbols import graph_in

HISTORY = [0.0] * 40
CALLS = 0
PACKAGE = types.ModuleType("rig")
PACKAGE.part = types.ModuleType("rig.part")
PACKAGE.part.ticks = 0


class Through(Block):
    inputs, outputs = {"u": Port(shape=1)}, {"y": Port(shape=1)}

    def __init__(self, function):
        self.function = function

    def output_equation(self, u):
        return self.function(u)


def through(block):
    return scalar_loop().insert(
        "f", block if isinstance(block, Block | stock.Function) else Through(block), on="plant.u"
    )


class InADeque(Through):
    def __init__(self):
        self.past = deque([np.zeros(1)] * 30, maxlen=30)

    def output_equation(self, u):
        self.past.append(u)
        return self.past[0]


class InTheClass(InADeque):
    shared = []

    def output_equation(self, u):
        self.shared.append(u)
        return u * (len(self.shared) < 500)


class BetweenEquations(InADeque):
    _last = 0.0

    def initial_state(self):
        return {"unused": 0.0}

    def output_equation(self, u):
        return 0 * u + self._last

    def state_equation(self, u, unused):
        self._last = u
        return unused


def in_a_global(u):
    HISTORY.insert(0, u[0])
    return HISTORY.pop()


def in_a_counter(u):
    global CALLS
    CALLS += 1
    return u * (CALLS < 10**6)


def in_a_closure():
    peak = 0.0

    def function(u):
        nonlocal peak
        peak = np.maximum(peak, u[0] - 50)
        return u - peak

    return function


def in_a_default(u, seen={"count": 0}):  # noqa: B006
    seen["count"] = seen["count"] + 1
    return u * (seen["count"] < 10**6)


class InSlots:
    __slots__ = ("count",)

    def __init__(self):
        self.count = 0

    def __call__(self, u):
        self.count += 1
        return u * (self.count < 10**6)


def in_an_array(count, u):
    count += 1
    return u * (count[0] < 10**6)


def in_a_queue():
    waiting = queue.Queue()
    for _ in range(30):
        waiting.put(0.0)

    def function(u):
        waiting.put(u[0])
        return waiting.get()

    return function


def in_a_package(u):
    PACKAGE.part.ticks = PACKAGE.part.ticks + 1
    return u * (PACKAGE.part.ticks < 10**6)


def rarely(draw):
    return lambda u: u * (draw() > 1e-9)


@pytest.mark.parametrize(
    ("block", "name"),
    [
        (InADeque(), "past"),
        (InTheClass(), "shared"),
        (BetweenEquations(), "_last"),
        (in_a_global, "HISTORY"),
        (stock.Function(lambda u: in_a_global([u])), "HISTORY"),
        (in_a_counter, "CALLS"),
        (in_a_closure(), "peak"),
        (in_a_queue(), "(queue|unfinished_tasks)"),
        (in_a_package, "ticks"),
        (in_a_default, "seen"),
        (InSlots(), "count"),
        (functools.partial(in_an_array, np.zeros(1)), "function"),
        (rarely(random.Random(0).random), "draw"),
        (rarely(np.random.default_rng(0).random), "draw"),
        (rarely(itertools.count(1).__next__), "draw"),
        (lambda u: u * (np.random.rand() > 1e-9), "rand"),  # noqa: NPY002
        (lambda u: u * (random.random() > 1e-9), "random"),
    ],
)
def test_it_is_refused_by_name_everywhere(block, name, tmp_path):
    loop = through(block)
    for run in (
        lambda: simulate(loop, 5, engine="compiled"),
        lambda: monte_carlo(loop, 5, trials=2, engine="compiled"),
        lambda: export_c(loop, tmp_path),
    ):
        with pytest.raises(TraceError, match=rf"(?s)'f'.*'{name}' changes.*hidden state.*block's state"):
            run()


def test_the_refusal_has_the_line_and_leaves_all_as_it_was():
    loop = through(InADeque()).insert("g", Through(in_a_global), on="plant.u")
    loop = loop.insert("h", Through(in_a_counter), on="plant.u").insert("i", InTheClass(), on="plant.u")
    simulate(loop, 1)
    before = pickle.dumps((loop["f"].past, HISTORY, CALLS, InTheClass.shared))
    with pytest.raises(
        TraceError, match=r"test_hidden_state.py, line \d+:\n    (self.past.append\(u\)|CALLS \+= 1)"
    ):
        simulate(loop, 5, engine="compiled")
    assert pickle.dumps((loop["f"].past, HISTORY, CALLS, InTheClass.shared)) == before


def test_scratch_space_caches_and_logs_still_compile():
    scratch, memo, log, tally = [0.0], {}, [], types.SimpleNamespace(calls=0)

    @functools.cache
    def gains():
        return np.ones(1)

    def function(u):
        log.append(u)
        tally.calls += 1
        scratch[0] = np.tanh(u[0])
        y = np.zeros(1)
        y[0] = scratch[0] * memo.setdefault("gain", 0.9)
        return y * gains()

    assert_engines_agree(through(function), 10)
    assert graph_in([scratch, log]) is None
    assert gains().dtype == float


def test_an_array_that_is_filled_again_at_each_call_compiles():
    slope = np.zeros(2)

    def oscillator(x, u):
        slope[0], slope[1] = x[1], u[0] - 4 * x[0]
        return slope

    loop = Diagram(dt=0.05)
    loop.add("u", stock.Constant(0)) >> loop.add("plant", ODEPlant(oscillator, [1, 0]))
    assert simulate(loop, 200, engine="compiled")["plant.x"][-1, 0] == pytest.approx(np.cos(20), abs=1e-4)
    assert slope.dtype == float


def test_a_random_source_is_not_tabulated():
    class Glitch(Block):
        outputs = {"y": Port()}

        def output_equation(self, t):
            return float(random.random() < 1e-9) if t > 0 else 0.0

    loop = Diagram(dt=1)
    loop.add("glitch", Glitch())
    with pytest.raises(TraceError):
        monte_carlo(loop, 9, trials=2, engine="compiled")


def test_no_other_thread_meets_another_numpy():
    originals, met = dict(vars(np)), []

    def elsewhere():
        from numpy import array, zeros

        same = array is originals["array"] and zeros is np.zeros is originals["zeros"]
        same &= all(vars(np)[name] is value for name, value in originals.items())
        met.append(same and pickle.loads(cloudpickle.dumps(np)) is np and np.zeros(2).dtype == float)

    def function(u):
        y = np.zeros(1)
        y[0] = u[0]
        thread = threading.Thread(target=elsewhere)
        thread.start()
        thread.join()
        return y

    loop = through(function)
    met.clear()
    simulate(loop, 0, engine="compiled")
    assert len(met) > 2
    assert all(met)
    assert type(np) is type(np.linalg) is types.ModuleType


def test_a_module_that_is_imported_while_tracing_gets_the_originals(tmp_path, monkeypatch):
    (tmp_path / "late_import.py").write_text("from numpy import zeros\n")
    monkeypatch.syspath_prepend(tmp_path)

    def function(u):
        y = np.zeros(1)
        y[0] = u[0]
        import late_import  # noqa: F401

        return y

    loop = through(function)
    simulate(loop, 0)
    del sys.modules["late_import"]
    simulate(loop, 0, engine="compiled")
    assert sys.modules.pop("late_import").zeros is np.zeros
