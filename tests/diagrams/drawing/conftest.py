import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def gallery():
    """The functions that build the gallery's loops."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "docs/make_gallery.py")))
