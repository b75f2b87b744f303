"""Scoring the runs of `endurance`, and judging an adaptive loop's scores beside those of fixed gains.

A score is taken from the deviation: the plant's true output less the designed one, without hedging. It is in
units of the designed output's peak under the case's command, so 1 means "off by as much as was asked for".

A case fails by any of several tests. Some compare the loop with fixed gains. The others don't, so that a loop
can't pass merely because fixed gains are as bad.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks import Block, Port
from hotloop.blocks.core.symbolic import Array

from ...network import End, Network, comparisons_in, with_derived
from ...results import RMS, Metric, Peak
from .rig import COMMAND, Rig
from .sizes import Sizes

Mask = NDArray[np.bool_]

FLOOR = 0.02  # A smaller deviation counts as this much.
WORSE = 1.5  # the ratio to fixed gains above which a loop is worse
DIVERGED = 20.0  # a peak deviation
LARGEST = 1e9  # the score of a run that overflowed
PARTS = 10  # A run is scored in tenths.
# The verdicts on a case, from the gravest down. Only the last two pass.
VERDICTS = (
    "diverges",
    "both diverge",
    "bursts",
    "oscillates",
    "worse",
    "chatters",
    "drifts",
    "passes; fixed gains diverge",
    "passes",
)
PASSING = VERDICTS[-2:]

_SCORER = "endurance's scorer"
DEVIATION, SWING, CONTROL, CHANGE = (
    f"{_SCORER}.{port}" for port in ("deviation", "swing", "control", "change")
)


class Scores(NamedTuple):
    """The scores of one loop. Each has a row for each case."""

    rms: Array  # of the deviation, in each tenth of the run
    peak: Array  # of the deviation, in each tenth
    swing: Array  # the RMS of the deviation about its recent mean, at the very end
    roughness: Array  # the RMS change of the control in a step, as a share of the control that is in use
    early_rms: Array  # of the deviation, in three periods of the command from the start or the damage on
    scale: Array  # the size of the case's command, as a multiple of the loop's own

    def diverges(self) -> Mask:
        """Return a mask of the cases that end far from the designed response, however they got there."""
        return (self.peak[:, -1] >= DIVERGED) | (self.rms[:, -1] > 3 * self.large_deviation())

    def large_deviation(self) -> Array:
        """Return the size of the case's command or of the loop's own, whichever is larger, as a score.

        A load doesn't shrink with the command, so beside a small one it would look like a failure.
        """
        return np.maximum(1, 1 / self.scale)


class Expectations(NamedTuple):
    """What a healthy loop does in each case."""

    repeats: Mask  # It behaves alike in each tenth of the run, once it has learnt.
    rests: Mask  # It is at rest at the very end.
    largest_swing: float  # that still counts as rest


class _Scorer(Block):
    """Gives the signals that are scored, from the deviation e, the control u and the command r.

        deviation = judged·e,    swing = deviation − mean,    mean⁺ = mean + swing·rate / 2
        control = (u − u_centre) / effort,    change = (u − u⁻) / effort

    The control is meant to move after a jump of the command, so `change` is zero for 5/rate steps after one.
    """

    def __init__(self, judged: Array, effort: Array, u_centre: Array, amplitude: Array, rate: float) -> None:
        self.u_centre = u_centre
        self.judged, self.effort, self.amplitude, self.rate = judged, effort, amplitude, rate
        sizes = {"e": judged.shape[1], "u": len(effort), "r": len(amplitude)}
        self.inputs = {name: Port(shape=size) for name, size in sizes.items()}
        outputs, controls = Port(shape=len(judged)), Port(shape=len(effort))
        self.outputs = {"deviation": outputs, "swing": outputs, "control": controls, "change": controls}

    def initial_state(self) -> dict[str, Array]:
        sizes = {
            "mean": len(self.judged),
            "last_u": len(self.effort),
            "last_r": len(self.amplitude),
            "wait": 1,
        }
        return {name: np.zeros(size) for name, size in sizes.items()}

    def output_equation(
        self, e: Array, u: Array, r: Array, mean: Array, last_u: Array, last_r: Array, wait: Array
    ) -> dict[str, Array]:
        deviation = self.judged @ e
        change = np.where(self._wait(r, last_r, wait) > 0, 0.0, (u - last_u) * (1 / self.effort))
        control = (u - self.u_centre) * (1 / self.effort)
        return {"deviation": deviation, "swing": deviation - mean, "control": control, "change": change}

    def state_equation(
        self, u: Array, r: Array, swing: Array, mean: Array, last_r: Array, wait: Array
    ) -> dict[str, Array]:
        mean = mean + swing * (self.rate / 2)
        return {"mean": mean, "last_u": u, "last_r": r, "wait": self._wait(r, last_r, wait)}

    def _wait(self, r: Array, last_r: Array, wait: Array) -> Array:
        """Return how many more steps the response to the command's last jump is given."""
        # The small command jumps by 0.4 of the amplitude, and the sine moves far less in a step.
        has_jumped = np.max(np.abs(r - last_r) - 0.2 * self.amplitude) > 0
        return np.where(has_jumped, 5 / self.rate, wait - 1)


def with_scorer(network: Network, rig: Rig, sizes: Sizes) -> Network:
    """Return a copy of a rig's network that has the scorer's signals, such as `DEVIATION`."""
    name = next(name for name, each in comparisons_in(network).items() if each.plant == rig.plant)
    derived = with_derived(network, [name])
    scorer = _Scorer(sizes.judged, sizes.effort, sizes.u_centre, sizes.amplitude, sizes.rate)
    sources = {"e": derived.signals[name], "u": rig.control, "r": f"{COMMAND}.r"}
    return derived.network.splice(
        blocks={_SCORER: scorer.at_sample_time(network.dt)},
        wires={End(_SCORER, port): signal for port, signal in sources.items()},
        signals={f"{_SCORER}.{name}": port for name, port in scorer.outputs.items()},
    )


