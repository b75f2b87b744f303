"""`margins`, which finds how much delay, lag and gain error a loop tolerates.

`margin_search.py` describes the search.
"""

import math
from collections.abc import Callable, Mapping, Sequence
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
from hotloop.blocks.core.ports import unit_of, with_unit
from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.delay import MAX_DELAY

from ..network import is_deviation, split_element
from ..results import (
    Arrays,
    Conditions,
    Deviation,
    Peak,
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
from .linear_margins import LinearMargins
from .margin_search import MOST_RINGING, Baseline, Change, Ladder, Stress, Test
from .trials import Points, Progress, Setup, trial_failure

_USUAL_RUNS = 250
_MAP_DELAYS, _MAP_GAINS = 41, 49
_DEVIATION = Deviation()
_NO_POINT = Points([], 1)  # the loop with its own arguments
_FAILS = "0.88"


class Region(NamedTuple):
    """The results of a grid of runs, each under a delay and a gain together."""

    delays: Array  # in seconds
    gains: Array
    # The peak as a multiple of the limit, as (delays, gains). It is over 1 for a run that fails in any way.
    excess: Array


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
    # True if a limit cycle could pass: a block has limits, and only the default limit of the peak was tested.
    _may_ring: bool = field(default=False, kw_only=True)
    # The sentences that describe the test of settling. There are none if that wasn't tested.
    _settling: Sequence[str] = field(default=(), kw_only=True)
    _unit: str = field(default="", kw_only=True)  # of the limit
    _is_from_trim: bool = field(default=False, kw_only=True)  # True if the limit is a distance from the trim

    @cached_property
    def region(self) -> Region:
        """The map that `plot` shows, with `.delays`, `.gains` and `.excess`. It is computed on first use."""
        return self._region()

    @property
    def notes(self) -> list[str]:
        """The sentences that say how the runs were tested to settle, and what that leaves open."""
        if self._settling:
            return list(self._settling)
        notes = ["Whether it settles wasn't tested."]
        if self._may_ring or self.gain[1] == math.inf:
            notes.append(
                "An unstable loop that saturates or rounds can ring within that; if so, lower limit=."
            )
        return notes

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
        header |= {"settling": list(self._settling), "unit": self._unit, "from trim": self._is_from_trim}
        save(path, header, {**numbers, **self.region._asdict()}, lambda: numbers, self._conditions.arrays())

    def _table(self) -> Table:
        limit = with_unit(f"limit of {self.signal}", self._unit)
        headings = ["delay (s)", "lag (s)", "least gain", "largest gain", limit]
        values = [self.delay, self.lag, *self.gain, self.limit]
        columns = [Column(name, "", [each]) for name, each in zip(headings, values, strict=True)]
        return Table([self.on], columns, notes=self._footnotes())

    def _footnotes(self) -> list[str]:
        """Return the sentences that say what was tested, and for how long."""
        steps, trials = self._conditions.steps, self._conditions.trials
        limit = f"{self.limit:.3g} {self._unit}".rstrip() + (" of its trim" if self._is_from_trim else "")
        if trials > 1:
            limit = f"its limit, at most {limit}, in all {trials:,} trials"
        notes = [f"A run passes while the peak of {self.signal} is within {limit}.", *self.notes]
        if self.gain[0] == 0 and (not self._settling or is_deviation(split_element(self.signal)[0])):
            notes.append("It passes with no control at all, so that limit may be too wide.")
        return [*notes, f"This is evidence from this command over {steps * self.dt:g} s, not a proof."]

    def __getstate__(self) -> dict[str, Any]:
        # Compute the map now, since the function that computes it holds the whole loop.
        return vars(self) | {"region": self.region, "_region": None}

    def __repr__(self) -> str:
        delay = lag = "any that was tried"
        if math.isfinite(self.delay):
            count = round(self.delay / self.dt)
            delay = f"{self.delay:.6g} s ({count} {'step' if count == 1 else 'steps'})"
        if math.isfinite(self.lag):
            lag = f"{self.lag:.3g} s"
        high = f"{self.gain[1]:.3g}" if math.isfinite(self.gain[1]) else "any that was tried"
        figures = f"  delay  {delay}\n  lag    {lag}\n  gain   {self.gain[0]:.3g} to {high}"
        return "\n".join([f"Margins at {self.on}, unknown to the controller:", figures, *self._footnotes()])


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
        _settling=[str(each) for each in header.get("settling", ())],
        _unit=str(header.get("unit", "")),
        _is_from_trim=bool(header.get("from trim")),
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
    settle: bool = True,
) -> Margins:
    """Return how far the plant's input can be delayed, lagged or scaled without the controller knowing.

    A run passes if it stays within `limit`, and then settles once its command is held. Every smaller change
    that was tried passes too. A loop that doesn't learn never gets more than the exact margins of its
    linearisation. The result is evidence from this command and this duration, and not a proof.

    With an operating point, a gain scales the input about its trim, and default limits are measured from the
    trim.

    Args:
        loop: The diagram.
        steps: The last step. By default the diagram's duration.
        limit: The largest peak of ‖Deviation‖ that passes. By default the peak of the ideal response plus
            that of the unchanged loop's deviation.
        vary: Trials, as for `monte_carlo`. A change passes only if it does in all of them.
        on: The input or output to change, as "block.port". By default the plant's control input.
        signal: What to watch in place of the deviation. Its default limit is twice its unchanged peak, or
            20 times in a loop that doesn't learn, whose margins are then those of stability.
        engine: As for `monte_carlo`.
        seed: Picks the noise, which is the same under each change.
        executor: As for `monte_carlo`.
        trials: The number of trials, when only the noise varies.
        threads: As for `monte_carlo`.
        settle: Whether a run must settle. Pass False for a loop that is meant to cycle, such as a thermostat
            with a relay. Only the limit is tested then, so an unstable loop can pass.
    """
    setup = Setup.of("margins", loop, steps, vary, trials, seed, engine, executor, threads)
    setup.require_data()
    stress = Stress(setup, _USUAL_RUNS, on, signal, limit, settle)
    with progress_bar(stress.experiment.work(_USUAL_RUNS), "margins") as progress:
        baseline = stress.baseline(_NO_POINT, progress)
        _require_a_pass(stress, baseline, setup)
        linear = stress.linear(_NO_POINT)
        if linear is not None and not linear.stable and not stress.learns:
            raise _failing("its linearisation is unstable, although that is too slow to show in the run")
        notes = _settling_notes(stress, baseline, linear)
        further = [_test(stress, baseline, progress, hold) for hold in _earlier_holds(stress, progress)]
        further += _longer_test(stress, notes, progress)
        ladders = _search(partial(_ladders, stress, linear), _test(stress, baseline, progress), further)
    delay, lag, low, high = ladders
    longest, slowest, largest = (
        math.inf if each.failed is None else each.passed for each in (delay, lag, high)
    )
    gain = (low.passed, largest)
    return Margins(
        delay=longest * loop.dt,
        lag=slowest,
        gain=gain,
        limit=float(stress.limits(baseline).max()),
        signal=str(signal),
        on=stress.on,
        dt=loop.dt,
        _conditions=setup.conditions,
        _region=partial(_region, stress, baseline, longest, gain),
        _may_ring=not settle and limit is None and any(map(has_limits, setup.network.blocks.values())),
        _settling=notes,
        _unit=unit_of(stress.port),
        _is_from_trim=stress.is_from_trim,
    )


