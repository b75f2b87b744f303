"""`compare`, which runs several loops over the same trials."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.ports import with_unit
from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.symbolic import Array

from ..network import OUTPUT_ERROR, comparisons_in
from ..results import (
    IAE,
    RMS,
    Arrays,
    Deviation,
    Effort,
    Ensemble,
    Measure,
    Metric,
    Norm,
    Overshoot,
    Peak,
    Quantiles,
    Repeatable,
    ResponseMetric,
    RiseTime,
    SavedFile,
    band_legend,
    checked_shape,
    conditions_of,
    draw_bands,
    fit_norms,
    metric_unit,
    norm_label,
    read_conditions,
    save,
)
from ..support.figures import escape_mathtext, figure_of, new_figure
from ..support.tables import Column, Table, Tabular
from ..support.writing import PathLike
from ..wiring import Diagram, checked_diagram, choices_of, network_of, steps_of
from .margins import FailsUnchanged, Margins, margins
from .monte_carlo import monte_carlo
from .ranking import ranking
from .trials import as_one_study, checked_metric

MAX_LOOPS = 100
_DEVIATION = Deviation()


@prints_anywhere
class Comparison(Repeatable, Tabular):
    """Several loops over the same trials. `comparison["HT"]` is one loop's `Ensemble`.

    Args:
        ensembles: Each loop's ensemble, by name.
        metrics: The name of each of the table's metrics, by its heading.
        signal: The signal whose norm is plotted.
        margins: For each loop, if they were asked for: its delay, lag, least gain, largest gain and limit.
        notes: Sentences for under the table, which say which loop is best and how the margins were tested.
    """

    _notes: Sequence[str] = ()  # released pickles lack it

    def __init__(
        self,
        ensembles: Mapping[str, Ensemble],
        metrics: Mapping[str, str],
        signal: str,
        margins: Mapping[str, Array],
        notes: Sequence[str] = (),
    ) -> None:
        self._notes = list(notes)
        self.ensembles = dict(ensembles)
        self.metrics = metrics
        self.signal = signal
        self.margins = dict(margins)
        self._first = next(iter(ensembles.values()))
        self._conditions = conditions_of(self._first)

    def trial(self, name: str, number: int = 0, *, loop: Diagram | None = None) -> Diagram:
        """Return the diagram of one loop's trial.

        Args:
            name: The loop's name.
            number: The trial, counted from 0.
            loop: The diagram of that name, if this comparison came from a file.
        """
        return self[name].trial(number, loop=loop)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot each loop's median norm over time, and return the figure.

        The bands around each line hold 50 % and 90 % of the trials.

        Args:
            ax: Axes to draw on.
        """
        axes = ax or new_figure(6.5, 3.6, layout="constrained").add_subplot()
        bands = Quantiles(Norm(self.signal))
        lines = {
            escape_mathtext(name): draw_bands(axes, each.t, each[bands], bands.levels, order)
            for order, (name, each) in enumerate(self.ensembles.items())
        }
        band_legend(axes, lines, bands.levels if self._first.trials > 1 else (), "0.3")
        fit_norms(axes, lines.values())
        axes.set(xlabel="time (s)", ylabel=norm_label(self.signal), xmargin=0.012)
        axes.grid(alpha=0.3)
        return figure_of(axes)

    def save(self, path: PathLike) -> None:
        """Write every loop's records, the seed and what was varied.

        Args:
            path: A .npz file, which `load_result` reads, a .mat file, or a .csv file with a row for each
                trial.
        """
        arrays: dict[str, Any] = {}
        rows: dict[str, Any] = {"trial": np.arange(self._first.trials)}
        for index, (name, each) in enumerate(self.ensembles.items()):
            own: Arrays = {**each, "diverged_at": each.diverged_at}
            arrays |= {f"{index} {measure}": values for measure, values in own.items()}
            rows |= {
                f"{name}: {measure}": own[measure] for measure in [*self.metrics.values(), "diverged_at"]
            }
        arrays |= {f"{index} margins": values for index, values in enumerate(self.margins.values())}
        header: dict[str, Any] = {"type": "comparison", "metrics": self.metrics, "signal": self.signal}
        header["loops"] = [[name, each.dt, each.steps] for name, each in self.ensembles.items()]
        header |= {"margins": bool(self.margins), "conditions": self._conditions.header()}
        header |= {"notes": list(self._notes)}
        save(path, header, arrays, lambda: rows, self._conditions.arrays())

    def _table(self) -> Table:
        loops, columns = self.ensembles.values(), []
        for heading, metric in self.metrics.items():
            values = np.array([each[metric] for each in loops])
            summaries = {"": values[:, 0]}
            if self._first.trials > 1:
                summaries = {"mean": values.mean(axis=1), "worst": values.max(axis=1)}
            # One infinite value makes the mean infinite, so show the median too.
            if self._first.trials > 1 and not np.isfinite(values).all():
                summaries = {"median": np.median(values, axis=1)} | summaries
            if metric.startswith(f"{Overshoot.name}("):  # Thousandths of a per cent would only be clutter.
                summaries = {name: summary.round(1) for name, summary in summaries.items()}
            columns += [Column(heading, name, self._shown(summary)) for name, summary in summaries.items()]
        columns.append(Column("diverged", "", [int(each.diverged.sum()) for each in loops]))
        if self.margins:
            delay, _, *others = np.array(list(self.margins.values())).T.tolist()
            names = ("delay (s)", "least gain", "largest gain", "limit")
            for name, own in zip(names, [delay, *others], strict=True):
                columns.append(Column("margins", name, own))
        trials = "One trial" if self._first.trials == 1 else f"The same {self._first.trials:,} trials"
        notes = [f"{trials} of {self._first.steps * self._first.dt:g} s.", *self._notes]
        if self.margins and not self._notes:
            notes.append("The margins test only the peak, and not whether a loop settles.")
        return Table(list(self.ensembles), columns, notes=notes)

    def _shown(self, values: Array) -> list[float | str]:
        """Return a column's values. Errors in a plant's units may be thousands, and need no exponent."""
        if self.signal == OUTPUT_ERROR and 999.5 <= values.max() < 1e6:
            return [f"{float(f'{each:.3g}'):g}" for each in values]
        return list(values.tolist())

    def __getitem__(self, name: str) -> Ensemble:
        if name not in self.ensembles:
            raise UnknownName(f"there is no loop {name!r}; {suggestion(name, self.ensembles)}")
        return self.ensembles[name]

    def _repr_markdown_(self) -> str:
        return self.to_markdown()

    def __repr__(self) -> str:
        return self._table().text()


