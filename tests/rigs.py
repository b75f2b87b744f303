"""Loops for a rig, a plant to drive by hand, and exported C behind a Stepper's methods."""

import ctypes
import re
from functools import partial

import numpy as np
from programs import run

from hotloop import blocks as b
from hotloop.diagrams import Model, adaptive_loop, export_c, mrac

DT = 0.01
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wconversion"]
MOTOR = Model(A=np.array([[0, 1], [0, -5.0]]), B=np.array([[0], [10.0]]), dt=0)
TRUE_MOTOR = Model(A=np.array([[0, 1], [0, -3.0]]), B=1.5 * MOTOR.B, dt=0)


class Leaky(b.TunerBlock):
    """A user's rule, with a memory of its own."""

    def __init__(self, theta0, gain=0.3):
        super().__init__(theta0)
        self.gain = gain

    def memory(self):
        return {"speed": 0 * self.theta0}

    def update(self, theta, speed, phi, eps):
        speed = 0.5 * speed - self.gain * self.gradient(phi, eps)
        return {"theta": 0.9999 * theta + speed, "speed": speed}


class Bare(b.Block):
    """A user's tuner that is no TunerBlock, and whose state isn't named for its estimate."""

    inputs = {"phi": b.Port(b.Kind.REGRESSOR, 2), "eps": b.Port(b.Kind.PREDICTION_ERROR, 1)}
    outputs = {"gains": b.Port(b.Kind.PARAMETERS, (1, 2))}

    def __init__(self, theta0):
        self.theta0 = theta0

    def initial_state(self):
        return {"sum": self.theta0, "before": np.zeros(2)}

    def feedthrough_inputs(self):
        return ("eps",)

    def output_equation(self, sum, before, eps):
        return 0.9999 * sum - 0.1 * np.outer(eps, before) / (1 + before @ before)

    def state_equation(self, gains, phi):
        return {"sum": gains, "before": phi}


def motor(**options):
    """`adaptive_loop` around a motor that is stronger and less damped than its model."""
    true = b.Plant.from_system(TRUE_MOTOR, DT, C=[1, 0])
    options = {"bandwidth": 6, "track": [1, 0], "plant": true, "duration": 2} | options
    return adaptive_loop(MOTOR, b.Square(1, period=1.6), dt=DT, **options)


def slow_motor(**options):
    """The controller runs at every other step of the plant."""
    fast = motor(**options)
    loop = type(fast)(DT / 2, duration=2)
    for name, block in fast.blocks.items():
        if name == "plant":
            loop.add(name, b.Plant.from_system(TRUE_MOTOR, DT / 2))
        else:
            loop.add(name, block, every=2)
    for source, target in fast.wires:
        loop.connect(source, target)
    return loop


fullest = partial(motor, measure="output", integral=True, feedforward=True, hidden=b.HiddenLayer(3))
BUILDS = {
    "paper": partial(motor, smoothing=None, input_gain=None),
    "fullest": fullest,
    "least squares": partial(motor, tuner=b.LeastSquaresTuner, integral=True),
    "own rule": partial(motor, tuner=Leaky),
    "own block": partial(motor, tuner=Bare, smoothing=None, input_gain=None),
    "slow": partial(slow_motor, integral=True),
    "grouped": lambda **options: motor(**options).group("law", ["tuner", "filter", "reference"]),
}


def first_order(tuner=b.HighOrderTuner, **options):
    """ẋ = −x + 0.5 u, to follow 2/(s + 2) with r = 1."""
    a, a_m = np.exp(-DT), np.exp(-2 * DT)
    plant, reference = b.Plant(a, 0.5 * (1 - a)), b.ReferenceModel(a_m, 1 - a_m)
    return mrac(plant, reference, tuner(0), b.Constant(1), dt=DT, **options)


class Bench:
    """A loop's plant, as a rig. Its drive passes on `drive(k, u)`."""

    def __init__(self, loop, drive=lambda k, u: u):
        self.plant, self.observed, self.drive = loop["plant"], "observer" in loop.blocks, drive
        self.x, self.k, self.got = self.plant.x0, 0, None

    def measure(self):
        return self.plant.C @ self.x if self.observed else self.x

    def apply(self, u):
        self.got = self.drive(self.k, u)
        self.x, self.k = self.plant.state_equation(self.x, self.got), self.k + 1
        return self.got


class InC:
    """An export for a rig, built strictly."""

    def __init__(self, loop, folder, precision="double", **options):
        header, source = export_c(loop, folder, "c", precision=precision, rig=True, **options)
        run("gcc", *STRICT, "-Wdouble-promotion", "-shared", "-fPIC", source, "-o", folder / "c.so", "-lm")
        self.library, self.header = ctypes.CDLL(str(folder / "c.so")), header.read_text(encoding="utf-8")
        self.real, self.memory = np.float32 if precision == "float" else float, np.zeros(5000)
        self.reset()

    def reset(self):
        self.library.c_init(self.memory.ctypes)

    def call(self, function, *arguments):
        """Its code."""
        given = [
            a if a is None or isinstance(a, bool) else np.asarray(a, self.real).reshape(-1).ctypes
            for a in arguments
        ]
        return getattr(self.library, f"c_{function}")(self.memory.ctypes, *given)

    def step(self, x, r, applied=None, adapt=True):
        u = np.zeros(int(re.search(r"C_CONTROLS (\d+)", self.header)[1]), self.real)
        assert self.call("rig_step", x, r, applied, adapt, u) == 0
        return u.astype(float)

    def start(self, x, r, u=None):
        assert self.call("start", x, r, u) == 0

    def estimates(self):
        """The struct, end to end."""
        if "can't be read or restored" in self.header:
            return np.zeros(0)
        members = re.search(r"struct {([^}]*)} c_estimates", self.header)[1]
        values = np.zeros(sum(map(int, re.findall(r"\[(\d+)\];", members))), self.real)
        self.call("get_estimates", values)
        return values


def two_inputs(**options):
    """Return `adaptive_loop` around two coupled lags that are half as fast and as strong as their model."""
    A, B = np.array([[-1, 0.5], [0.2, -2]]), np.array([[1, 0.2], [0, 1]])
    true = b.Plant.from_system(Model(A=A / 2, B=B / 2, dt=0), DT)
    options = {"bandwidth": 6, "track": np.eye(2), "plant": true, "duration": 2} | options
    return adaptive_loop(Model(A=A, B=B, dt=0), b.Square([1, 0.5], period=1.6), dt=DT, **options)


def nested_motor(**options):
    """Return the motor's loop with its supervisor and its tuner in a subsystem."""
    return motor(**options).group("law", ["tuner", "filter", "supervisor"])


SUPERVISED = {
    name: partial(build, supervised=True)
    for name, build in {
        "plain": motor,
        "observer": partial(motor, measure="output"),
        "two inputs": two_inputs,
        "nested": nested_motor,
        **{name: BUILDS[name] for name in ("fullest", "least squares", "own rule", "slow")},
    }.items()
}
