"""Finding how large a change a loop stands, with every smaller one passing too."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks.core.symbolic import Array

from .stress import Change

LARGEST_GAIN = 1000.0
_RATIO = 1.05  # between rungs
_EVERY_DELAY = 256  # steps, up to which each delay is a rung
_FIRST_RUNGS, _BETWEEN, _PRECISION = 32, 15, 0.004

Test = Callable[[list[Change]], NDArray[np.bool_]]


class Ladder:
    """Ever larger changes of one kind. After the first that fails, the gap below it is tried more finely."""

    def __init__(self, kind: str, rungs: Array) -> None:
        self._kind, self._rungs, self._at_once = kind, rungs, _FIRST_RUNGS
        self.passed: float = getattr(Change(), kind)
        self.failed: float | None = None

    def rungs(self) -> list[Change]:
        """The changes that are left to try."""
        return [Change(**{self._kind: size}) for size in self._rungs.tolist()]

    def upcoming(self) -> list[Change]:
        """What to try next: nothing, once the margin is known."""
        return self.rungs()[: self._at_once]

    def learn(self, passes: NDArray[np.bool_]) -> None:
        """Take the verdict on each of the upcoming changes."""
        good = len(passes) if passes.all() else int(passes.argmin())
        if good:
            self.passed = float(self._rungs[good - 1])
        if good < len(passes):
            self.failed, self._rungs = float(self._rungs[good]), self._rungs[:0]
        self._rungs, self._at_once = self._rungs[good:], 2 * self._at_once
        if self.failed is not None and not len(self._rungs):
            self._rungs = self._between(self.passed, self.failed)

    def _between(self, passed: float, failed: float) -> Array:
        inner = np.linspace(passed, failed, _BETWEEN + 2)[1:-1]
        if self._kind == "delay":
            return np.setdiff1d(np.rint(inner), [passed, failed])
        close = abs(failed - passed) <= _PRECISION * max(passed, failed, 1 / LARGEST_GAIN**2)
        return inner[:0] if close else inner


def delays(longest: int) -> Ladder:
    """In steps."""
    dense = min(longest, _EVERY_DELAY)
    return Ladder("delay", np.union1d(np.arange(1, dense), np.rint(_geometric(dense, longest, 1.01))))


def lags(longest: float, dt: float) -> Ladder:
    """In seconds."""
    return Ladder("lag", _geometric(min(dt / 4, longest), longest))


def gains(furthest: float) -> Ladder:
    """From 1, upward or downward."""
    rungs = _geometric(1, max(furthest, 1 / LARGEST_GAIN))[1:]
    return Ladder("gain", np.append(rungs, furthest) if furthest < 1 / LARGEST_GAIN else rungs)


def climb(ladders: list[Ladder], test: Test) -> None:
    """Climb all the ladders together, since a test of many changes costs little more than that of one."""
    while any(tried := [ladder.upcoming() for ladder in ladders]):
        passes = test([change for changes in tried for change in changes])
        parts = np.split(passes, np.cumsum([len(changes) for changes in tried]))
        for ladder, part in zip(ladders, parts, strict=False):
            ladder.learn(part)


def _geometric(first: float, last: float, ratio: float = _RATIO) -> Array:
    return np.geomspace(first, last, 1 + math.ceil(abs(math.log(last / first, ratio))))
