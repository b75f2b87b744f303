import ctypes
import re
import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from bdsim.blocks import Function, Gain
from loops import CATALOG, each_loop_with_one_of, scalar_loop
from numpy.testing import assert_allclose
from programs import run

from hotloop import blocks as b
from hotloop.diagrams import Stepper, TraceError, catalog, export_c, simulate

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wconversion", "-O2"]
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "--specs=nosys.specs"]
TUNERS = [b.GradientTuner, b.HighOrderTuner, b.LeastSquaresTuner]
EXAMPLE = Path(__file__).parents[3] / "examples/c_export"
# Reads rows of x and r, and prints u.
REPLAY = r"""
#include <stdio.h>
#include "controller.h"
int main(void) {
    controller_state state;
    controller_real x[CONTROLLER_STATES], r[CONTROLLER_COMMANDS], u[CONTROLLER_CONTROLS];
    controller_init(&state);
    while (fread(x, sizeof x, 1, stdin) == 1 && fread(r, sizeof r, 1, stdin) == 1) {
        if (controller_step(&state, x, r, u) != CONTROLLER_OK) return 1;
        for (int i = 0; i < CONTROLLER_CONTROLS; i++) printf("%.17g\n", (double)u[i]);
    }
    return 0;
}
"""


class Loaded:
    """The exported code, built strictly and called from here."""

    def __init__(self, loop, folder, precision="double"):
        _, source = export_c(loop, folder, precision=precision)
        run("gcc", *STRICT, "-Wdouble-promotion", "-shared", "-fPIC", source, "-o", folder / "c.so", "-lm")
        self.library, self.state = ctypes.CDLL(str(folder / "c.so")), np.zeros(10**4)
        self.real = np.float32 if precision == "float" else float
        self.u = np.zeros(loop["plant"].shape_of("u"), self.real)
        self.library.controller_init(self.state.ctypes)

    def step(self, x, r):
        x, r = np.array(x, self.real), np.array(r, self.real)
        return self.library.controller_step(self.state.ctypes, x.ctypes, r.ctypes, self.u.ctypes)


def closed_loop_error(loop, folder, steps, precision="double"):
    """The largest differences in x and u from `simulate`, and the largest x and u."""
    expected, loaded, plant = (
        simulate(loop, steps, engine="compiled" if steps > 300 else "bdsim"),
        Loaded(loop, folder, precision),
        loop["plant"],
    )
    x, rows = plant.x0, []
    for r in expected["command.r"]:
        assert loaded.step(plant.C @ x if "observer" in loop.blocks else x, r) == 0
        rows.append((x, loaded.u.astype(float)))
        x = plant.state_equation(x, rows[-1][1], r if "r" in plant.inputs else None)
    wanted = expected["plant.x"], expected[{target: source for source, target in loop.wires}["plant.u"]]
    errors = [
        np.abs(np.array(found) - each).max()
        for found, each in zip(zip(*rows, strict=True), wanted, strict=True)
    ]
    return np.array(errors), np.array([np.abs(each).max() for each in wanted])


