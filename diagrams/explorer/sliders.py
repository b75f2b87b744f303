"""A sensible range for a knob, found by asking its block what it accepts and what a proof covers."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import Certified

from .background import Checkpoint
from .knobs import Argument, unchecked

_WHEN_OFF = 0.1  # the middle of the range of an argument that is None
_DECADES = np.geomspace(1e-3, 1e3, 7).tolist()


class Slider(NamedTuple):
    """The ends of a slider, and the stretches of it that a proof covers, if that depends on it."""

    low: float
    high: float
    logarithmic: bool = False
    whole: bool = False
    certified: list[tuple[float, float]] | None = None

    def holds(self, value: float | None) -> bool:
        """Whether it reaches a value. Off is always at its end."""
        return value is None or self.low <= value <= self.high


def slider_for(block: Block, knob: Argument, last: Slider | None, checkpoint: Checkpoint) -> Slider | None:
    """For one finite number. The last slider stays while it holds the value, or the knob would jump."""
    value = knob.number
    if value is not None and not abs(value) < 1e100:
        return None

    def built(number: float) -> Block | None:
        checkpoint()
        try:
            return unchecked(block, knob.path, knob.with_element(0, number))
        except Exception:  # whatever a constructor raises, it won't take the number
            return None

    def accepts(number: float) -> bool:
        return built(number) is not None

    def is_proved(number: float) -> bool:
        return isinstance(other := built(number), Certified) and bool(other.certificate)

    may_bear = isinstance(block, Certified) and not knob.is_whole and len(knob.path) == 1
    if may_bear and value is not None and (proved := _certified(value, is_proved, accepts)) is not None:
        return proved
    if last is not None and last.holds(value):
        return last if last.certified is None else last._replace(certified=[])  # another knob ended the proof
    whole = knob.is_whole
    if value is not None and knob.may_be_whole:
        whole = whole or not (accepts(value - 0.5) or accepts(value + 0.5))
    return _accepted(value, whole, accepts)


def _certified(
    value: float, is_proved: Callable[[float], bool], accepts: Callable[[float], bool]
) -> Slider | None:
    """From zero to well past the end of the proof."""
    proved = [number for number in sorted({*_DECADES, value / 2, value}) if number > 0 and is_proved(number)]
    beyond = next((number for number in _DECADES if proved and number > proved[-1]), None)
    if beyond is None or not accepts(beyond):
        return None
    high = _round_up(max(1.5 * _edge(is_proved, proved[-1], beyond, 7), value))
    grid = sorted({*np.linspace(0, high, 13).tolist(), proved[-1]})
    covered = {number: is_proved(number) for number in grid}
    edges = [0.0] if covered[0.0] else []
    for left, right in pairwise(grid):
        if left == 0 and covered[right] and not covered[left] and is_proved(1e-6 * right):
            edges.append(math.ulp(0.0))  # the proof begins just after zero
        elif covered[left] != covered[right]:
            edges.append(_edge(is_proved, left, right) if covered[left] else _edge(is_proved, right, left))
    return Slider(min(0, value), high, certified=list(zip(edges[::2], [*edges[1::2], high], strict=False)))


def _accepted(value: float | None, whole: bool, accepts: Callable[[float], bool]) -> Slider | None:
    if whole:
        low = next((each for each in (0, 1, 2) if accepts(each)), value or 0)
        return Slider(min(low, value or low), max(20, _round_up(3 * (value or 0))), whole=True)
    inside = _WHEN_OFF if value is None else value
    if not accepts(inside):
        return None
    size = abs(inside) or 1.0
    if inside > 0 and not accepts(-size) and accepts(30 * size):  # a scale, such as a time constant
        decade = 10.0 ** round(math.log10(size))
        low, high, logarithmic = decade / 100, decade * 100, True
    elif inside:  # a mass or a gain keeps its sign, unless another is typed
        (low, high), logarithmic = sorted([0.0, math.copysign(_round_up(3 * size), inside)]), False
    else:
        low, high, logarithmic = -1.0, 1.0, False
    low, high = (end if accepts(end) else _edge(accepts, inside, end) for end in (low, high))
    return Slider(low, high, logarithmic) if low < high else None


def _edge(holds: Callable[[float], bool], inside: float, outside: float, halvings: int = 12) -> float:
    """The last number for which something holds, within so many halvings of the way."""
    if inside * outside <= 0 and holds(0.0):  # the usual edge, which halving would never reach
        if not holds(outside * 1e-9):
            return 0.0
        inside = 0.0
    for _ in range(halvings):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    tidy = (float(f"{(inside + outside) / 2:.{figures}g}") for figures in (2, 3, 4))
    close = (number for number in tidy if abs(number - inside) <= abs(outside - inside))
    return next(filter(holds, close), inside)


def _round_up(number: float) -> float:
    if number <= 0:
        return 0.0
    decade = 10.0 ** math.floor(math.log10(number))
    return float(f"{math.ceil(number / decade - 1e-9) * decade:.6g}")
