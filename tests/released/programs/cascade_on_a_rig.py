"""Nest a loop in another, keep it as a script, draw it, and drive a rig with it."""

import runpy
from pathlib import Path

import numpy as np

from hotloop import blocks as b
from hotloop import diagrams as d


def show(*values):
    print(*(f"{round(float(number), 9) + 0:.6g}" for value in values for number in np.ravel(value)))


inner = d.mrac(b.Plant(0.99, 0.02), b.ReferenceModel(0.9, 0.1), b.HighOrderTuner(0), b.Step(), dt=0.01)
loop = d.Diagram(dt=0.01)
ports = {"inputs": {"r": ["reference.r", "controller.r"]}, "outputs": {"x": "plant.x"}}
speed = loop.add("speed", d.Subsystem(inner.remove("command"), **ports))
position = loop.add("position", b.TransferFunction([1], [1, 0]))
(
    (loop.add("command", b.Constant(1)) - position)
    >> loop.add("guidance", b.PID(2), every=5)
    >> speed
    >> position
)
grouped = loop.group("law", ["speed/filter", "speed/tuner"])
print(list(grouped.signals), dict(grouped.rates), list(loop.ungroup("speed")))

d.to_python(grouped, "kept.py")
result = d.simulate(runpy.run_path("kept.py")["loop"], 50)
show(result["position.y"][-1], result["speed.x"][-1], result["speed/law/tuner.theta"][-1])

d.draw(grouped, "loop.svg", depth=1, labels={"position": "cart"}, highlight="guidance")
print('data-block="guidance"' in Path("loop.svg").read_text(encoding="utf-8"), "guidance" in d.describe(loop))
print(len(d.plot(result, signals=["position.y", "speed.x"]).axes))
view = d.explore(inner)
print(list(view.loop) == list(inner))
view.close()

stepper = d.Stepper(loop, plant=["speed/plant", "position"], x_trim=[0, 5], r_trim=5, engine="numpy")
print(stepper.layout, stepper.dt)
show([stepper.step([0.1 * k, 5], 6) for k in range(6)], stepper["speed/error.e"])
stepper.set("guidance.P", 3)
stepper.start([0.2, 5.1], 6, u=0.4)
state = stepper.state()
show([stepper.step([0.2, 5.1], 6, applied=0.3, adapt=k < 3) for k in range(6)], stepper.theta)
stepper.restore(state)
show(stepper.k, stepper.step([0.2, 5.1], 6))


class Heater:
    x = 20.0

    def measure(self):
        return self.x

    def apply(self, u):
        self.x += 0.03 * min(u[0], 4) - 0.01 * (self.x - 20)
        return min(u[0], 4)


flown = d.cosimulate(inner, Heater(), 40, x_trim=20, safe=0, applied=True, bumpless=True)
print(list(flown), list(flown.overruns))
show(flown["plant.x"][-1], flown["tuner.theta"][-1], flown[d.Peak(d.Deviation())])
