"""The supervised loop with a predictor against a SIMC PI, and what a step costs as the dead time grows.

    python benchmarks/dead_time.py

The plant is e^(−L s) / (τ s + 1). Both controllers are designed on that model, and the loop has its defaults.
The command is a square wave that holds each level for 8 (τ + L), through eight levels. Each entry is the
loop's integrated absolute error over the PI's: first for the whole run, and then for the first level alone,
in which the loop has everything still to learn.
"""

import tempfile
from functools import partial

import numpy as np
from timing import best_times

from hotloop.blocks import PID, ContinuousPlant, Square, Sum
from hotloop.diagrams import Diagram, Model, Stepper, adaptive_loop, export_c, monte_carlo, simulate

TAU, LEVELS = 90, 8
# The true gain and dead time, as multiples of the model's.
CASES = {
    "exact": (1, 1),
    "gain ½": (0.5, 1),
    "gain 2": (2, 1),
    "L −20 %": (1, 0.8),
    "L +20 %": (1, 1.2),
    "2, −20 %": (2, 0.8),
    "2, +20 %": (2, 1.2),
}


def model(delay, pole=1 / TAU):
    return Model(np.array([[-pole]]), np.array([[1 / TAU]]), 0, np.eye(1), delay=np.array([float(delay)]))


def simc_loop(plant, command, delay):
    """Skogestad's PI, with a closed-loop time constant equal to the dead time."""
    gain = TAU / (2 * delay)
    loop = Diagram(dt=1)
    blocks = {
        "command": command,
        "error": Sum("+-"),
        "pi": PID(gain, gain / min(TAU, 8 * delay)),
        "plant": plant,
    }
    command, error, pi, plant = (loop.add(name, block) for name, block in blocks.items())
    command >> error[0]
    plant.y >> error[1]
    error >> pi >> plant
    return loop


def errors(loop, delay, hold):
    """The absolute error at each step, as (cases, levels, steps of a level)."""
    vary = {
        "plant.B": [[[gain / TAU]] for gain, _ in CASES.values()],
        "plant.delay": [share * delay for _, share in CASES.values()],
    }
    runs = monte_carlo(loop, LEVELS * hold - 1, vary=vary, record=["plant.y", "command.r"], engine="compiled")
    return np.abs(runs["plant.y"] - runs["command.r"]).reshape(len(CASES), LEVELS, hold)


def against_simc():
    print(f"{'measure':8}{'L/τ':6}", *(f"{name:12}" for name in CASES), "left after a level, L ± 20 %")
    for measure in ("state", "output"):
        for delay in (TAU // 3, TAU // 2, TAU, 3 * TAU // 2, 2 * TAU):
            hold = 8 * (TAU + delay)
            command, plant = Square(1, period=2 * hold), ContinuousPlant(-1 / TAU, 1 / TAU, C=1, delay=delay)
            options = {"plant": plant, "measure": measure, "supervised": True, "predictor": True}
            ours = errors(adaptive_loop(model(delay), command, dt=1, **options), delay, hold)
            pi = errors(simc_loop(plant, command, delay), delay, hold)
            whole, first = ours.sum(axis=(1, 2)) / pi.sum(axis=(1, 2)), ours[:, 0].sum(1) / pi[:, 0].sum(1)
            entries = (f"{f'{a:.2f} / {b:.2f}':12}" for a, b in zip(whole, first, strict=True))
            print(f"{measure:8}{delay / TAU:<6.2f}", *entries, f"{ours[3:5, :, -hold // 10 :].max():.1e}")


def costs():
    print("\ndead time   simulate   Stepper   lines of C    (steps; µs a step; an integrating plant)")
    for delay in (20, 100, 500):
        loop = adaptive_loop(
            model(delay, 0), Square(1, period=40 * delay), dt=1, supervised=True, predictor=True
        )
        stepper, level = Stepper(loop, engine="compiled"), np.zeros(1)
        contenders = {
            "simulate": partial(simulate, loop, 200_000, record="plant.y", engine="compiled"),
            "stepper": lambda stepper=stepper, level=level: [stepper.step(level, level) for _ in range(2000)],
        }
        best = best_times(contenders, 3)
        with tempfile.TemporaryDirectory() as folder:
            lines = len(export_c(loop, folder, rig=True)[1].read_text(encoding="utf-8").splitlines())
        print(f"{delay:9}{best['simulate'] / 0.2:11.2f}{best['stepper'] / 2e-3:10.1f}{lines:13}")


if __name__ == "__main__":
    against_simc()
    costs()
