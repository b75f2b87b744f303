"""Design a loop, edit it, study it and save what came out."""

import numpy as np

from hotloop.blocks import Actuator, GradientTuner, HighOrderTuner, Plant, ReferenceModel, Sensor, Square
from hotloop.diagrams import (
    RMS,
    Peak,
    augment_integral,
    diagnose,
    load_result,
    lqr_reference,
    monte_carlo,
    mrac,
    pole_reference,
    simulate,
    sweep,
    zoh,
)


def show(*values):
    print(*(f"{number:.6g}" for value in values for number in np.ravel(value)))


A, B, B_r = zoh(*augment_integral([[-1, 0.9], [0.8, -1.1]], [0, -0.18], [1, 0]), dt=0.01)
reference, K = lqr_reference(A, B, [200, 0, 100], 1, B_m=B_r)
plant = Plant(A + B * [-4, -9, 0], B, B_r=B_r)
loop = mrac(plant, reference, HighOrderTuner(K), Square(0.1, 4), dt=0.01, duration=3)
result = simulate(loop)
print(list(loop), list(result), diagnose(loop, result).guaranteed)
show(K, result["plant.x"][-1], result["tuner.theta"][-1], diagnose(loop).theta_star)
result.save("run.npz")
print(load_result("run.npz") == result)

slower, _ = pole_reference(A, B, np.exp(-0.01 * np.array([1, 2, 3])), B_m=B_r)
edited = loop.replace("reference", slower, tuner=GradientTuner(K))
show(simulate(edited, engine="compiled")["error.e"][-1])

hardware = {"actuator": Actuator(1, 20, 0.02), "sensor": Sensor(1e-5), "dt": 0.01}
real = mrac(plant, ReferenceModel(reference.A_m, B_r), GradientTuner(K), Square(0.1, 4), **hardware)
fleet = {"plant.A": A + B * np.linspace([-4, -9, 0], [1, 1, 0], 3)[:, None]}
show(monte_carlo(real, 300, vary=fleet, record=Peak("error.e"), seed=3)["peak(error.e)"])
found = sweep(loop, 300, {"tuner.gamma": [1, 2, 2.9]}, metric=RMS("error.e"), vary=fleet)
print(found.best, found.certified)
show(found.values)
