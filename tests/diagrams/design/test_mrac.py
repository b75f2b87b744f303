import numpy as np
import pytest
from numpy.testing import assert_allclose

from hotloop import blocks as b
from hotloop.diagrams import monte_carlo, mrac, simulate

A, B, A_M = np.array([[0, 1], [0.3, 0.9]]), np.array([[0], [1.0]]), np.array([[0, 1], [-0.2, 0.9]])


class Cart(b.Plant):
    def __init__(self, mass=1.0, B_d=None):
        super().__init__(A, B / mass, B_d=B_d)


def changing(B):
    return b.ChangingPlant(b.Plant(A, [0, 1]), b.Plant(A, B), at=1)


@pytest.mark.parametrize(
    ("build", "key", "values"),
    [
        (lambda B: b.Plant(A, B), "B", [B, B / 2]),
        (lambda B: b.ContinuousPlant(A, B), "B", [B, B / 2]),
        (lambda B: b.Plant(A, [0, B]), "B.1", [1, 0.5]),
        (changing, "after.B", [B, B / 2]),
        (Cart, "mass", [1, 2]),
    ],
)
def test_a_disturbance_adds_to_the_control_whatever_b_becomes(build, key, values):
    def loop(value):
        parts = b.ReferenceModel(A_M, B), b.GradientTuner([0, 0]), b.Constant(1)
        return mrac(build(value), *parts, B=B, K_r=1, dt=0.5, disturbance=b.Constant(0.5))

    study = monte_carlo(loop(values[0]), 8, vary={f"plant.{key}": values}, engine="compiled")
    assert_allclose(study["plant.x"][1], simulate(loop(values[1]), 8)["plant.x"])
