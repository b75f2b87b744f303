"""The hardships and the commands of `endurance`, and the running of its cases.

A case is one hardship under one command. Its `Settings` are values for the blocks of the rig.

A hardship that no fixed gains could stand would say little about adaptation. So a first batch of short runs
finds what fixed gains do stand. Delays and lags are shares of their delay margin. A change of gain or of
dynamics, the resonance and the saturation are eased until fixed gains settle under them with some room to
spare. Those that `damage=` gives are never eased.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.delay import MAX_DELAY
from hotloop.blocks.numerics.linear import zoh

from ...network import parse_key, value_at
from ...results import RMS, Metric, Peak
from ...wiring import Diagram, network_of, rebuilt, snapshot, variant
from ..trials import Experiment, Points, Progress, Setup, parse_arguments
from .rig import ACTUATOR, COMMAND, FAULT, SENSOR, Rig, Settings
from .scores import (
    CHANGE,
    DEVIATION,
    DIVERGED,
    SWING,
    Expectations,
    Mask,
    Scores,
    ScoreSheet,
    largest_swing,
    with_scorer,
)
from .sizes import sizes_of

LEAST_PERIODS = 7  # of the square wave, in a run that is long enough to judge
_LONG_RUNS = 196  # the cases, each with and without adaptation
_MIDWAY = 0.55  # when damage comes, as a share of the run
_SCALES = {"square": 1.0, "rests": 1.0, "sine": 1.0, "small": 0.2, "large": 3.0}  # of each command
# These hardships are also run with the small and the large command.
_RESIZED = (
    *("weak", "strong", "changed", "weak and changed", "strong and changed", "damaged and late"),
    *("long delay", "resonance", "noise", "friction", "load", "fast hum", "bench"),
)
# These go past what any design promises, so they are reported but don't decide the verdict.
BEYOND_THE_DESIGN = ("extreme delay", "destabilised midway")
_SEVERITIES = 0.8 ** np.arange(-1.0, 9)  # that are tried on fixed gains; 1 is the full hardship


class Hardship(NamedTuple):
    """The settings that apply a hardship, and a few words on its size."""

    size: str
    settings: Settings

    def __or__(self, other: "Hardship") -> "Hardship":
        return Hardship(", ".join(filter(None, [self.size, other.size])), self.settings | other.settings)


class Cases:
    """Every case of one loop, sized and ready to run.

    `damage` and `plant` are the arguments of `endurance`. `setup` has the seed, the engine and the workers.
    `steps` is None for the default length. Building this runs the loop with fixed gains.
    """

    def __init__(
        self,
        loop: Diagram,
        steps: int | None,
        damage: Mapping[str, ArrayLike] | None,
        plant: str | None,
        setup: Setup,
    ) -> None:
        self.rig, self._setup = Rig(loop, plant, damage if isinstance(damage, Mapping) else ()), setup
        self.damage = _checked_damage(self.rig, damage)
        # The sizes don't depend on the engine, so the short runs that find them are compiled if they can be.
        quick_engine = "compiled" if setup.engine == "compiled" else "auto"
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "running on bdsim")  # The long runs will say so.
            self.sizes = sizes_of(self.rig, loop.duration, setup.seed, quick_engine)
            self.usual_steps = _usual_steps(self.sizes.period)
            self.steps = self.usual_steps if steps is None else steps
            self._adaptive = self._at_operating_point(self.rig.adaptive())
            self._fixed = self._at_operating_point(self.rig.fixed())
            for diagram in (self._adaptive, self._fixed):
                network_of(diagram).checked_steps(self.steps, self.steps)
            self.hardships = self._hardships(partial(self._fixed_gains_settle, quick_engine))
        self.names = [
            (hardship, command)
            for hardship in self.hardships
            for command, scale in _SCALES.items()
            if scale == 1 or hardship in _RESIZED
        ]

    def diagram(self, hardship: str, command: str, fixed: bool) -> Diagram:
        """Return one case as a diagram with the run's duration, for the adaptive loop or for fixed gains."""
        diagram = variant(
            snapshot(self._fixed if fixed else self._adaptive), self._settings(hardship, command)
        )
        diagram.duration = self.steps * diagram.dt
        return diagram

    def scores(self, fixed: bool, progress: Progress) -> Scores:
        """Run every case, with the adaptive loop or with fixed gains, and return the scores."""
        dt, settings = self.rig.network.dt, [self._settings(*each) for each in self.names]
        early = []
        for (_, command), each in zip(self.names, settings, strict=True):
            start = each.get(f"{FAULT}.damaged_at", 0.0)
            period = self._period("sine" if command == "sine" else "square")
            early.append((start * dt, (start + 3 * period) * dt))
        scales = np.array([_SCALES[command] for _, command in self.names])
        squares = [self.names.index((hardship, "square")) for hardship, _ in self.names]
        sheet = ScoreSheet(self.steps * dt, early, scales, squares)
        diagram = self._fixed if fixed else self._adaptive
        return sheet.scores(
            self._run(diagram, self.steps, settings, sheet.metrics, self._setup.engine, progress)
        )

    def expectations(self, fixed: Scores) -> Expectations:
        """Return what a healthy loop does in each case, given the scores of fixed gains."""
        repeats, rests = [], []
        for hardship, command in self.names:
            settings = self.hardships[hardship].settings
            fits_a_tenth = self.rig.periods(self._period(command)).max() <= self.steps / 10
            repeats.append(fits_a_tenth and f"{FAULT}.damaged_at" not in settings)
            is_still = command == "rests" and self.steps >= LEAST_PERIODS * self.sizes.period
            rests.append(is_still and f"{FAULT}.hum" not in settings)
        unchanged = fixed.swing[self.names.index(("none", "rests"))]
        return Expectations(np.array(repeats), np.array(rests), largest_swing(self.rig, unchanged))

    # The commands.

    def _settings(self, hardship: str, command: str) -> Settings:
        sizes, scale = self.sizes, _SCALES[command]
        return self.hardships[hardship].settings | {
            # A command that starts from one end of its range, as a heater's does, grows from that end.
            f"{COMMAND}.offset": sizes.resting + scale * (sizes.centre - sizes.resting),
            f"{COMMAND}.amplitude": scale * sizes.amplitude,
            f"{COMMAND}.period": self._periods(command),
            f"{COMMAND}.is_sine": float(command == "sine"),
        }

    def _period(self, command: str) -> float:
        """Return the period of a command's first channel, in steps."""
        periods = {"rests": 0.31 * self.steps, "sine": 20 * np.pi / self.sizes.rate}
        return periods.get(command, self.sizes.period)

    def _periods(self, command: str) -> Array:
        periods = self.rig.periods(self._period(command))
        if command == "rests":
            # Each channel's last edge comes at 93 % of the run, so that the end shows if the loop settles.
            last_edge = 3 * self._period(command)
            periods = 2 * last_edge / np.maximum(np.rint(2 * last_edge / periods), 1)
        return periods

    # The hardships.

    def _hardships(self, settle: Callable[[list[Settings]], Mask]) -> dict[str, Hardship]:
        """Return every hardship by name. `settle` says under which settings fixed gains settle."""
        sizes, effort = self.sizes, self.sizes.effort
        margin = self._delay_margin(settle)
        delay, lag = partial(self._delay, margin), partial(self._lag, margin)
        some_noise = self._noise(0.003)
        changed = self._feedback if not self.damage else lambda _: Hardship("your damage", self.damage)
        eased = _eased(
            settle,
            {
                "weak": lambda s: _gain(0.3**s),
                "strong": lambda s: _gain(3**s),
                "changed": lambda s: changed(-s),
                "weak and changed": lambda s: _gain(0.2**s) | changed(-s),
                "strong and changed": lambda s: _gain(4**s) | changed(-s),
                "damaged and late": lambda s: _gain(0.5**s) | changed(-s) | delay(0.3 * s),
                "damaged midway": lambda s: _gain(0.5**s) | self._feedback(-s),
                "resonance": lambda s: self._resonance(8 / s),
                "saturation": lambda s: self._saturation(1 / s),
            },
        )
        midway = Hardship("", {f"{FAULT}.damaged_at": _MIDWAY * self.steps} | some_noise.settings)

        def force(name: str, share: float) -> Hardship:
            return Hardship(f"{share * 100:g} % of the effort", {f"{FAULT}.{name}": share * effort})

        def hum(speed: float) -> Hardship:
            size = f"20 % at {speed * sizes.rate / self.rig.network.dt:.3g} rad/s"
            return Hardship(size, {f"{FAULT}.hum": 0.2 * effort, f"{FAULT}.hum_rate": speed * sizes.rate})

        wear = delay(0.3) | some_noise | force("friction", 0.03) | force("load", 0.05) | self._encoder(0.0037)
        return {
            "none": Hardship("", {}),
            **{name: eased[name] for name in _RESIZED[:5]},
            "damaged and late": eased["damaged and late"] | some_noise._replace(size=""),
            "damaged midway": eased["damaged midway"] | midway,
            "short delay": delay(0.3),
            "long delay": delay(0.6),
            "short lag": lag(0.3),
            "long lag": lag(0.6),
            "resonance": eased["resonance"],
            "noise": self._noise(0.01),
            "encoder": self._encoder(0.0137),
            "friction": force("friction", 0.1),
            "dead band": force("dead_band", 0.1),
            "saturation": eased["saturation"],
            "load": force("load", 0.2),
            "slow hum": hum(0.3),
            "fast hum": hum(2),
            "bench": wear._replace(size="a little of five kinds"),
            "extreme delay": delay(0.9),
            "destabilised midway": self._feedback(1.5) | midway,
        }

    def _delay(self, margin: float, share: float) -> Hardship:
        """Return a share of the delay margin, in whole steps. That is none if fixed gains stand none."""
        seconds = min(max(1, round(share * margin)), margin) * self.rig.network.dt
        return Hardship(f"{seconds:.3g} s", {f"{ACTUATOR}.delay": seconds})

    def _lag(self, margin: float, share: float) -> Hardship:
        seconds = share * max(margin, 0.5) * self.rig.network.dt
        return Hardship(f"{seconds:.3g} s", {f"{ACTUATOR}.lag": seconds})

    def _feedback(self, loop_gain: float) -> Hardship:
        """Return feedback around the plant. With fixed gains, a `loop_gain` of 1 is about to run away."""
        sizes = self.sizes
        gains = loop_gain * sizes.effort[:, None] * np.linalg.pinv(sizes.compliance, 1e-3) @ sizes.judged
        return Hardship(f"feedback {loop_gain:+.2g}", {f"{FAULT}.feedback": gains})

    def _resonance(self, speed: float) -> Hardship:
        """Return a resonance with a damping ratio of 0.15, at a multiple of the bandwidth."""
        frequency = speed * self.sizes.rate
        matrices = zoh([[0, 1], [-(frequency**2), -0.3 * frequency]], [[0], [frequency**2]], dt=1)
        size = f"{frequency / self.rig.network.dt:.3g} rad/s"
        return Hardship(size, {f"{FAULT}.resonance": np.hstack(matrices)})

    def _saturation(self, widening: float) -> Hardship:
        """Return limits that cut the peak of the control, but leave enough to hold the command."""
        sizes = self.sizes
        reach = widening * np.maximum(0.6 * sizes.effort, 1.5 * sizes.holding)
        limits = {f"{ACTUATOR}.lower": sizes.u_centre - reach, f"{ACTUATOR}.limit": sizes.u_centre + reach}
        return Hardship(f"{100 * np.min(reach / sizes.effort):.0f} % of the effort", limits)

    def _noise(self, share: float) -> Hardship:
        return Hardship(f"{share * 100:g} %", {f"{SENSOR}.noise": share * self.sizes.measured})

    def _encoder(self, share: float) -> Hardship:
        return Hardship(f"{share * 100:g} % a count", {f"{SENSOR}.quantum": share * self.sizes.measured})

    def _at_operating_point(self, diagram: Diagram) -> Diagram:
        """Return a copy of a rig with the settings that all cases share."""
        sizes = self.sizes
        # Friction on an input opposes the motion that the input causes, and slips after 0.5 % of a step.
        directions = np.linalg.pinv(sizes.compliance, 1e-3)
        directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
        settings = {
            f"{ACTUATOR}.u0": sizes.u_rest,
            f"{FAULT}.u_rest": sizes.u_rest,
            f"{FAULT}.y_rest": sizes.y_rest,
            f"{FAULT}.grip": 200 * directions @ sizes.judged,
        }
        return variant(snapshot(diagram), settings)

    # What fixed gains stand.

    def _delay_margin(self, settle: Callable[[list[Settings]], Mask]) -> int:
        """Return the longest delay in steps under which fixed gains settle, to within about 8 %.

        A gentle design stands any delay, so the search ends at 2/rate. If fixed gains don't settle even
        without a delay, return a quarter of that.
        """
        longest = int(min(2 / self.sizes.rate, MAX_DELAY))
        delays = np.unique(np.rint(np.r_[0, np.geomspace(1, longest, 64)]))
        settles = settle([{f"{ACTUATOR}.delay": each * self.rig.network.dt} for each in delays])
        if not settles[0]:
            return max(longest // 4, 1)
        return int(delays[np.logical_and.accumulate(settles)][-1])

    def _fixed_gains_settle(self, engine: str, changes: list[Settings]) -> Mask:
        """Return a mask of the changes under which fixed gains come to rest after a step of the command.

        Motion that the unchanged loop has too, as from its own noise, doesn't count.
        """
        steps, dt = round(8 * self.sizes.period), self.rig.network.dt
        command = self._settings_of_one_swing(steps)
        start = 0.9 * steps * dt
        metrics: list[Metric] = [
            Peak(DEVIATION, start=start),
            RMS(SWING, start=start),
            RMS(CHANGE, start=start),
        ]
        settings = [command | each for each in ({}, *changes)]
        peak, swing, roughness = self._run(self._fixed, steps, settings, metrics, engine, lambda _: None)
        is_still = swing <= np.clip(3 * swing[0], 0.01, largest_swing(self.rig, swing[0]))
        is_smooth = roughness <= np.clip(3 * roughness[0], 0.005, 0.5)
        return np.asarray((peak < DIVERGED) & is_still & is_smooth)[1:]

    def _settings_of_one_swing(self, steps: int) -> Settings:
        return {
            f"{COMMAND}.offset": self.sizes.centre,
            f"{COMMAND}.amplitude": self.sizes.amplitude,
            f"{COMMAND}.period": np.full(len(self.sizes.centre), steps + 2.0),
        }

    def _run(
        self,
        diagram: Diagram,
        steps: int,
        settings: list[Settings],
        metrics: list[Metric],
        engine: str,
        progress: Progress,
    ) -> list[Array]:
        """Run a rig under each of the settings, all with the same noise, and return each metric's values."""
        network = network_of(diagram)
        values = {}
        for key in sorted(set().union(*settings)):
            block, path = parse_key(network.blocks, key)
            shape = np.shape(next(each[key] for each in settings if key in each))
            usual = _shaped_like(value_at(network.blocks[block], path), shape)
            values[key] = np.array([each.get(key, usual) for each in settings])
        setup = replace(
            self._setup,
            network=with_scorer(network, self.rig, self.sizes),
            conditions=replace(self._setup.conditions, steps=steps),
            engine=engine,
        )
        patience = np.inf if self._setup.engine == "bdsim" else 1
        # Even the first short batch forecasts the whole study, so that a hopeless one is refused at once.
        experiment = Experiment(setup, metrics, len(settings) + _LONG_RUNS * self.steps // steps, patience)
        outcome = experiment.run(Points.of(parse_arguments(network, values, "case")), progress)
        return [each[:, 0] for each in outcome.metrics]


def _usual_steps(period: float) -> int:
    """Return the default length of a run, given the square wave's period in steps.

    Drift builds up step by step, so a run has at least 300,000. A loop that is sampled fast for its bandwidth
    gets 60 periods, as far as a million steps go, and always enough to be judged.
    """
    steps = max(np.clip(60 * period, 300_000, 1_000_000), LEAST_PERIODS * period)
    return math.ceil(steps / 10_000) * 10_000


def _gain(factor: float) -> Hardship:
    return Hardship(f"gain {factor:.2g}", {f"{FAULT}.gain": factor})


def _eased(
    settle: Callable[[list[Settings]], Mask], hardships: dict[str, Callable[[float], Hardship]]
) -> dict[str, Hardship]:
    """Return each hardship at the largest severity at which fixed gains settle, and also at the next above.

    A hardship is a function of its severity. If there is no such severity, it is returned in full.
    """
    tried = [make(severity).settings for make in hardships.values() for severity in _SEVERITIES.tolist()]
    settles = settle(tried).reshape(len(hardships), -1)
    has_room = settles[:, :-1] & settles[:, 1:]
    severities = _SEVERITIES[1:][has_room.argmax(axis=1)].tolist()
    return {name: hardships[name](each) for name, each in zip(hardships, severities, strict=True)}


def _shaped_like(value: Any, shape: tuple[int, ...]) -> Array:
    """Return an argument in another shape that its block reads alike, as a flat B and a column are."""
    return np.broadcast_to(value, shape) if np.size(value) == 1 else np.reshape(value, shape)


def _checked_damage(rig: Rig, damage: Mapping[str, ArrayLike] | None) -> Settings:
    """Return `damage=` with arrays as its values. Raise unless each can replace an argument of the plant."""
    if not isinstance(damage, Mapping | None):
        raise TypeError(f"damage must be a dict such as {{'plant.A': A}}, found {type(damage).__name__}")
    network, checked = rig.network, {}
    arguments = parse_arguments(network, {key: [value] for key, value in (damage or {}).items()}, "damage")
    controller = {*rig.loop.learning_blocks, *rig.loop.own_blocks} - {rig.plant}
    kept = rig.fixed().blocks
    for each in arguments:
        block, value = network.blocks[each.block], each.values[0]
        if each.block in controller or each.block not in kept:
            raise ValueError(
                f"damage[{each.key!r}] must change the plant or its hardware, but {each.block!r} is no part "
                f"of those. The plant is {rig.plant!r}"
            )
        usual = value_at(block, each.path)
        if usual is None:
            raise ValueError(
                f"damage[{each.key!r}] needs a healthy value to start from, found None. Build the "
                f"block with one, such as {each.path[-1]}=0"
            )
        if np.size(usual) not in (1, value.size):
            raise ValueError(
                f"damage[{each.key!r}] must be one value of shape {np.shape(usual)}, found {value.shape}"
            )
        rebuilt(each.block, block, {each.path: each.at(0)})  # so that the block checks the value
        checked[each.key] = each.at(0)
    return checked
