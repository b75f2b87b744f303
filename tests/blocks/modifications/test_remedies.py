"""Each remedy on a loop that misbehaves without it, and the tuners against their peers."""

from functools import partial

import numpy as np
import padasip
import pytest
from loops import random_problem, rms
from numpy.testing import assert_allclose, assert_array_equal

from hotloop import blocks as b
from hotloop.diagrams import Peak, catalog, diagnose, monte_carlo, mrac, simulate

run = partial(simulate, engine="compiled")
PAPERS_TUNERS = [b.GradientTuner, b.HighOrderTuner]
TUNERS = [*PAPERS_TUNERS, b.LeastSquaresTuner]


@pytest.mark.parametrize("tuner", TUNERS)
@pytest.mark.parametrize(
    "actuator", [b.Actuator(limit=0.15), b.Actuator(limit=0.15, rate=1, lag=0.05)], ids=repr
)
def test_hedging_keeps_the_error_model_exact_so_that_v_never_rises(tuner, actuator):
    plain = catalog.lateral(tuner, actuator=actuator, hedging=False)
    assert diagnose(plain, run(plain, 4000))["V never rises"].figure > 50
    hedged = catalog.lateral(tuner, actuator=actuator)
    result = run(hedged, 4000)
    diagnosis = diagnose(hedged, result)
    assert np.abs(result["actuator.shortfall"]).max() > 0.1
    assert np.all(np.diff(diagnosis.V) <= 1e-12)
    predicted = np.einsum("kij,kj->ki", result["tuner.theta"] - diagnosis.theta_star, result["regressor.phi"])
    assert_allclose(result["filter.eps"][1:], predicted[:-1], atol=1e-10)


def largest_estimates(tuner, modification):
    loop = catalog.short_period(
        partial(tuner, mu=0.01, modifications=modification), sensor=b.Sensor(noise=1e-3)
    )
    ensemble = monte_carlo(loop, 8000, trials=41, record=["tuner.theta", Peak("error.e")])
    assert ensemble[Peak("error.e")].max() < 1  # bounded estimates are no cure if the loop is lost
    return np.abs(ensemble["tuner.theta"]).max(axis=(1, 2, 3))


@pytest.mark.parametrize("tuner", PAPERS_TUNERS)
def test_estimates_drift_under_noise_and_stay_near_16_with_a_dead_zone(tuner):
    assert largest_estimates(tuner, ()).min() > 100
    assert np.median(largest_estimates(tuner, b.DeadZone(3))) == pytest.approx(16, abs=1)


@pytest.mark.parametrize("tuner", PAPERS_TUNERS)
@pytest.mark.parametrize(
    "modification",
    [
        b.SigmaModification(0.01),
        b.EModification(0.01),
        b.BoxProjection(-25, 25),
        b.BallProjection(30),
    ],
    ids=lambda each: type(each).__name__,
)
def test_each_modification_bounds_the_drift(tuner, modification):
    assert largest_estimates(tuner, modification).max() < 50


@pytest.mark.parametrize("tuner", TUNERS)
def test_projection_holds_every_estimate_in_its_set_and_the_loop_stable(tuner):
    eager = {} if tuner is b.LeastSquaresTuner else {"mu": 0.01}
    loop = catalog.short_period(
        partial(tuner, modifications=b.BallProjection(25), **eager), sensor=b.Sensor(noise=1e-3)
    )
    result = run(loop, 8000)
    for name in loop["tuner"].estimates:
        assert np.linalg.norm(result[f"tuner.{name}"], axis=(1, 2)).max() == pytest.approx(25, abs=1e-12)
    assert rms(result["error.e"]) < 0.05


@pytest.mark.parametrize("tuner", PAPERS_TUNERS)
def test_a_freeze_keeps_a_known_gust_from_spoiling_the_estimates(tuner):
    def rise_of_v(modification):
        gust = b.Schedule([20, 21], [[0.5, 0.5], [0, 0]])
        loop = catalog.lateral(partial(tuner, modifications=modification), disturbance=gust)
        V = diagnose(loop, run(loop, 2200)).V
        return V[2000:].max() - V[2000]

    assert rise_of_v(()) > 0.1
    assert rise_of_v(b.Freeze(20, 21.01)) < 1e-12


@pytest.mark.parametrize("tuner", TUNERS)
def test_a_freeze_holds_all_that_the_tuner_remembers(tuner):
    outputs = run(catalog.wing_rock(partial(tuner, modifications=b.Freeze(0.1, 0.2))), 30).of("tuner")
    for values in outputs.values():
        assert_array_equal(np.flatnonzero(np.all(values[1:] == values[:-1], axis=(1, 2))) + 1, range(10, 20))


