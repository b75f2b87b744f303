"""One metric over a grid of arguments."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.noise import checked_seed
from hotloop.blocks.core.symbolic import Array

from ..results.measures import Metric
from ..simulation.engines import MAX_STEPS, on_engine
from ..support.resources import progress_bar
from ..support.workers import Workers
from ..wiring.diagram import Diagram, network_of
from ..wiring.network import Network
from .bdsim_trials import run_trials_on_bdsim
from .certification import certified_points
from .compiled_trials import run_compiled
from .recording import Recording
from .sweep_result import Sweep
from .variation import Trials, parse_arguments, trial_count

MAX_POINTS = 10**6
_NUMBERS_AT_ONCE = 2**21  # of varied values: the grid is run in slices of about this size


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
    """The mean of a metric at each point of a grid, over the same trials. Uncertified gains are marked.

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
    network = network_of(diagram)
    network = network.without(network.stock("sink"))
    axes, varied = parse_arguments(network, grid, "grid"), parse_arguments(network, vary, "vary")
    if not isinstance(metric, Metric):
        raise TypeError(f"metric must give one number per trial, as RMS('error.e') does, found {metric!r}")
    if both := set(grid) & set(vary or {}):
        raise ValueError(f"{min(both)!r} is in both grid and vary")
    shape = tuple(len(axis.values) for axis in axes)
    if not axes or (points := math.prod(shape)) > MAX_POINTS:
        raise ValueError(f"a grid needs an axis, and at most {MAX_POINTS:,} points, found the shape {shape}")
    count, seed, workers = trial_count(varied, trials), checked_seed(seed), Workers(threads, executor)
    steps = network.without(each.block for each in axes + varied).checked_steps(steps, MAX_STEPS)
    network = _accepting_any_gains(network, {axis.block for axis in axes})
    recording = Recording(network, steps, metric)

    def study(chosen: NDArray[np.int64], count: int) -> Trials:
        places = np.unravel_index(np.repeat(chosen, count), shape)
        numbers = np.tile(np.arange(count), len(chosen))
        arguments = [replace(axis, index=place) for axis, place in zip(axes, places, strict=True)]
        return recording.trials(arguments + [replace(each, index=numbers) for each in varied], numbers)

    def run(engine: Callable[..., tuple[dict[str, Array], Array]]) -> tuple[Array, Array]:
        at_once = max(
            1, _NUMBERS_AT_ONCE // (count * (16 + sum(each.values[0].size for each in axes + varied)))
        )
        values, diverged = np.empty(points), np.empty(points)
        with progress_bar(points * count * (steps + 1), "sweep") as progress, np.errstate(all="ignore"):
            for start in range(0, points, at_once):
                chosen = np.arange(start, min(points, start + at_once))
                records, finite_steps = engine(study(chosen, count), recording, seed, workers, progress)
                values[chosen] = records[str(metric)].reshape(-1, count).mean(axis=1)
                diverged[chosen] = np.sum(finite_steps.reshape(-1, count) <= steps, axis=1)
        return values, diverged

    certified = certified_points(study(np.arange(points), 1), Trials(network, varied, np.arange(count)))
    values, diverged = on_engine(engine, steps, partial(run, run_compiled), partial(run, run_trials_on_bdsim))
    arrays = values.reshape(shape), certified.reshape(shape), diverged.astype(np.int64).reshape(shape)
    return Sweep({axis.key: axis.values.copy() for axis in axes}, str(metric), *arrays)


def _accepting_any_gains(network: Network, names: set[str]) -> Network:
    plain = Trials(network, [], np.arange(1))
    blocks = {
        n: plain.built(n, {("unchecked",): True}) for n in names if "unchecked" in network.blocks[n].arguments
    }
    return replace(network, blocks={**network.blocks, **blocks})
