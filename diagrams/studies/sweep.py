"""`sweep`, which computes one metric over a grid of arguments."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from numpy.typing import NDArray

from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.symbolic import Array

from ..results import (
    UNKNOWN,
    Arrays,
    Conditions,
    Metric,
    Repeatable,
    SavedFile,
    checked_shape,
    read_conditions,
    save,
)
from ..support.figures import escape_mathtext, figure_of, new_figure
from ..support.progress import progress_bar
from ..support.writing import PathLike
from ..wiring import Diagram
from .trials import Experiment, Points, Setup, checked_metric, diagram_at, parse_arguments

MAX_POINTS = 10**6
_DIVERGED = "0.85"
_HATCH: dict[str, Any] = {
    "hatch": "////",
    "fill": False,
    "linewidth": 0,
    "edgecolor": (0.45, 0.45, 0.45, 0.6),
}


@prints_anywhere
@dataclass(frozen=True, eq=False)
class Sweep(Repeatable):
    """A metric over a grid. Each array has one axis for each key of the grid, in order.

    Args:
        grid: The values along each axis.
        metric: The metric's name.
        values: Its mean over the trials, infinite where any diverged.
        certified: Where a proof covers the tuner's gains. For the rest of the loop, see `diagnose`.
        diverged: How many trials blew up.
    """

    grid: dict[str, NDArray[Any]]
    metric: str
    values: Array
    certified: NDArray[np.bool_]
    diverged: NDArray[np.int64]
    _conditions: Conditions = field(default=UNKNOWN, repr=False)

    @property
    def best(self) -> dict[str, Any] | None:
        """The certified point with the least finite value, or None if there is none."""
        return self._point(self._best_index(self.certified))

    @property
    def best_overall(self) -> dict[str, Any] | None:
        """The point with the least finite value, certified or not, or None if there is none."""
        return self._point(self._best_index(True))

    @property
    def best_value(self) -> float:
        """The metric at the best certified point, infinite if there is none."""
        return float(self.values[self.certified].min(initial=np.inf))

    def trial(self, point: Mapping[str, Any], number: int = 0, *, loop: Diagram | None = None) -> Diagram:
        """Return the diagram of one trial at one point: `sweep.trial(sweep.best)`.

        Args:
            point: A value for each key of the grid.
            number: The trial, counted from 0.
            loop: The diagram that was swept, if this sweep came from a file.
        """
        if not isinstance(point, Mapping) or point.keys() != self.grid.keys():
            raise ValueError(f"point must have a value for each of {list(self.grid)}, found {point!r}")
        return diagram_at(self._conditions, loop, number, point, any_gains=True)

    def save(self, path: PathLike) -> None:
        """Write the sweep, its seed and what was varied. A failed save leaves an older file as it was.

        Args:
            path: A .npz file, which `load_result` reads, a .mat file, or a .csv file with a row for each
                point.
        """
        found: Arrays = {"values": self.values, "certified": 1 * self.certified, "diverged": self.diverged}
        header = {"type": "sweep", "metric": self.metric, "conditions": self._conditions.header()}

        def columns() -> Arrays:
            places = np.unravel_index(np.arange(self.values.size), self.values.shape)
            points = {key: axis[at] for (key, axis), at in zip(self.grid.items(), places, strict=True)}
            return points | {name: array.ravel() for name, array in found.items()}

        save(path, header, {**self.grid, **found}, columns, self._conditions.arrays())

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot a curve for one key, or a heat map with the first of two keys across. Return the figure.

        Args:
            ax: Axes to draw on.
        """
        if len(self.grid) > 2:
            raise ValueError(f"a sweep can be plotted over one or two keys, found {len(self.grid)}")
        axes = ax or new_figure(7, 5, layout="constrained").add_subplot()
        places = [axis if axis.ndim == 1 else np.arange(len(axis)) for axis in self.grid.values()]
        orders = [np.argsort(axis) for axis in places]
        values, certified = self.values[np.ix_(*orders)], self.certified[np.ix_(*orders)]
        ordered: list[Any] = [axis[order] for axis, order in zip(places, orders, strict=True)]
        handles = (self._curve if len(places) == 1 else self._heat_map)(axes, ordered, values, certified)
        if (index := self._best_index(self.certified)) is not None:
            point = [*(axis[i] for axis, i in zip(places, index, strict=True)), self.best_value][:2]
            style: dict[str, Any] = {"ms": 14, "mfc": "white", "mec": "black", "clip_on": False, "zorder": 5}
            handles += axes.plot(*point, "*", label="best certified", **style)
        for name, (key, axis), line in zip("xy", self.grid.items(), ordered, strict=False):
            scale = "log" if _is_geometric(line) else "linear"
            axes.set(
                **{f"{name}label": escape_mathtext(key) + " (index)" * (axis.ndim > 1), f"{name}scale": scale}
            )
        axes.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
        return figure_of(axes)

    def _best_index(self, among: Any) -> tuple[Any, ...] | None:
        """Return the index of the least finite value where the mask `among` is True, or None."""
        candidates = np.where(among, self.values, np.inf)
        return (
            np.unravel_index(candidates.argmin(), candidates.shape) if np.isfinite(candidates.min()) else None
        )

    def _point(self, index: tuple[Any, ...] | None) -> dict[str, Any] | None:
        if index is None:
            return None
        return {key: axis[i].tolist() for (key, axis), i in zip(self.grid.items(), index, strict=True)}

    def _curve(self, axes: Axes, places: list[Array], values: Array, certified: Any) -> list[Artist]:
        """Draw the metric against one key, and return the handles for the legend."""
        axes.plot(places[0], values, ".-", color="C0")
        axes.set(
            ylabel=escape_mathtext(self.metric),
            yscale="log" if np.all(values > 0) and np.isfinite(values).any() else "linear",
        )
        return list(
            axes.plot(places[0][~certified], values[~certified], "x", color="C3", label="not certified")
        )

    def _heat_map(self, axes: Axes, places: list[Array], values: Array, certified: Any) -> list[Artist]:
        """Draw the metric over two keys with uncertified cells hatched, and return the legend's handles."""
        finite = np.isfinite(values)
        # Points near instability would otherwise take up the whole colour scale.
        shown = values[finite & certified] if (finite & certified).sum() > 1 else values[finite]
        low, high = (values[finite].min(), np.quantile(shown, 0.95)) if finite.any() else (0, 1)
        norm = LogNorm(low, high) if 0 < 10 * low < high else Normalize(low, high)
        x, y = map(_edges, places)
        colours = colormaps["viridis"].with_extremes(bad=_DIVERGED)
        mesh = axes.pcolormesh(x, y, np.ma.masked_invalid(values.T), norm=norm, cmap=colours)
        axes.figure.colorbar(mesh, ax=axes, label=escape_mathtext(self.metric), extend="max")
        for i, column in enumerate(~certified & finite):
            for start, stop in np.flatnonzero(np.diff(column, prepend=False, append=False)).reshape(-1, 2):
                axes.add_patch(Rectangle((x[i], y[start]), x[i + 1] - x[i], y[stop] - y[start], **_HATCH))
        return [Patch(label="not certified", **_HATCH), Patch(label="diverged", color=_DIVERGED)]


