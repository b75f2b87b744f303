"""The page, in Chromium: by itself, and in JupyterLab."""

import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from exploring import PATIENCE, Tab, outcome_of, require_true_samples, small_loop
from PIL import Image
from programs import require
from supervised_servo import late
from systems import cascade

from hotloop import blocks as b
from hotloop.diagrams import Deviation, Diagram, catalog, load_result, margins
from hotloop.diagrams.explorer import run_scheduler
from hotloop.diagrams.explorer.server import Server
from hotloop.diagrams.explorer.session import Session


class Halved(b.TunerBlock):
    def update(self, theta, phi, eps):
        return theta - self.gradient(phi, eps / 2)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium-headless-shell") or shutil.which("chromium")  # the first is lighter
    require(chromium, "Chromium")
    require(importlib.util.find_spec("playwright"), "Playwright")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # No name resolves, so not even a fault could reach another machine.
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=chromium, args=[offline])


@pytest.fixture
def visit(browser):
    """Opens an address or a session. Afterwards the console must be clean, and every request local."""
    errors, requests = [], []
    with ExitStack() as stack:

        def opened(where, height=720):
            address = where if isinstance(where, str) else stack.enter_context(Server(where)).address
            context = browser.new_context(viewport={"width": 1280, "height": height})
            stack.callback(context.close)
            context.grant_permissions(["clipboard-read", "clipboard-write"])
            page = context.new_page()
            page.set_default_timeout(1000 * PATIENCE)
            page.on(
                "console", lambda line: line.type == "error" and errors.append(f"{line.text} {line.location}")
            )
            page.on("pageerror", lambda error: errors.append(error.stack))
            page.on("request", lambda request: requests.append(request.url))
            page.on("websocket", lambda socket: requests.append(socket.url))
            page.goto(address)
            return Tab(page)

        yield opened
        assert errors == []
    hosts = {urlsplit(url.removeprefix("blob:")).hostname for url in requests if not url.startswith("data:")}
    assert hosts == {"127.0.0.1"}


def test_a_supervised_loop_shows_its_trust_and_why_it_was_held_back(visit):
    tab = visit(Session(late(duration=6), "late"))
    tab.settle()
    assert tab.app.locator(".scope h3").all_inner_texts()[-1] == "trust"
    tab.wait_for(".held-back", has_text="lag or delay")
    tab.wait_for(".panel .certificate.warn", has_text="no proof covers")
    assert tab.app.locator(".certificate.good").count() == 0


def with_values(loop, name, **values):
    return loop.replace(name, loop[name].with_arguments(**values))


def look_around(tab, loop):
    """The diagram and the scopes."""
    mouse, drawing = tab.page.mouse, tab.app.locator(".stage > svg")
    tab.settle()
    tab.require_run_of(loop)
    assert tab.app.locator(".scope h3").all_inner_texts() == ["angle (rad)", "rate (rad/s)", "control"]

    def view():
        return np.array(drawing.get_attribute("viewBox").split(), float)

    fitted = view()
    tab.button("Zoom in").click()
    assert view()[2] == pytest.approx(fitted[2] / 1.3)
    tab.button("Fit the diagram").click()
    box = drawing.bounding_box()
    mouse.move(box["x"] + 20, box["y"] + 20)
    mouse.down()
    mouse.move(box["x"] + 70, box["y"] + 20)
    mouse.up()
    assert fitted[0] - view()[0] == pytest.approx(50 * fitted[2] / box["width"], rel=0.01)
    tab.button("Fit the diagram").click()

    tab.click("wire filter.eps")
    run = outcome_of(loop)
    require_true_samples(tab.columns()["filter.eps"], [run["filter.eps"][:, 0]], loop.dt)
    tab.labelled("Close the scope of prediction error").click()
    tab.app.locator('[data-scope="filter.eps"]').wait_for(state="detached")

    box = tab.app.locator(".overlay").bounding_box()
    mouse.move(box["x"] + box["width"] / 3, box["y"] + 30)
    assert tab.app.locator(".cursor").inner_text() == "1 s"
    reading = tab.app.locator(".reading").first.inner_text()
    assert float(reading.replace("−", "-")) == pytest.approx(run["plant.x"][100, 0], rel=1e-3)
    mouse.down()
    mouse.move(box["x"] + box["width"] / 2, box["y"] + 30)
    mouse.up()
    tab.button("Show all").wait_for()
    for times, *_ in tab.columns().values():
        assert [times[0], times[-1]] == pytest.approx([1, 1.5], abs=0.021)
    tab.button("Show all").click()
    tab.button("Show all").wait_for(state="hidden")


