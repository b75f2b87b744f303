import copy
import pickle

import control
import numpy as np
import pytest
from bdsim import blocks as stock
from bdsim.components import Clock
from loops import assert_engines_agree, scalar_loop
from numpy.testing import assert_allclose, assert_array_equal
from systems import boxed, cascade

from hotloop import blocks as b
from hotloop.diagrams import Deviation, Diagram, Subsystem, monte_carlo, simulate, to_control


class Probe(b.Block):
    """Shows all that a block can see. Its output `total` is a state, and the others have feedthrough."""

    inputs = {"u": b.Port(shape=1)}
    outputs = {"total": b.Port(), "seen": b.Port()}

    def initial_state(self):
        return {"total": 0.0}

    def output_equation(self, u, k, t, rng):
        return np.hstack([u, k, t, self.dt, (k + 1) ** -1, rng.normal(1)])

    def state_equation(self, total, u, k):
        return total + u * k


def ramp_into(block, dt=0.1, **options):
    loop = Diagram(dt)
    loop.add("ramp", b.Samples(np.arange(40.0) * (options.pop("slope", 1)))) >> loop.add(
        "it", block, **options
    )
    return loop


def clock(period):
    return Clock(period, "s")


SLOW_BLOCKS = {
    "own": lambda: Probe(),
    "pid": lambda: b.PID(2, 1, 0.3, limit=30),
    "delay": lambda: b.Delay(2),
    "transfer function": lambda: b.TransferFunction([1, 2], [1, 1]),
    "stock gain": lambda: stock.Gain(3),
    "stock integrator": lambda: stock.Integrator_S(clock(0.1 * 3)),
    "stock function": lambda: stock.Function(lambda u: u**2),
}


@pytest.mark.parametrize("name", SLOW_BLOCKS)
def test_a_slower_block_is_that_block_in_a_slower_diagram_with_its_outputs_held(name):
    loop = ramp_into(SLOW_BLOCKS[name](), every=3)
    found, expected = simulate(loop, 13), simulate(ramp_into(SLOW_BLOCKS[name](), 0.1 * 3, slope=3), 4)
    for port, values in expected.of("it").items():
        assert_array_equal(found[f"it.{port}"], np.repeat(values, 3, axis=0)[:14])
    assert_engines_agree(loop, 13, in_lanes=name == "own")
    response = control.input_output_response(to_control(loop, inputs=[]), found.t, 0)
    assert_allclose(response.outputs.T, np.hstack(list(found.values())), atol=1e-12)


def test_a_loop_through_a_slower_state_is_not_algebraic():
    loop = Diagram(0.1)
    probe = loop.add("probe", Probe(), every=2)
    probe.total >> loop.add("plus one", b.Gain(1, offset=1)) >> probe
    assert simulate(loop, 8)["probe.total"].ravel().tolist() == [0, 0, 0, 0, 1, 1, 5, 5, 23]
    assert_engines_agree(loop, 8, in_lanes=False)


def test_code_with_side_effects_runs_once_a_period_on_bdsim():
    calls = []

    class Log(stock.Null):
        def step(self, t, inputs):
            calls.append((round(t, 9), float(inputs[0])))

    loop = ramp_into(Log(), every=4)
    loop["ramp"] >> loop.add("noise", stock.Anoise_S(clock(0.4), 1, seed=1), every=4)
    noise = simulate(loop, 9)["noise.y"].ravel()
    assert calls == [(0, 0), (0.4, 4), (0.8, 8)]
    slow = ramp_into(stock.Anoise_S(clock(0.4), 1, seed=1), 0.4, slope=4)
    assert_array_equal(noise, np.repeat(simulate(slow, 2)["it.y"], 4)[:10])


def test_a_continuous_block_sees_a_slower_source_held():
    loop = Diagram(0.1)
    loop.add("time", stock.Time(), every=5) >> loop.add("area", stock.Integrator())
    assert_allclose(simulate(loop, 12)["area.y"][[5, 10, 12], 0], [0, 0.25, 0.45], atol=1e-8)


def test_nested_rates_multiply_and_survive_every_edit():
    inner = Diagram(0.1)
    inner.add("it", Probe(), every=2)
    loop = ramp_into(Subsystem(inner, {"u": "it.u"}, {"seen": "it.seen"}), every=3)
    expected = simulate(ramp_into(Probe(), every=6), 13)["it.seen"]
    assert (loop.rates, loop["it"].diagram.rates) == ({"it": 3}, {"it": 2})
    assert loop.ungroup("it").rates == {"it": 6}
    for edited, signal in [
        (loop, "it.seen"),
        (copy.copy(loop), "it.seen"),
        (pickle.loads(pickle.dumps(loop)), "it.seen"),
        (loop.replace("it/it", Probe()), "it.seen"),
        (loop.replace("it", loop["it"]), "it.seen"),
        (loop.insert("one", b.Gain(1), on="it/it.u").remove("it/one"), "it.seen"),
        (loop.group("all", ["it", "ramp"]), "all/it.seen"),
        (loop.ungroup("it"), "it.seen"),
        (ramp_into(Probe(), every=2).group("slow", ["it"], every=3), "slow/it.seen"),
    ]:
        assert_array_equal(simulate(edited, 13)[signal], expected)
    assert loop.remove("it").rates == {}
    assert loop.insert("hold", b.Gain(1), on="ramp.r", every=4).rates == {"it": 3, "hold": 4}


