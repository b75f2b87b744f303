"""What was traced and checked, kept for when the same question is asked again with other numbers."""

import threading
from collections.abc import Hashable
from typing import Generic, TypeVar

from .graph import Graph

Answer = TypeVar("Answer")
_MOST_ANSWERS = 64
_MOST_OPERATIONS = 500_000  # in all their graphs, at about half a kilobyte each


class Memory(Generic[Answer]):
    """The answers that were last used. Any thread may ask."""

    def __init__(self) -> None:
        # A plain dict, oldest first. An OrderedDict would hash every long question to list its values.
        self._kept: dict[Hashable, tuple[Answer, int]] = {}
        self._lock = threading.Lock()

    def recall(self, question: Hashable | None) -> Answer | None:
        """The answer, if it is still kept. The question None has none."""
        with self._lock:
            if (found := self._kept.pop(question, None)) is None:
                return None
            self._kept[question] = found
            return found[0]

    def keep(self, question: Hashable | None, answer: Answer, graph: Graph) -> None:
        """Keep an answer that rests on a graph, unless that is right only for its present numbers."""
        if question is None or not graph.takes_other_values:
            return
        with self._lock:
            self._kept[question] = answer, graph.weight
            while len(self._kept) > 1 and (
                len(self._kept) > _MOST_ANSWERS or sum(n for _, n in self._kept.values()) > _MOST_OPERATIONS
            ):
                del self._kept[next(iter(self._kept))]
