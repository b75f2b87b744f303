"""Messages on their way to every open page."""

import threading
from collections.abc import Callable

from ..targets import explained
from .messages import Message

Listener = Callable[[Message, bytes], None]


class Outbox:
    """Keeps the last message of each type, which together are all that a page shows."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._listeners: list[Listener] = []
        self._last: dict[str, tuple[Message, bytes]] = {}

    def subscribe(self, listener: Listener) -> None:
        """Pass on each message from now on."""
        self._listeners = [*self._listeners, listener]

    def unsubscribe(self, listener: Listener) -> None:
        """No longer."""
        self._listeners = [each for each in self._listeners if each is not listener]

    def publish(self, kind: str, fields: Message, data: bytes = b"") -> None:
        """Send a part of what the page shows."""
        with self._lock:
            message = {"type": kind, **fields}
            self._last[kind] = message, data
            for listener in self._listeners:
                listener(message, data)

    def complain(self, error: Exception) -> None:
        """Show an error that no request is waiting for, once."""
        for listener in self._listeners:
            listener({"type": "refused", "text": explained(error)}, b"")

    def replay(self, listener: Listener) -> None:
        """Bring a new page up to date."""
        with self._lock:
            for message, data in self._last.values():
                listener(message, data)
