"""Takes the explorer's picture for the README. It needs Chromium and the extra `test`."""

import io
import shutil
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from hotloop.diagrams import catalog
from hotloop.diagrams.explorer.server import Server
from hotloop.diagrams.explorer.session import Session

with Server(Session(catalog.wing_rock(), "wing-rock")) as server, sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1280, "height": 780}, device_scale_factor=1.25)
    page.goto(server.address)
    page.get_by_label("wire controller.u").press("Enter")
    page.get_by_label("Insert delay").click()
    page.get_by_role("button", name="Adjust tuner").click()
    page.get_by_label("smoothing", exact=True).fill("0.15")
    page.keyboard.press("Enter")
    page.wait_for_selector(".margins:not(.stale) .figures")
    page.locator(".title").click()
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")

small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
small.save(Path(__file__).parent / "images/explorer.png", optimize=True)
