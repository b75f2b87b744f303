"""The handler of the page's requests."""

import json
import threading
from contextlib import closing

import numpy as np
import pytest
from exploring import Client, outcome_of, require_true_samples, small_loop
from systems import cascade

from hotloop import blocks as b
from hotloop.diagrams import Diagram, catalog, explore, simulate, to_python
from hotloop.diagrams.explorer import run_scheduler, scopes
from hotloop.diagrams.explorer.background import LatestJobWorker
from hotloop.diagrams.explorer.pictures import appearance
from hotloop.diagrams.explorer.session import Session


@pytest.fixture
def connect(monkeypatch):
    """Makes clients. Their runs are judged only on request, which saves most of the time."""
    monkeypatch.setattr(run_scheduler, "_ANALYSIS_DELAY", 3600)
    clients = []
    yield lambda *arguments: clients.append(Client(*arguments)) or clients[-1]
    for client in clients:
        client.session.close()


def setting(block, knob, value, **more):
    return json.dumps({"id": "1", "do": "set", "block": block, "knob": knob, "value": value, **more})


def asking(action, **fields):
    return json.dumps({"id": "1", "do": action, **fields})


def test_a_bad_request_is_refused_and_changes_nothing(connect):
    client = connect(small_loop())
    loop, version = client.session.loop, client.version
    refusals = {
        b"{}": "must be text",
        "[1]": "JSON object",
        "[" * 50_000: "JSON object",
        " " * 70_000: "at most 64,000 bytes",
        asking("close"): "no request 'close'",
        asking("select", block="nobody"): "no block 'nobody'",
        asking("probe", signal="plant.u"): "no signal",
        asking("zoom", start=2, stop=1): "start < stop",
        asking("zoom", start=0, stop="Infinity"): "must be finite",
        asking("duration", seconds=0): "at least one step",
        asking("duration", seconds=1e9): "records at most",
        asking("swap", block="tuner", choice="numpy.load"): "no block 'numpy.load'",
        asking("swap", block="tuner", choice="Sum"): "doesn't do the job",
        asking("insert", kind="Function", on="plant.x", value=1): "expected one of delay",
        asking("insert", kind="delay", on="nobody.x", value=10): "no wire",
        asking("insert", kind="delay", on="plant.x", value=15): "whole number of steps of 10 ms",
        asking("insert", kind="sensor", on="controller.u", value=1): "kind 'control'",
        asking("remove", block="tuner"): "controller.theta",
        asking("download", format="../x"): "expected the format",
        setting("tuner", "mu", 0): "HighOrderTuner: mu must be",
        setting("tuner", "gamma", "1 + 1"): "must be a number",
        setting("tuner", "gamma", True): "must be a number",
        setting("tuner", "gamma", float("nan")): "must be a number",
        setting("tuner", "gamma", None): "needs a value",
        setting("tuner", "unchecked", 1): "no numeric argument",
        setting("plant", "labels", 1): "no numeric argument",
        setting("plant", "A", [[1, 2], [3]]): "one length",
        setting("plant", "A", [[[1]]]): "must be a number",
        setting("plant", "A", 1, element=4): "4 elements",
        setting("tuner", "theta0", [1, 2, 3]): "doesn't fit",
    }
    for text, message in refusals.items():
        assert message in client.send(text)["error"], text[:80]
    assert (client.session.loop, client.version) == (loop, version)
    assert client.session.loop is loop


def test_a_gain_is_unchecked_only_while_no_proof_covers_it(connect):
    client = connect(small_loop())
    (low, high), *others = client.knobs("tuner")["gamma"]["slider"]["certified"]
    assert (low, high, others) == (pytest.approx(0), pytest.approx(b.max_gamma(0.5), rel=1e-3), [])
    for gamma in (4.0, 2.0):
        client.do("set", block="tuner", knob="gamma", value=gamma)
        assert ("unchecked=True" in to_python(client.session.loop)) == (gamma > high)
        assert client.newest("outcome")["verdict"]["uncertified"] == (["tuner"] if gamma > high else [])


def test_a_run_that_bursts_is_not_said_to_follow(connect):
    client = connect(catalog.short_period())
    assert client.newest("outcome")["verdict"]["outcome"] == "follows"
    client.do("set", block="tuner", knob="gamma", value=3.4)
    (response,) = outcome_of(client.session.loop).responses.values()
    assert np.abs(response.actual - response.ideal).max() > np.abs(response.ideal).max()
    assert client.newest("outcome")["verdict"]["outcome"] in ("strays", "fails")


@pytest.mark.parametrize("before", [None, b.Gain(1), b.TransferFunction(5, [1, 5])])
@pytest.mark.parametrize(
    ("gain", "outcomes"), [(2, {"follows"}), (-0.3, {"strays"}), (25, {"strays", "fails"})]
)
def test_an_outer_loop_is_judged_too(connect, before, gain, outcomes):
    loop = cascade().replace("guidance", b.PID(gain)).replace("command", b.Square(1, period=8))
    client = connect(loop if before is None else loop.insert("before", before, on="command.r"))
    verdict = client.newest("outcome")["verdict"]
    assert verdict["outcome"] in outcomes
    assert "position.y" in [each["signal"] for each in verdict["deviations"]]


