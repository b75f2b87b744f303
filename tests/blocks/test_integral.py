"""`IntegralAction` alone, against its equation."""

import numpy as np
from numpy.testing import assert_allclose

from hotloop import blocks as b
from hotloop.diagrams import Diagram, simulate

DT, STEPS = 0.1, 20


def test_the_shortfall_enters_the_integral_through_the_anti_windup_gain():
    loop = Diagram(DT)
    block = b.IntegralAction([[1, 0], [1, 1]], anti_windup=[[0.5, 0], [0.25, 2]], z0=[1, -1])
    integral = loop.add("integral", block)
    for port, value in {"x": [3, 1], "r": [1, 5], "shortfall": [-2, 0.5]}.items():
        untyped = b.Function(lambda value: value, parameters={"value": value})
        loop.add(port, untyped) >> integral[port]

    z = simulate(loop, STEPS).of("integral")["x_a"][:, 2:]

    # Each step adds (C x − r)·dt = [0.2, −0.1] and L Δu = [−1, 0.5].
    steps = np.arange(STEPS + 1)
    assert_allclose(z, np.column_stack([1 - 0.8 * steps, -1 + 0.4 * steps]), atol=1e-12)
