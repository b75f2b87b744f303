"""Load a model, design a loop for it, and gather the evidence for a report."""

from pathlib import Path

import numpy as np
import scipy.io

from hotloop import blocks as b
from hotloop import diagrams as d


def show(*values, digits=6):
    print(*(f"{round(float(n), 9) + 0:.{digits}g}" for value in values for n in np.ravel(value)))


variables = {"A": [[0, 2], [0, -2]], "B": [[0], [4]], "C": [[1, 0]], "D": 0, "E": [[2, 0], [0, 1]], "Ts": 0}
scipy.io.savemat("servo.mat", {"servo": variables | {"InputDelay": 0.04}})
model = d.load_model("servo.mat", system="servo", E="servo.E")
show(model.A, model.B, model.C, model.D, model.delay, model.dt)

true = d.Model(np.array([[0, 1], [-1, -1.0]]), np.array([[0], [7.0]]), 0, C=model.C)
loop = d.adaptive_loop(model, b.Square(1, period=2), dt=0.02, plant=true, duration=3)
result = d.simulate(loop)
print(list(loop), list(result), isinstance(result, d.Result), loop["actuator"].delay)
show(loop["reference"].A_m, loop["tuner"].theta0, loop["controller"].K_r, result["tuner.theta"][-1])
measures = [d.RMS(d.Deviation()), d.Peak(d.Deviation(0), start=1), d.TimeAverage("error.e", stop=2)]
show(
    *(result[each] for each in measures), result[d.SettlingTime("error.e", 0.2)], result[d.Norm("error.e")][9]
)
diagnosis = d.diagnose(loop, result)
print(isinstance(diagnosis, d.Diagnosis), diagnosis.guaranteed, diagnosis["matching of A_m"].status)

for options in ({"bandwidth": 5, "integral": True}, {"Q": [50, 1], "R": 2, "measure": "output"}):
    other = d.adaptive_loop(true, b.Step(2, delay=0.1), dt=0.02, basis=b.Bias(), **options)
    show(other.duration, other["reference"].B_m, other["tuner"].theta0, d.simulate(other, 30)["plant.y"][-1])

vary = {"plant.A.1.1": [0.97, 0.98, 0.99]}
bands, mean = d.Quantiles(d.Norm("error.e"), (0.1, 0.9)), d.Mean("plant.x[0]")
ensemble = d.monte_carlo(loop, 60, vary=vary, record=[bands, mean, measures[0]], seed=1)
show(ensemble[bands][:, -1], ensemble[mean][-1], ensemble[measures[0]], ensemble.trial(2)["plant"].A)

grid = d.sweep(loop, 60, {"tuner.gamma": [0.5, 2, 3.5]}, metric=measures[0])
show(grid.values, grid.certified, grid.best["tuner.gamma"], grid.best_overall["tuner.gamma"])

margins = d.margins(loop, limit=1.5)
show(margins.delay, margins.lag, margins.gain, margins.limit, digits=4)

tuned = d.tune(loop, {"tuner.gamma": (0.1, 1)}, steps=60, require={"delay": 0.02}, generations=3)
worst = d.worst_case(tuned.loop, {"plant.x0": ([-0.5, 0], [0.2, 0])}, steps=60, generations=3)
show(tuned.best["tuner.gamma"], tuned.best_value, worst.worst["plant.x0"], worst.value, digits=2)

fixed = loop.replace("tuner", b.FixedGains(loop["tuner"].theta0))
report = d.compare({"adaptive": loop, "fixed": fixed}, 60, vary=vary, metrics=measures[:1])
show(report["adaptive"][measures[0]], report["fixed"][measures[0]])

frozen = d.linearize(loop, at=1, opened="plant.u")
show(frozen.dt, np.abs(frozen.C @ np.linalg.solve(np.exp(0.1j) * np.eye(len(frozen.A)) - frozen.A, frozen.B)))

kinds = (d.Ensemble, d.Sweep, d.Margins, d.Tuning, d.WorstCase, d.Comparison, d.Result)
for study, kind in zip((ensemble, grid, margins, tuned, worst, report, result), kinds, strict=True):
    study.save("study.npz")
    study.save("study.mat")
    print(
        type(d.load_result("study.npz")) is kind,
        sorted(n for n in scipy.io.loadmat("study.mat") if n[0] != "_"),
    )
    if kind is not d.Ensemble:
        study.save("study.csv")
        print(Path("study.csv").read_text(encoding="utf-8").splitlines()[0])
