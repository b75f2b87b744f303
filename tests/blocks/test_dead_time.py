"""A plant's `delay=`, against the same plant on a grid so fine that the delay is a whole number of steps."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lsim

from hotloop import blocks as b
from hotloop.diagrams import Diagram, Model, describe, monte_carlo, simulate, zoh

A, B = np.array([[0, 1], [-2, -0.7]]), np.array([[0.3, 0], [1, -0.5]])
DT, STEPS, FINE = 0.1, 60, 20
U = np.random.default_rng(0).normal(size=(STEPS + 1, 2))
A_D, B_D = zoh(A, B, dt=DT)
SYSTEM = (A, B, np.eye(2), np.zeros((2, 2)))


def delayed(delay, u=U):
    """Return the held input on the fine grid, with each channel after its delay."""
    fine = np.repeat(u, FINE, axis=0)
    lags = np.broadcast_to(np.round(np.multiply(delay, FINE / DT)).astype(int), u.shape[1])
    return np.column_stack(
        [np.r_[np.zeros(lag), each][: len(fine)] for lag, each in zip(lags, fine.T, strict=True)]
    )


def exact(fine, system=SYSTEM):
    return lsim(system, fine, np.arange(len(fine)) * DT / FINE, interp=False)[1][::FINE]


def driven(plant, u=U, every=1):
    loop = Diagram(DT / every)
    loop.add("u", b.Samples(np.repeat(u, every, axis=0))) >> loop.add("in", b.Gain(1.0, kind=b.Kind.CONTROL))
    loop["in"] >> loop.add("plant", plant, every=every)
    return loop


def slope(x, u):
    return A @ x + B @ u


PLANTS = {
    "discrete": lambda delay: b.Plant(A_D, B_D, delay=delay),
    "from a model": lambda delay: b.Plant.from_system(Model(A, B, 0, delay=np.atleast_1d(delay)), DT),
    "continuous": lambda delay: b.ContinuousPlant(A, B, delay=delay),
    "basis": lambda delay: b.ContinuousPlant(
        A - B, B, basis=np.positive, weights=np.eye(2), substeps=3, delay=delay
    ),
    "ode": lambda delay: b.ODEPlant(slope, [0, 0], substeps=3, delay=delay),
    "changing": lambda delay: b.ChangingPlant(b.Plant(A_D, B_D), b.ContinuousPlant(A, B), 2, delay=delay),
}


@pytest.mark.parametrize("kind", PLANTS)
def test_any_delay_is_exact(kind):
    for delay in (0, 0.035, 0.3, 0.47, [0, 0.22], [0.48, 0.115]):
        found = simulate(driven(PLANTS[kind](delay)), STEPS)["plant.x"]
        assert_allclose(found, exact(delayed(delay)), atol=1e-6 if kind in ("basis", "ode") else 1e-12)
    found = simulate(driven(PLANTS[kind]([3.47, 0.02])), STEPS, engine="compiled")["plant.x"]
    assert_allclose(found, exact(delayed([3.47, 0.02])), atol=1e-6)


@pytest.mark.parametrize("kind", ["discrete", "ode", "changing"])
def test_hundreds_of_delays_are_one_compiled_study_of_a_plant_that_had_none(kind):
    delays = np.arange(400) * 7 * DT / FINE
    study = monte_carlo(driven(PLANTS[kind](None)), STEPS, vary={"plant.delay": delays}, engine="compiled")
    for trial in (0, 1, 19, 20, 21, 113, 399):
        assert_allclose(study["plant.x"][trial], exact(delayed(delays[trial])), atol=1e-6)


def test_a_discrete_plant_with_fast_modes_and_an_integrator_is_delayed_exactly():
    rates = np.array([0, 5, 17, 30, 150.0])
    A_c = np.array([[[0, 1], [0, -each]] for each in rates])
    A_d, B_d = map(np.array, zip(*(zoh(each, B, dt=DT) for each in A_c), strict=True))
    vary = {"plant.A": A_d, "plant.B": B_d}
    study = monte_carlo(driven(PLANTS["discrete"](0.485)), STEPS, vary=vary, engine="compiled")
    for found, each in zip(study["plant.x"], A_c, strict=True):
        assert_allclose(found, exact(delayed(0.485), (each, *SYSTEM[1:])), atol=1e-10)


def test_a_slower_plant_counts_its_own_steps():
    found = simulate(driven(PLANTS["continuous"](0.47), every=2), 2 * STEPS, engine="compiled")["plant.x"]
    assert_allclose(found[::2], exact(delayed(0.47)), atol=1e-12)


@pytest.mark.parametrize("delays", [(0.1, 0.47), (None, 0.25), (3.35, 0)])
def test_the_dead_time_can_change_during_a_run(delays):
    plant = b.ChangingPlant(*(b.ContinuousPlant(A, B, delay=each) for each in delays), at=4)
    fine = np.vstack([delayed(delays[0] or 0)[: 40 * FINE], delayed(delays[1])[40 * FINE :]])
    for engine in ("bdsim", "compiled"):
        assert_allclose(simulate(driven(plant), STEPS, engine=engine)["plant.x"], exact(fine), atol=1e-12)


@pytest.mark.parametrize("num", [[1, 3], [2, 1, 3]])
def test_a_transfer_function_is_delayed_exactly(num):
    u, den = U[:, :1], [1, 0.7, 2]
    sampled = control.c2d(control.tf(num, den), DT)
    for delay in (0.03, 0.3, 3.47):
        expected = exact(delayed(delay, u), (num, den))
        for block in (
            b.TransferFunction(num, den, delay=delay),
            b.TransferFunction(sampled.num[0][0], sampled.den[0][0], dt=DT, delay=delay),
        ):
            engine = "compiled" if delay > 1 else "bdsim"
            assert_allclose(
                simulate(driven(block, u), STEPS, engine=engine)["plant.y"][:, 0], expected, atol=1e-9
            )


def test_an_ode_knows_the_time_within_each_piece():
    plant = b.ODEPlant(lambda x, u, t: t * u, [0], delay=0.47)
    assert simulate(driven(plant, np.ones((11, 1))), 10)["plant.x"][-1] == pytest.approx((1 - 0.47**2) / 2)


def test_a_plant_with_no_continuous_form_takes_whole_steps():
    for plant in (b.Plant(-0.5, 1), b.NonlinearPlant(lambda x, u: u - x / 2, [0])):
        loop = driven(plant, np.ones((5, 1)))
        study = monte_carlo(loop, 4, vary={"plant.delay": [0, 0.2]}, engine="compiled")
        assert study["plant.x"][1, :, 0].tolist() == [0, 0, 0, 1, 0.5]
        with pytest.raises(ValueError, match=r"trial 1.*whole number of steps"):
            monte_carlo(loop, 4, vary={"plant.delay": [0, 0.25]}, engine="compiled")


class Own(b.Plant):
    def state_equation(self, x, u):
        return u


def test_what_cannot_be_delayed_is_refused():
    for build, message in (
        (lambda: b.Plant(A_D, B_D, delay=-1), "must not be negative"),
        (lambda: b.Plant(A_D, B_D, delay=[1, 2, 3]), "one for each of 2 inputs"),
        (lambda: driven(b.Plant(A_D, B_D, delay=1e4)), "at most 10,000"),
        (lambda: Own(1, 1, delay=1), "its own state_equation"),
        (lambda: b.Plant.from_system(Model(A * 40, B, 0), DT, delay=0.25), "above half the sample rate"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            build()
    with pytest.warns(UserWarning, match="left out"):
        Own.from_system(Model(A, B, 0, delay=np.array([0.2])), DT)


def test_only_a_delay_adds_to_a_plant():
    for kind in ("discrete", "continuous", "ode", "changing"):
        plain, late = (driven(PLANTS[kind](delay)) for delay in (None, 0.47))
        assert list(plain["plant"].initial_state()) == ["x"]
        assert not hasattr(plain["plant"], "delay")
        assert list(plain.signals) == list(late.signals)
        assert describe(plain, equations=True) != describe(late, equations=True)
