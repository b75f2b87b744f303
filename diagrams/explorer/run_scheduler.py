"""Running the newest loop, plotting it, and then judging it."""

import threading
import time
from collections.abc import Callable
from functools import partial

from ..support.resources import progress_to
from ..targets import explained
from ..wiring.diagram import Diagram
from . import verdicts
from .background import Checkpoint, Latest
from .messages import Outbox
from .runs import Run, run
from .scopes import MAX_SCOPES, first_signals, plotted, scopes_of

_PATIENCE = 1.0  # seconds before a run gives way to a newer one
_LONGEST_WAIT = 2.0  # for a run, before a request is answered without it
_BETWEEN_REPORTS = 0.25
_REST = 0.4  # how long the knobs must rest before a run is judged


class Bench:
    """The last run, the pinned one, and which of their signals are on the scopes."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._runner, self._judge = Latest(outbox.complain), Latest(outbox.complain)
        self._lock = threading.RLock()
        self._run: Run | None = None
        self._pinned: Run | None = None
        self._version = self._newest = 0  # of the loop that was run, and of the one that was last given
        self._added: list[str] = []
        self._hidden: set[str] = set()
        self._window: tuple[float, float] | None = None

    def start(self, loop: Diagram, version: int) -> None:
        """Run a loop, in place of any that is waiting."""
        with self._lock:
            self._newest = version
            self._judge.submit(None)
            self._runner.submit(partial(self._simulate, loop, version))

    def finished(self) -> Run | None:
        """The run of the newest loop, if it has one or is about to."""
        self._runner.join(timeout=_LONGEST_WAIT)
        with self._lock:
            return self._run if self._version == self._newest else None

    def watch(self, signal: str) -> None:
        """Put all of a signal on the scopes."""
        with self._lock:
            if self._run is not None:
                keys = {scope.key for scope in scopes_of(self._run, [signal])}
                if len(keys | self._keys(self._run)) > MAX_SCOPES:
                    raise ValueError(f"there is room for {MAX_SCOPES} scopes; close one first")
                self._hidden -= keys
            if signal not in self._added:
                self._added.append(signal)
            self._plot()

    def hide(self, key: str) -> None:
        """Close one scope."""
        with self._lock:
            if self._run is not None and key in self._keys(self._run):
                self._hidden.add(key)
                self._plot()

    def zoom(self, window: tuple[float, float] | None) -> None:
        """Show a stretch of time in more detail, or all of it."""
        with self._lock:
            self._window = window
            self._plot()

    def pin(self, keep: bool) -> None:
        """Keep the run on the scopes beside those that follow, or let it go."""
        with self._lock:
            self._pinned = self._run if keep else None
            self._plot()

    def find_margins(self) -> None:
        """Even if that takes long."""
        with self._lock:
            if self._run is not None and self._version == self._newest:
                self._judge.submit(partial(self._judged, self._run, self._version, True))

    def close(self) -> None:
        """End any work."""
        for worker in (self._runner, self._judge):
            worker.submit(None)
            worker.join(timeout=10)

    def _simulate(self, loop: Diagram, version: int, checkpoint: Checkpoint) -> None:
        # A quick run is shown even if it is overtaken, or nothing would be while a knob moves.
        try:
            with progress_to(self._reporter("run", version, checkpoint, _PATIENCE)):
                finished = run(loop)
        except Exception as error:
            self._outbox.publish("outcome", {"version": version, "error": explained(error)})
            return
        with self._lock:
            self._run, self._version = finished, version
            if self._pinned is not None and self._pinned.loop.dt != loop.dt:
                self._pinned = None
            self._plot()
            if version == self._newest:
                self._judge.submit(partial(self._judged, finished, version, False), _REST)

    def _judged(self, run: Run, version: int, asked: bool, checkpoint: Checkpoint) -> None:
        self._outbox.publish("diagnosis", {"version": version} | verdicts.diagnosis(run))
        checkpoint()
        with progress_to(self._reporter("margins", version, checkpoint, 0)):
            margins = verdicts.why_no_margins(run, asked) or verdicts.margins_of(run)
        self._outbox.publish("margins", {"version": version} | margins)

    def _reporter(
        self, task: str, version: int, checkpoint: Checkpoint, wait: float
    ) -> Callable[[float], None]:
        begins, due = time.monotonic() + wait, time.monotonic() + _BETWEEN_REPORTS

        def report(fraction: float) -> None:
            nonlocal due
            if (now := time.monotonic()) >= begins:
                checkpoint()
            if now >= due:
                due = now + _BETWEEN_REPORTS
                self._outbox.publish("progress", {"version": version, "task": task, "fraction": fraction})

        return report

    def _keys(self, run: Run) -> set[str]:
        return {scope.key for scope in scopes_of(run, [*first_signals(run), *self._added])} - self._hidden

    def _plot(self) -> None:
        if self._run is None:
            return
        signals = [*first_signals(self._run), *self._added]
        scopes = [scope for scope in scopes_of(self._run, signals) if scope.key not in self._hidden]
        pinned = [] if self._pinned is None else scopes_of(self._pinned, signals)
        plots, data = plotted(self._run, scopes[:MAX_SCOPES], pinned, self._window)
        self._outbox.publish(
            "plots", {"version": self._version, "pinned": self._pinned is not None} | plots, data
        )
        self._outbox.publish(
            "outcome", {"version": self._version, "verdict": verdicts.verdict(self._run, self._pinned)}
        )
