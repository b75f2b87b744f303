"""`hotloop design`, from a made-up log of a nonlinear heater to C that controls another such heater."""

import ctypes
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from programs import require, run

from hotloop.diagrams.cli import design, main, options
from hotloop.diagrams.cli.log_files import LogOptions
from hotloop.diagrams.cli.model_files import ModelOptions

ROOM = 21.0
FLAGS = ["--u", "Q1", "--y", "t1", "--limits", "0", "100", "--no-endurance"]


class Heater:
    """A heater that loses heat by convection and radiation, with a sensor that lags."""

    def __init__(self, watts=1.0):
        self.watts, self.body, self.sensor = watts, ROOM, ROOM

    def hold(self, percent, seconds):
        for _ in range(round(seconds / 0.25)):
            radiated = 6e-11 * ((self.body + 273) ** 4 - (ROOM + 273) ** 4)
            self.body += 0.25 * (self.watts * percent / 100 - 0.008 * (self.body - ROOM) - radiated) / 2
            self.sensor += 0.25 * (self.body - self.sensor) / 15


def write_log(path):
    heater, noise = Heater(), np.random.default_rng(0)
    heater.hold(40, 2000)
    rows = ["time (s),Q1 (%),T1 (°C),fan"]
    for k, percent in enumerate(np.repeat([40, 60, 25, 55, 30, 50], 80)):
        rows.append(f"{3 * k},{percent},{heater.sensor + 0.05 * noise.normal():.2f},{k // 50 % 2}")
        heater.hold(percent, 3)
    path.write_text("\n".join(rows), encoding="utf-8")


@pytest.fixture(scope="module")
def designed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    write_log(folder / 'a "step".csv')
    arguments = ["design", str(folder / 'a "step".csv'), *FLAGS, "--out", str(folder / "out")]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    return folder / "out", result.output


def test_it_says_what_it_wrote_and_the_report_leads_with_its_conclusion(designed):
    out, printed = designed
    assert len(list(out.iterdir())) == 7
    assert all(str(path) in printed for path in out.iterdir())
    report = (out / "report.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^## (.*)", report)[0] == "Conclusion"
    assert re.search(r"fits T1 to 9\d %", report)
    assert all((out / link).exists() for link in re.findall(r"\]\((.*?)\)", report))
    assert len((out / "loop.py").read_text(encoding="utf-8").splitlines()) < 25


@pytest.mark.parametrize("watts", [0.7, 1.6])
def test_its_c_follows_set_points_from_cold_on_another_heater(designed, tmp_path, watts):
    require(shutil.which("cc"), "a C compiler")
    run("cc", "-std=c99", "-shared", "-fPIC", designed[0] / "controller.c", "-o", tmp_path / "c.so", "-lm")
    controller, state = ctypes.CDLL(str(tmp_path / "c.so")), (ctypes.c_double * 4096)()
    controller.controller_init(state)
    heater, noise, u = Heater(watts), np.random.default_rng(1), ctypes.c_double()
    for setpoint in (50, 60, 35):
        start, temperatures = heater.sensor, []
        for _ in range(400):
            inputs = map(ctypes.c_double, (heater.sensor + 0.05 * noise.normal(), setpoint))
            assert controller.controller_step(state, *map(ctypes.byref, inputs), ctypes.byref(u)) == 0
            assert 0 <= u.value <= 100
            heater.hold(u.value, 3)
            temperatures.append(heater.sensor)
        errors = np.array(temperatures) - setpoint
        assert np.abs(errors[-100:]).max() < 0.3
        assert (errors / (setpoint - start)).max() < (0.3 if start == ROOM else 0.15)


def test_the_script_can_be_moved_with_its_log_and_gives_the_same_c(designed, hotloop):
    shutil.copytree(designed[0].parent, "moved")
    assert hotloop("export-c", "moved/out/loop.py").exit_code == 0
    assert Path("hotloop-out/controller.c").read_bytes() == (designed[0] / "controller.c").read_bytes()


def test_a_log_is_a_target_of_the_explorer(designed):
    log, logged = designed[0].parent / 'a "step".csv', LogOptions(("0",), ("T1",), also=("fan",))
    with options.open_with_options(str(log), None, False, ModelOptions(dt=2.0), logged) as target:
        assert (target.diagram.dt, target.files) == (2, [log])
        assert target.diagram["plant"].B.shape[1] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["design", "step.csv"], "with --u and --y"),
        (["design", "none.csv", *FLAGS], "can't read"),
        (["design", "step.csv", "--u", "Q2", "--y", "T1"], "--u: the log has no signal 'Q2'"),
        (["design", "step.csv", "--u", "Q1", "--y", "T1", "--limits", "9", "1"], "the lower first"),
        (["design", "step.csv", "--u", "Q1", "--y", "T1", "--limits", "0", "1"], "must hold the operating"),
        (["design", "step.csv", *FLAGS, "--name", "no name"], "identifier"),
        (["run", "step.csv"], "looks like a log"),
    ],
)
def test_a_failure_is_one_message_and_writes_nothing(hotloop, arguments, message):
    write_log(Path("step.csv"))
    result = hotloop(*arguments)
    assert result.exit_code == 1
    assert message in result.output
    assert [path.name for path in Path().iterdir()] == ["step.csv"]


def test_a_users_file_is_kept(hotloop):
    Path("loop.py").write_text("mine")
    result = hotloop("design", "step.csv", *FLAGS, "--out", ".")
    assert "already has loop.py" in result.output
    assert Path("loop.py").read_text() == "mine"


def test_a_failed_copy_changes_nothing(tmp_path):
    (tmp_path / "first").write_text("new")
    (tmp_path / "old").mkdir()
    (tmp_path / "old/first").write_text("old")
    for folder in ("old", "new/deep"):
        with pytest.raises(FileNotFoundError):
            design._copy_all(tmp_path, tmp_path / folder, ["first", "missing"])
    assert {path.name for path in tmp_path.rglob("*")} == {"first", "old"}
    assert (tmp_path / "old/first").read_text() == "old"
