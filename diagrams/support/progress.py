"""Reporting the progress of long work, on a bar or to a listener."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

from .notebook import notebook

_LAYOUT = "{desc} {percentage:3.0f}%|{bar}| {remaining} left"
_PATIENCE = 0.5  # seconds before a progress bar appears
_listener: ContextVar[Callable[[float], None] | None] = ContextVar("progress listener", default=None)


@contextmanager
def progress_to(listener: Callable[[float], None]) -> Iterator[None]:
    """Send progress to `listener` in place of any bar, within the `with` block.

    The listener is called with the fraction that is done. It may raise an exception to cancel the work.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress_bar(total: int, description: str) -> Iterator[Callable[..., None]]:
    """Yield a function `advance(amount=1)` for reporting how much of `total` has been done.

    If the work takes over half a second, a bar appears on a terminal or in a notebook.
    """
    watched = notebook() is not None or _is_terminal(sys.stderr)
    listener = _listener.get()
    due, done = time.monotonic() + _PATIENCE, 0
    bar: tqdm[Any] | None = None  # made late, since even a hidden one slows a short study

    def advance(amount: int = 1) -> None:
        nonlocal bar, done
        amount = min(amount, total - done)  # a total may be an estimate
        done += amount
        if listener is not None:
            listener(done / max(total, done, 1))
        elif bar is not None:
            bar.update(amount)
        elif watched and time.monotonic() >= due:
            bar = tqdm(None, description, total, leave=False, initial=done, bar_format=_LAYOUT)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


def _is_terminal(stream: object) -> bool:
    try:
        return bool(stream.isatty())  # type: ignore[attr-defined]
    except (AttributeError, ValueError):  # the stream lacks isatty, is closed, or is None (pythonw)
        return False
