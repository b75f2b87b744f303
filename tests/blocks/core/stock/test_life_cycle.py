"""Stock blocks through a whole run: hooks, memory, types on wires, noise, events and options."""

import copy
from collections import deque

import bdsim
import numpy as np
import pytest
from bdsim import blocks as stock
from loops import scalar_loop
from numpy.testing import assert_allclose
from stock_cases import DT, STEPS, ours, plain, ramp, vector, wave

from hotloop.blocks import Constant, Samples
from hotloop.diagrams import (
    DivergenceError,
    Stepper,
    TraceError,
    WiringError,
    catalog,
    export_c,
    monte_carlo,
    simulate,
    to_control,
)

pytestmark = pytest.mark.filterwarnings("ignore:running on bdsim")


def chain(*blocks):
    return {str(i): (block, str(i - 1)) if i else (block,) for i, block in enumerate(blocks)}


def last_output(*blocks, steps=STEPS, dt=DT, **options):
    return simulate(ours(chain(*blocks), dt), steps, **options)[f"{len(blocks) - 1}.y"][:, 0]


# Holds.


def test_a_hold_is_no_delay():
    result = simulate(ours(chain(stock.Time(), stock.ZOH(bdsim.Clock(1)), stock.Integrator()), dt=1), 4)
    assert_allclose(np.c_[result["1.y"], result["2.y"]].T, [[0, 1, 2, 3, 4], [0, 0, 1, 3, 6]])


def test_a_hold_of_a_held_signal_is_a_delay_as_in_plain_bdsim():
    def parts(clock):
        return chain(stock.Time(), stock.ZOH(clock), stock.ZOH(clock), stock.Integrator())

    assert_allclose(simulate(ours(parts(bdsim.Clock(DT))), STEPS)["3.y"], *plain(parts, "3"), atol=1e-12)
    assert last_output(Samples(range(1, 9)), stock.ZOH(bdsim.Clock(DT))).tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("controller", [stock.ZOH, stock.Integrator_S, stock.Hysteresis_S])
def test_a_sampled_data_loop(controller):
    def parts(clock):
        return {
            "r": (ramp(),),
            "e": (stock.Sum("+-"), "r", "plant"),
            "u": (controller(clock), "e"),
            "plant": (stock.LTI_SISO(9, [1, 1], x0=[-0.1]), "u"),
        }

    result = simulate(ours(parts(bdsim.Clock(DT))), STEPS)
    assert_allclose(result["plant.y"], *plain(parts, "plant"), rtol=1e-8)
    assert_allclose(result["u.y"], *plain(parts, "u", at=DT / 2), rtol=1e-8)


def test_a_difference_that_feeds_a_continuous_block_still_shows_the_slope():
    parts = chain(stock.Time(), stock.Deriv_S(bdsim.Clock(DT)), stock.Integrator())
    assert_allclose(simulate(ours(parts), 3)["1.y"][:, 0], [0, 1, 1, 1])


@pytest.mark.parametrize("block", [stock.Integrator(), stock.ZOH(bdsim.Clock(DT))], ids=type)
def test_a_state_must_fit_its_input(block):
    with pytest.raises(ValueError, match="state of size 3, but its x0 has size 1"):
        ours(chain(vector(), block)).check()


# Types on wires.

SELECTORS = {
    "truth": lambda: [stock.Time(), stock.Function(lambda t: t > 0.25)],
    "NumPy's truth": lambda: [stock.Time(), stock.Function(lambda t: np.sin(t) > 0.25)],
    "integer": lambda: [stock.Step(0.25, 0, -1)],
    "integer through a gain": lambda: [stock.Step(0.25, 0, 1), stock.Gain(-2)],
    "float": lambda: [stock.Step(0.25, -1.0, 0.0)],
    "count": lambda: [stock.Time(), stock.Function(lambda t: (t > 0.25) + (t > 0.05) - 1 > 0)],
    "index": lambda: [stock.Step(0.25, 0, 1), stock.Function(lambda i: [False, True][i])],
    "mask": lambda: [vector(), stock.Function(lambda v: v > 0), stock.Function(lambda m: (~m).sum() == 0)],
}


@pytest.mark.parametrize("engine", ["bdsim", "auto"])
@pytest.mark.parametrize("selector", SELECTORS)
def test_a_switch_sees_the_type_of_its_selector(selector, engine):
    def parts(clock=None):
        found = chain(*SELECTORS[selector]())
        levels = {"x": (stock.Constant(1),), "y": (stock.Constant(2),)}
        return found | levels | {"it": (stock.Switch(), "x", "y", max(found))}

    found = simulate(ours(parts()), STEPS, engine=engine)["it.Z"]
    assert_allclose(found, *plain(parts, "it"))
    assert found[1:4, 0].tolist() == [2, 2, 1]


