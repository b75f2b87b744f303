"""Finding the least score in the unit cube, a whole population at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.stats, a slow import, when first used
from scipy.optimize import Bounds, differential_evolution

from hotloop.blocks.core.symbolic import Array

Score = Callable[[Array], Array]


class Effort(NamedTuple):
    """How many places a search tries."""

    survey: int  # spread over the cube; a power of two
    population: int  # the best of those, which then evolve
    generations: int

    @property
    def total(self) -> int:
        """At most. A search ends early once its population agrees."""
        return self.survey + self.population * self.generations


def spread(dimensions: int, count: int, rng: np.random.Generator) -> Array:
    """Places that fill the cube evenly."""
    return np.asarray(scipy.stats.qmc.Sobol(dimensions, seed=rng).random(count))


def least(score: Score, survey: Array, effort: Effort, rng: np.random.Generator, enough: float) -> Array:
    """The best place found by differential evolution from a survey. A score of at most `enough` ends it."""
    scores = score(survey)
    order = np.argsort(scores, kind="stable")[: effort.population]
    if scores[order[0]] <= enough or not effort.generations:
        return np.asarray(survey[order[0]])
    known = [scores[order]]

    def of_columns(places: Array) -> Array:
        return known.pop() if known else score(places.T)  # SciPy begins with the population that it is given

    found = differential_evolution(
        of_columns,  # type: ignore[arg-type]
        Bounds(np.zeros(survey.shape[1]), np.ones(survey.shape[1])),
        init=survey[order],
        maxiter=effort.generations,
        callback=lambda intermediate_result: intermediate_result.fun <= enough,
        recombination=0.9,
        tol=0,
        atol=1e-5,
        seed=rng,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return np.asarray(found.x)


def logarithm(values: Array) -> Array:
    """A score between −750 and 750 in the order of the values, so that tolerances are relative."""
    with np.errstate(divide="ignore"):
        return np.clip(np.log(values), -750, 750)
