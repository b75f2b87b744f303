"""The plot of chosen signals from one run or several, with a panel for each element."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hotloop.blocks import Kind, Port
from hotloop.blocks.core.ports import unit_of
from hotloop.blocks.core.symbolic import Array

from ..network import is_deviation, split_element
from ..support.figures import escape_mathtext
from .measures import Norm, Series, signal_of
from .panels import (
    DASHES,
    DESIGNED,
    as_columns,
    axis_label,
    element_labels,
    element_units,
    finish,
    legend_above,
    panel_columns,
    require_few,
)
from .result import Result
from .supervision import is_trust, show_full_trust

_INVISIBLE_SHARE = 0.01  # Curves that differ by less than this share of their peak look like one line.
# A run this many times larger than the smallest may leave the panel, so that it doesn't flatten the rest.
_RUNAWAY_RATIO = 100


class _Shown(NamedTuple):
    """The curves of one signal in each run. Each array has a column for each element."""

    labels: list[str]
    runs: dict[str, Array]  # By the name of the run. An unsupervised run has no entry for a trust.
    designed: dict[str, Array]
    is_trust: bool


def plot_runs(runs: Mapping[str, Result], signals: Sequence[Series] | None) -> Figure:
    """Return a figure with each run in its own colour.

    By default it shows each response against its design, the control, and any supervisor's trust.
    """
    signals = signals or _usual_signals(list(runs.values()))
    holders = [_runs_with(runs, each) for each in signals]
    shown = [_shown(own, each) for own, each in zip(holders, signals, strict=True)]
    places = [_subsystem_of(_longest(own), each) for own, each in zip(holders, signals, strict=True)]
    figure, (panels,) = panel_columns(require_few(sum(len(each.labels) for each in shown)))
    styles: dict[str, dict[str, Any]] = {
        name: {"color": f"C{order}", "ls": DASHES[order // 10 % len(DASHES)], "lw": 1.2}
        for order, name in enumerate(runs)
    }
    remaining, handles = iter(panels), dict[str, Line2D]()
    for (labels, values, designed, of_trust), place in zip(shown, places, strict=True):
        for index, label in enumerate(labels):
            axes = next(remaining)
            for name, columns in values.items():
                handles[escape_mathtext(name)] = axes.plot(runs[name].t, columns[:, index], **styles[name])[0]
            for name, ideal in designed.items():
                style = DESIGNED | (
                    {"color": handles[escape_mathtext(name)].get_color()} if len(designed) > 1 else {}
                )
                axes.plot(runs[name].t, ideal[:, index], **style)  # type: ignore[arg-type]
            axes.set_ylabel(f"{escape_mathtext(place)}\n{label}" if place and len(set(places)) > 1 else label)
            if of_trust:
                show_full_trust(axes)
            else:
                _ignore_runaways(axes, [each[:, index] for each in values.values()])
    if any(each.designed for each in shown):
        handles["designed "] = Line2D([], [], **DESIGNED)  # type: ignore[arg-type]
    if len(handles) > 1 or len(runs) > 1:
        legend_above(panels[0], list(handles.values()), [name.strip() for name in handles])
    return finish(figure)


def _usual_signals(runs: list[Result]) -> list[Series]:
    """Return the signals to plot by default: the states, the controls and any trust.

    If there are no states, every signal that the runs share is plotted.
    """
    first = runs[0]
    shared = [name for name in first if all(name in run for run in runs)]
    states = [each.signal for each in first.responses.values()]
    states = states or [name for name in shared if first.ports[name].kind in (Kind.STATE, Kind.OUTPUT)]
    controls = [name for name in shared if first.ports[name].kind is Kind.CONTROL]
    # Show one control for each symbol, since a delayed control only repeats its input.
    symbols = [first.ports[name].symbol for name in controls]
    controls = [controls[symbols.index(symbol)] for symbol in dict.fromkeys(symbols)]
    if not (found := (states + controls if states else shared)):
        raise ValueError("the runs have no signal in common; name what to plot in signals=")
    trusts = [name for run in runs for name in run if is_trust(name, run.ports)]
    return list(dict.fromkeys([*found, *trusts]))


def _runs_with(runs: Mapping[str, Result], series: Series) -> Mapping[str, Result]:
    """Return the runs in which to show a signal: the supervised ones for a trust, and otherwise all."""
    return {name: run for name, run in runs.items() if is_trust(str(series), run.ports)} or runs


def _longest(runs: Mapping[str, Result]) -> Result:
    """Return the longest run. Labels are taken from it, because a shorter one may have diverged."""
    return max(runs.values(), key=lambda run: run.steps)


def _shown(runs: Mapping[str, Result], series: Series) -> _Shown:
    """Return a signal's curves and labels. Raise if a run lacks it, or if its size differs between runs."""
    values = {}
    for name, run in runs.items():
        try:
            values[name] = run[series]
        except LookupError as error:
            error.add_note(f"in the run {name!r}")
            raise
    if len(shapes := {each.shape[1:] for each in values.values()}) > 1:
        raise ValueError(
            f"{series} has another size in each run, {sorted(shapes)}; name elements in signals="
        )
    first = _longest(runs)
    labels, of_trust = _labels(first, series, shapes.pop()), is_trust(str(series), first.ports)
    if of_trust:
        labels = [f"trust {label}" for label in labels]
    labels = list(map(axis_label, labels, _units(first, series, len(labels))))
    columns = {name: as_columns(each) for name, each in values.items()}
    return _Shown(labels, columns, _designs(runs, series), of_trust)


