"""A `Stepper` beside the same controller written by hand in NumPy, with none of its checks."""

import numpy as np
from timing import best_times

from hotloop.diagrams import Stepper, catalog, simulate

STEPS = 2000
loop = catalog.transport()
run = simulate(loop, STEPS - 1, engine="compiled")
rows = list(zip(run["plant.x"], run["command.r"], [None, *run["controller.u"]], strict=False))


def by_hand():
    A_m, B_m, B_inverse = loop["reference"].A_m, loop["reference"].B_m, loop["filter"].B_inverse
    gamma, beta, theta = loop["tuner"].gamma, loop["tuner"].beta, loop["tuner"].theta0
    xi, x_m, last_e, last_x = theta, np.zeros(len(A_m)), None, None
    for x, r, _ in rows:
        e = x - x_m
        if last_e is not None:
            eps, direction = B_inverse @ (e - A_m @ last_e), last_x / max(1.0, last_x @ last_x)
            ahead = theta - gamma * beta * eps[:, None] * direction
            following = ahead - beta * (ahead - xi)
            xi = xi - gamma * ((following - theta) @ last_x + eps)[:, None] * direction
            theta = following
        u = theta @ x
        x_m, last_e, last_x = A_m @ x_m + B_m @ r, e, x
    return u


def stepping(engine, told=False):
    stepper = Stepper(loop, engine=engine)

    def replay():
        stepper.reset()
        for x, r, applied in rows:
            u = stepper.step(x, r, applied if told else None)
        return u

    return replay


contenders = {
    "NumPy by hand": by_hand,
    "Stepper": stepping("auto"),
    "Stepper, with applied=": stepping("auto", told=True),
    "Stepper, engine='numpy'": stepping("numpy"),
}
for function in contenders.values():
    np.testing.assert_allclose(function(), run["controller.u"][-1], rtol=1e-6)
times = best_times(contenders, rounds=5)
for name, seconds in times.items():
    ratio = times["NumPy by hand"] / seconds
    print(f"{name:25}{seconds / STEPS * 1e6:7.1f} µs a step; by hand ÷ this: {ratio:.2f}")
