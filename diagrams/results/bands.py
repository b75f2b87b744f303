"""Quantiles over trials, drawn as bands about a line."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hotloop.blocks.core.symbolic import Array

from .panels import DASHES, legend_above

_BAND = 0.18  # the opacity of each
_WIDE = 1e3  # the ratio of sizes from which a linear axis would flatten the small ones
_UNLIKE = 20  # the same, for a norm's peak and its median
_LARGEST = 1e100  # near the largest float, matplotlib overflows while it places ticks


def draw_bands(axes: Axes, t: Array, quantiles: Array, levels: Sequence[float], order: int = 0) -> Line2D:
    """A band for each pair of levels from the outside in, and a line for any level that is left."""
    rows = np.clip(quantiles[np.argsort(levels)], -_LARGEST, _LARGEST)
    colour = f"C{order}"
    for index in range(len(rows) // 2):
        axes.fill_between(t, rows[index], rows[-1 - index], color=colour, alpha=_BAND, lw=0)
    middle = rows[len(rows) // 2] if len(rows) % 2 else np.full_like(t, np.nan)
    return axes.plot(t, middle, color=colour, ls=DASHES[order % len(DASHES)], lw=1.2)[0]


def band_legend(axes: Axes, lines: Mapping[str, Line2D], levels: Sequence[float], colour: str) -> None:
    """Name the lines, and say what share of the trials each band holds."""
    handles: list[Artist] = list(lines.values())
    ordered, names = sorted(levels), list(lines)
    for index in range(len(ordered) // 2):
        handles.append(Patch(color=colour, alpha=1 - (1 - _BAND) ** (index + 1), lw=0))
        names.append(f"{100 * (ordered[-1 - index] - ordered[index]):g} % of trials")
    legend_above(axes, handles, names)


def fit_bands(axes: Axes, lines: Iterable[Line2D]) -> None:
    """Keep trials that run away from flattening the rest."""
    peaks = [np.nan_to_num(np.abs(line.get_ydata())).max() for line in lines]
    usual = min((peak for peak in peaks if peak > 0), default=np.inf)
    if np.abs(axes.dataLim.intervaly).max() > _WIDE * usual:
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=3)
        axes.set_ylim(np.clip([min(axes.dataLim.y0, 0), axes.dataLim.y1], -_WIDE * usual, _WIDE * usual))


def fit_norms(axes: Axes, lines: Collection[Line2D]) -> None:
    """A log scale, if some of the lines would otherwise lie flat along the bottom."""
    curves = [np.asarray(line.get_ydata(), float) for line in lines]
    usual, peak = min(float(np.median(each)) for each in curves), max(each.max() for each in curves)
    if not 0 < _UNLIKE * usual < peak:
        return fit_bands(axes, lines)
    axes.set_yscale("log")
    axes.set_ylim(usual / 10, min(1.3 * axes.dataLim.y1, _WIDE**2 * usual))