def test_a_leak_draws_theta_and_xi_toward_theta0():
    tuner = partial(b.HighOrderTuner, modifications=b.SigmaModification(1))
    for values in run(catalog.wing_rock(tuner), 50).of("tuner").values():
        assert_allclose(values - values[0], 0, atol=1e-15)


@pytest.mark.parametrize("tuner", TUNERS)
def test_radial_bases_cut_the_wing_rock_error_fivefold_without_the_true_basis(tuner):
    frozen = catalog.wing_rock(partial(tuner, modifications=b.Freeze()))
    radial = catalog.wing_rock(tuner, basis=b.RadialBasis([-1.5, -2], [1.5, 2], count=5))
    assert rms(run(radial, 4000)["error.e"]) < rms(run(frozen, 4000)["error.e"]) / 5


def test_a_bias_term_cancels_a_steady_disturbance():
    errors = [
        rms(
            run(
                catalog.short_period(
                    basis=[*catalog.short_period()["plant"].basis, *extra], disturbance=b.Constant(2)
                ),
                8000,
            )["error.e"]
        )
        for extra in ([], [b.Bias()])
    ]
    assert errors[1] < errors[0] / 5


@pytest.mark.parametrize("tuner", PAPERS_TUNERS)
def test_tracking_recovers_after_half_the_effectiveness_is_lost(tuner):
    healthy = catalog.lateral()["plant"]
    plant = b.ChangingPlant(healthy, healthy.with_arguments(B=healthy.B / 2), at=20)
    plain, adaptive = (
        run(catalog.lateral(tuner, plant=plant, feedforward=on), 12_000)["error.e"] for on in (False, True)
    )
    before, just_after, late = slice(2000), slice(2000, 4000), slice(10_000, None)
    assert rms(plain[late]) > 2 * rms(plain[before])
    assert rms(adaptive[late]) < rms(adaptive[before]) < rms(adaptive[just_after])


def regression_of(result):
    """Pairs (φ_k, Θ_*φ_k), as the tuner could know them."""
    phi = result["regressor.phi"][:-1]
    return phi, np.einsum("kij,kj->ki", result["tuner.theta"][:-1], phi) - result["filter.eps"][1:]


@pytest.mark.parametrize("seed", [2, 6, 7])
@pytest.mark.parametrize("forgetting", [1, 0.9])
def test_least_squares_agrees_with_the_batch_solution(seed, forgetting):
    p = random_problem(seed)
    tuner = b.LeastSquaresTuner(p.theta0, covariance=2, forgetting=forgetting, max_covariance=1e9)
    result = simulate(p.loop(tuner, sensor=b.Sensor(noise=0.1)), 80)
    phi, targets = regression_of(result)
    weighted, prior = phi.T * forgetting ** np.arange(79, -1, -1), forgetting**80 / 2
    information = weighted @ phi + prior * np.eye(len(weighted))
    assert_allclose(
        result["tuner.theta"][-1].T,
        np.linalg.solve(information, weighted @ targets + prior * p.theta0.T),
        atol=1e-9,
    )
    assert_allclose(
        result["tuner.root"][-1] @ result["tuner.root"][-1].T, np.linalg.inv(information), atol=1e-9
    )


@pytest.mark.parametrize("command", [0, 50])
def test_least_squares_survives_a_million_steps_without_excitation(command):
    A_m, B = np.array([[0, 1], [-0.1, 0.5]]), [0, 1]
    tuner = b.LeastSquaresTuner([0, 0], forgetting=0.9, max_covariance=1000)
    loop = mrac(
        b.Plant(A_m + 0.2 * np.outer(B, [1, 2]), B, x0=[1, 1]),
        b.ReferenceModel(A_m, B),
        tuner,
        b.Constant(command),
        dt=1,
    )
    peaks = [Peak("tuner.root"), Peak("tuner.theta"), Peak("error.e", start=9e5)]
    root, theta, error = (value[0] for value in monte_carlo(loop, 10**6, trials=1, record=peaks).values())
    assert root**2 == pytest.approx(2 * 1000)
    assert theta < 1
    assert error < 1e-9


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_gradient_descent_is_padasips_nlms_when_neither_is_regularised(seed):
    p = random_problem(seed)
    result = simulate(p.loop(b.GradientTuner(p.theta0, gamma=0.7, mu=1e-300)), 80)
    phi = result["regressor.phi"][:-1]
    peer = padasip.filters.FilterNLMS(phi.shape[1], mu=0.7, eps=0, w=p.theta0[0].copy())
    assert_allclose(result["tuner.theta"][:-1, 0], peer.run(phi @ p.theta_star[0], phi)[2], atol=1e-10)
