"""The layout and labels of panels, which all plots of runs and ensembles share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hotloop.blocks import Port
from hotloop.blocks.core.ports import element_port, unit_of, with_unit
from hotloop.blocks.core.symbolic import Array

from ..network import element_names, split_element
from ..support.figures import escape_mathtext, new_figure

DASHES = ("-", "--", ":", "-.")
DESIGNED = {"color": "0.15", "ls": "--", "lw": 1}
MOST_PANELS = 48  # the limit for one signal's elements, and for all chosen signals together
_ROWS = 8
_BLOWN_UP = 1e15


def panel_columns(*counts: int, shared: Sequence[bool] = (True, True)) -> tuple[Figure, list[list[Axes]]]:
    """Return a figure with groups of panels side by side, and the list of each group's axes.

    `counts` has the number of panels in each group. A group takes as many columns as it needs. `shared` says
    for each group whether the panels in a column share their x-axis.
    """
    heights = [
        [len(part) for part in np.array_split(range(n), math.ceil(n / _ROWS))] if n else [] for n in counts
    ]
    flat = [height for own in heights for height in own]
    figure = new_figure(6 * len(flat), 1 + 1.5 * max(flat), layout="constrained")
    parts = iter(figure.subfigures(1, len(flat), squeeze=False)[0])
    groups: list[list[Axes]] = [[] for _ in counts]
    for group, own, over_time in zip(groups, heights, shared, strict=False):
        for height in own:
            group += list(next(parts).subplots(height, sharex=over_time, squeeze=False)[:, 0])
            group[-1].set_xlabel("time (s)")
    return figure, groups


def require_few(panels: int) -> int:
    """Return `panels`, or raise if it exceeds `MOST_PANELS`."""
    if panels > MOST_PANELS:
        raise ValueError(
            f"that would be {panels} panels, over {MOST_PANELS}; name fewer in signals=, such as 'plant.x[0]'"
        )
    return panels


def finish(figure: Figure) -> Figure:
    """Add grids, use symlog for autoscaled panels beyond `_BLOWN_UP`, align labels, and return the figure.

    Call it last.
    """
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.margins(x=0.012)  # Without a margin, the frame would hide a spike at t = 0.
        if axes.get_autoscaley_on() and np.abs(axes.dataLim.intervaly).max() > _BLOWN_UP:
            _use_symlog(axes)
    for column in figure.subfigs:
        column.align_ylabels()
    return figure


def legend_above(axes: Axes, handles: Sequence[Artist], names: Sequence[str]) -> None:
    """Add a legend above the axes, where it covers no curve, in as many columns as fit."""
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False}
    for columns in range(min(len(names), 5), 0, -1):
        legend = axes.legend(handles, names, fontsize="small", ncols=columns, columnspacing=1.2, **place)
        if legend.get_window_extent().width <= axes.bbox.width:
            break


def as_columns(values: Array) -> Array:
    """Return a signal with a column for each element, clipped so that matplotlib's ticks can't overflow."""
    return np.clip(values.reshape(len(values), -1), -1e300, 1e300)


def _element_symbols(symbol: str, shape: tuple[int, ...]) -> list[str]:
    """Return the TeX symbol of each element, with subscripts that count from 1."""
    places = [
        [str(i + 1) for i, size in zip(index, shape, strict=True) if size > 1] for index in np.ndindex(shape)
    ]
    return [f"${{{symbol}}}_{{{','.join(place)}}}$" if place else f"${symbol}$" for place in places]


def element_labels(name: str, shape: tuple[int, ...], ports: Mapping[str, Port]) -> list[str]:
    """Return a label for each element of a signal: the port's label, else its symbol, else its name."""
    whole, index = split_element(name)
    if index and whole in ports:
        sizes: Any = ports[whole].shape
        return [element_labels(whole, sizes, ports)[np.ravel_multi_index(index, sizes, mode="wrap")]]
    port = ports.get(name, Port())
    if len(port.labels) == math.prod(shape):
        return list(map(escape_mathtext, port.labels))
    if port.symbol:
        return _element_symbols(port.symbol, shape)
    if math.prod(shape) == 1:
        return [escape_mathtext(name)]
    return list(map(escape_mathtext, element_names(name, shape)))


def element_units(name: str, count: int, ports: Mapping[str, Port]) -> list[str]:
    """Return the unit of each of a signal's `count` elements, or "" where it isn't known."""
    whole, index = split_element(name)
    if index and whole in ports:
        return [unit_of(element_port(ports[whole], index))]
    return [unit_of(ports.get(name, Port()), element) for element in range(count)]


def axis_label(label: str, unit: str) -> str:
    """Return a label for an axis, with the user's unit as plain text."""
    return with_unit(label, escape_mathtext(unit))


def _use_symlog(axes: Axes) -> None:
    """Switch to a symlog scale. On a linear one, a run that blew up would show only its last step."""
    low, high = np.clip(axes.dataLim.intervaly, -1e300, 1e300)
    decades = int(np.log10(max(-low, high)))
    axes.set_ylim(min(low, -1), max(high, 1))
    axes.set_yscale("symlog", linthresh=1)
    ticks = [sign * 10.0**power for sign in (-1, 1) for power in (decades // 2, decades)]
    axes.set_yticks([tick for tick in [0, *ticks] if low <= tick <= high])
