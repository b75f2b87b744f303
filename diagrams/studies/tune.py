"""`tune`, which searches for the best values of some arguments.

`search.py` describes the search. Here the constraints are folded into its score, as tiers. From best to
worst, a point has a finite metric, blows up, lacks a required margin, or has uncertified gains. Every point
of one tier beats every point of the next. Within the first three tiers the score still has a slope, which
leads the search towards better points.
"""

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
from hotloop.blocks.core.symbolic import Array

from ..network import block_label
from ..results import RMS, Deviation, Metric
from ..support.progress import progress_bar
from ..wiring import Diagram
from . import margin_search, search
from .margin_search import MOST_RINGING, Change, Stress
from .search import Box, Ranges
from .search_results import Tuning
from .trials import Experiment, Points, Progress, Setup, checked_metric, trial_failure

# The scores of the tiers. A finite metric scores between −750 and 750.
_BLOWS_UP, _LACKS_MARGIN, _UNCERTIFIED = 1e3, 2e3, 1e4
_ATTEMPTS = 4  # How many searches are made, if each best point fails a smaller change than the required one.
_SPARE = 8  # This many times more places are drawn than a survey needs, since many may be uncertified.
_DEVIATION = Deviation()
_METRIC = RMS(_DEVIATION)

# A search ends on the edge of what passes. `margins` tries other changes and could fail it there, so the
# search keeps 1 % inside the limit and the linear margins, and asks oscillations to die down a little faster.
_CUSHION, _STRICTNESS = 0.99, 0.9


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
    settle: bool = True,
) -> Tuning:
    """Search some ranges for the least mean of a metric over the trials, and return the best point.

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
        settle: For `require`, as for `margins`.
    """
    setup = Setup.of("tune", loop, steps, vary, trials, seed, engine, executor, threads, ranges)
    box = Box(setup.network, ranges)
    setup = setup.ranging_over(box.keys, "ranges")
    box.fit_to(setup.network)
    population = min(max(16, 7 * box.dimensions), 256)
    effort = search.Effort(2 ** (2 * population).bit_length(), population, whole(generations, "generations"))
    requirements = None
    if require is not None:
        stress = Stress(setup, 4 * effort.total, on, signal, None, settle, _STRICTNESS)
        requirements = Requirements(require, stress)
    experiment = Experiment(setup, [checked_metric(metric)], effort.total)
    tuners = [name for name in box.keys.values() if isinstance(setup.network.blocks[name], Certified)]
    scorer = _Scorer(box, experiment, requirements, tuners if certified else [])
    rng = np.random.default_rng(setup.seed)
    survey = scorer.survey(effort.survey, rng)
    if not len(survey):
        raise ValueError(
            f"no proof covers the gains of {block_label(tuners[0], setup.network.blocks[tuners[0]])} "
            "anywhere that was tried in these ranges. To search uncertified gains, pass certified=False "
            "(--uncertified)"
        )
    work = experiment.work(effort.total) * (1 if requirements is None else 2 + len(require or ()))
    with progress_bar(work, "tuning") as progress:
        best = _best(scorer, survey, effort, rng, progress)
        values = experiment.run(best, progress).metrics[0][0]
    if not np.isfinite(values).all():
        raise ValueError(
            f"{metric} is infinite at every point that was tried, since a trial blows up or never settles. "
            "Widen the ranges, or try diagnose(loop)"
        )
    point = {each.key: each.values[0] for each in best.arguments}
    proved = bool(experiment.certified(best)[0])
    found = Tuning(point, float(values.mean()), str(metric), box.bounds, proved, setup.conditions)
    _check_soundness(found, setup, values, str(metric.signal))
    return found


def _check_soundness(found: Tuning, setup: Setup, values: Array, signal: str) -> None:
    """Raise if the loop fails at the best point in both its best and worst trials. Warn if only the worst.

    A search returns its least bad point even when the loop runs away at every point.
    """
    worst, best = int(values.argmax()), int(values.argmin())
    if not (failure := trial_failure(found.trial(worst), setup, worst, signal)):
        return
    if best == worst or trial_failure(found.trial(best), setup, best, signal):
        raise ValueError(
            f"the loop fails even at the best point that was tried, {found.best}: {failure}. "
            "Widen the ranges, or try diagnose(loop)"
        )
    warnings.warn(f"at the best point, trial {worst} still fails: {failure}", stacklevel=3)


