"""What the second release was asked to save. Change none of these: add others for a later release."""

from functools import partial

import bdsim
import numpy as np
from bdsim import blocks as stock
from released import first, own

from hotloop import blocks as b
from hotloop import diagrams as d

SERVO = d.Model(np.array([[0, 1], [0, -2.0]]), np.array([[0], [4.0]]), 0, C=np.array([[1.0, 0]]))
TRUE_SERVO = d.Model(np.array([[0, 1], [-1, -1.0]]), np.array([[0], [6.0]]), 0, C=SERVO.C)


def servo(**options):
    """Return an `adaptive_loop` whose plant differs from its model."""
    return d.adaptive_loop(SERVO, b.Square(1, period=0.8), dt=0.02, bandwidth=4, plant=TRUE_SERVO, **options)


def fullest():
    """Return a servo with every remedy at once."""
    actuator = b.Actuator(3, 100, 0.02, delay=0.04)
    return servo(measure="output", integral=True, hidden=b.HiddenLayer(2), actuator=actuator)


def cascade():
    """Return a slow PID around a subsystem, which holds an adaptive loop and a second subsystem."""
    inner = d.mrac(b.Plant(0.99, 0.02), b.ReferenceModel(0.9, 0.1), b.GradientTuner(0), b.Step(), dt=0.01)
    inner = inner.remove("command").group("law", ["filter", "tuner"])
    loop = d.Diagram(dt=0.01, duration=2)
    ports = {"inputs": {"r": ["reference.r", "controller.r"]}, "outputs": {"x": "plant.x"}}
    speed = loop.add("speed", d.Subsystem(inner, **ports))
    position = loop.add("position", b.TransferFunction([1], [1, 0]))
    guidance = loop.add("guidance", b.PID(2, 0.5, 0.1, limit=1.5), every=5)
    (loop.add("command", b.Constant(1)) - position) >> guidance >> speed >> position
    return loop


def everyday():
    """Return a diagram of the blocks that know nothing of adaptation."""
    loop = d.Diagram(dt=0.05)
    both = loop.add("both", b.Stack(2))
    loop.add("steps", b.Schedule([0.1, 1], [1, -0.5])) >> both.u0
    loop.add("noise", b.WhiteNoise(0.1), every=2, stream="wind") >> both.u1
    total = loop.add("total", b.Sum("+-"))
    (
        both
        >> loop.add("mix", b.Gain([[1, 2], [3, 4]], offset=0.1))
        >> loop.add("pick", b.Select([1]))
        >> total.u0
    )
    lag = loop.add("lag", b.TransferFunction([0.3], [1, -0.7], dt=0.05))
    total >> loop.add("soft", b.Function(own.soften, parameters={"width": 2})) >> lag
    0.5 * lag >> loop.add("late", b.Delay(3, x0=0.2)) >> total.u1
    return loop


def own_blocks():
    """Return a loop whose plant, tuner, modification and command are a user's."""
    tuner = own.Momentum(0, modifications=own.Gentle(), scale=2)
    return d.mrac(own.Cart(1), b.ReferenceModel(0.5, 1), tuner, own.Ramp(0.2), B=1, dt=0.1, smoothing=0.2)


def with_stock_blocks():
    """Return a loop that has bdsim's continuous, sampled and static blocks."""
    plant = stock.LTI_SS(A=np.array([[-1.0]]), B=np.array([2.0]), C=np.array([1.0]))
    loop = d.mrac(plant, b.ReferenceModel(0.8, 0.2), b.GradientTuner(0), b.Step(), B=0.1, dt=0.05)
    loop = loop.insert("clip", stock.Clip(-1.5, 1.5), on="controller.u")
    loop["plant"] >> loop.add("sum", stock.Integrator_S(bdsim.Clock(0.05), x0=[0]))
    return loop


def loops():
    """Return loops that between them have every block, modification, basis function and option."""
    lossy = b.ODEPlant(own.pendulum, [0.1, 0], substeps=2, parameters={"stiffness": 3}, C=[1, 0])
    leaky = partial(b.LeastSquaresTuner, max_covariance=500, modifications=b.BallProjection(50))
    return first.loops() | {
        "motor": d.catalog.motor(),
        "servo": servo(),
        "fullest": fullest(),
        "noisy": servo(measure="output", sensor=b.Sensor(1e-3, quantum=1e-3), tuner=b.GradientTuner),
        "least squares": servo(tuner=leaky, feedforward=True, basis=[b.Bias()], input_gain=None),
        "fixed": servo(tuner=b.FixedGains).replace("plant", lossy),
        "hedged gain": d.catalog.lateral(actuator=b.Actuator(0.05), input_gain=(0.5, 2), smoothing=0.1),
        "slow tuner": d.catalog.transport().group("law", ["filter", "tuner"], every=2),
        "cascade": cascade(),
        "everyday": everyday(),
        "own blocks": own_blocks(),
        "stock plant": with_stock_blocks(),
    }


def studies():
    """Return one of each thing that can be saved as .npz."""
    loop, vary = servo(), {"plant.x0": [[0, 0], [0.1, 0]]}
    metric, common = d.RMS(d.Deviation()), {"vary": vary, "seed": 3}
    record = ["plant.x[0]", metric, d.Quantiles(d.Norm("error.e")), d.Mean("plant.y")]
    rivals = {"adaptive": loop, "fixed": servo(tuner=b.FixedGains)}
    return {
        "result": d.simulate(cascade(), 4),
        "ensemble": d.monte_carlo(loop, 8, record=record, **common),
        "sweep": d.sweep(loop, 20, {"tuner.gamma": [1, 3], "tuner.beta": [0.5, 1]}, metric=metric, **common),
        "margins": d.margins(loop, 60, limit=1.5, **common),
        "tuning": d.tune(loop, {"tuner.gamma": (0.1, 2)}, steps=20, generations=2, **common),
        "worst-case": d.worst_case(loop, {"plant.x0": ([-1, 0], [0.5, 1])}, steps=20, generations=2),
        "comparison": d.compare(rivals, 20, margins=True, **common),
    }