class ScoreSheet:
    """The metrics that give the `Scores` of runs that last `duration` seconds.

    `early` has each case's start and stop for `early_rms`, in seconds. `scales` has the size of each case's
    command, as a multiple of the loop's own. `squares` has the index of the case with the same hardship
    and the square wave.
    """

    def __init__(
        self, duration: float, early: list[tuple[float, float]], scales: Array, squares: list[int]
    ) -> None:
        parts = list(pairwise(np.linspace(0, duration, PARTS + 1).tolist()))
        self._rms = [RMS(DEVIATION, start=start, stop=stop) for start, stop in parts]
        self._peak = [Peak(DEVIATION, start=start, stop=stop) for start, stop in parts]
        self._swing, self._roughness = RMS(SWING, start=0.98 * duration), RMS(CHANGE, start=duration / 2)
        self._early = [RMS(DEVIATION, start=start, stop=stop) for start, stop in early]
        self._control = Peak(CONTROL, start=duration / 2)
        self._scales, self._squares = scales, squares
        everything = [*self._rms, *self._peak, self._swing, self._roughness, self._control, *self._early]
        self.metrics: list[Metric] = list(dict.fromkeys(everything))

    def scores(self, values: list[Array]) -> Scores:
        """Return the `Scores`, given each of `metrics` for every case."""
        found = dict(zip(self.metrics, values, strict=True))
        scaled = {metric: np.fmin(each / self._scales, LARGEST) for metric, each in found.items()}
        # A weak plant needs more control, and so more noise in it. The square wave shows how much more.
        control = np.clip(found[self._control], 1, LARGEST)
        in_use = np.maximum(control, control[self._squares])
        return Scores(
            rms=np.column_stack([scaled[each] for each in self._rms]),
            peak=np.column_stack([scaled[each] for each in self._peak]),
            swing=scaled[self._swing],
            roughness=np.fmin(found[self._roughness] / in_use, LARGEST),
            early_rms=np.array([scaled[metric][case] for case, metric in enumerate(self._early)]),
            scale=self._scales,
        )


def largest_swing(rig: Rig, unchanged: float) -> float:
    """Return the swing above which a loop is never taken to be at rest, whatever fixed gains do.

    `unchanged` is the swing of fixed gains with no hardship. It counts if a disturbance may be its cause.
    """
    return float(np.clip(5 * unchanged, 0.1, 2)) if rig.is_disturbed else 0.1


def ratios(own: Scores, fixed: Scores) -> Array:
    """Return each case's worst ratio of the loop's deviation to that of fixed gains, in RMS or in peak.

    The peak in the first tenth is left to `bursts`, since a loop may overshoot while it first learns.
    """
    in_rms = _worst_parts(own.rms) / _worst_parts(fixed.rms)
    in_peak = _worst_parts(own.peak) / _worst_parts(fixed.peak)
    return np.asarray(np.hstack([in_rms, in_peak[:, 1:]]).max(axis=1))


def bursts(own: Scores, fixed: Scores) -> Mask:
    """Return a mask of the cases with a peak over three times that of fixed gains, and half the command."""
    own_peaks, fixed_peaks = _worst_parts(own.peak), _worst_parts(fixed.peak)
    return np.asarray(((own_peaks > 3 * fixed_peaks) & (own_peaks > 0.5)).any(axis=1))


def chatters(own: Scores, fixed: Scores) -> Mask:
    """Return a mask of the cases whose control changes in a step by five times as much as with fixed gains.

    Changes under 2.5 % of the control don't count. Those over half of it count whatever fixed gains do.
    """
    return own.roughness > np.clip(5 * fixed.roughness, 0.025, 0.5)


def verdicts(own: Scores, fixed: Scores, expected: Expectations) -> list[str]:
    """Return the gravest of `VERDICTS` that applies to each case."""
    later_peaks, calmest_before = own.peak[:, 1:], np.minimum.accumulate(own.peak, axis=1)[:, :-1]
    flares_up = expected.repeats & (
        later_peaks > np.maximum(3 * calmest_before, own.large_deviation()[:, None])
    ).any(axis=1)
    second_half = own.rms[:, PARTS // 2 - 1 :]
    keeps_growing = (np.diff(second_half) > 0).all(axis=1)
    has_grown = second_half[:, -1] > WORSE * np.maximum(second_half[:, 0], FLOOR)
    after_another_run = second_half[:, -1] + PARTS * (second_half[:, -1] - second_half[:, -2])
    will_be_worse = after_another_run > WORSE * np.clip(fixed.rms[:, -1], FLOOR, 1)
    findings = {
        "both diverge": own.diverges() & fixed.diverges(),
        "diverges": own.diverges(),
        "bursts": bursts(own, fixed) | flares_up | (later_peaks >= DIVERGED).any(axis=1),
        "oscillates": expected.rests & (own.swing > np.clip(10 * fixed.swing, 0.01, expected.largest_swing)),
        "worse": ratios(own, fixed) > WORSE,
        "chatters": chatters(own, fixed),
        "drifts": expected.repeats & keeps_growing & has_grown & will_be_worse,
        "passes; fixed gains diverge": fixed.diverges(),
    }
    return [str(each) for each in np.select(list(findings.values()), list(findings), "passes")]


def _worst_parts(scores: Array) -> Array:
    """Return each case's worst score in the whole run, in all but its first tenth, and in its last tenth.

    A large start, which both loops share, would otherwise hide what comes later. None is below `FLOOR`.
    """
    return np.column_stack([scores[:, first:].max(axis=1, initial=FLOOR) for first in (0, 1, -1)])
