"""A supervised controller in float C for a hundred million steps, and what the supervisor costs.

The controller is exported in single precision, and closed in C around a plant in double precision that has
half of its model's gain. A Cholesky factorization checks the covariance after every step.

    python benchmarks/supervised_float.py [steps]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hotloop import blocks as b
from hotloop.diagrams import Model, Stepper, adaptive_loop, export_c, simulate

MODEL = Model(A=np.array([[0, 1], [0, -5.0]]), B=np.array([[0], [10.0]]), dt=0)
TRUE = Model(A=np.array([[0, 1], [0, -3.0]]), B=0.5 * MODEL.B, dt=0)
PERIOD = 4.0  # of the command, in seconds


class Case(NamedTuple):
    dt: float
    noise: float  # the standard deviation of each measurement
    moves_for: float  # in seconds, after which the command rests
    measure: str = "state"


CASES = {
    "moving, with noise": Case(0.01, 1e-3, np.inf),
    "the same with an observer": Case(0.01, 1e-3, np.inf, "output"),
    "at rest": Case(0.01, 0.0, 5 * PERIOD),
    "at rest, with noise": Case(0.01, 1e-3, 5 * PERIOD),
    "at 10 kHz": Case(1e-4, 1e-4, np.inf),
    "at 100 kHz": Case(1e-5, 1e-5, np.inf),
}


class Outcome(NamedTuple):
    steps: int  # that were taken with a positive definite covariance
    least_pivot: float  # of any factorization, as a share of its diagonal element
    error: float  # the RMS of the position less the designed one, over the last tenth of the run
    peak: float  # of the same, after the first tenth


CLOSED_LOOP = r"""
#include <math.h>
#include <stdio.h>
#include "controller.h"

static unsigned long long seed = 88172645463325252ULL;

static double noise(void) { /* uniform, with a variance of 1 */
    seed ^= seed << 13, seed ^= seed >> 7, seed ^= seed << 17;
    return ((double)(seed >> 11) / 9007199254740992.0 - 0.5) * sqrt(12.0);
}

/* Returns the least pivot of Cholesky's L D L', over its diagonal element, or 0 if one isn't positive. */
static double least_pivot(const float *P) {
    double L[TERMS][TERMS], D[TERMS], least = 1;
    for (int j = 0; j < TERMS; j++) {
        D[j] = P[j * TERMS + j];
        for (int k = 0; k < j; k++) D[j] -= L[j][k] * L[j][k] * D[k];
        if (!(D[j] > 0)) return 0;
        if (D[j] < least * P[j * TERMS + j]) least = D[j] / P[j * TERMS + j];
        for (int i = j + 1; i < TERMS; i++) {
            double sum = P[i * TERMS + j];
            if (sum != P[j * TERMS + i]) return 0;
            for (int k = 0; k < j; k++) sum -= L[i][k] * L[j][k] * D[k];
            L[i][j] = sum / D[j];
        }
    }
    return least;
}

static void advance(double *x, const double *A, const double *B, double u) {
    const double first = A[0] * x[0] + A[1] * x[1] + B[0] * u;
    x[1] = A[2] * x[0] + A[3] * x[1] + B[1] * u;
    x[0] = first;
}

