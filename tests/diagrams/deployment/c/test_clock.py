"""Time in exported C: every edge falls on the step that it has in the simulation."""

import numpy as np
import pytest
from programs import run

from hotloop import blocks as b
from hotloop.diagrams import Diagram, export_c, simulate

STEPS, DT = 70_000, 0.01  # more than 16 bits count
TIMES = np.r_[0.8, np.random.default_rng(0).integers(1, STEPS, 12) * DT, 0.07, 1.1, 660.01]
MAIN = r"""
#include <stdio.h>
#include "controller.h"
int main(void) {
    controller_state state;
    controller_real x[1] = {0}, r[1] = {0}, u[CONTROLLER_CONTROLS], last[CONTROLLER_CONTROLS] = {0};
    controller_init(&state);
    for (int k = 0; k <= STEPS; k++) {
        if (controller_step(&state, x, r, u) != CONTROLLER_OK) return 1;
        for (int i = 0; i < CONTROLLER_CONTROLS; i++) {
            if (u[i] != last[i]) printf("%d %d\n", k, i);
            last[i] = u[i];
        }
    }
    return 0;
}
"""


class Still(b.Block):
    inputs, outputs = {"u": b.Port(b.Kind.CONTROL)}, {"x": b.Port(b.Kind.STATE, 1)}

    def initial_state(self):
        return {"x": [0.0]}

    def state_equation(self, x, u):
        return x


class Edges(b.Block):
    """Every kind of edge, side by side."""

    inputs = {"x": b.Port(b.Kind.STATE, 1), "r": b.Port(b.Kind.COMMAND, 1)}
    inputs |= dict.fromkeys(("step", "schedule", "square", "changing"), b.Port())
    outputs = {"u": b.Port(b.Kind.CONTROL)}

    def initial_state(self):
        return {"timer": [0.0]}

    def output_equation(self, t, k, timer, x, r, step, schedule, square, changing):
        own = [t >= TIMES, t > TIMES, timer >= TIMES, t % 0.7 < 0.35, np.floor(t / 1.3), k % 9000 == 0]
        return np.hstack([*own, np.maximum(t, 3) < 3.01, step, schedule, square, changing]) + x + r

    def state_equation(self, timer):
        return timer + self.dt


@pytest.mark.parametrize("precision", ["float", "double"])
def test_every_edge_falls_on_its_step(precision, tmp_path):
    loop = Diagram(dt=DT)
    loop.add("command", b.Constant(0))
    loop.add("plant", Still())
    loop.add("edges", Edges())
    sources = {
        "step": b.Step(1, delay=0.8),
        "schedule": b.Schedule(np.sort(TIMES), np.arange(len(TIMES)) + 1),
        "square": b.Square(1, [0.6, 2.2, 14], delay=0.3),
        "changing": b.ChangingPlant(b.Constant(0), b.Constant(1), at=333.33),
    }
    for name, block in sources.items():
        loop.add(name, block)
        loop.connect(f"{name}.r", f"edges.{name}")
    for wire in [("command.r", "edges.r"), ("plant.x", "edges.x"), ("edges.u", "plant.u")]:
        loop.connect(*wire)
    u = simulate(loop, STEPS, engine="compiled", record="edges.u")["edges.u"]
    (tmp_path / "main.c").write_text(MAIN)
    source = export_c(loop, tmp_path, precision=precision, command="command", plant="plant")[1]
    strict = [
        "-std=c99",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-Wconversion",
        "-Wdouble-promotion",
        f"-DSTEPS={STEPS}",
    ]
    run("gcc", *strict, tmp_path / "main.c", source, "-lm", "-o", tmp_path / "edges")
    found = np.array(run(str(tmp_path / "edges")).split(), int).reshape(-1, 2)
    assert np.array_equal(found, np.argwhere(np.diff(u, axis=0, prepend=0)))
