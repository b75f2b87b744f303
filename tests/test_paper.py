"""The whole loop against the paper: its algorithms, its lemmas and its theorems."""

import numpy as np
import paper
import pytest
from loops import assert_same_signals, random_problem, rms, scalar_loop
from numpy.testing import assert_allclose

from hotloop.blocks import (
    Constant,
    GradientTuner,
    HighOrderTuner,
    Plant,
    ReferenceModel,
    Samples,
    certify,
    max_gamma,
)
from hotloop.diagrams import catalog, mrac, simulate


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize(
    ("tuner", "adapt", "gains"),
    [
        (GradientTuner, paper.gradient_descent, {"gamma": 1.3, "mu": 2.0}),
        (HighOrderTuner, paper.high_order, {"gamma": 2.0, "beta": 0.6, "mu": 2.0}),
    ],
)
def test_every_signal_matches_the_transcription(seed, tuner, adapt, gains):
    p = random_problem(seed)
    expected = paper.algorithm_1(
        p.A, p.B, p.A_m, p.basis, p.weights, p.x0, p.x_m0, p.theta0, p.commands, adapt(**gains)
    )
    assert np.abs(expected["error.e"][0]).min() > 0
    assert_same_signals(simulate(p.loop(tuner(p.theta0, **gains)), 80), expected)


@pytest.mark.parametrize(
    ("tuner", "x", "eps", "theta"),
    [
        (GradientTuner(0), [2, 5, 2.5, -0.75], [0, 1, 0, 0], [0, -0.5, -0.5, -0.5]),
        (
            HighOrderTuner(0, gamma=0.5, beta=0.5),
            [2, 5, 6.875, 5.626953125],
            [0, 1, 2.1875, 2.0947265625],
            [0, -0.0625, -0.1953125, -0.3212890625],
        ),
    ],
)
def test_a_case_small_enough_to_check_by_hand(tuner, x, eps, theta):
    result = simulate(scalar_loop(tuner, Samples([1, 0, -1, 0])), 3)
    expected = {"plant.x": np.c_[x], "filter.eps": np.c_[eps], "tuner.theta": np.reshape(theta, (4, 1, 1))}
    assert_same_signals(expected, result, 1e-14)


@pytest.mark.parametrize(
    ("tuner", "e", "eps"),
    [
        (
            GradientTuner,
            [4.17955741e-6, 1.24978825e-5, 1.48307996e-4, 6.58276272e-6],
            [-2.99999317e-2, -5.98398424e-2, -1.57104395e-1, -1.68999299e-5],
        ),
        (
            HighOrderTuner,
            [4.17955741e-6, 1.25041518e-5, 1.29556698e-4, 4.38286433e-6],
            [-2.99999317e-2, -5.98848422e-2, -9.65219779e-2, -2.29412210e-5],
        ),
    ],
)
def test_the_papers_aircraft(tuner, e, eps):
    # The reference values rest on this gain, which is 8e-8 short of the exact one (see test_design.py).
    K = np.array([[-0.6951063666, 0.5833766559, 0.9999977226]])
    ready = catalog.transport(tuner)
    B, B_r = ready["plant"].B, ready["plant"].B_r
    A_m = ready["reference"].A_m + B @ (K - ready["tuner"].theta0)
    plant = Plant(A_m - B @ (K * [1.7, -0.3, 0.4]), B, B_r=B_r)
    result = simulate(mrac(plant, ReferenceModel(A_m, B_r), tuner(K), Constant(5), dt=0.01), 1000)
    assert_allclose(simulate(ready, 1000, engine="compiled")["filter.eps"], result["filter.eps"], atol=1e-7)
    # To the table's nine digits, or to rounding: x reaches 50, and ε is its difference times B⁺ ≈ 7,000.
    assert_allclose(np.linalg.norm(result["error.e"][[2, 3, 10, 1000]], axis=1), e, rtol=2e-8, atol=1e-12)
    assert_allclose(result["filter.eps"][[2, 3, 10, 1000], 0], eps, rtol=2e-8, atol=1e-12)


def no_adaptation(theta0):
    return GradientTuner(theta0, gamma=0, unchecked=True)


