"""The jobs of tuning and of margins, beside NumPy batched by hand: fresh values, long delays, large loops.

Name the parts to run, or none for all: python benchmarks/cliffs.py values delays large rerun limit growth
"""

import os

os.environ["OMP_WAIT_POLICY"] = "passive"  # or the C loop's idle threads would spin through the next turn

import sys
import tracemalloc
from functools import partial

import by_hand
import numpy as np
from peers import Peers
from timing import best_times

from hotloop import blocks as b
from hotloop.diagrams import RMS, catalog, monte_carlo, mrac, simulate

METRIC, rng = RMS("error.e"), np.random.default_rng(0)


def ours(loop, steps, vary):
    return monte_carlo(loop, steps, vary=vary, record=METRIC, engine="compiled")[METRIC]


def compare(title, draw, run_ours, run_numpy, rounds=3):
    """Each call gets fresh values from `draw`, once the two have agreed on some."""
    values, answers = draw(), []
    first = best_times({"": lambda: answers.append(run_ours(values))}, rounds=1)[""]
    np.testing.assert_allclose(answers[0], run_numpy(values), rtol=1e-6, atol=1e-9)
    times = best_times({"ours": lambda: run_ours(draw()), "NumPy": lambda: run_numpy(draw())}, rounds)
    warm = min(times["ours"], best_times({"": lambda: run_ours(draw())}, rounds)[""])
    print(f"{title:44} first {first:6.2f} s, then {warm * 1e3:7.1f} ms; NumPy {times['NumPy'] / warm:5.1f} ×")


def values(trials=10_000, steps=1000):
    uniform, numpy = partial(rng.uniform, size=trials), partial(by_hand.transport, steps=steps, trials=trials)
    plain, smooth = catalog.transport(), catalog.transport(smoothing=0.05)
    limited = catalog.transport(actuator=b.Actuator(100, 1000))
    A = np.array([[-0.632, 1, 0], [-0.759, -0.518, 0], [0, 1, 0]])
    continuous = plain.replace("plant", b.ContinuousPlant(A, [-0.0086, -0.011, 0], B_r=[0, 0, -1]))
    compare(
        "distinct (γ, β)",
        lambda: (uniform(0.1, 0.7), uniform(0.35, 0.7)),
        lambda v: ours(plain, steps, {"tuner.gamma": v[0], "tuner.beta": v[1]}),
        lambda v: numpy(plain, gamma=v[0], beta=v[1]),
    )
    compare(
        "distinct limits and rates",
        lambda: (uniform(20, 100), uniform(100, 1000)),
        lambda v: ours(limited, steps, {"actuator.limit": v[0], "actuator.rate": v[1]}),
        lambda v: numpy(limited, limits=v),
    )
    compare(
        "distinct smoothing",
        lambda: uniform(0.01, 0.2),
        lambda v: ours(smooth, steps, {"tuner.smoothing": v}),
        lambda v: numpy(smooth, tau=v),
    )
    compare(
        "distinct ContinuousPlant.A",
        lambda: A * rng.uniform(0.9, 1.1, (trials, 3, 3)),
        lambda v: ours(continuous, steps, {"plant.A": v}),
        lambda v: numpy(continuous, A=v),
    )


def delays(trials=1000, steps=3000):
    gentle = catalog.transport(partial(b.HighOrderTuner, gamma=1e-4))
    numpy = partial(by_hand.transport, gentle, steps, trials)
    for length in (30, 3000, 10_000):
        loop = gentle.insert("delay", b.Delay(length), on="plant.u")
        compare(
            f"Delay({length})",
            lambda: rng.normal(size=(trials, 3)),
            lambda v, loop=loop: ours(loop, steps, {"plant.x0": v}),
            lambda v, length=length: numpy(delay=length, x0=v.T),
        )
    compare(
        "Delay of 1 to 3000 steps",
        lambda: rng.integers(1, 3001, trials),
        lambda v: ours(loop, steps, {"delay.steps": v}),
        lambda v: numpy(delay=v),
    )


def large(trials=32, steps=300):
    for title, tuner, n, counts in [
        ("least squares, 50 features", b.LeastSquaresTuner, 2, (6, 8)),
        ("2,500 radial bases", b.HighOrderTuner, 2, (50, 50)),
        ("50 states", b.HighOrderTuner, 50, None),
        ("least squares, 200 features", b.LeastSquaresTuner, 2, (11, 18)),
    ]:
        A_m, B = 0.9 * np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, 1)) / np.sqrt(n)
        plant, model = b.Plant(A_m + 0.05 * B @ B.T, B), b.ReferenceModel(A_m, B)
        basis, q = (b.RadialBasis([-1, -1], [1, 1], counts), n + np.prod(counts)) if counts else ((), n)
        loop = mrac(plant, model, tuner(np.zeros((1, q))), b.Constant(0), dt=0.01, basis=basis)
        compare(
            title,
            lambda n=n: rng.uniform(-1, 1, (trials, n)),
            lambda v, loop=loop: ours(loop, steps, {"plant.x0": v}),
            partial(by_hand.large, loop, steps, features=counts and by_hand.radial(counts)),
            rounds=1,
        )


def rerun(steps=8000):
    loop = catalog.short_period()

    def changed(gamma):
        other = loop.replace("tuner", loop["tuner"].with_arguments(gamma=gamma))
        return simulate(other, steps, engine="compiled")["error.e"]

    numpy = partial(by_hand.short_period, loop, steps)
    compare("another γ in short_period", lambda: rng.uniform(0.5, 2), changed, numpy, rounds=10)


def limit(trials=2000, steps=3000):
    """The paper's study against C that is vectorised by hand, in the best of four unrollings."""
    loop = catalog.transport()
    A = loop["reference"].A_m - loop["plant"].B @ (
        loop["tuner"].theta0 * rng.uniform(-0.5, 2, (trials, 1, 3))
    )
    c_loops = [Peers(loop, A, steps).c(vectors) for vectors in (1, 2, 3, 4)]

    def study(threads):
        return monte_carlo(loop, steps, vary={"plant.A": A}, record=METRIC, threads=threads)[METRIC]

    np.testing.assert_allclose(study(1), c_loops[0](1), rtol=1e-6, atol=1e-10)
    for threads in (1, 2):
        contenders = {index: partial(run, threads) for index, run in enumerate([study, *c_loops])}
        own, *others = best_times(contenders, rounds=40).values()
        print(f"the paper's study, {threads} thread(s): {own * 1e3:.1f} ms, {own / min(others):.2f} × C")


def growth():
    """Time and memory at ten times the trials, and at ten times the steps, with gains and a delay varied."""
    loop = catalog.transport().insert("delay", b.Delay(), on="command.r")

    def cost(trials, steps):
        vary = {"tuner.gamma": rng.uniform(0.5, 2, trials), "delay.steps": rng.integers(1, 200, trials)}
        seconds = best_times({"": partial(ours, loop, steps, vary)}, rounds=4)[""]
        tracemalloc.start()
        ours(loop, steps, vary)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak])

    base = cost(2000, 1000)
    for title, size in (("trials", (20_000, 1000)), ("steps", (2000, 10_000))):
        time, memory = cost(*size) / base
        print(f"10 × the {title}: {time:.1f} × the time, {memory:.1f} × the memory")


if __name__ == "__main__":
    parts = {each.__name__: each for each in (values, delays, large, rerun, limit, growth)}
    for name in sys.argv[1:] or parts:
        parts[name]()
