"""The standard plot of one run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hotloop.blocks import Kind

from ..support.figures import plain
from ..wiring.network import owner_of
from .diagnosis import Diagnosis
from .panels import DASHES, as_columns, element_labels, finish, legend_above, panel_columns
from .result import Result
from .state_panels import Panel, state_panels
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


def plot_run(result: Result, diagnosis: Diagnosis | None) -> Figure:
    """The states on the left, and the other signals by kind on the right."""
    if not (result or result.responses) or result.steps < 0:
        raise ValueError("the result has nothing to plot")
    theta_star, V = (None, None) if diagnosis is None else (diagnosis.theta_star, diagnosis.V)
    if V is not None and len(V) != result.steps + 1:
        raise ValueError(f"the diagnosis is of a run of {len(V) - 1} steps, found one of {result.steps}")
    states = state_panels(result)
    groups = _groups(result, bool(states))
    figure, (left, right) = panel_columns(len(states), len(groups) + (V is not None))
    _plot_states(left, result, states)
    for axes, (title, names) in zip(right, groups.items(), strict=False):
        _plot_group(axes, result, names)
        axes.set_ylabel(title)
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
    """The signals of each panel on the right, by its title."""
    ports, proposed = result.ports, proposals(result.ports)
    # A supervised loop has two prediction errors and two estimates. Show the filter's, and the controller's.
    shown = [name for name in ports if name not in proposed and not is_unexplained(name, ports)]
    of_kind = {kind: [name for name in shown if ports[name].kind is kind] for kind in _PANELS}
    groups = {title: of_kind[kind] for kind, title in _PANELS.items()}
    groups[_PROPOSED] = [name for name, used in proposed.items() if used not in result]
    groups[_TRUST] = [name for name in shown if is_trust(name, ports)]
    groups = {title: names for title, names in groups.items() if names}
    if not has_states and set(groups) <= {_PANELS[Kind.COMMAND]}:  # as in a classical loop
        groups |= {plain(name): [name] for name in result if name not in of_kind[Kind.COMMAND]}
    return groups


def _plot_states(column: list[Axes], result: Result, panels: list[Panel]) -> None:
    shown: set[str] = set()
    for axes, panel in zip(column, panels, strict=True):
        firsts = {}
        for curve in panel.curves:
            if lines := axes.plot(result.t, np.clip(curve.values, -1e300, 1e300), **curve.style):
                firsts[curve.legend] = lines[0]
        axes.set_ylabel(panel.label)
        if not shown.issuperset(firsts):
            shown.update(firsts)
            legend_above(axes, list(firsts.values()), list(firsts))


def _plot_group(axes: Axes, result: Result, names: list[str]) -> None:
    lines, labels = [], []
    symbols = [result.ports[name].symbol for name in names]
    for order, (name, symbol) in enumerate(zip(names, symbols, strict=True)):
        lines += axes.plot(result.t, as_columns(result[name]), ls=DASHES[order % len(DASHES)], lw=1.2)
        whose = f" ({plain(owner_of(name))})" if symbol and symbols.count(symbol) > 1 else ""
        labels += [each + whose for each in element_labels(name, result[name].shape[1:], result.ports)]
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