class TestCatalog:
    @pytest.mark.parametrize("build", CATALOG)
    @pytest.mark.parametrize("tuner", TUNERS)
    def test_double_closed_around_the_plant(self, build, tuner, tmp_path):
        assert closed_loop_error(build(tuner), tmp_path, 1200)[0].max() < 1e-9

    @pytest.mark.parametrize(("build", "tuner"), each_loop_with_one_of(TUNERS, 1))
    def test_float_closed_around_the_plant(self, build, tuner, tmp_path):
        loop = build(tuner, sensor=None)  # or a count of the encoder would fall on either side
        errors, peaks = closed_loop_error(loop, tmp_path, round(loop.duration / loop.dt), "float")
        assert np.all(errors < [1e-4 if "observer" in loop.blocks else 1e-5, 1e-4] * peaks)

    @pytest.mark.parametrize(("build", "tuner"), each_loop_with_one_of(TUNERS, 2))
    def test_sanitizers_and_a_cortex_m4(self, build, tuner, tmp_path):
        loop = build(tuner)
        expected = simulate(loop, 200, engine="compiled")
        (tmp_path / "main.c").write_text(REPLAY)
        np.hstack([expected.get("plant.y", expected["plant.x"]), expected["command.r"]]).tofile(
            tmp_path / "rows"
        )
        sources = [tmp_path / "main.c", export_c(loop, tmp_path)[1], "-lm", "-o", tmp_path / "replay"]
        run("gcc", *STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all", *sources)
        with (tmp_path / "rows").open("rb") as rows:
            found = np.array(run(str(tmp_path / "replay"), stdin=rows).split(), float)
        assert_allclose(found, expected["controller.u"].ravel(), atol=1e-8)
        run("arm-none-eabi-gcc", *STRICT, *CORTEX_M4, *sources)
        export_c(loop, tmp_path, precision="float")
        run("arm-none-eabi-gcc", *STRICT, *CORTEX_M4, *sources)


@pytest.mark.parametrize("tuner", [b.HighOrderTuner, b.LeastSquaresTuner])
def test_every_remedy_at_once(tuner, tmp_path):
    loop = catalog.motor(
        partial(tuner, modifications=[b.SigmaModification(1e-4), b.BoxProjection(-500, 500)]),
        sensor=None,
        integral=True,
        feedforward=True,
        hidden=b.HiddenLayer(2),
        actuator=b.Actuator(1, 200, 0.004, delay=0.004),
    )
    errors, peaks = closed_loop_error(loop, tmp_path, 200)
    assert peaks[1] == pytest.approx(1)  # so the hedge and the anti-windup acted
    assert (errors < 1e-9 * peaks).all()


def assorted(x):
    a, c = x
    steps = (a > 0) + 1 / (2 + np.sum(x > 0)) - np.where((a < 0.3) & ~(c > 1), -a, np.sign(c))
    return 0.01 * np.hstack(
        [steps, a % 0.3, np.arctan2(a, 2 - -c), np.clip(c, -1, a), a - (c - a) / (2 / (3 + a * a))]
    )


class Trim(b.Block):
    inputs, outputs = {"u": b.Port()}, {"y": b.Port()}

    def initial_state(self):
        return {"total": 0.0, "unused": [1, 2]}

    def output_equation(self, t, u, total):
        return u + 1e-3 * total * np.sin(t)

    def state_equation(self, u, total, unused):
        return {"total": total + 0.01 * u, "unused": unused}


def test_users_blocks_modifications_and_awkward_names(tmp_path):
    remedies = [
        b.DeadZone(1e-3),
        b.EModification(0.01),
        b.Freeze(1, 2),
        b.BallProjection(4.6),
        b.BoxProjection(-9, 9),
    ]
    basis = [assorted, b.RadialBasis([-1, -1], [1, 1], 2)]
    loop = catalog.wing_rock(
        partial(b.HighOrderTuner, modifications=remedies), basis=basis, actuator=b.Actuator(5, 90, 0.02)
    )
    for name in ("*/ int x; /*", "a??/", "9 Θ\\", "9-Θ", "controller state"):
        loop = loop.insert(name, Trim(), on="plant.u")
    loop = loop.insert("delay", b.Delay(2), on="plant.u").insert("gain", Gain(1.1), on="plant.u")
    loop = loop.insert("bias", Function(lambda u, v: u + v, nin=2), on="plant.u")
    loop.add("schedule", b.Schedule([1, 2], [0.1, -0.1])) >> loop["bias"]
    assert closed_loop_error(loop, tmp_path, 400)[0].max() < 1e-9
    Loaded(loop, tmp_path / "float", "float")


def test_names_that_reduce_to_keywords_and_constants_too_small_for_float(tmp_path):
    class Integral(b.Block):
        inputs, outputs = {"u": b.Port()}, {"y": b.Port()}

        def initial_state(self):
            return {"ξ": 0}

        def output_equation(self, u, ξ):
            return u + ξ / (abs(ξ) + 1e-300)

        def state_equation(self, u):
            return u

    loop = scalar_loop()
    for name in ("int", "step", "Ω"):
        loop = loop.insert(name, Integral(), on="plant.u")
    assert Loaded(loop, tmp_path, "float").step(0, 0) == 0


def test_no_heap_no_globals_and_only_math_h(tmp_path):
    files = export_c(catalog.lateral(), tmp_path, "fcs")
    assert re.findall(r"#include <(.*)>", "".join(path.read_text(encoding="utf-8") for path in files)) == [
        "math.h"
    ]
    run("gcc", "-std=c99", "-fno-stack-protector", "-c", files[1], "-o", tmp_path / "fcs.o")
    symbols = {tuple(line.split()[-2:]) for line in run("nm", tmp_path / "fcs.o").splitlines()}
    assert {each for each in symbols if each[0] != "t"} == {
        ("T", "fcs_init"),
        ("T", "fcs_step"),
        ("U", "sin"),
        ("U", "tanh"),
    }


def test_a_bad_step_returns_a_code_and_changes_nothing(tmp_path):
    loaded = Loaded(scalar_loop(), tmp_path)
    assert loaded.step(2, 1) == 0
    before = loaded.state.tobytes(), loaded.u.tobytes()
    assert [loaded.step(*each) for each in [(np.nan, 0), (0, -np.inf), (1e308, 0)]] == [1, 1, 2]
    assert (loaded.state.tobytes(), loaded.u.tobytes()) == before


@pytest.mark.parametrize("name", ["", "2fast", "my-law", "int", "a b", "é", "../x", "x\n", "_x", "math"])
def test_a_name_must_be_an_identifier(name, tmp_path):
    with pytest.raises(ValueError, match="name"):
        export_c(scalar_loop(), tmp_path / "out", name)
    assert list(tmp_path.iterdir()) == []


def test_simulated_noise_is_not_exported(tmp_path):
    loop = scalar_loop(sensor=b.Sensor(noise=0.1))
    with pytest.raises(TraceError, match=r"loop.remove\('sensor'\)"):
        export_c(loop, tmp_path)
    assert export_c(loop.remove("sensor"), tmp_path)[1].exists()


def test_the_example_and_the_command_line(hotloop):
    runpy.run_path(str(EXAMPLE / "export.py"))
    run("gcc", *STRICT, "-Ibuild", EXAMPLE / "main.c", "build/roll.c", "-lm", "-o", "demo")
    assert float(run("./demo").split()[-1]) == pytest.approx(1, abs=0.01)
    assert (
        "roll.c"
        in hotloop("export-c", "wing-rock", "--name", "roll", "--rig", "--tunable", "tuner.gamma").output
    )
    assert Path("hotloop-out/roll.c").read_bytes() == Path("build/roll.c").read_bytes()


def test_a_file_name_is_not_taken_for_the_folder(tmp_path):
    with pytest.raises(ValueError, match="must be a folder"):
        export_c(catalog.transport(), tmp_path / "pitch.c")
    assert not list(tmp_path.iterdir())


def test_a_freeze_ends_on_its_step_in_float(tmp_path):
    loop = catalog.wing_rock(partial(b.GradientTuner, modifications=[b.Freeze(0, 0.8)]))
    assert loop.dt == 0.01
    loaded, stepper = Loaded(loop, tmp_path, "float"), Stepper(loop)
    for _ in range(83):
        assert loaded.step([1, 1], 0) == 0
        assert_allclose(loaded.u, stepper.step([1, 1], 0), rtol=1e-3)


def test_an_index_that_leaves_its_table_is_a_bad_step(tmp_path):
    gains = np.array([1.0, 0.5, 0.25])
    basis = [lambda x: gains[np.abs(x[0]).astype(int)] * x[0]]
    loaded = Loaded(scalar_loop(b.GradientTuner([0, 0]), basis=basis), tmp_path)
    assert [loaded.step(x, 0) for x in (2.5, 3, -1)] == [0, 2, 0]