def test_knobs_reach_into_settings_and_switch_off_again(connect):
    tuner = b.GradientTuner([0, 0], modifications=[b.DeadZone(0.1)])
    client = connect(small_loop().replace("tuner", tuner))
    client.do("set", block="tuner", knob="modifications.0.width", value=0.02)
    client.do("set", block="tuner", knob="smoothing", value=0.1, element=0)
    assert client.session.loop["tuner"].arguments["smoothing"] == 0.1
    client.do("set", block="tuner", knob="smoothing")
    expected = small_loop().replace("tuner", tuner.with_arguments(modifications=[b.DeadZone(0.02)]))
    require_true_samples(client.columns()["controller.u"], [outcome_of(expected)["controller.u"][:, 0]], 0.01)


def test_every_slider_holds_its_value_and_its_block_takes_both_ends(connect):
    loop = cascade().replace("speed/tuner", b.LeastSquaresTuner(0))
    loop = loop.insert("late", b.Delay(3), on="link.y").insert("lag", b.Actuator(2, lag=0.1), "speed/plant.u")
    client, count = connect(loop), 0
    for block in ("command", "guidance", "speed/tuner", "late", "speed/lag"):
        for name, knob in client.knobs(block).items():
            if slider := knob["slider"]:
                assert knob["rows"] is None or slider["low"] <= knob["rows"][0][0] <= slider["high"]
                for end in (slider["low"], slider["high"]):
                    loop[block].with_arguments(**{name: int(end) if slider["whole"] else end})
                count += 1
    assert count >= 15


class Leaky(b.Block):
    inputs = {"u": b.Port(b.Kind.CONTROL, 1)}
    outputs = {"x": b.Port(b.Kind.STATE, 2)}

    def __init__(self, M=np.eye(2) / 2, taps=2, pole=1):  # noqa: B008
        self.M, self.taps, self.pole = M, len(range(taps)), pole

    def initial_state(self):
        return {"x": [0.0, 0.0]}

    def state_equation(self, x, u):
        return self.pole * self.M.T @ x + u / self.taps


def test_a_users_block_is_offered_and_gets_its_arguments_in_their_own_types(connect):
    names = {"Leaky": Leaky, "weak": b.Plant(np.eye(2) / 2, [0, 0.5]), "wide": b.Plant(np.eye(3), [0, 0, 1])}
    client = connect(small_loop(), names)
    client.panel("plant")
    offered = client.newest("swaps", lambda message: message["name"] == "plant")["choices"]
    assert offered == ["Leaky", "weak", "ChangingPlant"]
    client.do("swap", block="plant", choice="Leaky")
    knobs = client.knobs("plant")
    assert (knobs["taps"]["slider"]["whole"], knobs["pole"]["slider"]["whole"]) == (True, False)
    for knob, value, element in (("M", 0.1, 1), ("taps", 3, 0), ("pole", 0.5, 0)):
        client.do("set", block="plant", knob=knob, value=value, element=element)
    expected = small_loop().replace("plant", Leaky(np.array([[0.5, 0.1], [0, 0.5]]), 3, 0.5))
    require_true_samples(client.columns()["controller.u"], [outcome_of(expected)["controller.u"][:, 0]], 0.01)


def test_a_swap_keeps_what_means_the_same_and_converts_what_does_not(connect):
    loop = catalog.short_period()
    client = connect(loop.replace("tuner", loop["tuner"].with_arguments(mu=0.5, smoothing=0.1)))
    client.do("swap", block="tuner", choice="GradientTuner")
    arguments = client.session.loop["tuner"].arguments
    assert (arguments["gamma"], arguments["mu"], arguments["smoothing"]) == (1, 0.5, 0.1)
    client.do("swap", block="plant", choice="ContinuousPlant")
    assert client.session.loop["plant"].A[2] == pytest.approx([1, 0, 0], abs=1e-3)  # the integral of α
    client.do("swap", block="plant", choice="Plant")
    for name in ("A", "B", "B_r"):
        np.testing.assert_allclose(
            *(getattr(x["plant"], name) for x in (client.session.loop, loop)), atol=1e-13
        )


def test_a_new_reference_model_takes_the_filter_along_and_its_warning_is_shown(connect):
    client = connect(small_loop())
    client.do("set", block="reference", knob="A_m", value=-0.1, element=2)
    assert client.session.loop["filter"].A_m[1, 0] == -0.1
    client.do("set", block="reference", knob="B_m", value=[0, 2])
    assert "keeps its K_r" in client.newest("state")["warning"]


