"""The best values of some arguments."""

import math
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks.core.arguments import numbers, positive, whole
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.declarations import Certified
from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.printing import printable
from hotloop.blocks.core.symbolic import Array

from ..results.measures import RMS, Deviation, Metric
from ..support.resources import progress_bar
from ..wiring.diagram import Diagram
from ..wiring.network import label
from . import margin_search, search
from .experiment import Experiment, Points, Progress, checked_metric, failure_in
from .margin_search import Change, Stress
from .search import Box, Ranges
from .search_results import Tuning
from .setup import Setup

# Scores in tiers, so that any point of one is better than all of the next.
_BLOWS_UP, _LACKS_MARGIN, _UNCERTIFIED = 1e3, 2e3, 1e4
_ATTEMPTS = 4  # at a search whose best point then fails a smaller change than those required
_SPARE = 8  # times as many places are drawn as a survey needs, since many may be uncertified
_DEVIATION = Deviation()
_METRIC = RMS(_DEVIATION)

# A search ends on the edge of what passes, where `margins`, which tries other changes, could fail it.
_CUSHION = 0.99


def tune(
    loop: Diagram,
    ranges: Ranges,
    *,
    steps: int | None = None,
    metric: Metric = _METRIC,
    vary: Mapping[str, ArrayLike] | None = None,
    require: Mapping[str, Any] | None = None,
    certified: bool = True,
    generations: int = 25,
    on: str | None = None,
    signal: str | Deviation = _DEVIATION,
    engine: str = "auto",
    seed: int = 0,
    executor: Any = None,
    trials: int | None = None,
    threads: int | None = None,
) -> Tuning:
    """Search some ranges for the least mean of a metric over the trials.

    Args:
        loop: The diagram.
        ranges: (low, high) by "block.argument". For an array, each element is searched within its bounds.
        steps: The last step. By default the diagram's duration.
        metric: What to make small.
        vary: The trials at each point, as for `monte_carlo`. One trial by default.
        require: Margins to keep in every trial, as `margins` finds them: {"delay": 0.05, "gain": (0.5, 2)},
            or "lag".
        certified: Whether a tuner whose arguments are searched must keep to gains that a proof covers.
        generations: How long the search may go on.
        on: For `require`, as for `margins`.
        signal: For `require`, as for `margins`.
        engine: As for `monte_carlo`.
        seed: Picks the search's points, and the noise, which is the same at each.
        executor: As for `monte_carlo`.
        trials: The number of trials at each point, when only the noise varies.
        threads: As for `monte_carlo`.
    """
    setup = Setup.of("tune", loop, steps, vary, trials, seed, engine, executor, threads, ranges)
    box = Box(setup.network, ranges)
    setup = setup.ranging_over(box.keys, "ranges")
    box.fit_to(setup.network)
    population = min(max(16, 7 * box.dimensions), 256)
    effort = search.Effort(2 ** (2 * population).bit_length(), population, whole(generations, "generations"))
    needs = (
        None if require is None else Requirements(require, Stress(setup, 4 * effort.total, on, signal, None))
    )
    experiment = Experiment(setup, [checked_metric(metric)], effort.total)
    tuners = [name for name in box.keys.values() if isinstance(setup.network.blocks[name], Certified)]
    judge = _Judge(box, experiment, needs, tuners if certified else [])
    rng = np.random.default_rng(setup.seed)
    survey = judge.survey(effort.survey, rng)
    if not len(survey):
        raise ValueError(
            f"no proof covers the gains of {label(tuners[0], setup.network.blocks[tuners[0]])} anywhere that "
            "was tried in these ranges. To search uncertified gains, pass certified=False (--uncertified)"
        )
    work = experiment.work(effort.total) * (1 if needs is None else 2 + len(require or ()))
    with progress_bar(work, "tuning") as progress:
        best = _best(judge, survey, effort, rng, progress)
        values = experiment.run(best, progress).metrics[0][0]
    if not np.isfinite(values).all():
        raise ValueError(
            f"{metric} is infinite at every point that was tried, since a trial blows up or never settles. "
            "Widen the ranges, or try diagnose(loop)"
        )
    point, proved = {each.key: each.values[0] for each in best.arguments}, bool(experiment.certified(best)[0])
    found = Tuning(point, float(values.mean()), str(metric), box.bounds, proved, setup.conditions)
    _check_soundness(found, setup, values, str(metric.signal))
    return found


