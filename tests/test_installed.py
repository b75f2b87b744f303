"""The wheel, installed away from the checkout."""

import os
import shutil
import sys
from pathlib import Path

import matplotlib.image
import pytest
from programs import run

from hotloop import blocks, diagrams

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs Python with the wheel's files ahead of any other hotloop."""
    folder = tmp_path_factory.mktemp("wheel")
    source, site = folder / "source", folder / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "hotloop-out", "tests")
    )
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source)
    shutil.unpack_archive(next(folder.glob("*.whl")), site, "zip")
    path = os.pathsep.join([str(site), os.environ["PYTHONPATH"]])
    environment = os.environ | {"PYTHONPATH": path, "MPLBACKEND": "agg", "PYTHONUTF8": "1"}

    def python(*arguments):
        return run(sys.executable, *arguments, cwd=folder, env=environment)

    python.site = site
    return python


def test_the_wheel_has_every_source_file(installed):
    def files(root):
        return {p.relative_to(root) for name in ("blocks", "diagrams") for p in (root / name).rglob("*.*")}

    sources = {path for path in files(ROOT) if "__pycache__" not in path.parts}
    assert (
        {Path("blocks/py.typed"), Path("diagrams/py.typed")} <= sources <= files(installed.site / "hotloop")
    )


def test_python_dash_m_runs_a_loop(installed, tmp_path):
    assert "last 4.383e-06" in installed("-m", "hotloop", "run", "transport", "--out", tmp_path)
    assert matplotlib.image.imread(tmp_path / "transport.png").std() > 0


@pytest.fixture(scope="module")
def printed(installed):
    """The lines of one process, which runs a plain bdsim diagram and then visits the explorer."""
    on_plain_bdsim = f"""
import runpy, numpy as np
example = runpy.run_path({str(ROOT / "examples/plain_bdsim.py")!r})
from hotloop.blocks import *
from hotloop.diagrams import mrac, simulate
A, B, A_m = (example[name] for name in ("A", "B", "A_m"))
loop = mrac(Plant(A, B), ReferenceModel(A_m, B), HighOrderTuner([0, 0]), Square(1, 4), dt=0.05)
found = example["log"].y[1:]
np.testing.assert_allclose(found, simulate(loop, len(found) - 1)["plant.x"], atol=1e-12)
bd = example["bd"]
print(len(found), type(bd.STEP()).__module__, type(bd.CONSTANT(1)).__module__)
"""
    script = """
import http.client, sys, _thread, webbrowser
import hotloop.diagrams.cli as cli
print(cli.__file__)
cli.main(["--version"], "hotloop", standalone_mode=False)
print({"anywidget", "websockets", "uplot"} & set(sys.modules))
def visit(address):
    try:
        _, _, host, token, _ = address.split("/")
        for name in ("", "main.js", "uplot.js", "style.css"):
            (connection := http.client.HTTPConnection(host)).request("GET", f"/{token}/{name}")
            print(connection.getresponse().status, end=" ")
    finally:
        _thread.interrupt_main()
webbrowser.open = visit
import signal; signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
cli.main()
"""
    arguments = "import sys; sys.argv += ['explore', 'wing-rock']\n"  # late, since bdsim reads them too
    return installed("-c", on_plain_bdsim + arguments + script).splitlines()


def test_the_explorer_serves_its_page_and_only_then_imports_its_extra(installed, printed):
    assert str(installed.site / "hotloop/diagrams/cli/__init__.py") in printed
    assert "set()" in printed
    assert printed[-1] == "200 200 200 200 "


def test_every_statement_of_the_version_agrees(installed, printed):
    (info,) = installed.site.glob("hotloop-*.dist-info")
    version = info.stem.removeprefix("hotloop-")
    assert f"hotloop, version {version}" in printed
    assert blocks.__version__ == diagrams.__version__ == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_a_loop_built_with_bdsims_api_alone_follows_the_same_trajectory(printed):
    assert "240 bdsim.blocks.sources bdsim.blocks.sources" in printed


def test_a_plain_bdsim_diagram_has_a_method_for_every_block(installed):
    script = """
import bdsim, hotloop.blocks as ours
diagram = bdsim.BDSim(packages="hotloop", graphics=False, banner=False, sysargs=False).blockdiagram()
classes = [each for each in map(vars(ours).get, ours.__all__) if isinstance(each, type)]
blocks = [each.__name__ for each in classes if issubclass(each, ours.Block)]
print("missing:", sorted(name for name in blocks if not hasattr(diagram, name.upper())))
"""
    assert "missing: ['Block', 'TunerBlock']" in installed("-c", script)
