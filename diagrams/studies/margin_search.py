"""Searching for the largest delay, lag or gain error at the plant's input that a loop tolerates.

`Stress` inserts a delay and a fault block before the plant, unknown to the controller. Each change is then
only a set of values for those two blocks, so many changes can run as one batch. A change passes if the peak
of the watched signal stays within a limit in every trial.

An adaptive loop can fail under one change and pass under a larger one, so bisection would be unsafe. A
`Ladder` instead tries a sequence of growing changes, its rungs. At the first failure, it fills the gap below
that rung with finer rungs, and repeats until the gap is small. Every change that was tried below the reported
margin has therefore passed.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks import Block, Delay, Port
from hotloop.blocks.core.arguments import positive
from hotloop.blocks.core.placement import update_placement
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.delay import MAX_DELAY

from ..network import (
    DESIGNED,
    End,
    Network,
    comparisons_in,
    control_into,
    is_deviation,
    owner_of,
    split_element,
    which_deviation,
)
from ..results import Deviation, Metric, Peak
from ..wiring import Tap, tap_at, wires_into
from .trials import Argument, Experiment, Points, Progress, Setup

_DELAY, _FAULT = "margins' delay", "margins' fault"

LARGEST_GAIN = 1000.0
_RATIO = 1.05  # of each lag or gain to the one before it
_EVERY_DELAY = 256  # Up to this many steps, every whole delay is tried.
_FIRST_RUNGS = 32  # how many rungs the first round tries; each later round tries twice as many
_BETWEEN = 15  # how many finer rungs fill the gap below a failure
_PRECISION = 0.004  # the relative gap at which a lag or gain margin counts as found


class Change(NamedTuple):
    """A delay, lag and gain that are applied to the plant's input. The defaults change nothing."""

    delay: float = 0  # in whole steps
    lag: float = 0.0  # the time constant in seconds
    gain: float = 1.0


Test = Callable[[list[Change]], NDArray[np.bool_]]


class _Fault(Block):
    """A gain and a first-order lag: y = decay·y⁻ + (1 − decay)·gain·u.

    u is the delayed input `late` if `is_late` is positive, and otherwise `prompt`. This switch gives a delay
    of zero, while the `Delay` block before it keeps at least one step.
    """

    inputs, outputs = {"prompt": Port(), "late": Port()}, {"y": Port()}

    def __init__(self, is_late: float = 0.0, decay: float = 0.0, gain: float = 1.0) -> None:
        self.is_late, self.decay, self.gain = is_late, decay, gain

    def initial_state(self) -> dict[str, Array]:
        return {"last": np.zeros(self.shape_of("y"))}

    def output_equation(self, prompt: Array, late: Array, last: Array) -> Array:
        return self.decay * last + (1 - self.decay) * self.gain * np.where(self.is_late > 0, late, prompt)

    def state_equation(self, y: Array) -> Array:
        return y


