"""A loop that is being explored, and the one handler of a page's requests."""

import copy
import threading
import warnings
from collections.abc import Callable, Hashable
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

from hotloop.blocks import TunerBlock

from ..targets import explained
from ..wiring.diagram import Diagram, checked_diagram, opened
from . import exports, pictures
from .background import Checkpoint, Latest
from .edits import Namespace, inserted, swapped
from .knobs import find_knob, turned
from .messages import Listener, Message, Outbox, Request
from .panels import BlockPanels, swap_choices, wire_panel
from .run_scheduler import Bench
from .runs import require_runnable

_REST = 0.2  # seconds that a knob must rest before its panel is made anew
_HEAD_START = 0.05  # that a run gets over the panel after any other change
_DEPTH = 200


class _State(NamedTuple):
    loop: Diagram
    change: str  # what led to it, in words
    gesture: str


class History:
    """The loop as it is, as it was, and as it was before an undo."""

    def __init__(self, loop: Diagram) -> None:
        self._states, self._at = [_State(loop, "", "")], 0

    @property
    def loop(self) -> Diagram:
        """As it is."""
        return self._states[self._at].loop

    @property
    def to_undo(self) -> str:
        """The last change, if any."""
        return self._states[self._at].change if self._at else ""

    @property
    def to_redo(self) -> str:
        """The change that was last undone, if any."""
        return self._states[self._at + 1].change if self._at + 1 < len(self._states) else ""

    def record(self, loop: Diagram, change: str, gesture: str = "") -> None:
        """Take a new loop. The changes of one gesture, such as a drag, are undone together."""
        goes_on = self._at > 0 and gesture != "" and gesture == self._states[self._at].gesture
        kept = self._states[: self._at if goes_on else self._at + 1]
        self._states = [*kept[-_DEPTH:], _State(loop, change, gesture)]
        self._at = len(self._states) - 1

    def undo(self) -> None:
        """Go back by one change."""
        self._at = max(self._at - 1, 0)

    def redo(self) -> None:
        """Go forward again."""
        self._at = min(self._at + 1, len(self._states) - 1)