@pytest.mark.parametrize("engine", ["bdsim", "auto"])
@pytest.mark.parametrize(("compare", "total"), [(lambda t: t > 0.25, 2), (lambda t: np.greater(t, 0.25), 1)])
def test_truth_values_add_as_in_plain_bdsim(compare, total, engine):
    def parts(clock=None):
        return chain(stock.Time(), stock.Function(compare)) | {"it": (stock.Sum("++"), "1", "1")}

    found = simulate(ours(parts()), STEPS, engine=engine)["it.y"]
    assert_allclose(found, *plain(parts, "it"))
    assert found[-1] == total


def test_a_signal_that_only_starts_as_an_integer_is_not_rounded():
    blocks = stock.Time(), stock.Function(lambda t: t or 0), stock.Function(lambda u: u)
    assert_allclose(last_output(*blocks), DT * np.arange(STEPS + 1))


@pytest.mark.parametrize("engine", ["bdsim", "compiled"])
@pytest.mark.parametrize("function", [lambda t: 1 / (t - 0.2), lambda t: (0.15 - t) ** 0.5])
def test_pythons_floats_blow_up_as_numpys_do(function, engine):
    with pytest.raises(DivergenceError, match="step 2"):
        last_output(stock.Time(), stock.Function(function), engine=engine)


def test_a_state_that_escapes_between_steps_keeps_the_steps_before():
    parts = {"x": (stock.Integrator(4), "square"), "square": (stock.Pow(2), "x")}
    with pytest.raises(DivergenceError, match=r"step 3 .*the state of x") as caught:
        simulate(ours(parts), STEPS)
    assert_allclose(caught.value.result["x.y"][:, 0], 1 / (0.25 - DT * np.arange(3)), rtol=1e-8)


def test_an_output_keeps_its_size():
    with pytest.raises(ValueError, match="at step 3: its output y must keep the size 2, found 1"):
        last_output(stock.Time(), stock.Function(lambda t: np.ones(2) if t < 0.25 else 1.0))


# Memory and hooks.


def running_sum(u, memory):
    memory["sum"] = memory.get("sum", 0) + u
    return memory["sum"]


class Summer:
    def __init__(self):
        self.inputs = deque()

    def __call__(self, u):
        self.inputs.append(u)
        return sum(self.inputs)


class Accumulator(bdsim.FunctionBlock):
    nin = nout = 1
    total = 100.0

    def start(self, simstate):
        self.total = 0.0

    def output(self, t, u, x):
        self.total += u[0]
        return [self.total]


SUMS = [stock.Function(running_sum, persistent=True), stock.Function(Summer()), Accumulator()]


@pytest.mark.parametrize("block", SUMS, ids=["persistent", "object", "start"])
class TestMemory:
    def test_it_is_evaluated_once_a_step_from_a_fresh_start(self, block):
        counted = [1, 2, 3, 4, 5, 6]
        loop = ours(chain(stock.Constant(1), block))
        assert simulate(loop, STEPS)["1.y"][:, 0].tolist() == counted
        assert simulate(loop, STEPS, engine="auto")["1.y"][:, 0].tolist() == counted
        assert monte_carlo(loop, STEPS, trials=2)["1.y"][..., 0].tolist() == [counted] * 2
        diagram = loop.to_bdsim()
        for _ in range(2):
            assert diagram.runtime.run(diagram, 3 * DT, watch=["1"]).y[1:, 0].tolist() == counted[:3]

    def test_the_solver_does_not_count(self, block):
        assert_allclose(last_output(Constant(1), block, stock.Integrator(), steps=3), [0, 0.1, 0.3, 0.6])

    def test_a_stepper_agrees_and_the_rest_refuse(self, block, tmp_path):
        loop = scalar_loop().insert("sum", block, on="plant.u")
        result, stepper = simulate(loop, STEPS), Stepper(loop)
        for _ in range(2):
            controls = [
                stepper.step(x, r) for x, r in zip(result["plant.x"], result["command.r"], strict=True)
            ]
            assert_allclose(controls, result["sum.y"])
            stepper.reset()
        with pytest.raises(TraceError, match=r"'sum' .* can't be compiled: it (keeps values|has a method)"):
            export_c(loop, tmp_path)
        with pytest.raises(WiringError, match=r"'sum' .* (keeps values|has a method)"):
            to_control(loop)


def hooked(base, calls):
    def hook(name):
        return lambda self, *args, **options: calls.append(name)

    methods = {name: hook(name) for name in ("reset", "configure", "start", "validate_start", "done")}
    return type("Hooked", (base,), methods)


@pytest.mark.parametrize("base", [stock.Gain, stock.Integrator, stock.Integrator_S, stock.Null])
def test_each_hook_is_called_once_in_bdsims_order(base):
    calls = []
    arguments = [bdsim.Clock(DT)] if base is stock.Integrator_S else []
    simulate(ours(chain(wave(), hooked(base, calls)(*arguments))), 2)
    assert calls == ["reset", "configure", "start", "validate_start", "done"]


def test_a_failed_run_is_ended_too():
    calls = []
    with pytest.raises(ValueError, match="at step 2"):
        last_output(stock.Time(), hooked(stock.Gain, calls)(), stock.Interpolate([0, 0.15], [0, 1]))
    assert calls[-1] == "done"


