"""Ring buffers for long dead times.

Shifting a queue costs an operation for each row at every step. So a long queue is traced with one row, and
the value that enters it passes through a ring buffer. Step k writes at position k modulo the ring's length,
and reads what was written lag − 1 steps earlier. The state that receives it adds the last step of delay. Each
lane has its own lag, so trials with different dead times share one kernel.
"""

from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ...support.memory import memory_limit
from .ir import BodyWriter, aligned


class Rings(NamedTuple):
    """The ring buffers that hold the delayed values of some tiles of trials.

    Each tile's length is a power of two, so a bit mask wraps the index.
    """

    values: Array  # (positions of all tiles, delayed states, trials in a tile)
    starts: Any  # each tile's first position, and then the total

    @classmethod
    def for_lags(cls, lags: Array, steps: int) -> "Rings":
        """Return uninitialised rings for lags that are shaped (delayed states, tiles, trials in a tile).

        A lag longer than the run needs no room, because its values never arrive.
        """
        longest = lags.max(axis=(0, 2), initial=1, where=lags <= steps)
        starts = np.cumsum(np.r_[0, 2 ** np.ceil(np.log2(longest))], dtype=np.int64)
        size = 8 * int(starts[-1]) * lags[:, 0].size
        if size > memory_limit():
            raise ValueError(
                f"the delayed signals of all trials would take {size / 1e9:,.1f} GB, over half of this "
                "machine's memory. Run fewer trials at a time"
            )
        return cls(aligned(int(starts[-1]), len(lags), lags.shape[2]), starts)

    def part(self, start: int, stop: int) -> "Rings":
        """Return a view of the rings of the tiles from `start` to `stop`."""
        starts = self.starts[start : stop + 1]
        return Rings(self.values[starts[0] : starts[-1]], starts - starts[0])


def write_ring_of_tile(w: BodyWriter, width: int | str) -> None:
    """Emit the IR that locates the ring of tile %t.

    It defines %ring as its address, %mask as its length less one, and %place as `width`, the number of
    doubles at each position.
    """
    start, end = (
        w.emit(f"load i64, ptr {w.offset(w.offset('%starts', '%t', 'i64'), i, 'i64')}") for i in (0, 1)
    )
    w.lines += [
        f"%place = add i64 {width}, 0",
        f"%mask = sub i64 {w.emit(f'sub i64 {end}, {start}')}, 1",
    ]
    w.lines += [f"%ring = getelementptr double, ptr %rings, i64 {w.emit(f'mul i64 {start}, %place')}"]


def write_delayed(w: BodyWriter, column: int | str, value: str, lag: str, state: str) -> str:
    """Emit the IR that stores `value` in the ring, and return the value from lag − 1 steps ago.

    Until the run is that old, the result is `state`, so the state keeps its initial value.
    """
    ring, k = w.offset("%ring", column), w.emit("add i64 %first, %k")
    newest = w.offset(ring, w.emit(f"mul i64 {w.emit(f'and i64 {k}, %mask')}, %place"))
    w.lines.append(f"store {w.real} {value}, ptr {newest}, align 8")
    due = w.bits("sub", w.splat(w.emit(f"add i64 {k}, 1"), "i64"), w.cast("fptosi", lag, w.real, w.whole))
    places = w.bits("mul", w.bits("and", due, w.splat("%mask", "i64")), w.splat("%place", "i64"))
    late = w.gather(ring, places, own_lane=True)
    return w.select(w.emit(f"icmp sge {w.whole} {due}, {w.integer(0)}"), late, state)
