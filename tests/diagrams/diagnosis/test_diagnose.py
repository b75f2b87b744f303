import math
import random
from functools import partial

import numpy as np
import pytest
import scipy.special
from bdsim.blocks import Gain, Null, Ramp
from loops import random_diagram, random_problem, scalar_loop
from numpy.testing import assert_allclose
from scipy.signal import lti

from hotloop import blocks as b
from hotloop.diagrams import adaptive_loop, catalog, diagnose, mrac, plot, simulate, zoh

LATERAL = catalog.lateral()
PLANT = LATERAL["plant"]


def not_holding(loop):
    return {name: check.status for name, check in diagnose(loop).checks.items() if check.status != "holds"}


def with_basis(function, known=None):
    plant = b.Plant(1.5, 2, basis=function, weights=0.1)
    return scalar_loop(b.GradientTuner([0, 0]), basis=known or function).replace("plant", plant)


@pytest.mark.parametrize("seed", range(12))
def test_a_plant_built_to_the_assumptions_passes_with_its_theta_star(seed):
    problem = random_problem(seed)
    loop = problem.loop(b.HighOrderTuner(problem.theta0))
    diagnosis = diagnose(loop, simulate(loop, 40))
    assert diagnosis.guaranteed
    assert_allclose(diagnosis.theta_star, problem.theta_star, atol=1e-12)
    assert diagnosis.excitation > 0


def test_the_catalog():
    assert not_holding(LATERAL) == not_holding(catalog.transport()) == {}
    assert not_holding(catalog.wing_rock()) == {"f(0) = 0": "fails", "Lipschitz basis": "fails"}
    assert not_holding(catalog.short_period()) == {"f(0) = 0": "fails"}
    assert diagnose(LATERAL)["Lipschitz basis"].figure == pytest.approx(10, rel=0.1)


def test_blocks_that_only_watch_change_nothing():
    loop = catalog.lateral()
    loop["error"] >> loop.add("monitor", b.Delay())
    assert diagnose(loop).guaranteed


def test_separate_discretisation_leaves_a_small_residual():
    reference = b.ReferenceModel(*zoh([[0, 1], [-4, -3]], [0, 4], dt=0.01))
    loop = mrac(
        b.ContinuousPlant([[0, 1], [2, -1]], [0, 1]), reference, b.GradientTuner([0, 0]), b.Step(), dt=0.01
    )
    diagnosis = diagnose(loop)
    assert diagnosis["matching of A_m"].status == "fails"
    assert 1e-6 < diagnosis["matching of A_m"].figure < 5e-3
    assert diagnosis.theta_star is None


class Drifting(b.Plant):
    def state_equation(self, x, u):
        return super().state_equation(x, u) + 1


class Uphill(b.GradientTuner):
    def update(self, theta, phi, eps):
        return theta + self.gradient(phi, eps)


