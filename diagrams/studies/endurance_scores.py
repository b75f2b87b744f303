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

from ..network import End, Network, comparisons_in, with_derived
from ..results import RMS, Metric, Peak
from .endurance_rig import Rig
from .endurance_sizes import Sizes

Mask = NDArray[np.bool_]

FLOOR = 0.02  # A smaller deviation counts as this much.
WORSE = 1.5  # the ratio to fixed gains above which a loop is worse
DIVERGED = 20.0  # a peak deviation
LARGEST = 1e9  # the score of a run that overflowed
PARTS = 10  # A run is scored in tenths.
# The verdicts on a case, from the gravest down. Only the last two pass.
VERDICTS = (
    "diverges",
    "bursts",
    "oscillates",
    "worse",
    "chatters",
    "drifts",
    "both diverge",
    "passes; fixed gains diverge",
    "passes",
)
PASSING = VERDICTS[-2:]

_SCORER = "endurance's scorer"
DEVIATION, SWING, CHANGE = (f"{_SCORER}.{port}" for port in ("deviation", "swing", "change"))


class Scores(NamedTuple):
    """The scores of one loop. Each has a row for each case."""

    rms: Array  # of the deviation, in each tenth of the run
    peak: Array  # of the deviation, in each tenth
    swing: Array  # the RMS of the deviation about its recent mean, at the very end
    roughness: Array  # the RMS change of the control in a step over the effort, in the second half
    early_rms: Array  # of the deviation, in three periods of the command from the start or the damage on

    def diverges(self) -> Mask:
        """Return a mask of the cases that end far from the designed response, however they got there."""
        return (self.peak[:, -1] >= DIVERGED) | (self.rms[:, -1] > 3)


class Expectations(NamedTuple):
    """What a healthy loop does in each case."""

    repeats: Mask  # It behaves alike in each tenth of the run, once it has learnt.
    rests: Mask  # It is at rest at the very end.


class _Scorer(Block):
    """Gives the signals that are scored.

    deviation = judged·e,    swing = deviation − mean,    mean⁺ = mean + forgetting·swing
    change = (u − u⁻) / effort
    """

    def __init__(self, judged: Array, effort: Array, forgetting: float) -> None:
        self.judged, self.effort, self.forgetting = judged, effort, forgetting
        self.inputs = {"e": Port(shape=judged.shape[1]), "u": Port(shape=len(effort))}
        outputs = Port(shape=len(judged))
        self.outputs = {"deviation": outputs, "swing": outputs, "change": Port(shape=len(effort))}

    def initial_state(self) -> dict[str, Array]:
        return {"mean": np.zeros(len(self.judged)), "last_u": np.zeros(len(self.effort))}

    def output_equation(self, e: Array, u: Array, mean: Array, last_u: Array) -> dict[str, Array]:
        deviation = self.judged @ e
        return {"deviation": deviation, "swing": deviation - mean, "change": (u - last_u) * (1 / self.effort)}

    def state_equation(self, mean: Array, swing: Array, u: Array) -> dict[str, Array]:
        return {"mean": mean + self.forgetting * swing, "last_u": u}


def with_scorer(network: Network, rig: Rig, sizes: Sizes) -> Network:
    """Return a copy of a rig's network that has the signals `DEVIATION`, `SWING` and `CHANGE`."""
    name = next(name for name, each in comparisons_in(network).items() if each.plant == rig.plant)
    derived = with_derived(network, [name])
    scorer = _Scorer(sizes.judged, sizes.effort, 0.2 * sizes.rate).at_sample_time(network.dt)
    return derived.network.splice(
        blocks={_SCORER: scorer},
        wires={End(_SCORER, "e"): derived.signals[name], End(_SCORER, "u"): rig.control},
        signals={f"{_SCORER}.{name}": port for name, port in scorer.outputs.items()},
    )