class Stress:
    """Runs a loop under changes to its plant's input, and compares the peak of `signal` with a limit.

    By default each trial has its own limit: the unchanged loop's peak plus the peak of the ideal response.
    Only a deviation has an ideal response. For any other signal, the limit is twice the unchanged peak.
    """

    def __init__(
        self, setup: Setup, runs: int, on: str | None, signal: str | Deviation, limit: float | None
    ) -> None:
        self.limit = None if limit is None else positive(limit, "limit")
        self.peak = Peak(signal)
        deviation = is_deviation(split_element(str(signal))[0])
        if deviation and not comparisons_in(setup.network):
            raise ValueError(
                "this loop has no reference model to be judged against. Name the input to change and the "
                "signal to watch, as in margins(loop, on='plant.u', signal='plant.x')"
            )
        metrics: list[Metric] = [self.peak, Peak(f"{DESIGNED}{signal}") if deviation else self.peak]
        self.on = _plant_input(setup.network, str(signal)) if on is None else on
        assert setup.conditions.loop is not None
        tap = tap_at(setup.conditions.loop, setup.network, self.on, "on")
        if deviation and _only_moves_commands(setup.network, tap):
            raise ValueError(
                f"a change at {self.on} moves the reference model too, so the deviation wouldn't show it. "
                "Name what the outer loop controls in signal="
            )
        self.dt, self.longest_delay = setup.network.dt, max(1, min(setup.conditions.steps, MAX_DELAY))
        self.experiment = Experiment(replace(setup, network=_with_fault(setup.network, tap)), metrics, runs)

    def unchanged(self, points: Points, progress: Progress) -> list[Array]:
        """Return the unchanged loop's peaks and the ideal response's peaks, each as (points, trials)."""
        return self.experiment.run(self._under([Change()], points), progress).metrics

    def limits(self, peaks: Array, ideals: Array) -> Array:
        """Return the limit for each point and trial, given the two arrays from `unchanged`."""
        return peaks + ideals if self.limit is None else np.full_like(peaks, self.limit)

    def excess(self, points: Points, limits: Array, changes: list[Change], progress: Progress) -> Array:
        """Return the worst trial's peak divided by its limit, with a row for each point.

        There is a column for each change. A change passes if its ratio is at most 1.
        """
        point_of_row = np.repeat(np.arange(points.size), len(changes))
        worst: list[Array] = []
        for outcome in self.experiment.slices(self._under(changes, points), progress):
            rows, point_of_row = np.split(point_of_row, [len(outcome.survival)])
            with np.errstate(all="ignore"):
                worst.append(
                    np.fmin(outcome.metrics[0] / np.maximum(limits[rows], 1e-300), 1e300).max(axis=1)
                )
        return np.concatenate(worst).reshape(points.size, len(changes))

    def _under(self, changes: list[Change], points: Points) -> Points:
        """Return each point once for each change, with the arguments that apply that change."""
        delay, lag, gain = np.array(changes, float).T
        with np.errstate(divide="ignore"):
            values = {
                (_DELAY, "steps"): np.maximum(delay, 1).astype(np.int64),
                (_FAULT, "is_late"): np.sign(delay),
                (_FAULT, "decay"): np.exp(-self.dt / lag),
                (_FAULT, "gain"): gain,
            }
        index = np.tile(np.arange(len(changes)), points.size)
        faults = [
            Argument(f"{block}.{name}", block, (name,), v, index) for (block, name), v in values.items()
        ]
        repeated = points.chosen(np.repeat(np.arange(points.size), len(changes)))
        return Points(repeated.arguments + faults, repeated.size)


def _plant_input(network: Network, signal: str) -> str:
    """Return the input, as "block.port", that `margins` changes if `on` is None.

    If `signal` is a deviation, it is the control input of that deviation's plant. Otherwise it is that of the
    only loop's plant. Raise if there is no such input.
    """
    plants = {name: each.plant for name, each in comparisons_in(network).items()}
    watched = split_element(signal)[0]
    if is_deviation(watched) or len(plants) == 1:
        plant = plants[which_deviation(watched if is_deviation(watched) else next(iter(plants)), plants)]
        control = control_into(network, plant)
        for port, source in network.sources[plant].items():
            if source == control:
                return f"{plant}.{port}"
    raise ValueError("the plant's control input could not be told; name it, as in on='plant.u'")


def _only_moves_commands(network: Network, tap: Tap) -> bool:
    """Return True if a tap leads to every reference model's command, as in a cascade's outer loop."""
    fed = {end.block for end in tap.targets}
    for each in comparisons_in(network).values():
        model = owner_of(each.reference)
        commands = network.commands_into([model])
        before = network.upstream(map(owner_of, commands), stop_at=[each.plant, owner_of(each.actual)])
        if not (fed.intersection(before) or (model in fed and tap.signal in commands)):
            return False
    return True