def read_comparison(file: SavedFile) -> Comparison:
    """Return the comparison that `Comparison.save` wrote."""
    header, arrays, _ = file
    conditions, ensembles = read_conditions(file), {}
    metrics = {str(heading): str(metric) for heading, metric in header["metrics"].items()}
    for index, (name, dt, steps) in enumerate(header["loops"]):
        own = {measure: arrays[f"{index} {measure}"] for measure in metrics.values()}
        diverged_at = arrays[f"{index} diverged_at"]
        for measure, values in (own | {"diverged_at": diverged_at}).items():
            checked_shape(measure, values, (conditions.trials,))
        bands = Quantiles(Norm(header["signal"]))
        own[str(bands)] = checked_shape(name, arrays[f"{index} {bands}"], (len(bands.levels), steps + 1))
        ensembles[str(name)] = Ensemble(own, diverged_at, float(dt), steps, replace(conditions, steps=steps))
    margins = {}
    for index, name in enumerate(ensembles if header["margins"] else ()):
        found = arrays[f"{index} margins"]
        # A file may lack the last of the five numbers, which is the limit.
        margins[name] = np.append(found, np.nan) if found.shape == (4,) else checked_shape(name, found, (5,))
    return Comparison(
        ensembles, metrics, str(header["signal"]), margins, [str(each) for each in header.get("notes", ())]
    )


@as_one_study()
def compare(
    loops: Mapping[str, Diagram],
    steps: int | None = None,
    *,
    vary: Mapping[str, ArrayLike] | None = None,
    metrics: Metric | Iterable[Metric] | Mapping[str, Metric] | None = None,
    signal: str | Deviation = _DEVIATION,
    margins: bool | Mapping[str, Any] = False,
    engine: str = "auto",
    seed: int = 0,
    executor: Any = None,
    trials: int | None = None,
    threads: int | None = None,
) -> Comparison:
    """Run several loops with the same plants and noise, and return a `Comparison`. It prints as a table.

    Args:
        loops: The diagrams by name. They may differ in dt, but must run for the same time.
        steps: The last step. By default each diagram's duration.
        vary: The trials, as for `monte_carlo`. One trial by default.
        metrics: The table's columns, as a list or as a dict by heading. By default the RMS and the peak of
            `signal`. With `IAE()` among them, the table says which loop is best.
        signal: What the loops are judged by, in their margins too. The figure shows its norm. If a loop has
            no reference model, as a PID hasn't, the default is "output error": the plant's true output less
            the command. The default metrics are then `IAE`, `Overshoot`, `RiseTime` and `Effort`, and the
            margins of all the loops have one limit.
        margins: Whether to add each loop's delay and gain margins over these trials; or arguments for
            `margins`, such as {"limit": 0.2}. By default each has its own limit, wider for a worse loop.
        engine: As for `monte_carlo`.
        seed: Picks the noise. Blocks of the same name get the same noise in every loop.
        executor: As for `monte_carlo`.
        trials: The number of trials, when only the noise varies.
        threads: As for `monte_carlo`.
    """
    lengths = _steps_of_each(loops, steps)
    if signal is _DEVIATION and not all(comparisons_in(network_of(loop)) for loop in loops.values()):
        signal = OUTPUT_ERROR
    is_by_command = signal == OUTPUT_ERROR
    if metrics is None:
        metrics = [IAE(), Overshoot(), RiseTime(), Effort()] if is_by_command else [RMS(signal), Peak(signal)]
    if not isinstance(metrics, Mapping):
        several = metrics if isinstance(metrics, Iterable) and not isinstance(metrics, str) else [metrics]
        metrics = {_heading(each, next(iter(loops.values()))): each for each in several}
    columns = list(map(checked_metric, metrics.values()))
    options: dict[str, Any] = {
        "vary": vary,
        "engine": engine,
        "seed": seed,
        "executor": executor,
        "threads": threads,
    }
    options["trials"] = 1 if trials is None and not vary else trials
    record: list[Measure] = [*columns, Quantiles(Norm(signal)), *([Peak(signal)] if is_by_command else [])]
    ensembles, found = {}, {}
    for name, loop in loops.items():
        with _naming_loop(name):
            ensembles[name] = monte_carlo(loop, lengths[name], record=record, **options)
    if margins:
        options["signal"] = signal
        if is_by_command:
            options["limit"] = _shared_limit([each[Peak(signal)] for each in ensembles.values()])
        options |= {} if margins is True else margins
        for name, loop in loops.items():
            with _naming_loop(name):
                found[name] = _margins_of(loop, lengths[name], options)
    headings = {str(heading): str(each) for heading, each in metrics.items()}
    numbers = {name: _numbers_of(each) for name, each in found.items()}
    notes = ranking(ensembles, columns)
    for name, loop in loops.items():
        if columns and "pid" in choices_of(loop):
            notes.append(f"{name} is {choices_of(loop)['pid']}.")
    return Comparison(ensembles, headings, str(signal), numbers, notes + _notes_on(found))


