"""A background thread for jobs of which only the newest matters, such as the runs during a slider's drag.

Submitting a job replaces the one that is waiting. Python can't interrupt the one that is running, so each job
gets a checkpoint function to call now and then. The checkpoint raises `Superseded` once a newer job has been
submitted. The thread starts when there is work, and ends when there is none.
"""

import threading
import time
from collections.abc import Callable

Checkpoint = Callable[[], None]  # raises Superseded once the job is no longer wanted
Job = Callable[[Checkpoint], None]


class Superseded(BaseException):
    """Ends an outdated job. It isn't an `Exception`, so that no handler mistakes it for a block's failure."""


class LatestJobWorker:
    """Runs jobs one at a time on a thread, and drops those that a newer job has replaced.

    If a job raises an exception, `on_error` is called with it on that thread.
    """

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self._on_error = on_error
        self._changed = threading.Condition()
        self._waiting: Job | None = None
        self._due = 0.0
        self._submissions = 0
        self._thread: threading.Thread | None = None

    def submit(self, job: Job | None, delay: float = 0.0) -> None:
        """Start a job after `delay` seconds, unless another is submitted first.

        None only cancels older jobs.
        """
        with self._changed:
            self._waiting, self._due = job, time.monotonic() + delay
            self._submissions += 1
            self._changed.notify()
            if self._thread is None and job is not None:
                self._thread = threading.Thread(target=self._work, name="hotloop explorer", daemon=True)
                self._thread.start()

    def join(self, timeout: float | None = None) -> None:
        """Wait until there is nothing left to do."""
        thread = self._thread  # read once, because the worker clears it when it ends
        if thread is not None:
            thread.join(timeout)

    def _work(self) -> None:
        while (taken := self._take()) is not None:
            job, checkpoint = taken
            try:
                job(checkpoint)
            except Superseded:
                continue
            except Exception as error:
                self._on_error(error)

    def _take(self) -> tuple[Job, Checkpoint] | None:
        """Wait until the waiting job is due, remove it from `_waiting`, and return it with its checkpoint.

        If there is no job, clear `_thread`, so that the next `submit` starts a new thread, and return None.
        """
        with self._changed:
            while self._waiting is not None:
                left = self._due - time.monotonic()
                if left <= 0:
                    break
                self._changed.wait(left)
            job, self._waiting, submissions = self._waiting, None, self._submissions
            if job is None:
                self._thread = None
                return None

        def checkpoint() -> None:
            if self._submissions != submissions:
                raise Superseded

        return job, checkpoint