def outcomes():
    """Return one of each thing that a function gives or raises, and of each small value."""
    loop = servo()
    result = d.simulate(loop, 4)
    measures = [d.Deviation(0, plant="plant"), d.Peak(d.Deviation(), stop=1), d.TimeAverage("error.e")]
    measures += [d.SettlingTime("error.e", 0.1), d.RMS("plant.x[0]", start=0.1), d.Mean("plant.x")]
    measures += [d.Quantiles(d.Norm("error.e"), (0.1, 0.9))]
    return studies() | {
        "rig": d.cosimulate(own_blocks(), Tank(), 4, engine="numpy"),
        "measures": measures,
        "diagnosis": d.diagnose(loop, result),
        "divergence": d.DivergenceError(5, "plant.x", result, "The gain is too high."),
        "errors": [d.WiringError("a wrong wire"), d.TraceError("a wrong equation")],
        "model": d.Model(np.eye(2), np.ones((2, 1)), 0.1, np.eye(2), np.zeros((2, 1)), np.array([0.2])),
        "certificate": b.certify(2.8, 0.5),
        "update": b.Update(np.zeros((1, 2)), np.ones(2), np.ones(1), 0.3, 0.1),
        "port": b.Port(b.Kind.OUTPUT, 2, "y", ["roll", "yaw"]),
        "enumerations": [*b.Kind, *b.Role],
        "block": b.Plant.from_system(SERVO, dt=0.1, labels=["angle", "rate"]),
    }


class Tank:
    """A rig of the first order."""

    level = 0.0

    def measure(self):
        return self.level

    def apply(self, u):
        self.level = 0.9 * self.level + u[0]


CASCADE = {"plant": ["speed/plant", "position"]}
TRIM = {"x_trim": [1, 0], "r_trim": 1, "u_trim": 0.5}
# By name: the loop, the arguments of its Stepper, and the sizes of x, r and u.
STEPPERS = {
    "new": (d.catalog.wing_rock, {"engine": "numpy"}, (2, 1, 1)),
    "two inputs": (d.catalog.lateral, {"engine": "numpy"}, (4, 2, 2)),
    "set": (servo, {"engine": "compiled", **TRIM}, (2, 1, 1)),
    "started": (servo, {}, (2, 1, 1)),
    "applied": (fullest, {"engine": "numpy", "control": "controller.u"}, (1, 1, 1)),
    "paused": (partial(servo, tuner=b.LeastSquaresTuner), {"engine": "numpy"}, (2, 1, 1)),
    "cascade": (cascade, {"engine": "numpy", **CASCADE}, (2, 1, 1)),
    "own blocks": (own_blocks, {"engine": "compiled"}, (1, 1, 1)),
}


def new_stepper(name):
    """Return the named Stepper before its first step."""
    build, options, _ = STEPPERS[name]
    return d.Stepper(build(), **options)


def used_stepper(name):
    """Return the named Stepper in the middle of a run, after what its name says."""
    stepper = new_stepper(name)
    if name == "new":
        return stepper
    drive(stepper, name, 7)
    if name == "set":
        stepper.set("tuner.gamma", 1.5)
        stepper.set("tuner.theta", [-3, -1])
    if name == "started":
        stepper.start([0.2, 0.1], 0.5, u=0.3)
    drive(stepper, name, 2, applied=name == "applied", adapt=name != "paused")
    return stepper


def drive(stepper, name, steps, applied=False, adapt=True):
    """Step on made-up measurements that depend on the step's number, and return the controls."""
    x, r, u = (np.arange(size) for size in STEPPERS[name][2])
    controls = []
    for _ in range(steps):
        got = 0.1 * np.cos(stepper.k + u) if applied else None
        controls.append(stepper.step(0.1 * np.sin(0.3 * stepper.k + x), 0.2 + 0.1 * r, got, adapt))
    return np.array(controls)


def sequel(stepper, name):
    """Go on with a run, and return what the Stepper gives: at once, after some steps, and after a reset."""
    found = {
        "k": stepper.k,
        "engine": stepper.engine,
        "layout": {k: list(v) for k, v in stepper.layout.items()},
    }
    found["controls"] = drive(stepper, name, 6, applied=name == "applied").tolist()
    found["theta"] = stepper.theta.tolist()
    stepper.reset()
    found["controls after a reset"] = drive(stepper, name, 4).tolist()
    return found


# By name: the loop and the arguments of `export_c`.
EXPORTS = {
    "plain": (d.catalog.transport, {}),
    "float": (partial(d.catalog.lateral, b.LeastSquaresTuner), {"precision": "float", "rig": True}),
    "tunable": (servo, {"tunable": ["tuner.gamma", "tuner.beta", "controller.K_r"], **TRIM}),
    "fullest": (fullest, {"rig": True, "tunable": "actuator.limit", "control": "controller.u"}),
    "cascade": (cascade, {"rig": True, "tunable": "guidance.P", **CASCADE}),
    "own": (own_blocks, {"rig": True, "tunable": "tuner.rate"}),
}


def exported(name, folder):
    """Write the named controller as C, and return the path of its header."""
    build, options = EXPORTS[name]
    return d.export_c(build(), folder, f"{name}_law", **options)[0]
