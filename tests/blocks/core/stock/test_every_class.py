"""Every block that bdsim ships does what it does in plain bdsim, or is refused by name."""

import io
import pickle

import bdsim
import cloudpickle
import matplotlib.pyplot as plt
import numpy as np
import pytest
from bdsim import blocks as stock
from numpy.testing import assert_allclose
from stock_cases import CASES, DT, SHIPPED, STEPS, around, ours, plain, ramp, vector, wave

from hotloop.diagrams import Diagram, TraceError, WiringError, simulate, to_control

HOLDS, NOISES = ("ZOH", "Hysteresis_S"), ("Anoise_S", "Mnoise_S")
STATEFUL = [name for name in CASES if issubclass(SHIPPED[name], bdsim.SampledBlock | bdsim.ContinuousBlock)]
SINKS = ("Print", "Stop", "Event", "Null", "Watch", "Scope", "ScopeXY", "ScopeXY1", "Animation")
REFUSED = {
    "subsystem": ("SubSystem", "PID", "PID_S", "Deriv", "InPort", "OutPort"),
    "without a wire": ("State", "State_S"),
    "dicts": ("Dict", "Item"),
    "poses": (
        *("Pose_postmul", "Pose_inverse", "Transform_vector"),
        *("PoseIntegrator", "PoseIntegrator_S", "DPoseIntegrator"),
    ),
}


def test_no_class_is_left_out():
    assert sorted(SHIPPED) == sorted([*CASES, *SINKS, *(name for each in REFUSED.values() for name in each)])


@pytest.mark.parametrize(("reason", "name"), [(why, name) for why in REFUSED for name in REFUSED[why]])
def test_what_cannot_work_is_refused_by_name(reason, name):
    with pytest.raises(TypeError, match=rf"^block 'it' \({name}\) .*{reason}"):
        Diagram(DT).add("it", object.__new__(SHIPPED[name]))


def outputs(result):
    return [result[signal] for signal in result if signal.startswith("it.")]


def assert_same(found, expected, rows=slice(None)):
    for ours_, theirs in zip(found, expected, strict=True):
        assert_allclose(ours_[rows], theirs[rows], rtol=1e-7, atol=1e-8, strict=True)


@pytest.mark.parametrize("name", CASES)
def test_a_block_gives_what_plain_bdsim_logs_on_every_path(name):
    loop = ours(around(name))
    found = outputs(simulate(loop, STEPS))
    # A hold is shown from its tick on. Noise is drawn at t = 0 too, where bdsim has no tick.
    expected = plain(lambda clock: around(name, clock), "it", at=DT / 2 if name in HOLDS else 0)
    assert_same(found, expected, [0, *range(2, STEPS + 1)] if name in NOISES else slice(None))
    assert_same(outputs(simulate(pickle.loads(cloudpickle.dumps(loop)), STEPS)), found)

    if CASES[name].compiles:
        assert_same(outputs(simulate(loop, STEPS, engine="compiled")), found)
    else:
        with pytest.raises(TraceError):
            simulate(loop, STEPS, engine="compiled")

    signals = [signal for signal in loop.signals if signal.startswith("it.")]
    if name in HOLDS or issubclass(SHIPPED[name], bdsim.ContinuousBlock):
        with pytest.raises(WiringError, match=rf"'it' \({name}\) can't be given to python-control"):
            to_control(loop, inputs=[], outputs=signals)
    else:
        system, rows = to_control(loop, inputs=[], outputs=signals), []
        state = np.zeros(system.nstates)
        for k in range(STEPS + 1):
            rows.append(system.output(k * DT, state, []))
            state = system.dynamics(k * DT, state, []) if system.nstates else state
        assert_allclose(rows, np.hstack([each.reshape(STEPS + 1, -1) for each in found]), atol=1e-12)


@pytest.mark.parametrize("name", [*STATEFUL, "Piecewise", "WaveForm", "Switch", "Clip", "Interpolate"])
def test_a_continuous_block_gets_from_a_block_what_it_gets_in_plain_bdsim(name):
    def parts(clock=None):
        source = {"source 0": (ramp(),)} if name in STATEFUL else {}
        return around(name, clock) | source | {"area": (stock.Integrator(), "it")}

    assert_same([simulate(ours(parts()), 3)["area.y"]], plain(parts, "area", 3))


def sink_run(sink, *sources):
    parts = {f"source {i}": (source(),) for i, source in enumerate(sources)}
    return simulate(ours(parts | {"it": (sink, *parts)}), STEPS)


def test_print_writes_what_it_writes_in_plain_bdsim():
    def lines(run):
        file = io.StringIO()
        parts = {"step": (stock.Step(0.25, 1, 2),), "it": (stock.Print(file=file), "step")}
        run(parts)
        return list(dict.fromkeys(line.split("t=")[1] for line in file.getvalue().splitlines()))

    found = lines(lambda parts: simulate(ours(parts), STEPS))
    assert found == lines(lambda parts: plain(lambda clock: parts, "step"))
    assert found[2:4] == ["0.200) 1", "0.300) 2"]


@pytest.mark.parametrize("sink", [stock.Null, stock.Watch])
def test_idle_sinks_change_nothing(sink):
    assert sink_run(sink(), wave).steps == STEPS


@pytest.mark.parametrize(("limit", "steps"), [(0, 0), (1.2, 3), (1.9, STEPS), (9, STEPS)])
def test_stop_ends_the_run_at_the_first_step_past_its_limit(limit, steps, capsys):
    assert sink_run(stock.Stop(lambda u: u > limit), ramp).steps == steps
    parts = {"one": (stock.Constant(3),), "ramp": (stock.Integrator(0.5), "one")}
    assert simulate(ours(parts | {"it": (stock.Stop(lambda u: u - limit), "ramp")}), STEPS).steps == steps
    assert capsys.readouterr() == ("", "")


def test_scopes_and_animations_get_every_step():
    def drawn():
        return plt.gcf().axes[0].lines[0].get_xydata()

    result = sink_run(stock.Scope(), wave)
    assert_allclose(drawn(), np.c_[result.t, result["source 0.y"]])
    result = sink_run(stock.ScopeXY(), wave, ramp)
    assert_allclose(drawn(), np.c_[result["source 0.y"], result["source 1.y"]])
    result = sink_run(stock.ScopeXY1([2, 0]), vector)
    assert_allclose(drawn(), result["source 0.y"][:, [2, 0]])
    frames = []
    result = sink_run(stock.Animation(lambda *_: None, lambda block, t, u: frames.append([t, *u])), wave)
    assert_allclose(frames, np.c_[result.t, result["source 0.y"]])
