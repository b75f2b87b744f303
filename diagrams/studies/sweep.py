"""`sweep`, which computes one metric over a grid of arguments."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hotloop.blocks.core.array_like import ArrayLike

from ..results.measures import Metric
from ..support.progress import progress_bar
from ..wiring.diagram import Diagram
from .experiment import Experiment, Points, checked_metric
from .setup import Setup
from .sweep_result import Sweep
from .variation import parse_arguments

MAX_POINTS = 10**6


def sweep(
    diagram: Diagram,
    steps: int,
    grid: Mapping[str, ArrayLike],
    *,
    metric: Metric,
    vary: Mapping[str, ArrayLike] | None = None,
    engine: str = "auto",
    seed: int = 0,
    executor: Any = None,
    trials: int | None = None,
    threads: int | None = None,
) -> Sweep:
    """Return the mean of a metric at each point of a grid, over the same trials.

    Points with gains that no proof covers are run too, and are marked in the result.

    Args:
        diagram: The diagram.
        steps: The last step.
        grid: The values along each axis, by "block.argument".
        metric: What to keep, such as `RMS("error.e")`.
        vary: The trials at each point, as for `monte_carlo`. One trial by default.
        engine: As for `monte_carlo`.
        seed: Picks the noise, which is the same at each point.
        executor: As for `monte_carlo`.
        trials: The number of trials at each point, when only the noise varies.
        threads: As for `monte_carlo`.
    """
    setup = Setup.of("sweep", diagram, steps, vary, trials, seed, engine, executor, threads, grid)
    axes = parse_arguments(setup.network, grid, "grid")
    shape = tuple(len(axis.values) for axis in axes)
    size = math.prod(shape)
    if not axes or size > MAX_POINTS:
        raise ValueError(f"a grid needs an axis, and at most {MAX_POINTS:,} points, found the shape {shape}")
    setup = setup.ranging_over({axis.key: axis.block for axis in axes}, "grid")
    places = np.unravel_index(np.arange(size), shape)
    points = Points([replace(axis, index=place) for axis, place in zip(axes, places, strict=True)], size)
    experiment = Experiment(setup, [checked_metric(metric)], size, patient=True)
    certified = experiment.certified(points)
    means, diverged = [], []
    with progress_bar(experiment.work(size), "sweep") as progress, np.errstate(over="ignore"):
        for outcome in experiment.slices(points, progress):
            means.append(outcome.metrics[0].mean(axis=1))
            diverged.append(np.sum(outcome.survival < 1, axis=1, dtype=np.int64))
    return Sweep(
        {axis.key: axis.values.copy() for axis in axes},
        str(metric),
        np.concatenate(means).reshape(shape),
        certified.reshape(shape),
        np.concatenate(diverged).reshape(shape),
        setup.conditions,
    )
