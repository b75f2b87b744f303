"""Pools of threads that survive a fork, and the end of the main thread."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


class _Pool:
    def __init__(self, threads: int, name: str) -> None:
        self._executor = ThreadPoolExecutor(threads, name)
        self._at_once = threading.Semaphore(threads)

    def submit(self, work: Callable[[], T]) -> Future[T]:
        """Start work on one of the threads. Once Python allows none, do it on this thread."""
        try:
            return self._executor.submit(self._run, work)
        except RuntimeError as error:
            if "shutdown" not in str(error):  # which begins when the main thread ends
                raise
        done: Future[T] = Future()
        done.set_result(self._run(work))
        return done

    def _run(self, work: Callable[[], T]) -> T:
        with self._at_once:
            return work()


_pools: dict[tuple[int, str, int], _Pool] = {}


def pool(threads: int, name: str) -> _Pool:
    """The pool of this size and name. A fork gets its own, since it doesn't inherit threads."""
    key = (threads, name, os.getpid())
    return _pools.get(key) or _pools.setdefault(key, _Pool(threads, name))
