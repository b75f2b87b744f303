"""What the first release was asked to save. It uses nothing that came later, so that release can run it."""

import warnings
from functools import partial

import bdsim
import numpy as np
from bdsim import blocks as stock
from loops import leaky

from hotloop import blocks as b
from hotloop import diagrams as d

STEPS = 60
CATALOG = ("lateral", "short_period", "transport", "wing_rock")


def loops():
    """Return loops that between them have every block, modification and basis function of that release."""
    A, B = [[0, 1], [-0.3, 0.9]], [0, 1]
    reference, tuner = b.ReferenceModel([[0, 1], [-0.2, 0.9]], B), b.GradientTuner([0, 0], gamma=0.3)
    small = partial(d.mrac, reference=reference, tuner=tuner, B=B, dt=0.05)
    remedies = [b.DeadZone(1e-3), b.SigmaModification(0.01), b.EModification(0.01), b.Freeze(0.1, 0.2)]
    remedies += [b.BoxProjection(-9, 9), b.BallProjection(20)]
    basis = [b.Bias(), b.Polynomial(2, [0, 1]), b.RadialBasis([-1, -1], [1, 1], count=2)]
    continuous = b.ContinuousPlant([[0, 1], [-2, -1]], B, basis=np.tanh, weights=[0.1, 0.2])
    changing = b.ChangingPlant(b.Plant(A, B), b.Plant(A, [0, 0.5]), at=1)
    with_stock = small(b.Plant(A, B), command=stock.WaveForm("sine")).insert(
        "gain", stock.Gain(0.9), "plant.u"
    )
    with_stock["plant"] >> with_stock.add("sum", stock.Integrator_S(bdsim.Clock(0.05), x0=[0, 0]))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "B= looks continuous-time")  # which it is
        in_continuous_time = {
            "continuous": small(continuous, command=b.Step(0.1, delay=0.2)),
            "ode": small(b.ODEPlant(leaky, [0.1, 0], substeps=2), command=b.Constant(0.01)),
        }
    return {name: getattr(d.catalog, name)() for name in CATALOG} | {
        "hardware": d.catalog.lateral(
            b.LeastSquaresTuner,
            actuator=b.Actuator(0.15, 1, 0.05),
            sensor=b.Sensor(1e-5, 1e-4, 1e-5),
            disturbance=b.WhiteNoise([0.01, 0.01]),
            feedforward=True,
        ),
        "remedies": d.catalog.wing_rock(partial(b.HighOrderTuner, modifications=remedies), basis=basis),
        "changing": small(changing, command=b.Sine(1, 2)).insert("delay", b.Delay(2), "command.r"),
        "function": small(b.NonlinearPlant(leaky, [0.1, 0]), command=b.Samples(np.cos(range(STEPS + 1)))),
        "stock": with_stock,
        **in_continuous_time,
    }


def outcomes():
    """Return one of each thing that a function gives."""
    loop, rms = d.catalog.transport(), d.RMS("error.e", start=0.1)
    record = ["plant.x", rms, d.Peak("error.e"), d.Quantiles(d.Norm("error.e")), d.Mean("plant.x")]
    record += [d.TimeAverage("error.e"), d.SettlingTime("error.e", 0.1)]
    result = d.simulate(loop, 20)
    return {
        "result": result,
        "record": record,
        "ensemble": d.monte_carlo(loop, 20, vary={"tuner.gamma": [1, 2]}, record=record),
        "sweep": d.sweep(loop, 20, {"tuner.gamma": [1, 2, 3]}, metric=rms),
        "diagnosis": d.diagnose(loop, result),
        "error": d.DivergenceError(21, "plant.x", result),
        "model": d.Model(np.eye(2), np.ones((2, 1)), 0.1),
        "certificate": b.certify(2.8, 0.5),
        "block": b.Plant(0.5, 1, labels=["speed"]),
    }


class Estimator(b.Block):
    """A block of a user's that listens to the control, with a state that is none of its outputs."""

    inputs = {"x": b.Port(b.Kind.STATE, 2), "u": b.Port(b.Kind.CONTROL, 1)}
    outputs = {"blend": b.Port(b.Kind.STATE, 2)}

    def initial_state(self):
        return {"half": np.zeros(2)}

    def output_equation(self, half):
        return 2 * half

    def state_equation(self, x, u):
        return x / 2 + 0.01 * u


def steppers():
    """Return loops by name, each with the arguments of its Stepper."""
    every = loops()
    rock = d.catalog.wing_rock
    filtered = rock().insert("clip", stock.Clip(-1, 1), on="plant.u")
    filtered = filtered.insert("ramp", stock.Integrator_S(bdsim.Clock(0.01), x0=[0]), on="command.r")
    listening = rock()
    listening.add("estimator", Estimator())
    listening.disconnect("error.x")
    for wire in (("plant.x", "estimator.x"), ("controller.u", "estimator.u"), ("estimator.blend", "error.x")):
        listening.connect(*wire)
    chosen = {name: (every[name], {}) for name in ("transport", "hardware", "remedies", "changing")}
    return chosen | {
        "before the actuator": (rock(actuator=b.Actuator(1, 20, 0.05)), {"control": "controller.u"}),
        "unhedged": (rock(actuator=b.Actuator(lag=0.05), hedging=False), {"control": "controller.u"}),
        "stock": (filtered, {"plant": "plant", "command": "command"}),
        "listening": (listening, {"plant": "plant"}),
    }


def drive(stepper, loop, steps, **options):
    """Step on made-up measurements that depend on the step's number, and return the controls."""
    x, r = (np.arange(loop.signals[signal].shape[0]) for signal in ("plant.x", "command.r"))
    inputs = ((0.1 * np.sin(0.3 * k + x), 0.2 + 0.1 * r) for k in range(stepper.k, stepper.k + steps))
    return np.array([stepper.step(*each, **options) for each in inputs])
