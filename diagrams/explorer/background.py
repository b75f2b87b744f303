"""Work of which only the newest matters."""

import threading
import time
from collections.abc import Callable

Checkpoint = Callable[[], None]  # raises Stale once the work is no longer wanted
Job = Callable[[Checkpoint], None]


class Stale(BaseException):
    """Ends a job. It is no `Exception`, so that nothing on the way takes it for a block's failure."""


class Latest:
    """Does jobs one at a time on a thread, and drops any that a newer one has overtaken."""

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self._on_error = on_error
        self._changed = threading.Condition()
        self._waiting: Job | None = None
        self._due = 0.0
        self._count = 0
        self._thread: threading.Thread | None = None

    def submit(self, job: Job | None, delay: float = 0.0) -> None:
        """Start a job once `delay` seconds pass without another. None only drops the older ones."""
        with self._changed:
            self._waiting, self._due = job, time.monotonic() + delay
            self._count += 1
            self._changed.notify()
            if self._thread is None and job is not None:
                self._thread = threading.Thread(target=self._work, name="hotloop explorer", daemon=True)
                self._thread.start()

    def join(self, timeout: float | None = None) -> None:
        """Wait until there is nothing left to do."""
        if (thread := self._thread) is not None:
            thread.join(timeout)

    def _work(self) -> None:
        while (taken := self._take()) is not None:
            job, checkpoint = taken
            try:
                job(checkpoint)
            except Stale:
                continue
            except Exception as error:
                self._on_error(error)

    def _take(self) -> tuple[Job, Checkpoint] | None:
        with self._changed:
            while self._waiting is not None and (left := self._due - time.monotonic()) > 0:
                self._changed.wait(left)
            job, self._waiting, count = self._waiting, None, self._count
            if job is None:
                self._thread = None
                return None

        def checkpoint() -> None:
            if self._count != count:
                raise Stale

        return job, checkpoint
