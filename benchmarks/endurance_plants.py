"""The plants that endurance.py flies: a nominal model each, and the same plant with changed dynamics.

The numbers are plausible for each kind of plant, but none was measured on a real one.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import tf2ss


class Subject(NamedTuple):
    """A continuous plant, and the arguments of `adaptive_loop` for it."""

    A: list
    changed_A: list
    B: list
    C: list
    dt: float
    amplitude: list  # of the command that the loop is designed for
    options: dict = {}


def from_polynomials(numerator, denominator, changed_denominator, dt, amplitude, **options):
    """Return the subject for a transfer function with a monic denominator, of which the poles change."""
    A, B, C, _ = tf2ss(numerator, denominator)
    changed_A = tf2ss(numerator, changed_denominator)[0]
    return Subject(A[::-1, ::-1], changed_A[::-1, ::-1], B[::-1], C[:, ::-1], dt, [amplitude], options)


OUTPUT = {"measure": "output"}

# The set that the supervisor's targets are stated for.
STANDARD = {
    "oven": Subject([[-1 / 120]], [[-3 / 120]], [[2 / 120]], [[1]], 0.5, [20]),
    "motor": Subject(
        [[0, 1], [0, -5]], [[0, 1], [0, -1]], [[0], [10]], [[1, 0]], 0.002, [1], OUTPUT | {"bandwidth": 8}
    ),
    "pendulum": Subject([[0, 1], [20, -0.2]], [[0, 1], [35, -0.2]], [[0], [4]], [[1, 0]], 0.002, [0.1]),
    "stage": Subject([[0, 1], [-400, -4]], [[0, 1], [-160, -2]], [[0], [2e4]], [[1, 0]], 0.001, [50], OUTPUT),
    "pitch": Subject(
        [[-1, 1, 0], [-4, -1.5, 0], [0, 1, 0]],
        [[-1, 1, 0], [1, -0.5, 0], [0, 1, 0]],
        [[-0.1], [-6], [0]],
        [[0, 0, 1]],
        0.01,
        [0.1],
    ),
    "masses": Subject(
        [[0, 0, 1, 0], [0, 0, 0, 1], [-12, 8, -1, 0], [4, -4, 0, -0.5]],
        [[0, 0, 1, 0], [0, 0, 0, 1], [-24, 20, -0.2, 0], [10, -12, 0, -0.1]],
        [[0, 0], [0, 0], [1, 0], [0, 0.5]],
        [[1, 0, 0, 0], [0, 1, 0, 0]],
        0.005,
        [0.02, 0.01],
    ),
    "tank": Subject([[0]], [[-0.01]], [[0.004]], [[1]], 1.0, [0.3], OUTPUT),
    "maglev": Subject([[0, 1], [900, 0]], [[0, 1], [1500, 0]], [[0], [-15]], [[1, 0]], 5e-4, [1e-3], OUTPUT),
    "process": from_polynomials(
        [0.03], np.poly([-0.1, -0.2, -0.5]), np.poly([-0.2, -0.2, -0.4]), 0.05, 5, **OUTPUT
    ),
    "mixer": Subject(
        [[-0.5, 0.2], [0.3, -0.8]],
        [[-1.5, 0.2], [0.8, -0.8]],
        [[1, 0.25], [-0.2, 0.6]],
        [[1, 0], [0, 1]],
        0.01,
        [3, 2],
        OUTPUT,
    ),
    "crane": Subject(
        [[0, 1, 0, 0], [0, -0.5, 2, 0], [0, 0, 0, 1], [0, 0.25, -6, -0.05]],
        [[0, 1, 0, 0], [0, -2.5, 4, 0], [0, 0, 0, 1], [0, 1.25, -7, -0.05]],
        [[0], [0.01], [0], [-0.005]],
        [[1, 0, 0, 0]],
        0.01,
        [2],
    ),
    "spindle": Subject(
        [[-2, 900], [-0.4, -60]], [[-12, 900], [-0.4, -35]], [[0], [25]], [[1, 0]], 5e-4, [300]
    ),
    "drone": Subject([[0, 1], [0, 0]], [[0, 1], [-1, -1.5]], [[0], [0.7]], [[1, 0]], 0.01, [2], OUTPUT),
    "buck": Subject(
        [[-2e3, 1e4], [-1e4, -500]], [[-8e3, 1e4], [-1e4, -2500]], [[0], [2.4e5]], [[1, 0]], 2e-6, [5]
    ),
    "reactor": Subject([[0.02]], [[0.045]], [[-0.5]], [[1]], 0.25, [4]),
    "boiler": Subject([[0, 1], [-4, -5]], [[0, 1], [-10, -4]], [[0], [1]], [[6, 1]], 0.005, [10], OUTPUT),
    "arm": Subject(
        [[0, 1, 0], [0, -1, 8], [0, -2, -15]],
        [[0, 1, 0], [12, 0, 8], [0, -2, -15]],
        [[0], [0], [30]],
        [[1, 0, 0]],
        0.002,
        [0.5],
    ),
    "lateral": Subject(
        [[-0.2, 0, -1], [-10, -2, 0.5], [3, -0.1, -0.4]],
        [[-0.2, 0, -1], [-18, -1, 0.5], [-1, -0.1, -0.4]],
        [[0, 0.03], [12, 2], [0.3, -2.5]],
        [[0, 1, 0], [1, 0, 0]],
        0.005,
        [0.3, 0.03],
        {"Q": [400, 1, 4], "R": [10, 5]},
    ),
}

# The supervisor was fitted to neither set. Here the first six plants have a zero in the right half plane.
HELD_OUT = {
    "turbine": from_polynomials([-4, 4], [1, 4, 4], [1, 3, 1.5], 0.01, 0.1, **OUTPUT),
    "boost": Subject(
        [[0, -2500], [2000, -400]], [[0, -2500], [2000, -1200]], [[1.2e5], [-1.6e4]], [[0, 1]], 1e-5, [2]
    ),
    "drum level": from_polynomials([-0.01, 0.001], [1, 0.1, 0], [1, 0.04, 0], 0.5, 0.05, **OUTPUT),
    "altitude": from_polynomials([-0.5, 0, 60], [1, 3, 9, 0], [1, 1.5, 3, 0], 0.01, 20),
    "stirred tank": Subject(
        [[-2.4, 0], [0.83, -2.2]], [[-2.4, 0], [0.83, -4.4]], [[7], [-1.1]], [[0, 1]], 0.005, [0.1], OUTPUT
    ),
    "balancing robot": Subject(
        [[0, 1, 0, 0], [0, -0.2, -2, 0], [0, 0, 0, 1], [0, 0.4, 24, 0]],
        [[0, 1, 0, 0], [0, -0.8, -3, 0], [0, 0, 0, 1], [0, 1.6, 26, 0]],
        [[0], [1], [0], [-2]],
        [[1, 0, 0, 0]],
        0.004,
        [0.3],
    ),
    "cruise": Subject([[-0.05]], [[-0.2]], [[8e-4]], [[1]], 0.1, [3]),
    "ship": from_polynomials([0.004], [1, 0.05, 0], [1, -0.01, 0], 0.2, 0.3, **OUTPUT),
    "ball and beam": from_polynomials([70], [1, 10, 0, 0], [1, 5, 0, 0], 0.005, 0.1, bandwidth=3),
    "valve": from_polynomials([9e4], [1, 180, 9e4], [1, 80, 5e4], 1e-4, 1, **OUTPUT),
    "two rooms": Subject(
        [[-0.003, 0.001], [0.001, -0.002]],
        [[-0.009, 0.001], [0.001, -0.005]],
        [[0.002, 0], [0.0003, 0.001]],
        [[1, 0], [0, 1]],
        4.0,
        [2, 3],
    ),
    "gimbal": from_polynomials([50], [1, 0.5, 0], [1, 6, 40], 0.001, 0.2, Q=[400, 1], R=1),
    "extruder": from_polynomials([0.004], [1, 0.11, 0.001], [1, 0.13, 0.003], 0.25, 15, **OUTPUT),
    "conveyor": from_polynomials([12], [1, 8, 12], [1, 5, 4], 0.004, 1, integral=True),
}


def random_subject(seed):
    """Return a random plant of order 1 to 4. One in four has a zero in the right half plane."""
    rng = np.random.default_rng(seed)
    if seed % 8 == 7:
        return _random_coupled_subject(rng)
    has_unstable_zero = seed % 4 == 1
    order = rng.choice([2, 2, 3] if has_unstable_zero else [1, 2, 2, 2, 3, 3, 4])
    poles = _random_poles(rng, order)
    numerator = [1.0]
    if has_unstable_zero:
        numerator = [-1 / _log_uniform(rng, 1.5, 10), 1]
    elif order > 1 and rng.random() < 0.25:
        numerator = [1 / _log_uniform(rng, 0.7, 6), 1]
    denominator = np.poly(poles).real
    typical = np.poly([-1.0] * order)
    change = rng.uniform(-0.6, 1.5, order) * (np.abs(denominator) + 0.3 * typical)[1:]
    options = dict(OUTPUT) if order < 4 and rng.random() < 0.5 else {}
    if rng.random() < 0.25:
        options["bandwidth"] = _log_uniform(rng, 1.2, 3)
    if seed % 16 == 10:
        options["integral"] = True
    dt = _log_uniform(rng, 0.005, 0.02)
    return from_polynomials(numerator, denominator, denominator + np.r_[0, change], dt, 1, **options)


def _random_poles(rng, order):
    """Return poles of about 1 rad/s: resonances, integrators, lags and at most one unstable pole."""
    poles = []
    while len(poles) < order:
        speed, kind = _log_uniform(rng, 0.4, 2.5), rng.random()
        if kind < 0.3 and order - len(poles) >= 2:
            poles += list(np.roots([1, 2 * rng.uniform(0.03, 0.7) * speed, speed**2]))
        elif kind < 0.5:
            poles.append(0.0)
        elif kind < 0.62 and not poles:
            poles.append(speed / 2)
        else:
            poles.append(-speed)
    return poles


def _random_coupled_subject(rng):
    """Return a random plant with two states, two inputs and two outputs."""
    A = -np.diag(rng.uniform(0, 1.5, 2)) + 0.4 * rng.normal(size=(2, 2))
    B = np.eye(2) + 0.25 * rng.normal(size=(2, 2))
    options = OUTPUT if rng.random() < 0.5 else {}
    return Subject(A, A + 0.7 * rng.normal(size=(2, 2)), B, np.eye(2), 0.01, [1, 0.7], options)


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
