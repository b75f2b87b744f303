"""The remedies for a real bench: against a transcription, the derivations and the reference values."""

from functools import partial

import bench
import control
import numpy as np
import pytest
from loops import assert_engines_agree, assert_same_signals
from numpy.testing import assert_allclose

from hotloop import blocks as b
from hotloop.diagrams import (
    RMS,
    Deviation,
    DivergenceError,
    Peak,
    Stepper,
    augment_integral,
    catalog,
    diagnose,
    lqr_reference,
    monte_carlo,
    mrac,
    simulate,
    zoh,
)

run = partial(simulate, engine="compiled")
DT = 0.05
PARTS = ["smoothing", "input_gain", "scale", "delay", "limit", "observer", "integrate", "hidden", "leak"]


class OwnDescent(b.TunerBlock):
    """It takes none of the options, and knows nothing of `gradient`."""

    def __init__(self, start, modifications=()):
        super().__init__(start, modifications=modifications)
        self.step_size = np.full(np.shape(start), 0.7)

    def update(self, theta, phi, eps):
        return theta - self.step_size * np.outer(eps, phi) / np.maximum(1, phi @ phi)


TUNERS = {
    "gd": (partial(b.GradientTuner, gamma=0.7), lambda: bench.gradient_descent(0.7)),
    "ht": (b.HighOrderTuner, lambda: bench.high_order(2.8, 0.5)),
    "ls": (partial(b.LeastSquaresTuner, covariance=2, forgetting=1), lambda: bench.least_squares(2)),
    "own": (OwnDescent, lambda: bench.gradient_descent(0.7)),
}


def basis(x):
    return np.hstack([np.sin(x[0]), np.tanh(x[-1])])


