"""Searching for the largest delay, lag or gain error at the plant's input that a loop tolerates.

`Stress` inserts a delay and a fault block before the plant, unknown to the controller. Each change is then
only a set of values for those two blocks, so many changes can run as one batch. A change passes if, in every
trial, the peak of the watched signal stays within a limit and the loop then settles (settling.py). A loop
that doesn't learn must also be stable in its linearisation, which shows what is too slow for any run. So
must the nominal gains of a supervised loop, because the supervisor falls back on them in a long rest.

An adaptive loop can fail under one change and pass under a larger one, so bisection would be unsafe. A
`Ladder` instead tries a sequence of growing changes, its rungs. At the first failure, it fills the gap below
that rung with finer rungs, and repeats until the gap is small. Every change that was tried below the reported
margin has therefore passed.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks import Block, Delay, FixedGains, Kind, Port, with_operating_point
from hotloop.blocks.core.arguments import positive
from hotloop.blocks.core.placement import update_placement
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.delay import MAX_DELAY

from ..network import (
    DESIGNED,
    FROM_TRIM,
    End,
    Network,
    comparisons_in,
    control_into,
    gives_estimates,
    is_deviation,
    is_supervisor,
    is_watch,
    owner_of,
    ports_of_kind,
    required_tracking,
    split_element,
    tracking_in,
    which_deviation,
    with_derived,
)
from ..results import Deviation, Metric, Peak
from ..wiring import Tap, tap_at, wires_into
from .linear_margins import LinearMargins, linear_margins
from .settling import Rest
from .trials import Argument, Experiment, Points, Progress, Setup

_DELAY, _FAULT = "margins' delay", "margins' fault"

LARGEST_GAIN = 1000.0
_RATIO = 1.05  # of each lag or gain to the one before it
_EVERY_DELAY = 256  # Up to this many steps, every whole delay is tried.
_FIRST_RUNGS = 32  # how many rungs the first round tries; each later round tries twice as many
_BETWEEN = 15  # how many finer rungs fill the gap below a failure
_PRECISION = 0.004  # the relative gap at which a lag or gain margin counts as found

# The share to which an oscillation must shrink from one window of the rest to the next. A loop that learns
# may oscillate irregularly, and has no linearisation to catch what a weak test would miss.
_DECAY, _DECAY_IF_LEARNING = 0.99, 0.5
# The default limit of a signal, in unchanged peaks, where the other tests already find the edge of stability.
# A limit of two peaks would end the margins of a linear loop at about two thirds of the true ones.
_WIDE_LIMIT = 20
# A small oscillation of the unchanged loop, as from rounding or friction, may grow this many times.
_RINGING_GROWTH = 3
# Ringing is counted in bands, the swings that settling.py allows. Even the unchanged loop fails above this.
MOST_RINGING = 5.0
# A loop may settle at the last command and not at an earlier one, so the sources are also held earlier.
_EARLIER_HOLDS = (0.2, 0.35, 0.5, 0.65, 0.8, 0.9)
# A supervisor is slow to change its mind, so the margins of its loop are also tried this many times as long.
_STRETCH = 20


class Change(NamedTuple):
    """A delay, lag and gain that are applied to the plant's input. The defaults change nothing."""

    delay: float = 0  # in whole steps
    lag: float = 0.0  # the time constant in seconds
    gain: float = 1.0
    held_from: float = 1.0  # the share of the run after which the sources are held


class Baseline(NamedTuple):
    """The measures of some runs, usually of the unchanged loop. Each array is (points, trials)."""

    peaks: Array
    ideals: Array  # the peaks of the designed response, or `peaks` again for a signal that has none
    ringing: Array  # the lasting oscillation, as a multiple of the band that is allowed
    runaway: Array  # positive if the loop runs away at rest


Test = Callable[[list[Change]], NDArray[np.bool_]]