def _test(stress: Stress, baseline: Baseline, progress: Progress, held_from: float = 1.0) -> Test:
    """Return the function that says which changes pass, with the sources held from this share of the run."""

    def passes(changes: list[Change]) -> NDArray[np.bool_]:
        held = [change._replace(held_from=held_from) for change in changes]
        return np.asarray(stress.excess(_NO_POINT, baseline, held, progress)[0] <= 1)

    return passes


def _longer_test(stress: Stress, notes: list[str], progress: Progress) -> list[Test]:
    """Return the test of a longer run, and insert a sentence about it in `notes`.

    Return no test if the loop needs none, or if it runs away unchanged, as under a command that keeps rising.
    """
    longer = stress.longer()
    if longer is None or longer.rest is None:
        return []
    baseline, seconds = longer.baseline(_NO_POINT, progress), longer.rest.first_step * longer.dt
    if baseline.runaway.any():
        return []
    _require_settling("keeps oscillating", baseline.ringing[0] > MOST_RINGING, seconds)
    notes.insert(1, f"At the margins it must also settle after a run of {seconds:g} s.")
    return [_test(longer, baseline, progress)]


def _search(new_ladders: Callable[[], list[Ladder]], first: Test, further: list[Test]) -> list[Ladder]:
    """Return the ladders, climbed as far as they pass all the tests.

    To save time, they are climbed with the `first` test alone, and only their margins get the `further` ones.
    A margin that fails one of those is searched for again, with that test too.
    """
    ladders, tests = new_ladders(), [first]

    def passes(changes: list[Change]) -> NDArray[np.bool_]:
        return np.asarray(np.all([test(changes) for test in tests], axis=0))

    margin_search.climb(ladders, passes)
    for test in further:
        failed = np.flatnonzero(~test([each.furthest() for each in ladders]))
        for index in failed:
            again = new_ladders()[index]
            again.stop_before(ladders[index].passed)
            ladders[index] = again
        if len(failed):
            tests.append(test)
            margin_search.climb(ladders, passes)
    return ladders