class ScoreSheet:
    """The metrics that give the `Scores` of runs that last `duration` seconds.

    `early` has each case's start and stop for `early_rms`, in seconds. `scales` has the size of each case's
    command, as a multiple of the loop's own.
    """

    def __init__(self, duration: float, early: list[tuple[float, float]], scales: Array) -> None:
        parts = list(pairwise(np.linspace(0, duration, PARTS + 1).tolist()))
        self._rms = [RMS(DEVIATION, start=start, stop=stop) for start, stop in parts]
        self._peak = [Peak(DEVIATION, start=start, stop=stop) for start, stop in parts]
        self._swing, self._roughness = RMS(SWING, start=0.98 * duration), RMS(CHANGE, start=duration / 2)
        self._early = [RMS(DEVIATION, start=start, stop=stop) for start, stop in early]
        self._scales = scales
        everything = [*self._rms, *self._peak, self._swing, self._roughness, *self._early]
        self.metrics: list[Metric] = list(dict.fromkeys(everything))

    def scores(self, values: list[Array]) -> Scores:
        """Return the `Scores`, given each of `metrics` for every case."""
        found = dict(zip(self.metrics, values, strict=True))
        scaled = {metric: np.fmin(each / self._scales, LARGEST) for metric, each in found.items()}
        return Scores(
            rms=np.column_stack([scaled[each] for each in self._rms]),
            peak=np.column_stack([scaled[each] for each in self._peak]),
            swing=scaled[self._swing],
            roughness=np.fmin(found[self._roughness], LARGEST),
            early_rms=np.array([scaled[metric][case] for case, metric in enumerate(self._early)]),
        )


def ratios(own: Scores, fixed: Scores) -> Array:
    """Return each case's worst ratio of the loop's deviation to that of fixed gains, in RMS or in peak."""
    return np.maximum(_worst_ratio(own.rms, fixed.rms), _worst_ratio(own.peak, fixed.peak))


def bursts(own: Scores, fixed: Scores) -> Mask:
    """Return a mask of the cases with a peak over three times that of fixed gains, and half the command."""
    own_peaks, fixed_peaks = _worst_parts(own.peak), _worst_parts(fixed.peak)
    return np.asarray(((own_peaks > 3 * fixed_peaks) & (own_peaks > 0.5)).any(axis=1))


def chatters(own: Scores, fixed: Scores) -> Mask:
    """Return a mask of the cases whose control changes in a step by five times as much as with fixed gains.

    Changes under 2.5 % of the effort don't count. Those over half of it count whatever fixed gains do.
    """
    return own.roughness > np.clip(5 * fixed.roughness, 0.025, 0.5)


def verdicts(own: Scores, fixed: Scores, expected: Expectations) -> list[str]:
    """Return the gravest of `VERDICTS` that applies to each case."""
    later_peaks, calmest_before = own.peak[:, 1:], np.minimum.accumulate(own.peak, axis=1)[:, :-1]
    flares_up = expected.repeats & (later_peaks > np.maximum(3 * calmest_before, 1)).any(axis=1)
    second_half = own.rms[:, PARTS // 2 - 1 :]
    keeps_growing = (np.diff(second_half) > 0).all(axis=1)
    has_grown = second_half[:, -1] > WORSE * np.maximum(second_half[:, 0], FLOOR)
    findings = {
        "both diverge": own.diverges() & fixed.diverges(),
        "diverges": own.diverges(),
        "bursts": bursts(own, fixed) | flares_up | (later_peaks >= DIVERGED).any(axis=1),
        "oscillates": expected.rests & (own.swing > np.clip(5 * fixed.swing, 0.01, 0.1)),
        "worse": ratios(own, fixed) > WORSE,
        "chatters": chatters(own, fixed),
        "drifts": expected.repeats & keeps_growing & has_grown,
        "passes; fixed gains diverge": fixed.diverges(),
    }
    return [str(each) for each in np.select(list(findings.values()), list(findings), "passes")]


def _worst_parts(scores: Array) -> Array:
    """Return each case's worst score in the whole run, in all but its first tenth, and in its last tenth.

    A large start, which both loops share, would otherwise hide what comes later.
    """
    return np.column_stack([scores[:, first:].max(axis=1) for first in (0, 1, -1)])


def _worst_ratio(own: Array, fixed: Array) -> Array:
    own, fixed = (np.maximum(_worst_parts(each), FLOOR) for each in (own, fixed))
    return np.asarray((own / fixed).max(axis=1))