class Countdown(bdsim.SourceBlock):
    nout = 1
    end = 0.0

    def start(self, simstate):
        self.end = simstate.tf

    def output(self, t, u, x):
        return [self.end - t]


def test_start_is_told_when_the_run_ends():
    assert_allclose(
        last_output(Countdown(), engine="auto"), plain(lambda _: chain(Countdown()), "0")[0][:, 0]
    )


# Noise.


@pytest.mark.parametrize("own_seed", [None, 7])
@pytest.mark.parametrize("noise", [stock.Anoise_S, stock.Mnoise_S])
@pytest.mark.parametrize("after", [stock.Gain, stock.Integrator])
def test_noise_follows_the_seed_and_the_trial(noise, own_seed, after):
    def loop():
        return ours(chain(Constant(1), noise(bdsim.Clock(DT), seed=own_seed), after()))

    trials = monte_carlo(loop(), 2, trials=3, seed=1)["2.y"][:, -1, 0]
    assert len({*trials, simulate(loop(), 2)["2.y"][-1, 0]}) == 4
    assert simulate(loop(), 2, seed=1, trial=2)["2.y"][-1, 0] == trials[2]


def test_two_noises_differ_and_a_stepper_has_those_of_the_default_run():
    noise = stock.Anoise_S(bdsim.Clock(scalar_loop().dt), 0.1)
    loop = scalar_loop().insert("a", noise, on="plant.u").insert("b", noise, on="plant.u")
    result, stepper = simulate(loop, STEPS), Stepper(loop)
    assert not np.allclose(result["b.y"] - result["a.y"], result["a.y"] - result["controller.u"])
    controls = [stepper.step(x, r) for x, r in zip(result["plant.x"], result["command.r"], strict=True)]
    assert_allclose(controls, result["b.y"])


def test_one_noise_is_not_spread_over_a_vector():
    with pytest.raises(ValueError, match="3 elements but the noise has one"):
        ours(chain(vector(), stock.Anoise_S(bdsim.Clock(DT)))).check()


# Events and time.


@pytest.mark.parametrize(("steps", "count"), [(5, 0), (6, 1), (9, 1)])
def test_an_event_is_called_at_a_crossing_within_the_run(steps, count):
    calls = []
    event = stock.Event("+", lambda block, states, seen: seen.append(block.inport_values[0]), fargs=[calls])
    simulate(ours(chain(stock.Constant(1), stock.Integrator(x0=-0.55), event)), steps)
    assert_allclose(calls, [0] * count, atol=1e-9)


def test_an_event_may_change_a_state_in_a_study_too():
    def restart(block, states):
        states[block.sources[0]][:] = -0.25

    def parts(clock=None):
        return chain(stock.Constant(1), stock.Integrator(x0=-0.15), stock.Event("+", restart))

    (expected,) = plain(parts, "1", steps=3)
    assert_allclose(expected[:, 0], [-0.15, -0.05, -0.2, -0.1], atol=1e-8)
    assert_allclose(simulate(ours(parts()), 3)["1.y"], expected, atol=1e-8)
    assert_allclose(monte_carlo(ours(parts()), 3, trials=1)["1.y"][0], expected, atol=1e-8)


def test_an_event_that_bdsim_cannot_find_is_warned_of():
    with pytest.warns(UserWarning, match=r"'1' \(Event\) will never be called"):
        simulate(ours(chain(Samples([-1, 1]), stock.Event("+", print))), 1)


@pytest.mark.parametrize(("end", "steps"), [(1, 10), (0.3, 3)])
def test_a_table_over_time_need_only_last_as_long_as_the_run(end, steps):
    table = stock.Interpolate([0, end], [0, 1], time=True)
    assert_allclose(last_output(table, stock.Integrator(), steps=steps)[-1], end / 2)
    assert_allclose(last_output(table, steps=steps, engine="compiled")[-1], 1)


# bdsim itself.


@pytest.mark.parametrize(
    "options",
    ["simtime='0.2'", "outfile='run.out',;method='none',;setparam=['0:value=9']", "hold=True,quiet=False"],
)
def test_bdsims_environment_variable_is_ignored(options, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BDSIM", options)
    assert_allclose(last_output(stock.Constant(1), stock.Integrator()), DT * np.arange(STEPS + 1))
    assert (list(tmp_path.iterdir()), capsys.readouterr()) == ([], ("", ""))


def test_we_set_every_option_that_bdsim_has():
    assert catalog.lateral().to_bdsim().runtime.options.keys() == bdsim.run_sim.Options(sysargs=False).keys()


def test_a_copy_of_a_bdsim_diagram_runs_by_itself():
    loop = scalar_loop().insert("lag", stock.LTI_SISO(9, [1, 9]), on="plant.u")
    loop["plant"] >> loop.add("sink", stock.Null())
    diagram = loop.to_bdsim()
    other = copy.deepcopy(diagram)
    assert other["plant"].bd is other
    logs = [each.runtime.run(each, 3 * loop.dt, watch=["plant"]).y for each in (other, diagram)]
    assert np.ptp(logs[0]) > 0
    assert_allclose(*logs)
