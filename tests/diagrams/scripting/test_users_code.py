"""A user's functions and classes are imported, or else come along."""

import ast
import linecache
import runpy
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from loops import sine_of_first

from hotloop import blocks as b
from hotloop.diagrams import Diagram, simulate, to_python
from hotloop.diagrams.targets import open_target

USERS_CODE = Path(__file__).with_name("users_code.py")


def driven(blocks):
    loop = Diagram(0.1)
    wave = loop.add("wave", b.Sine(period=0.7, offset=0.1))
    for name, block in blocks.items():
        wave >> loop.add(name, block)
    return loop


def assert_runs_alike(loop, text):
    exec(text, namespace := {"__name__": "__main__"})
    expected, found = simulate(loop, 3), simulate(namespace["loop"], 3)
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], name)
    return namespace["loop"]


def as_a_notebook_runs(text):
    """Statement by statement, with the source in `linecache` alone."""
    name, namespace = "<cell 1>", {"__name__": "__main__"}
    linecache.cache[name] = (len(text), None, text.splitlines(keepends=True), name)
    for statement in ast.parse(text).body:
        exec(compile(ast.Module([statement], []), name, "exec"), namespace)
    return namespace


@pytest.mark.parametrize("run", ["script", "notebook"])
def test_code_of_many_styles_comes_along(run, tmp_path):
    text = USERS_CODE.read_text(encoding="utf-8")
    namespace = (
        runpy.run_path(str(USERS_CODE), run_name="__main__") if run == "script" else as_a_notebook_runs(text)
    )
    loop = driven(namespace["BLOCKS"])
    script = to_python(loop, tmp_path / "kept.py")
    other = assert_runs_alike(loop, script)
    assert other["first"].f is other["first again"].f
    assert other["block"].inputs == loop["block"].inputs
    assert "# a comment to keep" in script
    assert script == to_python(loop)
    assert_runs_alike(loop, to_python(runpy.run_path(str(tmp_path / "kept.py"))["loop"]))


def test_each_block_comes_along_alone():
    for name, block in runpy.run_path(str(USERS_CODE))["BLOCKS"].items():
        loop = driven({name: block})
        assert_runs_alike(loop, to_python(loop))


def test_what_can_be_imported_is():
    assert "from loops import sine_of_first\n" in to_python(driven({"f": b.Function(sine_of_first)}))


def test_a_targets_neighbours_come_along_once_it_is_closed(tmp_path):
    (tmp_path / "params.py").write_text("K = 3.0\nUNUSED = open\ndef law(u):\n    return K * u\n")
    (tmp_path / "model.py").write_text(
        "import params\nfrom hotloop.blocks import *\nfrom hotloop.diagrams import Diagram\nK = 5.0\n"
        "loop = Diagram(0.1)\n"
        "loop.add('r', Step()) >> loop.add('f', Function(lambda u: params.law(u) + params.K + K))\n"
    )
    with open_target("model.py", tmp_path) as target:
        assert "import params" in to_python(target.diagram)
        with pytest.raises(ValueError, match="can't take its place"):
            to_python(target.diagram, tmp_path / "params.py")
    assert "params" not in sys.modules
    script = to_python(target.diagram)
    assert "UNUSED" not in script
    assert_runs_alike(target.diagram, script)


def test_an_edited_file_is_not_taken_for_the_code_that_runs(tmp_path):
    path = tmp_path / "law.py"
    loops = []
    for text in ("def f(u):\n    return u + 1\n", "# moved\ndef f(u):\n    return u - 1\n"):
        path.write_text(text)
        loops.append(driven({"f": b.Function(runpy.run_path(str(path))["f"])}))
        assert_runs_alike(loops[-1], to_python(loops[-1]))
    with pytest.raises(ValueError, match=r"block 'f' \(Function\).*function f .*no longer has its source"):
        to_python(loops[0])


def test_an_error_names_the_block_and_what_it_needs():
    lock = threading.Lock()

    def guarded(u):
        with lock:
            return u

    inner = driven({"law": b.Function(guarded)}).group("box", ["law"])
    with pytest.raises(ValueError, match=r"^block 'box/law' \(Function\).*guarded uses lock.*type lock"):
        to_python(inner)
    with pytest.raises(ValueError, match=r"block 'law'.*<lambda>.*has no source"):
        to_python(driven({"law": b.Function(eval("lambda u: u"))}))
