"""Who is served, and following a file."""

import http.client
import json
import socket
from contextlib import closing
from functools import partial
from importlib import metadata
from urllib.parse import urlsplit

import pytest
from exploring import Client, small_loop
from websockets.exceptions import ConnectionClosedError, InvalidStatus
from websockets.sync.client import connect

from hotloop.diagrams import explore
from hotloop.diagrams.explorer.file_watcher import FileWatcher
from hotloop.diagrams.explorer.server import Server
from hotloop.diagrams.explorer.session import Session
from hotloop.diagrams.targets import open_target


@pytest.fixture(scope="module")
def server():
    with Server(Session(small_loop(), "small")) as served:
        yield served


def test_a_file_needs_the_token_the_host_and_no_other_origin(server):
    own = urlsplit(server.address)

    def status(path, **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

    assert server._server.socket.getsockname()[0] == own.hostname == "127.0.0.1"
    assert status(own.path) == status(f"{own.path}uplot.js", Host=f"localhost:{server.port}") == 200
    assert {status(path) for path in ("/", "/main.js", f"{own.path[:-2]}/", f"{own.path[:-1]}x/")} == {403}
    assert {status(own.path, Host=host) for host in (f"other.test:{server.port}", "127.0.0.1", "")} == {403}
    assert {status(own.path, Origin=origin) for origin in ("http://other.test", "null")} == {403}
    assert {status(own.path + name) for name in ("../session.py", "session.py", "/main.js")} == {404}


def test_the_socket_needs_its_own_origin_and_refuses_an_oversized_request(server):
    address, origin = f"{server.address.replace('http', 'ws', 1)}socket", f"http://127.0.0.1:{server.port}"
    for other in (None, "http://other.test", f"{origin}0"):
        with pytest.raises(InvalidStatus, match="403"):
            connect(address, origin=other, proxy=None)
    with pytest.raises(InvalidStatus, match="403"):
        connect(f"ws://127.0.0.1:{server.port}/token/socket", origin=origin, proxy=None)
    with connect(address, origin=origin, proxy=None) as page:
        page.send("nonsense")
        assert "JSON" in json.loads(page.recv()[4:])["error"]
        page.send(" " * 100_000)
        with pytest.raises(ConnectionClosedError, match="1009"):
            page.recv()


SCRIPT = """
from exploring import b, small_loop
from {module} import GAMMA
loop = small_loop().replace("tuner", b.GradientTuner([0, 0], gamma=GAMMA))
"""


def test_the_session_follows_a_file_and_its_modules_and_keeps_the_last_good_loop(tmp_path):
    script, gains = tmp_path / "loop.py", tmp_path / "gains.py"
    script.write_text(SCRIPT.format(module="gains"))
    gains.write_text("GAMMA = 0.5")
    with closing(FileWatcher(partial(open_target, str(script)), "loop.py")) as watcher:
        client = Client(watcher.session)

        def save(path, text):
            path.unlink() if text is None else path.write_text(text)
            for _ in range(3):
                watcher.poll()
            return watcher.session.loop["tuner"].gamma, client.newest("problem")["text"]

        assert save(gains, "GAMMA = 0.75") == (0.75, "")
        faults = {"GAMMA = 7": "loop.py, line 4: GradientTuner", "GAMMA = (": "SyntaxError", None: "gains"}
        for text, message in (faults | {"raise SystemExit(3)": "SystemExit"}).items():
            gamma, problem = save(gains, text)
            assert (gamma, message in problem) == (0.75, True), problem
        assert "No module named 'more'" in save(script, SCRIPT.format(module="more"))[1]
        assert save(tmp_path / "more.py", "GAMMA = 1.25") == (1.25, "")
        assert "controller.theta" in save(script, script.read_text() + "loop = loop.remove('tuner')")[1]
        client.do("undo")
        assert watcher.session.loop["tuner"].gamma == 0.75
        watcher.session.close()


def test_the_command_refuses_with_one_message(hotloop):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = hotloop("explore", "wing-rock", "--no-browser", "--port", taken.getsockname()[1])
    assert (result.exit_code, "can't listen on port" in result.output) == (1, True)
    assert "wing-rock" in hotloop("explore", "wingrock").output


def test_the_command_opens_its_address_and_ends_on_an_interrupt(hotloop, monkeypatch):
    opened = []

    def poll(_):
        if opened:
            raise KeyboardInterrupt

    monkeypatch.setattr("webbrowser.open", opened.append)
    monkeypatch.setattr(FileWatcher, "poll", poll)
    result = hotloop("explore", "wing-rock")
    assert (result.exit_code, opened) == (0, result.output.splitlines()[:1])


def test_a_missing_extra_is_named(hotloop, monkeypatch):
    def missing(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "distribution", missing)
    result = hotloop("explore", "wing-rock")
    assert (result.exit_code, "hotloop[explore]" in result.output) == (1, True)
    with pytest.raises(ImportError, match=r"hotloop\[explore\]"):
        explore(small_loop())