@pytest.mark.parametrize(
    ("build", "tuner", "expected"),
    [
        (catalog.short_period, no_adaptation, "0.1067"),
        (catalog.short_period, GradientTuner, "0.003517"),
        (catalog.short_period, HighOrderTuner, "0.002146"),
        (catalog.wing_rock, no_adaptation, "0.3553"),
        (catalog.wing_rock, GradientTuner, "0.00600"),
        (catalog.wing_rock, HighOrderTuner, "0.00798"),
    ],
)
def test_reference_rms_errors_to_their_last_digit(build, tuner, expected):
    loop = build(tuner)
    error = simulate(loop, round(loop.duration / loop.dt), record="error.e", engine="compiled")["error.e"]
    assert f"{rms(error):.{len(expected) - 2}f}" == expected
    assert_allclose(simulate(loop, 100, record="error.e")["error.e"], error[:101], atol=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_the_prediction_error_is_the_parameter_error_times_the_regressor(seed):
    p = random_problem(seed)
    result = simulate(p.loop(HighOrderTuner(p.theta0)), 80)
    expected = np.einsum("kij,kj->ki", result["tuner.theta"] - p.theta_star, result["regressor.phi"])
    assert_allclose(result["filter.eps"][1:], expected[:-1], atol=1e-10)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("proof", ["gradient", "basic", "extended"])
def test_v_falls_at_least_as_fast_as_each_bound_says(proof, seed):
    p, rng = random_problem(seed), np.random.default_rng(seed)
    mu, beta, share = 10 ** rng.uniform(-1, 1.5), rng.uniform(0.1, 1.9), rng.uniform(0.05, 0.999)
    if proof == "gradient":
        tuner = GradientTuner(p.theta0, gamma=2 * share, mu=mu)
        rate = tuner.certificate.rate
    else:
        tuner = HighOrderTuner(p.theta0, gamma=share * max_gamma(beta, proof), beta=beta, mu=mu)
        rate = certify(tuner.gamma, beta, proof).rate
    result = simulate(p.loop(tuner), 40)  # the bound is at stake while ε is large
    V = tuner.lyapunov(p.theta_star, **result.of("tuner"))
    N = np.maximum(mu, np.sum(result["regressor.phi"][:-1] ** 2, axis=1))
    assert rate > 0
    assert V[-1] < V[0] == pytest.approx(np.sum((p.theta0 - p.theta_star) ** 2))
    assert np.all(np.diff(V) <= -rate * np.sum(result["filter.eps"][1:] ** 2, axis=1) / N + 1e-12)


@pytest.mark.parametrize("tuner", [GradientTuner, HighOrderTuner])
def test_the_error_vanishes_from_an_unstable_plant_with_no_excitation(tuner):
    A_m, B, theta_star = np.array([[0, 1], [-0.1, 0.5]]), np.array([[0], [1]]), np.array([[-0.6, -0.9]])
    A = A_m - B @ theta_star
    assert np.abs(np.linalg.eigvals(A)).max() > 1.5
    loop = mrac(Plant(A, B, x0=[3, -2]), ReferenceModel(A_m, B), tuner([0, 0]), Constant(0), dt=1)
    result = simulate(loop, 300)
    assert np.abs(result["error.e"][-1]).max() < 1e-9
    assert np.abs(result["tuner.theta"][-1] - theta_star).max() > 0.01  # tracking without learning


def test_a_constant_regressor_gives_nesterovs_method():
    gamma, beta = 0.7, 0.4
    rng = np.random.default_rng(0)
    phi, theta_star = 2 * rng.normal(size=3), rng.normal(size=(2, 3))
    tuner = HighOrderTuner(np.zeros((2, 3)), gamma=gamma, beta=beta, mu=30)

    def gradient(theta):
        return np.outer((theta - theta_star) @ phi, phi) / 30

    # Nesterov's iterates are the paper's Θ̄, and his look-ahead points its Θ.
    state = {"theta": tuner.theta0, "xi": tuner.theta0}
    iterate = ahead = tuner.theta0
    for k in range(120):
        state = tuner.update(**state, phi=phi, eps=(state["theta"] - theta_star) @ phi)
        previous, iterate = iterate, ahead - gamma * beta * gradient(ahead)
        ahead = iterate + (1 - beta) * (iterate - previous) if k else state["theta"]
        assert_allclose(state["theta"], ahead, atol=1e-12)
    assert np.abs(gradient(ahead)).max() < 0.1 * np.abs(gradient(tuner.theta0)).max()
