"""How often `fit_model`'s intervals hold the truth, how accurate it is, and how long it takes.

    python benchmarks/fitting.py [plants] [first seed]

Each seed makes up a plant, a test and noise. Odd seeds are in closed loop. The log is simulated here, on a
grid ten times as fine as its samples, with none of the library's code. The fit was tuned on seeds below 1000.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from scipy import signal
from timing import best_times, clock

from hotloop.diagrams import fit_model

FINE = 10
KINDS = ("one lag", "two lags", "three lags", "resonance", "inverse response", "integrator")


class Case(NamedTuple):
    kind: str
    test: str
    gain: float
    u: np.ndarray
    y: np.ndarray
    dt: float
    step: np.ndarray  # the true response to a unit step, over a few time constants


def transfer_function(kind, lag, random):
    """Return the numerator and the denominator of a plant with unit gain. Time is in samples."""
    second = [lag * random.uniform(0.15, 0.8), 1]
    return {
        "one lag": ([1], [lag, 1]),
        "two lags": ([1], np.polymul([lag, 1], second)),
        "three lags": ([1], np.polymul(np.polymul([lag, 1], second), [lag * random.uniform(0.05, 0.3), 1])),
        "resonance": ([1], [lag**2 / 4, random.uniform(0.15, 0.6) * lag, 1]),
        "inverse response": ([-lag * random.uniform(0.2, 0.8), 1], np.polymul([lag, 1], second)),
        "integrator": ([1 / lag], np.polymul([1, 0], second)),
    }[kind]


def simulated(plant, delay, command, noise, pi=None):
    """Return u and y. The command is u itself, or the set-point if there are PI gains."""
    A, B, C, *_ = signal.cont2discrete(signal.tf2ss(*plant), 1 / FINE)
    steps, rest = divmod(round(delay * FINE), FINE)
    pushes = [np.linalg.matrix_power(A, FINE - 1 - i) @ B[:, 0] for i in range(FINE)]
    older, newer, A = sum(pushes[:rest], 0 * B[:, 0]), sum(pushes[rest:]), np.linalg.matrix_power(A, FINE)
    u, y = np.zeros(len(command) + steps + 1), np.zeros(len(command))
    x, integral = np.zeros(len(A)), 0.0
    for k, wanted in enumerate(command):
        y[k] = C[0] @ x + noise[k]
        integral += wanted - y[k]
        u[k + steps + 1] = wanted if pi is None else pi[0] * (wanted - y[k]) + pi[1] * integral
        x = A @ x + older * u[k] + newer * u[k + 1]
    return u[steps + 1 :], y


def made_up(seed, rows=None):
    """Return a log of a random plant, in random units and at a random operating point."""
    random = np.random.default_rng(seed)
    kind, is_closed = KINDS[seed // 2 % len(KINDS)], seed % 2
    lag = random.uniform(6, 25)
    delay = round(lag * random.uniform(0, 1.2), 1)
    plant = transfer_function(kind, lag, random)
    rows = rows or int(random.uniform(20, 35) * (lag + delay))
    test = "closed loop" if is_closed else random.choice(["one step", "steps", "PRBS"])
    if test == "one step":
        rows //= 3
        command = 1.0 * (np.arange(rows) >= rows * random.uniform(0.03, 0.2))
    else:
        hold = int(lag / 2) if test == "PRBS" else rows // random.integers(4, 9)
        levels = random.choice([-0.5, 0.5], rows) if test == "PRBS" else random.uniform(0.3, 1, rows)
        levels *= 1 if test == "PRBS" else (-1) ** np.arange(rows)
        command = np.append(np.zeros(rows // 20), levels[np.arange(rows) // hold])[:rows]
    # The noise is white, plus in two cases of three a disturbance that wanders about as slowly as the plant.
    wander = signal.lfilter(
        [1], np.poly([np.exp(-1 / lag / random.uniform(0.3, 3)), 0.5]), random.normal(size=rows)
    )
    noise = random.uniform(0.005, 0.05) * random.normal(size=rows)
    noise += random.choice([0, 0.02, 0.06]) * wander / wander.std()
    slowness = delay + lag * (2 if kind == "resonance" else 1)
    P = 0.4 * lag / slowness
    pi = (P, P / (8 * slowness if kind == "integrator" else lag)) if is_closed else None
    u, y = simulated(plant, delay, command, noise, pi)
    count = int(5 * lag + delay)
    _, step = simulated(plant, delay, np.ones(count), np.zeros(count))
    dt, size = 10 ** random.uniform(-3, 1), random.choice([-1, 1]) * 10 ** random.uniform(-3, 3)
    gain = size / (lag * dt) if kind == "integrator" else size
    return Case(kind, test, gain, 40 + 10 * u, size * (random.uniform(-50, 50) + 10 * y), dt, size * step)


def judged(case):
    """Return whether the interval holds the gain, the gain's and the step response's error, and the time."""
    start = clock()
    fit = fit_model(u=case.u, y=case.y, dt=case.dt)
    seconds = clock() - start
    lower, upper = fit.intervals["gain"][0, 0]
    # A model that integrates when the plant doesn't, or the reverse, has the wrong kind of gain.
    is_right_kind = (abs(fit.poles[0]) * case.dt < 1e-9) == (case.kind == "integrator")
    step = fit.predict(np.full(len(case.step), fit.u_trim[0] + 1)) - fit.y_trim[0]
    return (
        is_right_kind and lower <= case.gain <= upper,
        abs(fit.gain[0, 0] / case.gain - 1) if is_right_kind else 1,
        np.abs(step - case.step).max() / np.abs(case.step).max(),
        seconds,
    )


def accuracy(plants, first):
    cases = [made_up(seed) for seed in range(first, first + plants)]
    results = np.array([judged(case) for case in cases])
    print("| Logs | Number | Interval holds the gain | Error of the gain | Error of the step response |")
    print("|---|--:|--:|--:|--:|")
    for group in ("all", "one step", "steps", "PRBS", "closed loop", *KINDS):
        chosen = results[[group in ("all", case.kind, case.test) for case in cases]]
        errors = [f"{np.median(each):.1%} ({np.quantile(each, 0.9):.1%})" for each in chosen.T[1:3]]
        print(
            f"| {group} | {len(chosen)} | {chosen[:, 0].mean():.0%} | {' | '.join(errors)} |".replace(
                "%", " %"
            )
        )
    rows = np.median([len(case.y) for case in cases])
    print(f"The median log has {rows:.0f} rows, and its fit takes {np.median(results[:, 3]):.2f} s.")


def speed(first):
    for seed in range(first, first + 4):
        cases = {rows: made_up(seed, rows) for rows in (10_000, 100_000)}
        fits = {rows: lambda c=case: fit_model(u=c.u, y=c.y, dt=c.dt) for rows, case in cases.items()}
        short, long = best_times(fits, 1).values()
        case = cases[10_000]
        print(
            f"{case.kind}, {case.test}: {short:.2f} s for 10,000 rows, {long / short:.1f} times for 100,000"
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The fit of")
    plants = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 1000
    accuracy(plants, first)
    speed(first)