OUTSIDE = [
    ("matching of A_m", LATERAL.replace("plant", PLANT.with_arguments(A=PLANT.A + 1e-9 * np.eye(4)))),
    ("matching of B_m", catalog.lateral(K_r=np.eye(2))),
    ("filter's B", LATERAL.replace("plant", PLANT.with_arguments(B=-PLANT.B))),
    ("filter's A_m", scalar_loop().replace("filter", b.PredictionErrorFilter(0.4, 2))),
    ("rank of B", LATERAL.replace("plant", PLANT.with_arguments(B=PLANT.B[:, [0, 0]]))),
    (
        "controllability",
        mrac(
            b.Plant(np.eye(2) / 2, [1, 1]),
            b.ReferenceModel(np.eye(2) / 2, [1, 1]),
            b.GradientTuner([0, 0]),
            b.Step(),
            dt=1,
        ),
    ),
    ("known basis", catalog.lateral(basis=PLANT.basis[:1])),
    ("known basis", with_basis(np.sin, known=lambda x: np.sin(x * (1 + 1e-13)))),
    ("f(0) = 0", with_basis(np.cos)),
    ("f(0) = 0", with_basis(lambda x: np.sin(x) / x)),
    *(
        ("Lipschitz basis", with_basis(f))
        for f in (
            lambda x: np.sin(x) + 1e-30 * x**3,
            lambda x: np.sign(x),
            lambda x: np.sqrt(abs(x)),
            lambda x: np.sin(x * x),
            lambda x: x * np.sin(x),
            lambda x: np.where(x > 1e12, 1.0, 0.0),
            lambda x: np.tanh(x) / (np.sin(x) + 1),
            lambda x: math.expm1(x[0]),
            lambda x: np.where(x > 0, x + 1e-9, 0),
            lambda x: np.where(x > 0, np.expm1(x), x),
            lambda x: np.where(abs(x) < 1, x, 1.0),
            lambda x: np.where(np.sign(x) > 0, 1.0, np.sign(x) + 1),
            lambda x: np.exp(x * x),
            lambda x: np.sqrt(x * x * x * x),
            lambda x: x / (1 + np.exp(-x)) * x,
            lambda x: np.log(x * x),
            lambda x: x / (x + 1),
            lambda x: x * random.Random().random(),
        )
    ),
    ("gain certificate", scalar_loop(b.HighOrderTuner(0, gamma=3, unchecked=True))),
    ("gain certificate", scalar_loop(Uphill(0))),
    ("bounded command", scalar_loop(command=Ramp())),
    ("structure", scalar_loop().replace("plant", Drifting(1.5, 2))),
    ("structure", scalar_loop().replace("plant", b.ContinuousPlant(1, 1, basis=np.sin, weights=1))),
    ("structure", catalog.lateral(b.LeastSquaresTuner)),
    ("structure", catalog.lateral(partial(b.GradientTuner, modifications=b.Freeze()))),
    ("structure", catalog.lateral(plant=b.ChangingPlant(PLANT, PLANT, 1))),
    ("structure", catalog.lateral(actuator=b.Actuator(1))),
    ("structure", catalog.lateral(sensor=b.Sensor(bias=1e-6))),
    ("structure", catalog.lateral(disturbance=b.Constant([1, 0]))),
    ("structure", catalog.lateral(feedforward=True)),
]


@pytest.mark.parametrize(("check", "loop"), OUTSIDE, ids=[check for check, _ in OUTSIDE])
def test_no_guarantee_outside_the_theorem(check, loop):
    diagnosis = diagnose(loop)
    assert diagnosis[check].status != "holds"
    assert not diagnosis.guaranteed
    assert "No guarantee" in str(diagnosis)


@pytest.mark.parametrize("end", sorted({end for wire in LATERAL.wires for end in wire}))
@pytest.mark.parametrize("block", [b.Delay(), Gain(-1)], ids=repr)
def test_no_guarantee_with_a_block_on_any_wire(block, end):
    assert not diagnose(LATERAL.insert("extra", block, on=end)).guaranteed


@pytest.mark.parametrize("seed", range(6))
def test_any_diagram_can_be_diagnosed(seed):
    loop = random_diagram(seed)
    assert not diagnose(loop, simulate(loop, 2)).guaranteed


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.clip(3 * x, -1, 2),
        lambda x: np.sin(x) * np.cos(2 * x),
        lambda x: np.arctan(x) / (2 + np.sin(x)),
        lambda x: np.exp(-abs(x)) - 1,
        lambda x: 1 / (1 + np.exp(-3 * x)),
        lambda x: np.exp(x) / (np.exp(x) + 2),
        scipy.special.expit,
        lambda x: np.where(x > 0, x, 0),
        lambda x: np.where(x <= 0, 0.1 * x, 2 * x),
        lambda x: np.where(x > 0, x, np.expm1(x)),
        lambda x: np.where(abs(x) < 2, x / 2, np.clip(x, -1, 1)),
        lambda x: np.where(x > np.sin(x), x, np.sin(x)),
        np.linalg.norm,
        lambda x: np.sqrt(1 + 4 * (x @ x)),
        lambda x: np.hypot(x, 3 * np.sin(x)),
        lambda x: np.log(1 + np.exp(2 * x)),
        lambda x: np.logaddexp(0, x),
        lambda x: x / (0.5 + abs(x)),
        lambda x: 1 / (1 + x**2),
        lambda x: np.exp(-((x - 1) ** 2) / 0.1),
    ],
)
def test_lipschitz_functions_are_proved_so_with_a_bound_above_the_estimate(function):
    check = diagnose(with_basis(function))["Lipschitz basis"]
    assert check.status == "holds"
    assert float(check.detail.split()[-1]) >= check.figure * 0.999