@pytest.mark.parametrize("every", [None, 5])
def test_a_loop_that_was_built_for_a_longer_step_runs_at_that(every):
    inner, loop = scalar_loop(actuator=b.Actuator(0.8)), Diagram(0.02)
    loop.add("command", b.Sine(1, 2)) >> loop.add("slow", boxed(inner), every=every)
    expected = simulate(inner, 6)
    for record in (None, [Deviation(), "slow.x"]):
        found = simulate(loop, 30, record=record)
        assert_allclose(found["slow.x"][::5], expected["plant.x"], atol=1e-12)
        assert_allclose(found[Deviation()], np.repeat(expected[Deviation()], 5, axis=0)[:31], atol=1e-12)


def test_the_deviation_of_a_faster_plant_is_taken_where_the_reference_is_new():
    loop, plant = Diagram(0.02), b.ContinuousPlant(-1, 1)
    A, B = np.exp(-0.1), 1 - np.exp(-0.1)
    slow = scalar_loop().replace("reference", b.ReferenceModel(A, B), controller=b.Controller())
    law = slow.replace("filter", b.PredictionErrorFilter(A, B)).remove("plant")
    law = loop.add("law", Subsystem(law, {"x": ["error.x", "regressor.x"]}, {"u": "controller.u"}))
    law >> loop.add("plant", plant) >> law
    for record in (None, [Deviation(), "plant.x"]):
        result = simulate(loop, 30, record=record)
        assert np.abs(result[Deviation()]).max() < 1e-8 < np.diff(result["plant.x"][5:, 0]).min()


def test_a_slower_table_needs_a_row_for_each_of_its_own_steps():
    loop = Diagram(0.1)
    loop.add("table", b.Samples([1, 2, 3], dt=0.2), every=2)
    assert simulate(loop, 5, engine="compiled")["table.r"].ravel().tolist() == [1, 1, 2, 2, 3, 3]
    with pytest.raises(ValueError, match="has 3 rows, but a run of 6 steps needs 4, one for every 2 steps"):
        simulate(loop, 6)


@pytest.mark.parametrize("engine", ["bdsim", "compiled"])
def test_a_study_varies_a_slower_blocks_arguments(engine):
    loop = cascade()
    vary = {"guidance.I": [0.5, 3.0], "speed/tuner.gamma": [0.5, 0.2]}
    trials = monte_carlo(loop, 35, vary=vary, record=["speed.x"], engine=engine)
    changed = {"speed/tuner": b.GradientTuner(0, gamma=0.2)}
    last = loop.replace("guidance", loop["guidance"].with_arguments(I=3), **changed)
    assert_allclose(trials["speed.x"], [simulate(each, 35)["speed.x"] for each in (loop, last)], atol=1e-12)


def sampling_between_steps():
    loop = Diagram(0.1)
    loop.add("time", stock.Time()) >> loop.add("hold", stock.ZOH(clock(0.2)), every=2)
    loop.check()


def slowed_plant():
    scalar_loop().replace("plant", b.Plant(1, 1, dt=0.1)).group("box", ["plant"]).group(
        "top", ["box"], every=2
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ramp_into(Probe(), every=2.5), "every, for 'it', must be a whole number, found 2.5"),
        (lambda: ramp_into(Probe(), every=True), "must be a whole number"),
        (lambda: ramp_into(Probe(), every=0), "must be at least 1"),
        (lambda: ramp_into(boxed(scalar_loop()), 0.04), "'it' .* 0.1 s, .* no whole multiple"),
        (lambda: ramp_into(boxed(scalar_loop()), 0.2), "no whole multiple"),
        (lambda: ramp_into(boxed(scalar_loop()), 0.02, every=2), "add it with every=5"),
        (lambda: ramp_into(b.Plant(1, 1, dt=0.3)), "found dt = 0.1 s. .* every=3"),
        (lambda: ramp_into(stock.Integrator(), every=2).check(), "'it' .* is continuous"),
        (lambda: cascade().insert("lag", b.Delay(), on="speed/plant.x", every=-1), "'speed/lag'"),
        (sampling_between_steps, "'hold' .* looks at its input between steps"),
        (slowed_plant, "'top/box/plant' .* made for a sample time of 0.1 s, found dt = 0.2 s"),
    ],
)
def test_a_rate_that_cannot_be_is_refused(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()