def test_a_gesture_is_undone_as_one_and_an_edit_ends_the_redo(connect):
    client = connect(small_loop())
    for gamma, gesture in ((1, "a"), (1.1, "a"), (2, "b"), (2.1, "b")):
        client.do("set", block="tuner", knob="gamma", value=gamma, gesture=gesture)
    seen = []
    for action in ("undo", "undo", "undo", "redo"):
        client.do(action)
        seen.append(client.session.loop["tuner"].gamma)
    assert seen == [1.1, 2.8, 2.8, 1.1]
    client.do("insert", kind="sensor", on="regressor.x", value=0.01)
    assert ("sensor.y", "regressor.x") in client.session.loop.wires
    assert ("plant.x", "error.x") in client.session.loop.wires
    assert client.newest("state")["redo"] == ""


@pytest.mark.parametrize("length", [1, 2, 1201, 1803, 100_003])
def test_thinning_keeps_every_peak(length):
    rng = np.random.default_rng(length)
    curves = [rng.normal(size=length), rng.normal(size=length // 2)]
    spikes = np.arange(0, length, 997)
    curves[0][spikes] = 50 * (-1) ** np.arange(len(spikes))
    rows = scopes.kept_rows(curves, 0, length - 1)
    assert {*spikes, length - 1, *(curve.argmin() for curve in curves if len(curve))} <= set(rows)
    assert rows.max() == length - 1
    assert len(rows) <= 4 * scopes.BUCKETS + 8


def test_a_long_run_is_thinned_and_a_zoom_has_every_step(connect):
    loop = small_loop(duration=1000)
    client, control = connect(loop), outcome_of(loop)["controller.u"][:, 0]
    assert client.columns()["controller.u"].shape[1] < 1300
    require_true_samples(client.columns()["controller.u"], [control], 0.01)
    client.do("zoom", start=500, stop=505)
    np.testing.assert_array_equal(client.columns()["controller.u"][1], control[50_000:50_501])


@pytest.mark.parametrize("first", [1.0, 1e308])
def test_a_run_that_blows_up_is_shown_up_to_there_on_the_scale_of_its_reference(connect, first):
    loop = small_loop(duration=30).replace("tuner", b.FixedGains([0, 2]))
    loop = loop.replace("plant", loop["plant"].with_arguments(x0=[0, first - 1]))
    client, run = connect(loop), outcome_of(loop)
    assert client.newest("outcome")["verdict"]["outcome"] == "blew up"
    plots = client.newest("plots")
    assert plots["blowUp"] == pytest.approx((run.steps + 1) * 0.01)
    if first == 1:
        require_true_samples(client.columns()["controller.u"], [run["controller.u"][:, 0]], 0.01)
        assert max(map(abs, plots["scopes"][0]["range"])) < 20
    client.do("margins")
    assert "fails as it is" in client.newest("margins")["note"]


def test_a_slow_run_gives_way_to_a_newer_one(connect, monkeypatch):
    loop = Diagram(0.01, duration=10_000)
    (
        loop.add("r", b.Sine(1, 1))
        >> loop.add("f", b.Function(lambda u: float(u[0])))
        >> loop.add("k", b.Gain(2))
    )
    client = connect(loop)
    assert 0 < client.newest("progress")["fraction"] < 0.5
    client.do("duration", seconds=0.2)
    assert client.newest("outcome")["verdict"]["whyBdsim"]
    require_true_samples(client.columns()["k.y"], [simulate(loop, 20)["k.y"][:, 0]], 0.01)
    script = client.do("script").decode()
    assert script.endswith('result = simulate(loop, 20, engine="bdsim")\n')


def test_a_block_that_fails_in_a_run_is_named(connect):
    def fragile(u, t):
        if float(t) > 0.05:
            raise ZeroDivisionError("too late")
        return u

    loop = Diagram(0.01, duration=0.1)
    loop.add("r", b.Sine(1, 1)) >> loop.add("fragile", b.Function(fragile))
    client = connect(loop)
    assert "too late" in client.newest("outcome")["error"]
    assert "no data" in client.ask("download", format="csv")["error"]
    assert "loop = " in client.do("script").decode()


def test_of_the_jobs_that_wait_only_the_newest_is_done():
    started, release, done = threading.Event(), threading.Event(), []

    def first(checkpoint):
        started.set()
        release.wait()
        checkpoint()
        done.append("first")

    worker = LatestJobWorker(done.append)
    worker.submit(first)
    started.wait()
    for index in range(5):
        worker.submit(lambda _, index=index: done.append(index))
    release.set()
    worker.join()
    assert done == [4]


def test_explore_leaves_the_users_loop_alone_and_refuses_what_cannot_run():
    loop = small_loop()
    with closing(explore(loop)) as view:
        view._on_page_message(view, setting("tuner", "gamma", 1), [])
        assert (view.loop["tuner"].gamma, loop["tuner"].gamma) == (1, 2.8)
    with pytest.raises(TypeError, match="call the function"):
        explore(catalog.wing_rock)
    with pytest.raises(ValueError, match=r"controller\.theta"):
        Session(loop.remove("tuner"), "unfinished")


@pytest.mark.parametrize("signs", ["++", "-+", "--"])
def test_other_signs_need_another_picture(signs):
    assert appearance(cascade().replace("miss", b.Sum(signs)), 0) != appearance(cascade(), 0)
