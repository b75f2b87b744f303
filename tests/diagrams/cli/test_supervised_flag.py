"""The option --supervised."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

from hotloop.blocks import GradientTuner
from hotloop.diagrams import catalog, load_result, simulate
from hotloop.diagrams.cli import main

pytestmark = pytest.mark.usefixtures("blank_plots")


def ran(hotloop, target, *flags):
    run = hotloop("run", target, "--steps", 1000, "--engine", "compiled", *flags)
    assert run.exit_code == 0, run.output
    return run.output, load_result(f"hotloop-out/{Path(target).stem}.npz")


def test_every_command_that_takes_a_tuner_takes_it():
    flags = {name: {option.name for option in each.params} for name, each in main.commands.items()}
    with_tuner = [name for name in flags if "tuner" in flags[name]]
    assert len(with_tuner) >= 6
    assert [name for name in flags if "supervised" in flags[name]] == with_tuner


def test_a_models_file_is_supervised_only_on_request(hotloop):
    scipy.io.savemat("model.mat", {"A": [[0.0, 1], [0, -5]], "B": [[0.0], [10]], "C": [[1.0, 0]]})
    output, result = ran(hotloop, "model.mat")
    assert "supervisor.trust" not in result
    assert "pass --supervised" in output
    output, result = ran(hotloop, "model.mat", "--supervised")
    assert "supervisor.trust" in result
    assert "nothing to correct" in output


def test_another_tuner_stays_supervised_and_no_certificate_is_printed(hotloop):
    output, result = ran(hotloop, "motor", "--supervised", "--tuner", "gd")
    assert result["supervisor.trust"].max() > 0.5
    assert "GradientTuner, no proof covers a supervised loop" in output
    assert "unexplained" not in output


def test_the_tuner_is_the_one_that_the_design_would_have_built(hotloop):
    Path("mine.py").write_text(
        "from hotloop.blocks import LeastSquaresTuner\nfrom hotloop.diagrams import catalog\n"
        "loop = catalog.motor(LeastSquaresTuner)"
    )
    assert hotloop("run", "mine.py", "--tuner", "gd", "--steps", 50).exit_code == 0
    expected = simulate(catalog.motor(GradientTuner), 50)["tuner.theta"]
    np.testing.assert_allclose(load_result("hotloop-out/mine.npz")["tuner.theta"], expected, atol=1e-9)


def test_fixed_gains_are_fixed(hotloop):
    _, plain = ran(hotloop, "motor", "--tuner", "fixed")
    _, supervised = ran(hotloop, "motor", "--supervised", "--tuner", "fixed")
    assert not supervised["supervisor.trust"].any()
    np.testing.assert_allclose(supervised["plant.x"], plain["plant.x"], atol=1e-9)


@pytest.mark.parametrize("already", [False, True])
def test_a_python_file_is_checked_as_supervised(hotloop, already):
    Path("mine.py").write_text(
        f"from hotloop.diagrams import catalog\nloop = catalog.motor(supervised={already})"
    )
    run = hotloop("check", "mine.py", "--supervised", "--strict")
    assert run.exit_code == 1
    assert "No proof covers a supervised loop" in run.stdout


def test_the_supervisor_is_drawn(hotloop):
    assert hotloop("draw", "motor", "--supervised", "-o", "loop.dot").exit_code == 0
    assert "supervisor" in Path("loop.dot").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", ["run", "check", "tune", "export-c"])
def test_a_loop_that_cannot_be_supervised_gets_one_message(hotloop, command):
    run = hotloop(command, "wing-rock", "--supervised")
    assert (run.exit_code, run.stdout) == (1, "")
    (message,) = run.stderr.splitlines()
    assert "--supervised doesn't work on wing-rock" in message
    assert "adaptive_loop" in message