def _labels(run: Result, series: Series, shape: tuple[int, ...]) -> list[str]:
    name = signal_of(series)
    if isinstance(series, Norm):
        return [norm_label(name, run.ports[name].symbol if name in run.ports else None)]
    whole, index = split_element(name)
    if is_deviation(whole) and len(run.responses) == 1:
        (response,) = run.responses.values()
        labels = element_labels(response.signal, response.actual.shape[1:], run.ports)
        return [f"deviation of\n{label}" for label in ([labels[index[0]]] if index else labels)]
    return element_labels(run.aliases.get(name, name), shape, run.ports)


def _units(run: Result, series: Series, count: int) -> list[str]:
    """Return the unit of each of the `count` panels of a series."""
    name = run.aliases.get(signal_of(series), signal_of(series))
    ports = dict(run.ports)
    for deviation, each in run.responses.items():
        ports[deviation] = Port(shape=each.actual.shape[1], units=each.port.units)
    if isinstance(series, Norm) and not split_element(name)[1]:
        return [unit_of(ports.get(name, Port()))]
    return element_units(name, count, ports)


def _subsystem_of(run: Result, series: Series) -> str | None:
    """Return the path of the subsystem that holds a signal, or None if the label needs none.

    A label such as y doesn't say which subsystem it belongs to. A label that is the signal's name does.
    """
    whole = split_element(signal_of(series))[0]
    name = run.aliases.get(whole, whole)
    has_a_symbol = name in run.ports and (run.ports[name].symbol or run.ports[name].labels)
    subsystem = name.rpartition("/")[0]
    return subsystem if subsystem and has_a_symbol else None


def norm_label(name: str, symbol: str | None = None) -> str:
    """Return the TeX label for a signal's norm, with its symbol if it has one and otherwise its name."""
    return rf"$\Vert {symbol}\Vert$" if symbol else rf"$\Vert${escape_mathtext(name)}$\Vert$"


def _designs(runs: Mapping[str, Result], series: Series) -> dict[str, Array]:
    """Return the designed responses of a signal by run, or only the longest if they all look the same.

    They differ in a cascade, where each run's outer loop makes its own command.
    """
    found = {name: ideal for name, run in runs.items() if (ideal := _designed(run, series)) is not None}
    if not found:
        return found
    longest = max(found, key=lambda name: (round(runs[name].t[-1], 9), len(runs[name].t)))
    shared = found[longest]
    has_trim = any(each.port.trim for each in runs[longest].responses.values())
    size = np.ptp(shared, axis=0) if has_trim else np.abs(shared).max(axis=0)
    for name, ideal in found.items():
        drawn = np.transpose([np.interp(runs[name].t, runs[longest].t, column) for column in shared.T])
        if not np.allclose(ideal, drawn, rtol=0, atol=_INVISIBLE_SHARE * size):
            return found
    return {longest: shared}


def _designed(run: Result, series: Series) -> Array | None:
    """Return the designed response for a signal, or None if the signal isn't a plant's response."""
    whole, index = split_element(str(series))
    for response in run.responses.values():
        if response.signal == run.aliases.get(whole, whole):
            return response.ideal[:, index] if index else response.ideal
    return None


def _ignore_runaways(axes: Axes, curves: list[Array]) -> None:
    """Fit the y-axis to the other curves if some exceed `_RUNAWAY_RATIO` times the least nonzero peak."""
    peaks = [np.abs(curve).max(initial=0) for curve in curves]
    smallest = min((peak for peak in peaks if peak > 0), default=0)
    if max(peaks) > _RUNAWAY_RATIO * smallest > 0:
        tame = np.concatenate(
            [c for c, peak in zip(curves, peaks, strict=True) if peak <= _RUNAWAY_RATIO * smallest]
        )
        room = 0.5 * (np.ptp(tame) or smallest)
        axes.set_ylim(tame.min() - room, tame.max() + room)
