"""Actuators, sensors, plants and features, each against something independent, and on both engines."""

import numpy as np
import pytest
from bdsim.blocks import LTI_SS, Gain, Sum
from loops import assert_engines_agree, assert_same_signals, scalar_loop
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import solve_ivp

from hotloop import blocks as b
from hotloop.diagrams import Diagram, catalog, monte_carlo, mrac, pole_reference, simulate, zoh

A, B = np.array([[0.0, 1], [-2, -0.5]]), np.array([[0.0], [1]])


def driven(block, inputs, dt=0.1, compare=True):
    """A block's first output, for given inputs."""
    loop = Diagram(dt)
    added = (
        loop.add("source", b.Samples(inputs)) >> loop.add("untyped", Gain(1)) >> loop.add("block", block)[0]
    )
    run = (assert_engines_agree if compare else simulate)(loop, len(inputs) - 1)
    return run[f"block.{next(iter(added.outputs))}"]


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (b.Actuator(), [3, 3, 3, -3, -3]),
        (b.Actuator(limit=2), [2, 2, 2, -2, -2]),
        (b.Actuator(limit=2, lower=0), [2, 2, 2, 0, 0]),
        (b.Actuator(limit=2, rate=8), [0.8, 1.6, 2, 1.2, 0.4]),
        (b.Actuator(lag=0.1 / np.log(2), u0=1), [2, 2.5, 2.75, -0.125, -1.5625]),
        (b.Actuator(lag=0), [3, 3, 3, -3, -3]),
        (b.Delay(), [0, 3, 3, 3, -3]),
        (b.Delay(3, x0=7), [7, 7, 7, 3, 3]),
        (b.Sensor(bias=0.3, quantum=0.5), [3.5, 3.5, 3.5, -2.5, -2.5]),
    ],
    ids=repr,
)
def test_responses(block, expected):
    assert_allclose(driven(block, [3, 3, 3, -3, -3])[:, 0], expected)


def test_a_delay_takes_any_shape_and_breaks_an_algebraic_loop():
    result = simulate(catalog.lateral().insert("delay", b.Delay(2), on="tuner.theta"), 9)
    assert_array_equal(result["delay.y"][2:], result["tuner.theta"][:-2])
    for delay in (b.Delay(x0=[0, 0]), b.Delay()):
        loop = Diagram(dt=1)
        total = loop.add("r", b.Constant([1, 2])) >> loop.add("sum", Sum("++"))[0]
        total >> loop.add("delay", delay) >> total[1]
        if delay.x0 is None:
            with pytest.raises(ValueError, match=r"'delay'.*give it x0="):
                loop.check()
        else:
            assert_array_equal(simulate(loop, 2)["sum.y"][-1], [3, 6])


def test_noise_is_normal_seeded_and_independent_between_steps_channels_blocks_and_trials():
    loop = Diagram(dt=1)
    for name in "ab":
        loop.add(name, b.WhiteNoise([1, 1]))
    ensemble = monte_carlo(loop, 20_000, trials=3, seed=1)
    series = np.vstack([ensemble[name].transpose(0, 2, 1).reshape(6, -1) for name in ensemble])
    series = np.vstack(
        [series[:, 1:], series[:, :-1], monte_carlo(loop, 19_999, trials=1, seed=2)["a.d"][0].T]
    )
    assert np.abs(np.corrcoef(series) - np.eye(len(series))).max() < 4.5 / np.sqrt(20_000)
    assert stats.kstest(series[:12].ravel(), "norm").pvalue > 0.01
    assert monte_carlo(loop, 9, trials=3, seed=1) == monte_carlo(loop, 9, trials=3, seed=1)
    assert_same_signals(
        monte_carlo(loop, 9, trials=3, seed=1, engine="bdsim"), monte_carlo(loop, 9, trials=3, seed=1), 1e-13
    )


def pendulum(x, u, t, gravity):
    return [x[1], u - gravity * np.sin(x[0]) - 0.5 * x[1] + np.cos(t)]


def by_solve_ivp(derivative, inputs, dt):
    rows = [np.array([1.0, 0])]
    for k, u in enumerate(inputs[:-1]):
        span = (k * dt, (k + 1) * dt)
        rows.append(
            solve_ivp(derivative, span, rows[-1], "DOP853", args=(u,), rtol=1e-12, atol=1e-13).y[:, -1]
        )
    return np.array(rows)


def linear(t, x, u):
    return A @ x + B[:, 0] * u


