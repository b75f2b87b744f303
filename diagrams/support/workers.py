"""Running jobs in parallel, on this machine's threads or on the user's executor."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

import cloudpickle

from hotloop.blocks.core.arguments import whole

from .threads import pool

_MOST_WAITING = 256  # the most jobs that are submitted and unfinished, which bounds their memory
_WORTH_A_THREAD = 2e-4  # seconds; shorter work isn't split among threads


class Job(NamedTuple):
    """A piece of work. `work` may run on any worker, and `finish` gets its result on the calling thread."""

    work: Callable[[], Any]
    finish: Callable[[Any], object]


class Workers:
    """Runs jobs on threads, or on `executor`, which is a `concurrent.futures` executor or a Dask client.

    `share_memory` is True for threads, whose jobs can write to the caller's arrays. `seconds_per_job` is how
    long a job should take. It is longer for an executor, because each job must be pickled and sent.
    """

    def __init__(self, threads: int | None = None, executor: Any = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._threads = cores if threads is None else whole(threads, "threads", 1, 1024)
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        if executor is not None and not isinstance(executor, Executor):
            found = type(executor).__name__
            raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, found {found}")
        self._executor: Executor | None = executor
        self.share_memory = executor is None
        self.seconds_per_job = 0.05 if self.share_memory else 0.25

    def jobs_for(self, seconds: float) -> int:
        """Return the number of jobs into which to split work that would take one thread this many seconds."""
        if self.share_memory and seconds < _WORTH_A_THREAD:
            return 1
        return self._threads * math.ceil(seconds / self.seconds_per_job / self._threads)

    def run(self, jobs: Iterable[Job], count: int) -> None:
        """Run `count` jobs, and call each one's `finish` on this thread.

        The jobs may be finished out of order. After a failure or Ctrl-C, no more are started.
        """
        if self.share_memory and min(count, self._threads) == 1:
            for job in jobs:
                job.finish(job.work())
            return
        waiting: deque[tuple[Job, Future[Any]]] = deque()

        def finish(leaving: int) -> None:
            """Finish the oldest jobs, until only `leaving` are waiting."""
            while len(waiting) > leaving:
                oldest, future = waiting[0]  # it stays in the queue, to be cancelled if the wait is cut short
                oldest.finish(future.result())
                waiting.popleft()

        try:
            for index, job in enumerate(jobs):
                if self._executor is None and index == count - 1 < self._threads:
                    # With no more jobs than threads, doing the last one here saves waking a thread.
                    job.finish(job.work())
                elif self._executor is None:
                    waiting.append((job, pool(self._threads, "hotloop").submit(job.work)))
                else:  # the standard pickle can't send a lambda
                    waiting.append((job, self._executor.submit(_call, cloudpickle.dumps(job.work))))
                finish(leaving=_MOST_WAITING)
            finish(leaving=0)
        finally:
            for _, future in waiting:
                future.cancel()


def _call(pickled: bytes) -> Any:
    """Unpickle a function and return its result. This runs on the executor's worker."""
    return cloudpickle.loads(pickled)()
