"""The standard plot of one run.

The left half shows each of the plant's true states against its designed response. The right half has a panel
for each kind of signal: command, control, errors, estimates and trust.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hotloop.blocks import Kind, Port
from hotloop.blocks.core.ports import unit_of
from hotloop.blocks.core.symbolic import Array

from ..network import owner_of
from ..support.figures import escape_mathtext
from .diagnosis import Diagnosis
from .panels import (
    DASHES,
    DESIGNED,
    MOST_PANELS,
    as_columns,
    axis_label,
    element_labels,
    finish,
    legend_above,
    panel_columns,
)
from .result import Response, Result
from .supervision import is_trust, is_unexplained, proposals, show_full_trust

_MAX_LEGEND_ENTRIES = 12
_PANELS = {
    Kind.COMMAND: "command $r$",
    Kind.CONTROL: "control $u$",
    Kind.TRACKING_ERROR: "tracking\nerror $e$",
    Kind.PREDICTION_ERROR: "prediction\nerror $\\varepsilon$",
    Kind.PARAMETERS: r"estimates $\Theta$",
}
_PROPOSED = "the tuner's\nproposal"
_TRUST = "trust"

_HEDGED = {"color": "0.55", "ls": ":", "lw": 1}


class _Curve(NamedTuple):
    """A signal or some of its elements, with its legend and line style."""

    legend: str
    values: Array
    style: dict[str, Any]


class _Panel(NamedTuple):
    """The y-label and the curves of one panel."""

    label: str
    curves: list[_Curve]
    unit: str


def plot_run(result: Result, diagnosis: Diagnosis | None) -> Figure:
    """Return a figure with the states on the left, and the other signals by kind on the right."""
    if not (result or result.responses) or result.steps < 0:
        raise ValueError("the result has nothing to plot")
    theta_star, V = (None, None) if diagnosis is None else (diagnosis.theta_star, diagnosis.V)
    if V is not None and len(V) != result.steps + 1:
        raise ValueError(f"the diagnosis is of a run of {len(V) - 1} steps, found one of {result.steps}")
    states = _state_panels(result)
    groups = _groups(result, bool(states))
    figure, (left, right) = panel_columns(len(states), len(groups) + (V is not None))
    _plot_states(left, result, states)
    for axes, (title, names) in zip(right, groups.items(), strict=False):
        _plot_group(axes, result, names)
        units = {unit_of(result.ports[name]) for name in names}
        axes.set_ylabel(axis_label(title, units.pop() if len(units) == 1 else ""))
        if title == _TRUST:
            show_full_trust(axes)
        if theta_star is not None and title == _PANELS[Kind.PARAMETERS]:
            for line, value in zip(axes.get_lines(), theta_star.flat, strict=False):
                axes.axhline(value, color=line.get_color(), ls=":", lw=1)
            axes.set_ylabel(title + "\n" + r"(dotted: $\Theta_*$)")
    if V is not None:
        right[-1].plot(result.t, V, lw=1.2)
        right[-1].set_ylabel("Lyapunov\nfunction $V$")
    return finish(figure)


def _groups(result: Result, has_states: bool) -> dict[str, list[str]]:
    """Return the names of the signals in each panel on the right, by the panel's title."""
    ports, proposed = result.ports, proposals(result.ports)
    # A supervised loop has two prediction errors and two estimates. Show the filter's, and the controller's.
    shown = [name for name in ports if name not in proposed and not is_unexplained(name, ports)]
    of_kind = {kind: [name for name in shown if ports[name].kind is kind] for kind in _PANELS}
    groups = {title: of_kind[kind] for kind, title in _PANELS.items()}
    groups[_PROPOSED] = [name for name, used in proposed.items() if used not in result]
    groups[_TRUST] = [name for name in shown if is_trust(name, ports)]
    groups = {title: names for title, names in groups.items() if names}
    # A classical loop's signals have no kinds, so each gets its own panel.
    if not has_states and set(groups) <= {_PANELS[Kind.COMMAND]}:
        groups |= {escape_mathtext(name): [name] for name in result if name not in of_kind[Kind.COMMAND]}
    return groups


def _plot_states(column: list[Axes], result: Result, panels: list[_Panel]) -> None:
    """Draw the panels of the states. A panel gets a legend only if it has an entry not yet shown."""
    shown: set[str] = set()
    for axes, panel in zip(column, panels, strict=True):
        firsts = {}
        for curve in panel.curves:
            if lines := axes.plot(result.t, np.clip(curve.values, -1e300, 1e300), **curve.style):
                firsts[curve.legend] = lines[0]
        axes.set_ylabel(axis_label(panel.label, panel.unit))
        if not shown.issuperset(firsts):
            shown.update(firsts)
            legend_above(axes, list(firsts.values()), list(firsts))


