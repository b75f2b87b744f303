"""The printed report of a fit, and its plot."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hotloop.blocks.core.symbolic import Array

from ..support.figures import escape_mathtext, new_figure
from ..support.tables import aligned
from .realisation import Realisation
from .sampling import Signals

_WIDTH = 100


class Trace(NamedTuple):
    """A signal and its times."""

    t: Array
    values: Array


class Curves(NamedTuple):
    """A log, and what was simulated for each of its outputs."""

    signals: Signals
    units: dict[str, str]  # by the signal's name
    fitted: list[Trace]  # by the final model
    held_out: list[Trace | None]  # by the model that had not seen these rows


def summary(
    curves: Curves,
    realisation: Realisation,
    intervals: dict[str, Array],
    score: Array,
    u_trim: Array | None,
    y_trim: Array | None,
    notes: Sequence[str],
) -> str:
    """Return the report: each output's order and fit, the parameters, the operating point and the notes."""
    signals = curves.signals
    outputs, inputs = ", ".join(signals.outputs), ", ".join(signals.inputs)
    lines = [f"A model of {outputs} from {inputs}, fitted to {len(signals.t):,} rows"]
    for name, output, percent, held_out in zip(
        signals.outputs, realisation.outputs, score, curves.held_out, strict=True
    ):
        where = "on the rows that it was fitted to"
        if held_out is not None:
            where = f"on the held-out rows from {held_out.t[0]:.5g} s"
        order = f"{_counted(output.guess.order, 'pole')} and {_counted(output.guess.zeros, 'zero')}"
        lines.append(f"{name}: {order}, with a fit of {percent:.1f} % {where}")
    rows = [["", "estimate", "95 % interval", ""], *_parameter_rows(curves, realisation, intervals)]
    lines += ["", *aligned(rows, "<>><"), ""]
    if u_trim is not None and y_trim is not None:
        levels = zip(
            (*signals.inputs, *signals.outputs),
            np.append(u_trim, y_trim),
            (*signals.u, *signals.y),
            strict=True,
        )
        point = [
            f"{name} = {_level(value, values)} {curves.units.get(name, '')}".rstrip()
            for name, value, values in levels
        ]
        lines.append(f"Operating point: {', '.join(point)}")
    lines += [textwrap.fill(note, _WIDTH) for note in notes]
    return "\n".join(lines).rstrip()


def _parameter_rows(curves: Curves, realisation: Realisation, intervals: dict[str, Array]) -> list[list[str]]:
    """Return a row of the table for each gain, each pole or pair of poles, and each dead time."""
    signals, units = curves.signals, curves.units
    fitted = realisation.plants(1, None)
    rows = []
    for (i, j), gain in np.ndenumerate(fitted.gain[0]):
        source, target = signals.inputs[j], signals.outputs[i]
        unit = f"{units.get(target, target)} per {units.get(source, source)}"
        rate = ["", ", per s", ", per s²"][realisation.outputs[i].guess.integrators]
        name = "gain" if fitted.gain.size == 1 else f"gain, {source} to {target}"
        rows.append(_row(name, gain, intervals["gain"][i, j], unit + rate))
    poles = np.linalg.eigvals(fitted.A[0])
    for pole, interval in zip(
        poles[np.argsort(np.abs(poles), kind="stable")], intervals["poles"], strict=True
    ):
        if abs(pole) * np.ptp(signals.t) < 1e-3:
            rows.append(["integrator", "", "", ""])
        elif pole.imag == 0:
            rows.append(_row("time constant", -1 / pole.real, 1 / interval[::-1], "s"))
        elif pole.imag > 0:
            rows.append(
                _row("natural frequency", abs(pole), interval, f"rad/s, damping {-pole.real / abs(pole):.2g}")
            )
    for source, delay, interval in zip(signals.inputs, fitted.delay[0], intervals["delay"], strict=True):
        rows.append(
            _row("dead time" if len(signals.inputs) == 1 else f"dead time, {source}", delay, interval, "s")
        )
    return rows


def _row(name: str, value: float, interval: Array, unit: str) -> list[str]:
    ends = "fixed" if interval[0] == interval[1] else " to ".join(map(_number, interval))
    return [name, _number(value), ends, unit]


def _number(value: float) -> str:
    """Return a number with three significant digits, and with no exponent below a million."""
    return f"{float(f'{value:.3g}'):g}"


def _level(value: float, signal: Array) -> str:
    """Return a value of a signal, to about a thousandth of that signal's range."""
    decimals = 2 - int(np.floor(np.log10(np.nanmax(signal) - np.nanmin(signal))))
    return f"{round(float(value), decimals) + 0.0:.12g}"


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"


def plot_fit(curves: Curves, score: Array) -> Figure:
    """Return a figure with a panel for each output, and a lower one for each input."""
    signals = curves.signals
    heights = [2.6] * len(signals.y) + [1.1] * len(signals.u)
    figure = new_figure(8, sum(heights) + 0.6, layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for axes, y, fitted, held_out, percent in zip(
        panels, signals.y, curves.fitted, curves.held_out, score, strict=False
    ):
        axes.plot(signals.t, y, ".", color="0.6", markersize=3, label="log", rasterized=len(y) > 5000)
        label = "model" if held_out is not None else f"model: {percent:.1f} %, with nothing held out"
        axes.plot(*fitted, color="C0", label=label)
        if held_out is not None:
            axes.axvspan(held_out.t[0], held_out.t[-1], color="C1", alpha=0.08, linewidth=0)
            axes.plot(*held_out, "--", color="C1", label=f"fitted without the shaded rows: {percent:.1f} %")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0)
    for axes, u in zip(panels[len(signals.y) :], signals.u, strict=True):
        known = ~np.isnan(u)
        axes.step(signals.t[known], u[known], where="post", color="0.25", linewidth=1)
    for axes, name in zip(panels, (*signals.outputs, *signals.inputs), strict=True):
        axes.set_ylabel(escape_mathtext(f"{name} ({curves.units[name]})" if name in curves.units else name))
        axes.grid(alpha=0.3)
        axes.margins(x=0)
    panels[-1].set_xlabel("time (s)")
    figure.align_ylabels()
    return figure
