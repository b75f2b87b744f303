"""Shared thread pools that keep working after a fork, and after the main thread has ended."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


class _Pool:
    """A thread pool that runs at most `threads` jobs at once, even if some run on a caller's thread."""

    def __init__(self, threads: int, name: str) -> None:
        self._executor = ThreadPoolExecutor(threads, name)
        self._at_once = threading.Semaphore(threads)

    def submit(self, work: Callable[[], T]) -> Future[T]:
        """Start the work on a pool thread, and return its future.

        Once the main thread has ended, Python's executors take no more work. It is then done on the calling
        thread.
        """
        try:
            return self._executor.submit(self._run, work)
        except RuntimeError as error:
            if "shutdown" not in str(error):  # some other failure
                raise
        done: Future[T] = Future()
        done.set_result(self._run(work))
        return done

    def _run(self, work: Callable[[], T]) -> T:
        with self._at_once:
            return work()


_pools: dict[tuple[int, str, int], _Pool] = {}


def pool(threads: int, name: str) -> _Pool:
    """Return the shared pool of this size and name, creating it at the first call.

    A forked process inherits no threads, so it gets its own.
    """
    key = (threads, name, os.getpid())
    return _pools.get(key) or _pools.setdefault(key, _Pool(threads, name))