def _plot_group(axes: Axes, result: Result, names: list[str]) -> None:
    lines, labels = [], []
    symbols = [result.ports[name].symbol for name in names]
    for order, (name, symbol) in enumerate(zip(names, symbols, strict=True)):
        lines += axes.plot(result.t, as_columns(result[name]), ls=DASHES[order % len(DASHES)], lw=1.2)
        whose = f" ({escape_mathtext(owner_of(name))})" if symbol and symbols.count(symbol) > 1 else ""
        port = result.ports[name]
        for index, label in enumerate(element_labels(name, result[name].shape[1:], result.ports)):
            # A unit that all the elements share is on the axis.
            labels.append(axis_label(label, "" if unit_of(port) else unit_of(port, index)) + whose)
    if 1 < len(lines) <= _MAX_LEGEND_ENTRIES:
        axes.legend(
            lines,
            labels,
            fontsize="small",
            ncols=1 + (len(lines) - 1) // 6,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            handlelength=1.2,
            labelspacing=0.2,
            columnspacing=0.8,
        )


def _state_panels(result: Result) -> list[_Panel]:
    """Return a panel for each element of each loop's response, or else of the recorded states."""
    if result.responses:
        return [panel for response in result.responses.values() for panel in _of_response(result, response)]
    states, references = (_recorded(result, kind) for kind in (Kind.STATE, Kind.REFERENCE_STATE))
    curves = [_curve(result, name, _style(order)) for order, name in enumerate(states)]
    curves += [_curve(result, name, DESIGNED) for name in references]
    labels = next((result.ports[name].labels for name in states if result.ports[name].labels), ())
    return _by_element(curves, "x", labels, result.ports[states[0]] if states else Port())


def _of_response(result: Result, response: Response) -> list[_Panel]:
    """Return the panels of one loop: its actual, designed, measured and hedged responses.

    If the response is an output, the plant's recorded states follow in panels of their own.
    """
    port = result.ports.get(response.signal)
    kind, size = Kind.STATE if port is None else port.kind, response.actual.shape[1]
    # With several loops, a result doesn't say which loop the other signals belong to.
    alone = len(result.responses) == 1
    references = _recorded(result, Kind.REFERENCE_STATE) if kind is Kind.STATE else []
    unhedged = [name for name in references if np.array_equal(result[name][:, :size], response.ideal)]
    symbol = port.symbol if port is not None and port.symbol else "x"
    curves = [
        _Curve(f"${symbol}$ ({escape_mathtext(owner_of(response.signal))})", response.actual, _style(0)),
        _Curve(f"${{{symbol}}}_m$ (designed)", response.ideal, DESIGNED),
    ]
    if alone:
        measured = [
            n for n in _recorded(result, kind) if n != response.signal and result[n].shape[1:] == (size,)
        ]
        curves += [_curve(result, name, _style(order)) for order, name in enumerate(measured, 1)]
        curves += [
            _Curve("$x_m$ (hedged)", result[n][:, :size], _HEDGED) for n in references if n not in unhedged
        ]
    if kind is not Kind.OUTPUT:
        return _by_element(curves, "x", () if port is None else port.labels, response.port)
    outputs, states = _by_element(curves, "y", (), response.port), []
    for name in _recorded(result, Kind.STATE):
        if owner_of(name) == response.plant:
            own = result.ports[name]
            states += _by_element([_curve(result, name, _style(0))], "x", own.labels, own)
    for place, output in enumerate(outputs):  # An output that equals a state shares one panel with it.
        values = output.curves[0].values
        state = next((each for each in states if np.array_equal(each.curves[0].values, values)), None)
        if state is None:
            continue
        is_named = not state.label.startswith("$x")
        outputs[place] = output._replace(label=state.label if is_named else f"{output.label} = {state.label}")
        states = [each for each in states if each is not state]
    return outputs + states


def _curve(result: Result, name: str, style: dict[str, Any]) -> _Curve:
    symbol = result.ports[name].symbol
    return _Curve(
        f"${symbol}$ ({escape_mathtext(owner_of(name))})" if symbol else escape_mathtext(name),
        result[name],
        style,
    )


def _recorded(result: Result, kind: Kind) -> list[str]:
    return [name for name, port in result.ports.items() if port.kind is kind]


def _style(order: int) -> dict[str, Any]:
    return {"color": f"C{order}", "zorder": 2 - order / 99}


def _by_element(curves: list[_Curve], symbol: str, labels: Sequence[str], port: Port) -> list[_Panel]:
    """Return a panel for each element, which holds that element of every curve. `port` has their units."""
    flat = [curve._replace(values=curve.values.reshape(len(curve.values), -1)) for curve in curves]
    size = max((curve.values.shape[1] for curve in flat), default=0)
    panels = []
    for index in range(min(size, MOST_PANELS)):
        end = size if index == MOST_PANELS - 1 else index + 1  # the last panel takes the rest
        label = f"${symbol}_{{{index + 1}}}$"
        if end > index + 1:
            label += f" … ${symbol}_{{{end}}}$"
        elif index < len(labels):
            label = escape_mathtext(labels[index])
        own = [curve._replace(values=curve.values[:, index:end]) for curve in flat]
        panels.append(_Panel(label, own, unit_of(port, index if end == index + 1 else None)))
    return panels
