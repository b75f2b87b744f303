import os
from pathlib import Path

# Before NumPy loads: the matrices are tiny, and idle BLAS threads spin on the cores that other workers need.
for library in ("OPENBLAS", "MKL", "OMP"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process that a test starts would compile hotloop
paths = [os.environ.get("PYTHONPATH"), str(Path(__file__).with_name("startup"))]
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))

import gc
import importlib

gc.disable()  # until the tests are collected: importing makes many objects and little garbage

import matplotlib
import pytest
from click.testing import CliRunner

# hotloop and pyplot are imported by what needs them: the process that only directs the workers doesn't.
matplotlib.use("agg")


def pytest_collection_modifyitems(items):
    # Workers share out the last tests one by one. Each would build its own wheel, or wait for a long test.
    first = ("test_installed.py", "test_cessna.py", "test_docs.py")
    items.sort(key=lambda item: item.path.name not in first)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through every library again
    gc.set_threshold(200_000)
    gc.enable()


def pytest_sessionfinish():
    gc.collect()
    gc.freeze()  # pytest collects five more times, and Python as it exits


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    importlib.import_module("matplotlib.pyplot").close("all")


@pytest.fixture
def rough_plots(monkeypatch):
    """Plots are drawn without fitting their margins, which is most of the work. For tests of other things."""
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda self, figure: None)


@pytest.fixture
def blank_plots(monkeypatch):
    """Plots are made and saved, but not drawn. For tests of commands whose plots another test draws."""
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda self, renderer: None)


@pytest.fixture
def best_code(monkeypatch):
    """Even a short run gets the optimised machine code of a long one."""
    monkeypatch.setattr("hotloop.diagrams.compiler.native.jit._STEPS_THAT_REPAY", 0)


@pytest.fixture
def hotloop(tmp_path, monkeypatch):
    """Runs the command line in an empty folder."""
    from hotloop.diagrams.cli import main

    monkeypatch.chdir(tmp_path)
    return lambda *args: CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)
