"""Diagrams with subsystems, several rates or several loops."""

import numpy as np
from loops import scalar_loop

from hotloop import blocks as b
from hotloop.diagrams import Diagram, Subsystem, mrac

DT = 0.01


def boxed(loop, **outputs):
    """A loop of `mrac` as one block from r to x."""
    takers = [target for source, target in loop.wires if source == "command.r"]
    return Subsystem(loop.remove("command"), inputs={"r": takers}, outputs={"x": "plant.x", **outputs})


def speed_loop(**options):
    """x⁺ = 0.99 x + 0.02 u, to follow x⁺ = 0.9 x + 0.1 r."""
    plant, reference = b.Plant(0.99, 0.02), b.ReferenceModel(0.9, 0.1)
    return mrac(plant, reference, b.GradientTuner(0, gamma=0.5), b.Constant(1), dt=DT, **options)


def cascade(position=None, **options):
    """A PID at 10 Hz holds a position, by way of an adaptive loop for the speed at 100 Hz."""
    loop = Diagram(DT)
    command = loop.add("command", b.Square(1, period=1.6))
    error = loop.add("miss", b.Sum("+-"))
    guidance = loop.add("guidance", b.PID(2, 0.5, 0.1, N=20), every=10)
    speed = loop.add("speed", boxed(speed_loop(**options)))
    position = loop.add("position", position or b.TransferFunction([1], [1, 0]))
    command >> error.u0 >> guidance >> speed
    link = loop.add("link", b.Gain(1))
    speed >> link >> position >> error.u1
    return loop


def cascade_by_hand(commands):
    """The speed, the position, the inner command and the control at each step."""
    x = position = x_m = theta = integral = lagged = inner = e_before = phi_before = 0.0
    rows = []
    for k, r in enumerate(commands):
        if k % 10 == 0:
            miss = r - position
            derivative = (miss - lagged) / (1 / 20 + 0.1)
            inner = 2 * miss + integral + 0.1 * derivative
            integral, lagged = integral + 0.5 * miss * 0.1, lagged + derivative * 0.1
        e = x - x_m
        eps = (e - 0.9 * e_before) / 0.02
        theta -= 0.5 * eps * phi_before / max(1, phi_before**2)
        u = theta * x + 5 * inner
        rows.append([x, position, inner, u])
        e_before, phi_before = e, x
        x, position, x_m = 0.99 * x + 0.02 * u, position + DT * x, 0.9 * x_m + 0.1 * inner
    return np.array(rows)


def two_loops(first=None, second=None, coupling=None):
    """The subsystems "a" and "b" with a command each. With a coupling, a's state disturbs b."""
    loop = Diagram(0.1)
    if coupling is not None:
        disturbed = scalar_loop(disturbance=b.Constant(0)).remove("disturbance").remove("command")
        second = Subsystem(
            disturbed, {"r": ["reference.r", "controller.r"], "d": "plant.d"}, {"x": "plant.x"}
        )
    else:
        second = boxed(second or scalar_loop())
    loop.add("r_a", b.Sine(1, 2)) >> loop.add("a", boxed(first or scalar_loop()))
    loop.add("r_b", b.Sine(2, 3)) >> loop.add("b", second).r
    if coupling is not None:
        loop["a"] >> loop.add("coupling", b.Gain(coupling)) >> loop["b"].d
    return loop


def randomly_grouped(loop, seed, times=3):
    """Groups within groups, and the path that each block then has."""
    rng = np.random.default_rng(seed)
    for index in range(times):
        level, prefix = loop, ""
        while (inner := [n for n in level if isinstance(level[n], Subsystem)]) and rng.random() < 0.4:
            name = inner[rng.integers(len(inner))]
            level, prefix = level[name].diagram, f"{prefix}{name}/"
        names = rng.permutation(list(level))[: rng.integers(1, len(level) + 1)]
        loop = loop.group(f"g{index}", [prefix + str(name) for name in names])
    return loop


def without_groups(path):
    return "/".join(part for part in path.split("/") if part not in ("g0", "g1", "g2"))