@pytest.mark.parametrize(
    ("plant", "derivative", "tolerance"),
    [
        (b.ContinuousPlant(A, B, x0=[1, 0]), linear, 1e-11),
        (LTI_SS(A, B, np.eye(2), x0=[1, 0]), linear, 1e-9),
        (b.ODEPlant(lambda x, u: A @ x + B @ u, [1, 0], substeps=8), linear, 1e-8),
        (
            b.ContinuousPlant(A, B, basis=lambda x: x[0] ** 3, weights=-1, x0=[1, 0]),
            lambda t, x, u: linear(t, x, u - x[0] ** 3),
            1e-5,
        ),
        (
            b.ODEPlant(pendulum, [1, 0], substeps=16, parameters={"gravity": 9}),
            lambda t, x, u: np.hstack(pendulum(x, u, t, 9)),
            1e-8,
        ),
    ],
)
def test_continuous_plants_agree_with_solve_ivp(plant, derivative, tolerance):
    inputs = np.random.default_rng(0).normal(size=60)
    found = driven(plant, inputs, dt=0.05, compare=not isinstance(plant, LTI_SS))
    assert_allclose(found, by_solve_ivp(derivative, inputs, 0.05), atol=tolerance, rtol=0)


@pytest.mark.parametrize(
    "plant",
    [
        b.ContinuousPlant(A, B),
        LTI_SS(A, B, np.eye(2)),
        b.ODEPlant(lambda x, u: A @ x + B @ u, [0, 0], substeps=4),
        b.NonlinearPlant(lambda x, u: np.hstack(zoh(A, B, dt=0.05)) @ np.concatenate([x, u]), [0, 0]),
    ],
)
def test_each_sort_of_plant_gives_the_same_loop(plant):
    A_d, B_d = zoh(A, B, dt=0.05)
    parts = pole_reference(A_d, B_d, [0.8, 0.9])[0], b.HighOrderTuner([0, 0]), b.Sine(1, 2)
    expected = simulate(mrac(b.Plant(A_d, B_d), *parts, dt=0.05), 60)
    known = {} if isinstance(plant, b.ContinuousPlant) else {"B": B_d}
    assert_same_signals(
        simulate(mrac(plant, *parts, dt=0.05, **known), 60, record="tuner.theta"), expected, 1e-7
    )


def test_a_plant_changes_at_its_time_and_keeps_its_state():
    plant = b.ChangingPlant(b.Plant(1, 1, x0=5), b.Plant(1, 10), at=0.3)
    assert_allclose(driven(plant, np.ones(6))[:, 0], [5, 6, 7, 8, 18, 28])


def test_with_every_option_off_the_results_are_the_papers():
    off = [
        b.DeadZone(0),
        b.SigmaModification(0),
        b.EModification(0),
        b.Freeze(1e9),
        b.BallProjection(1e9),
        b.BoxProjection(-1e9, 1e9),
    ]
    plant = catalog.lateral()["plant"]
    loop = catalog.lateral(
        lambda theta0: b.HighOrderTuner(theta0, modifications=off),
        actuator=b.Actuator(),
        sensor=b.Sensor(),
        disturbance=b.Constant([0, 0]),
    )
    expected = simulate(catalog.lateral(), 150)
    assert_same_signals(expected, simulate(loop, 150), 1e-13)
    assert_same_signals(expected, simulate(catalog.lateral(plant=b.ChangingPlant(plant, plant, 1)), 150), 0)


def test_features():
    x = np.array([0.3, -2.0, 1.5])
    radial = b.RadialBasis([0, 1], [1, 2], count=[2, 3], states=[0, 2])
    centres = np.array([[i, j] for i in (0, 1) for j in (1, 1.5, 2)])
    assert_allclose(radial(x), np.exp(-0.5 * (((x[[0, 2]] - centres) / [1, 0.5]) ** 2).sum(axis=1)))
    assert_allclose(b.Polynomial(3, [1, 2])(x), [4, -3, 2.25, -8, 6, -4.5, 3.375])
    assert (radial.size, b.Polynomial(3, [1, 2]).size, b.Bias().size) == (6, 7, 1)


MODIFICATIONS = [
    b.DeadZone(0.05),
    b.SigmaModification(0.01),
    b.EModification(0.1),
    b.Freeze(0.2, 0.4),
    b.BoxProjection(-4, 1),
    b.BallProjection(4.5),
]


def everything(tuner):
    plant = b.ContinuousPlant(A, B, basis=lambda x: x[0] ** 3, weights=-1, B_d=[0, 1])
    return catalog.wing_rock(
        lambda theta0: tuner(theta0, modifications=MODIFICATIONS),
        plant=b.ChangingPlant(plant, plant.with_arguments(B=B / 2), at=0.5),
        basis=[b.Bias(), b.Polynomial(2, [0, 1]), b.RadialBasis([-1, -1], [1, 1], 2, width=0.7)],
        actuator=b.Actuator(3, 50, 0.02),
        sensor=b.Sensor(1e-4, 1e-3, [0, 1e-3]),
        disturbance=b.WhiteNoise(0.5),
        feedforward=True,
    ).insert("delay", b.Delay(2), on="plant.u")


