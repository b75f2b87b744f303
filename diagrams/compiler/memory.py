"""What was traced and checked, kept for when the same question is asked again with other numbers."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

from .graph import Graph

Answer = TypeVar("Answer")
_MOST_ANSWERS = 64
_MOST_OPERATIONS = 500_000  # in all their graphs, at about half a kilobyte each


class Memory(Generic[Answer]):
    """The answers that were last used. Any thread may ask."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, tuple[Answer, int]] = OrderedDict()
        self._lock = threading.Lock()

    def recall(self, question: Hashable | None) -> Answer | None:
        """The answer, if it is still kept. The question None has none."""
        with self._lock:
            if (found := self._kept.get(question)) is None:
                return None
            self._kept.move_to_end(question)
            return found[0]

    def keep(self, question: Hashable | None, answer: Answer, graph: Graph) -> None:
        """Keep an answer that rests on a graph, unless that is right only for its present numbers."""
        if question is None or not graph.takes_other_values:
            return
        with self._lock:
            self._kept[question] = answer, graph.weight
            self._kept.move_to_end(question)
            while len(self._kept) > 1 and (
                len(self._kept) > _MOST_ANSWERS or sum(n for _, n in self._kept.values()) > _MOST_OPERATIONS
            ):
                self._kept.popitem(last=False)
