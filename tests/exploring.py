"""Talking to the explorer: as a page does, and through a real one."""

import json
import queue

import numpy as np

from hotloop import blocks as b
from hotloop.diagrams import DivergenceError, mrac, simulate
from hotloop.diagrams.explorer.session import Session

PATIENCE = 120  # seconds


def small_loop(duration=3):
    """Unstable, with two states and a label for each."""
    B = [0, 1]
    plant = b.Plant([[0, 1], [0.3, 0.9]], B, labels=("angle (rad)", "rate (rad/s)"))
    reference = b.ReferenceModel([[0, 1], [-0.2, 0.9]], B)
    return mrac(plant, reference, b.HighOrderTuner([0, 0]), b.Square(0.3, 1), dt=0.01, duration=duration)


def outcome_of(loop, steps=None):
    """What `simulate` gives, up to any blow-up."""
    try:
        return simulate(loop, steps, engine="compiled")
    except DivergenceError as error:
        return error.result


def require_true_samples(columns, expected, dt):
    """A scope's columns, the times first, are samples of these signals and hold their extremes."""
    times, *curves = (np.array(column, float) for column in columns)
    rows = np.round(times / dt).astype(int)
    assert len(curves) == len(expected)
    for curve, signal in zip(curves, expected, strict=True):
        had = rows < len(signal)
        np.testing.assert_array_equal(curve[had], signal[rows[had]])
        assert np.isnan(curve[~had]).all()
        within = signal[rows[0] : rows[-1] + 1]
        assert (curve[had].min(), curve[had].max()) == (within.min(), within.max())


class Client:
    """A page without a browser."""

    def __init__(self, loop, namespace=None):
        self.session = loop if isinstance(loop, Session) else Session(loop, "loop", namespace or {})
        self.heard, self._inbox = [], queue.SimpleQueue()
        self.session.outbox.subscribe(self._hear)
        self.version = 0
        self.do("hello")

    def _hear(self, message, data):
        self._inbox.put(json.loads(json.dumps(message, allow_nan=False)) | {"data": data})

    def send(self, text):
        replies = []
        self.session.handle(text, lambda message, data: replies.append(message | {"data": data}))
        self.version = replies[-1]["version"]
        return replies[-1]

    def ask(self, action, **fields):
        return self.send(json.dumps({"id": "1", "do": action, **fields}))

    def do(self, action, **fields):
        reply = self.ask(action, **fields)
        assert "error" not in reply, reply["error"]
        return reply["data"]

    def newest(self, kind, wanted=lambda message: True):
        """The last message of a type, once there is one about the loop as it is."""
        while True:
            while not self._inbox.empty():
                self.heard.append(self._inbox.get())
            assert [each["text"] for each in self.heard if each["type"] == "refused"] == []
            for message in [each for each in self.heard if each["type"] == kind][-1:]:
                if message.get("version", self.version) >= self.version and wanted(message):
                    return message
            self.heard.append(self._inbox.get(timeout=PATIENCE))

    def panel(self, block):
        self.do("select", block=block)
        return self.newest("panel", lambda message: message["panel"]["name"] == block)["panel"]

    def knobs(self, block):
        return {knob["name"]: knob for knob in self.panel(block)["knobs"]}

    def columns(self):
        """By scope."""
        plots = self.newest("plots")
        numbers, found = np.frombuffer(plots["data"]), {}
        for scope in plots["scopes"]:
            own, numbers = np.split(numbers, [scope["points"] * (1 + len(scope["curves"]))])
            found[scope["key"]] = own.reshape(-1, scope["points"])
        return found


class Tab:
    """The explorer in a page of Playwright's."""

    def __init__(self, page):
        self.page, self.app = page, page.locator(".app")

    def labelled(self, label):
        return self.app.get_by_label(label, exact=True)

    def button(self, name):
        return self.app.get_by_role("button", name=name, exact=True)

    def wait_for(self, selector, **options):
        self.app.locator(selector, **options).first.wait_for()

    def click(self, label):
        """A block in its middle, or a wire on its first stretch."""
        if label.startswith("block"):
            self.labelled(label).click()
        else:
            self.labelled(label).wait_for(state="attached")
            # All at once, since a new picture may replace the wire between two calls.
            where = """(app, label) => {
                const line = app.querySelector(`[aria-label="${label}"] .reach`);
                line.scrollIntoView({ block: "nearest", behavior: "instant" });
                const { x, y } = line.getPointAtLength(6).matrixTransform(line.getScreenCTM());
                return [x, y];
            }"""
            self.page.mouse.click(*self.app.evaluate(where, label))
        self.wait_for(f'.panel[data-name="{label.partition(" ")[2]}"]')

    def change(self, action):
        """Do something to the loop, and wait for its plot."""
        before = self.app.get_attribute("data-version")
        action()
        self.page.locator(f'.app:not([data-version="{before}"])').wait_for()
        self.settle()

    def settle(self):
        self.page.locator(".app[data-version]").wait_for()
        while True:
            version = self.app.get_attribute("data-version")
            self.app.evaluate(_PLOTTED, int(version))
            if version == self.app.get_attribute("data-version"):
                return

    def type(self, label, text):
        self.labelled(label).fill(text)
        self.labelled(label).press("Enter")

    def swap(self, choice):
        self.app.locator("summary", has_text="Swap").click()
        self.change(self.button(choice).click)

    def download(self, item):
        self.app.locator("summary", has_text="Download").click()
        with self.page.expect_download() as download:
            self.button(item).click()
        return download.value

    def columns(self):
        """By scope: the times, and each curve."""
        read = """(app) => Object.fromEntries([...app.getRootNode().host.scopes.scopes.values()].map(
            (scope) => [scope.element.dataset.scope, scope.columns.map((column) => [...column].join())]))"""
        found = self.app.evaluate(read)
        return {key: [np.array(text.split(","), float) for text in texts] for key, texts in found.items()}

    def require_run_of(self, loop, pinned=None):
        """The first scope and the control's are those of `simulate`."""
        runs = [outcome_of(each) for each in (loop, pinned) if each is not None]
        (response,), columns = runs[0].responses.values(), self.columns()
        states = [run["plant.x"][:, 0] for run in runs]
        require_true_samples(columns["plant.x[0]"], [states[0], response.ideal[:, 0], *states[1:]], loop.dt)
        require_true_samples(columns["controller.u"], [run["controller.u"][:, 0] for run in runs], loop.dt)


_PLOTTED = f"""async (app, version) => {{
    const end = Date.now() + {1000 * PATIENCE};
    while (!(app.querySelector(".scopes").dataset.version >= version)) {{
        if (Date.now() > end) throw new Error("no plot");
        await new Promise((next) => setTimeout(next, 10));
    }}
}}"""
