"""Running the same trials at many points, as sweeps, searches and margins do.

A point is one set of values for the arguments under study, such as a node of a grid. A trial is one set of
values from `vary`, with its own noise. Every point gets the same trials, so that differences between points
aren't due to chance. All pairs of a point and a trial are run as one large Monte Carlo study, in slices that
bound the memory.
"""

import warnings
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from hotloop.blocks.core.symbolic import Array

from ...compiler import TraceError
from ...network import comparisons_in
from ...results import DivergenceError, Metric, failure_of
from ...simulation import on_engine, simulate
from ...wiring import Diagram, network_of
from .certification import certified_points
from .recording import Recording
from .running import run_compiled, run_trials_on_bdsim, seconds_on_bdsim
from .setup import Setup
from .variation import Argument, Indices, Trials, with_copied_arguments

_NUMBERS_AT_ONCE = 2**21  # Points are run in slices that hold about this many varied numbers.
# A study that would take more seconds than this on bdsim doesn't fall back to it unasked.
_MAX_FALLBACK_SECONDS = 600

Progress = Callable[[int], object]


class Points(NamedTuple):
    """The values of some arguments at each of `size` points. Each `index` has an entry for each point."""

    arguments: list[Argument]
    size: int

    @classmethod
    def of(cls, arguments: Iterable[Argument]) -> "Points":
        """Return the points at which each argument takes its first value, its second, and so on."""
        indexed = [replace(each, index=np.arange(len(each.values))) for each in arguments]
        return cls(indexed, len(indexed[0].values) if indexed else 1)

    def chosen(self, which: Indices) -> "Points":
        """Return the points with these indices, which may repeat."""
        arguments = [replace(a, index=a.spread(np.arange(len(a.values)))[which]) for a in self.arguments]
        return Points(arguments, len(which))


class Outcome(NamedTuple):
    """The results at some points. Each array has a row for each point and a column for each trial."""

    metrics: list[Array]
    survival: Array  # the share of the run before a trial blew up: 1 if it didn't


class Experiment:
    """Computes some metrics of the same trials at any points.

    `runs` is roughly how many points the study will ask for, and serves to estimate its time on bdsim. It
    falls back to bdsim unasked if that takes at most `patience` times `_MAX_FALLBACK_SECONDS`.
    """

    def __init__(self, setup: Setup, metrics: list[Metric], runs: int, patience: float = 1) -> None:
        self._setup, self._metrics, self._runs, self._patience = setup, metrics, runs, patience
        self._recording = Recording(setup.network, setup.conditions.steps, metrics)
        self._engine = setup.engine

    def work(self, points: int) -> int:
        """Return the number of steps that this many points take in all, which is a progress bar's total."""
        return points * self._setup.conditions.trials * (self._setup.conditions.steps + 1)

    def trials(self, points: Points, count: int) -> Trials:
        """Return the first `count` trials of each point, one point after another."""
        numbers = np.tile(np.arange(count), points.size)
        arguments = points.chosen(np.repeat(np.arange(points.size), count)).arguments
        arguments += [replace(each, index=numbers) for each in self._setup.varied]
        return self._recording.trials(with_copied_arguments(self._setup.network, arguments), numbers)

    def certified(self, points: Points, names: Container[str] | None = None) -> NDArray[np.bool_]:
        """Return a mask of the points whose gains are certified. `names` limits the test to those blocks."""
        setup = self._setup
        without_points = Trials(setup.network, setup.varied, np.arange(setup.conditions.trials))
        at_points = self.trials(points, 1)
        if names is not None:
            others = [name for name in at_points.network.blocks if name not in names]
            at_points = replace(at_points, network=at_points.network.without(others))
        return certified_points(at_points, without_points)

    def slices(self, points: Points, progress: Progress) -> Iterator[Outcome]:
        """Run the points in order, and yield the outcome of each slice of them."""
        count, rows = self._setup.conditions.trials, self._setup.conditions.steps + 1
        numbers = 16 + sum(each.values[0].size for each in points.arguments + self._setup.varied)
        at_once = max(1, _NUMBERS_AT_ONCE // (count * numbers))
        for start in range(0, points.size, at_once):
            some = points.chosen(np.arange(start, min(points.size, start + at_once)))
            with np.errstate(all="ignore"):
                records, finite_steps = self._run(self.trials(some, count), progress)
            metrics = [records[str(each)].reshape(-1, count) for each in self._metrics]
            yield Outcome(metrics, np.minimum(finite_steps, rows).reshape(-1, count) / rows)

    def run(self, points: Points, progress: Progress) -> Outcome:
        """Run all the points, and return their outcome."""
        metrics, survival = zip(*self.slices(points, progress), strict=True)
        return Outcome([np.vstack(parts) for parts in zip(*metrics, strict=True)], np.vstack(survival))

    def _run(self, trials: Trials, progress: Progress) -> tuple[dict[str, Array], Array]:
        task = (trials, self._recording, self._setup.seed, self._setup.workers, progress)
        compiled, on_bdsim = partial(run_compiled, *task), partial(run_trials_on_bdsim, *task)
        forecast = partial(self._fall_back, trials)
        outcome, _ = on_engine(self._engine, self._recording.steps, compiled, on_bdsim, forecast)
        return outcome

    def _fall_back(self, trials: Trials, reason: TraceError) -> str:
        """Switch to bdsim for the rest of the study, and return the estimated time as text.

        Raise a TraceError instead if that time is over `patience` times `_MAX_FALLBACK_SECONDS`.
        """
        seconds = self._runs * self._setup.conditions.trials * seconds_on_bdsim(trials, self._recording)
        how_long = f"about {tqdm.format_interval(max(seconds, 1))} ({'h:' if seconds >= 3600 else ''}min:s)"
        if seconds > self._patience * _MAX_FALLBACK_SECONDS:
            raise TraceError(
                f"only bdsim can run this loop, and it would take {how_long}. To go ahead, pass "
                "engine='bdsim', perhaps with fewer steps or an executor. The reason: "
                f"{reason}"
            ) from None
        self._engine = "bdsim"
        return how_long


def checked_metric(metric: object) -> Metric:
    """Return the argument, or raise if it isn't a `Metric`."""
    if not isinstance(metric, Metric):
        raise TypeError(f"metric must give one number per trial, as RMS('error.e') does, found {metric!r}")
    return metric


def trial_failure(diagram: Diagram, setup: Setup, trial: int, signal: str) -> str | None:
    """Simulate one trial, and return a phrase that says how it fails, or None if it doesn't.

    A study needs this because a metric can be finite in a run that is running away. `signal` is used only for
    a loop without a reference model, which fails if that signal is still growing at the end.
    """
    steps, record = setup.conditions.steps, list(comparisons_in(setup.network)) or [signal]
    for name in network_of(diagram).sinks():
        diagram = diagram.remove(name)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "running on bdsim")  # The study has warned of that already.
        try:
            run = simulate(diagram, steps, record=record, engine=setup.engine, seed=setup.seed, trial=trial)
        except DivergenceError:
            return "it blows up"
    return failure_of(run, watched=signal)
