"""`margins`, which finds how much delay, lag and gain error a loop tolerates.

`margin_search.py` describes the search.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.declarations import has_limits
from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.symbolic import Array

from ..results import (
    Arrays,
    Conditions,
    Deviation,
    Repeatable,
    SavedFile,
    checked_shape,
    read_conditions,
    save,
)
from ..support.figures import escape_mathtext, figure_of, new_figure
from ..support.progress import progress_bar
from ..support.tables import Column, Table, Tabular
from ..support.writing import PathLike
from ..wiring import Diagram
from . import margin_search
from .margin_search import Change, Stress
from .trials import Points, Progress, Setup, trial_failure

_USUAL_RUNS = 250
_MAP_DELAYS, _MAP_GAINS = 41, 49
_DEVIATION = Deviation()
_FAILS = "0.88"


class Region(NamedTuple):
    """The results of a grid of runs, each under a delay and a gain together."""

    delays: Array  # in seconds
    gains: Array
    excess: Array  # The peak as a multiple of the limit, as (delays, gains). A value of at most 1 passes.


@prints_anywhere
@dataclass(frozen=True, eq=False, repr=False)
class Margins(Repeatable, Tabular):
    """The largest changes to a plant's input that a loop passed. Infinity means that no change failed.

    Args:
        delay: The longest dead time in seconds, a whole number of steps.
        lag: The longest time constant of a first-order lag, in seconds.
        gain: The least and the largest factor.
        limit: The peak that a run had to stay within; with several trials, the largest of theirs.
        signal: What was watched.
        on: The input that was changed.
        dt: The sample time in seconds.
    """

    delay: float
    lag: float
    gain: tuple[float, float]
    limit: float
    signal: str
    on: str
    dt: float
    _conditions: Conditions = field(kw_only=True)
    _region: Callable[[], Region] = field(kw_only=True)
    # True if a block has limits and the peak limit is the lenient default, so that a limit cycle could pass.
    _may_ring: bool = field(default=False, kw_only=True)

    @cached_property
    def region(self) -> Region:
        """The map that `plot` shows, with `.delays`, `.gains` and `.excess`. It is computed on first use."""
        return self._region()

    def trial(self, number: int, *, loop: Diagram | None = None) -> Diagram:
        """Return one trial's diagram, with its input unchanged.

        Args:
            number: Counted from 0.
            loop: The diagram that was studied, if these margins came from a file.
        """
        return self._conditions.diagram(loop, number)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot where the loop passes under a delay and a gain together, and return the figure.

        Args:
            ax: Axes to draw on.
        """
        delays, gains, excess = self.region
        axes = ax or new_figure(6, 4, layout="constrained").add_subplot()
        delay_edges = np.append(delays, 2 * delays[-1] - delays[-2]) - (delays[1] - delays[0]) / 2
        gain_edges = np.append(gains, gains[-1] ** 2 / gains[-2]) * np.sqrt(gains[0] / gains[1])
        colours = colormaps["viridis"].with_extremes(bad=_FAILS)
        shown = np.ma.masked_greater(excess.T, 1)
        mesh = axes.pcolormesh(delay_edges, gain_edges, shown, cmap=colours, vmin=0, vmax=1, rasterized=True)
        axes.figure.colorbar(mesh, ax=axes, label=f"peak of {escape_mathtext(self.signal)} / limit")
        axes.set(xlabel="delay (s)", ylabel=f"gain on {escape_mathtext(self.on)}", yscale="log")
        axes.set(xlim=delay_edges[[0, -1]], ylim=gain_edges[[0, -1]])
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.yaxis.set_major_formatter("{x:g}")
        low, high = np.clip(self.gain, gain_edges[0] / 2, 2 * gain_edges[-1])
        longest = min(self.delay, 2 * delay_edges[-1])
        style: dict[str, Any] = {
            "color": "C3",
            "marker": "o",
            "ms": 4,
            "markevery": [0, 1, 4],
            "label": "margins",
        }
        cross = axes.plot([0, 0, np.nan, 0, longest], [low, high, np.nan, 1, 1], **style)
        handles = [*cross, Patch(color=_FAILS, label="fails")]
        axes.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
        return figure_of(axes)

    def save(self, path: PathLike) -> None:
        """Write the margins, their map, the seed and what was varied.

        Args:
            path: A .npz file, which `load_result` reads, a .mat file, or a .csv file of the margins alone.
        """
        numbers: Arrays = {
            name: np.array([getattr(self, name)]) for name in ("delay", "lag", "gain", "limit")
        }
        header = {"type": "margins", "signal": self.signal, "on": self.on, "dt": self.dt}
        header |= {"conditions": self._conditions.header(), "may ring": self._may_ring}
        save(path, header, {**numbers, **self.region._asdict()}, lambda: numbers, self._conditions.arrays())

    def _table(self) -> Table:
        headings = ["delay (s)", "lag (s)", "least gain", "largest gain", f"limit of {self.signal}"]
        values = [self.delay, self.lag, *self.gain, self.limit]
        return Table(
            [self.on], [Column(name, "", [each]) for name, each in zip(headings, values, strict=True)]
        )

    def __getstate__(self) -> dict[str, Any]:
        # Compute the map now, since the function that computes it holds the whole loop.
        return vars(self) | {"region": self.region, "_region": None}

    def __repr__(self) -> str:
        steps, trials = self._conditions.steps, self._conditions.trials
        delay = lag = "any that was tried"
        if math.isfinite(self.delay):
            count = round(self.delay / self.dt)
            delay = f"{self.delay:.6g} s ({count} {'step' if count == 1 else 'steps'})"
        if math.isfinite(self.lag):
            lag = f"{self.lag:.3g} s"
        high = f"{self.gain[1]:.3g}" if math.isfinite(self.gain[1]) else "any that was tried"
        limit = (
            f"{self.limit:.3g}"
            if trials == 1
            else f"its limit, at most {self.limit:.3g}, in all {trials:,} trials"
        )
        doubt = ""
        if self._may_ring or self.gain[1] == math.inf:
            doubt = "An unstable loop that saturates or rounds can ring within that; if so, lower limit=.\n"
        if self.gain[0] == 0:
            doubt += "It passes with no control at all, so that limit may be too wide.\n"
        return (
            f"Margins at {self.on}, unknown to the controller:\n"
            f"  delay  {delay}\n  lag    {lag}\n  gain   {self.gain[0]:.3g} to {high}\n"
            f"A run passes while the peak of {self.signal} is within {limit}.\n{doubt}"
            f"This is evidence from this command over {steps * self.dt:g} s, not a proof."
        )