class Requirements:
    """The margins that `tune` must keep.

    To save time, the search only simulates the largest change of each kind. `confirm` then makes the other
    tests of `margins` at the best point: the smaller changes, the earlier holds, the linearisation and a
    longer run. What fails there is added to the tests of the next search.
    """

    def __init__(self, require: Mapping[str, Any], stress: Stress) -> None:
        if not isinstance(require, Mapping):
            raise TypeError(f"require must be a dict such as {{'delay': 0.05}}, found {require!r}")
        self._stress, self._linearises = stress, False
        self._ladders: list[list[Change]] = []
        for kind, size in require.items():
            self._ladders += [ladder.rungs() for ladder in _ladders(kind, size, stress)]
        self._tested = [rungs[-1] for rungs in self._ladders if rungs]
        if not self._tested:
            raise ValueError(f"require must ask for some margin, found {require!r}")

    def shortfall(self, points: Points, progress: Progress) -> Array:
        """Return how near each point comes to failing its worst test. Above 1, the point fails."""
        return np.asarray(self._excess(points, self._tested, progress).max(axis=1) / _CUSHION)

    def confirm(self, point: Points, progress: Progress) -> bool:
        """Return True if a point passes every test of `margins`. Otherwise add some of them to the search."""
        if not self._linearises and self._linear_excess(point, self._tested).max() > _CUSHION:
            self._linearises = True
            return False
        changes = [change for rungs in self._ladders for change in rungs]
        largest = [rungs[-1] for rungs in self._ladders if rungs]
        for hold in self._stress.earlier_holds(point, progress):
            changes += [change._replace(held_from=hold) for change in [Change(), *largest]]
        excess = self._excess(point, changes, progress)[0]
        failed = [changes[index] for index in np.argsort(-excess)[:3] if excess[index] > 1]
        self._tested += failed
        return not failed and self._confirm_for_longer(point, largest, progress)

    def _confirm_for_longer(self, point: Points, changes: list[Change], progress: Progress) -> bool:
        """Return True if a point passes any longer run that it needs. Otherwise search with that run."""
        longer = self._stress.longer()
        if longer is None:
            return True
        baseline = longer.baseline(point, progress)
        if baseline.runaway.any() or longer.excess(point, baseline, changes, progress).max() <= 1:
            return True
        self._stress = longer
        return False

    def worst(self, point: Points, progress: Progress) -> str:
        """Return a phrase that names the tested change under which a point does worst."""
        change = self._tested[int(self._excess(point, self._tested, progress)[0].argmax())]
        if change.delay:
            return f"a delay of {change.delay * self._stress.dt:g} s"
        return f"a lag of {change.lag:g} s" if change.lag else f"a gain of {change.gain:g}"

    def _excess(self, points: Points, changes: list[Change], progress: Progress) -> Array:
        """Return how near each point comes to failing under each change, as (points, changes)."""
        baseline = self._stress.baseline(points, progress)
        excess = self._stress.excess(points, baseline, changes, progress)
        unsettled = np.maximum(baseline.ringing / MOST_RINGING, 2 * baseline.runaway).max(axis=1)
        excess = np.maximum(excess, np.where(unsettled > 1, np.fmin(unsettled, 1e300), 0)[:, None])
        if self._linearises:
            for index in np.flatnonzero(excess.max(axis=1) <= 1):
                linear = self._linear_excess(points.chosen(np.array([index])), changes)
                excess[index] = np.maximum(excess[index], linear)
        return excess

    def _linear_excess(self, point: Points, changes: list[Change]) -> Array:
        """Return each change as a multiple of one point's linear margin, or zeros if it has none."""
        linear = self._stress.linear(point)
        if linear is None:
            return np.zeros(len(changes))
        if not linear.stable and not self._stress.learns:
            return np.full(len(changes), 2.0)
        delay, lag, gain, _ = np.array(changes, float).T
        sizes = [delay * self._stress.dt, lag, np.full(len(gain), linear.gain[0]), gain]
        margins = [linear.delay, linear.lag, gain, linear.gain[1]]
        ratios = [size / np.maximum(margin, 1e-200) for size, margin in zip(sizes, margins, strict=True)]
        return np.asarray(np.max(ratios, axis=0))