def test_the_noise_in_eps_is_predicted():
    ideal = b.GradientTuner(diagnose(catalog.short_period()).theta_star, modifications=b.Freeze())
    loop = catalog.short_period(ideal, sensor=b.Sensor(noise=1e-3))
    eps = simulate(loop, 8000, engine="compiled")["filter.eps"]
    assert "RMS 0.8 " in diagnose(loop).notes[0]
    assert eps.std() == pytest.approx(0.8, rel=0.05)


def test_a_run_adds_v_and_excitation_and_the_plot_shows_them():
    quiet = catalog.lateral(command=b.Constant([0, 0]))
    assert diagnose(quiet, simulate(quiet, 20)).excitation == 0
    result = simulate(LATERAL, 50)
    diagnosis = diagnose(LATERAL, result)
    *_, estimates, lyapunov = plot(result, diagnosis).axes
    assert_allclose(lyapunov.lines[0].get_ydata(), diagnosis.V)
    assert_allclose([line.get_ydata()[0] for line in estimates.lines[12:]], diagnosis.theta_star.ravel())
    assert "record tuner.theta and tuner.xi" in str(diagnose(LATERAL, simulate(LATERAL, 2, record="error.e")))
    with pytest.raises(ValueError, match="isn't a run of this diagram"):
        diagnose(scalar_loop(), result)


def test_the_check_command(hotloop):
    assert "The theorem applies" in hotloop("check", "lateral", "--steps", 20, "--strict").output
    assert [hotloop("check", "wing-rock", *flags).exit_code for flags in ([], ["--strict"])] == [0, 1]


@pytest.mark.parametrize("unit", [1, 1e4, 1e7, 1e10])
def test_no_choice_of_units_hides_a_mismatch(unit):
    A_m = np.array([[0.5, unit, 0], [0, 0.5, 1], [0, 0, 0.5]])
    A = A_m.copy()
    A[1, 0] = 0.5 / unit
    loop = mrac(
        b.Plant(A, [0, 0, 1]), b.ReferenceModel(A_m, [0, 0, 1]), b.GradientTuner([0] * 3), b.Constant(1), dt=1
    )
    assert "matching of A_m" in not_holding(loop)


@pytest.mark.parametrize("edge", [50, 5e3, 5e4])
def test_a_dead_band_is_not_called_unbounded(edge):
    loop = with_basis(lambda x: np.where(x[0] > edge, x[0] - edge, 0))
    assert diagnose(loop)["Lipschitz basis"].status != "fails"


def test_rounding_at_the_origin_is_no_bias():
    assert diagnose(with_basis(lambda x: np.cos(x[0] - np.pi / 2)))["f(0) = 0"].status == "holds"
    assert diagnose(with_basis(lambda x: np.sin(x[0]) + 1e-9))["f(0) = 0"].status == "fails"


@pytest.mark.parametrize("command", [b.Square([1, 1], 2), b.Step([1, 1], delay=3)])
def test_another_loops_run_is_not_judged(command):
    loop = LATERAL.replace("command", command)
    result = simulate(loop, 400, engine="compiled")
    loop["error"] >> loop.add("watcher", Null())
    assert diagnose(loop, result)["V never rises"].status == "holds"
    stale = diagnose(loop.replace("tuner", loop["tuner"].with_arguments(gamma=1)), result)
    assert stale.V is None
    assert "another loop's" in stale.notes[0]
    with pytest.raises(TypeError, match="one run and then its Diagnosis"):
        plot(result, result)


@pytest.mark.parametrize("gain", [0.5, 1.5, 3])
@pytest.mark.parametrize("scale", [None, 0.3])
def test_fixed_gains_are_given_no_limit_of_adaptation(gain, scale):
    tuner = b.FixedGains(-4.5, scale=scale)
    loop = mrac(b.Plant(0.99, 0.02 * gain), b.ReferenceModel(0.9, 0.1), tuner, b.Step(), B=0.02, dt=1)
    assert diagnose(loop)["filter's B"].detail.endswith(
        f"{gain} times the assumed, and this tuner doesn't adapt"
    )


def test_a_plant_of_higher_order_than_its_model_is_said_to_be():
    model, plant = lti([10], [1, 5, 0]), lti([500], [1, 55, 250, 0])
    diagnosis = diagnose(adaptive_loop(model, b.Step(), dt=0.002, measure="output", plant=plant))
    assert diagnosis["matching of A_m"].detail == "the plant has 3 states and the reference model 2"
    assert diagnosis["filter's B"].detail.startswith("not equal")
    assert "a block that this needs" not in str(diagnosis)