def read_margins(file: SavedFile) -> Margins:
    """Return the margins that `Margins.save` wrote."""
    header, arrays, _ = file
    delay, lag, limit = (
        float(checked_shape(name, arrays[name], (1,))[0]) for name in ("delay", "lag", "limit")
    )
    low, high = checked_shape("gain", arrays["gain"], (1, 2))[0].tolist()
    delays, gains = arrays["delays"], arrays["gains"]
    region = Region(delays, gains, checked_shape("excess", arrays["excess"], (*delays.shape, *gains.shape)))
    about = str(header["signal"]), str(header["on"]), float(header["dt"])
    return Margins(
        delay,
        lag,
        (low, high),
        limit,
        *about,
        _conditions=read_conditions(file),
        _region=lambda: region,
        _may_ring=bool(header.get("may ring")),
    )


class FailsUnchanged(ValueError):
    """The loop fails even without a change, so it has no margins."""


def margins(
    loop: Diagram,
    steps: int | None = None,
    *,
    limit: float | None = None,
    vary: Mapping[str, ArrayLike] | None = None,
    on: str | None = None,
    signal: str | Deviation = _DEVIATION,
    engine: str = "auto",
    seed: int = 0,
    executor: Any = None,
    trials: int | None = None,
    threads: int | None = None,
) -> Margins:
    """Return how far the plant's input can be delayed, lagged or scaled without the controller knowing.

    Every smaller change that was tried passes too. The result is evidence from this command and this
    duration, and not a proof.

    Args:
        loop: The diagram.
        steps: The last step. By default the diagram's duration.
        limit: A run passes while the peak of ‖Deviation‖ is within this. By default the peak of the ideal
            response plus that of the unchanged loop's deviation, which lets bounded ringing pass.
        vary: Trials, as for `monte_carlo`. A change passes only if it does in all of them.
        on: The input or output to change, as "block.port". By default the plant's control input.
        signal: What to watch in place of the deviation. Its default limit is twice its unchanged peak.
        engine: As for `monte_carlo`.
        seed: Picks the noise, which is the same under each change.
        executor: As for `monte_carlo`.
        trials: The number of trials, when only the noise varies.
        threads: As for `monte_carlo`.
    """
    setup = Setup.of("margins", loop, steps, vary, trials, seed, engine, executor, threads)
    setup.require_data()
    stress = Stress(setup, _USUAL_RUNS, on, signal, limit)
    dt, duration = loop.dt, max(setup.conditions.steps, 1) * loop.dt
    delay, lag = margin_search.delay_ladder(stress.longest_delay), margin_search.lag_ladder(duration, dt)
    low, high = margin_search.gain_ladder(0), margin_search.gain_ladder(margin_search.LARGEST_GAIN)
    with progress_bar(stress.experiment.work(_USUAL_RUNS), "margins") as progress:
        peaks, ideals = stress.unchanged(Points([], 1), progress)
        limits = stress.limits(peaks, ideals)
        if not (peaks + ideals).any():
            raise ValueError(
                "nothing moves, so every change would pass. Give the loop a command or an initial state"
            )
        _require_a_pass(stress, peaks[0], limits[0])
        # The default limit grows with the unchanged peak, so even a runaway loop would pass it.
        if limit is None:
            worst = int(np.argmax(peaks[0]))
            if failure := trial_failure(setup.conditions.diagram(None, worst), setup, worst, str(signal)):
                raise _failing(
                    f"{failure}. To judge it by a limit of your own, pass limit=", worst, len(peaks[0])
                )
        margin_search.climb([delay, lag, low, high], partial(_passes, stress, limits, progress))
    longest, slowest, largest = (
        math.inf if each.failed is None else each.passed for each in (delay, lag, high)
    )
    gain = (low.passed, largest)
    return Margins(
        delay=longest * dt,
        lag=slowest,
        gain=gain,
        limit=float(limits.max()),
        signal=str(signal),
        on=stress.on,
        dt=dt,
        _conditions=setup.conditions,
        _region=partial(_region, stress, limits, longest, gain),
        _may_ring=limit is None and any(map(has_limits, setup.network.blocks.values())),
    )


