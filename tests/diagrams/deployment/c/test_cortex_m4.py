"""The exported C, run on an emulated Cortex-M4."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from programs import run
from rigs import STRICT, fullest

from hotloop import blocks as b
from hotloop.diagrams import export_c, simulate

HERE = Path(__file__).with_name("cortex_m4")
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "--specs=rdimon.specs"]
QEMU = ["-M", "mps2-an386", "-nic", "none", "-display", "none", "-serial", "none", "-monitor", "none"]
STEPS, LIMIT = 2000, 2


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-9), ("float", 5e-3)])
@pytest.mark.parametrize("rig", [False, True])
def test_the_fullest_loop_matches_the_simulation(precision, tolerance, rig, tmp_path):
    """An observer, integral action, smoothing, an estimated gain, a hidden layer and a hedged actuator."""
    loop = fullest(actuator=b.Actuator(LIMIT) if rig else b.Actuator(LIMIT, 200, 0.01, delay=0.02))
    expected = simulate(loop, STEPS, engine="compiled")
    assert np.abs(expected["actuator.u_a"]).max() == LIMIT
    if rig:  # it learns of the limit from what was applied
        _, source = export_c(fullest(), tmp_path, precision=precision, rig=True, tunable="tuner.gamma")
    else:
        _, source = export_c(loop, tmp_path, precision=precision)
    arrays = {"A": loop["plant"].A, "B": loop["plant"].B, "commands": expected["command.r"]}
    (tmp_path / "plant.h").write_text(
        "".join(
            f"static const double {n}[] = {{{str(a.ravel().tolist())[1:-1]}}};\n" for n, a in arrays.items()
        )
    )
    sources = [HERE / "start.c", HERE / "main.c", source, f"-I{tmp_path}", "-lm", "-o", tmp_path / "program"]
    options = ["-O1", "-Wl,--section-start=.vectors=0", *([f"-DLIMIT={LIMIT}"] if rig else [])]
    run("arm-none-eabi-gcc", *STRICT, *CORTEX_M4, *options, *sources)
    emulated = [*QEMU, "-semihosting", "-kernel", "program"]
    run("qemu-system-arm", *emulated, cwd=tmp_path, stdin=subprocess.DEVNULL, timeout=60)
    found = np.fromfile(tmp_path / "controls").reshape(STEPS + 1, 2)
    wanted = np.hstack([expected["plant.y"], expected["actuator.u_a"]])
    errors = np.abs(found - wanted).max(axis=0) / np.abs(wanted).max(axis=0)
    assert errors.max() < tolerance, errors
