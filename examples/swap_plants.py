"""One controller on three aircraft, with two tuners."""

import numpy as np

from hotloop.blocks import GradientTuner
from hotloop.diagrams import catalog, simulate

loop = catalog.short_period()
plant, tuner = loop["plant"], loop["tuner"]
plants = {
    "as in the catalog": plant,
    "no nonlinearity": plant.with_arguments(weights=0),
    "less damping": plant.with_arguments(A=plant.A + plant.B * [0, -4, 0]),
}

for description, other in plants.items():
    for law in (GradientTuner(tuner.theta0), tuner):
        result = simulate(loop.replace("plant", other).replace("tuner", law), steps=2000, engine="compiled")
        peak = np.linalg.norm(result["error.e"], axis=1).max()
        print(f"{description:18} {type(law).__name__:15} peak error {peak:.4f}")