def _ladders(stress: Stress, linear: LinearMargins | None) -> list[Ladder]:
    """Return new ladders of the delay, the lag and the two gains. They end short of the linear margins."""
    delay = margin_search.delay_ladder(stress.longest_delay)
    lag = margin_search.lag_ladder(max(stress.steps, 1) * stress.dt, stress.dt)
    low, high = margin_search.gain_ladder(0), margin_search.gain_ladder(margin_search.LARGEST_GAIN)
    if linear is not None:
        if math.isfinite(linear.delay):
            delay.stop_before(min(max(math.ceil(linear.delay / stress.dt), 1), MAX_DELAY + 1))
        for ladder, size in ((lag, linear.lag), (high, linear.gain[1])):
            if math.isfinite(size):
                ladder.stop_before(size)
        if linear.gain[0] > 0:
            low.stop_before(linear.gain[0])
    return [delay, lag, low, high]


def _earlier_holds(stress: Stress, progress: Progress) -> list[float]:
    """Return the earlier holds to try. Raise `FailsUnchanged` if the unchanged loop oscillates at one."""
    holds = []
    for hold, ringing in stress.earlier_holds(_NO_POINT, progress).items():
        _require_settling("keeps oscillating", ringing > MOST_RINGING, hold * stress.steps * stress.dt)
        if (ringing <= 1).all():
            holds.append(hold)
    return holds


def _require_a_pass(stress: Stress, baseline: Baseline, setup: Setup) -> None:
    """Raise `FailsUnchanged` if a trial of the unchanged loop fails, and ValueError if nothing moves."""
    peaks, limits = baseline.peaks[0], stress.limits(baseline)[0]
    if not (baseline.peaks + baseline.ideals).any():
        raise ValueError(
            "nothing moves, so every change would pass. Give the loop a command or an initial state"
        )
    # The default limit grows with the unchanged peak, so even a runaway loop would pass it. A trial that
    # overflows may have done so only at rest, and is simulated to say what it does in the run.
    worst = int(np.argmax(peaks))
    if stress.limit is None or not np.isfinite(peaks[worst]):
        failure = trial_failure(setup.conditions.diagram(None, worst), setup, worst, stress.signal)
        if failure == "it blows up" or not (failure or np.isfinite(peaks[worst])):
            raise _failing("it blows up. Try diagnose(loop)", worst, len(peaks))
        if failure:
            advice = (
                "Try diagnose(loop)" if stress.limit else "To judge it by a limit of your own, pass limit="
            )
            raise _failing(f"{failure}. {advice}", worst, len(peaks))
    if over_limit := np.flatnonzero(peaks > limits).tolist():
        trial = over_limit[0]
        what = f"{Peak(stress.signal)} is {peaks[trial]:.3g}, over the limit of {limits[trial]:.3g}"
        raise _failing(what, trial, len(peaks))
    _require_settling("runs away", baseline.runaway[0] > 0, stress.steps * stress.dt)
    _require_settling("keeps oscillating", baseline.ringing[0] > MOST_RINGING, stress.steps * stress.dt)