class _Fault(Block):
    """A gain and a first-order lag: y = decay·y⁻ + (1 − decay)·gain·u. It is given the signal's trim.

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
    """Runs a loop under changes to its plant's input, and judges each run.

    By default each trial has its own limit: the unchanged loop's peak plus the peak of the ideal response.
    Only a deviation has an ideal response. For any other signal, the limit is twice the unchanged peak, or
    `_WIDE_LIMIT` times that peak if the loop doesn't learn and must settle.

    With `settle`, a rest follows each run. `strictness` below 1 asks an oscillation to die down faster.
    `stretch` lengthens the run and the rest, but the peak is still taken over the original run.
    """

    def __init__(
        self,
        setup: Setup,
        runs: int,
        on: str | None,
        signal: str | Deviation,
        limit: float | None,
        settle: bool,
        strictness: float = 1.0,
        stretch: int = 1,
    ) -> None:
        if not isinstance(settle, bool | np.bool_):
            raise TypeError(f"settle must be True or False, found {settle!r}")
        self._longer = partial(
            Stress, setup, runs // _STRETCH, on, signal, limit, settle, strictness, _STRETCH
        )
        self.limit = None if limit is None else positive(limit, "limit")
        self.signal = str(Peak(signal).signal)
        network, steps, contents = setup.network, setup.conditions.steps, setup.conditions.loop
        whole = split_element(self.signal)[0]
        deviation = is_deviation(whole)
        if deviation and not comparisons_in(network):
            raise ValueError(
                "this loop has no reference model to be judged against. Name the input to change and the "
                "signal to watch, as in margins(loop, on='plant.u', signal='plant.x')"
            )
        self.on = _plant_input(network, self.signal) if on is None else on
        assert contents is not None
        if deviation and _only_moves_commands(network, tap_at(contents, network, self.on, "on")):
            raise ValueError(
                f"a change at {self.on} moves the reference model too, so the deviation wouldn't show it. "
                "Name what the outer loop controls in signal="
            )
        self.dt, self.steps, self.longest_delay = network.dt, steps, max(1, min(steps, MAX_DELAY))
        learners = [network.blocks[name] for name in _learners(network)]
        supervisors = sum(map(is_supervisor, network.blocks.values()))
        self.learns = bool(learners)
        self.is_supervised = self.learns and supervisors >= max(sum(map(gives_estimates, learners)), 1)
        self._is_wide = settle and not (deviation or self.learns)
        self.rest = Rest(network, steps, stretch) if settle else None

        end = (steps + 0.5) * self.dt
        ideal = f"{DESIGNED}{self.signal}" if deviation else self.signal
        # A default limit is a multiple of how far the signal moves. The user's own is in absolute units.
        derived = with_derived(network, [self.signal])
        self.port = derived.network.signals[derived.signals[self.signal]]
        self.is_from_trim = bool(self.port.trim) and limit is None
        watched = FROM_TRIM + self.signal if self.is_from_trim else self.signal
        metrics: list[Metric] = [Peak(watched, stop=end), Peak(FROM_TRIM + ideal, stop=end)]
        if self.rest is not None:
            conditions = replace(setup.conditions, steps=self.rest.last_step)
            setup = replace(setup, network=self.rest.network, conditions=conditions)
        self._setup, self._tap = setup, tap_at(contents, setup.network, self.on, "on")
        faulty = _with_fault(setup.network, self._tap)
        if self.rest is not None:
            decay = strictness * (_DECAY_IF_LEARNING if self.learns else _DECAY)
            faulty = self.rest.watched(faulty, _output_behind(network, whole), self._tap.signal, decay)
            metrics += self.rest.metrics()
        # The rest doesn't count towards the time after which bdsim has to be asked for.
        patience = (setup.conditions.steps + 1) / (steps + 1)
        self.experiment = Experiment(replace(setup, network=faulty), metrics, runs, patience)

    def longer(self) -> "Stress | None":
        """Return the same test with a longer run and rest, or None unless a supervised loop must settle."""
        return self._longer() if self.is_supervised and self.rest is not None else None

    def baseline(self, points: Points, progress: Progress) -> Baseline:
        """Run the loop unchanged at each point, and return how it does."""
        return _baseline_of(self.experiment.run(self._under([Change()], points), progress).metrics)

    def earlier_holds(self, point: Points, progress: Progress) -> dict[float, Array]:
        """Return the unchanged loop's ringing in each trial, by each of `_EARLIER_HOLDS` that can be used.

        A hold at which the loop runs away is left out, since the loop may follow a command only briefly.
        """
        if self.rest is None or not self.rest.holds:
            return {}
        changes = [Change(held_from=hold) for hold in _EARLIER_HOLDS]
        runs = _baseline_of(self.experiment.run(self._under(changes, point), progress).metrics)
        return {hold: runs.ringing[i] for i, hold in enumerate(_EARLIER_HOLDS) if not runs.runaway[i].any()}

    def limits(self, baseline: Baseline) -> Array:
        """Return the limit of the peak, for each point and trial."""
        usual = _WIDE_LIMIT * baseline.peaks if self._is_wide else baseline.peaks + baseline.ideals
        return usual if self.limit is None else np.full_like(usual, self.limit)

    def excess(self, points: Points, baseline: Baseline, changes: list[Change], progress: Progress) -> Array:
        """Return how near the worst trial comes to failing, as (points, changes). At most 1 passes.

        For a run that settles, this is its peak divided by the limit. It is over 1 for any other run.
        """
        limits = np.maximum(self.limits(baseline), 1e-300)
        allowed = np.clip(_RINGING_GROWTH * baseline.ringing, 1, MOST_RINGING)
        # The limit is for the loop's own command, and not for one that was cut short.
        is_whole = np.array([each.held_from == 1 for each in changes])
        worst: list[Array] = []
        first = 0
        for outcome in self.experiment.slices(self._under(changes, points), progress):
            point, change = np.divmod(first + np.arange(len(outcome.survival)), len(changes))
            first += len(point)
            run = _baseline_of(outcome.metrics)
            with np.errstate(all="ignore"):
                peak = np.where(is_whole[change, None], run.peaks / limits[point], 0)
                unsettled = np.maximum(run.ringing / allowed[point], 2 * run.runaway)
                ratio = np.where(unsettled <= 1, peak, np.maximum(peak, unsettled))
            worst.append(np.fmin(ratio, 1e300).max(axis=1))
        return np.concatenate(worst).reshape(points.size, len(changes))

    def linear(self, point: Points) -> LinearMargins | None:
        """Return the exact margins of the linearisation for one point: the least over its stable trials.

        A loop that doesn't learn is linearised at the end of its rest. A supervised loop is linearised at
        step 0, where it has its nominal gains. Return None for any other loop, if settling isn't tested, or
        if no trial can be linearised.
        """
        if self.rest is None or (self.learns and not self.is_supervised):
            return None
        setup, step = self._setup, 0 if self.learns else self.rest.last_step
        count = setup.conditions.trials if setup.varied else 1
        trials = Experiment(setup, [], 1).trials(point, count)
        every = [linear_margins(trials.network_of(i), self._tap, step, setup.seed, i) for i in range(count)]
        found = [each for each in every if each is not None]
        if not found:
            return None
        stable = [each for each in found if each.stable]
        return LinearMargins(
            stable=len(stable) == len(found),
            delay=min((each.delay for each in stable), default=math.inf),
            lag=min((each.lag for each in stable), default=math.inf),
            gain=(
                max((each.gain[0] for each in stable), default=0.0),
                min((each.gain[1] for each in stable), default=math.inf),
            ),
        )

    def _under(self, changes: list[Change], points: Points) -> Points:
        """Return each point once for each change, with the arguments that apply that change."""
        delay, lag, gain, held_from = np.array(changes, float).T
        with np.errstate(divide="ignore"):
            values = {
                (_DELAY, "steps"): np.maximum(delay, 1).astype(np.int64),
                (_FAULT, "is_late"): np.sign(delay),
                (_FAULT, "decay"): np.exp(-self.dt / lag),
                (_FAULT, "gain"): gain,
            }
        if self.rest is not None:
            values |= {(hold, "last"): np.floor(held_from * self.rest.first_step) for hold in self.rest.holds}
        index = np.tile(np.arange(len(changes)), points.size)
        faults = [
            Argument(f"{block}.{name}", block, (name,), v, index) for (block, name), v in values.items()
        ]
        repeated = points.chosen(np.repeat(np.arange(points.size), len(changes)))
        return Points(repeated.arguments + faults, repeated.size)


def _baseline_of(metrics: list[Array]) -> Baseline:
    """Return the metrics of a `Stress` by name. Without a rest, nothing rings or runs away."""
    peaks, ideals, *at_rest = metrics
    return Baseline(peaks, ideals, *(at_rest or [np.zeros_like(peaks)] * 2))


def _learners(network: Network) -> list[str]:
    """Return the blocks that learn: those with a state that give estimates or take a prediction error.

    A supervisor isn't counted, since it learns only while a tuner does.
    """
    return [
        name
        for name, block in network.blocks.items()
        if (gives_estimates(block) or ports_of_kind(block, "input", Kind.PREDICTION_ERROR))
        and not (isinstance(block, FixedGains) or is_supervisor(block))
        and block.initial_state()
    ]


def _output_behind(network: Network, signal: str) -> str:
    """Return the plant's signal that a deviation or an error is taken from. Any other stands for itself."""
    if is_watch(signal):
        return required_tracking(tracking_in(network)).output
    if not is_deviation(signal):
        return network.checked_signals(signal)[0]
    comparisons = comparisons_in(network)
    plants = {name: each.plant for name, each in comparisons.items()}
    return comparisons[which_deviation(signal, plants)].actual