def turn_knobs(tab, loop):
    tab.click("block tuner")
    assert "Θ[k+1]" in tab.app.locator(".equations svg").nth(2).get_attribute("aria-label")
    assert tab.app.locator('[data-knob="gamma"] b').inner_text() == f"certified to {b.max_gamma(0.5):.4g}"
    tab.button("Pin this run").click()
    slider, box = tab.labelled("gamma slider"), tab.labelled("gamma slider").bounding_box()
    tab.change(lambda: slider.click(position={"x": 0.7 * box["width"], "y": 7}))
    gamma = float(tab.labelled("gamma").input_value())
    assert 3.3 < gamma < 3.7
    tab.require_run_of(with_values(loop, "tuner", gamma=gamma, unchecked=True), pinned=loop)
    tab.wait_for(".knob.uncertified")
    tab.wait_for(".outcome", has_text="Uncertified: tuner")
    tab.button("Unpin").click()

    tab.change(lambda: tab.type("gamma", "1.5"))
    loop = with_values(loop, "tuner", gamma=1.5)
    tab.type("mu", "-1")
    with pytest.raises(ValueError, match="mu") as refusal:
        loop["tuner"].with_arguments(mu=-1.0)
    tab.wait_for('[data-knob="mu"] .refusal', has_text=str(refusal.value))
    assert tab.labelled("mu").input_value() == "1"
    tab.click("block plant")
    tab.change(lambda: tab.type("A row 2 column 1", "0.25"))
    loop = with_values(loop, "plant", A=[[0, 1], [0.25, 0.9]])
    tab.require_run_of(loop)
    return loop


def edit(tab, loop):
    tab.click("block tuner")
    tab.swap("Halved")
    loop = loop.replace("tuner", Halved([0, 0]))
    tab.click("wire controller.u")
    tab.labelled("Gain factor").fill("0.9")
    tab.change(tab.labelled("Insert gain").click)
    with_gain = loop.insert("gain", b.Gain(0.9), on="controller.u")
    tab.require_run_of(with_gain)
    tab.wait_for('.panel[data-name="gain"]')
    tab.change(tab.button("Remove").click)
    tab.require_run_of(loop)
    tab.change(tab.button("Undo").click)
    tab.require_run_of(with_gain)
    return with_gain


def take_away(tab, loop, folder):
    expected = outcome_of(loop)
    tab.button("Copy as Python").click()
    tab.wait_for("dialog[open]", has_text="Copied")
    script = {}
    exec(tab.page.evaluate("navigator.clipboard.readText()"), script)
    assert script["result"] == expected
    tab.button("Close").click()
    tab.download("Data NPZ").save_as(folder / "run.npz")
    assert load_result(folder / "run.npz") == expected
    assert 'data-block="gain"' in Path(tab.download("Diagram SVG").path()).read_text(encoding="utf-8")
    with Image.open(tab.download("Scopes PNG").path()) as picture:
        pixels = np.asarray(picture.convert("RGB"), int)
    assert (pixels[..., 2] - pixels[..., 0] > 100).sum() > 1000  # the blue of the curves


