"""Exploring a loop with an operating point."""

import numpy as np
import pytest
from exploring import Client
from scipy import signal

from hotloop.blocks import Step
from hotloop.diagrams import adaptive_loop, simulate
from hotloop.diagrams.explorer import edits, run_scheduler

MODEL = signal.TransferFunction([0.7], [100, 1])
UNITS = {"u": "%", "y": "°C"}


@pytest.fixture
def client(monkeypatch):
    monkeypatch.setattr(run_scheduler, "_ANALYSIS_DELAY", 3600)  # so that no margins are looked for
    loop = adaptive_loop(MODEL, Step(1, offset=500), dt=1, u_trim=40, y_trim=500, units=UNITS, duration=300)
    client = Client(loop)
    yield client
    client.session.close()


def test_it_shows_absolute_values_with_their_units(client):
    assert client.columns()["plant.x[0]"][1][[0, -1]] == pytest.approx([500, 501], abs=0.01)
    assert [scope["title"] for scope in client.newest("plots")["scopes"]] == ["plant.x (°C)", "control (%)"]
    assert ["trim of u", "40 %"] in map(list, client.panel("plant")["facts"])


def test_a_failure_is_judged_against_the_move_from_the_trim(client):
    client.do("swap", block="tuner", choice="FixedGains")
    client.columns()
    assert client.newest("outcome")["verdict"]["outcome"] == "follows"
    client.do("set", block="plant", knob="B", value=0.0001)
    client.columns()
    assert client.newest("outcome")["verdict"]["outcome"] == "fails"


def test_an_inserted_gain_scales_the_control_about_its_trim(client):
    loop, name = edits.insert_block(client.session.loop, "gain", "controller.u", 0.5)
    result = simulate(loop, 20)
    np.testing.assert_allclose(result[f"{name}.y"] - 40, 0.5 * (result["controller.u"] - 40))