class Session:
    """A request changes the state at once. Runs, pictures and verdicts follow from other threads.

    Args:
        loop: The diagram, which stays as it is.
        title: What the page calls it.
        namespace: The user's names. The blocks and classes of blocks among them can be swapped in.
    """

    def __init__(self, loop: Diagram, title: str, namespace: Namespace = MappingProxyType({})) -> None:
        loop = copy.copy(checked_diagram(loop))
        require_runnable(loop)
        self.outbox = Outbox()
        self._title, self._namespace = title, namespace
        self._lock = threading.RLock()
        self._history, self._version = History(loop), 0
        self._bench, self._painter = Bench(self.outbox), Latest(self.outbox.complain)
        self._panels = BlockPanels()
        self._depth = 0
        self._selected = "block", _first_block(loop)
        self._drawn: Hashable = None
        self._actions: dict[str, Callable[[Request], None]] = {
            "select": self._select,
            "probe": self._probe,
            "fold": self._fold,
            "hide": lambda request: self._bench.hide(request.text("scope")),
            "zoom": self._zoom,
            "pin": lambda _: self._bench.pin(True),
            "unpin": lambda _: self._bench.pin(False),
            "margins": lambda _: self._bench.find_margins(),
            "set": self._set,
            "duration": self._set_duration,
            "swap": self._swap,
            "insert": self._insert,
            "remove": self._remove,
            "undo": partial(self._travel, self._history.undo),
            "redo": partial(self._travel, self._history.redo),
        }

    @property
    def loop(self) -> Diagram:
        """The diagram as edited."""
        return self._history.loop

    def handle(self, text: object, reply: Listener) -> None:
        """Carry out a request, and reply that it is done. One that is refused changes nothing."""
        done: Message = {"type": "done", "id": ""}
        data = b""
        try:
            request = Request(text)
            done["id"] = request.id
            data = self._carry_out(request, reply)
        except Exception as error:
            done["error"] = explained(error)
        reply(done | {"version": self._version}, data)

    def load(self, loop: Diagram, namespace: Namespace) -> None:
        """Follow the user's file. It is one more change, so that undo brings back any edits."""
        with self._lock:
            self._commit(copy.copy(loop), "loading the file")
            self._namespace = namespace
            self.outbox.publish("problem", {"heading": "", "text": ""})

    def report(self, error: BaseException) -> None:
        """Show why the user's file gave no loop, until it does."""
        heading = "The file has an error, so this is still its last good loop."
        self.outbox.publish("problem", {"heading": heading, "text": explained(error)})

    def close(self) -> None:
        """End any work."""
        self._painter.submit(None)
        self._bench.close()
        self._painter.join(timeout=10)

    def _carry_out(self, request: Request, reply: Listener) -> bytes:
        action = request.text("do")
        if action == "script":
            return exports.script(self.loop, self._bench.finished()).encode()
        if action == "download":
            return exports.file(self.loop, self._bench.finished(), self._depth, request.text("format"))
        with self._lock:
            if action == "hello":
                self.outbox.replay(reply)
                if not self._version:  # nothing runs until someone looks
                    self._changed()
            elif action in self._actions:
                self._actions[action](request)
            else:
                raise ValueError(f"there is no request {action[:40]!r}")
        return b""

    # Looking.

    def _select(self, request: Request) -> None:
        name = self._block_in(request)
        flat = opened(self.loop)
        needed = len(flat.places[name].holders) + (name in flat.frames)
        self._selected, self._depth = ("block", name), max(self._depth, needed)
        self._paint()

    def _fold(self, request: Request) -> None:
        name = self._block_in(request)
        self._selected, self._depth = ("block", name), len(opened(self.loop).places[name].holders)
        self._paint()

    def _probe(self, request: Request) -> None:
        if (signal := request.text("signal")) not in self.loop.signals:
            raise ValueError(f"there is no signal {signal!r}")
        self._bench.watch(signal)
        self._selected = "wire", signal
        self._paint()

    def _zoom(self, request: Request) -> None:
        if not request.has("start"):
            return self._bench.zoom(None)
        start, stop = request.number("start"), request.number("stop")
        if not 0 <= start < stop:
            raise ValueError(f"a zoom must have 0 <= start < stop, found {start:g} and {stop:g}")
        return self._bench.zoom((start, stop))

    # Editing.

    def _set(self, request: Request) -> None:
        name = self._block_in(request)
        knob = find_knob(self.loop[name], request.text("knob"))
        value = None
        if request.has("element"):
            value = knob.with_element(int(request.number("element")), request.numbers("value"))
        elif request.has("value"):
            value = knob.like_its_own(request.numbers("value"))
        gesture = request.text("gesture") if request.has("gesture") else ""
        self._edit(partial(turned, self.loop, name, knob, value), f"setting {name}.{knob.name}", gesture)

    def _set_duration(self, request: Request) -> None:
        loop, seconds = copy.copy(self.loop), request.number("seconds")
        if seconds < loop.dt:
            raise ValueError(f"a run lasts at least one step of {loop.dt:g} s, found {seconds:g} s")
        loop.duration = seconds
        self._commit(loop, "setting the duration")

    def _swap(self, request: Request) -> None:
        name, choice = self._block_in(request), request.text("choice")
        self._edit(partial(swapped, self.loop, name, choice, self._namespace), f"swapping {name}")

    def _insert(self, request: Request) -> None:
        loop, name = inserted(self.loop, request.text("kind"), request.text("on"), request.number("value"))
        self._commit(loop, f"inserting {name}")
        self._selected = "block", name
        self._paint()

    def _remove(self, request: Request) -> None:
        name = self._block_in(request)
        self._commit(self.loop.remove(name), f"removing {name}")

    def _travel(self, move: Callable[[], None], _: Request) -> None:
        move()
        self._changed()

    def _block_in(self, request: Request) -> str:
        if (name := request.text("block")) not in opened(self.loop).places:
            raise ValueError(f"there is no block {name!r}")
        return name

    def _edit(self, make: Callable[[], Diagram], change: str, gesture: str = "") -> None:
        """A replacement may warn of what it leaves as it was, and that belongs on the page."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            loop = make()
        self._commit(loop, change, gesture, " ".join(str(each.message) for each in caught))

    def _commit(self, loop: Diagram, change: str, gesture: str = "", warning: str = "") -> None:
        require_runnable(loop)
        self._history.record(loop, change, gesture)
        self._changed(_REST if gesture else _HEAD_START, warning)

    # Showing.

    def _changed(self, rest: float = 0, warning: str = "") -> None:
        self._version += 1
        history = self._history
        self.outbox.publish(
            "state",
            {
                "version": self._version,
                "title": self._title,
                "undo": history.to_undo,
                "redo": history.to_redo,
                "warning": warning,
            },
        )
        self._bench.start(self.loop, self._version)
        self._paint(rest)

    def _paint(self, rest: float = 0) -> None:
        self._painter.submit(partial(self._painted, self._version), rest)

    def _painted(self, version: int, checkpoint: Checkpoint) -> None:
        with self._lock:
            checkpoint()
            loop, depth = self.loop, self._depth
            kind, name = self._selected
            if name not in (loop.signals if kind == "wire" else opened(loop).places):
                kind, name = self._selected = "block", _first_block(loop)
        self._draw(loop, depth)
        if kind == "wire":
            panel = wire_panel(loop, name, depth, checkpoint)
        else:
            panel = self._panels.describe(loop, name, depth, checkpoint)
        self.outbox.publish("panel", {"version": version, "panel": panel})
        if kind == "block":
            self.outbox.publish("swaps", swap_choices(loop, name, self._namespace, checkpoint))

    def _draw(self, loop: Diagram, depth: int) -> None:
        if (appearance := pictures.appearance(loop, depth)) != self._drawn:
            self._drawn = appearance
            try:
                self.outbox.publish("diagram", pictures.diagram(loop, depth))
            except ValueError as error:  # such as too many blocks, whose knobs still work
                self.outbox.complain(error)


def _first_block(loop: Diagram) -> str:
    """The block with the most interesting knobs."""
    blocks = opened(loop).blocks
    tuners = [name for name, block in blocks.items() if isinstance(block, TunerBlock)]
    return (
        tuners or [name for name, block in blocks.items() if block.inputs and not block.signs] or [*blocks]
    )[0]
