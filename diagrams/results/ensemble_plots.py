"""Plots of many trials: quantile bands over time, and histograms of metrics."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hotloop.blocks import Kind, Port
from hotloop.blocks.core.ports import unit_of
from hotloop.blocks.core.symbolic import Array

from ..network import End, checked_element, owner_of, split_element
from ..support.figures import escape_mathtext
from .conditions import conditions_of
from .ensemble import Ensemble
from .measures import Measure, Quantiles
from .overlays import norm_label
from .panels import (
    DASHES,
    axis_label,
    element_labels,
    element_units,
    finish,
    legend_above,
    panel_columns,
    require_few,
)
from .supervision import is_trust, is_unexplained, proposals, show_full_trust

_LEVELS: tuple[float, ...] = (0.05, 0.25, 0.5, 0.75, 0.95)
# A saved ensemble has no ports, so there the names of the outputs must tell the supervisor's signals.
_USUAL_KINDS = {
    "theta": Kind.PARAMETERS,
    "eps": Kind.PREDICTION_ERROR,
    "unexplained": Kind.PREDICTION_ERROR,
    "trust": Kind.INTERNAL,
}
_DETAILS = (".evidence", ".noise_doubt", ".lag_doubt")
_LONGEST_LABEL = 18  # characters that fit beside a panel

_BAND_OPACITY = 0.18  # the opacity of one band
_MAX_LINEAR_RATIO = 1e3  # Beyond this ratio of sizes, a linear axis would flatten the small curves.
_MAX_PEAK_TO_MEDIAN = 20  # Beyond this ratio of a norm's peak to its median, the axis is logarithmic.
_LARGEST = 1e100  # near the largest float, matplotlib overflows while it places ticks


class _Bands(NamedTuple):
    """The quantiles over time of one element of a signal, which fill one panel."""

    label: str
    levels: Sequence[float]
    quantiles: Array
    middle: str | None  # the legend of the central line, or None if there is none
    is_trust: bool


def plot_ensemble(ensemble: Ensemble, measures: Sequence[Measure] | None) -> Figure:
    """Return a figure with bands for each record over time, and a histogram for each metric."""
    ports = conditions_of(ensemble).ports()
    names = list(map(str, measures)) if measures else _usual_names(ensemble, ports)
    metrics = [n for n in names if n in ensemble and ensemble[n].ndim == 1 and not n.startswith("mean(")]
    over_time = [bands for name in names if name not in metrics for bands in _bands(ensemble, name, ports)]
    figure, (panels, histograms) = panel_columns(
        require_few(len(over_time)), len(metrics), shared=(True, False)
    )
    last_legend = None
    for axes, bands in zip(panels, over_time, strict=True):
        line = draw_bands(axes, ensemble.t, bands.quantiles, bands.levels)
        axes.set_ylabel(bands.label)
        fit_bands(axes, [line])
        if bands.is_trust:
            show_full_trust(axes)
        if (bands.middle, bands.levels) != last_legend:
            last_legend = (bands.middle, bands.levels)
            band_legend(axes, {bands.middle: line} if bands.middle else {}, bands.levels, "C0")
    for axes, name in zip(histograms, metrics, strict=True):
        _histogram(axes, name, ensemble[name])
    if lost := int(ensemble.diverged.sum()):
        figure.suptitle(f"{lost:,} of {ensemble.trials:,} trials diverged", fontsize="medium")
    return finish(figure)


def _usual_names(ensemble: Ensemble, ports: Mapping[str, Port]) -> list[str]:
    """Return the names of the records to plot by default.

    That is all of them, except that a supervised loop shows only the estimates that the controller uses and
    the filter's prediction error.
    """
    recorded = {name: _port_of(name, ports) for name in ensemble}
    superseded = {name for name, used in proposals(recorded).items() if used in ensemble}
    unexplained = {name for name in recorded if is_unexplained(name, recorded)}
    if any(port.kind is Kind.PREDICTION_ERROR and name not in unexplained for name, port in recorded.items()):
        # The whole supervisor was recorded, probably by default. Its trust sums up its other signals.
        supervisors = set(map(owner_of, unexplained))
        details = {name for name in recorded if owner_of(name) in supervisors and name.endswith(_DETAILS)}
        superseded |= unexplained | details
    return [name for name in ensemble if name not in superseded]


def _port_of(name: str, ports: Mapping[str, Port]) -> Port:
    """Return a signal's port. If the ports are unknown, guess its kind from its name."""
    return ports.get(name) or Port(_USUAL_KINDS.get(End.parse(name).port, Kind.ANY))


