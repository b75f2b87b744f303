"""Undo and redo."""

from typing import NamedTuple

from ..wiring.diagram import Diagram

_DEPTH = 200


class _State(NamedTuple):
    loop: Diagram
    change: str  # what led to it, in words
    gesture: str


class History:
    """The loop as it is, as it was, and as it was before an undo."""

    def __init__(self, loop: Diagram) -> None:
        self._states, self._at = [_State(loop, "", "")], 0

    @property
    def loop(self) -> Diagram:
        """As it is."""
        return self._states[self._at].loop

    @property
    def to_undo(self) -> str:
        """The last change, if any."""
        return self._states[self._at].change if self._at else ""

    @property
    def to_redo(self) -> str:
        """The change that was last undone, if any."""
        return self._states[self._at + 1].change if self._at + 1 < len(self._states) else ""

    def record(self, loop: Diagram, change: str, gesture: str = "") -> None:
        """Take a new loop. The changes of one gesture, such as a drag, are undone together."""
        goes_on = self._at > 0 and gesture != "" and gesture == self._states[self._at].gesture
        kept = self._states[: self._at if goes_on else self._at + 1]
        self._states = [*kept[-_DEPTH:], _State(loop, change, gesture)]
        self._at = len(self._states) - 1

    def undo(self) -> None:
        """Go back by one change."""
        self._at = max(self._at - 1, 0)

    def redo(self) -> None:
        """Go forward again."""
        self._at = min(self._at + 1, len(self._states) - 1)
