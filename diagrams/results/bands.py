"""Quantiles over trials, drawn as bands about a line."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hotloop.blocks.core.symbolic import Array

_DASHES = ("-", "--", "-.", ":")
_BAND = 0.18  # the opacity of each
_WIDE = 1e3  # the ratio of sizes from which a linear axis would flatten the small ones
_LARGEST = 1e100  # near the largest float, matplotlib overflows while it places ticks


def draw_bands(axes: Axes, t: Array, quantiles: Array, levels: Sequence[float], order: int = 0) -> Line2D:
    """A band for each pair of levels from the outside in, and a line for any level that is left."""
    rows = np.clip(quantiles[np.argsort(levels)], -_LARGEST, _LARGEST)
    colour = f"C{order}"
    for index in range(len(rows) // 2):
        axes.fill_between(t, rows[index], rows[-1 - index], color=colour, alpha=_BAND, lw=0)
    middle = rows[len(rows) // 2] if len(rows) % 2 else np.full_like(t, np.nan)
    return axes.plot(t, middle, color=colour, ls=_DASHES[order % len(_DASHES)], lw=1.2)[0]


def finish_bands(axes: Axes, lines: Sequence[Line2D], names: list[str], levels: Sequence[float]) -> None:
    """Add the legend, and keep a loop that blew up from flattening the others."""
    handles: list[Artist] = list(lines)
    ordered, names = sorted(levels), list(names)
    for index in range(len(ordered) // 2):
        handles.append(Patch(color="0.3", alpha=1 - (1 - _BAND) ** (index + 1), lw=0))
        names.append(f"{100 * (ordered[-1 - index] - ordered[index]):g} % of trials")
    axes.legend(
        handles, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize="small"
    )
    axes.grid(alpha=0.3)
    axes.margins(x=0.01)
    peaks = [np.nan_to_num(np.abs(line.get_ydata())).max() for line in lines]
    usual = min((peak for peak in peaks if peak > 0), default=np.inf)
    if np.abs(axes.dataLim.intervaly).max() > _WIDE * usual:
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(usual)), linscale=2)
        axes.set_ylim(np.clip([min(axes.dataLim.y0, 0), axes.dataLim.y1], -_WIDE * usual, _WIDE * usual))
