"""Do the margins mean stability?

    python benchmarks/margins.py linear [COUNT]   # random linear loops, against python-control
    python benchmarks/margins.py supervised       # or fixed, or unsupervised: the 18 plants of endurance.py

The linear loops have a P, PI or lead controller, a dead time, and a stable, integrating, resonant or unstable
plant. Half have limits, and half have a square command in place of a step.

Each of the 18 plants is designed with a step and with a square command. It is then run at 90 % of its delay
margin and of each gain margin, for 20 times as long, and left with its command held for as long again. An
infinite margin is left out.
"""

import sys

import control
import numpy as np
from endurance_plants import STANDARD
from scipy.signal import StateSpace
from tqdm import tqdm

from hotloop.blocks import Actuator, Delay, FixedGains, Gain, Samples, Square, Step, TransferFunction
from hotloop.diagrams import Diagram, adaptive_loop, margins, simulate

LONGER = 20
SETTLED = 0.01  # the largest swing at the end, as a share of the command
LOOPS = {"supervised": {"supervised": True}, "fixed": {"tuner": FixedGains}, "unsupervised": {}}


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def random_parts(rng, crossover):
    """Return a random plant, and a controller that gives a loop gain near 1 at the crossover."""
    poles = [-log_uniform(rng, 0.3, 5) for _ in range(rng.integers(1, 4))]
    resonance = np.roots([1, 2 * rng.uniform(0.1, 0.7), 1]) * log_uniform(rng, 1, 5)
    poles[:1] = [poles[:1], poles[:1], [0], [log_uniform(rng, 0.05, 0.4)], resonance][rng.integers(5)]
    plant, s = control.tf(1, np.poly(poles).real), control.tf("s")
    integral = 1 + crossover * log_uniform(rng, 0.05, 0.5) / s
    lead = (s / crossover + 1) / (s / crossover / 8 + 1)
    shape = [control.tf(1, 1), integral, integral, integral * lead][rng.integers(4)]
    return plant, shape / abs(plant(1j * crossover))


def random_loop(seed):
    """Return a stable linear loop, and its delay and gain margins by python-control."""
    rng = np.random.default_rng(seed)
    dt = rng.choice([0.01, 0.02, 0.05])
    frequencies = np.geomspace(1e-3, 0.999 * np.pi / dt, 3000)
    while True:
        crossover, dead_time = log_uniform(rng, 0.3, 2), int(rng.integers(1, 15))
        plant, controller = random_parts(rng, crossover)
        gain = control.ss(control.tf(1, np.eye(1, dead_time + 1)[0], dt))
        for part in plant, controller:
            gain *= control.c2d(control.ss(part), dt) if len(part.poles()) else part.dcgain()
        if np.abs(control.feedback(gain).poles()).max() < 1:
            response = control.frd(gain(np.exp(1j * frequencies * dt)), frequencies, smooth=True)
            factors, phases, _, _, crossovers, _ = control.stability_margins(response, returnall=True)
            if len(phases) and min(phases % 360) > 20 and np.abs(np.log(factors)).min() > 0.25:
                break
    loop = Diagram(dt, duration=round(rng.uniform(30, 100) / crossover))
    command = loop.add("command", Step(1) if seed % 4 < 2 else Square(1, period=loop.duration / 2.3))
    y = loop.add("plant", TransferFunction(plant.num[0][0], plant.den[0][0]))
    u = loop.add("controller", TransferFunction(controller.num[0][0], controller.den[0][0]))
    (command - y) >> u >> loop.add("dead", Delay(dead_time)) >> y
    if seed % 2:
        peak = np.abs(simulate(loop, engine="compiled")["controller.y"]).max()
        loop = loop.insert("stop", Actuator(limit=1.5 * peak), on="dead.u")
    return loop, min(np.radians(phases % 360) / crossovers), factors[factors > 1].min()


def linear(count=200):
    shares = []
    for seed in tqdm(range(int(count)), disable=None, leave=False):
        loop, delay, gain = random_loop(seed)
        found = margins(loop, on="plant.u", signal="plant.y")
        whole_steps = np.floor(delay / loop.dt) * loop.dt
        shares.append([found.delay / delay, found.delay / whole_steps, found.gain[1] / gain])
    delays, whole_delays, gains = np.array(shares).T
    print(f"above python-control's: {np.sum((delays > 1) | (gains > 1))} of {len(gains)}")
    for name, own in (("delay", delays), ("delay in whole steps", whole_delays), ("gain", gains)):
        print(f"{name} within 10 %: {np.mean(own >= 0.9):.1%}; the least share is {own.min():.2f}")
    print(f"both within 10 %: {np.mean((whole_delays >= 0.9) & (gains >= 0.9)):.1%}")


def final_swing(loop, steps, fault, amplitude):
    """Return the output's swing at the very end, as a share of the command."""
    command = simulate(loop, LONGER * steps - 1, engine="compiled", record="command.r")["command.r"]
    held = np.pad(command, [(0, len(command)), (0, 0)], mode="edge")
    faulty = loop.replace("command", Samples(held)).insert("fault", fault, on="plant.u")
    try:
        y = simulate(faulty, len(held) - 1, engine="compiled", record="plant.y")["plant.y"][-5 * steps :]
    except ArithmeticError:
        return np.inf
    rise, fall = (y - np.minimum.accumulate(y)).max(axis=0), (np.maximum.accumulate(y) - y).max(axis=0)
    return np.max(np.minimum(rise, fall) / amplitude)


def adaptive(options):
    swings = []
    for name, subject in tqdm(STANDARD.items(), disable=None, leave=False):
        model = StateSpace(subject.A, subject.B, subject.C, np.zeros((len(subject.C),) * 2))
        design = {"dt": subject.dt, **subject.options, **options}
        duration = adaptive_loop(model, Step(subject.amplitude), **design).duration
        for command in Step(subject.amplitude), Square(subject.amplitude, period=duration / 2):
            loop, steps = (
                adaptive_loop(model, command, duration=duration, **design),
                round(duration / subject.dt),
            )
            found = margins(loop)
            low, high = found.gain
            faults = [Gain(low / 0.9)]
            if np.isfinite(high):
                faults.append(Gain(0.9 * high))
            if np.isfinite(found.delay) and (late := int(0.9 * found.delay / loop.dt)):
                faults.append(Delay(late))
            for fault in faults:
                swings.append(final_swing(loop, steps, fault, subject.amplitude))
                if swings[-1] > SETTLED:
                    print(f"{name}, {type(command).__name__}, {fault!r}: swings by {swings[-1]:.2g}")
    print(f"settled: {np.sum(np.array(swings) <= SETTLED)} of {len(swings)}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["linear"]:
        linear(*sys.argv[2:])
    elif sys.argv[1:] and sys.argv[1] in LOOPS:
        adaptive(LOOPS[sys.argv[1]])
    else:
        sys.exit(__doc__)
