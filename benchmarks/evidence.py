"""How long margins, tune and worst_case take, and how the searches do against brute force."""

import time

import numpy as np

from hotloop.diagrams import RMS, Deviation, Peak, catalog, margins, monte_carlo, sweep, tune, worst_case


def timed(job, *args, **options):
    start = time.perf_counter()
    return job(*args, **options), time.perf_counter() - start


for name in catalog.__all__:
    loop = getattr(catalog, name)()
    first, again = timed(margins, loop)[1], timed(margins, loop)[1]
    print(f"margins of {name}: {first:.2f} s, and again {again:.2f} s")

rng, metric, peak = np.random.default_rng(0), RMS(Deviation()), Peak(Deviation())
ranges = {"tuner.gamma": (0.1, 3), "tuner.beta": (0.1, 1.9), "tuner.smoothing": (0.01, 1)}
grid = {key: np.geomspace(*bounds, 12) for key, bounds in ranges.items()}
for make in (catalog.wing_rock, catalog.short_period):
    loop = make(smoothing=0.1)
    weights, steps = loop["plant"].weights, round(loop.duration / loop.dt)
    vary = {"plant.weights": weights * rng.uniform(0, 2, (200, *weights.shape))}
    tuned, seconds = timed(tune, loop, ranges, vary=vary)
    swept, brute = timed(sweep, loop, steps, grid, metric=metric, vary=vary)
    print(f"tune {make.__name__}, 200 plants of {steps} steps: {tuned.best_value:.6g} in {seconds:.1f} s")
    print(f"  a sweep of 12³ points: {swept.best_value:.6g} in {brute:.1f} s")

    box = {"plant.weights": (weights - abs(weights), weights + abs(weights))}
    box["plant.x0"] = (loop["plant"].x0 - 0.05, loop["plant"].x0 + 0.05)
    worst, seconds = timed(worst_case, loop, box)
    vary = {key: rng.uniform(low, high, (100_000, *low.shape)) for key, (low, high) in box.items()}
    random, brute = timed(monte_carlo, loop, steps, vary=vary, record=peak)
    print(f"worst_case: {worst.value:.6g} in {seconds:.1f} s")
    print(f"  100,000 random trials: {random[peak].max():.6g} in {brute:.1f} s")

loop = catalog.wing_rock()
for trials, steps in ((10, 4000), (100, 4000), (10, 40_000)):
    vary = {"plant.weights": loop["plant"].weights * rng.uniform(0, 2, (trials, 1, 4))}
    print(f"margins of {trials} trials of {steps} steps: {timed(margins, loop, steps, vary=vary)[1]:.2f} s")
