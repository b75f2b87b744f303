"""`worst_case`, which searches for the worst values of some arguments. `search.py` describes the search."""

from functools import partial
from typing import Any

import numpy as np

from hotloop.blocks.core.arguments import whole
from hotloop.blocks.core.symbolic import Array

from ..results import Deviation, Metric, Peak
from ..support.progress import progress_bar
from ..wiring import Diagram
from . import search
from .search import Box, Ranges
from .search_results import WorstCase
from .trials import Experiment, Progress, Setup, checked_metric

_SURVEY, _POPULATION = 8192, 256
_BLOWS_UP = -1e3  # a score below that of any finite value
_METRIC = Peak(Deviation())


def worst_case(
    loop: Diagram,
    ranges: Ranges,
    *,
    steps: int | None = None,
    metric: Metric = _METRIC,
    generations: int = 60,
    engine: str = "auto",
    seed: int = 0,
    executor: Any = None,
    threads: int | None = None,
) -> WorstCase:
    """Search some ranges for the largest value of a metric, and return the worst point that was found.

    The true worst case is at least as bad.

    Args:
        loop: The diagram.
        ranges: (low, high) by "block.argument". For an array, each element is searched within its bounds.
        steps: The last step. By default the diagram's duration.
        metric: What to make large. A run that blows up ends the search.
        generations: How long the search may go on.
        engine: As for `monte_carlo`.
        seed: Picks the search's points, and the noise, which is the same at each.
        executor: As for `monte_carlo`.
        threads: As for `monte_carlo`.
    """
    setup = Setup.of("worst_case", loop, steps, None, None, seed, engine, executor, threads, ranges)
    box = Box(setup.network, ranges)
    setup = setup.ranging_over(box.keys, "ranges")
    box.fit_to(setup.network)
    effort = search.Effort(_SURVEY, _POPULATION, whole(generations, "generations"))
    experiment = Experiment(setup, [checked_metric(metric)], effort.total)
    rng = np.random.default_rng(setup.seed)
    survey = search.sobol_places(box.dimensions, effort.survey, rng)
    corners = np.unique(np.rint(survey[::4]), axis=0)  # The worst case is often at a corner of the cube.
    survey = np.vstack([box.present(), corners, survey[len(corners) + 1 :]])
    with progress_bar(experiment.work(effort.total), "searching") as progress:
        place = search.minimise(partial(_score, box, experiment, progress), survey, effort, rng, _BLOWS_UP)
        worst = box.points(place[None])
        value = float(experiment.run(worst, progress).metrics[0][0, 0])
    point = {each.key: each.values[0] for each in worst.arguments}
    return WorstCase(
        point, value, str(metric), box.bounds, bool(experiment.certified(worst)[0]), setup.conditions
    )


def _score(box: Box, experiment: Experiment, progress: Progress, places: Array) -> Array:
    """Return each place's score, which is lower for a larger metric and lowest for an early blow-up."""
    (values,), survival = experiment.run(box.points(places), progress)
    return np.where(np.isfinite(values), -search.logarithm(values), _BLOWS_UP + survival - 1)[:, 0]
