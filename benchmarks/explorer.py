"""From a turn of a knob to the redrawn plot, in Chromium, on the short-period loop."""

import shutil

import numpy as np
from playwright.sync_api import sync_playwright

from hotloop.diagrams import catalog
from hotloop.diagrams.explorer.server import Server
from hotloop.diagrams.explorer.session import Session

# The number of turns, and the least and longest pause before each in ms. In a long pause the margins begin.
CASES = {"turning steadily": (100, 20, 37), "while the loop is judged": (20, 450, 1000)}
# The clock starts before the slider's event, and stops after the frame that has the new curves.
TURN = """async (slider, [stops, pauses]) => {
    const scopes = slider.getRootNode().querySelector(".scopes"), times = [];
    for (const [turn, stop] of stops.entries()) {
        await new Promise((next) => setTimeout(next, pauses[turn]));
        const drawn = new Promise((next) => {
            const watcher = new MutationObserver(() => next(watcher.disconnect()));
            watcher.observe(scopes, { attributeFilter: ["data-version"] });
        });
        const start = performance.now();
        slider.value = stop;
        slider.dispatchEvent(new Event("input"));
        await drawn;
        const arrived = performance.now();
        await new Promise((next) => requestAnimationFrame(() => setTimeout(next)));
        times.push([arrived - start, performance.now() - start]);
    }
    return times;
}"""

with Server(Session(catalog.short_period(), "short-period")) as server, sync_playwright() as playwright:
    program = shutil.which("chromium") or shutil.which("chromium-headless-shell")
    browser = playwright.chromium.launch(executable_path=program)
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.goto(server.address)
    page.wait_for_selector(".margins .figures")
    page.wait_for_selector(".choices button", state="attached")
    for name, (turns, least, longest) in CASES.items():
        stops = np.linspace(10, 140, turns).round().tolist()  # past the end of the certificate
        pauses = np.random.default_rng(0).uniform(least, longest, turns).tolist()
        arrived, painted = np.transpose(page.get_by_label("gamma slider").evaluate(TURN, [stops, pauses]))
        print(
            f"{name:26}median {np.median(painted):5.1f} ms ({np.median(arrived):5.1f} until the samples "
            f"arrive), 90% within {np.quantile(painted, 0.9):5.1f} ms"
        )
