from pathlib import Path

import pytest

FILE = """
from hotloop.blocks import *
from hotloop.diagrams import catalog
first = catalog.transport()
def second():
    return catalog.lateral()
def unstable():
    return first.replace("plant", first["plant"].with_arguments(A=[[9, 0, 0], [0, 9, 0], [0, 0, 9]]))
def faulty():
    return ReferenceModel(2, 1)
"""


def test_list(hotloop):
    names = [line.split()[0] for line in hotloop("list").output.splitlines()]
    assert names == ["lateral", "motor", "short-period", "transport", "wing-rock"]


@pytest.mark.usefixtures("blank_plots")
def test_run_prints_a_summary_and_says_where_the_plot_is(hotloop):
    run = hotloop("run", "transport", "--tuner", "gd", "--out", "a/b")
    assert run.exit_code == 0
    assert "GradientTuner" in run.output
    assert "last 6.583e-06" in run.output
    assert str(Path("a/b/transport.png")) in run.output
    assert Path("a/b/transport.png").exists()


@pytest.mark.parametrize(("target", "plot"), [("mine.py", "mine.png"), ("mine.py:second", "mine-second.png")])
@pytest.mark.usefixtures("blank_plots")
def test_run_takes_a_file(hotloop, target, plot):
    Path("mine.py").write_text(FILE)
    assert "7 steps" in hotloop("run", target, "--steps", 7).output
    assert Path("hotloop-out", plot).exists()


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("wingrock", "did you mean 'wing-rock'"),
        ("absent.py", "there is no file absent.py"),
        ("mine.py:frist", "did you mean 'first'"),
        ("mine.py:faulty", "mine.py, line 10: ReferenceModel: A_m must be Schur-stable"),
        ("mine.py:unstable", "blew up at step"),
        ("broken.py", "SyntaxError"),
        ("empty.py", "no diagram"),
    ],
)
@pytest.mark.usefixtures("rough_plots")
def test_a_failure_is_one_message(hotloop, target, message):
    for name, text in {"mine.py": FILE, "broken.py": "loop = (", "empty.py": ""}.items():
        Path(name).write_text(text)
    run = hotloop("run", target)
    assert run.exit_code == 1
    assert run.stdout == ""
    assert message in run.stderr
    assert len(run.stderr.splitlines()) == 1