def _with_fault(network: Network, tap: Tap) -> Network:
    """Return a copy of the network with a `Delay` and a `_Fault` inserted at `tap`."""
    added: dict[str, Block] = {_DELAY: Delay(), _FAULT: _Fault()}
    for name, block in added.items():
        added[name] = block.at_sample_time(network.dt)
        shapes = dict.fromkeys([*block.inputs, *block.outputs], network.shape(tap.signal))
        update_placement(added[name], shapes=shapes)
    wires = {
        End(_DELAY, "u"): tap.signal,
        End(_FAULT, "prompt"): tap.signal,
        End(_FAULT, "late"): f"{_DELAY}.y",
        **wires_into({f"{_FAULT}.y": tap}),
    }
    signals = {f"{name}.y": network.signals[tap.signal] for name in added}
    return network.splice(blocks=added, wires=wires, signals=signals)


class Ladder:
    """The search for one margin. `kind` is the field of `Change` that grows.

    `passed` is the furthest size up to which every rung has passed. `failed` is the nearest size that has
    failed, or None.
    """

    def __init__(self, kind: str, rungs: Array) -> None:
        self._kind, self._rungs, self._at_once = kind, rungs, _FIRST_RUNGS
        self.passed: float = getattr(Change(), kind)
        self.failed: float | None = None

    def rungs(self) -> list[Change]:
        """Return the changes that are left to try."""
        return [Change(**{self._kind: size}) for size in self._rungs.tolist()]

    def upcoming(self) -> list[Change]:
        """Return the changes to try in the next round. The list is empty once the margin is known."""
        return self.rungs()[: self._at_once]

    def learn(self, passes: NDArray[np.bool_]) -> None:
        """Record which of the upcoming changes passed, and choose the rungs that are left."""
        good = len(passes) if passes.all() else int(passes.argmin())
        if good:
            self.passed = float(self._rungs[good - 1])
        if good < len(passes):
            self.failed, self._rungs = float(self._rungs[good]), self._rungs[:0]
        self._rungs, self._at_once = self._rungs[good:], 2 * self._at_once
        if self.failed is not None and not len(self._rungs):
            self._rungs = self._between(self.passed, self.failed)

    def _between(self, passed: float, failed: float) -> Array:
        """Return up to `_BETWEEN` evenly spaced rungs between two sizes.

        Delays are rounded to whole steps. A lag or a gain gets no rungs once the relative gap is at most
        `_PRECISION`.
        """
        inner = np.linspace(passed, failed, _BETWEEN + 2)[1:-1]
        if self._kind == "delay":
            return np.setdiff1d(np.rint(inner), [passed, failed])
        close = abs(failed - passed) <= _PRECISION * max(passed, failed, 1 / LARGEST_GAIN**2)
        return inner[:0] if close else inner


def delay_ladder(longest: int) -> Ladder:
    """Return a ladder of delays from 1 to `longest` steps."""
    dense = min(longest, _EVERY_DELAY)
    return Ladder("delay", np.union1d(np.arange(1, dense), np.rint(_geometric(dense, longest, 1.01))))


def lag_ladder(longest: float, dt: float) -> Ladder:
    """Return a ladder of time constants from a quarter of a step to `longest` seconds."""
    return Ladder("lag", _geometric(min(dt / 4, longest), longest))


def gain_ladder(furthest: float) -> Ladder:
    """Return a ladder of gains that leads from 1 up or down to `furthest`."""
    rungs = _geometric(1, max(furthest, 1 / LARGEST_GAIN))[1:]
    return Ladder("gain", np.append(rungs, furthest) if furthest < 1 / LARGEST_GAIN else rungs)


def climb(ladders: list[Ladder], test: Test) -> None:
    """Run every ladder until its margin is known. `test` returns whether each of a list of changes passes.

    All the ladders share each call of `test`, since many changes cost little more than one.
    """
    while True:
        tried = [ladder.upcoming() for ladder in ladders]
        if not any(tried):
            return
        passes = test([change for changes in tried for change in changes])
        parts = np.split(passes, np.cumsum([len(changes) for changes in tried]))
        for ladder, part in zip(ladders, parts, strict=False):
            ladder.learn(part)


def _geometric(first: float, last: float, ratio: float = _RATIO) -> Array:
    """Return a geometric sequence from `first` to `last` whose neighbours differ by at most `ratio`."""
    return np.geomspace(first, last, 1 + math.ceil(abs(math.log(last / first, ratio))))
