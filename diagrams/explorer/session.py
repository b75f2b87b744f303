"""The state of one exploration, and the handling of the page's requests.

An edit never changes a diagram. It makes a new one, checks that it can run, and records it in the undo
history, so an edit that fails leaves everything as it was. Each edit raises the version number and starts two
background jobs. The `RunScheduler` simulates the new loop, and the painter redraws the diagram and the side
panel. Both publish their results through the `Outbox`.
"""

import copy
import threading
import warnings
from collections.abc import Callable, Hashable
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

from hotloop.blocks import TunerBlock

from ..targets import error_message
from ..wiring import Diagram, checked_diagram, flat_view
from . import exports, pictures
from .background import Checkpoint, LatestJobWorker
from .edits import Namespace, insert_block, swap_block
from .knobs import find_knob, set_knob
from .messages import Listener, Message, Outbox, Request
from .panels import BlockPanels, swap_choices, wire_panel
from .run_scheduler import RunScheduler
from .runs import require_runnable

_DRAG_PAUSE = 0.2  # seconds for which a drag must pause before the panel is rebuilt
_HEAD_START = 0.05  # seconds for which the panel waits after any other edit, so that the run starts first
_MAX_UNDO = 200


class _UndoEntry(NamedTuple):
    """One entry of the undo history."""

    loop: Diagram
    change: str  # the edit that made this loop, in words
    gesture: str | None  # the page's id for the drag that the edit was part of


class History:
    """The undo history: a list of loops, and the position of the current one."""

    def __init__(self, loop: Diagram) -> None:
        self._states, self._at = [_UndoEntry(loop, "", None)], 0

    @property
    def loop(self) -> Diagram:
        """The current loop."""
        return self._states[self._at].loop

    @property
    def to_undo(self) -> str:
        """The description of the edit that `undo` would reverse. It is empty if there is none."""
        return self._states[self._at].change if self._at else ""

    @property
    def to_redo(self) -> str:
        """The description of the edit that `redo` would repeat. It is empty if there is none."""
        return self._states[self._at + 1].change if self._at + 1 < len(self._states) else ""

    def record(self, loop: Diagram, change: str, gesture: str | None = None) -> None:
        """Make this the current loop, and drop any edits that were undone.

        Consecutive edits with the same gesture, such as those of one drag, share an entry and are undone
        together.
        """
        continues_gesture = self._at > 0 and bool(gesture) and gesture == self._states[self._at].gesture
        kept = self._states[: self._at if continues_gesture else self._at + 1]
        self._states = [*kept[-_MAX_UNDO:], _UndoEntry(loop, change, gesture)]
        self._at = len(self._states) - 1

    def undo(self) -> None:
        """Go back by one edit, if there is one."""
        self._at = max(self._at - 1, 0)

    def redo(self) -> None:
        """Go forward by one edit, if one was undone."""
        self._at = min(self._at + 1, len(self._states) - 1)


