"""`explore`, which imports the extra's packages only when it is called."""

import sys
from typing import TYPE_CHECKING

from ..wiring.diagram import Diagram
from .assets import require_extra

if TYPE_CHECKING:
    from .widget import Explorer


def explore(loop: Diagram) -> "Explorer":
    """A live diagram for Jupyter, with scopes and knobs. Its `.loop` is the diagram as edited.

    The notebook's own blocks, and classes of blocks, can be swapped in. It needs the extra `explore`.

    Args:
        loop: The diagram, which stays as it is.
    """
    require_extra("anywidget")
    from .session import Session
    from .widget import Explorer

    names = vars(sys.modules["__main__"])
    title = next((name for name, value in names.items() if value is loop and name[0] != "_"), "loop")
    return Explorer(Session(loop, title, names))
