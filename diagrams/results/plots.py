"""The standard plot of a run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hotloop.blocks import Kind
from hotloop.blocks.core.symbolic import Array

from ..support.figures import new_figure, plain
from .diagnosis import Diagnosis
from .result import Result
from .state_panels import Panel, state_panels

_MAX_LEGEND_ENTRIES = 12
_BLOWN_UP = 1e15
_DASHES = ("-", "--", ":", "-.")
_PANELS = {
    Kind.COMMAND: "command $r$",
    Kind.CONTROL: "control $u$",
    Kind.TRACKING_ERROR: "tracking error $e$",
    Kind.PREDICTION_ERROR: r"prediction error $\varepsilon$",
    Kind.PARAMETERS: r"estimates $\Theta$",
}


def plot(result: Result, diagnosis: Diagnosis | None = None) -> Figure:
    """Plot the plant's true state against the designed response, beside the control, errors and estimates.

    Args:
        result: A run. Whatever it didn't record is left out.
        diagnosis: What `diagnose` made of that run. It adds Θ_*, dotted, and V.
    """
    if not isinstance(result, Result):
        raise TypeError(f"plot takes the Result of simulate, found {type(result).__name__}")
    if not isinstance(diagnosis, Diagnosis | None):
        raise TypeError(f"plot takes one run and then its Diagnosis, found a {type(diagnosis).__name__}")
    if not (result or result.responses) or result.steps < 0:
        raise ValueError("the result has nothing to plot")
    of_kind = {kind: [name for name, port in result.ports.items() if port.kind is kind] for kind in Kind}
    states = state_panels(result)
    groups = {title: of_kind[kind] for kind, title in _PANELS.items() if of_kind[kind]}
    if not states and len(of_kind[Kind.COMMAND]) == sum(map(len, groups.values())):  # as in a classical loop
        groups |= {plain(name): [name] for name in result if name not in of_kind[Kind.COMMAND]}
    theta_star, V = (None, None) if diagnosis is None else (diagnosis.theta_star, diagnosis.V)
    if V is not None and len(V) != result.steps + 1:
        raise ValueError(f"the diagnosis is of a run of {len(V) - 1} steps, found one of {result.steps}")
    counts = [count for count in (len(states), len(groups) + (V is not None)) if count]

    figure = new_figure(6 * len(counts), 1 + 1.5 * max(counts), layout="constrained")
    halves = figure.subfigures(1, len(counts), squeeze=False)[0]
    columns = [
        half.subplots(n, sharex=True, squeeze=False)[:, 0] for half, n in zip(halves, counts, strict=True)
    ]
    if states:
        _plot_states(list(columns[0]), result, states)
    for axes, (title, names) in zip(columns[-1], groups.items(), strict=False):
        _plot_group(axes, result, names)
        axes.set_ylabel(title.replace(" error", "\nerror"))
        if theta_star is not None and title == _PANELS[Kind.PARAMETERS]:
            for line, value in zip(axes.get_lines(), theta_star.flat, strict=False):
                axes.axhline(value, color=line.get_color(), ls=":", lw=1)
            axes.set_ylabel(title + "\n" + r"(dotted: $\Theta_*$)")
    if V is not None:
        columns[-1][-1].plot(result.t, V, lw=1.2)
        columns[-1][-1].set_ylabel("Lyapunov\nfunction $V$")
    for column in columns:
        column[-1].set_xlabel("time (s)")
        column[-1].figure.align_ylabels()
        for axes in column:
            axes.grid(alpha=0.3)
            axes.margins(x=0)
            if np.abs(axes.dataLim.intervaly).max() > _BLOWN_UP:
                _compress(axes)
    return figure


def _compress(axes: Axes) -> None:
    """Show how a run grew, where a linear axis would show only its last step."""
    low, high = np.clip(axes.dataLim.intervaly, -1e300, 1e300)
    decades = int(np.log10(max(-low, high)))
    axes.set_ylim(min(low, -1), max(high, 1))
    axes.set_yscale("symlog", linthresh=1)
    ticks = [sign * 10.0**power for sign in (-1, 1) for power in (decades // 2, decades)]
    axes.set_yticks([tick for tick in [0, *ticks] if low <= tick <= high])


def _columns(result: Result, name: str) -> Array:
    # Near the largest float, matplotlib overflows while it places ticks.
    return np.clip(result[name].reshape(result.steps + 1, -1), -1e300, 1e300)


def _plot_states(column: list[Axes], result: Result, panels: list[Panel]) -> None:
    shown: set[str] = set()
    for axes, panel in zip(column, panels, strict=True):
        firsts = {}
        for curve in panel.curves:
            if lines := axes.plot(result.t, np.clip(curve.values, -1e300, 1e300), **curve.style):
                firsts[plain(curve.name)] = lines[0]
        axes.set_ylabel(panel.label)
        if not shown.issuperset(firsts):
            shown.update(firsts)
            place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False}
            axes.legend(firsts.values(), firsts, fontsize="small", ncols=4, **place)


def _plot_group(axes: Axes, result: Result, names: list[str]) -> None:
    entries = []
    for order, name in enumerate(names):
        lines = axes.plot(result.t, _columns(result, name), ls=_DASHES[order % len(_DASHES)], lw=1.2)
        shape = result[name].shape[1:]
        for line, index in zip(lines, np.ndindex(shape), strict=True):
            subscript = ",".join(str(i + 1) for i, size in zip(index, shape, strict=True) if size > 1)
            if len(names) == 1 and (symbol := result.ports[name].symbol):
                entries.append((line, f"${{{symbol}}}_{{{subscript}}}$"))
            else:
                entries.append((line, f"{plain(name)} [{subscript}]" if subscript else plain(name)))
    if 1 < len(entries) <= _MAX_LEGEND_ENTRIES:
        handles, labels = zip(*entries, strict=True)
        columns = 1 + (len(entries) - 1) // 6
        axes.legend(
            handles,
            labels,
            fontsize="small",
            ncols=columns,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            handlelength=1.2,
            labelspacing=0.2,
            columnspacing=0.8,
        )
