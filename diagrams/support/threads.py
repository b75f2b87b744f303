"""Pools of threads that survive a fork, and the end of the main thread."""

import concurrent.futures
import os
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import TypeVar

T = TypeVar("T")


class _Pool:
    def __init__(self, threads: int, name: str) -> None:
        self._threads, self._name = threads, name
        self._executor: Executor | None = None
        self._at_once = threading.Semaphore(threads)

    def submit(self, work: Callable[[], T]) -> Future[T]:
        """Start work on one of the threads. Once Python allows none, do it on this thread."""
        try:
            if self._executor is None:
                self._executor = concurrent.futures.ThreadPoolExecutor(self._threads, self._name)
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
