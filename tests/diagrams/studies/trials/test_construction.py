"""A constructor runs once for many trials, and still treats each as if it were built alone."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pytest
from loops import assert_same_signals, scalar_loop
from numpy.testing import assert_allclose
from scipy.linalg import expm

from hotloop import blocks as b
from hotloop.blocks.numerics.certificates import is_certified
from hotloop.blocks.numerics.linear import _exponentials
from hotloop.diagrams import RMS, Diagram, catalog, monte_carlo, simulate, sweep
from hotloop.diagrams.studies.trials.variation import Trials

MANY = np.linspace(0, 1, 301)
A = np.array([[-1.0, 2], [0.5, -3]])


@pytest.fixture
def built(monkeypatch):
    """The name of each block that a study builds."""
    names, original = [], Trials.built
    monkeypatch.setattr(Trials, "built", lambda self, *a: names.append(a[0]) or original(self, *a))
    return names


def remedied():
    loop = catalog.transport(smoothing=0.05, input_gain=(0.2, 5), actuator=b.Actuator(50, 900, 0.01))
    return loop.replace("tuner", loop["tuner"].with_arguments(scale=[1, 2, 3, 4]))


@pytest.mark.filterwarnings("ignore:varying .actuator.lag")
def test_distinct_values_need_no_constructor_each(built):
    vary = {
        "tuner.gamma": 0.1 + 0.6 * MANY,
        "tuner.beta": 0.7 - 0.3 * MANY,
        "tuner.smoothing": 0.1 * MANY,
        "tuner.scale": np.outer(1 + MANY, [1, 2, 3, 4]),
        "tuner.input_gain.0": 0.2 + 0.7 * MANY,
        "actuator.limit": 20 * MANY,
        "actuator.lag": 0.1 * MANY,
        "reference.A_m": remedied()["reference"].A_m * (1 - 0.01 * MANY[:, None, None]),
        "filter.B": remedied()["filter"].B * (1 + 0.1 * MANY[:, None, None]),
    }
    study = monte_carlo(remedied(), 12, vary=vary, engine="compiled")
    assert len(built) < 60
    chosen = [0, 77, 300]
    few = {key: values[chosen] for key, values in vary.items()}
    alone = monte_carlo(remedied(), 12, vary=few, engine="bdsim")
    assert_same_signals({name: each[chosen] for name, each in study.items()}, alone, 1e-9)

    built.clear()
    again = monte_carlo(remedied(), 12, vary=few, engine="compiled")
    assert not built
    assert_same_signals(again, alone, 1e-9)


@pytest.mark.parametrize("basis", [{}, {"basis": np.sin, "weights": [1, 2]}], ids=["exact", "substeps"])
def test_a_continuous_plants_matrix(basis, built):
    loop = Diagram(0.02)
    loop.add("u", b.Function(np.cos)) >> loop.add("plant", b.ContinuousPlant(A, [0, 1], **basis))
    loop.add("r", b.Sine()) >> loop["u"]
    values = A * 3 * MANY[:, None, None]
    study = monte_carlo(loop, 9, vary={"plant.A": values}, engine="compiled")
    assert len(built) < 30
    alone = monte_carlo(loop, 9, vary={"plant.A": values[::75]}, engine="bdsim")
    assert_allclose(study["plant.x"][::75], alone["plant.x"], rtol=1e-11, atol=1e-14)


def test_stacked_exponentials_are_scipys():
    rng = np.random.default_rng(0)
    M = rng.normal(size=(400, 4, 4)) * 10 ** rng.uniform(-6, 1.5, (400, 1, 1))
    for found, each in zip(_exponentials(M), M, strict=True):
        assert_allclose(found, expm(each), rtol=0, atol=1e-12 * abs(expm(each)).max())


def test_the_quick_certificate_is_the_full_one_even_at_the_edge():
    rng = np.random.default_rng(0)
    pairs = rng.uniform(-0.1, [5, 2.1], (150, 2)).tolist()
    for beta in (0.05, 0.3, 0.5, 1.0, 1.9):
        pairs += [(b.max_gamma(beta) * (1 + by), beta) for by in (-1e-4, -1e-9, 0, 1e-9, 1e-4)]
    assert [is_certified(*each) for each in pairs] == [bool(b.certify(*each)) for each in pairs]


class Own(b.Block):
    inputs, outputs = {"u": b.Port()}, {"y": b.Port()}

    def __init__(self, gain=0.5):
        if isinstance(gain, float) and 0.7 < gain < 0.705:
            raise ValueError(f"{gain:.3f} resonates")
        self.gain = min(gain, 0.9) if gain > 0.2 else 0.2
        self.scale = 1 / (1 / (gain + 0.25))

    def output_equation(self, u):
        return self.gain * self.scale * u


class Deciding(Own):
    def __init__(self, gain=0.5):
        if gain < 0:
            raise ValueError("it is negative")
        self.high = gain > 0.5

    def output_equation(self, u):
        return u if self.high else 0.5 * u


@pytest.mark.parametrize(("block", "most"), [(Own(), 40), (Deciding(), 400)], ids=["branches", "kept answer"])
def test_a_users_constructor(block, most, built):
    loop, gains = scalar_loop().insert("own", block, on="plant.u"), np.delete(MANY, [210, 211])
    study = monte_carlo(loop, 5, vary={"own.gain": gains}, engine="compiled")
    assert len(built) < most
    alone = monte_carlo(loop, 5, vary={"own.gain": gains[::37]}, engine="bdsim")
    assert_same_signals({name: each[::37] for name, each in study.items()}, alone, 1e-9)


@pytest.mark.parametrize(
    ("key", "fault", "message"),
    [
        ("own.gain", 0.702, "0.702 resonates"),
        ("own.gain", -0.25, "ZeroDivisionError"),
        ("tuner.gamma", 2.0, "0 < gamma < 2"),
        ("tuner.mu", 0.0, "mu must be positive"),
        ("reference.A_m", -1.0, "Schur"),
        ("filter.B", 0.0, "independent columns"),
    ],
)
def test_the_first_faulty_trial_is_named_even_after_a_sound_study(key, fault, message):
    loop = scalar_loop().insert("own", Own(), on="plant.u") if "own" in key else scalar_loop()
    values = np.linspace(0.3, 0.6, 200)
    monte_carlo(loop, 1, vary={key: values}, engine="compiled")
    values[[120, 150]] = fault
    if "own" in key:
        values[[7, 8]] = -9, 9  # so that the fault isn't in an extreme trial
    with pytest.raises(ValueError, match=f"trial 120: .*{message}"):
        monte_carlo(loop, 1, vary={key: values}, engine="compiled")


def test_a_check_of_integers_alone_is_not_passed_over():
    class Odd(Own):
        def __init__(self, gain=1):
            if gain < 0 or (isinstance(gain, Integral) and gain == 77):
                raise ValueError("not that one")
            self.gain, self.scale = gain * 1e-3, 1.0

    with pytest.raises(ValueError, match=r"trial 77: .*not that one"):
        monte_carlo(scalar_loop().insert("own", Odd(), on="plant.u"), 1, vary={"own.gain": np.arange(200)})


def test_a_block_may_hold_what_cannot_be_split():
    @dataclass(slots=True)
    class Node:
        gain: float
        others: list

    class Linked(Own):
        def __init__(self, gain=0.5):
            self.gain, self.scale, self.node = gain, 1.0, Node(2.0, [])
            self.ring = [1.0]
            self.ring.append(self.ring)

    loop = scalar_loop().insert("own", Linked(), on="plant.u")
    study = monte_carlo(loop, 3, vary={"own.gain": [0.5, 0.7]}, engine="compiled")
    assert_allclose(study["plant.x"][0], simulate(loop, 3, engine="compiled")["plant.x"])


def test_a_plan_for_unchecked_gains_does_not_serve_checked_ones():
    vary = {"tuner.gamma": [1.0, 2.5]}
    monte_carlo(scalar_loop(b.GradientTuner(0, unchecked=True)), 1, vary=vary)
    with pytest.raises(ValueError, match="trial 1"):
        monte_carlo(scalar_loop(b.GradientTuner(0)), 1, vary=vary)


def test_a_sweep_certifies_its_points_together(built):
    grid = {"tuner.gamma": np.linspace(0, 4, 21), "tuner.beta": np.linspace(0, 2.2, 12)}
    found = sweep(catalog.transport(), 1, grid, metric=RMS("error.e"))
    assert len(built) < 30
    expected = [[bool(b.certify(g, beta)) for beta in grid["tuner.beta"]] for g in grid["tuner.gamma"]]
    assert found.certified.tolist() == expected
