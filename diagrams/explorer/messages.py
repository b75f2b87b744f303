"""What passes between the page and its session. page/messages.js has the same as types."""

import json
import math
from typing import Any

from hotloop.blocks.core.symbolic import Array

Message = dict[str, Any]  # JSON
MAX_REQUEST = 64_000  # bytes
_INFINITIES = {"Infinity": math.inf, "-Infinity": -math.inf}  # which JSON lacks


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
        """Whether a field is there, and isn't null."""
        return self._fields.get(field) is not None

    def text(self, field: str) -> str:
        """A name."""
        value = self._fields.get(field)
        if not isinstance(value, str):
            raise TypeError(f"a request's {field} must be text, found {type(value).__name__}")
        return value

    def number(self, field: str) -> float:
        """A finite number."""
        value = _number(self._fields.get(field), field)
        if math.isinf(value):
            raise ValueError(f"the {field} must be finite, found {value}")
        return value

    def numbers(self, field: str) -> Any:
        """A number, a list of them or a list of such lists. They may be infinite."""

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
    """Numbers, with those that JSON lacks spelt as JavaScript reads them."""
    plain = value if isinstance(value, float | int | list) else value.tolist()
    if isinstance(plain, list):
        return [for_json(item) for item in plain]
    return plain if math.isfinite(plain) else json.dumps(plain)
