"""Where jobs run: on this machine's threads, or on the user's executor."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

import cloudpickle

from hotloop.blocks.core.arguments import whole

from .threads import pool

_MOST_WAITING = 256  # jobs handed to an executor at once, which bounds the memory that they hold
_WORTH_A_THREAD = 2e-4  # seconds


class Job(NamedTuple):
    """Work, and what the calling thread does with its result."""

    work: Callable[[], Any]
    finish: Callable[[Any], object]


class Workers:
    """Threads, or with `executor` a `concurrent.futures` executor or a Dask client."""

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
        """Into how many jobs to cut work that would take one thread this long."""
        if self.share_memory and seconds < _WORTH_A_THREAD:
            return 1
        return self._threads * math.ceil(seconds / self.seconds_per_job / self._threads)

    def run(self, jobs: Iterable[Job], count: int) -> None:
        """Run jobs, and finish each on this thread. After a failure or Ctrl-C, no more are started."""
        if self.share_memory and min(count, self._threads) == 1:
            for job in jobs:
                job.finish(job.work())
            return
        waiting: deque[tuple[Job, Future[Any]]] = deque()

        def finish(leaving: int) -> None:
            while len(waiting) > leaving:
                waiting[0][0].finish(waiting[0][1].result())
                waiting.popleft()

        try:
            for index, job in enumerate(jobs):
                if self._executor is None and index == count - 1 < self._threads:
                    job.finish(job.work())  # this thread is awake already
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
    return cloudpickle.loads(pickled)()
