"""Loops that many tests use."""

from dataclasses import dataclass

import numpy as np
import pytest
from bdsim.blocks import Gain, Sum
from numpy.testing import assert_allclose

from hotloop.blocks import Actuator, Block, GradientTuner, Kind, Plant, Port, ReferenceModel, Samples, Sine
from hotloop.diagrams import Diagram, catalog, monte_carlo, mrac, simulate
from hotloop.diagrams.compiler.native import jit

CATALOG = [getattr(catalog, name) for name in catalog.__all__]


def each_loop_with_one_of(choices, turn=0):
    """Pairs that hold every catalog loop and every choice. Each turn pairs them anew."""
    return [(build, choices[(index + turn) % len(choices)]) for index, build in enumerate(CATALOG)]


def sine_of_first(x):
    return np.sin(x[0])


def tanh_of_last(x):
    return np.tanh(x[-1])


def size_of_first(x):
    return abs(x[0])


def leaky(x, u):
    """A saved pickle refers to this by name."""
    return u - x / 2


@dataclass
class Problem:
    """A random plant that meets the paper's assumptions."""

    A: np.ndarray
    B: np.ndarray
    A_m: np.ndarray
    basis: list
    theta_star: np.ndarray
    theta0: np.ndarray
    x0: np.ndarray
    x_m0: np.ndarray
    commands: np.ndarray

    @property
    def weights(self):
        return self.theta_star[:, len(self.A) :]

    def loop(self, tuner, **options):
        weights = self.weights if self.basis else None
        plant = Plant(self.A, self.B, basis=self.basis, weights=weights, x0=self.x0)
        reference = ReferenceModel(self.A_m, self.B, x0=self.x_m0)
        return mrac(plant, reference, tuner, Samples(self.commands), basis=self.basis, dt=0.1, **options)