def read_sweep(file: SavedFile) -> Sweep:
    """Return the sweep that `Sweep.save` wrote."""
    found = {name: file.arrays.pop(name) for name in ("values", "certified", "diverged")}
    shape = tuple(len(axis) for axis in file.arrays.values())
    values, certified, diverged = (checked_shape(name, array, shape) for name, array in found.items())
    return Sweep(
        file.arrays, str(file.header["metric"]), values, certified > 0, diverged, read_conditions(file)
    )


def _is_geometric(axis: Array) -> bool:
    """Return True if a sorted axis has three or more positive values, a constant ratio, and spans over 5×."""
    return (
        len(axis) > 2 and axis[0] > 0 and axis[-1] > 5 * axis[0] and np.allclose(np.diff(np.log(axis), 2), 0)
    )


def _edges(axis: Array) -> Array:
    """Return the edges of the cells around an axis's values, halfway between them on the axis's scale."""
    if _is_geometric(axis):
        return np.exp(_edges(np.log(axis) - np.log(axis[-1]))) * float(axis[-1])
    padded = (
        np.pad(axis, 1, "reflect", reflect_type="odd") if len(axis) > 1 else axis[0] + np.arange(-1.0, 2.0)
    )
    return (padded[1:] + padded[:-1]) / 2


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
    experiment = Experiment(setup, [checked_metric(metric)], size, patience=math.inf)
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
