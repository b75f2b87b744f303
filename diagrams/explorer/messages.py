"""The requests that the page sends to its session, and the messages that go back.

page/messages.js declares the same requests and messages as types, so change the two together.
"""

import json
import math
import threading
from collections.abc import Callable
from typing import Any

from hotloop.blocks.core.symbolic import Array

from ..targets import error_message

Message = dict[str, Any]  # JSON
MAX_REQUEST = 64_000  # bytes
_INFINITIES = {"Infinity": math.inf, "-Infinity": -math.inf}  # sent as text, since JSON has no infinity
Listener = Callable[[Message, bytes], None]


class Request:
    """A request from the page, whose fields are checked as they are read."""

    def __init__(self, text: object) -> None:
        if not isinstance(text, str):
            raise TypeError(f"a request must be text, found {type(text).__name__}")
        if len(text) > MAX_REQUEST:
            raise ValueError(f"a request holds at most {MAX_REQUEST:,} bytes, found {len(text):,}")
        try:
            self._fields = json.loads(text)
        except (ValueError, RecursionError):
            self._fields = None
        if not isinstance(self._fields, dict):
            raise ValueError("a request must be a JSON object")
        self.id = self.text("id")

    def has(self, field: str) -> bool:
        """Return True if the field is present and isn't null."""
        return self._fields.get(field) is not None

    def text(self, field: str) -> str:
        """Return a field that must be a string."""
        value = self._fields.get(field)
        if not isinstance(value, str):
            raise TypeError(f"a request's {field} must be text, found {type(value).__name__}")
        return value

    def number(self, field: str) -> float:
        """Return a field that must be a finite number."""
        value = _number(self._fields.get(field), field)
        if math.isinf(value):
            raise ValueError(f"the {field} must be finite, found {value}")
        return value

    def numbers(self, field: str) -> Any:
        """Return a field that must be a number, a list of numbers or a list of such lists.

        They may be infinite.
        """

        def nested(value: object, depth: int) -> Any:
            if isinstance(value, list) and depth:
                return [nested(item, depth - 1) for item in value]
            return _number(value, field)

        return nested(self._fields.get(field), 2)


def _number(value: object, field: str) -> float:
    if isinstance(value, str) and value in _INFINITIES:
        return _INFINITIES[value]
    if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
        raise TypeError(f"the {field} must be a number, found {str(value)[:40]!r}")
    return float(value)


def for_json(value: float | Array) -> Any:
    """Return a number or an array in a form for JSON.

    Infinities and NaN become text that JavaScript parses.
    """
    plain = value if isinstance(value, float | int | list) else value.tolist()
    if isinstance(plain, list):
        return [for_json(item) for item in plain]
    return plain if math.isfinite(plain) else json.dumps(plain)


class Outbox:
    """Sends messages to every open page.

    It keeps the last message of each type. Together these describe all that a page shows, so replaying them
    brings a new page up to date.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._listeners: list[Listener] = []
        self._last: dict[str, tuple[Message, bytes]] = {}

    def subscribe(self, listener: Listener) -> None:
        """Call `listener` with every message from now on."""
        self._listeners = [*self._listeners, listener]  # a new list, since another thread may be iterating

    def unsubscribe(self, listener: Listener) -> None:
        """Stop calling `listener`."""
        self._listeners = [each for each in self._listeners if each is not listener]

    def publish(self, kind: str, fields: Message, data: bytes = b"") -> None:
        """Send a message and its binary data to every listener, and keep it as the last of its type."""
        with self._lock:
            message = {"type": kind, **fields}
            self._last[kind] = message, data
            for listener in self._listeners:
                listener(message, data)

    def publish_error(self, error: Exception) -> None:
        """Send an error that no request caused, such as a background job's. It isn't kept for replay."""
        for listener in self._listeners:
            listener({"type": "refused", "text": error_message(error)}, b"")

    def replay(self, listener: Listener) -> None:
        """Send the last message of each type to one listener."""
        with self._lock:
            for message, data in self._last.values():
                listener(message, data)
