"""The supervisor against a plain transcription, and against what its estimator should find."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import StateSpace, dlsim

from hotloop.blocks import (
    Constant,
    DeadZone,
    Delay,
    FixedGains,
    Observer,
    Plant,
    Sensor,
    Square,
    Supervisor,
    WhiteNoise,
)
from hotloop.blocks.numerics import estimator
from hotloop.blocks.observer import disturbance_response
from hotloop.diagrams import adaptive_loop, simulate

A, B, C = np.array([[1, 0.01], [-0.02, 0.97]]), np.array([[0.0], [0.04]]), np.array([[1.0, 0]])
MODEL = StateSpace(A, B, C, 0, dt=0.01)


def loop_on(plant, amplitude=1, **options):
    command = Square(amplitude, period=8)
    return adaptive_loop(MODEL, command, dt=0.01, bandwidth=4, plant=plant, supervised=True, **options)


def transcription(block, proposals, phis, errors, controls, tracking_errors):
    """Yield Θ, the trust and what is unexplained, for one input, a measured state and a bias last in φ."""
    h, scale, effort = block.dt / block.time_scale, block.scale, block.effort[0]
    a, nominal = 1 - np.exp(-h / 0.85), proposals[0]
    P0 = 0.02 * h * np.diag([1, 1, 1 / 3, 3, 5, 10])  # for x₁, x₂, the bias, the gain and two lags
    delta, P, filtered, lags = np.zeros(6), P0, np.zeros((2, 6)), np.zeros((2, 2))
    noise = evidence = lag_power = jitter = usual = w = applied = expected = unexplained = 0
    residuals, activity, last = [0, 0], 0.04, 0 * nominal
    for proposal, phi, eps, u, e in zip(proposals, phis, errors, controls, tracking_errors, strict=True):
        doubt = 20 * noise + 2e-5 * activity + 15 * (delta[4] + delta[5]) ** 2 * lag_power
        trust = evidence**2 / (evidence**2 + doubt**2)
        full = proposal + np.append(delta[:3] * effort / scale, delta[3])
        full[3] = np.clip(full[3], 0.1, 10)
        theta = nominal + trust * (full - nominal)
        yield theta, trust, unexplained

        residual = eps - applied - expected if eps else 0
        w += a * ((expected + residual) / effort - w)
        residuals.append(residual)
        jitter += h / 2.5 * (min((a * np.diff(residuals[-3:]) / effort) ** 2) - jitter)
        error = np.sum((e / scale[:2]) ** 2)
        astray = error > 0.03 * activity + 3 * usual
        usual += h / 2500 * (error - usual)
        xi, instrument = filtered
        if astray or instrument[4:] @ instrument[4:] > 0.25 * (noise + jitter + 1e-4 * activity):
            instrument = xi
        evidence += h / 60 * ((delta[:4] @ instrument[:4]) ** 2 - evidence)
        lag_power += h / 60 * (xi[4] ** 2 - lag_power)
        if np.abs(proposal - last).max() > 1e-12:
            innovation = w + delta @ xi
            variance = noise + 1e-4 * activity + 0.5 * jitter + 0.1 * (delta[4:] @ xi[4:]) ** 2
            outlier = innovation**2 > 12 * variance
            z = xi if outlier else instrument
            P = np.linalg.inv(np.linalg.inv(P) + np.outer(z, z) / variance)  # the information form
            delta = (delta - P @ z * innovation / variance) * (1 - h / 2500)
            P = P + (h / 2500 + outlier * h / 2.5) * (P0 - P)
            noise += h / 60 * (min(innovation**2, 12 * variance) - noise)
            for j in (4, 5):
                delta = delta - P[j] * min(delta[j], 0) / P[j, j]
            delta[3] = np.clip(delta[3], -0.9, 9)

        psi, last = np.append(phi, -u), proposal
        applied, unexplained = (theta - nominal) @ psi, (proposal - nominal) @ psi + residual
        designed = np.append(phi[:2] - e, -1) / scale, (u - applied - nominal[:2] @ e) / effort
        for row, (f, v) in enumerate([(phi / scale, u / effort), designed]):
            regressor = np.append(f, [-v, v - lags[row, 0], lags[row, 0] - lags[row, 1]])
            lags[row] += a * regressor[4:]
            filtered[row] += a * (regressor - filtered[row])
            if row == 0:
                expected = -effort * delta @ regressor
        peak = max(*designed[0][:2] ** 2, designed[1] ** 2)
        activity = np.clip(max(peak, activity * (1 - h / 2500)), 0.04, 1)


@pytest.mark.parametrize("engine", ["bdsim", "compiled"])
@pytest.mark.parametrize(("gain", "noise", "delay"), [(0.3, 0, 0), (3, 0.002, 1), (0.6, 0.01, 6)])
def test_it_is_the_algorithm_written_out_plainly(gain, noise, delay, engine):
    loop = loop_on(Plant(A + B @ [[0.5, -0.3]], gain * B), sensor=Sensor(noise=noise))
    if delay:
        loop = loop.insert("late", Delay(delay), on="plant.u")
    run = simulate(loop, 1200, engine=engine)
    inputs = (
        run["tuner.theta"][:, 0],
        run["regressor.phi"],
        run["filter.eps"][:, 0],
        run["controller.u"][:, 0],
    )
    wanted = zip(*transcription(loop["supervisor"], *inputs, run["error.e"]), strict=True)
    for port, values in zip(("theta", "trust", "unexplained"), wanted, strict=True):
        assert_allclose(run[f"supervisor.{port}"][:, 0], values, rtol=1e-6, atol=1e-7)
    assert run["supervisor.trust"].max() > 0.2  # or Θ would hardly depend on the estimator


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("gain", [0.3, 3])
def test_it_finds_the_gains_that_match_the_reference_model(gain, noise):
    error, load = np.array([0.5, -0.3]), 0.4
    plant = Plant(A + B * error, gain * B, B_d=B)
    loop = loop_on(plant, sensor=Sensor(noise=noise), disturbance=Constant(load))
    theta = simulate(loop, 40_000, engine="compiled")["supervisor.theta"][-8000:, 0].mean(axis=0)
    assert_allclose(theta - [*loop["tuner"].theta0[0], 0], [*-error, load, gain], rtol=0.05, atol=0.03)


@pytest.mark.parametrize("measure", ["state", "output"])
def test_the_units_of_the_signals_make_no_difference(measure):
    def trust(states, control, output):
        def system(A, B):
            return StateSpace(
                A * np.outer(states, 1 / states),
                B * states[:, None] / control,
                C * output / states,
                0,
                dt=0.01,
            )

        command, plant = Square(output, period=8), system(A + B * [0.5, -0.3], 0.4 * B)
        options = {"bandwidth": 4, "measure": measure, "plant": plant, "supervised": True}
        return simulate(adaptive_loop(system(A, B), command, dt=0.01, **options), 2000, engine="compiled")[
            "supervisor.trust"
        ]

    usual = trust(np.ones(2), 1, 1)
    assert usual.max() > 0.9
    assert_allclose(trust(np.array([1e4, 1e-2]), 1e-5, 300), usual, atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("noise", [0.01, 0.1, 1])
def test_noise_on_an_exact_model_is_not_trusted_even_at_the_start(noise, seed):
    run = simulate(loop_on(MODEL, sensor=Sensor(noise=noise)), 3000, engine="compiled", seed=seed)
    assert run["supervisor.trust"].max() < 0.5


def test_the_response_to_a_disturbance_is_that_of_a_loop_with_an_observer():
    loop = loop_on(MODEL, measure="output", tuner=FixedGains, disturbance=WhiteNoise(1))
    run = simulate(loop, 300)
    response = disturbance_response(loop["observer"], loop["filter"].B_inverse)
    _, eps, states = dlsim((response.A, response.B, response.C, response.D, 0.01), run["disturbance.d"])
    assert_allclose(run["filter.eps"][1:], eps[:-1], atol=1e-9)
    assert_allclose(run["plant.x"] - run["observer.x"], states[:, :2], atol=1e-9)


@pytest.mark.parametrize("terms", [6, estimator.MOST_COUPLED + 20])
def test_the_covariance_stays_between_zero_and_the_prior_whatever_the_data(terms):
    rng = np.random.default_rng(0)
    fit = prior = estimator.first_fit(terms, 0.1)
    for _ in range(2000):
        xi, instrument = 10 ** rng.uniform(-3, 3) * rng.normal(size=(2, terms))
        fit = estimator.updated_fit(fit, rng.standard_cauchy(), xi, instrument, 1e-6, 0.1)
        assert np.linalg.eigvalsh(fit.covariance).min() > 0
        assert np.linalg.eigvalsh(prior.covariance - fit.covariance).min() > -1e-15
        assert np.all((fit.variances > 0) & (fit.variances <= prior.variances))


def test_the_state_grows_in_proportion_to_a_large_basis():
    def size(columns):
        state = Supervisor(np.ones(columns), 1, 0.1).at_sample_time(0.01).initial_state()
        return sum(map(np.size, state.values()))

    assert size(4000) < 4 * size(1000)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"scale": [1, 0, 1]}, ValueError, "scale must be positive, found 0"),
        ({"effort": -1}, ValueError, "effort must be positive, found -1"),
        ({"time_scale": 0}, ValueError, "time_scale must be"),
        ({"bias": 3}, ValueError, "bias must be"),
        ({"input_gain": (2, 3)}, ValueError, "input_gain must have 0 < low <= 1"),
        ({"projections": DeadZone(1)}, TypeError, "projections must be BoxProjection or BallProjection"),
        ({"observer": Plant(A, B)}, TypeError, "observer must be an Observer"),
        ({"observer": Observer(A, B, C, 9), "effort": [1, 1]}, ValueError, r"must have 2 input\(s\)"),
        ({"observer": Observer(A, B, C, 9), "B_inverse": [[1]]}, ValueError, "B_inverse must have a column"),
    ],
)
def test_bad_arguments_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        Supervisor(**{"scale": [1, 1, 1], "effort": 1, "time_scale": 0.1} | changes)


@pytest.mark.parametrize(("gain", "bounds", "nearest"), [(0.4, (0.6, 2), 0.6), (3, (0.5, 1.5), 1.5)])
def test_a_gain_beyond_the_bounds_is_taken_as_far_as_the_bound(gain, bounds, nearest):
    run = simulate(loop_on(Plant(A, gain * B), input_gain=bounds), 8000, engine="compiled")
    assert run["supervisor.trust"][-2000:].min() > 0.9
    assert_allclose(run["supervisor.theta"][-2000:, 0, -1], nearest, rtol=0.05)