@contextmanager
def _naming_loop(name: str) -> Iterator[None]:
    """Add the loop's name to any error in the `with` block."""
    try:
        yield
    except Exception as error:
        error.add_note(f"in the loop {name!r}")
        raise


def _heading(metric: Metric, loop: Diagram) -> str:
    """Return a column's heading, with any unit that the metric has in this loop.

    It is the metric's own heading if it has one and no arguments, and otherwise its text.
    """
    text = metric.heading if isinstance(metric, ResponseMetric) and metric == type(metric)() else str(metric)
    return with_unit(text, metric_unit(metric, network_of(loop)))


def _shared_limit(peaks: Sequence[Array]) -> float | None:
    """Return one limit for the margins of all loops, given each one's peaks, or None if there is none.

    It is twice the largest peak. A loop with over ten times the best one's peak has failed, and is left out.
    """
    worst = np.max(peaks, axis=1)
    limit = 2 * float(worst[worst <= 10 * worst.min()].max())
    return limit if 0 < limit < math.inf else None


def _margins_of(loop: Diagram, steps: int, options: Mapping[str, Any]) -> Margins | None:
    """Return a loop's margins, or None if it fails unchanged."""
    try:
        return margins(loop, steps, **options)
    except FailsUnchanged:
        return None


def _numbers_of(found: Margins | None) -> Array:
    """Return the delay, lag, least gain, largest gain and limit. All are NaN if there are no margins."""
    if found is None:
        return np.full(5, np.nan)
    return np.array([found.delay, found.lag, *found.gain, found.limit])


def _notes_on(found: Mapping[str, Margins | None]) -> list[str]:
    """Return the sentences that say how some loops' margins were tested.

    A sentence that isn't true of every loop begins with the names of those that it is true of.
    """
    loops_by_note: dict[str, list[str]] = {}
    for name, each in found.items():
        notes = ["It fails unchanged, so it has no margins."] if each is None else each.notes
        for note in notes:
            loops_by_note.setdefault(note, []).append(name)
    notes = ["For the margins, a run passes while its peak is within the limit."] if found else []
    for note, names in loops_by_note.items():
        notes.append(note if len(names) == len(found) else f"{', '.join(names)}: {note}")
    return notes


def _steps_of_each(loops: Mapping[str, Diagram], steps: int | None) -> dict[str, int]:
    """Return each loop's last step. Raise unless all the loops run for the same time."""
    if not isinstance(loops, Mapping) or not loops or not all(isinstance(name, str) for name in loops):
        raise TypeError(f"compare takes loops by name, such as {{'GD': a, 'HT': b}}, found {loops!r}")
    if len(loops) > MAX_LOOPS:
        raise ValueError(f"compare takes at most {MAX_LOOPS} loops, found {len(loops)}")
    lengths = {
        name: steps_of(checked_diagram(loop), steps, f"compare, for {name!r},")
        for name, loop in loops.items()
    }
    seconds = {name: lengths[name] * loop.dt for name, loop in loops.items()}
    if not math.isclose(min(seconds.values()), max(seconds.values())):
        found = ", ".join(f"{name!r} for {time:g} s" for name, time in seconds.items())
        advice = "pass steps=" if len({loop.dt for loop in loops.values()}) == 1 else "give them one duration"
        raise ValueError(f"the loops must run for the same time, found {found}; {advice}")
    return lengths