class _Scorer:
    """The score of the search, with the tiers that this module's docstring describes."""

    def __init__(
        self, box: Box, experiment: Experiment, requirements: Requirements | None, tuners: list[str]
    ) -> None:
        self.box, self.requirements, self._experiment, self._tuners = box, requirements, experiment, tuners

    def survey(self, count: int, rng: np.random.Generator) -> Array:
        """Return `count` places to start from, or no places if none is allowed.

        A place is allowed unless it has uncertified gains in a tuner that must be certified. The places are
        the loop's present values and a sample of the whole cube, with the allowed ones first.
        """
        places = np.vstack(
            [self.box.present(), search.sobol_places(self.box.dimensions, _SPARE * count, rng)]
        )
        allowed = self._allowed(self.box.points(places))
        return places[np.argsort(~allowed, kind="stable")[: count if allowed.any() else 0]]

    def score(self, progress: Progress, places: Array) -> Array:
        """Return the score of each place, where lower is better. A place that fails a test skips the rest."""
        points, scores = self.box.points(places), np.full(len(places), _UNCERTIFIED)
        left = np.flatnonzero(self._allowed(points))
        if self.requirements is not None and len(left):
            shortfall = self.requirements.shortfall(points.chosen(left), progress)
            scores[left] = _LACKS_MARGIN + search.logarithm(shortfall)
            left = left[shortfall <= 1]
        if len(left):
            (values,), survival = self._experiment.run(points.chosen(left), progress)
            finite = np.isfinite(values)
            with np.errstate(over="ignore"):
                of_mean = search.logarithm(values.mean(axis=1))
            # A later blow-up scores better, which leads the search out of a region where all points blow up.
            lateness = (survival + finite).mean(axis=1)
            scores[left] = np.where(finite.all(axis=1), of_mean, _BLOWS_UP - lateness)
        return scores

    def _allowed(self, points: Points) -> NDArray[np.bool_]:
        return self._experiment.certified(points, self._tuners)


def _best(
    scorer: _Scorer, survey: Array, effort: search.Effort, rng: np.random.Generator, progress: Progress
) -> Points:
    """Return the best point that keeps the required margins, or raise if none is found."""
    for _ in range(_ATTEMPTS):
        place = search.minimise(partial(scorer.score, progress), survey, effort, rng, -np.inf)
        best = scorer.box.points(place[None])
        if scorer.requirements is None:
            return best
        if scorer.requirements.shortfall(best, progress)[0] > 1:
            break
        if scorer.requirements.confirm(best, progress):
            return best
    assert scorer.requirements is not None
    nearest = ", ".join(f"{a.key} = {np.array2string(a.values[0], precision=3)}" for a in best.arguments)
    raise ValueError(
        f"no point that was tried keeps the required margins. The nearest, {nearest}, fails under "
        f"{scorer.requirements.worst(best, progress)}. Require less, or widen the ranges; "
        "smoothing= buys delay"
    )


def _ladders(kind: str, size: Any, stress: Stress) -> list[margin_search.Ladder]:
    """Return the ladders for one entry of `require`. A ladder is a series of ever larger changes to test.

    A delay or a lag has one ladder. A gain has two, one down and one up.
    """
    name = f"require[{kind!r}]"
    if kind == "delay":
        steps = math.ceil(positive(size, name) / stress.dt - 1e-9)
        if steps > stress.longest_delay:
            raise ValueError(f"{name} must be at most {stress.longest_delay * stress.dt:g} s, found {size}")
        return [margin_search.delay_ladder(steps)]
    if kind == "lag":
        return [margin_search.lag_ladder(positive(size, name), stress.dt)]
    if kind != "gain":
        raise UnknownName(f"there is no margin {kind!r}; {suggestion(kind, ['delay', 'lag', 'gain'])}")
    bounds = np.asarray(numbers(size, name))
    if bounds.shape != (2,) or not 0 <= bounds[0] <= 1 <= bounds[1]:
        raise ValueError(f"{name} must be (low, high) with 0 ≤ low ≤ 1 ≤ high, found {size!r}")
    return [margin_search.gain_ladder(each) for each in bounds.tolist()]
