"""The margins that `tune` is told to keep."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hotloop.blocks.core.arguments import numbers, positive
from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.printing import printable
from hotloop.blocks.core.symbolic import Array

from . import ladders
from .experiment import Points, Progress
from .stress import Change, Stress

# A search ends on the edge of what passes, where `margins`, which tries other changes, could fail it.
_CUSHION = 0.99


class Requirements:
    """A search tests only the largest changes. `confirm` tests all, and adds to the search any that fails."""

    def __init__(self, require: Mapping[str, Any], stress: Stress) -> None:
        if not isinstance(require, Mapping):
            raise TypeError(f"require must be a dict such as {{'delay': 0.05}}, found {require!r}")
        self._stress = stress
        self._ladders: list[list[Change]] = []
        for kind, size in require.items():
            self._ladders += [ladder.rungs() for ladder in _ladders(kind, size, stress)]
        self._tested = [rungs[-1] for rungs in self._ladders if rungs]
        if not self._tested:
            raise ValueError(f"require must ask for some margin, found {require!r}")

    def shortfall(self, points: Points, progress: Progress) -> Array:
        """For each point, above 1 if it fails, and the more so the worse."""
        return np.asarray(self._excess(points, self._tested, progress).max(axis=1) / _CUSHION)

    def confirm(self, point: Points, progress: Progress) -> bool:
        """Whether a point passes every smaller change too."""
        changes = [change for rungs in self._ladders for change in rungs]
        excess = self._excess(point, changes, progress)[0]
        failed = [changes[index] for index in np.argsort(-excess)[:3] if excess[index] > 1]
        self._tested += failed
        return not failed

    def worst(self, point: Points, progress: Progress) -> str:
        """In words, the tested change that a point does worst under."""
        delay, lag, gain = self._tested[int(self._excess(point, self._tested, progress)[0].argmax())]
        if delay:
            return f"a delay of {delay * self._stress.dt:g} s"
        return f"a lag of {lag:g} s" if lag else f"a gain of {gain:g}"

    def _excess(self, points: Points, changes: list[Change], progress: Progress) -> Array:
        limits = self._stress.limits(*self._stress.unchanged(points, progress))
        return self._stress.excess(points, limits, changes, progress)


def _ladders(kind: str, size: Any, stress: Stress) -> list[ladders.Ladder]:
    name = f"require[{kind!r}]"
    if kind == "delay":
        steps = math.ceil(positive(size, name) / stress.dt - 1e-9)
        if steps > stress.longest_delay:
            raise ValueError(f"{name} must be at most {stress.longest_delay * stress.dt:g} s, found {size}")
        return [ladders.delays(steps)]
    if kind == "lag":
        return [ladders.lags(positive(size, name), stress.dt)]
    if kind != "gain":
        raise UnknownName(f"there is no margin {kind!r}; {suggestion(kind, Change._fields)}")
    bounds = np.asarray(numbers(size, name))
    if bounds.shape != (2,) or not 0 <= bounds[0] <= 1 <= bounds[1]:
        raise ValueError(printable(f"{name} must be (low, high) with 0 ≤ low ≤ 1 ≤ high, found {size!r}"))
    return [ladders.gains(each) for each in bounds.tolist()]
