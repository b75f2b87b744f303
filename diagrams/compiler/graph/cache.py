"""A cache of traces and plans, so that a loop can run again with other numbers at little cost."""

import threading
from collections.abc import Hashable
from typing import Generic, TypeVar

from .graph import Graph

Value = TypeVar("Value")
_MAX_ENTRIES = 64
_MAX_TOTAL_OPERATIONS = 500_000  # in all their graphs, at about half a kilobyte each


class LRUCache(Generic[Value]):
    """A thread-safe cache that drops its least recently used entries.

    It limits both the number of entries and the total size of their graphs. The newest entry always stays.
    """

    def __init__(self) -> None:
        # A plain dict, oldest first. An OrderedDict would hash every long key again to list its values.
        self._entries: dict[Hashable, tuple[Value, int]] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable | None) -> Value | None:
        """Return the cached value, or None. A key of None means that the value can't be cached."""
        with self._lock:
            found = self._entries.pop(key, None)
            if found is None:
                return None
            self._entries[key] = found
            return found[0]

    def put(self, key: Hashable | None, value: Value, graph: Graph) -> None:
        """Cache a value that was derived from `graph`.

        Nothing is cached if the key is None, or if the graph is valid only for its present parameter values.
        """
        if key is None or not graph.takes_other_values:
            return
        with self._lock:
            self._entries[key] = value, graph.weight
            while len(self._entries) > 1 and (
                len(self._entries) > _MAX_ENTRIES
                or sum(n for _, n in self._entries.values()) > _MAX_TOTAL_OPERATIONS
            ):
                del self._entries[next(iter(self._entries))]