class Session:
    """Holds the loop that is being explored, and handles the page's requests.

    A request changes the state at once. The runs, pictures and verdicts follow from other threads.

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
        self._scheduler, self._painter = RunScheduler(self.outbox), LatestJobWorker(self.outbox.publish_error)
        self._panels = BlockPanels()
        self._depth = 0
        self._selected = "block", _default_selection(loop)
        self._drawn: Hashable = None
        self._actions: dict[str, Callable[[Request], None]] = {
            "select": self._select,
            "probe": self._probe,
            "fold": self._fold,
            "hide": lambda request: self._scheduler.hide(request.text("scope")),
            "zoom": self._zoom,
            "pin": lambda _: self._scheduler.pin(True),
            "unpin": lambda _: self._scheduler.pin(False),
            "margins": lambda _: self._scheduler.find_margins(),
            "set": self._set,
            "duration": self._set_duration,
            "swap": self._swap,
            "insert": self._insert,
            "remove": self._remove,
            "undo": partial(self._move_in_history, self._history.undo),
            "redo": partial(self._move_in_history, self._history.redo),
        }

    @property
    def loop(self) -> Diagram:
        """The diagram as edited."""
        return self._history.loop

    def handle(self, text: object, reply: Listener) -> None:
        """Carry out a request, and send `reply` a "done" message.

        A request that fails changes nothing, and its error is in the message.
        """
        done: Message = {"type": "done", "id": ""}
        data = b""
        try:
            request = Request(text)
            done["id"] = request.id
            data = self._carry_out(request, reply)
        except Exception as error:
            done["error"] = error_message(error)
        reply(done | {"version": self._version}, data)

    def load(self, loop: Diagram, namespace: Namespace) -> None:
        """Replace the loop with one reloaded from the user's file.

        Undo brings back the loop as it was edited.
        """
        with self._lock:
            self._commit(copy.copy(loop), "loading the file")
            self._namespace = namespace
            self.outbox.publish("problem", {"heading": "", "text": ""})

    def report(self, error: BaseException) -> None:
        """Show why the user's file failed to load. The message stays until a load succeeds."""
        heading = "The file has an error, so this is still its last good loop."
        self.outbox.publish("problem", {"heading": heading, "text": error_message(error)})

    def close(self) -> None:
        """Cancel the background jobs, and wait for them to stop."""
        self._painter.submit(None)
        self._scheduler.close()
        self._painter.join(timeout=10)

    def _carry_out(self, request: Request, reply: Listener) -> bytes:
        """Perform a request, and return the binary data of its reply. Only exports have any."""
        action = request.text("do")
        if action == "script":
            return exports.script(self.loop, self._scheduler.finished()).encode()
        if action == "download":
            return exports.file_contents(
                self.loop, self._scheduler.finished(), self._depth, request.text("format")
            )
        with self._lock:
            if action == "hello":
                self.outbox.replay(reply)
                if not self._version:  # the first run waits for the first page
                    self._changed()
            elif action in self._actions:
                self._actions[action](request)
            else:
                raise ValueError(f"there is no request {action[:40]!r}")
        return b""

    # Requests that change the view.

    def _select(self, request: Request) -> None:
        """Select a block, and open enough levels of subsystems to show it. A subsystem is opened too."""
        name = self._block_in(request)
        flat = flat_view(self.loop)
        needed = len(flat.places[name].parents) + (name in flat.frames)
        self._selected, self._depth = ("block", name), max(self._depth, needed)
        self._schedule_repaint()

    def _fold(self, request: Request) -> None:
        """Select a subsystem, and close it and all others at its depth."""
        name = self._block_in(request)
        self._selected, self._depth = ("block", name), len(flat_view(self.loop).places[name].parents)
        self._schedule_repaint()

    def _probe(self, request: Request) -> None:
        """Select a wire, and show its signal on the scopes."""
        signal = request.text("signal")
        if signal not in self.loop.signals:
            raise ValueError(f"there is no signal {signal!r}")
        self._scheduler.watch(signal)
        self._selected = "wire", signal
        self._schedule_repaint()

    def _zoom(self, request: Request) -> None:
        if not request.has("start"):
            return self._scheduler.zoom(None)
        start, stop = request.number("start"), request.number("stop")
        if not 0 <= start < stop:
            raise ValueError(f"a zoom must have 0 <= start < stop, found {start:g} and {stop:g}")
        return self._scheduler.zoom((start, stop))

    # Requests that edit the loop.

    def _set(self, request: Request) -> None:
        """Set a knob, or one element of it. A request with no value unsets the knob."""
        name = self._block_in(request)
        knob = find_knob(self.loop[name], request.text("knob"))
        value = None
        if request.has("element"):
            value = knob.with_element(int(request.number("element")), request.numbers("value"))
        elif request.has("value"):
            value = knob.in_current_form(request.numbers("value"))
        gesture = request.text("gesture") if request.has("gesture") else None
        self._edit(partial(set_knob, self.loop, name, knob, value), f"setting {name}.{knob.name}", gesture)

    def _set_duration(self, request: Request) -> None:
        loop, seconds = copy.copy(self.loop), request.number("seconds")
        if seconds < loop.dt:
            raise ValueError(f"a run lasts at least one step of {loop.dt:g} s, found {seconds:g} s")
        loop.duration = seconds
        self._commit(loop, "setting the duration")

    def _swap(self, request: Request) -> None:
        name, choice = self._block_in(request), request.text("choice")
        self._edit(partial(swap_block, self.loop, name, choice, self._namespace), f"swapping {name}")

    def _insert(self, request: Request) -> None:
        loop, name = insert_block(
            self.loop, request.text("kind"), request.text("on"), request.number("value")
        )
        self._commit(loop, f"inserting {name}")
        self._selected = "block", name
        self._schedule_repaint()

    def _remove(self, request: Request) -> None:
        name = self._block_in(request)
        self._commit(self.loop.remove(name), f"removing {name}")

    def _move_in_history(self, move: Callable[[], None], _: Request) -> None:
        """Undo or redo, by calling `move`."""
        move()
        self._changed()

    def _block_in(self, request: Request) -> str:
        """Return the name of the block that a request is about.

        Raise ValueError if there is no such block.
        """
        name = request.text("block")
        if name not in flat_view(self.loop).places:
            raise ValueError(f"there is no block {name!r}")
        return name

    def _edit(self, make: Callable[[], Diagram], change: str, gesture: str | None = None) -> None:
        """Commit the loop that `make` returns, and show its warnings on the page.

        For example, `replace` warns of other blocks that it doesn't update. `change` and `gesture` are passed
        to `History.record`.
        """
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            loop = make()
        self._commit(loop, change, gesture, " ".join(str(each.message) for each in caught))

    def _commit(self, loop: Diagram, change: str, gesture: str | None = None, warning: str = "") -> None:
        """Record `loop` in the history, publish it with `warning`, and start its run. Raise if it can't run.

        `change` describes the edit for the undo button. `gesture` is the id of the drag that it is part of.
        """
        require_runnable(loop)
        self._history.record(loop, change, gesture)
        self._changed(_DRAG_PAUSE if gesture else _HEAD_START, warning)

    # Updating the page.

    def _changed(self, delay: float = 0, warning: str = "") -> None:
        """Increment `_version`, publish the state, and start the loop's run. Redraw after `delay` seconds."""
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
        self._scheduler.start(self.loop, self._version)
        self._schedule_repaint(delay)

    def _schedule_repaint(self, delay: float = 0) -> None:
        """Schedule a redraw of the diagram and the side panel, after `delay` seconds."""
        self._painter.submit(partial(self._repaint, self._version), delay)

    def _repaint(self, version: int, checkpoint: Checkpoint) -> None:
        """Publish the diagram, the selection's panel and a block's swaps. This runs on the painter's thread.

        If an edit has removed the selection, reset `_selected` to the `_default_selection`.
        """
        with self._lock:
            checkpoint()
            loop, depth = self.loop, self._depth
            kind, name = self._selected
            if name not in (loop.signals if kind == "wire" else flat_view(loop).places):
                self._selected = "block", _default_selection(loop)  # an edit has removed the selection
                kind, name = self._selected
        self._draw(loop, depth)
        if kind == "wire":
            panel = wire_panel(loop, name, depth, checkpoint)
        else:
            panel = self._panels.describe(loop, name, depth, checkpoint)
        self.outbox.publish("panel", {"version": version, "panel": panel})
        if kind == "block":
            self.outbox.publish("swaps", swap_choices(loop, name, self._namespace, checkpoint))

    def _draw(self, loop: Diagram, depth: int) -> None:
        """Publish the diagram's picture, unless it would look the same as the last one."""
        appearance = pictures.appearance(loop, depth)
        if appearance != self._drawn:
            self._drawn = appearance
            try:
                self.outbox.publish("diagram", pictures.diagram(loop, depth))
            except ValueError as error:  # a diagram may be too large to draw, but its knobs still work
                self.outbox.publish_error(error)


def _default_selection(loop: Diagram) -> str:
    """Return the block to select at first: a tuner, or else a block that is neither a source nor a sum."""
    blocks = flat_view(loop).blocks
    tuners = [name for name, block in blocks.items() if isinstance(block, TunerBlock)]
    if tuners:
        return tuners[0]
    others = [name for name, block in blocks.items() if block.inputs and not block.signs]
    return others[0] if others else next(iter(blocks))
