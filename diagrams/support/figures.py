"""Creating matplotlib figures that `plt.show()` finds, and that a notebook shows only once.

A notebook displays a cell's value, and then every figure that pyplot has open. A figure that a plotting
function returns is both, so it would appear twice. Our figures get a display hook, `_display`, that prevents
this.
"""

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
_showing_all = threading.Lock()  # held during `plt.show()`, which calls `_display` again for each figure


class _Printable(Figure):
    """A figure that saves PDF and PostScript with TrueType fonts. Publishers refuse the default Type 3."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # PdfPages embeds its fonts when it closes, so it needs one setting throughout.
        pdf = sys.modules.get("matplotlib.backends.backend_pdf")  # too slow to import for a PNG
        is_page = pdf is not None and isinstance(fname, pdf.PdfPages)
        fonts: Any = {} if is_page else {"pdf.fonttype": 42, "ps.fonttype": 42}
        with matplotlib.rc_context(fonts):
            super().savefig(fname, **options)


def new_figure(width: float, height: float, **options: Any) -> Figure:
    """Return a new figure of this size in inches. The options are those of `plt.figure`."""
    with _numbering:
        if threading.current_thread() is not threading.main_thread() and _opens_windows():
            return _Printable((width, height), **options)  # only the main thread may have a window
        return _shown_once(plt.figure(figsize=(width, height), FigureClass=_Printable, **options))


def figure_of(axes: Axes) -> Figure:
    """Return the figure that holds these axes, which may be the user's, set up to show once in a notebook."""
    return _shown_once(cast(Figure, axes.get_figure(root=True)))


def _opens_windows() -> bool:
    """Return True if matplotlib's backend uses a GUI toolkit."""
    _, toolkit = backend_registry.resolve_backend(plt.get_backend())  # type: ignore[no-untyped-call]
    return toolkit is not None


def _shown_once(figure: Figure) -> Figure:
    """Install the display hook on a figure, and return the figure."""
    figure._ipython_display_ = partial(_display, figure)  # type: ignore[attr-defined]
    return figure


def _display(figure: Figure) -> None:
    """Show a figure for IPython, so that the end of the cell doesn't show it again.

    Raising `NotImplementedError` tells IPython to display the figure in its usual way.
    """
    manager = figure.canvas.manager
    is_open = manager is not None and plt.fignum_exists(manager.num) and plt.isinteractive()
    shows_at_end_of_cell = (
        is_open and notebook() and any(name in plt.get_backend() for name in _NOTEBOOK_BACKENDS)
    )
    if not shows_at_end_of_cell or _showing_all.locked():
        raise NotImplementedError
    if getattr(notebook().displayhook, "msg", None):  # the kernel is sending the cell's value
        with _showing_all:
            plt.show()  # which keeps the cell's figures in order
        return
    if "inline" in plt.get_backend():
        plt.close(figure)  # IPython is about to show it, and the end of the cell shows only open figures
    raise NotImplementedError


def escape_mathtext(text: str) -> str:
    """Return the text with its dollar signs escaped, so that matplotlib won't read it as maths."""
    return text.replace("$", r"\$")
