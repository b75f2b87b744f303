"""Detecting a Jupyter notebook."""

import sys
from typing import Any


def notebook() -> Any:
    """Return the IPython shell if this process is a Jupyter kernel, or else None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None
