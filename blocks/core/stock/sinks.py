"""Feeding a stock sink, such as a scope, with each step at its own time.

bdsim's own calls to a sink come one sample late. So they are disabled, and the sink's `StockBlock` makes
them.
"""

from typing import Any

from bdsim.block import Block as BdsimBlock

from .internals import animates
from .kinds import comes_with_bdsim


class SinkFeed:
    """Takes over the calls to a sink in a bdsim diagram."""

    def __init__(self, sink: Any) -> None:
        self._sink = sink
        self._record, self._step = sink.record, sink.step
        sink.record = sink.step = _ignore
        self._undrawn: tuple[float, list[Any]] | None = None

    def deliver(self, t: float, inputs: list[Any]) -> None:
        """Give the sink the inputs of one step."""
        sink = self._sink
        self._record(t, inputs)
        # Redrawing a scope at every step would take time quadratic in the length of the run.
        if sink.isgraphics and type(sink).record is not BdsimBlock.record and not animates(sink):
            self._undrawn = (t, inputs)
        else:
            self._step(t, inputs)

    def finish(self) -> None:
        """Draw the last step if that was put off, and end the sink's run. No figure is shown."""
        sink = self._sink
        if self._undrawn is not None:
            self._step(*self._undrawn)
        if not (sink.isgraphics and comes_with_bdsim(type(sink).done) and sink.movie is None):
            sink.done_safe(block=False)


def _ignore(t: float, inputs: list[Any]) -> None:
    pass
