"""A plant, a tuner and a modification of one's own, wired by hand and deployed."""

import numpy as np
from bdsim.blocks import Clip

from hotloop import blocks as b
from hotloop.diagrams import RMS, Diagram, Stepper, export_c, monte_carlo, simulate, to_control


class Cart(b.Block):
    inputs = {"force": b.Port(b.Kind.CONTROL, 1)}
    outputs = {"speed": b.Port(b.Kind.STATE, 1, labels=["speed"])}

    def __init__(self, drag, C=1.0, scale=1.0):
        self.drag, self.C, self.scale = drag, C, scale
        self.formula = ["v_{k+1} = a v_k + u_k"]

    def prepare(self):
        self.pole = np.exp(-self.drag * self.dt)

    def initial_state(self):
        return {"speed": 0.3}

    def state_equation(self, speed, force):
        return self.pole * speed + self.C * self.scale * force


class Momentum(b.TunerBlock):
    formula = [r"\Theta_{k+1} = \Theta_k + v_{k+1}"]

    def __init__(self, theta0, scale=0.3, **options):
        super().__init__(theta0, **options)
        self.scale = scale

    def memory(self):
        return {"velocity": np.zeros_like(self.theta0)}

    def update(self, theta, velocity, phi, eps):
        velocity = 0.2 * velocity - self.scale * self.gradient(phi, eps)
        return {"theta": theta + velocity, "velocity": velocity}


class Gentle(b.Modification):
    def error(self, update):
        return np.tanh(update.eps)


loop = Diagram(0.1)
command = loop.add("command", b.Sine(0.5, 3))
cart = loop.add("cart/1", Cart(drag=1))
reference = loop.add("reference", b.ReferenceModel(0.5, 1))
regressor, controller = loop.add("regressor", b.Regressor()), loop.add("controller", b.Controller())
error, filter_ = loop.add("error", b.TrackingError()), loop.add("filter", b.PredictionErrorFilter(0.5, 1))
tuner = loop.add("tuner", Momentum(0, modifications=Gentle()))
command >> reference >> error >> filter_ >> tuner >> controller >> cart >> error
cart >> regressor >> tuner
loop.connect("regressor.phi", "controller.phi")
command.r >> controller.r
loop = loop.insert("limit", Clip(-0.6, 0.6), on="controller.u")
print(loop["cart/1"].formula, loop["cart/1"].arguments, loop["tuner"].formula)

for engine in ("bdsim", "compiled"):
    result = simulate(loop, 50, engine=engine)
    print(f"{result['cart/1.speed'][-1, 0]:.6g} {result['tuner.theta'][-1, 0, 0]:.6g}")
vary = {"cart/1.drag": [0.5, 1, 2], "tuner.scale": [0.1, 0.3, 0.5]}
print(monte_carlo(loop, 50, vary=vary, record=RMS("error.e"))[RMS("error.e")].round(6))

stepper = Stepper(loop)
print([round(stepper.step(x=0.1 * k, r=0.2).item(), 6) for k in range(4)], stepper.k, stepper.theta.round(6))
header, _ = export_c(loop, "build", "cart")
print(*(line for line in header.read_text().splitlines() if line.startswith(("void", "int"))), sep="\n")
print(to_control(loop, outputs="error.e").output_labels)