def _check_soundness(found: Tuning, setup: Setup, values: Array, signal: str) -> None:
    """The least bad of loops that all run away is no best point."""
    worst, best = int(values.argmax()), int(values.argmin())
    if not (failure := failure_in(found.trial(worst), setup, worst, signal)):
        return
    if best == worst or failure_in(found.trial(best), setup, best, signal):
        raise ValueError(
            f"the loop fails even at the best point that was tried, {found.best}: {failure}. "
            "Widen the ranges, or try diagnose(loop)"
        )
    warnings.warn(f"at the best point, trial {worst} still fails: {failure}", stacklevel=3)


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


class _Judge:
    """Scores places. Each is run only as far as it takes to find its tier."""

    def __init__(
        self, box: Box, experiment: Experiment, needs: Requirements | None, tuners: list[str]
    ) -> None:
        self.box, self.needs, self._experiment, self._tuners = box, needs, experiment, tuners

    def survey(self, count: int, rng: np.random.Generator) -> Array:
        """The loop as it is and places all over the cube, the allowed ones first. None if none is."""
        places = np.vstack([self.box.present(), search.spread(self.box.dimensions, _SPARE * count, rng)])
        allowed = self._allowed(self.box.points(places))
        return places[np.argsort(~allowed, kind="stable")[: count if allowed.any() else 0]]

    def score(self, progress: Progress, places: Array) -> Array:
        points, scores = self.box.points(places), np.full(len(places), _UNCERTIFIED)
        left = np.flatnonzero(self._allowed(points))
        if self.needs is not None and len(left):
            shortfall = self.needs.shortfall(points.chosen(left), progress)
            scores[left] = _LACKS_MARGIN + search.logarithm(shortfall)
            left = left[shortfall <= 1]
        if len(left):
            (values,), survival = self._experiment.run(points.chosen(left), progress)
            finite = np.isfinite(values)
            with np.errstate(over="ignore"):
                of_mean = search.logarithm(values.mean(axis=1))
            lateness = (survival + finite).mean(axis=1)  # leads a search out of a region where all blow up
            scores[left] = np.where(finite.all(axis=1), of_mean, _BLOWS_UP - lateness)
        return scores

    def _allowed(self, points: Points) -> NDArray[np.bool_]:
        return self._experiment.certified(points, self._tuners)


def _best(
    judge: _Judge, survey: Array, effort: search.Effort, rng: np.random.Generator, progress: Progress
) -> Points:
    for _ in range(_ATTEMPTS):
        place = search.least(partial(judge.score, progress), survey, effort, rng, -np.inf)
        best = judge.box.points(place[None])
        if judge.needs is None:
            return best
        if judge.needs.shortfall(best, progress)[0] > 1:
            break
        if judge.needs.confirm(best, progress):
            return best
    assert judge.needs is not None
    nearest = ", ".join(f"{a.key} = {np.array2string(a.values[0], precision=3)}" for a in best.arguments)
    raise ValueError(
        f"no point that was tried keeps the required margins. The nearest, {nearest}, fails under "
        f"{judge.needs.worst(best, progress)}. Require less, or widen the ranges; smoothing= buys delay"
    )


def _ladders(kind: str, size: Any, stress: Stress) -> list[margin_search.Ladder]:
    name = f"require[{kind!r}]"
    if kind == "delay":
        steps = math.ceil(positive(size, name) / stress.dt - 1e-9)
        if steps > stress.longest_delay:
            raise ValueError(f"{name} must be at most {stress.longest_delay * stress.dt:g} s, found {size}")
        return [margin_search.delays(steps)]
    if kind == "lag":
        return [margin_search.lags(positive(size, name), stress.dt)]
    if kind != "gain":
        raise UnknownName(f"there is no margin {kind!r}; {suggestion(kind, Change._fields)}")
    bounds = np.asarray(numbers(size, name))
    if bounds.shape != (2,) or not 0 <= bounds[0] <= 1 <= bounds[1]:
        raise ValueError(printable(f"{name} must be (low, high) with 0 ≤ low ≤ 1 ≤ high, found {size!r}"))
    return [margin_search.gains(each) for each in bounds.tolist()]
