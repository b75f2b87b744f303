"""The public function `explore`. It imports the explorer's optional packages only when it is called."""

import sys
from typing import TYPE_CHECKING

from ..wiring import Diagram
from .assets import require_extra

if TYPE_CHECKING:
    from .widget import Explorer


def explore(loop: Diagram) -> "Explorer":
    """Return a live diagram for Jupyter, with scopes and knobs. Its `.loop` is the diagram as edited.

    Blocks and block classes that the notebook defines can be swapped in. The explorer needs `pip install
    "hotloop[explore]"`.

    For example::

        explorer = explore(catalog.transport())
        explorer  # as the last line of a cell

    Args:
        loop: The diagram, which stays as it is.
    """
    require_extra("anywidget")
    from .session import Session
    from .widget import Explorer

    names = vars(sys.modules["__main__"])
    title = next((name for name, value in names.items() if value is loop and name[0] != "_"), "loop")
    return Explorer(Session(loop, title, names))