@pytest.mark.parametrize("tuner", [b.GradientTuner, b.HighOrderTuner, b.LeastSquaresTuner])
def test_everything_at_once_on_both_engines(tuner):
    assert_engines_agree(everything(tuner), 100)


@pytest.mark.parametrize(
    "vary",
    [
        {"actuator.limit": [1, 2, 3], "actuator.lag": [0, 0.1, 0.01], "actuator.rate": [9, 20, 40]},
        {"sensor.noise": [0, 1e-4, 1e-3], "delay.steps": [1, 3, 1], "disturbance.deviation": [1, 2, 0]},
        {
            "plant.at": [0.1, 0.2, 0.3],
            "plant.after.B": [[0, 1], [0, 2], [0, 0.5]],
            "plant.before.weights": [0, 1, 2],
        },
        {
            "tuner.modifications.0.width": [0, 0.1, 1],
            "tuner.forgetting": [0.9, 1, 0.99],
            "tuner.covariance": [1, 2, 3],
        },
        {"regressor.basis.2.width": [0.5, 1, 2], "tuner.modifications.4.upper": [0.1, 0.5, 2]},
    ],
)
@pytest.mark.filterwarnings("ignore:varying .actuator.lag")
def test_nested_arguments_can_vary(vary):
    loop = everything(b.LeastSquaresTuner)
    found, expected = (monte_carlo(loop, 40, vary=vary, engine=engine) for engine in ("compiled", "bdsim"))
    assert_same_signals(found, expected, 1e-9)
    assert len(set(found["plant.x"][:, -1, 0])) == 3


def test_the_parameters_of_a_function_can_vary():
    loop = scalar_loop().replace(
        "plant", b.NonlinearPlant(lambda x, u, a: a * x + 2 * u, 2, parameters={"a": 1})
    )
    assert_allclose(
        monte_carlo(loop, 1, vary={"plant.parameters.a": [1, 3]}, engine="compiled")["plant.x"][:, 1, 0],
        [2, 6],
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: b.Actuator(limit=-1), "Actuator: limit must not be negative"),
        (lambda: b.Actuator(rate=[1, -1]), "rate must not be negative"),
        (lambda: b.Actuator(lag=-1), "lag must not be negative"),
        (lambda: b.Actuator(1, lower=2), "lower must not exceed limit"),
        (lambda: catalog.lateral(actuator=b.Actuator([1, 2, 3])), "actuator.u takes size 3"),
        (lambda: b.Sensor(noise=-1), "Sensor: noise must not be negative"),
        (lambda: b.Sensor(quantum=-1), "quantum must not be negative"),
        (lambda: b.Delay(0), "steps must be at least 1"),
        (lambda: b.BoxProjection(1, -1), "BoxProjection is empty"),
        (lambda: b.BallProjection(-1), "radius must be positive"),
        (
            lambda: b.GradientTuner([0, 5], modifications=b.BoxProjection(-1, 1)),
            r"theta0 must lie within.* 5 at \[0, 1\]",
        ),
        (lambda: b.GradientTuner([3, 4], modifications=b.BallProjection(1)), "theta0 must lie within.*at 5"),
        (
            lambda: b.GradientTuner([0, 0], modifications=b.BoxProjection([-1] * 3, 1)),
            "lower must be a number, a row of 2",
        ),
        (lambda: b.GradientTuner(0, modifications=[b.DeadZone]), "modifications must be"),
        (lambda: b.DeadZone(-1), "width must not be negative"),
        (lambda: b.SigmaModification(2), "at most 1"),
        (lambda: b.Freeze(2, 1), "stop must not be before"),
        (lambda: b.LeastSquaresTuner(0, forgetting=0), r"forgetting must be in \(0, 1\]"),
        (lambda: b.LeastSquaresTuner(0, forgetting=1.1), r"forgetting must be in \(0, 1\]"),
        (lambda: b.RadialBasis([0] * 9, [1] * 9), "centres must be at most 10,000"),
        (lambda: catalog.wing_rock(basis=b.Polynomial(2, [0, 2])), "the state has size 2"),
        (lambda: b.ChangingPlant(b.Plant(1, 1), b.Plant(A, B), 1), r"x \[1\], found u \[1\], x \[2\]"),
        (lambda: b.ODEPlant(lambda t, x, u, mass: x, 0), "f must take x and u"),
        (lambda: scalar_loop().replace("plant", b.ODEPlant(lambda x, u: [x, u], 0)), "flat vector of size 1"),
    ],
)
def test_bad_settings_are_refused_by_name(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
