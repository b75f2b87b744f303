"""Figures that `plt.show()` finds, and that a notebook shows once."""

import sys
import threading
from functools import partial
from typing import Any, cast

import matplotlib
import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.backends.registry import backend_registry
from matplotlib.figure import Figure

from .notebook import notebook

_NOTEBOOK_BACKENDS = ("inline", "ipympl", "widget")
_numbering = threading.Lock()  # pyplot could give two threads the same figure
_showing_all = threading.Lock()  # held during `plt.show()`, which comes back to `_display` for each figure


class _Printable(Figure):
    """Saves PDF and PostScript with TrueType fonts, since publishers refuse matplotlib's usual Type 3."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # PdfPages embeds its fonts when it closes, so it needs one setting throughout.
        pdf = sys.modules.get("matplotlib.backends.backend_pdf")  # too slow to import for a PNG
        is_page = pdf is not None and isinstance(fname, pdf.PdfPages)
        fonts: Any = {} if is_page else {"pdf.fonttype": 42, "ps.fonttype": 42}
        with matplotlib.rc_context(fonts):
            super().savefig(fname, **options)


def new_figure(width: float, height: float, **options: Any) -> Figure:
    """A figure of this size in inches. The options are those of `plt.figure`."""
    with _numbering:
        if threading.current_thread() is not threading.main_thread() and _opens_windows():
            return _Printable((width, height), **options)  # only the main thread may have a window
        return _shown_once(plt.figure(figsize=(width, height), FigureClass=_Printable, **options))


def figure_of(axes: Axes) -> Figure:
    """The figure to return after drawing on axes, which may be the user's."""
    return _shown_once(cast(Figure, axes.get_figure(root=True)))


def _opens_windows() -> bool:
    _, toolkit = backend_registry.resolve_backend(plt.get_backend())  # type: ignore[no-untyped-call]
    return toolkit is not None


def _shown_once(figure: Figure) -> Figure:
    """A notebook shows a cell's value, and then every open figure. Ours are often both."""
    figure._ipython_display_ = partial(_display, figure)  # type: ignore[attr-defined]
    return figure


def _display(figure: Figure) -> None:
    """IPython calls this to show a figure. `NotImplementedError` tells it to do so in its usual way."""
    manager = figure.canvas.manager
    is_open = manager is not None and plt.fignum_exists(manager.num) and plt.isinteractive()
    is_due = is_open and notebook() and any(name in plt.get_backend() for name in _NOTEBOOK_BACKENDS)
    if not is_due or _showing_all.locked():
        raise NotImplementedError
    if getattr(notebook().displayhook, "msg", None):  # the kernel is sending the cell's value
        with _showing_all:
            plt.show()  # which keeps the cell's figures in order
        return
    if "inline" in plt.get_backend():
        plt.close(figure)
    raise NotImplementedError


def plain(text: str) -> str:
    """Text that matplotlib won't read as maths."""
    return text.replace("$", r"\$")
