"""Is "γ as large as allowed" best? For each catalog loop and β, the best share of the largest certified γ."""

import numpy as np

from hotloop.blocks import max_gamma
from hotloop.diagrams import TimeAverage, catalog, sweep

SHARES = np.append(np.linspace(0.1, 0.95, 18), 0.99)
BETAS = (0.2, 0.4, 0.5, 0.7, 1, 1.5)

print(f"{'beta':14}" + "".join(f"{beta:>7}" for beta in BETAS) + "    best")
for name in catalog.__all__:
    loop = getattr(catalog, name)()
    grids = ({"tuner.beta": [beta], "tuner.gamma": SHARES * max_gamma(beta)} for beta in BETAS)
    steps = round(loop.duration / loop.dt)
    errors = np.vstack([sweep(loop, steps, grid, metric=TimeAverage("error.e")).values for grid in grids])
    best_beta = BETAS[errors.min(axis=1).argmin()]
    print(
        f"{name:14}" + "".join(f"{share:7.2f}" for share in SHARES[errors.argmin(axis=1)]) + f"{best_beta:8}"
    )