def tour(tab, folder):
    """Every action, each checked against `simulate`. It gives the loop that they should leave."""
    look_around(tab, small_loop())
    loop = edit(tab, turn_knobs(tab, small_loop()))
    take_away(tab, loop, folder)
    return loop


def test_every_action_by_itself(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(
        run_scheduler, "_ANALYSIS_DELAY", 1.5
    )  # or it would begin on the margins after each action
    tab = visit(Session(small_loop(), "small", {"Halved": Halved}))
    loop = tour(tab, tmp_path)
    tab.wait_for(".margins:not(.stale) .figures")
    assert tab.app.locator('[data-figure="delay"] b').inner_text() == f"{1000 * margins(loop).delay:g} ms"
    deviation = np.linalg.norm(outcome_of(loop)[Deviation()], axis=1)
    assert float(tab.app.locator('[data-figure="peak"] b').inner_text()) == float(f"{deviation.max():.3g}")
    tab.app.locator(".diagnosis .theorem summary").click()
    tab.wait_for(".diagnosis .check", has_text="gain certificate")


@pytest.fixture
def notebook(tmp_path):
    """The address of a notebook in a JupyterLab of its own."""
    require(importlib.util.find_spec("jupyterlab"), "JupyterLab")
    cells = [
        "from exploring import *\nfrom hotloop.diagrams import explore\n"
        "class Halved(b.TunerBlock):\n"
        "    def update(self, theta, phi, eps):\n"
        "        return theta - self.gradient(phi, eps / 2)\n"
        "from hotloop.diagrams.explorer import run_scheduler; run_scheduler._ANALYSIS_DELAY = 1.5\n"
        "view = explore(small_loop())\nview",
        "outcome_of(view.loop).save('edited.npz'); print('saved', len(view.loop))",
    ]
    blank = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None}
    document = {
        "cells": [blank | {"source": source} for source in cells],
        "metadata": {"kernelspec": {"name": "python3", "display_name": "Python 3"}},
        "nbformat": 4,
        "nbformat_minor": 4,
    }
    (tmp_path / "loop.ipynb").write_text(json.dumps(document))
    own = {name: str(tmp_path / name) for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR")}
    paths = [str(Path(__file__).parents[2]), os.environ["PYTHONPATH"]]
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--LabApp.news_url=None"]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    options += ["--LabApp.extension_manager=readonly", "--LanguageServerManager.autodetect=False"]
    # The page would have the server import nbconvert and look for a build, which takes seconds.
    (settings := Path(own["JUPYTER_CONFIG_DIR"], "labconfig")).mkdir(parents=True)
    page = {"disabledExtensions": {"@jupyterlab/notebook-extension:export": True}, "buildCheck": False}
    (settings / "page_config.json").write_text(json.dumps(page))
    log = tmp_path / "log"
    with log.open("w") as output:
        lab = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options],
            cwd=tmp_path,
            env=os.environ | own | {"PYTHONPATH": os.pathsep.join(paths)},
            stdout=output,
            stderr=output,
        )
    try:
        deadline = time.monotonic() + PATIENCE
        while not (found := re.search(r"(http://127.0.0.1:[1-9]\d*/lab)\?(token=\w+)", log.read_text())):
            assert lab.poll() is None, log.read_text()
            assert time.monotonic() < deadline
            time.sleep(0.1)
        yield f"{found[1]}/tree/loop.ipynb?{found[2]}"
    finally:
        lab.terminate()
        lab.wait(PATIENCE)


def test_every_action_in_jupyterlab(notebook, visit, tmp_path):
    tab = visit(notebook, height=1300)
    page = tab.page

    def run_cell(index):
        page.locator(".jp-CodeCell .cm-content").nth(index).click()
        page.keyboard.press("Control+Enter")

    page.get_by_text("(ipykernel) | Idle").wait_for()
    run_cell(0)
    loop = tour(tab, tmp_path)
    tab.wait_for(".margins:not(.stale) .figures")
    tab.labelled("Diagram").press("b")  # in the notebook, this would add a cell
    assert page.locator(".jp-CodeCell").count() == 2
    run_cell(1)
    page.get_by_text(f"saved {len(loop)}").wait_for()
    assert load_result(tmp_path / "edited.npz") == outcome_of(loop)


