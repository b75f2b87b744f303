"""Running the newest loop in the background, plotting it, and then analysing it.

One worker simulates the loop, and publishes the plots and the verdict. A second worker computes the diagnosis
and the margins. These take much longer, so it waits until the edits have paused, and every edit cancels it.

The session numbers its edits. Each message carries the version of the loop that it describes, so the page can
tell when a message is out of date.
"""

import threading
import time
from collections.abc import Callable
from functools import partial

from ..support.progress import progress_to
from ..targets import error_message
from ..wiring import Diagram
from . import verdicts
from .background import Checkpoint, LatestJobWorker
from .messages import Outbox
from .runs import ExplorerRun, run_loop
from .scopes import MAX_SCOPES, default_signals, plot_message, scopes_of

_GRACE_PERIOD = 1.0  # seconds for which a run goes on even if there is a newer loop
_LONGEST_WAIT = 2.0  # seconds that an export waits for the run
_PROGRESS_INTERVAL = 0.25  # seconds between progress messages
_ANALYSIS_DELAY = 0.4  # seconds without an edit before a run is analysed


class RunScheduler:
    """Schedules the runs. It holds the last run, the pinned run, and the choice of signals on the scopes."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._runner, self._analyser = (
            LatestJobWorker(outbox.publish_error),
            LatestJobWorker(outbox.publish_error),
        )
        self._lock = threading.RLock()
        self._run: ExplorerRun | None = None
        self._pinned: ExplorerRun | None = None
        self._version = 0  # the version of the loop in `_run`
        self._newest_version = 0  # the version that was last passed to `start`
        self._added_signals: list[str] = []
        self._hidden_scopes: set[str] = set()
        self._window: tuple[float, float] | None = None

    def start(self, loop: Diagram, version: int) -> None:
        """Schedule a run of this loop. Cancel any run that is waiting, and any analysis."""
        with self._lock:
            self._newest_version = version
            self._analyser.submit(None)
            self._runner.submit(partial(self._simulate, loop, version))

    def finished(self) -> ExplorerRun | None:
        """Wait up to `_LONGEST_WAIT` seconds for the newest loop's run, and return it.

        Return None if that run is still going, or if it raised an error.
        """
        self._runner.join(timeout=_LONGEST_WAIT)
        with self._lock:
            return self._run if self._version == self._newest_version else None

    def watch(self, signal: str) -> None:
        """Show a signal on the scopes, and reopen any of its scopes that were closed."""
        with self._lock:
            if self._run is not None:
                keys = {scope.key for scope in scopes_of(self._run, [signal])}
                if len(keys | self._open_scope_keys(self._run)) > MAX_SCOPES:
                    raise ValueError(f"there is room for {MAX_SCOPES} scopes; close one first")
                self._hidden_scopes -= keys
            if signal not in self._added_signals:
                self._added_signals.append(signal)
            self._plot()

    def hide(self, key: str) -> None:
        """Close one scope."""
        with self._lock:
            if self._run is not None and key in self._open_scope_keys(self._run):
                self._hidden_scopes.add(key)
                self._plot()

    def zoom(self, window: tuple[float, float] | None) -> None:
        """Plot only the time window (start, stop), in seconds. None plots the whole run."""
        with self._lock:
            self._window = window
            self._plot()

    def pin(self, keep: bool) -> None:
        """Keep the current run on the scopes for comparison with later runs, or release the pinned run."""
        with self._lock:
            self._pinned = self._run if keep else None
            self._plot()

    def find_margins(self) -> None:
        """Search for the margins of the current run, even if the loop is slow to simulate."""
        with self._lock:
            if self._run is not None and self._version == self._newest_version:
                self._analyser.submit(partial(self._analyse, self._run, self._version, True))

    def close(self) -> None:
        """Cancel all jobs, and wait for the workers to stop."""
        for worker in (self._runner, self._analyser):
            worker.submit(None)
            worker.join(timeout=10)

    def _simulate(self, loop: Diagram, version: int, checkpoint: Checkpoint) -> None:
        """Run a loop, publish its plots or its error, and schedule its analysis."""
        # A quick run finishes even if it is outdated. Otherwise the plots would freeze during a drag.
        try:
            with progress_to(self._progress_reporter("run", version, checkpoint, _GRACE_PERIOD)):
                finished = run_loop(loop)
        except Exception as error:
            self._outbox.publish("outcome", {"version": version, "error": error_message(error)})
            return
        with self._lock:
            self._run, self._version = finished, version
            if self._pinned is not None and self._pinned.loop.dt != loop.dt:
                self._pinned = None
            self._plot()
            if version == self._newest_version:
                self._analyser.submit(partial(self._analyse, finished, version, False), _ANALYSIS_DELAY)

    def _analyse(self, run: ExplorerRun, version: int, asked: bool, checkpoint: Checkpoint) -> None:
        """Publish a run's diagnosis, and then its margins.

        `asked` is True if the user requested the margins.
        """
        self._outbox.publish("diagnosis", {"version": version} | verdicts.diagnosis(run))
        checkpoint()
        with progress_to(self._progress_reporter("margins", version, checkpoint, 0)):
            margins = verdicts.why_no_margins(run, asked) or verdicts.margins_of(run)
        self._outbox.publish("margins", {"version": version} | margins)

    def _progress_reporter(
        self, task: str, version: int, checkpoint: Checkpoint, wait: float
    ) -> Callable[[float], None]:
        """Return a callback that publishes a task's progress.

        Once `wait` seconds have passed, the callback also calls `checkpoint`, which ends the task by raising
        `Superseded` if a newer job has been submitted.
        """
        cancellable_from = time.monotonic() + wait
        due = time.monotonic() + _PROGRESS_INTERVAL

        def report(fraction: float) -> None:
            nonlocal due
            now = time.monotonic()
            if now >= cancellable_from:
                checkpoint()
            if now >= due:
                due = now + _PROGRESS_INTERVAL
                self._outbox.publish("progress", {"version": version, "task": task, "fraction": fraction})

        return report

    def _open_scope_keys(self, run: ExplorerRun) -> set[str]:
        """Return the keys of the scopes that are open."""
        return {
            scope.key for scope in scopes_of(run, [*default_signals(run), *self._added_signals])
        } - self._hidden_scopes

    def _plot(self) -> None:
        """Publish the plots and the verdict of the last run. The caller holds the lock."""
        if self._run is None:
            return
        signals = [*default_signals(self._run), *self._added_signals]
        scopes = [scope for scope in scopes_of(self._run, signals) if scope.key not in self._hidden_scopes]
        pinned = [] if self._pinned is None else scopes_of(self._pinned, signals)
        plots, data = plot_message(self._run, scopes[:MAX_SCOPES], pinned, self._window)
        self._outbox.publish(
            "plots", {"version": self._version, "pinned": self._pinned is not None} | plots, data
        )
        self._outbox.publish(
            "outcome", {"version": self._version, "verdict": verdicts.verdict(self._run, self._pinned)}
        )
