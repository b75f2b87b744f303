"""A tuner of one's own: only the update rule is new."""

import numpy as np

from hotloop.blocks import GradientTuner, TunerBlock
from hotloop.diagrams import catalog, simulate


class HeavyBall(TunerBlock):
    """Gradient descent with Polyak's momentum. No proof in the paper covers it.

    v⁺ = momentum·v − γ ε φᵀ / N,    Θ⁺ = Θ + v⁺
    """

    def __init__(self, theta0, gamma=0.5, momentum=0.5, **options):
        super().__init__(theta0, **options)
        self.gamma, self.momentum = gamma, momentum

    def memory(self):
        return {"velocity": np.zeros_like(self.theta0)}

    def update(self, theta, velocity, phi, eps):
        velocity = self.momentum * velocity - self.gamma * self.gradient(phi, eps)
        return {"theta": theta + velocity, "velocity": velocity}


loop = catalog.wing_rock(HeavyBall)

if __name__ == "__main__":
    for name, each in {"heavy ball": loop, "gradient": catalog.wing_rock(GradientTuner)}.items():
        error = simulate(each, steps=2000, engine="compiled")["error.e"]
        print(f"{name:11} peak error {np.abs(error).max():.4f}")
