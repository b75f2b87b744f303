"""A user's own classes and functions. Released pickles and scripts refer to them by name."""

import numpy as np

from hotloop.blocks import Block, Kind, Modification, Port, Role, TunerBlock


class Ramp(Block):
    role = Role.COMMAND
    outputs = {"r": Port(Kind.COMMAND, 1)}

    def __init__(self, slope):
        self.slope = slope

    def output_equation(self, t):
        return self.slope * t


class Cart(Block):
    inputs = {"u": Port(Kind.CONTROL, 1)}
    outputs = {"x": Port(Kind.STATE, 1, labels=["speed"])}
    formula = [r"$x[k+1] = ${pole:a} $x[k] + $u[k]"]

    def __init__(self, drag):
        self.drag = drag

    def prepare(self):
        self.pole = np.exp(-self.drag * self.dt)

    def initial_state(self):
        return {"x": 0.3}

    def state_equation(self, x, u):
        return self.pole * x + u


class Momentum(TunerBlock):
    memory_symbols = {"velocity": "v"}

    def __init__(self, theta0, rate=0.3, **options):
        super().__init__(theta0, **options)
        self.rate = rate

    def memory(self):
        return {"velocity": np.zeros_like(self.theta0)}

    def update(self, theta, velocity, phi, eps, t):
        velocity = 0.2 * velocity - self.rate / (1 + t) * self.gradient(phi, eps)
        return {"theta": theta + velocity, "velocity": velocity}


class Gentle(Modification):
    def error(self, update):
        return np.tanh(update.eps)


def soften(u, width):
    return width * np.tanh(u / width)


def pendulum(x, u, stiffness):
    return np.array([x[1], u[0] - stiffness * np.sin(x[0])])