def test_wing_rock_blows_up_with_a_delay_and_recovers_by_keyboard_alone(visit):
    tab = visit(Session(catalog.wing_rock(), "wing-rock"))
    keys = tab.page.keyboard

    def tab_to(target):
        target.wait_for()
        reached = "(target) => target.matches(':focus')"
        assert any(keys.press("Tab") or target.evaluate(reached) for _ in range(60))

    tab_to(tab.labelled("wire controller.u"))
    keys.press("Enter")
    tab_to(tab.labelled("Insert delay"))
    tab.change(lambda: keys.press("Enter"))
    delayed = catalog.wing_rock().insert("delay", b.Delay(2), on="controller.u")
    tab.require_run_of(delayed)
    tab.wait_for(".wreck", has_text=f"blew up at {(outcome_of(delayed).steps + 1) / 100:g} s")
    tab.wait_for(".cause", has_text="smoothing")
    tab_to(tab.button("Adjust tuner"))
    keys.press("Enter")
    keys.press("Shift+Tab")
    keys.press("ArrowRight")
    assert tab.app.locator(".cursor").inner_text() == "20.4 s"
    tab.labelled("smoothing slider").focus()
    for _ in range(4):
        tab.change(lambda: keys.press("PageUp"))
    smoothing = float(tab.labelled("smoothing").input_value())
    tab.require_run_of(with_values(delayed, "tuner", smoothing=smoothing))
    tab.wait_for(".outcome", has_text="Follows the reference")
    tab.change(lambda: keys.press("Control+z"))  # all four steps
    tab.wait_for(".outcome", has_text="Blew up")


def test_a_subsystem_opens_and_its_knobs_turn(visit):
    tab = visit(Session(cascade(), "cascade"))
    tab.click("block speed")
    tab.click("block speed/tuner")
    tab.change(lambda: tab.type("gamma", "0.2"))
    run = outcome_of(with_values(cascade(), "speed/tuner", gamma=0.2), 1000)
    expected = [run["position.y"][:, 0], run["command.r"][:, 0]]
    require_true_samples(tab.columns()["position.y[0]"], expected, run.dt)
    tab.labelled("block speed").press("Enter")
    tab.button("Close the subsystem").click()
    tab.labelled("block speed/tuner").wait_for(state="detached")
    light = tab.app.evaluate("(app) => getComputedStyle(app).backgroundColor")
    tab.page.emulate_media(color_scheme="dark")
    tab.page.locator('.app[data-theme="dark"]').wait_for()
    assert tab.app.evaluate("(app) => getComputedStyle(app).backgroundColor") != light


def test_names_stay_text_and_a_slow_run_shows_its_progress(visit):
    def slow(u):
        time.sleep(0.005)
        return float(u[0])  # which can't be compiled

    name = "<img src=x onerror=alert(1)> & </svg>"
    loop = Diagram(0.01, duration=2)
    plant = b.Plant(0.5, 1, labels=[name])
    loop.add("r", b.Step(1)) >> loop.add("slow", b.Function(slow)) >> loop.add(name, plant)
    session = Session(loop, name)
    tab = visit(session)
    tab.labelled("Running").wait_for()
    tab.wait_for(".engine", has_text="on bdsim")
    tab.labelled(f"block {name}").click()
    tab.wait_for(".panel h1", has_text=name)
    session.report(ValueError(name))
    tab.wait_for(".problem", has_text=name)
    assert tab.app.locator(".title").inner_text() == tab.app.locator(".scope h3").first.inner_text() == name
    assert tab.app.locator("img").count() == 0