def random_problem(seed, steps=80):
    rng = np.random.default_rng(seed)
    n = 1 + seed % 4
    m = 1 + seed // 4 % n
    basis = [sine_of_first, tanh_of_last, size_of_first][: (seed + seed // 4) % 4]
    A_m = rng.normal(size=(n, n))
    A_m *= 0.7 / np.abs(np.linalg.eigvals(A_m)).max()
    B = np.linalg.qr(rng.normal(size=(n, m)))[0] * rng.uniform(0.5, 1.5, m)
    theta_star = 0.3 * rng.normal(size=(m, n + len(basis)))
    theta0 = 0.1 * rng.normal(size=theta_star.shape)
    states = rng.normal(size=(2, n))
    commands = rng.normal(size=(steps + 1, m))
    return Problem(A_m - B @ theta_star[:, :n], B, A_m, basis, theta_star, theta0, *states, commands)


def scalar_loop(tuner=None, command=None, **options):
    """An unstable first-order plant, for which Θ_* = −0.5."""
    plant, reference = Plant(1.5, 2, x0=2), ReferenceModel(0.5, 2)
    return mrac(plant, reference, tuner or GradientTuner(0), command or Sine(1, 2), dt=0.1, **options)


def assert_same_signals(found, expected, tolerance=1e-10):
    assert len(found) > 0
    for name in found:
        assert found[name].shape == expected[name].shape, name
        assert_allclose(found[name], expected[name], rtol=tolerance, atol=tolerance, err_msg=name)


def assert_engines_agree(loop, steps, in_lanes=True):
    """On one compiled run, and on the last of a few trials in vector lanes. It gives bdsim's run."""
    expected = simulate(loop, steps, seed=5, trial=2)
    assert_same_signals(simulate(loop, steps, engine="compiled", seed=5, trial=2), expected, 1e-9)
    if in_lanes:
        ensemble = monte_carlo(loop, steps, trials=3, engine="compiled", seed=5)
        assert_same_signals({name: values[2] for name, values in ensemble.items()}, expected, 1e-9)
    return expected


def same_in_each_form(results, monkeypatch):
    """What a function gives with the best machine code, once a draft and the interpreter give the same."""
    monkeypatch.setattr(jit, "_STEPS_THAT_REPAY", 0)
    expected = results()
    monkeypatch.setattr(jit, "_STEPS_THAT_REPAY", np.inf)
    for unused, longest_draft in (("_best_code", np.inf), ("_draft", 0)):
        monkeypatch.setattr(jit.Kernel, unused, property(lambda _: pytest.fail("another form was used")))
        monkeypatch.setattr(jit, "ALWAYS_COMPILED", longest_draft)
        assert results() == expected
    return expected


def rms(signal):
    return np.sqrt(np.mean(np.sum(signal**2, axis=-1)))


class Mixer(Block):
    """A nonlinear block with any ports."""

    def __init__(self, takes, gives, gain):
        self.inputs = {f"in{i}": Port(kind, 1) for i, kind in enumerate(takes)}
        self.outputs = {f"out{i}": Port(kind, 1) for i, kind in enumerate(gives)}
        self.gain = gain
        self.formula = [r"y = \tanh(g \sum u_i)"]

    def mixed(self, known):
        return np.tanh(self.gain * sum((known[name] for name in self.inputs), 0.3))


class StaticMixer(Mixer):
    def output_equation(self, t, **known):
        return {name: self.mixed(known) + np.sin(t + i) for i, name in enumerate(self.outputs)}


class DelayedMixer(Mixer):
    def initial_state(self):
        return {name: 0.1 * i for i, name in enumerate(self.outputs)}

    def state_equation(self, **known):
        return {name: self.mixed(known) - 0.5 * known[name] for name in self.outputs}


def random_diagram(seed, size=None, finished=True):
    """Sources, sums, gains and blocks with several ports, wired mostly to neighbours, with feedback."""
    rng = np.random.default_rng(seed)
    size = size or int(rng.integers(2, 26))
    kinds = list(Kind) if seed % 2 else [Kind.ANY]
    loop, inputs = Diagram(dt=0.1), []
    for index in range(size):
        choice = rng.random()
        outputs = [kinds[i] for i in rng.integers(len(kinds), size=rng.choice([1, 1, 1, 2, 3]))]
        ports = [Kind.ANY] * rng.choice([1, 1, 2, 2, 3, 5])
        if index == 0 or choice < 0.1:
            block = Sine(1, rng.uniform(1, 3))
        elif choice < 0.3:
            block = Sum("".join(rng.choice(["+", "-"], rng.choice([2, 2, 3, 4]))))
        elif choice < 0.45:
            block = Gain(rng.normal())
        else:
            block = (DelayedMixer if choice < 0.7 else StaticMixer)(ports, outputs, rng.normal())
        block = loop.add("block"[: rng.integers(1, 6)] + " long" * (choice > 0.95) + f" {index}", block)
        inputs += [(index, f"{block.name}.{port}") for port in block.inputs]
    blocks = list(loop.blocks.values())
    for index, target in inputs:
        allowed = [i for i, block in enumerate(blocks) if i < index or isinstance(block, DelayedMixer)]
        weights = np.array([(1 if i < index else 0.3) / (1 + abs(i - index)) ** 2 for i in allowed])
        source = blocks[rng.choice(allowed, p=weights / weights.sum())]
        if finished or rng.random() < 0.85:
            loop.connect(f"{source.name}.{rng.choice(list(source.outputs))}", target)
    return loop


def servos(limit):
    """Subclasses of `Actuator` that compute with their limit, rename it and set it as a plain number."""

    class Computing(Actuator):
        def __init__(self, limit):
            super().__init__(limit=limit, rate=100 * limit)

    class Renaming(Actuator):
        def __init__(self, volts):
            super().__init__(limit=volts)

    class Fixing(Actuator):
        def __init__(self):
            super().__init__()
            self.limit, self.lower, self.lag = limit, -limit, 0.0

    return [Computing(limit), Renaming(limit), Fixing()]