def _require_settling(what: str, failed: NDArray[np.bool_], time: float) -> None:
    """Raise `FailsUnchanged` if any trial `failed` to settle, with its sources held from this time on."""
    if failed.any():
        raise _failing(
            f"it {what} when its command is held from t = {time:g} s. Try diagnose(loop), or a longer run. "
            "If it is meant to, pass settle=False to test only the peak",
            int(failed.argmax()),
            len(failed),
        )


def _settling_notes(stress: Stress, baseline: Baseline, linear: LinearMargins | None) -> list[str]:
    """Return the sentences that say how settling was tested, and what that leaves open."""
    if stress.rest is None:
        return []
    seconds = (stress.rest.last_step - stress.steps) * stress.dt
    notes = [f"It must then settle, with the command held and no noise for a further {seconds:g} s."]
    if baseline.ringing.max() > 1:
        notes.append("Even unchanged it keeps oscillating a little, so a small oscillation passes.")
    if stress.learns and not stress.is_supervised:
        notes.append("An unsupervised tuner can drift, and fail within these margins in a longer run.")
    elif linear is None:
        notes.append("It couldn't be linearised there, so an instability that is too slow to show may pass.")
    elif not linear.stable:
        notes.append("Its nominal gains are unstable, so it can burst within these margins in a longer run.")
    else:
        what = "Its nominal gains are" if stress.learns else "Its linearisation is"
        delay = f"up to a delay of {linear.delay:.3g} s" if math.isfinite(linear.delay) else "with any delay"
        notes.append(
            f"{what} stable {delay}, and for gains from {linear.gain[0]:.3g} to {linear.gain[1]:.3g}."
        )
    if stress.learns:
        notes.append("To see how it does when it is left running, try endurance(loop).")
    return notes


def _failing(how: str, trial: int = 0, trials: int = 1) -> FailsUnchanged:
    where = f" in trial {trial}" if trials > 1 else ""
    return FailsUnchanged(f"the loop fails unchanged{where}, so it has no margins: {how}")


def _region(stress: Stress, baseline: Baseline, delay: float, gain: tuple[float, float]) -> Region:
    """Simulate the loop on a grid of delays and gains, and return the results as a `Region`.

    `delay` is the delay margin in steps, and `gain` holds the lower and upper gain margins. The grid extends
    past them where it can, but keeps to gains from 0.05 to 100 and delays up to `stress.longest_delay`.
    """
    longest = min(max(3 * delay, 8), stress.longest_delay)
    delays = np.arange(0, longest + 1, math.ceil(longest / (_MAP_DELAYS - 1)))
    gains = np.geomspace(min(max(gain[0] / 2, 0.05), 0.25), max(min(2 * gain[1], 100), 4), _MAP_GAINS)
    changes = [Change(each, gain=factor) for each in delays.tolist() for factor in gains.tolist()]
    with progress_bar(stress.experiment.work(len(changes)), "mapping") as progress:
        excess = stress.excess(_NO_POINT, baseline, changes, progress)
    return Region(delays * stress.dt, gains, excess.reshape(len(delays), len(gains)))