def _bands(ensemble: Ensemble, name: str, ports: Mapping[str, Port]) -> list[_Bands]:
    """Return the bands of each element of a record, which is quantiles, a mean or whole trajectories."""
    of, levels = name, _LEVELS
    middle: str | None = "median"
    if name in ensemble and (match := re.fullmatch(r"quantiles\((.*?)((?:, [\d.e-]+)+)\)", name)):
        of, levels, values = match[1], tuple(map(float, match[2].split(",")[1:])), ensemble[name]
        level = sorted(levels)[len(levels) // 2]
        if len(levels) % 2 == 0:
            middle = None
        elif level != 0.5:
            middle = f"{100 * level:g} % quantile"
    elif name in ensemble and name.startswith("mean("):
        of, levels, middle, values = name[5:-1], (0.5,), "mean", ensemble[name][None]
    else:
        trials = np.moveaxis(_trajectories(ensemble, name), 0, -1)
        # A diverged trial left the bands on an unknown side, so it counts against both edges.
        below, above = (np.where(np.isnan(trials), end, trials) for end in (-np.inf, np.inf))
        with np.errstate(invalid="ignore"):
            lower, upper = Quantiles(name, levels[:2]), Quantiles(name, levels[2:])
            values = np.concatenate([lower.over_trials(below), upper.over_trials(above)])
    if of.startswith("norm("):
        port = ports.get(of[5:-1], Port())
        labels = [axis_label(norm_label(of[5:-1], port.symbol), unit_of(port))]
    else:
        labels = element_labels(of, values.shape[2:], ports)
        labels = list(map(axis_label, labels, element_units(of, len(labels), ports)))
        if not ports:  # the labels are whole names, such as supervisor.theta[0,1]
            labels = [each.replace(".", ".\n", 1) if len(each) > _LONGEST_LABEL else each for each in labels]
    whole = split_element(of)[0]
    of_trust = is_trust(whole, {whole: _port_of(whole, ports)})
    if of_trust and whole in ports:
        labels = [f"trust {label}" for label in labels]
    columns = values.reshape(*values.shape[:2], -1)
    return [_Bands(label, levels, columns[..., i], middle, of_trust) for i, label in enumerate(labels)]


def _trajectories(ensemble: Ensemble, name: str) -> Array:
    """Return every trial's trajectory of a record, or of one element of it such as "plant.x[0]"."""
    whole, index = split_element(name)
    if name in ensemble or not index:
        return ensemble[name]
    return ensemble[whole][:, :, *checked_element(name, index, ensemble[whole].shape[2:]), None]


def _histogram(axes: Axes, name: str, values: Array) -> None:
    finite = values[np.isfinite(values)]
    if len(finite) and 0 < 100 * finite.min() < finite.max():
        axes.hist(finite, np.geomspace(finite.min(), finite.max(), 31).tolist())
        axes.set_xscale("log")
    else:
        axes.hist(finite, 30)
    infinite = f" (and {len(values) - len(finite):,} infinite)" if len(finite) < len(values) else ""
    axes.set(xlabel=escape_mathtext(name) + infinite, ylabel="trials")


def draw_bands(axes: Axes, t: Array, quantiles: Array, levels: Sequence[float], order: int = 0) -> Line2D:
    """Draw a band between each pair of levels, from the outside in, and return the central line.

    With an even number of levels there is no central one, and the line is invisible. `order` picks the colour
    and the dashes.
    """
    rows = np.clip(quantiles[np.argsort(levels)], -_LARGEST, _LARGEST)
    colour = f"C{order}"
    for index in range(len(rows) // 2):
        axes.fill_between(t, rows[index], rows[-1 - index], color=colour, alpha=_BAND_OPACITY, lw=0)
    middle = rows[len(rows) // 2] if len(rows) % 2 else np.full_like(t, np.nan)
    return axes.plot(t, middle, color=colour, ls=DASHES[order % len(DASHES)], lw=1.2)[0]


def band_legend(axes: Axes, lines: Mapping[str, Line2D], levels: Sequence[float], colour: str) -> None:
    """Add a legend with an entry for each line, and one for each band with its share of the trials."""
    handles: list[Artist] = list(lines.values())
    ordered, names = sorted(levels), list(lines)
    for index in range(len(ordered) // 2):
        handles.append(Patch(color=colour, alpha=1 - (1 - _BAND_OPACITY) ** (index + 1), lw=0))
        names.append(f"{100 * (ordered[-1 - index] - ordered[index]):g} % of trials")
    legend_above(axes, handles, names)


def fit_bands(axes: Axes, lines: Iterable[Line2D]) -> None:
    """Switch to a clipped symlog scale if the data exceed `_MAX_LINEAR_RATIO` times the least nonzero peak.

    The peaks are those of `lines`.
    """
    peaks = [np.nan_to_num(np.abs(line.get_ydata())).max() for line in lines]
    usual = min((peak for peak in peaks if peak > 0), default=np.inf)
    if np.abs(axes.dataLim.intervaly).max() > _MAX_LINEAR_RATIO * usual:
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=3)
        axes.set_ylim(
            np.clip(
                [min(axes.dataLim.y0, 0), axes.dataLim.y1],
                -_MAX_LINEAR_RATIO * usual,
                _MAX_LINEAR_RATIO * usual,
            )
        )


def fit_norms(axes: Axes, lines: Collection[Line2D]) -> None:
    """Switch to a log scale if the lines' peak exceeds `_MAX_PEAK_TO_MEDIAN` times their least median.

    If it doesn't, or if that median is zero, call `fit_bands` instead.
    """
    curves = [np.asarray(line.get_ydata(), float) for line in lines]
    usual, peak = min(float(np.median(each)) for each in curves), max(each.max() for each in curves)
    if not 0 < _MAX_PEAK_TO_MEDIAN * usual < peak:
        return fit_bands(axes, lines)
    axes.set_yscale("log")
    axes.set_ylim(usual / 10, min(1.3 * axes.dataLim.y1, _MAX_LINEAR_RATIO**2 * usual))