int main(void) {
    const double A[] = PLANT_A, B[] = PLANT_B, A_m[] = MODEL_A, B_m[] = MODEL_B;
    double x[2] = {0, 0}, designed[2] = {0, 0}, least = 1, squares = 0, peak = 0;
    controller_state state;
    controller_init(&state);
    long long k;
    for (k = 0; k < STEPS; k++) {
        const float r = k >= MOVES_FOR || k / HALF_PERIOD % 2 ? 1 : -1;
        float measured[CONTROLLER_STATES], u;
        for (int i = 0; i < CONTROLLER_STATES; i++) measured[i] = (float)(x[i] + NOISE * noise());
        if (controller_step(&state, measured, &r, &u) != CONTROLLER_OK) break;
#if SUPERVISED
        least = fmin(least, least_pivot(state.supervisor_covariance));
        if (!(least > 0)) break;
#endif
        const double error = fabs(x[0] - designed[0]);
        if (k >= STEPS / 10 && error > peak) peak = error;
        if (k >= STEPS - STEPS / 10) squares += error * error;
        advance(x, A, B, u);
        advance(designed, A_m, B_m, r);
    }
    printf("%lld %g %g %g", k, least, sqrt(squares / (STEPS / 10)), peak);
}
"""
REPLAY = r"""
#include <stdio.h>
#include <time.h>
#include "controller.h"
static float rows[STEPS][CONTROLLER_STATES + 2], u;
int main(void) {
    controller_state state;
    if (fread(rows, sizeof rows, 1, stdin) != 1) return 1;
    clock_t start = clock();
    for (int run = 0; run < RUNS; run++) {
        controller_init(&state);
        for (int k = 0; k < STEPS; k++) {
            const float *x = rows[k], *r = x + CONTROLLER_STATES;
            if (STEP) return 1;
        }
    }
    printf("%g %zu", (double)(clock() - start) / CLOCKS_PER_SEC / RUNS / STEPS, sizeof state);
}
"""


def loop_of(case, **options):
    """Return the loop for a case."""
    plant = b.Plant.from_system(TRUE, case.dt, C=[1, 0])
    options = {"bandwidth": 6, "track": [1, 0], "measure": case.measure, "plant": plant} | options
    return adaptive_loop(MODEL, b.Square(1, period=PERIOD), dt=case.dt, **options)


def output_of(loop, main, macros, given=b"", rig=False):
    """Build a program around a loop's controller in float, and return the numbers that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        source = export_c(loop, folder, precision="float", rig=rig)[1]
        Path(folder, "main.c").write_text(main, encoding="utf-8")
        defined = [f"-D{name}={value}" for name, value in macros.items()]
        program = Path(folder, "main")
        command = ["gcc", "-std=c99", "-O2", *defined, "main.c", source, "-o", program, "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        printed = subprocess.run([program], input=given, check=True, capture_output=True).stdout
    return [float(each) for each in printed.split()]


def endure(case, steps, **options):
    """Run a case in C, and return its outcome. `options` are for `adaptive_loop`."""
    loop = loop_of(case, **options)
    plant, reference, is_supervised = loop["plant"], loop["reference"], "supervisor" in loop.blocks
    arrays = {"PLANT_A": plant.A, "PLANT_B": plant.B, "MODEL_A": reference.A_m, "MODEL_B": reference.B_m}
    macros = {name: "{" + ",".join(map(repr, each.ravel().tolist())) + "}" for name, each in arrays.items()}
    macros |= {
        "STEPS": f"{steps}LL",
        "MOVES_FOR": round(min(case.moves_for / case.dt, steps)),
        "HALF_PERIOD": round(PERIOD / 2 / case.dt),
        "NOISE": case.noise,
        "SUPERVISED": int(is_supervised),
        "TERMS": len(loop["supervisor"].initial_state()["covariance"]) if is_supervised else 1,
    }
    taken, *rest = output_of(loop, CLOSED_LOOP, macros)
    return Outcome(int(taken), *rest)


def step_costs(loop, steps=2000):
    """Return the seconds of processor time that a step takes in each form, and the bytes of C's state."""
    run = simulate(loop, steps - 1)
    measured = run["plant.y" if "observer" in loop.blocks else "plant.x"]
    rows = np.hstack([measured, run["command.r"], np.roll(run["controller.u"], 1, axis=0)])
    given, macros, costs = rows.astype(np.float32).tobytes(), {"STEPS": steps, "RUNS": 500}, {}
    plain = macros | {"STEP": "controller_step(&state, x, r, &u)"}
    for_a_rig = macros | {"STEP": "controller_rig_step(&state, x, r, r + 1, 1, &u)"}
    costs["C"], size = output_of(loop, REPLAY, plain, given)
    costs["C, rig=True"], rig_size = output_of(loop, REPLAY, for_a_rig, given, rig=True)
    inputs = list(zip(measured, run["command.r"], strict=True))
    for engine, rounds in (("compiled", 20), ("numpy", 1)):
        stepper, times = Stepper(loop, engine=engine), []
        for _ in range(rounds):
            stepper.reset()
            start = time.process_time()
            for x, r in inputs:
                stepper.step(x, r)
            times.append(time.process_time() - start)
        costs[f"Stepper, {engine}"] = min(times) / steps
    return costs, f"{size:.0f} B, or {rig_size:.0f} B with rig=True"


def main(steps):
    """Print the outcomes and the costs. Return True if the covariance always stayed positive definite."""
    print(f"{'':27}{'steps':>12}{'least pivot':>13}{'RMS error':>11}{'peak':>10}{'RMS, fixed gains':>18}")
    is_positive = True
    for name, case in CASES.items():
        found, fixed = endure(case, steps, supervised=True), endure(case, steps, tuner=b.FixedGains)
        is_positive &= found.steps == steps
        errors = f"{found.error:11.2g}{found.peak:10.2g}{fixed.error:18.2g}"
        print(f"{name:27}{found.steps:12,}{found.least_pivot:13.2g}{errors}", flush=True)
    for measure in ("state", "output"):
        case = Case(0.01, 0.0, np.inf, measure)
        (plain, plain_size), (costs, size) = (
            step_costs(loop_of(case, supervised=on)) for on in (False, True)
        )
        print(f"\nWith the {measure} measured, C's state is {size}. Unsupervised, it is {plain_size}.")
        for name, cost in costs.items():
            print(f"{name:20}{cost * 1e6:9.3f} µs a step, {cost / plain[name]:4.1f} times the unsupervised")
    return is_positive


if __name__ == "__main__":
    sys.exit(not main(int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**8))
