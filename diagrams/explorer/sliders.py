"""Choosing the range of a knob's slider.

Blocks don't declare ranges, so the range is found by trial: the block is rebuilt with other values, and a
value is accepted if the constructor doesn't raise. If the knob decides whether a stability proof holds, the
slider runs from zero to well past the end of the proof, and the certified intervals are marked. Otherwise the
range is chosen around the current value, and cut back to what the block accepts.

Boundaries are found by bisection between the points of a coarse grid. An interval that lies between two grid
points may be missed.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import Certified

from .background import Checkpoint
from .knobs import Knob, with_value_unchecked

_VALUE_IF_UNSET = 0.1  # the value around which the range is chosen, if the argument is None
_DECADES = np.geomspace(1e-3, 1e3, 7).tolist()


class Slider(NamedTuple):
    """A slider's range and scale.

    `certified` lists the intervals that a stability proof covers. It is None if no proof depends on the knob.
    """

    low: float
    high: float
    logarithmic: bool = False
    whole: bool = False
    certified: list[tuple[float, float]] | None = None

    def contains(self, value: float | None) -> bool:
        """Return True if the value is within the range. None, which means unset, always is."""
        return value is None or self.low <= value <= self.high


def slider_for(block: Block, knob: Knob, last: Slider | None, checkpoint: Checkpoint) -> Slider | None:
    """Return a slider for a single-number knob, or None if the block accepts no range.

    Also return None unless the value's magnitude is below 1e100. `last` is the knob's previous slider. Unless
    a proof sets the range, that of `last` is kept while it contains the value, so that the handle doesn't
    jump.
    """
    value = knob.number
    if value is not None and not abs(value) < 1e100:
        return None

    def built(number: float) -> Block | None:
        checkpoint()
        try:
            return with_value_unchecked(block, knob.path, knob.with_element(0, number))
        except Exception:  # whatever a constructor raises, it won't take the number
            return None

    def accepts(number: float) -> bool:
        return built(number) is not None

    def is_proved(number: float) -> bool:
        other = built(number)
        return isinstance(other, Certified) and bool(other.certificate)

    may_affect_proof = isinstance(block, Certified) and not knob.is_whole and len(knob.path) == 1
    if may_affect_proof and value is not None:
        slider = _certified_slider(value, is_proved, accepts)
        if slider is not None:
            return slider
    if last is not None and last.contains(value):
        if last.certified is None:
            return last
        return last._replace(certified=[])  # another knob has moved, and the proof no longer holds
    whole = knob.is_whole
    if value is not None and knob.may_be_whole:
        whole = whole or not (accepts(value - 0.5) or accepts(value + 0.5))
    return _accepted_slider(value, whole, accepts)


def _certified_slider(
    value: float, is_proved: Callable[[float], bool], accepts: Callable[[float], bool]
) -> Slider | None:
    """Return a slider from zero to about 1.5 times the largest certified value, with its certified intervals.

    The range is widened to include `value`. The trial values are `_DECADES`, `value` and half of `value`.
    Return None if no positive one is certified, or if the next of `_DECADES` above the largest certified one
    is missing or isn't accepted.
    """
    proved = [number for number in sorted({*_DECADES, value / 2, value}) if number > 0 and is_proved(number)]
    beyond = next((number for number in _DECADES if proved and number > proved[-1]), None)
    if beyond is None or not accepts(beyond):
        return None
    high = _round_up(max(1.5 * _find_boundary(is_proved, proved[-1], beyond, 7), value))
    grid = sorted({*np.linspace(0, high, 13).tolist(), proved[-1]})
    covered = {number: is_proved(number) for number in grid}
    edges = [0.0] if covered[0.0] else []
    for left, right in pairwise(grid):
        if left == 0 and covered[right] and not covered[left] and is_proved(1e-6 * right):
            edges.append(math.ulp(0.0))  # the proof begins just after zero
        elif covered[left] != covered[right]:
            inside, outside = (left, right) if covered[left] else (right, left)
            edges.append(_find_boundary(is_proved, inside, outside))
    return Slider(min(0, value), high, certified=list(zip(edges[::2], [*edges[1::2], high], strict=False)))


def _accepted_slider(value: float | None, whole: bool, accepts: Callable[[float], bool]) -> Slider | None:
    """Return a slider around `value` whose ends the block accepts, or None if there is no such range.

    `accepts` returns True for an allowed value. The slider is logarithmic if `value` is positive, and the
    block accepts 30 times it but not its negative.

    `whole` is True for an argument that takes only integers. The slider then reaches at least 20, and that
    end isn't checked with `accepts`.
    """
    if whole:
        low = next((each for each in (0, 1, 2) if accepts(each)), value or 0)
        return Slider(min(low, value or low), max(20, _round_up(3 * (value or 0))), whole=True)
    inside = _VALUE_IF_UNSET if value is None else value
    if not accepts(inside):
        return None
    size = abs(inside) or 1.0
    if inside > 0 and not accepts(-size) and accepts(30 * size):  # a scale, such as a time constant
        decade = 10.0 ** round(math.log10(size))
        low, high, logarithmic = decade / 100, decade * 100, True
    elif inside:  # a mass or a gain keeps its sign, unless another is typed
        low, high = sorted([0.0, math.copysign(_round_up(3 * size), inside)])
        logarithmic = False
    else:
        low, high, logarithmic = -1.0, 1.0, False
    low, high = (end if accepts(end) else _find_boundary(accepts, inside, end) for end in (low, high))
    return Slider(low, high, logarithmic) if low < high else None


def _find_boundary(
    holds: Callable[[float], bool], inside: float, outside: float, halvings: int = 12
) -> float:
    """Return a number near the boundary at which `holds` turns false, on the side where it is true.

    It bisects between `inside`, where `holds` is true, and `outside`, where it isn't. It prefers a result
    with few significant figures.
    """
    if inside * outside <= 0 and holds(0.0):  # zero is a common boundary, which bisection would miss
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
    """Return a number rounded up to one significant figure, or zero if it isn't positive."""
    if number <= 0:
        return 0.0
    decade = 10.0 ** math.floor(math.log10(number))
    return float(f"{math.ceil(number / decade - 1e-9) * decade:.6g}")
