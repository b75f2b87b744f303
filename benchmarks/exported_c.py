"""The exported controllers: size on a Cortex-M4, and time per step on this machine."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from hotloop.diagrams import catalog, export_c, simulate

CORTEX_M4 = [
    "arm-none-eabi-gcc",
    "-std=c99",
    "-Os",
    "-mcpu=cortex-m4",
    "-mthumb",
    "-mfpu=fpv4-sp-d16",
    "-mfloat-abi=hard",
]
STEPS = 1000
MAIN = r"""
#include <stdio.h>
#include <time.h>
#include "controller.h"
static controller_real rows[STEPS][CONTROLLER_STATES + CONTROLLER_COMMANDS], u[CONTROLLER_CONTROLS];
int main(void) {
    controller_state state;
    if (fread(rows, sizeof rows, 1, stdin) != 1) return 1;
    clock_t start = clock();
    for (int run = 0; run < 2000; run++) {
        controller_init(&state);
        for (int k = 0; k < STEPS; k++)
            if (controller_step(&state, rows[k], rows[k] + CONTROLLER_STATES, u)) return 1;
    }
    printf("%zu %g", sizeof state, (double)(clock() - start) / CLOCKS_PER_SEC / 2000 / STEPS);
}
"""


def output(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, **options).stdout.decode()


for name in catalog.__all__:
    loop = getattr(catalog, name)()
    result = simulate(loop, STEPS - 1)
    measured = result["plant.y" if "observer" in loop.blocks else "plant.x"]
    for precision, real in (("double", np.float64), ("float", np.float32)):
        with tempfile.TemporaryDirectory() as folder:
            source = export_c(loop, folder, precision=precision)[1]
            Path(folder, "main.c").write_text(MAIN)
            output(*CORTEX_M4, "-c", source, cwd=folder)
            code = output("arm-none-eabi-size", "controller.o", cwd=folder).split()[6]
            output("gcc", "-std=c99", "-O2", f"-DSTEPS={STEPS}", "main.c", source, "-lm", cwd=folder)
            rows = np.hstack([measured, result["command.r"]]).astype(real).tobytes()
            state, seconds = output(Path(folder, "a.out"), input=rows).split()
        each = float(seconds)
        print(f"{name:13}{precision:7}{code:>6} B code {state:>4} B state {each * 1e9:5.0f} ns per step")
