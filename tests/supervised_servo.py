"""A supervised servo in cases so clear that they don't depend on the supervisor's constants."""

import numpy as np

from hotloop import blocks as b
from hotloop.diagrams import adaptive_loop, simulate, zoh

DT = 0.002


def plant(gain=10.0, damping=5.0):
    return b.Plant(*zoh([[0, 1], [0, -damping]], [0, gain], dt=DT), C=[1, 0])


def servo(**options):
    """Return the loop, with the plant equal to the model unless the options give another."""
    options = {"supervised": True, "duration": 20, "bandwidth": 8} | options
    return adaptive_loop(plant(), b.Square(1, period=4), dt=DT, **options)


def weakened(**options):
    return servo(plant=plant(4, 2), **options)


def late(steps=10, **options):
    return servo(**options).insert("late", b.Delay(steps), on="plant.u")


def two_inputs():
    """Return a loop of which only the first input is weakened."""
    model, weak = (b.Plant(*zoh([[-1, 0.3], [0, -2]], np.diag([gain, 1]), dt=DT)) for gain in (1, 0.3))
    command = b.Square([1, 0.5], period=4)
    return adaptive_loop(model, command, dt=DT, track=np.eye(2), plant=weak, supervised=True, duration=20)


def run(loop, steps=None, **options):
    return simulate(loop, steps, engine="compiled", **options)
