"""Wire the blocks by hand, with every remedy, and run the catalog."""

from functools import partial
from pathlib import Path

import numpy as np

from hotloop import blocks as b
from hotloop import diagrams as d
from hotloop.diagrams import catalog


def show(*values):
    print(*(f"{round(float(number), 9) + 0:.6g}" for value in values for number in np.ravel(value)))


def ending(loop, *signals):
    result = d.simulate(loop, 40, seed=2)
    show(*(result[signal][-1] for signal in signals or ("plant.x", "controller.u")))


for build in (catalog.transport, catalog.short_period, catalog.wing_rock, catalog.lateral, catalog.motor):
    print(list(build().signals))
    ending(build())

certificate = b.certify(2.8, 0.5)
print(isinstance(certificate, b.Certificate), certificate.region)
show(certificate.rate, b.max_gamma(0.5))


class Fade(b.Modification):
    def adjust(self, estimate, update: b.Update):
        return estimate - update.dt * (estimate - update.theta0)


remedies = [b.DeadZone(0.05), b.SigmaModification(0.1), b.EModification(0.5), b.Freeze(0.1, 0.3), Fade()]
for remedy in [
    *remedies,
    b.BoxProjection(-4, [-3, -1.9, 0, 0, 0, 0]),
    b.BallProjection(0.2, centre=[-4, -2, 0, 0, 0, 0]),
]:
    ending(catalog.wing_rock(partial(b.GradientTuner, modifications=remedy)), "controller.u")
for basis in (b.Bias(), b.Polynomial(3, [0, 1]), b.RadialBasis([-1, -1], [1, 1], count=2)):
    ending(catalog.wing_rock(b.LeastSquaresTuner, basis=basis, smoothing=0.05), "controller.u")
ending(catalog.wing_rock(basis=(), hidden=b.HiddenLayer(3, rate=2, seed=1)))
hedged = catalog.wing_rock(actuator=b.Actuator(1, 50, 0.02, delay=0.02), input_gain=(0.5, 2))
print([name for name, block in hedged.blocks.items() if isinstance(block, b.GainHedge)])
ending(hedged)
ending(catalog.lateral(sensor=b.Sensor(1e-3, 1e-3, 1e-4), disturbance=b.WhiteNoise([0.1, 0.1])))

A, B = [[0, 1], [-1, -1]], [0, 2]
A_d, B_d = d.zoh(A, B, dt=0.05)
reference, K = d.pole_reference(A_d, B_d, [0.8, 0.85])
Path("profile.csv").write_text("Time (ms);Roll;Note\n0;0;rest\n200;0,5;up\n900;-0,5;down\n")
plants_and_commands = [
    (b.ContinuousPlant(A, B, basis=np.tanh, weights=[0.3, 0.1]), b.Constant(0.5)),
    (b.ODEPlant(lambda x, u: np.array([x[1], 2 * u[0] - np.sin(x[0])]), [0.1, 0]), b.Schedule([0.5], [1])),
    (b.NonlinearPlant(lambda x, u: A_d @ np.sin(x) + B_d @ u, [0.1, 0]), b.Sine(1, 2, delay=0.3, offset=1)),
    (
        b.ChangingPlant(b.Plant(A_d, B_d), b.Plant(A_d, B_d / 2), at=1),
        b.Samples.from_csv("profile.csv", 0.05, columns="Roll", duration=2),
    ),
]
for plant, command in plants_and_commands:
    ending(d.mrac(plant, reference, b.HighOrderTuner(K), command, B=B_d, dt=0.05))

observer = b.Observer(A_d, B_d, [1, 0], bandwidth=10)
plant = b.Plant(A_d, 1.5 * B_d, C=[1, 0])
ending(d.mrac(plant, reference, b.GradientTuner(K), b.Step(), B=B_d, dt=0.05, observer=observer))


class Ramp(b.Block):
    role = b.Role.COMMAND
    outputs = {"r": b.Port(b.Kind.COMMAND, 1)}

    def output_equation(self, t):
        return t


loop = d.Diagram(dt=0.05)
ramp, pair = loop.add("ramp", Ramp()), loop.add("pair", b.Stack(2))
error, lag = loop.add("error", b.Sum("+-")), loop.add("lag", b.TransferFunction([2], [1, 1]))
integral = loop.add("integral", b.IntegralAction(1))
loop.connect("ramp.r", "error.u0", "pair.u0", "integral.r")
error >> loop.add("pid", b.PID(2, 1, 0.1, limit=1), every=2) >> loop.add("late", b.Delay(2)) >> lag
loop.connect("lag.y", "error.u1", "pair.u1")
lag >> loop.add("state", b.Gain(2, kind=b.Kind.STATE)) >> integral.x
pair >> loop.add("second", b.Select([1])) >> loop.add("square", b.Function(lambda u, t: u * u + t))
ending(loop, "pair.y", "square.y", "integral.x_a", "pid.y")

try:
    loop.connect("pair.y", "lag.u")
except d.WiringError as error:
    print(isinstance(error, ValueError))
try:
    d.simulate(d.mrac(b.Plant(1e30, 1, x0=1), b.ReferenceModel(0.5, 1), b.FixedGains(0), Ramp(), dt=1), 50)
except d.DivergenceError as error:
    print(error.step, error.signal, len(error.result.t))
try:
    d.export_c(catalog.lateral(sensor=b.Sensor(0.1)), "build")
except d.TraceError as error:
    print(type(error).__name__)