def random_bench(seed, parts, tuner, gain=None, steps=60):
    """A loop on a random plant with one to three inputs, and its transcription."""
    rng = np.random.default_rng(seed)
    m, parts = 1 + (seed + 1) % 3, set(parts)
    n = m + 1
    A, B = zoh(rng.normal(size=(n, n)), np.linalg.qr(rng.normal(size=(n, m)))[0] * 3, dt=DT)
    C = rng.normal(size=(m, n))
    design, B_m = (A, B), B
    if "integrate" in parts:
        *design, B_m = augment_integral(A, B, C, dt=DT)
    reference, K = lqr_reference(*design, np.ones(len(B_m)), np.ones(m), B_m=B_m)
    gain = rng.uniform(0.6, 1.6, m) if gain is None and "input_gain" in parts else gain or 1
    plant = b.Plant(
        A + B @ rng.normal(0, 0.3, (m, n)),
        B * gain,
        basis=basis,
        weights=rng.normal(0, 0.2, (m, 2)),
        x0=rng.normal(0, 0.5, n),
    )
    theta0 = np.hstack([K, np.zeros((m, 2 + 3 * ("hidden" in parts)))])
    settings = {
        "smoothing": 0.2,
        "input_gain": (0.75, 1.3) if np.ndim(gain) else (0.1, 10),
        "scale": rng.uniform(0.5, 2, theta0.shape[1] + m * ("input_gain" in parts)),
        "delay": 2,
        "limit": 1.5,
        "leak": 0.01,
    }
    settings = {name: value for name, value in settings.items() if name in parts}
    commands = rng.normal(size=(steps // 10 + 1, m)).repeat(10, axis=0)[: steps + 1]
    limited = parts & {"delay", "limit"}
    loop = mrac(
        plant,
        reference,
        tuner(
            theta0, scale=settings.get("scale"), modifications=[b.SigmaModification(0.01)] * ("leak" in parts)
        ),
        b.Samples(commands),
        basis=basis,
        B=B,
        dt=DT,
        smoothing=settings.get("smoothing"),
        input_gain=settings.get("input_gain"),
        actuator=b.Actuator(settings.get("limit"), delay=settings.get("delay", 0) * DT) if limited else None,
        observer=b.Observer(A, B, np.vstack([C, np.ones(n)]), 6) if "observer" in parts else None,
        integrate=C if "integrate" in parts else None,
        hidden=b.HiddenLayer(3, rate=0.5, seed=4) if "hidden" in parts else None,
    )
    if "observer" in parts:
        settings["observer"] = loop["observer"].C, loop["observer"].L
    if "integrate" in parts:
        settings["integrate"] = C, loop["integrator"].anti_windup if limited else np.zeros((m, m))
    if "hidden" in parts:
        settings["hidden"] = np.random.default_rng(4).uniform(-1, 1, (3, n + 1)), 0.5
    K_r = np.eye(m) * ("integrate" not in parts)
    told = (A, B, reference.A_m, B_m, K_r, theta0, DT)
    return loop, bench.Bench(plant.A, plant.B, basis, plant.weights, plant.x0, *told, **settings), commands


@pytest.mark.parametrize("tuner", TUNERS)
@pytest.mark.parametrize("parts", [*([part] for part in PARTS), PARTS, PARTS[:5]], ids="+".join)
def test_each_part_and_all_together_match_the_transcription(parts, tuner):
    seed = PARTS.index(parts[-1]) + 3 * len(parts) + list(TUNERS).index(tuner)
    loop, transcription, commands = random_bench(seed, parts, TUNERS[tuner][0], steps=40)
    assert_same_signals(transcription.run(commands, TUNERS[tuner][1]()), simulate(loop, 40), 1e-9)


@pytest.mark.parametrize("tuner", TUNERS)
def test_all_together_compile_and_step_online(tuner):
    loop, _, commands = random_bench(0, PARTS, TUNERS[tuner][0], steps=30)
    expected, stepper = assert_engines_agree(loop, 30, in_lanes=tuner == "ht"), Stepper(loop)
    assert np.array_equal(stepper.theta, expected["tuner.theta"][0])
    found = [stepper.step(y, r) for y, r in zip(expected["plant.y"], commands, strict=True)]
    assert_allclose(found, expected["actuator.u_a"], atol=1e-10)


EXACT = [["smoothing"], ["input_gain"], ["scale"], ["integrate"], ["delay", "limit"]]


@pytest.mark.parametrize("tuner", [b.GradientTuner, b.HighOrderTuner])
@pytest.mark.parametrize(
    "parts", [*EXACT, [*PARTS[:3], "integrate"], [p for each in EXACT for p in each]], ids="+".join
)
def test_the_prediction_error_is_exact_and_v_falls_as_certified(parts, tuner):
    loop, transcription, _ = random_bench(
        len("".join(parts)), parts, tuner, gain=2.5 if "input_gain" in parts else None
    )
    result = simulate(loop, 60)
    diagnosis = diagnose(loop, result)
    assert diagnosis.guaranteed == ("delay" not in parts)  # nothing bounds a hedged reference model
    psi, eps = result["regressor.phi"], result["filter.eps"][1:]
    if "input_gain" in parts:
        psi = np.hstack([psi, -result.get("actuator.u_a", result["controller.u"])])
    error = (result["tuner.theta"] - diagnosis.theta_star)[:-1]
    assert_allclose(eps, np.einsum("kij,kj->ki", error, psi[:-1]), atol=1e-9)
    psi = psi[:-1]
    if "smoothing" in parts:
        psi, eps = result["tuner.phi_bar"][1:], result["tuner.eps_bar"][1:]
        assert_allclose(eps, np.einsum("kij,kj->ki", error, psi), atol=1e-9)
    N = np.maximum(
        1, np.sum((psi / (1 if transcription.scale is None else transcription.scale)) ** 2, axis=1)
    )
    assert np.all(
        np.diff(diagnosis.V) <= -loop["tuner"].certificate.rate * np.sum(eps**2, axis=1) / N + 1e-10
    )
    assert diagnosis.V[-1] < 0.99 * diagnosis.V[0]


@pytest.mark.parametrize("tuner", [b.GradientTuner, b.HighOrderTuner])
@pytest.mark.parametrize("options", [{}, {"smoothing": 0.2}], ids=str)
def test_an_unstable_plant_is_tamed_for_gains_from_a_fifth_to_five_times(tuner, options):
    A, B = zoh([[0, 1], [3, 0.5]], [0, 1], dt=DT)
    reference, _ = lqr_reference(A, B, [10, 1], 1)
    plant, gains = b.Plant(A, B, x0=[1, 0]), np.geomspace(0.2, 5, 9)
    loop = mrac(plant, reference, tuner([0, 0]), b.Square(1, 2), dt=DT, input_gain=(0.1, 10), **options)
    late = Peak(Deviation(), start=49_000)
    assert (
        monte_carlo(loop, 10**6, vary={"plant.B": gains[:, None, None] * B}, record=late)[late].max() < 1e-3
    )
    assert diagnose(loop.replace("plant", plant.with_arguments(B=5 * B))).guaranteed


def with_gain(loop, gain):
    return loop.replace("plant", loop["plant"].with_arguments(B=gain * loop["plant"].B))


def delayed(loop, steps):
    return loop.insert("delay", b.Delay(steps), on="plant.u")


BOTH = {"smoothing": 0.1, "input_gain": (0.1, 10)}


@pytest.mark.parametrize(
    ("options", "gain", "delay", "values"),
    [
        ({}, 1, 0, (0.003517, 0.002146)),
        ({"smoothing": 0.1}, 1, 0, (0.006241, 0.004968)),
        ({"scale": [0.1, 0.1, 0.2, 1]}, 1, 0, (0.0004587, 0.0002695)),
        ({"smoothing": 0.1}, 1, 10, (0.007299, 0.005659)),
        ({"actuator": b.Actuator(delay=0.1)}, 1, 0, (0.005593, 0.004195)),
        ({"input_gain": (0.1, 10)}, 4, 0, (0.003288, 0.001714)),
        ({"input_gain": (0.1, 10)}, 0.3, 0, (0.004264, 0.004182)),
        (BOTH, 4, 2, (0.006490, 0.005841)),
    ],
)
def test_the_short_periods_reference_values(options, gain, delay, values):
    for tuner, value in zip((b.GradientTuner, b.HighOrderTuner), values, strict=True):
        scale = options.get("scale")
        rest = {name: each for name, each in options.items() if name != "scale"}
        loop = with_gain(catalog.short_period(partial(tuner, scale=scale), **rest), gain)
        found = run(delayed(loop, delay) if delay else loop, record=Deviation())[RMS(Deviation())]
        assert found == pytest.approx(value, rel=5e-4)


def test_the_papers_loop_fails_where_the_reference_values_say():
    for loop in (
        delayed(catalog.short_period(b.GradientTuner), 2),
        *(with_gain(catalog.short_period(t), 4) for t in (b.GradientTuner, b.HighOrderTuner)),
    ):
        with pytest.raises(DivergenceError):
            run(loop)
    assert run(delayed(catalog.short_period(), 2))[RMS(Deviation())] == pytest.approx(0.065, rel=0.1)


@pytest.mark.parametrize(
    ("tuner", "values"), [(b.GradientTuner, (0.09, 0.007)), (b.HighOrderTuner, (0.08, 0.006))]
)
def test_smoothing_cuts_the_cost_of_noise_tenfold(tuner, values):
    loop, rms = catalog.short_period(tuner, sensor=b.Sensor(0.01), smoothing=0.1), RMS(Deviation())
    found = monte_carlo(loop, 8000, vary={"tuner.smoothing": np.repeat([0, 0.1], 8)}, record=rms)[rms]
    assert np.median(found.reshape(2, 8), axis=1) == pytest.approx(values, rel=0.25)


@pytest.mark.parametrize(
    ("command", "peak"), [(b.Constant(2), 0.87), (b.Sine(1.85, 2 * np.pi / 16.1, offset=0.3), 0.70)]
)
def test_rohrs_example_overflows_and_with_smoothing_stays_bounded(command, peak):
    plant = b.Plant.from_system(control.tf(2, [1, 1]) * control.tf(229, [1, 30, 229]), 0.01)
    reference = b.ReferenceModel.from_system(control.tf(3, [1, 3]), 0.01)
    model = b.Plant.from_system(control.tf(2, [1, 1]), 0.01)

    def rohrs(**options):
        loop = mrac(model, reference, b.HighOrderTuner(0), command, dt=0.01, **options)
        for taker in ("error.x", "regressor.x"):
            loop.disconnect(taker)
        loop = loop.replace("plant", plant)
        loop.connect("plant.y", "error.x", "regressor.x")
        return loop

    with pytest.raises(DivergenceError, match=r"3 states and the model 1.*smoothing="):
        run(rohrs(), 30_000)
    assert run(rohrs(smoothing=0.1), 30_000)[Peak(Deviation())] == pytest.approx(peak, abs=0.02)


@pytest.mark.parametrize("tuner", [b.GradientTuner, b.HighOrderTuner, b.LeastSquaresTuner])
def test_a_hidden_layer_beats_the_same_features_left_fixed(tuner):
    def ledge(x):
        return np.tanh(6 * (x[0] - 0.4)) - 0.7 * np.exp(-((4 * x[0] + 2) ** 2))

    plant = catalog.wing_rock()["plant"].with_arguments(basis=ledge, weights=2)
    loop = catalog.wing_rock(
        tuner, plant=plant, basis=(), hidden=b.HiddenLayer(6), smoothing=0.1, command=b.Sine(1, 6)
    )
    rms = RMS(Deviation(), start=60)
    fixed, adapting = monte_carlo(loop, 12_000, vary={"hidden.rate": [0, 1]}, record=rms)[rms]
    assert adapting < fixed / 3


def test_anti_windup_lets_a_saturated_loop_follow_within_two_seconds():
    A, B = zoh(-1, 1, dt=0.01)
    A_i, B_i, B_r = augment_integral(A, B, 1, dt=0.01)
    reference, K = lqr_reference(A_i, B_i, [1, 25], 1, B_m=B_r)
    loop = mrac(
        b.Plant(A, B),
        reference,
        b.HighOrderTuner(K),
        b.Schedule([0, 20], [2, 0.5]),
        dt=0.01,
        actuator=b.Actuator(1),
        integrate=1,
    )
    result = run(loop, 3000)
    assert np.abs(result["plant.x"][2200:] - 0.5).max() < 0.025
    assert np.abs(result["filter.eps"]).max() < 1e-10