def _passes(stress: Stress, limits: Array, progress: Progress, changes: list[Change]) -> NDArray[np.bool_]:
    """Return a mask that is True for each change under which every trial stays within its limit."""
    return np.asarray(stress.excess(Points([], 1), limits, changes, progress)[0] <= 1)


def _require_a_pass(stress: Stress, peaks: Array, limits: Array) -> None:
    """Raise `FailsUnchanged` for the first trial that blows up, or else the first that exceeds its limit."""
    if diverged := np.flatnonzero(~np.isfinite(peaks)).tolist():
        raise _failing("it blows up. Try diagnose(loop)", diverged[0], len(peaks))
    if over_limit := np.flatnonzero(peaks > limits).tolist():
        trial = over_limit[0]
        what = f"{stress.peak} is {peaks[trial]:.3g}, over the limit of {limits[trial]:.3g}"
        raise _failing(what, trial, len(peaks))


def _failing(how: str, trial: int, trials: int) -> FailsUnchanged:
    where = f" in trial {trial}" if trials > 1 else ""
    return FailsUnchanged(f"the loop fails unchanged{where}, so it has no margins: {how}")


def _region(stress: Stress, limits: Array, delay: float, gain: tuple[float, float]) -> Region:
    """Simulate the loop on a grid of delays and gains, and return the results as a `Region`.

    `delay` is the delay margin in steps, and `gain` holds the lower and upper gain margins. The grid extends
    past them where it can, but keeps to gains from 0.05 to 100 and delays up to `stress.longest_delay`.
    """
    longest = min(max(3 * delay, 8), stress.longest_delay)
    delays = np.arange(0, longest + 1, math.ceil(longest / (_MAP_DELAYS - 1)))
    gains = np.geomspace(min(max(gain[0] / 2, 0.05), 0.25), max(min(2 * gain[1], 100), 4), _MAP_GAINS)
    changes = [Change(each, gain=factor) for each in delays.tolist() for factor in gains.tolist()]
    with progress_bar(stress.experiment.work(len(changes)), "mapping") as progress:
        excess = stress.excess(Points([], 1), limits, changes, progress)
    return Region(delays * stress.dt, gains, excess.reshape(len(delays), len(gains)))
