"""Whether we run in a notebook."""

import sys
from typing import Any


def notebook() -> Any:
    """The IPython shell of the Jupyter kernel that we run in, or None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None
