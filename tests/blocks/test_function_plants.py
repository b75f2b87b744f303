import numpy as np
import pytest
from numpy.testing import assert_allclose

from hotloop import blocks as b
from hotloop.diagrams import Diagram, monte_carlo, simulate


def driven(plant, dt):
    loop = Diagram(dt)
    loop.add("one", b.Constant(1)) >> loop.add("pass", b.Delay(x0=1)) >> loop.add("plant", plant)
    return loop


def test_a_function_may_fill_and_return_one_array():
    out = np.empty(2)

    def f(x, u):
        out[:] = x[1], -4 * x[0]
        return out

    assert_allclose(simulate(driven(b.ODEPlant(f, [1, 0]), 0.05), 200)["plant.x"][-1, 0], np.cos(20), 1e-4)
    assert_allclose(simulate(driven(b.NonlinearPlant(f, [1, 0]), 1), 4)["plant.x"][:, 0], [1, 0, -4, 0, 16])


def test_a_block_may_fill_and_return_one_array():
    out = np.empty(2)

    class Swap(b.Plant):
        def state_equation(self, x):
            out[0], out[1] = x[1], 2 * x[0]
            return out

    assert simulate(driven(Swap(np.eye(2), [0, 1], x0=[1, 3]), 1), 2)["plant.x"][-1].tolist() == [2, 6]


def lag(x, u, a):
    return a * (u - x)


@pytest.mark.parametrize("engine", ["bdsim", "compiled"])
@pytest.mark.parametrize(
    "plant",
    [
        *(b.ODEPlant(lag, [0], parameters={"a": a}) for a in (60, 139, 150)),
        b.ODEPlant(lambda x, u: [x[1], 1e4 * (u - x[0])], [0, 0]),
        b.ODEPlant(lambda x, u: 10 * u - 50 * np.maximum(x - 1, 0) ** 3 * 100, [0]),  # only later
        b.ContinuousPlant(-1, 1, basis=lambda x: x[0], weights=-140),
    ],
)
def test_substeps_that_are_too_long_bring_a_warning(plant, engine):
    with pytest.warns(UserWarning, match="Try substeps=10"):
        simulate(driven(plant, 0.02), 12, engine=engine)


def test_the_advice_works_and_a_study_gives_it_too():
    plant = b.ODEPlant(lag, [0], parameters={"a": 150}, substeps=10)
    result = simulate(driven(plant, 0.02), 10)
    assert_allclose(result["plant.x"][:, 0], 1 - np.exp(-150 * result.t), atol=1e-4)
    with pytest.warns(UserWarning, match="substeps"):
        monte_carlo(driven(plant, 0.02), 5, vary={"plant.parameters.a": [1, 1500, 2, 3, 4]})


def test_states_in_very_different_units_bring_no_warning():
    plant = b.ODEPlant(lambda x, u: [1e-6 * x[1], 1e8 * (u - x[0])], [0, 0])
    assert_allclose(simulate(driven(plant, 0.02), 50)["plant.x"][-1, 0], 1 - np.cos(10), 1e-3)


@pytest.mark.parametrize("plant", [b.ODEPlant, b.NonlinearPlant])
@pytest.mark.parametrize(
    ("name", "f"), [("r", lambda x, u, r=0.5: u - r * x), ("d", lambda x, u, d=5: u - d * x)]
)
def test_a_constant_named_as_a_signal_is_warned_of(plant, name, f):
    with pytest.warns(UserWarning, match=f"{name} becomes an input.*parameters={{'{name}': "):
        plant(f, 0)
    assert list(plant(f, 0, parameters={name: 1}).inputs) == ["u"]
    assert "d" in plant(lambda x, u, d=0: u + d, 0).inputs
