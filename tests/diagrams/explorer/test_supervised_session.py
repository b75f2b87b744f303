"""Exploring a supervised loop."""

import numpy as np
import pytest
from exploring import Client, require_true_samples
from supervised_servo import DT, late, run, weakened

from hotloop import blocks as b
from hotloop.diagrams.explorer import run_scheduler, runs, verdicts


class Plain(b.TunerBlock):
    """A user's tuner whose constructor names no modifications."""

    def __init__(self, theta0):
        super().__init__(theta0)

    def update(self, theta, phi, eps):
        return theta - 0.5 * self.gradient(phi, eps)


@pytest.fixture
def client(monkeypatch):
    monkeypatch.setattr(run_scheduler, "_ANALYSIS_DELAY", 3600)  # so that no margins are looked for
    client = Client(weakened(duration=4), {"Plain": Plain})
    yield client
    client.session.close()


def leaks(loop):
    return [each.sigma for each in loop["tuner"].modifications if isinstance(each, b.SigmaModification)]


def test_it_opens_on_the_trust_and_nothing_is_shown_as_certified(client):
    columns = client.columns()
    assert list(columns) == ["plant.x[0]", "plant.x[1]", "controller.u", "supervisor.trust"]
    require_true_samples(columns["supervisor.trust"], run(client.session.loop)["supervisor.trust"].T, DT)
    assert client.newest("outcome")["verdict"]["uncertified"] == ["supervisor"]
    for name in ("tuner", "supervisor"):
        panel = client.panel(name)
        assert panel["certificate"] == {"holds": False, "text": "no proof covers a supervised loop"}
        assert {knob["slider"]["certified"] for knob in panel["knobs"] if knob["slider"]} == {None}
    client.do("remove", block="supervisor")
    assert client.panel("tuner")["certificate"]["holds"]
    assert client.knobs("tuner")["gamma"]["slider"]["certified"]


def test_the_trust_is_shown_from_0_to_1_even_if_it_stays_at_0(client):
    client.do("swap", block="tuner", choice="FixedGains")
    low, high = client.newest("plots")["scopes"][-1]["range"]
    assert client.columns()["supervisor.trust"][1].max() == 0
    assert -0.1 < low < 0 < 1 < high < 1.1


def test_the_knobs_change_the_run_and_the_script_repeats_it(client):
    before = client.columns()["controller.u"]
    for block, knob, value in [("supervisor", "time_scale", 0.03), ("tuner", "gamma", 0.2)]:
        assert client.knobs(block)[knob]["slider"]
        client.do("set", block=block, knob=knob, value=value)
        after = client.columns()["controller.u"]
        assert not np.array_equal(before, after)
        before = after
    namespace = {}
    exec(client.do("script").decode(), namespace)
    require_true_samples(after, namespace["result"]["controller.u"].T, DT)


@pytest.mark.parametrize("choice", ["GradientTuner", "Plain"])
def test_another_tuner_stays_supervised(client, choice):
    client.panel("tuner")
    assert choice in client.newest("swaps", lambda message: message["name"] == "tuner")["choices"]
    client.do("swap", block="tuner", choice=choice)
    loop = client.session.loop
    assert type(loop["tuner"]).__name__ == choice
    assert leaks(loop) == [pytest.approx(loop["supervisor"].tuner_leak, rel=0.01)]
    assert client.columns()["supervisor.trust"][1].max() > 0.5


def test_fixed_gains_are_fixed_and_can_be_compared_with(client):
    client.columns()
    client.do("pin")
    client.do("swap", block="tuner", choice="FixedGains")
    fixed = run(weakened(duration=4, supervised=False, tuner=b.FixedGains))
    np.testing.assert_allclose(run(client.session.loop)["plant.x"], fixed["plant.x"], atol=1e-9)
    (deviation,) = client.newest("outcome")["verdict"]["deviations"]
    assert deviation["now"]["rms"] > 1.3 * deviation["pinned"]["rms"]


def test_a_hold_is_shown_apart_from_the_folded_notes():
    message = verdicts.diagnosis(runs.run_loop(late()))
    assert any("lag or delay" in note for note in message["heldBack"])
    assert not any("held adaptation back" in note for note in message["notes"])
    assert not message["guaranteed"]


def test_the_tuners_leak_follows_the_time_scale_both_ways(client):
    for time_scale in (0.04, 0.03, 0.02, 0.2):
        client.do("set", block="supervisor", knob="time_scale", value=time_scale)
        loop = client.session.loop
        assert leaks(loop) == [pytest.approx(loop["supervisor"].tuner_leak, rel=0.01)]
