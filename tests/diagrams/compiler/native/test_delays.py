"""Long and varied dead times, against a plain shift of the input."""

import ctypes
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from loops import assert_engines_agree, scalar_loop
from numpy.testing import assert_allclose, assert_array_equal
from programs import run

from hotloop import blocks as b
from hotloop.diagrams import Diagram, Mean, export_c, monte_carlo, mrac, simulate
from hotloop.diagrams.compiler.native import jit
from hotloop.diagrams.studies.trials import running

STEPS = 70


def fed(block, every=1):
    loop = Diagram(0.01)
    loop.add("r", b.Sine([1, 2], [0.3, 0.7], offset=[1, 2])) >> loop.add("u", b.Function(np.sin))
    loop["u"] >> loop.add("late", block, every=every)
    return loop


def shifted(u, steps, before):
    columns = zip(u.T, np.broadcast_to(steps, 2), np.broadcast_to(before, 2), strict=True)
    return np.array([np.r_[np.full(n, first), each][: len(u)] for each, n, first in columns]).T


@pytest.mark.parametrize("form", ["best", "draft", "interpreted"])
def test_any_lengths_share_one_kernel(form, monkeypatch):
    monkeypatch.setattr(jit, "ALWAYS_COMPILED", 0 if form == "interpreted" else 1500)
    monkeypatch.setattr(jit, "_STEPS_THAT_REPAY", 0 if form == "best" else np.inf)
    monkeypatch.setattr(running, "_WINDOW_BYTES", 50_000)  # several windows
    loop, misses = fed(b.Delay(20, x0=[3, 4])), set()
    for steps in (np.arange(1, 101), [1, 1], [STEPS, STEPS + 1, 10_000, 64, 65]):
        record = ["u.y", "late.y", Mean("late.y")]
        study = monte_carlo(loop, STEPS, vary={"late.steps": steps}, record=record, engine="compiled")
        assert_array_equal(study["late.y"], [shifted(study["u.y"][0], n, [3, 4]) for n in steps])
        misses.add(jit._compiled.cache_info().misses)
    assert len(misses) == 1


def test_an_actuators_dead_time_may_be_zero_and_differ_by_channel():
    steps = np.random.default_rng(0).integers(0, 40, (90, 2))
    steps[[0, 5]] = 0
    loop, vary = fed(b.Actuator(u0=0.3, delay=[0, 0.2])), {"late.delay": steps * 0.01}
    with ThreadPoolExecutor(2) as executor:
        study = monte_carlo(loop, STEPS, vary=vary, engine="compiled", executor=executor, threads=3)
    assert_array_equal(study["late.u_a"], [shifted(study["u.y"][0], n, 0.3) for n in steps])


@pytest.mark.parametrize(
    ("key", "values", "message"),
    [
        ("steps", [3, 0, 4], "trial 1: .*at least 1"),
        ("steps", [3, 4, 10_001], "trial 2: .*at most"),
        ("steps", [3.0, 4.5], "trial 0: .*whole number"),
        ("delay", [0.1, 0.105], "trial 1: .*whole number of steps"),
    ],
)
def test_each_length_is_validated(key, values, message):
    loop = fed(b.Delay(20) if key == "steps" else b.Actuator(delay=0.2))
    monte_carlo(loop, 2, vary={f"late.{key}": [1, 2]}, engine="compiled")
    with pytest.raises(ValueError, match=message):
        monte_carlo(loop, 2, vary={f"late.{key}": values}, engine="compiled")


class Averaging(b.Delay):
    def output_equation(self, queue):
        return queue.mean(axis=0)


@pytest.mark.parametrize("loop", [fed(Averaging(12)), fed(b.Delay(12), every=2)], ids=["subclass", "slower"])
def test_a_queue_that_cannot_be_a_ring_stays_whole(loop):
    found, expected = (
        monte_carlo(loop, 40, vary={"late.steps": [1, 12]}, engine=each) for each in ("compiled", "bdsim")
    )
    assert_allclose(found["late.y"], expected["late.y"], atol=1e-12)


def test_a_blow_up_through_a_ring_is_found_at_its_step():
    plant = b.Plant(1e30, 2, x0=1)
    loop = scalar_loop(b.GradientTuner(0, gamma=0, unchecked=True)).replace("plant", plant)
    loop = loop.insert("late", b.Delay(9), on="plant.u")
    found, expected = (
        monte_carlo(loop, 30, vary={"plant.A": [1e30, 0.5]}, engine=each) for each in ("compiled", "bdsim")
    )
    assert found.diverged_at.tolist() == expected.diverged_at.tolist() != [-1, -1]


def test_a_ring_in_c(tmp_path):
    plant, model = b.Plant(0.9 * np.eye(2), 0.01 * np.eye(2)), b.ReferenceModel(0.8 * np.eye(2), np.eye(2))
    tuner, actuator = b.GradientTuner(np.zeros((2, 2)), gamma=0.01), b.Actuator(u0=0.3, delay=[0.03, 0.11])
    loop = mrac(plant, model, tuner, b.Sine([1, 2]), dt=0.01, actuator=actuator)
    loop = loop.insert("late", b.Delay(13, x0=[1, 2]), on="controller.u")
    assert_engines_agree(loop, 40)
    result, source = simulate(loop, 40), export_c(loop, tmp_path)[1]
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wconversion"]
    run("gcc", *strict, "-shared", "-fPIC", source, "-o", tmp_path / "c.so", "-lm")
    library, state, u = ctypes.CDLL(str(tmp_path / "c.so")), np.zeros(200), np.zeros(2)
    library.controller_init(state.ctypes)
    for x, r, wanted in zip(result["plant.x"], result["command.r"], result["actuator.u_a"], strict=True):
        assert library.controller_step(state.ctypes, x.copy().ctypes, r.copy().ctypes, u.ctypes) == 0
        assert_allclose(u, wanted, atol=1e-12)
    longer = export_c(loop.replace("late", b.Delay(9000, x0=[1, 2])), tmp_path / "longer")[1]
    assert len(longer.read_text()) < len(source.read_text()) + 100