def _plant_input(network: Network, signal: str) -> str:
    """Return the input, as "block.port", that `margins` changes if `on` is None.

    If `signal` is a deviation, it is the control input of that deviation's plant. Otherwise it is that of the
    only loop's plant. Raise if there is no such input.
    """
    plants = {name: each.plant for name, each in comparisons_in(network).items()}
    watched = split_element(signal)[0]
    if is_watch(watched):
        plants = {watched: owner_of(_output_behind(network, watched))}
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
    trim = network.signals[tap.signal].trim
    for name, block in added.items():
        if trim:
            block = with_operating_point(block, dict.fromkeys([*block.inputs, *block.outputs], trim))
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

    def stop_before(self, size: float) -> None:
        """Count a change of this size as failed without trying it, and drop the rungs from there on."""
        start = getattr(Change(), self._kind)
        self.failed = size
        self._rungs = self._rungs[np.abs(self._rungs - start) < abs(size - start)]
        if not len(self._rungs):
            self._rungs = self._between(self.passed, size)

    def rungs(self) -> list[Change]:
        """Return the changes that are left to try."""
        return [Change(**{self._kind: size}) for size in self._rungs.tolist()]

    def furthest(self) -> Change:
        """Return the furthest change up to which every rung has passed."""
        return Change(**{self._kind: self.passed})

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
